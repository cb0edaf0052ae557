"""Blank directions about the source, at which the twins should leave nothing: equation 11.3.

What they do leave, beyond chance, is the background's own structure, and the source's direction has as much.
"""

import math
from dataclasses import dataclass

import numpy as np

from comptonpol.frames.conventions import Basis
from comptonpol.frames.source import source_along
from comptonpol.frames.triples import dot, vector_at
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import compiled

# Distances from the source in degrees, and the directions at each.
_RINGS = ((15, 6), (30, 9), (45, 9))
DIRECTIONS = 1 + sum(count for _, count in _RINGS)
"""The source's own comes first."""


@dataclass(frozen=True, eq=False)
class Blanks:
    axes: Array
    """The beam, 0 and 90 deg of each direction."""
    width: float

    @classmethod
    def about(cls, basis: Basis, peak_width: float) -> "Blanks":
        towards = [basis.towards_source]
        for distance, count in _RINGS:
            around = basis.vector((np.arange(count) + distance / 30) * 2 * np.pi / count)
            towards += list(
                math.cos(math.radians(distance)) * towards[0] + math.sin(math.radians(distance)) * around
            )
        bases = [basis.carried_to(source_along(vector)) for vector in towards]
        return cls(np.array([[-one.towards_source, one.zero, one.ninety] for one in bases]), 2.5 * peak_width)

    def add(self, sums: Array, weight: float, direction: Array, theta: Array, mu: Array) -> None:
        """A plain stand-in for the methods' y, at each direction. `sums` has the shape (DIRECTIONS, 3, n)."""
        per_width = 1 / (self.width * np.maximum(np.sin(theta), self.width))
        columns = (
            np.ascontiguousarray(part, np.float32) for part in (direction.T, np.cos(theta), per_width, mu)
        )
        _add(sums, np.float32(weight), self.axes.reshape(-1, 3).astype(np.float32), *columns)


def excess_variances(observed: Array, variances: Array, source: Array, source_variances: Array) -> Array:
    """Of each part of y, as a share of its variance by chance.

    From the observation's sums and variances, shape (DIRECTIONS, 3), and the unpolarized run's of y_i x_j and
    y.
    """
    fitted = np.linalg.lstsq(source[0], observed[0])[0]
    squares = (observed - source @ fitted) ** 2 / np.maximum(
        variances + fitted[0] ** 2 * source_variances, 1e-30
    )
    scores, weights = (_excess(squares[1:, part]) for part in (slice(0, 2), slice(2, 3)))
    return np.array([scores, scores, weights])


def _excess(squares: Array) -> float:
    """Of all blanks; or of the nearest, where they clearly show more."""
    nearest = squares[: _RINGS[0][1]]
    return float(max(squares.mean() - 1, nearest.mean() - 1 - 3 * math.sqrt(2 / nearest.size), 0))


@compiled(vectorised=True, allocates=False)
def _add(
    sums: Array, weight: np.float32, axes: Array, flight: Array, cosine: Array, per_width: Array, mu: Array
) -> None:
    nothing, one, tiny = np.float32(0), np.float32(1), np.float32(1e-9)
    for blank in range(len(sums)):
        beam, zero, ninety = (
            vector_at(axes, 3 * blank, 0),
            vector_at(axes, 3 * blank + 1, 0),
            vector_at(axes, 3 * blank + 2, 0),
        )
        for i in range(len(mu)):
            along = flight[0, i], flight[1, i], flight[2, i]
            miss, x, y = (dot(along, beam) - cosine[i]) * per_width[i], dot(along, zero), dot(along, ninety)
            near = weight * max(one - miss * miss, nothing) ** 2
            amplitude = near * mu[i] / (x * x + y * y + tiny)
            sums[blank, 0, i] += amplitude * (x * x - y * y)
            sums[blank, 1, i] += amplitude * (x * y + x * y)
            sums[blank, 2, i] += near
