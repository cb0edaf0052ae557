"""The tree of a model's volumes, laid out flat in the world's frame."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from comptonpol.errors import InputError
from comptonpol.io.instruments.geomega.declarations import Declarations, Thing
from comptonpol.io.instruments.geomega.materials import material_of
from comptonpol.io.instruments.geomega.solids import Scale, Solids, pose_of
from comptonpol.limits import DEEPEST_VOLUME, MOST_VOLUMES
from comptonpol.physics.materials import VACUUM, Material
from comptonpol.runtime.arrays import Array
from comptonpol.simulation.instrument import WORLD, Volume

_UNSCALED = (1.0, 1.0, 1.0)


@dataclass(frozen=True)
class _Frame:
    """The place, rotation and scale of a volume, as its daughters need to know them."""

    rotation: Array
    position: Array
    scale: Scale
    stretch: float
    """The scale of the daughters' positions. MEGAlib applies it along all axes, unlike that of shapes."""
    mother: int
    path: str
    prefix: str = ""
    """The name of a dissolved copy of a virtual volume, which MEGAlib puts before its daughters'."""


@dataclass
class Layout:
    volumes: list[Volume] = field(default_factory=list)
    """The volumes, as yet without detectors. Each is named by its path, as Assign spells it."""
    things: list[Thing] = field(default_factory=list)


def lay_out(found: Declarations, origin: str) -> Layout:
    world, daughters = _family(found, origin)
    layout, solids = Layout(), Solids(found)
    material, pose = cache(material_of), cache(lambda thing: pose_of(thing, found))

    @cache
    def material_in(thing: Thing) -> Material:
        line = thing.required("Material")
        return material(found.find("material", "".join(line.words[2:3]), line))

    shape_of, scaling = cache(solids.of_volume), cache(_scaling)

    @cache
    def is_virtual(thing: Thing) -> bool:
        _remark_on(thing)
        return thing is not world and any(one.is_set("Virtual") for one in (thing, thing.template or thing))

    @cache
    def size(thing: Thing, depth: int) -> int:
        if depth > DEEPEST_VOLUME:
            raise thing.line.error(f"{thing.name} holds itself, or lies over {DEEPEST_VOLUME} volumes deep.")
        return 1 + sum(size(daughter, depth + 1) for daughter in daughters[thing.template or thing])

    def place(thing: Thing, outer: _Frame) -> None:
        turn, shift = (np.eye(3), np.zeros(3)) if thing is world else pose(thing)
        rotation, position = outer.rotation @ turn, outer.rotation @ (shift * outer.stretch) + outer.position
        factor, factors = scaling(thing)
        scale = outer.scale[0] * factors[0], outer.scale[1] * factors[1], outer.scale[2] * factors[2]
        name = thing.name
        if outer.prefix:
            name = (
                f"{outer.prefix}_{thing.template.name}[{name}]"
                if thing.template
                else f"{outer.prefix}_{name}"
            )
        mother, path, prefix = outer.mother, outer.path, ""
        if is_virtual(thing):
            prefix = name if thing.template or outer.prefix else ""
        else:
            path = f"{path}.{name}" if path else name
            # An empty world is what surrounds every instrument anyway.
            if thing is not world or material_in(thing) != VACUUM:
                mother = len(layout.volumes)
                layout.things.append(thing)
                layout.volumes.append(
                    Volume(
                        name=path,
                        shape=shape_of(thing, scale),
                        material=material_in(thing),
                        rotation=rotation,
                        position=position,
                        mother=outer.mother,
                    )
                )
        frame = _Frame(rotation, position, scale, outer.stretch * factor, mother, path, prefix)
        for daughter in daughters[thing.template or thing]:
            place(daughter, frame)

    if (count := size(world, 0)) > MOST_VOLUMES:
        raise InputError(
            f"{origin} places {count:,} volumes, and the limit is {MOST_VOLUMES:,}. "
            "Describe fine arrays as strips or voxels."
        )
    place(world, _Frame(np.eye(3), np.zeros(3), _UNSCALED, 1.0, WORLD, ""))
    return layout


def _family(found: Declarations, origin: str) -> tuple[Thing, dict[Thing, list[Thing]]]:
    """The world, and each volume's daughters. A volume with no mother is only a template."""
    worlds, daughters = [], defaultdict[Thing, list[Thing]](list)
    templates = {thing.template for thing in found.each("volume")}
    for thing in found.each("volume"):
        if (line := thing.last("Mother")) is None:
            if thing not in templates and (thing.template or thing.last("Position")):
                thing.line.warn("this volume has no Mother and no copy, so it is left out, as in MEGAlib.")
            continue
        (name,) = line.expect(2, 1)
        if name == "0":
            worlds.append(thing)
        elif (mother := found.find("volume", name, line)).template is not None:
            raise line.error(f"{name} is a copy, and cannot be a mother. Name {mother.template.name}.")
        else:
            daughters[mother].append(thing)
    if not worlds:
        raise InputError(f"{origin} has no world volume. Give the outermost volume the line NAME.Mother 0.")
    if len(worlds) > 1:
        raise worlds[1].required("Mother").error(f"{worlds[0].name} is the world already. Name a mother.")
    return worlds[0], daughters


def _scaling(thing: Thing) -> tuple[float, Scale]:
    if (line := thing.last("Scale")) is None:
        return 1.0, _UNSCALED
    amount, *axes = line.expect(2, 1, 2)
    factor, letters = line.number(amount), axes[0] if axes else "XYZ"
    if not 1e-6 < factor < 1e6 or set(letters) - set("XYZ"):
        raise line.error("give Scale a positive factor, and if need be its axes, such as XY.")
    x, y, z = (factor if letter in letters else 1.0 for letter in "XYZ")
    return factor, (x, y, z)


def _remark_on(thing: Thing) -> None:
    if thing.is_set("Many"):
        thing.required("Many").warn("Many is not supported. Where volumes overlap, the later one counts.")
    for keyword in ("Material", "Shape") if thing.template else ():
        assert thing.template is not None
        own, original = thing.last(keyword), thing.template.last(keyword)
        if own and original and own.words[2:] != original.words[2:]:
            own.warn(f"this copy's own {keyword} is used, as Geomega shows it; cosima uses its original's.")
