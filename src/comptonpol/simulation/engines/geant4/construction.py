"""An instrument in Geant4's own solids and materials. A volume's copy number is its number in the plan."""

import itertools
import math
import tempfile
from functools import cache
from typing import Any

import geant4_pybind as g4
import numpy as np
import xraylib
from scipy.spatial.transform import Rotation

from comptonpol.runtime.arrays import Array
from comptonpol.simulation.engines.geant4.plan import Plan

_BOOLEANS = {
    "union": g4.G4UnionSolid,
    "subtraction": g4.G4SubtractionSolid,
    "intersection": g4.G4IntersectionSolid,
}
# G4Trap refuses an edge of no length.
_SHORTEST_EDGE = 1e-7  # cm
_serial = itertools.count()


def build(plan: Plan) -> tuple[Any, list[Any]]:
    """The world, and the logical volumes that record hits."""
    solids: dict[int, Any] = {}
    world = g4.G4LogicalVolume(g4.G4Box("world", *[plan.reach * g4.cm] * 3), _material(0, ()), "world")
    logical: list[Any] = []
    for number, part in enumerate(plan.parts):
        name = f"volume {number}"
        logical.append(
            g4.G4LogicalVolume(_solid(part.recipe, solids), _material(part.density, part.elements), name)
        )
        mother = world if part.mother < 0 else logical[part.mother]
        g4.G4PVPlacement(_transform(part.rotation, part.position), logical[-1], name, mother, False, number)
    recorded = [volume for volume, part in zip(logical, plan.parts, strict=True) if part.is_recorded]
    return g4.G4PVPlacement(None, g4.G4ThreeVector(), world, "world", None, False, -1), recorded


@cache
def _material(density: float, elements: tuple[tuple[int, float], ...]) -> Any:
    nist = g4.G4NistManager.Instance()
    if not elements:
        return nist.FindOrBuildMaterial("G4_Galactic")
    material = g4.G4Material(
        f"material {_material.cache_info().misses}", density * g4.g / g4.cm3, len(elements)
    )
    for z, share in elements:
        material.AddElement(nist.FindOrBuildElement(xraylib.AtomicNumberToSymbol(z)), float(share))
    return material


def _transform(rotation: Array, position: Array) -> Any:
    turn = g4.G4RotationMatrix()
    vector = g4.G4ThreeVector(*Rotation.from_matrix(rotation).as_rotvec())
    if vector.mag() > 0:
        turn.rotate(vector.mag(), vector.unit())
    return g4.G4Transform3D(turn, g4.G4ThreeVector(*position * g4.cm))


def _solid(recipe: tuple[Any, ...], built: dict[int, Any]) -> Any:
    if id(recipe) not in built:
        kind, *arguments = recipe
        if kind in _BOOLEANS:
            left, right = arguments
            placing = [_transform(*right[2:])] if right[0] == "placed" else []
            right = right[1] if placing else right
            built[id(recipe)] = _BOOLEANS[kind](kind, _solid(left, built), _solid(right, built), *placing)
        else:
            built[id(recipe)] = _primitive(recipe)
    return built[id(recipe)]


def _primitive(recipe: tuple[Any, ...]) -> Any:
    cm, deg = g4.cm, g4.deg
    match recipe:
        case "box", *size:
            return g4.G4Box("box", *(side / 2 * cm for side in size))
        case "sphere", radius, inner, (low, high), start, span:
            # G4Sphere's own polar limits miss crossings at the equator and below it.
            solid = g4.G4Sphere("sphere", inner * cm, radius * cm, start * deg, span * deg, 0, 180 * deg)
            for theta, keeps_cap in ((low, low > 90), (high, high <= 90)):
                cut = g4.G4IntersectionSolid if keeps_cap else g4.G4SubtractionSolid
                solid = cut("sphere", solid, *_cap(theta, 1.1 * radius)) if 0 < theta < 180 else solid
            return solid
        case "polycone", ((bottom, *low), (top, *high)), start, span if bottom == -top:
            if low == high:
                return g4.G4Tubs("tube", low[0] * cm, low[1] * cm, top * cm, start * deg, span * deg)
            outer = max(low[1], low[0] + _SHORTEST_EDGE), max(high[1], high[0] + _SHORTEST_EDGE)
            radii = low[0], outer[0], high[0], outer[1]
            return g4.G4Cons("cone", *(radius * cm for radius in radii), top * cm, start * deg, span * deg)
        case "polycone", sections, start, span:
            return _from_gdml("polycone", f'startphi="{start}" deltaphi="{span}"', sections)
        case "polygon", sections, sides, start, span:
            return _from_gdml(
                "polyhedra", f'startphi="{start}" deltaphi="{span}" numsides="{sides}"', sections
            )
        case "trapezoid", z, 0, 0, low_y, a, b, 0, high_y, c, d, 0 if a == b and c == d:
            return g4.G4Trd("trapezoid", a * cm, c * cm, low_y * cm, high_y * cm, z * cm)
        case "trapezoid", z, theta, phi, *ends:
            sizes = [
                value * deg if index % 4 == 3 else max(value, _SHORTEST_EDGE) * cm
                for index, value in enumerate(ends)
            ]
            return g4.G4Trap("trapezoid", z * cm, theta * deg, phi * deg, *sizes)
    raise ValueError(f"Geant4 is given no solid for {recipe[0]}")


def _cap(theta: float, reach: float) -> tuple[Any, Any]:
    """A cone from the origin that holds all between that polar angle and the nearer pole, and its place."""
    slope = abs(math.tan(math.radians(theta)))
    radii = (reach, reach) if theta == 90 else (0, reach * slope) if theta < 90 else (reach * slope, 0)
    cone = _primitive(("polycone", ((-reach / 2, 0, radii[0]), (reach / 2, 0, radii[1])), 0, 360))
    return cone, _transform(np.eye(3), np.array([0, 0, math.copysign(reach / 2, 90 - theta)]))


def _from_gdml(kind: str, attributes: str, sections: tuple[tuple[float, ...], ...]) -> Any:
    """The bindings cannot pass these solids their arrays, but Geant4 can read them from a file."""
    name = f"{kind}{next(_serial)}"
    planes = "".join(f'<zplane z="{z}" rmin="{inner}" rmax="{outer}"/>' for z, inner, outer in sections)
    with tempfile.NamedTemporaryFile("w", suffix=".gdml") as file:
        file.write(
            f'<gdml><solids><{kind} name="{name}" {attributes} aunit="deg" lunit="cm">{planes}</{kind}>'
            f'</solids><structure><volume name="{name}"><materialref ref="G4_Galactic"/>'
            f'<solidref ref="{name}"/></volume></structure>'
            f'<setup name="Default" version="1"><world ref="{name}"/></setup></gdml>'
        )
        file.flush()
        parser = g4.G4GDMLParser()
        # Validation would fetch a schema.
        parser.Read(file.name, False)
    return parser.GetVolume(name).GetSolid()
