"""An event's twins: the same event, turned to where the background is alike and the source is not.

Any number of an event, less its weighted mean over the twins, sums to zero over the background: equation
11.1.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from comptonpol.analysis.samples.references import evenly_mixed
from comptonpol.analysis.turning.placement import Placement
from comptonpol.data.attitude import attitudes_of, rotated
from comptonpol.data.events import Events
from comptonpol.data.track import least_turns
from comptonpol.frames.conventions import Basis
from comptonpol.runtime.arrays import Array

_STEP = math.sqrt(2)
_RING_PLACES, _ATTITUDES = 360, 1 << 17
# In widths of the ARM peak. On a narrower ring the twins share the source; a wider one misses the sky's
# shape.
_RING_RADIUS, _WIDEST_RING = 3.5, math.radians(22)
# With these, rings of radius r and 2 r give the centre of any cubic.
_RING_WEIGHTS = 4 / 3, -1 / 3


@dataclass(frozen=True, eq=False)
class RingTwins:
    """The event as if the source stood on either of two rings about its true place."""

    turns: tuple[Array, Array]
    radius: float

    keeps_azimuth: ClassVar[bool] = True
    """In the histogram. Strips put spikes into it, which twins at their own azimuths would not cancel."""

    @classmethod
    def about(cls, basis: Basis, peak_width: float) -> "RingTwins":
        radius = min(_RING_RADIUS * peak_width, _WIDEST_RING)
        around = basis.vector(np.arange(_RING_PLACES) * 2 * np.pi / _RING_PLACES)
        inner, outer = (
            least_turns(
                math.cos(angle) * basis.towards_source + math.sin(angle) * around, basis.towards_source
            )
            for angle in (radius, 2 * radius)
        )
        return cls((inner, outer), radius)

    def of(
        self, events: Events, first: int, count: int, group: Array | None = None
    ) -> Iterator[tuple[float, Events]]:
        """Each twin of all the events, with its weight. `first` is the number of events before these."""
        for turns, weight, members in zip(
            self.turns, _RING_WEIGHTS, (max(count - 2, 1), min(count, 2)), strict=True
        ):
            for number in range(members):
                place = (
                    (evenly_mixed(len(events), first, _STEP) + number / members) % 1 * _RING_PLACES
                ).astype(int)
                yield weight / members, rotated(events, turns[place].__getitem__, with_sites=True)

    def __str__(self) -> str:
        radius = math.degrees(self.radius)
        return f"rings {radius:.0f} and {2 * radius:.0f} deg from the source"


@dataclass(frozen=True, eq=False)
class MixedTwins:
    """The event at other attitudes, which come in the background's own shares."""

    attitudes: Array
    time: Array | None
    ends: Array
    """Of the attitudes from which each group of events takes its twins."""

    keeps_azimuth: ClassVar[bool] = False

    @classmethod
    def along(cls, placement: Placement) -> "MixedTwins":
        moments, cumulative = placement.moments.events, np.cumsum(placement.background_shares)
        rows = np.searchsorted(cumulative[:-1], (np.arange(_ATTITUDES) + 0.5) / _ATTITUDES * cumulative[-1])
        time = None if moments.time is None else moments.time[rows]
        return cls(attitudes_of(moments)(rows), time, np.array([0, _ATTITUDES]))

    def within(self, edges: Array) -> "MixedTwins":
        """For groups that are bins of time."""
        assert self.time is not None
        return replace(self, ends=np.searchsorted(self.time, edges))

    def of(
        self, events: Events, first: int, count: int, group: Array | None = None
    ) -> Iterator[tuple[float, Events]]:
        group = np.zeros(len(events), int) if group is None or len(self.ends) == 2 else group
        start, size = self.ends[group], np.diff(self.ends)[group]
        undone = np.ascontiguousarray(attitudes_of(events)(slice(None)).transpose(0, 2, 1))
        for number in range(count):
            place = start + ((evenly_mixed(len(events), first, _STEP) + number / count) % 1 * size).astype(
                int
            )
            turns = self.attitudes.take(place, axis=0, mode="clip") @ undone
            yield 1 / count, rotated(events, turns.__getitem__, with_sites=True)

    def __str__(self) -> str:
        return "the events at one another's attitudes"


Twins = RingTwins | MixedTwins
