"""Shapes: convex pieces bounded by planes and quadrics, and Boolean combinations of them."""

import itertools
from dataclasses import dataclass

import numpy as np

from comptonpol.arrays import Array

# A surface is a row: its kind, a point, an axis, and three numbers. With p measured from the point and
# z along the axis, the inside of a plane is z <= 0,
# and that of a quadric |p|^2 - FLAT z^2 <= (RADIUS + SLOPE z)^2.
PLANE, QUADRIC = 0, 1
KIND, POINT, AXIS, FLAT, RADIUS, SLOPE = 0, 1, 4, 7, 8, 9
UNION, SUBTRACTION, INTERSECTION = -1, -2, -3


def corners(bounds: Array) -> Array:
    return np.array(list(itertools.product(*bounds.T)))


@dataclass(frozen=True, eq=False)
class Convex:
    surfaces: Array
    """The planes come first: they confine a cone to one of its two halves."""

    def placed(self, rotation: Array, position: Array) -> "Convex":
        surfaces = self.surfaces.copy()
        surfaces[:, POINT : POINT + 3] = surfaces[:, POINT : POINT + 3] @ rotation.T + position
        surfaces[:, AXIS : AXIS + 3] = surfaces[:, AXIS : AXIS + 3] @ rotation.T
        return Convex(surfaces)


@dataclass(frozen=True, eq=False)
class Solid:
    """Pieces and operations, in postfix order."""

    program: tuple[Convex | int, ...]
    hull: Array
    """Points whose convex hull holds the solid."""

    @property
    def bounds(self) -> Array:
        """The lowest and the highest x, y, z."""
        return np.array([self.hull.min(axis=0), self.hull.max(axis=0)])

    @property
    def fills_bounds(self) -> bool:
        """Whether it is a box along the axes."""
        piece = self.program[0]
        if len(self.program) > 1 or not isinstance(piece, Convex) or np.any(piece.surfaces[:, KIND] != PLANE):
            return False
        return bool(np.all(np.sort(np.abs(piece.surfaces[:, AXIS : AXIS + 3]))[:, 1] < 1e-12))

    def placed(self, rotation: Array, position: Array) -> "Solid":
        program = (
            step.placed(rotation, position) if isinstance(step, Convex) else step for step in self.program
        )
        return Solid(tuple(program), self.hull @ rotation.T + position)

    def __sub__(self, other: "Solid") -> "Solid":
        return Solid((*self.program, *other.program, SUBTRACTION), self.hull)

    def __or__(self, other: "Solid") -> "Solid":
        return Solid((*self.program, *other.program, UNION), np.vstack([self.hull, other.hull]))

    def __and__(self, other: "Solid") -> "Solid":
        return Solid((*self.program, *other.program, INTERSECTION), self.hull)


def _piece(surfaces: list[list[float]], half_size: list[float] | Array) -> Solid:
    hull = corners(np.array([np.negative(half_size), half_size], float))
    return Solid((Convex(np.array(surfaces, float)),), hull)


def _slab(axis: int, half_width: float) -> list[list[float]]:
    return [[PLANE, *half_width * normal, *normal, 0, 0, 0] for normal in (np.eye(3)[axis], -np.eye(3)[axis])]


def box(size: tuple[float, float, float]) -> Solid:
    return _piece([plane for axis in range(3) for plane in _slab(axis, size[axis] / 2)], np.divide(size, 2))


def cone(bottom_radius: float, top_radius: float, height: float) -> Solid:
    """Along z and centred on the origin. Equal radii give a cylinder."""
    side = [
        QUADRIC,
        0,
        0,
        0,
        0,
        0,
        1,
        1,
        (bottom_radius + top_radius) / 2,
        (top_radius - bottom_radius) / height,
    ]
    widest = max(bottom_radius, top_radius)
    return _piece([*_slab(2, height / 2), side], [widest, widest, height / 2])


def sphere(radius: float) -> Solid:
    return _piece([[QUADRIC, 0, 0, 0, 0, 0, 1, 0, radius, 0]], [radius] * 3)
