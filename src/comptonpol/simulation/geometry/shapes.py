"""The primitive shapes. Their axis is z, lengths are in cm and angles in degrees."""

import itertools
import math
import operator
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from comptonpol.errors import InputError
from comptonpol.runtime.arrays import Array
from comptonpol.simulation.geometry.solids import PLANE, QUADRIC, Convex, Solid

Section = tuple[float, float, float]
"""A height, with the inner and the outer radius there."""
Surface = list[float]
_UP, _DOWN = (0.0, 0.0, 1.0), (0.0, 0.0, -1.0)
_HULL_STEP_DEG = 22.5
_FACES = ((0, 1, 3, 2), (4, 5, 7, 6), (0, 1, 5, 4), (2, 3, 7, 6), (0, 2, 6, 4), (1, 3, 7, 5))
_MOST_WARP = 1e-3  # cm


def _piece(*surfaces: Surface) -> Solid:
    return Solid((Convex(np.array(surfaces, float)),), np.empty((0, 3)))


def _plane(point: Sequence[float] | Array, outward: Sequence[float] | Array) -> Surface:
    return [PLANE, *point, *np.divide(outward, np.linalg.norm(outward)), 0, 0, 0]


def _cone_side(height: float, radius: float, slope: float) -> Surface:
    return [QUADRIC, 0, 0, height, *_UP, 1, radius, slope]


def _across(angle_deg: float | Array) -> Array:
    """Unit vectors in a plane. Rounding makes those along the axes exact."""
    return np.stack([np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))], axis=-1).round(15)


def _wedge(start: float, span: float) -> list[Surface]:
    """The two planes of a wedge that spans up to 180 deg."""
    return [_plane((0, 0, 0), (*_across(angle), 0)) for angle in (start - 90, start + span + 90)]


def _sector(solid: Solid, start: float, span: float) -> Solid:
    if span >= 360:
        return solid
    if span <= 180:
        return solid & _piece(*_wedge(start, span))
    return solid - _piece(*_wedge(start + span, 360 - span))


def _around_arc(start: float, span: float) -> Array:
    """Points in a plane whose hull holds that arc of the unit circle, and touches it on the axes."""
    steps = np.arange(math.floor(start / _HULL_STEP_DEG) + 1, (start + span) / _HULL_STEP_DEG)
    touching = np.r_[start, steps * _HULL_STEP_DEG, start + span]
    half = np.diff(touching) / 2
    corners = _across(touching[:-1] + half) / np.cos(np.radians(half))[:, None]
    return np.vstack([_across(touching[[0, -1]]), corners]).round(14)


def _swept(profile: Sequence[Sequence[float]] | Array, outline: Array) -> Array:
    """The outline, scaled to each radius and raised to each height of the profile."""
    return np.array([(*radius * point, height) for height, radius in profile for point in outline])


def _polyhedron(corners: Array) -> Solid:
    """The solid of eight corners, x changing fastest and z slowest. An edge or a face may vanish."""
    planes = []
    for face in _FACES:
        points = corners[list(face)]
        normal, middle = np.cross(points[2] - points[0], points[3] - points[1]), points.mean(axis=0)
        if (area := np.linalg.norm(normal)) > 1e-18:
            if np.abs((points - middle) @ normal).max() > _MOST_WARP * area:
                raise InputError("its side faces are not flat. Make the two end faces alike in shape.")
            planes.append(_plane(middle, math.copysign(1, normal @ (middle - corners.mean(axis=0))) * normal))
    if len(planes) < 4:
        raise InputError("it has no volume. Check its sizes.")
    return replace(_piece(*planes), hull=corners)


def box(size: tuple[float, float, float]) -> Solid:
    half = np.divide(size, 2)
    normals = np.vstack([np.eye(3), -np.eye(3)])
    solid = _piece(*([PLANE, *half * normal, *normal, 0, 0, 0] for normal in normals))
    return replace(solid, hull=half * list(itertools.product((-1, 1), repeat=3)), recipe=("box", *size))


def trapezoid(half_height: float, theta: float, phi: float, *ends: float) -> Solid:
    """A trapezoid like Geant4's G4Trap. (theta, phi) points from the lower face's centre to the upper's.

    For each face, `ends` has the half-length in y, those in x at its low and high y, and its skew angle.
    """
    lean = math.tan(math.radians(theta)) * _across(phi)
    corners = [
        (*(z * lean + (y * math.tan(math.radians(skew)) + x, y)), z)
        for z, (half_y, low_x, high_x, skew) in ((-half_height, ends[:4]), (half_height, ends[4:]))
        for y, half_x in ((-half_y, low_x), (half_y, high_x))
        for x in (-half_x, half_x)
    ]
    return replace(_polyhedron(np.array(corners)), recipe=("trapezoid", half_height, theta, phi, *ends))


def _layers(sections: Sequence[Section]) -> list[tuple[Section, Section, list[Surface]]]:
    """Neighbouring sections, with the planes that bound what lies between them."""
    return [
        (low, high, [_plane((0, 0, low[0]), _DOWN), _plane((0, 0, high[0]), _UP)])
        for low, high in itertools.pairwise(sections)
        if high[0] > low[0]
    ]


def _profile(sections: Sequence[Section], span: float) -> list[tuple[float, float]]:
    return [(z, radius) for z, inner, outer in sections for radius in (outer, inner)[: 1 + (span < 360)]]


def polycone(sections: Sequence[Section], start: float = 0, span: float = 360) -> Solid:
    """A solid whose radii are linear between sections of rising height. Tubes and cones have two sections."""
    parts = []
    for low, high, ends in _layers(sections):
        inner, outer = (
            _piece(*ends, _cone_side(low[0], low[side], (high[side] - low[side]) / (high[0] - low[0])))
            for side in (1, 2)
        )
        parts.append(outer - inner if low[1] or high[1] else outer)
    return replace(
        _sector(reduce(operator.or_, parts), start, span),
        hull=_swept(_profile(sections, span), _around_arc(start, span)),
        recipe=("polycone", tuple(sections), start, span),
    )


def cylinder(radius: float, height: float, inner_radius: float = 0) -> Solid:
    return polycone([(-height / 2, inner_radius, radius), (height / 2, inner_radius, radius)])


def polygon(sections: Sequence[Section], sides: int, start: float = 0, span: float = 360) -> Solid:
    """A polycone with flat sides, the first corner at `start`. Radii are to the middle of a side."""
    step = span / sides
    if step >= 180:
        raise InputError(f"{sides} sides cannot span {span:g} deg. Give it more sides.")
    facing = _across(start + step * (np.arange(sides) + 0.5))
    parts = []
    for low, high, ends in _layers(sections):
        slope = np.subtract(high, low) / (high[0] - low[0])
        inner, outer = (
            _piece(*ends, *(_plane((*low[side] * way, low[0]), (*way, -slope[side])) for way in facing))
            for side in (1, 2)
        )
        parts.append(outer - inner if low[1] or high[1] else outer)
    corners = _across(start + step * np.arange(sides + 1)) / math.cos(math.radians(step / 2))
    return replace(
        _sector(reduce(operator.or_, parts), start, span),
        hull=_swept(_profile(sections, span), corners),
        recipe=("polygon", tuple(sections), sides, start, span),
    )


def sphere(
    radius: float,
    inner_radius: float = 0,
    theta: tuple[float, float] = (0, 180),
    start: float = 0,
    span: float = 360,
) -> Solid:
    solid, hollow = (_piece([QUADRIC, 0, 0, 0, *_UP, 0, r, 0]) for r in (radius, inner_radius))
    solid = solid - hollow if inner_radius else solid
    if theta[0] > 0:
        solid = solid - _cap(theta[0]) if theta[0] <= 90 else solid & _cap(theta[0])
    if theta[1] < 180:
        solid = solid & _cap(theta[1]) if theta[1] <= 90 else solid - _cap(theta[1])
    meridian = _around_arc(theta[0], theta[1] - theta[0])
    return replace(
        _sector(solid, start, span),
        hull=_swept(np.vstack([radius * meridian, inner_radius * meridian[:2]]), _around_arc(start, span)),
        recipe=("sphere", radius, inner_radius, theta, start, span),
    )


def _cap(theta: float) -> Solid:
    """The space between that polar angle and the nearer pole; for 90 deg, the upper one."""
    half = _plane((0, 0, 0), _DOWN if theta <= 90 else _UP)
    return _piece(half) if theta == 90 else _piece(half, _cone_side(0, 0, math.tan(math.radians(theta))))
