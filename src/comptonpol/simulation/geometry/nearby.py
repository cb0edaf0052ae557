"""What lies close to a point whose volume is known, compiled. Most flights need no more."""

import math

from comptonpol.frames.triples import Vector, combine, dot, vector_at
from comptonpol.runtime.compiling import subroutine
from comptonpol.simulation.geometry.compiled import Geometry, Scratch
from comptonpol.simulation.geometry.navigation import all_spans, stretch_from, volume_spans
from comptonpol.simulation.geometry.solids import AXIS, FLAT, KIND, PLANE, POINT, RADIUS, SLOPE
from comptonpol.simulation.instrument import WORLD

# With more, the tree finds the near ones sooner.
_MOST_DAUGHTERS = 16
_FIRST_SEARCH, _LAST_SEARCH = 2.0, 1e6  # cm
_PAST_THE_SURFACE = 1e-7  # cm


@subroutine(inline=True)
def _outside_by(geometry: Geometry, volume: int, point: Vector) -> float:
    """How far a point lies outside a volume's bounds, along the axis where that is most. Negative inside."""
    most = -math.inf
    for axis in range(3):
        most = max(
            most, geometry.bounds[volume, axis] - point[axis], point[axis] - geometry.bounds[volume, axis + 3]
        )
    return most


@subroutine(inline=True)
def clearance(geometry: Geometry, volume: int, point: Vector) -> float:
    """A distance from the point within which there is no other volume."""
    first, last = geometry.daughter_start[volume], geometry.daughter_start[volume + 1]
    if last - first > _MOST_DAUGHTERS:
        return 0.0
    room, surfaces = -_outside_by(geometry, volume, point), geometry.surfaces
    for daughter in range(first, last):
        room = min(room, _outside_by(geometry, geometry.daughters[daughter], point))
    for step in range(geometry.program_start[volume], geometry.program_start[volume + 1]):
        piece = geometry.program[step]
        if piece >= 0:
            for row in range(geometry.surface_start[piece], geometry.surface_start[piece + 1]):
                offset = combine(1.0, point, -1.0, vector_at(surfaces, row, POINT))
                apart = height = dot(offset, vector_at(surfaces, row, AXIS))
                if surfaces[row, KIND] != PLANE:
                    slope = surfaces[row, SLOPE]
                    apart = math.sqrt(abs(dot(offset, offset) - surfaces[row, FLAT] * height * height))
                    apart = (apart - abs(surfaces[row, RADIUS] + slope * height)) / math.sqrt(
                        1 + slope * slope
                    )
                room = min(room, abs(apart))
    return max(room, 0.0)


@subroutine(inline=True)
def way_within(
    geometry: Geometry, scratch: Scratch, volume: int, origin: Vector, direction: Vector, length: float
) -> float:
    """How much of that length a ray goes before it leaves the volume, or enters a daughter."""
    first, last = geometry.daughter_start[volume], geometry.daughter_start[volume + 1]
    if last - first > _MOST_DAUGHTERS:
        found, end = stretch_from(scratch, all_spans(geometry, scratch, origin, direction, length), 0.0)
        return min(end, length) if found == volume else 0.0
    for daughter in range(first - 1, last):
        is_own = daughter < first
        other = volume if is_own else geometry.daughters[daughter]
        count = volume_spans(geometry, scratch, 0, other, origin, direction)
        if is_own and (count == 0 or scratch.spans[0, 0] > 0):
            return 0.0
        if count > 0:
            length = min(length, scratch.spans[0, 1 if is_own else 0])
    return length


@subroutine()
def next_matter(
    geometry: Geometry, scratch: Scratch, origin: Vector, direction: Vector
) -> tuple[int, Vector]:
    """The first volume past a surface that is no vacuum, or WORLD, and a point just inside it."""
    origin, reach = combine(1.0, origin, _PAST_THE_SURFACE, direction), _FIRST_SEARCH
    while reach < _LAST_SEARCH:
        count, here = all_spans(geometry, scratch, origin, direction, reach), 0.0
        while here < reach:
            volume, end = stretch_from(scratch, count, here)
            if volume != WORLD and geometry.material[volume] > 0 and end - here > 2 * _PAST_THE_SURFACE:
                return volume, combine(1.0, origin, here + _PAST_THE_SURFACE, direction)
            here = end
        reach *= 20
    return WORLD, origin
