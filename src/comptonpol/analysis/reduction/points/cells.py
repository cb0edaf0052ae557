"""A fine grid of time, phase and measured energy, and the sums of the events' scores in its cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from comptonpol.analysis.reduction.source_data import SourceData
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.data.events import Events
from comptonpol.data.phases import live_before
from comptonpol.data.steps import Steps
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import compiled

TIME, PHASE, BAND = range(3)
"""The axes of a grid."""
SUMS, SQUARES, PRODUCTS = 0, slice(1, 4), slice(4, 6)
"""The columns of a cell's sums. Its three rows are those of y: the two scores and the count weight."""
# The photons along time and along phase, by the number of axes that a model uses.
_PHOTONS = {"time": (1024, 64, 32), "phase": (256, 32, 16)}
_MOST_TIME_CELLS = 4096
# The angle should turn by less than this within a cell.
_TURN_PER_CELL_DEG = 7
# Of the references, in a band that the user asked for.
_LEAST_SHARE = 0.005


@dataclass(frozen=True, eq=False)
class Cuts:
    """The cells along time or along phase. Each holds about as many of the observation's events.

    Attributes:
        edges: The lower edges of all cells but the first.
        photons: A few typical times or phases in each cell, shape (cells, photons).
        counts: Each cell's share of the events.
    """

    edges: Array = field(default_factory=lambda: np.empty(0))
    photons: Array = field(default_factory=lambda: np.full((1, 1), math.nan))
    counts: Array = field(default_factory=lambda: np.ones(1))

    @classmethod
    def of(cls, values: Array, cells: int, photons: int) -> "Cuts":
        """Up to so many cells for those values, with about so many photons in all."""
        values = np.sort(values)
        edges = np.unique(values[np.arange(cells) * len(values) // cells])
        ends = np.r_[np.searchsorted(values, edges), len(values)]
        each = max(min(photons, len(values)) // len(edges), 1)
        ranks = ends[:-1, None] + np.outer(np.diff(ends), (np.arange(each) + 0.5) / each).astype(int)
        return cls(edges[1:], values[ranks], np.diff(ends) / len(values))

    def __len__(self) -> int:
        return len(self.counts)


@dataclass(frozen=True, eq=False)
class Cells:
    """The grid for a model that uses those `axes`. Bands of measured energy have the inner `band_edges`."""

    axes: tuple[str, ...]
    time: Cuts
    phase: Cuts
    band_edges: Array

    @classmethod
    def of(
        cls,
        events: Events | Scatters,
        axes: tuple[str, ...],
        fastest_turn: float = 0.0,
        most_times: float = math.inf,
    ) -> "Cells":
        """Cells for those events that resolve a turn of so many deg/s, in one band."""
        cuts = {"time": Cuts(), "phase": Cuts()}
        for axis in cuts.keys() & axes:
            values, photons = getattr(events, axis), _PHOTONS[axis][len(axes) - 1]
            if axes == ("time",):
                needed = fastest_turn * np.ptp(values) / _TURN_PER_CELL_DEG
                photons = int(np.clip(needed, photons, _MOST_TIME_CELLS))
            cuts[axis] = Cuts.of(
                values, int(min(photons, most_times if axis == "time" else math.inf)), photons
            )
        return cls(axes, cuts["time"], cuts["phase"], np.empty(0))

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.time), len(self.phase), len(self.band_edges) + 1

    @property
    def counts(self) -> Array:
        """Each cell's share of the events, shape (times, phases, 1)."""
        return np.outer(self.time.counts, self.phase.counts)[..., None]

    def for_sample(self, *, has_own_times: bool) -> "Cells":
        """The grid for references or a background, which are alike at all phases, and may be at all times."""
        return replace(self, time=self.time if has_own_times else Cuts(), phase=Cuts())

    def numbers(self, events: Events | Scatters) -> Array:
        """The number of each event's cell."""
        numbers = np.zeros(len(events), np.intp)
        for name, edges in (
            ("time", self.time.edges),
            ("phase", self.phase.edges),
            ("energy", self.band_edges),
        ):
            if len(edges):
                numbers = numbers * (len(edges) + 1) + np.searchsorted(edges, getattr(events, name), "right")
        return numbers

    def sums(self, events: Events | Scatters, scores: Array, modulation: Array | None = None) -> Array:
        """In each cell, the sums of y, of y y^T, and of y times any modulation vector; shape (..., 3, 6)."""
        noise = getattr(events, "variance", None)
        columns = np.zeros((6, len(events)), np.float32)
        columns[SUMS], columns[SQUARES] = 1, scores if noise is None else scores * noise
        columns[PRODUCTS] = 0 if modulation is None else modulation
        sums = np.zeros((math.prod(self.shape), 3, 6))
        _add_products(sums, self.numbers(events), np.ascontiguousarray(scores, np.float32), columns)
        return sums.reshape(*self.shape, 3, 6)

    def background_shares(self, data: SourceData, rate: Steps | None) -> Array:
        """Each cell's share of a background whose `rate` is that against time, shape (times, phases, 1)."""
        times = np.diff(np.r_[0, rate.share_before(self.time.edges), 1]) if rate else np.ones(1)
        phases: Array = np.ones(1)
        if len(self.phase) > 1:
            parts = Steps.over([(0, 1)]).without(data.off_phase)
            edges = np.union1d(np.r_[0, self.phase.edges, 1], parts.edges)
            live = np.diff(live_before(edges, data.ephemeris, data.live)) * parts.at(edges[:-1])
            phases = np.bincount(np.searchsorted(self.phase.edges, edges[:-1], "right"), live)
        return np.outer(times, phases / phases.sum())[..., None]


def band_edges(energy: Array, bands: int, wanted: Sequence[float] = ()) -> Array:
    """The inner edges of about so many bands with equal shares of those energies. The `wanted` come first."""
    energy, shares, edges = np.sort(energy), [0.0, 1.0], []
    for edge in [*wanted, *np.quantile(energy, np.arange(1, bands) / bands)]:
        share = np.searchsorted(energy, edge) / len(energy)
        if min(abs(share - other) for other in shares) > (_LEAST_SHARE if edge in wanted else 0.45 / bands):
            shares.append(share)
            edges.append(edge)
    return np.sort(edges)


@compiled(allocates=False)
def _add_products(sums: Array, cells: Array, rows: Array, columns: Array) -> None:
    for event in range(len(cells)):
        for i in range(3):
            for j in range(6):
                sums[cells[event], i, j] += rows[i, event] * columns[j, event]
