"""The bins of the histograms H[E, theta, eta]."""

import math
from dataclasses import dataclass

import numpy as np

from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.runtime.arrays import Array, thinned
from comptonpol.runtime.compiling import compiled

_PAPER_BINS = 36
# The paper gives the count and one bin, 325-350 keV. This range agrees with both.
_PAPER_ENERGY_RANGE = (100.0, 1000.0)
_SLOTS = 2048
_BIN_CHOICES = (36, 24, 18, 12)
_COUNTS_PER_BIN = 15


def azimuth_bins(counts: float) -> int:
    return next((bins for bins in _BIN_CHOICES if counts >= bins * _COUNTS_PER_BIN), _BIN_CHOICES[-1])


def quantile_edges(values: Array, bins: int) -> Array:
    """The inner edges of so many bins that hold equal shares of the values."""
    return np.quantile(values, np.arange(1, bins) / bins)


def bin_index(inner_edges: Array, values: Array) -> Array:
    """How many of the edges each value reaches: `searchsorted`, but several times as fast."""
    if len(inner_edges) == 0:
        return np.zeros(len(values), np.int32)
    return _edges_reached(np.append(inner_edges, np.nan), np.ascontiguousarray(values, float))


@compiled()
def _edges_reached(edges: Array, values: Array) -> Array:
    """A table of equal slots gives a first guess, which is never too high. The last edge is never reached."""
    per_unit = (_SLOTS - 1) / (edges[-2] - edges[0] + 1e-9)
    guess = np.zeros(_SLOTS + 1, np.uint32)
    for edge in range(len(edges) - 1):
        for slot in range(int((edges[edge] - edges[0]) * per_unit) + 1, _SLOTS + 1):
            guess[np.uint64(slot)] += 1
    reached, lowest = np.empty(len(values), np.int32), edges[0]
    for i in range(len(values)):
        place = (values[i] - lowest) * per_unit
        place = place if place > 0 else 0.0
        reached[i] = np.int32(place if place < _SLOTS else _SLOTS)
    for i in range(len(values)):
        count = guess[np.uint32(reached[i])]
        while values[i] >= edges[count]:
            count += np.uint32(1)
        reached[i] = count
    return reached


@dataclass(frozen=True, eq=False)
class Grid:
    """The inner edges of the (E, theta) cells: the outermost cells are open, so no event is lost."""

    energy_edges: Array
    theta_edges: Array
    azimuth_bins: int

    @classmethod
    def of_paper(cls) -> "Grid":
        energy = np.linspace(*_PAPER_ENERGY_RANGE, _PAPER_BINS + 1)
        theta = np.linspace(0, np.pi, _PAPER_BINS + 1)
        return cls(energy[1:-1], theta[1:-1], _PAPER_BINS)

    @classmethod
    def adapted(cls, scatters: Scatters, cells: float, azimuth_bins: int = 1) -> "Grid":
        """About `cells` cells, with equal shares of `scatters` along each axis."""
        energy_bins = int(np.clip(math.sqrt(cells / 1.5), 1, _PAPER_BINS))
        theta_bins = int(np.clip(cells / energy_bins, 1, _PAPER_BINS))
        sample = thinned(scatters)
        energy = np.unique(quantile_edges(sample.energy, energy_bins))
        theta = np.unique(quantile_edges(sample.theta, theta_bins))
        return cls(energy, theta, azimuth_bins)

    @property
    def cells(self) -> int:
        return (len(self.energy_edges) + 1) * (len(self.theta_edges) + 1)

    def cell(self, scatters: Scatters) -> Array:
        energy = bin_index(self.energy_edges, scatters.energy)
        return energy * (len(self.theta_edges) + 1) + bin_index(self.theta_edges, scatters.theta)

    def bin(self, scatters: Scatters, cell: Array) -> Array:
        """The index into a flattened histogram, of events that lie in `cell`."""
        return cell * self.azimuth_bins + scatters.azimuth_bin(self.azimuth_bins)

    def histogram(self, scatters: Scatters) -> Array:
        """Counts, shape (cells, azimuth bins)."""
        flat = self.bin(scatters, self.cell(scatters))
        return np.bincount(flat, minlength=self.cells * self.azimuth_bins).reshape(self.cells, -1)
