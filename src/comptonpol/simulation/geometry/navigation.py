"""Which volumes a ray crosses, compiled.

A whole ray is cut into spans at once, so no photon steps across a surface or gets stuck on one.
"""

import math

import numpy as np

from comptonpol.frames.triples import Vector, dot, vector_at
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import compiled, subroutine
from comptonpol.simulation.geometry.compiled import BRANCH, Geometry, Scratch
from comptonpol.simulation.geometry.solids import (
    AXIS,
    FLAT,
    KIND,
    PLANE,
    POINT,
    RADIUS,
    SLOPE,
    SUBTRACTION,
    UNION,
)
from comptonpol.simulation.instrument import WORLD

_NUDGE = 1e-3  # cm


@subroutine(inline=True)
def _reciprocal(direction: Vector) -> Vector:
    # Never infinite, so that a ray along a face gives no NaN.
    return 1 / (direction[0] + 1e-200), 1 / (direction[1] + 1e-200), 1 / (direction[2] + 1e-200)


@subroutine(inline=True)
def _box_span(bounds: Array, row: int, origin: Vector, reciprocal: Vector) -> tuple[float, float]:
    x0, x1 = (bounds[row, 0] - origin[0]) * reciprocal[0], (bounds[row, 3] - origin[0]) * reciprocal[0]
    y0, y1 = (bounds[row, 1] - origin[1]) * reciprocal[1], (bounds[row, 4] - origin[1]) * reciprocal[1]
    z0, z1 = (bounds[row, 2] - origin[2]) * reciprocal[2], (bounds[row, 5] - origin[2]) * reciprocal[2]
    enter = _larger(_larger(_smaller(x0, x1), _smaller(y0, y1)), _larger(_smaller(z0, z1), 0.0))
    return enter, _smaller(_smaller(_larger(x0, x1), _larger(y0, y1)), _larger(z0, z1))


@subroutine(inline=True)
def _smaller(a: float, b: float) -> float:
    # Unlike min, this is one instruction: it need not care for NaN.
    return a if a < b else b


@subroutine(inline=True)
def _larger(a: float, b: float) -> float:
    return a if a > b else b


@subroutine()
def _convex_span(
    surfaces: Array, first: int, last: int, origin: Vector, direction: Vector, enter: float, leave: float
) -> tuple[float, float]:
    for row in range(first, last):
        point, axis = vector_at(surfaces, row, POINT), vector_at(surfaces, row, AXIS)
        offset = origin[0] - point[0], origin[1] - point[1], origin[2] - point[2]
        height, climb = dot(offset, axis), dot(direction, axis)
        if surfaces[row, KIND] == PLANE:
            square, half_linear, constant = 0.0, climb / 2, height
        else:
            flat, slope = surfaces[row, FLAT], surfaces[row, SLOPE]
            radius = surfaces[row, RADIUS] + slope * height
            square = 1 - (flat + slope * slope) * climb * climb
            half_linear = dot(offset, direction) - (flat * height + radius * slope) * climb
            constant = dot(offset, offset) - flat * height * height - radius * radius
        # The inside is where square t^2 + 2 half_linear t + constant <= 0.
        if abs(square) < 1e-13:
            if half_linear > 0:
                leave = _smaller(leave, -constant / (2 * half_linear))
            elif half_linear < 0:
                enter = _larger(enter, -constant / (2 * half_linear))
            elif constant > 0:
                return 0.0, 0.0
        else:
            root = math.sqrt(_larger(half_linear * half_linear - square * constant, 0.0))
            falling, rising = (-half_linear - root) / square, (-half_linear + root) / square
            # A ray steeper than a cone meets each of its halves once; ours is the one that it widens into.
            if square > 0 or surfaces[row, SLOPE] * climb > 0:
                enter = _larger(enter, falling)
            if square > 0 or surfaces[row, SLOPE] * climb < 0:
                leave = _smaller(leave, rising)
        if enter >= leave:
            return 0.0, 0.0
    return enter, leave


@subroutine()
def _solid_spans(
    geometry: Geometry,
    scratch: Scratch,
    count: int,
    volume: int,
    origin: Vector,
    direction: Vector,
    enter: float,
    leave: float,
) -> int:
    """Add the spans of a volume that has a program, between `enter` and `leave`; returns the new count."""
    first, last, pieces = geometry.program_start[volume], geometry.program_start[volume + 1], scratch.pieces
    for step in range(first, last):
        piece = geometry.program[step]
        if piece >= 0:
            start, stop = geometry.surface_start[piece], geometry.surface_start[piece + 1]
            pieces[step, 0], pieces[step, 1] = _convex_span(
                geometry.surfaces, start, stop, origin, direction, enter, leave
            )
    here, was_inside = enter, False
    while here < leave:
        # The program runs on a stack of bits, each saying whether this stretch is inside.
        stack, end = 0, leave
        for step in range(first, last):
            operation = geometry.program[step]
            if operation >= 0:
                stack = stack << 1 | (pieces[step, 0] <= here < pieces[step, 1])
                if pieces[step, 1] > here:
                    end = _smaller(end, pieces[step, 0] if pieces[step, 0] > here else pieces[step, 1])
            else:
                right, stack = stack & 1, stack >> 1
                stack = (
                    stack | right
                    if operation == UNION
                    else stack & ~(right if operation == SUBTRACTION else 1 - right)
                )
        if stack & 1:
            if not was_inside:
                scratch.spans[count, 0], scratch.span_volume[count] = here, volume
                count += 1
            scratch.spans[count - 1, 1] = end
        here, was_inside = end, stack & 1 == 1
    return count


@subroutine(inline=True)
def _add_spans(
    geometry: Geometry,
    scratch: Scratch,
    count: int,
    volume: int,
    origin: Vector,
    direction: Vector,
    enter: float,
    leave: float,
) -> int:
    if geometry.program_start[volume] < geometry.program_start[volume + 1]:
        return _solid_spans(geometry, scratch, count, volume, origin, direction, enter, leave)
    scratch.spans[count, 0], scratch.spans[count, 1], scratch.span_volume[count] = enter, leave, volume
    return count + 1


@subroutine(inline=True)
def volume_spans(
    geometry: Geometry, scratch: Scratch, count: int, volume: int, origin: Vector, direction: Vector
) -> int:
    """Add the spans of one volume, its daughters ignored; returns the new count."""
    enter, leave = _box_span(geometry.bounds, volume, origin, _reciprocal(direction))
    return (
        _add_spans(geometry, scratch, count, volume, origin, direction, enter, leave)
        if enter < leave
        else count
    )


@subroutine(inline=True)
def meets(bounds: Array, origin: Vector, direction: Vector) -> bool:
    """Whether a ray meets the box in the first row."""
    enter, leave = _box_span(bounds, 0, origin, _reciprocal(direction))
    return enter < leave


@subroutine()
def all_spans(geometry: Geometry, scratch: Scratch, origin: Vector, direction: Vector, reach: float) -> int:
    """Fill the scratch with the spans of every volume ahead, at least up to `reach`; returns their count."""
    reciprocal = _reciprocal(direction)
    node = count = 0
    while node < len(geometry.node_links):
        enter, leave = _box_span(geometry.node_bounds, node, origin, reciprocal)
        if enter >= _smaller(leave, reach):
            node = geometry.node_links[node, 0]
            continue
        volume = geometry.node_links[node, 1]
        if volume != BRANCH:
            count = _add_spans(geometry, scratch, count, volume, origin, direction, enter, leave)
        node += 1
    return count


@subroutine(inline=True)
def stretch_from(scratch: Scratch, count: int, here: float) -> tuple[int, float]:
    """The innermost volume just past `here`, and how far it goes on. Daughters have the higher numbers."""
    volume, end = WORLD, math.inf
    for span in range(count):
        enter, leave = scratch.spans[span, 0], scratch.spans[span, 1]
        if enter > here:
            end = _smaller(end, enter)
        elif leave > here:
            volume, end = max(volume, scratch.span_volume[span]), _smaller(end, leave)
    return volume, end


@compiled()
def path_sums(geometry: Geometry, scratch: Scratch, rays: Array, per_cm: Array) -> Array:
    """Integrate the columns of `per_cm`, a row for each volume, along rays of origin and direction."""
    sums = np.zeros((len(rays), per_cm.shape[1]))
    for ray in range(len(rays)):
        count = all_spans(geometry, scratch, vector_at(rays, ray, 0), vector_at(rays, ray, 3), math.inf)
        here = 0.0
        while here < math.inf:
            volume, end = stretch_from(scratch, count, here)
            for column in range(per_cm.shape[1] if volume != WORLD else 0):
                sums[ray, column] += (end - here) * per_cm[volume, column]
            here = end
    return sums


@compiled()
def shared_lengths(geometry: Geometry, scratch: Scratch, rays: Array, first: int, second: int) -> Array:
    """The length of each ray that lies within both volumes, their daughters ignored."""
    lengths = np.zeros(len(rays))
    for ray in range(len(rays)):
        origin, direction = vector_at(rays, ray, 0), vector_at(rays, ray, 3)
        middle = volume_spans(geometry, scratch, 0, first, origin, direction)
        count = volume_spans(geometry, scratch, middle, second, origin, direction)
        for a in range(middle):
            for b in range(middle, count):
                shared = min(scratch.spans[a, 1], scratch.spans[b, 1]) - max(
                    scratch.spans[a, 0], scratch.spans[b, 0]
                )
                lengths[ray] += max(shared, 0.0)
    return lengths


@compiled()
def volumes_at(geometry: Geometry, scratch: Scratch, points: Array) -> Array:
    """The innermost volume at each point. One that rounding has put just outside a detector is drawn in."""
    volumes = np.empty(len(points), np.int64)
    for row in range(len(points)):
        for attempt in range(7):
            axis, nudge = attempt % 3, 0.0 if attempt == 0 else _NUDGE if attempt <= 3 else -_NUDGE
            x, y, z = vector_at(points, row, 0)
            point = x + nudge * (axis == 0), y + nudge * (axis == 1), z + nudge * (axis == 2)
            volume = stretch_from(scratch, all_spans(geometry, scratch, point, (0.6, 0.0, 0.8), _NUDGE), 0.0)[
                0
            ]
            is_detector = volume != WORLD and geometry.is_recorded[volume]
            if attempt == 0 or is_detector:
                volumes[row] = volume
            if is_detector:
                break
    return volumes
