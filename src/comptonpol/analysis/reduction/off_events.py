"""An event's off events: copies of it, turned to where the background is alike and the source is absent.

Any number of an event, less its weighted mean over the off events, sums to zero over the background: equation
11.1 of docs/method.md.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from comptonpol.analysis.attitude.resampling import AttitudeResampling
from comptonpol.analysis.mending.cuts import Cut
from comptonpol.analysis.reduction.inputs import FitInputs
from comptonpol.analysis.samples.bins import Axis
from comptonpol.analysis.samples.contrast import contrast, peak_width
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.data.attitude import attitudes_of, rotated
from comptonpol.data.events import Events
from comptonpol.data.track import least_turns
from comptonpol.frames.conventions import Basis
from comptonpol.runtime.arrays import Array, quasi_random, thinned
from comptonpol.runtime.parallel import joined_blocks

REFERENCE_COPIES = 4
"""The off events of each reference event."""
_STEP = math.sqrt(2)
_RING_PLACES, _ATTITUDES = 360, 1 << 17
# In widths of the ARM peak. On a narrower ring the off events share the source; a wider one misses the sky's
# shape.
_RING_RADIUS, _WIDEST_RING = 3.5, math.radians(22)
# With these, rings of radius r and 2 r give the centre of any cubic.
_RING_WEIGHTS = 4 / 3, -1 / 3
# Where mixed events keep more of the source's contrast, the instrument turns too little to mix.
_MOST_KEPT_BY_MIXING, _MOST_KEPT_IN_CELLS = 0.3, 0.4
_MIXED_CELLS = 256, 128, 64, 32, 16
PEAK_WIDTHS = 2.5
"""How far the ARM peak reaches, in widths of its core."""

Copy = tuple[Array, Events]
"""A copy of some events, with the weight of each."""


@dataclass(frozen=True, eq=False)
class OffEvents(ABC):
    """A way to make off events, for a source in those axes whose ARM peak has that width, rad."""

    basis: Basis
    width: float

    keeps_azimuth: ClassVar[bool]
    """Whether the histogram takes an off event at the azimuth of its event."""

    @abstractmethod
    def of(self, events: Events, first: int, count: int) -> Iterator[Copy]:
        """So many off events of each event. `first` is the number of events that came before these."""

    def within(self, axis: Axis) -> "OffEvents":
        """The way that serves the bins of that axis."""
        return self

    def for_times(self, times: Array, run: Events) -> tuple["OffEvents | None", float]:
        """For a model of time: other off events if these do not serve, and the most cells of those times."""
        return None, math.inf

    def copies(self, events: Events, first: int, count: int) -> list[Copy]:
        """The events, then their off events with negative weights. Each event's weights add up to zero."""
        others = [(-weights, copy) for weights, copy in self.of(events, first, count)]
        return [(-np.sum([weights for weights, _ in others], axis=0), events), *others]

    def attached(self, events: Events, scatters: Scatters, count: int, roll: Array | None) -> Scatters:
        """The events' scatters with the column `copies`, which the checks use in place of a background."""

        def columns(block: slice) -> Array:
            rows = []
            for weights, copy in self.copies(replace(events, sites=None)[block], block.start, count):
                seen = Scatters.of(copy, self.basis)
                in_peak = np.maximum(1 - (seen.arm / (PEAK_WIDTHS * self.width)) ** 2, 0) ** 2
                rows.append([weights * in_peak, seen.eta + (0 if roll is None else roll[block]), seen.arm])
            return np.concatenate(np.swapaxes(rows, 0, 1))

        copies = joined_blocks(columns, 3 * (count + 1), len(events), np.float32)
        return replace(scatters, copies=copies.reshape(3, count + 1, -1))


@dataclass(frozen=True, eq=False)
class RingBackground(OffEvents):
    """The event as if the source stood on either of two rings about its true place."""

    # Strips put spikes into the histogram, which off events at their own azimuths would not cancel.
    keeps_azimuth: ClassVar[bool] = True

    @property
    def radius(self) -> float:
        return min(_RING_RADIUS * self.width, _WIDEST_RING)

    @cached_property
    def _turns(self) -> list[Array]:
        centre = self.basis.towards_source
        around = self.basis.vector(np.arange(_RING_PLACES) * 2 * np.pi / _RING_PLACES)
        radii = self.radius, 2 * self.radius
        return [
            least_turns(math.cos(radius) * centre + math.sin(radius) * around, centre) for radius in radii
        ]

    def of(self, events: Events, first: int, count: int) -> Iterator[Copy]:
        on_each_ring = max(count - 2, 1), min(count, 2)
        for turns, weight, members in zip(self._turns, _RING_WEIGHTS, on_each_ring, strict=True):
            for number in range(members):
                place = (_spread(events, first, number / members) * _RING_PLACES).astype(int)
                copy = rotated(events, turns[place].__getitem__, with_sites=True)
                yield np.full(len(events), weight / members), copy

    def __str__(self) -> str:
        radius = math.degrees(self.radius)
        return f"a ring background, at {radius:.0f} and {2 * radius:.0f} deg from the source"


@dataclass(frozen=True, eq=False)
class EventMixing(OffEvents):
    """The event at the attitudes of other events, its partners.

    Attributes:
        partners: Events of the observation, in order of time and in the shares of its background.
        horizon: The cut at the horizon, if the zenith moves in the instrument frame.
        time_edges: The edges of the bins of time, if events are mixed only within each.
    """

    partners: Events
    horizon: Cut | None = None
    time_edges: Array | None = None

    keeps_azimuth: ClassVar[bool] = False

    def within(self, axis: Axis) -> OffEvents:
        return replace(self, time_edges=np.array(axis.edges)) if axis.name == "time" else self

    def for_times(self, times: Array, run: Events) -> tuple[OffEvents | None, float]:
        """Events are mixed within each cell, if the instrument turns enough in that. Else rings serve."""
        for cells in _MIXED_CELLS:
            edges = np.quantile(times, np.linspace(0, 1, cells + 1))
            if self.between(edges[1:-1]).kept_contrast(run) < _MOST_KEPT_IN_CELLS:
                return self, cells
        return RingBackground(self.basis, self.width), math.inf

    def between(self, inner_edges: Array) -> "EventMixing":
        """Mixing within each cell of time."""
        return replace(self, time_edges=np.r_[-np.inf, inner_edges, np.inf])

    def kept_contrast(self, run: Events) -> float:
        """The share of the source's ARM peak that the off events of its reference run still have."""
        _, mixed = next(self.of(some := thinned(run), 0, 1))
        off, on = (contrast(Scatters.of(one, self.basis).arm, self.width).mean() for one in (mixed, some))
        return float(off / on)

    @cached_property
    def _attitudes(self) -> Array:
        return attitudes_of(self.partners)(slice(None))

    def of(self, events: Events, first: int, count: int) -> Iterator[Copy]:
        start, size = 0, len(self.partners)
        if self.time_edges is not None:
            ends = np.searchsorted(self.partners["time"], self.time_edges)
            in_bin = np.searchsorted(self.time_edges[1:-1], events["time"], side="right")
            start, size = ends[in_bin], np.diff(ends)[in_bin]
        undone = np.ascontiguousarray(attitudes_of(events)(slice(None)).transpose(0, 2, 1))
        for number in range(count):
            rows = start + (_spread(events, first, number / count) * size).astype(int)
            rows = np.minimum(rows, len(self.partners) - 1)
            turns = self._attitudes.take(rows, axis=0) @ undone
            copy = rotated(events, turns.__getitem__, with_sites=True)
            yield self._may_swap(events, undone, rows) / count, copy

    def _may_swap(self, events: Events, undone: Array, rows: Array) -> Array:
        """1 where an event and its partner would each pass the horizon at the other's time, and else 0.

        The pair is then as likely as the swapped one, whatever the cut has taken at either time.
        """
        if self.horizon is None:
            return np.ones(len(events))
        zenith, partners = self.horizon.quantity.zenith, self.partners[rows]
        assert zenith is not None
        own = np.einsum("nij,nj->ni", undone, events.direction)
        theirs = np.einsum("nji,nj->ni", self._attitudes[rows], partners.direction)
        reaches = (
            zenith.reach_at(own, events.theta, partners["time"]),
            zenith.reach_at(theirs, partners.theta, events["time"]),
        )
        return (np.maximum(*reaches) <= self.horizon.value).astype(float)

    def __str__(self) -> str:
        return "event mixing"


def off_events_for(inputs: FitInputs, horizon: Cut | None) -> OffEvents:
    """Event mixing where the instrument turns enough for it, and otherwise rings."""
    width = peak_width(inputs.response.scatters[0].arm)
    if inputs.resampling is not None and inputs.source.is_on_sky:
        mixing = EventMixing(inputs.basis, width, _partners(inputs.resampling), horizon)
        if mixing.kept_contrast(inputs.response.runs[0]) < _MOST_KEPT_BY_MIXING:
            return mixing
    return RingBackground(inputs.basis, width)


def _partners(resampling: AttitudeResampling) -> Events:
    cumulative = np.cumsum(resampling.background_shares)
    rows = np.searchsorted(cumulative[:-1], (np.arange(_ATTITUDES) + 0.5) / _ATTITUDES * cumulative[-1])
    return resampling.attitudes.events[rows]


def _spread(events: Events, first: int, offset: float) -> Array:
    """A number from 0 to 1 for each event, spread evenly."""
    return (quasi_random(len(events), first, _STEP) + offset) % 1
