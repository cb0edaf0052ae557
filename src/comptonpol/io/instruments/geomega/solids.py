"""A model's shapes and orientations."""

import itertools
import operator
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from comptonpol.errors import InputError
from comptonpol.frames.vectors import from_polar
from comptonpol.io.instruments.geomega.declarations import Declarations, Thing
from comptonpol.io.instruments.geomega.lines import Line
from comptonpol.limits import DEEPEST_BOOLEAN, MOST_SHAPE_STEPS
from comptonpol.runtime.arrays import Array
from comptonpol.simulation.geometry import shapes
from comptonpol.simulation.geometry.solids import DEEPEST_NESTING, Solid

Scale = tuple[float, float, float]
_MOST_SIDES = 1000
_BOOLEANS = {"union": operator.or_, "subtraction": operator.sub, "intersection": operator.and_}
_ALIASES = {"box": "brik", "tube": "tubs", "sphere": "sphe"}
# What each parameter measures: along x, y or z; r, a radius about z; s, that of a sphere; or a, an angle.
_PARAMETERS = {
    "brik": ("xyz",),
    "tubs": ("rrz", "rrzaa"),
    "sphe": ("ss", "ssaaaa"),
    "cone": ("zrrrr",),
    "cons": ("zrrrraa",),
    "trd1": ("xxyz",),
    "trd2": ("xxyyz",),
    "trap": ("zaayxxayxxa",),
    "gtra": ("zaaayxxayxxa",),
    "pcon": ("aaa",),
    "pgon": ("aaaa",),
}


def rotation_of(line: Line) -> Array:
    """The rotation by three angles about the mother's x, y and z, in that order."""
    angles = line.numbers(2, 3, 6)
    if len(angles) == 3:
        return Rotation.from_euler("xyz", angles, degrees=True).as_matrix().round(15)
    matrix = from_polar(np.radians(angles[::2]), np.radians(angles[1::2])).T
    if np.abs(matrix.T @ matrix - np.eye(3)).max() > 1e-4 or np.linalg.det(matrix) < 0:
        raise line.error("these three axes are not right-handed and at right angles. Correct the angles.")
    return Rotation.from_matrix(matrix).as_matrix().round(15)


def pose_of(thing: Thing, found: Declarations) -> tuple[Array, Array]:
    """The rotation and the position of a volume or an orientation."""
    parts = []
    for keyword in ("Rotation", "Position"):
        line = thing.last(keyword, "Orientation")
        if line and line.words[1] == "Orientation":
            line = found.find("orientation", line.expect(2, 1)[0], line).last(keyword)
        parts.append(line)
    turn, shift = parts
    return rotation_of(turn) if turn else np.eye(3), np.array(shift.numbers(2, 3) if shift else [0.0] * 3)


@dataclass
class Solids:
    """Builds each shape once, so that copies share it."""

    found: Declarations
    _built: dict[tuple[tuple[str, ...], Scale], Solid] = field(default_factory=dict)

    def of_volume(self, volume: Thing, scale: Scale) -> Solid:
        line = volume.required("Shape")
        if len(line.words) < 3:
            raise line.error("Shape names no shape. Give its type and its sizes.")
        kind = line.words[2].lower()
        if len(line.words) == 3 or not (kind in _BOOLEANS or _ALIASES.get(kind, kind) in _PARAMETERS):
            if len(line.words) > 3 and line.words[2] not in self.found.things["shape"]:
                raise _unknown(line, line.words[2])
            return self._named(line.words[2], line, scale, ())
        return self._build(kind, line, 3, scale, ())

    def _named(self, name: str, user: Line, scale: Scale, within: tuple[str, ...]) -> Solid:
        shape = self.found.find("shape", name, user)
        if name in within or len(within) > DEEPEST_BOOLEAN:
            raise user.error(f"{name} holds itself, or shapes nest over {DEEPEST_BOOLEAN} deep. Simplify it.")
        if shape.type not in _BOOLEANS and _ALIASES.get(shape.type, shape.type) not in _PARAMETERS:
            raise _unknown(shape.line, shape.type)
        line = shape.required("Parameters")
        return self._build(shape.type, line, 2 + (line.words[1] == "Shape"), scale, (*within, name))

    def _build(self, kind: str, line: Line, start: int, scale: Scale, within: tuple[str, ...]) -> Solid:
        key = (kind, *line.words[start:]), scale
        if key not in self._built:
            self._built[key] = (
                self._boolean(kind, line, start, scale, within)
                if kind in _BOOLEANS
                else _primitive(_ALIASES.get(kind, kind), line, start, scale)
            )
        return self._built[key]

    def _boolean(self, kind: str, line: Line, start: int, scale: Scale, within: tuple[str, ...]) -> Solid:
        first, second, *orientation = line.expect(start, 2, 3)
        left, right = (self._named(name, line, scale, within) for name in (first, second))
        if orientation:
            rotation, position = pose_of(self.found.find("orientation", orientation[0], line), self.found)
            if len(set(scale)) > 1 and not np.allclose(rotation, np.eye(3)):
                raise line.error("a turned part cannot be scaled along some axes only. Scale all three.")
            right = right.placed(rotation, position * scale)
        solid: Solid = _BOOLEANS[kind](left, right)
        if len(solid.program) > MOST_SHAPE_STEPS or solid.nesting > DEEPEST_NESTING:
            raise line.error("this shape has too many parts, or nests them too deeply. Split the volume.")
        return solid


def _unknown(line: Line, kind: str) -> InputError:
    known = ", ".join([*_PARAMETERS, *_BOOLEANS]).upper()
    return line.error(f"the shape {kind} is not supported. Use one of {known}, or a declared Shape.")


def _primitive(kind: str, line: Line, start: int, scale: Scale) -> Solid:
    forms = _PARAMETERS[kind]
    if kind in ("pcon", "pgon") and len(line.words) >= start + len(forms[0]):
        forms = (forms[0] + "zrr" * line.count(line.words[start + len(forms[0]) - 1], 2, _MOST_SIDES),)
    values = line.numbers(start, *map(len, forms))
    form = next(form for form in forms if len(form) == len(values))
    x, y, z = scale
    if (x != y and "r" in form) or (len({x, y, z}) > 1 and kind in ("sphe", "trap", "gtra")):
        raise line.error(f"a {kind.upper()} cannot be scaled along those axes only. Scale all three.")
    factors = {"x": x, "y": y, "z": z, "r": x, "s": x, "a": 1}
    values = [value * factors[letter] for value, letter in zip(values, form, strict=True)]
    try:
        lengths = [value for value, letter in zip(values, form, strict=True) if letter != "a"]
        if (kind not in ("pcon", "pgon") and min(lengths) < 0) or max(map(abs, lengths)) > 1e9:
            raise InputError("a size is negative or huge. Give half-sizes and radii in cm.")
        return _shape(kind, values)
    except InputError as error:
        raise line.error(f"this {kind.upper()} cannot be built: {error}") from None


def _shape(kind: str, values: list[float]) -> Solid:
    match kind, values:
        case "brik", [x, y, z] if min(values) > 0:
            return shapes.box((2 * x, 2 * y, 2 * z))
        case "tubs", [inner, outer, z, *arc]:
            return shapes.polycone(_sections([-z, inner, outer, z, inner, outer]), *_arc(*arc))
        case "cone" | "cons", [z, low_inner, low_outer, high_inner, high_outer, *arc]:
            sections = _sections([-z, low_inner, low_outer, z, high_inner, high_outer])
            return shapes.polycone(sections, *_arc(*arc))
        case "sphe", [inner, outer, *angles] if inner < outer:
            low, high = angles[:2] or (0, 180)
            if not 0 <= low < high <= 180:
                raise InputError("give its polar angles in rising order, from 0 to 180.")
            return shapes.sphere(outer, inner, (low, high), *_arc(*angles[2:]))
        case "pcon", [start, span, _, *sections]:
            return shapes.polycone(_sections(sections), *_arc(start, start + span))
        case "pgon", [start, span, sides, _, *sections] if 1 <= sides <= _MOST_SIDES:
            return shapes.polygon(_sections(sections), int(sides), *_arc(start, start + span))
        case "trd1", [low_x, high_x, y, z]:
            return _shape("trd2", [low_x, high_x, y, y, z])
        case "trd2", [low_x, high_x, low_y, high_y, z]:
            return _shape("trap", [z, 0, 0, low_y, low_x, low_x, 0, high_y, high_x, high_x, 0])
        case "gtra", [z, theta, phi, twist, *ends]:
            if twist:
                raise InputError("a twist is not supported. Use a TRAP.")
            return _shape("trap", [z, theta, phi, *ends])
        case "trap", [z, _, _, low_y, a, b, _, high_y, c, d, _] if min(z, low_y + high_y, a + b + c + d) > 0:
            return shapes.trapezoid(*values)
    raise InputError("it has no volume. Check its sizes.")


def _arc(start: float = 0, stop: float = 360) -> tuple[float, float]:
    if not 0 < stop - start <= 360 + 1e-9:
        raise InputError("its azimuths must rise, by up to 360 deg.")
    return start % 360, min(stop - start, 360)


def _sections(values: Sequence[float]) -> list[shapes.Section]:
    sections = list(zip(values[::3], values[1::3], values[2::3], strict=True))
    sections = sections[::-1] if sections[0][0] > sections[-1][0] else sections
    if any(low[0] > high[0] for low, high in itertools.pairwise(sections)):
        raise InputError("its heights are out of order. Sort them.")
    if any(not 0 <= inner <= outer for _, inner, outer in sections):
        raise InputError("an inner radius is negative, or above the outer one. Correct it.")
    if sections[0][0] == sections[-1][0] or all(inner == outer for _, inner, outer in sections):
        raise InputError("it has no volume. Check its sizes.")
    return sections
