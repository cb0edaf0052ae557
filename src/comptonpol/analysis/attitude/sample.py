"""The observation's events as a sample of its times and attitudes, which other events can be dealt."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from comptonpol.data.attitude import attitudes_of, axis_vectors
from comptonpol.data.events import Events
from comptonpol.data.steps import Steps
from comptonpol.data.track import MOST_MOTION_DEG
from comptonpol.frames.conventions import convention_basis
from comptonpol.frames.source import Source
from comptonpol.frames.vectors import angle_between
from comptonpol.runtime.arrays import Array, thinned
from comptonpol.runtime.parallel import joined_blocks


@dataclass(frozen=True, eq=False)
class AttitudeSample:
    """An observation's events without their sites, in order of time; and its live time, if it has times."""

    events: Events
    live: Steps | None

    @classmethod
    def of(cls, events: Events, live: Steps | None) -> "AttitudeSample":
        some = replace(events, sites=None, distance=None, hit_count=None, phase=None)
        if live is None:
            return cls(replace(some, time=None), live)
        is_in_order = np.all(np.diff(some["time"]) >= 0)
        return cls(some if is_in_order else some[np.argsort(some["time"], kind="stable")], live)

    def __len__(self) -> int:
        return len(self.events)

    @cached_property
    def edges(self) -> Array:
        """Of the time that each stands for."""
        assert self.live is not None
        time = self.events["time"]
        return np.r_[self.live.edges[0], (time[1:] + time[:-1]) / 2, self.live.edges[-1]]

    def shares(self, rate: Steps | None) -> Array:
        """Of the rate's integral. Without times, all have the same."""
        return np.full(len(self), 1 / len(self)) if rate is None else np.diff(rate.share_before(self.edges))

    def nearest(self, time: Array) -> Array:
        return np.searchsorted(self.edges[1:-1], time)

    def given_to(self, events: Events, rows: Array) -> Events:
        """The events with the times and attitudes of those moments."""
        own = self.events
        time = None if own.time is None else own.time[rows]
        return replace(
            events, time=time, x_axis=own["x_axis"][rows], z_axis=own["z_axis"][rows], good_time=None
        )

    def share_the_clock_of(self, other: Events) -> bool:
        """Whether its events have these attitudes at these times, as far as they have any."""
        if self.live is None or other.time is None:
            return False
        other = thinned(replace(other, sites=None), 200_000)
        other = other[self.live.holds(other["time"])]
        if len(other) == 0 or other.x_axis is None:
            return len(other) > 0
        rows = self.nearest(other["time"])
        apart = np.abs(self.events["time"][rows] - other["time"])
        close = thinned(np.flatnonzero(apart <= np.median(apart)), 2000)
        turns = [
            angle_between(axis_vectors(self.events[axis][rows[close]]), axis_vectors(other[axis][close]))
            for axis in ("x_axis", "z_axis")
        ]
        return bool(np.median(np.maximum(*turns)) < math.radians(MOST_MOTION_DEG))


def pointing(events: Events, source: Source) -> Array:
    """The source, and north beside it, in the instrument frame at each event; shape (6, n)."""
    on_sky = convention_basis(source, "iau")
    attitudes, both = attitudes_of(events), np.array([on_sky.towards_source, on_sky.zero])
    return joined_blocks(lambda block: (both @ attitudes(block)).reshape(-1, 6).T, 6, len(events), np.float32)
