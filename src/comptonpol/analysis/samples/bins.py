"""Bins of time, measured energy or phase, and the axes that they lie on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.arguments import Interval
from comptonpol.data.events import Events
from comptonpol.data.phases import phase_window
from comptonpol.data.steps import Steps, closed
from comptonpol.errors import InputError
from comptonpol.limits import MOST_ANALYSIS_BINS
from comptonpol.runtime.arrays import Array

BIN_TRIALS = 1000
"""The most trials that a bin gets."""
TRUE_ENERGY = "true_energy"
"""The axis of bins that are fitted together, through the response."""


@dataclass(frozen=True, eq=False)
class Bin:
    """A part of an observation. A coordinate that is None is not limited.

    Attributes:
        time: 1 at its times.
        phase: 1 at its phases.
        energy: Its lowest and highest measured energy, keV.
        phase_share: The share of the fitted live time that lies at its phases.
        axis: The axis on which it lies, if any.
        places: The numbers of that axis's bins that it spans.
    """

    time: Steps | None = None
    phase: Steps | None = None
    energy: Interval | None = None
    phase_share: float = 1.0
    axis: "Axis | None" = None
    places: range = range(1)

    def holds(self, scatters: Scatters) -> Array:
        """Which events lie in the bin. A coordinate that they lack leaves none out."""
        inside = Selection(energy=self.energy).passes(scatters)
        for window, values in ((self.time, scatters.time), (self.phase, scatters.phase)):
            if window is not None and values is not None:
                inside &= window.holds(values)
        return inside

    def narrowed(self, selection: Selection) -> Selection:
        """The cuts, limited to the bin's energies."""
        if self.energy is None:
            return selection
        (start, stop), (low, high) = self.energy, selection.energy or (0, np.inf)
        if max(low, start) >= min(high, stop):
            raise InputError(
                f"{start:g} to {stop:g} keV lies outside the selection ({selection}). Widen the cut."
            )
        return replace(selection, energy=(max(low, start), min(high, stop)))


WHOLE = Bin()


def axis_label(name: str, band: Interval | None) -> str:
    """What a row of bins is called, such as "time", or in a grid "time at 100 to 300 keV"."""
    return name if band is None else f"{name} at {band[0]:.6g} to {band[1]:.6g} keV"


@dataclass(frozen=True, eq=False)
class Axis:
    """A row of bins.

    Attributes:
        name: "time", "energy" or "phase".
        edges: The bins' edges, in s, keV or cycles. The last bin of time holds its upper edge.
        phase_share: For phases, gives the share of the fitted live time that lies in a window of them.
        band: In a grid, the range of energy to which these bins of time or phase are limited.
    """

    name: str
    edges: Sequence[float]
    phase_share: Callable[[Steps], float] | None = None
    band: Interval | None = None
    _bins: dict[range, Bin] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        if len(self) > MOST_ANALYSIS_BINS:
            raise InputError(f"The {self.name} bins are more than {MOST_ANALYSIS_BINS:,}. Give fewer edges.")

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def label(self) -> str:
        return axis_label(self.name, self.band)

    @property
    def energies(self) -> Bin:
        """The range of energy that its bins cover together."""
        return Bin(energy=(self.edges[0], self.edges[-1]) if self.name == "energy" else self.band)

    def between(self, first: int, last: int) -> Bin:
        """The bin from one edge to another. It is the same object each time, and so can key a cache."""
        places, ends = range(first, last), (self.edges[first], self.edges[last])
        if places in self._bins:
            return self._bins[places]
        part = Bin(energy=ends if self.name == "energy" else self.band, axis=self, places=places)
        if self.phase_share:
            window = phase_window([ends])
            part = replace(part, phase=window, phase_share=self.phase_share(window))
        elif self.name != "energy":
            part = replace(part, time=closed(*ends) if last == len(self) else Steps.over([ends]))
        return self._bins.setdefault(places, part)

    def numbers(self, events: Events | Scatters, *, by_band_alone: bool = False) -> Array:
        """The number of each event's bin, or -1. With `by_band_alone`, all in the band are in the first."""
        numbers, edges = np.zeros(len(events), int), np.array(self.edges)
        if not by_band_alone:
            values = getattr(events, self.name)
            values = edges[0] + (values - edges[0]) % 1 if self.name == "phase" else values
            numbers = np.searchsorted(edges, values, side="right") - 1
            numbers -= (self.name == "time") * (values == edges[-1])
            numbers[numbers == len(self)] = -1
        if self.band:
            numbers[(events.energy < self.band[0]) | (events.energy >= self.band[1])] = -1
        return numbers
