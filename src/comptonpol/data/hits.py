"""Interaction sites, grouped by event."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from comptonpol.data.clock import Clock
from comptonpol.data.steps import Steps
from comptonpol.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class Hits:
    """The hits of many events: `count[i]` consecutive rows of `position` (cm) and `energy` (keV) each."""

    count: Array
    position: Array
    energy: Array

    def __len__(self) -> int:
        return len(self.count)

    @cached_property
    def start(self) -> Array:
        """The row of each event's first hit."""
        return np.cumsum(self.count, dtype=np.int64) - self.count

    @property
    def event(self) -> Array:
        """The number of each hit's event."""
        return np.repeat(np.arange(len(self)), self.count)

    def __getitem__(self, events: Array | slice) -> "Hits":
        count = self.count[events]
        if isinstance(events, slice) and events.step is None and len(count):
            first = self.start[events][0]
            run = slice(first, first + count.sum())
            return Hits(count, self.position[run], self.energy[run])
        rows = self.rows_of(events)
        return Hits(count, self.position[rows], self.energy[rows])

    def rows_of(self, events: Array | slice) -> Array:
        count = self.count[events]
        shift = self.start[events] - (np.cumsum(count, dtype=np.int64) - count)
        return np.repeat(shift, count) + np.arange(count.sum())

    @staticmethod
    def concatenate(parts: Sequence["Hits"]) -> "Hits":
        return Hits(
            np.concatenate([part.count for part in parts]),
            np.concatenate([part.position for part in parts]),
            np.concatenate([part.energy for part in parts]),
        )


@dataclass(frozen=True, eq=False)
class HitChunk:
    """Hits as read from a file, before reconstruction."""

    hits: Hits
    columns: Mapping[str, Array]
    """The columns of `Events` that the file gives for each event: its time and attitude."""
    skipped: Mapping[str, int]
    notes: tuple[str, ...] = ()
    good_time: Steps | None = None
    clock: Clock | None = None
