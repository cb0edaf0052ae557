"""Control regions about the source, in which the off events should leave nothing: equation 11.3.

What they do leave, beyond chance, is the background's own structure, and the source's direction has as much.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from comptonpol.analysis.attitude.rolling import turned_stokes
from comptonpol.analysis.reduction.off_events import PEAK_WIDTHS, Copy, OffEvents
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.uncertainty.matching import SCORES, product_sums
from comptonpol.frames.source import source_along
from comptonpol.frames.triples import dot, vector_at
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import compiled

# Distances from the source in degrees, and the regions at each.
_RINGS = ((15, 6), (30, 9), (45, 9))
_SQUARE, _TOTAL, _PRODUCTS = 0, 1, slice(1, 4)


@dataclass(frozen=True, eq=False)
class ControlRegions:
    """The source's own direction and then the regions', in each of which a plain stand-in for y is summed."""

    off_events: OffEvents

    @cached_property
    def _axes(self) -> Array:
        """The beam, 0 deg and 90 deg of each direction."""
        basis = self.off_events.basis
        towards = [basis.towards_source]
        for distance, count in _RINGS:
            around = basis.vector((np.arange(count) + distance / 30) * 2 * np.pi / count)
            angle = math.radians(distance)
            towards += list(math.cos(angle) * towards[0] + math.sin(angle) * around)
        bases = [basis.carried_to(source_along(vector)) for vector in towards]
        return np.array([[-one.towards_source, one.zero, one.ninety] for one in bases], np.float32)

    def net_values(self, copies: Sequence[Copy], mu: Array, roll: Array | None) -> Array:
        """Each event's y in each direction, less that of its off events; shape (directions, 3, events)."""
        values = np.zeros((len(self._axes), 3, len(mu)), np.float32)
        width = PEAK_WIDTHS * self.off_events.width
        for weights, copy in copies:
            per_width = 1 / (width * np.maximum(np.sin(copy.theta), width))
            columns = weights, copy.direction.T, np.cos(copy.theta), per_width, mu
            _add(
                values, self._axes.reshape(-1, 3), *(np.ascontiguousarray(one, np.float32) for one in columns)
            )
        if roll is not None:
            for one in values:
                one[SCORES] = turned_stokes(one[SCORES], roll)
        return values


def region_sums(values: Array, events: Scatters, numbers: Array, bins: int) -> Array:
    """In each bin, the sums of those values' squares and of their products with the events' (1, a)."""
    flat, x = values.reshape(-1, len(events)), np.vstack([np.ones(len(events)), events.mu * events.harmonic])
    sums = np.zeros((bins, len(flat), 4))
    for number in np.unique(numbers[numbers >= 0]):
        own, own_x = (np.compress(numbers == number, one, axis=1) for one in (flat, x.astype(np.float32)))
        sums[number] = np.column_stack([np.einsum("in,in->i", own, own), product_sums(own, own_x)])
    return sums.reshape(bins, *values.shape[:2], 4)


def excess_variances(observed: Array, source: Array) -> Array:
    """For each part of y, the variance in the regions beyond chance, over chance's.

    The arguments are one bin of the `region_sums` of the observation and of the unpolarized run.
    """
    fitted = np.linalg.lstsq(source[0, :, _PRODUCTS], observed[0, :, _TOTAL])[0]
    variances = np.maximum(observed[..., _SQUARE] + fitted[0] ** 2 * source[..., _SQUARE], 1e-30)
    squares = (observed[..., _TOTAL] - source[..., _PRODUCTS] @ fitted) ** 2 / variances
    scores, weights = _excess(squares[1:, SCORES]), _excess(squares[1:, 2:])
    return np.array([scores, scores, weights])


def _excess(squares: Array) -> float:
    """The excess in all regions; or in the nearest, where they clearly show more."""
    nearest = squares[: _RINGS[0][1]]
    return float(max(squares.mean() - 1, nearest.mean() - 1 - 3 * math.sqrt(2 / nearest.size), 0))


@compiled(vectorised=True, allocates=False)
def _add(
    sums: Array, axes: Array, weight: Array, flight: Array, cosine: Array, per_width: Array, mu: Array
) -> None:
    nothing, one, tiny = np.float32(0), np.float32(1), np.float32(1e-9)
    for region in range(len(sums)):
        beam, zero = vector_at(axes, 3 * region, 0), vector_at(axes, 3 * region + 1, 0)
        ninety = vector_at(axes, 3 * region + 2, 0)
        for i in range(len(mu)):
            along = flight[0, i], flight[1, i], flight[2, i]
            miss, x, y = (dot(along, beam) - cosine[i]) * per_width[i], dot(along, zero), dot(along, ninety)
            near = weight[i] * max(one - miss * miss, nothing) ** 2
            amplitude = near * mu[i] / (x * x + y * y + tiny)
            sums[region, 0, i] += amplitude * (x * x - y * y)
            sums[region, 1, i] += amplitude * (x * y + x * y)
            sums[region, 2, i] += near
