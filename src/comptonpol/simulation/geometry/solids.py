"""Solids as the navigation sees them: Boolean combinations of convex pieces of planes and quadrics."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from comptonpol.runtime.arrays import Array

# A surface is a row: its kind, a point, an axis, and three numbers. With p measured from the point and
# z along the axis, the inside of a plane is z <= 0,
# and that of a quadric |p|^2 - FLAT z^2 <= (RADIUS + SLOPE z)^2.
PLANE, QUADRIC = 0, 1
KIND, POINT, AXIS, FLAT, RADIUS, SLOPE = 0, 1, 4, 7, 8, 9
UNION, SUBTRACTION, INTERSECTION = -1, -2, -3
DEEPEST_NESTING = 60
"""The deepest nesting of Boolean solids. The navigation keeps its stack in the bits of one integer."""


@dataclass(frozen=True, eq=False)
class Convex:
    surfaces: Array
    """The bounding surfaces. The planes come first: they confine a cone to one of its two halves."""

    def placed(self, rotation: Array, position: Array) -> "Convex":
        surfaces = self.surfaces.copy()
        surfaces[:, POINT : POINT + 3] = surfaces[:, POINT : POINT + 3] @ rotation.T + position
        surfaces[:, AXIS : AXIS + 3] = surfaces[:, AXIS : AXIS + 3] @ rotation.T
        return Convex(surfaces)


@dataclass(frozen=True, eq=False)
class Solid:
    program: tuple[Convex | int, ...]
    """Pieces and operations, in postfix order."""
    hull: Array
    """Points whose convex hull holds the solid."""
    recipe: tuple[Any, ...] = ()
    """The name of what made it, and the arguments. From these Geant4 makes solids of its own."""

    @property
    def bounds(self) -> Array:
        """The lowest and the highest x, y, z."""
        return np.array([self.hull.min(axis=0), self.hull.max(axis=0)])

    @property
    def nesting(self) -> int:
        return max(itertools.accumulate(1 if isinstance(step, Convex) else -1 for step in self.program))

    def placed(self, rotation: Array, position: Array) -> "Solid":
        program = (
            step.placed(rotation, position) if isinstance(step, Convex) else step for step in self.program
        )
        return Solid(
            tuple(program), self.hull @ rotation.T + position, ("placed", self.recipe, rotation, position)
        )

    def __sub__(self, other: "Solid") -> "Solid":
        return self._combined(other, SUBTRACTION, "subtraction")

    def __and__(self, other: "Solid") -> "Solid":
        both = self._combined(other, INTERSECTION, "intersection")
        if not (len(self.hull) and len(other.hull)):
            return both
        low, high = np.maximum(self.bounds[0], other.bounds[0]), np.minimum(self.bounds[1], other.bounds[1])
        if np.any(low >= high) or np.array_equal([low, high], self.bounds):
            return both
        return replace(both, hull=np.array(list(itertools.product(*zip(low, high, strict=True)))))

    def __or__(self, other: "Solid") -> "Solid":
        return replace(self._combined(other, UNION, "union"), hull=np.vstack([self.hull, other.hull]))

    def _combined(self, other: "Solid", operation: int, name: str) -> "Solid":
        return Solid((*self.program, *other.program, operation), self.hull, (name, self.recipe, other.recipe))
