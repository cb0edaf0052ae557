"""Counting events in time without holding them, for the light curve outside the interval that is fitted."""

from dataclasses import dataclass

import numpy as np

from comptonpol.arguments import Interval
from comptonpol.data.steps import Steps
from comptonpol.runtime.arrays import Array

# A bin is narrower than its distance from the middle of `on` by this factor, or than half of `on` within it.
_FINENESS = 2048
# The bins reach out to sinh(32) = 4e13 times half of `on`.
_REACH = 32


@dataclass(frozen=True, eq=False)
class BinnedTimes:
    """Events in narrow bins of time, which widen away from `on`, so that their number is fixed."""

    edges: Array
    """The bins' edges, s. The ends of the intervals on and off source are among them."""
    counts: Array

    @classmethod
    def around(cls, on: Steps, off: Steps) -> "BinnedTimes":
        """Empty bins, for `add` to fill."""
        (start, stop), steps = on.span, np.arange(-_REACH * _FINENESS, _REACH * _FINENESS + 1)
        grid = (start + stop) / 2 + (stop - start) / 2 * np.sinh(steps / _FINENESS)
        edges = np.unique(np.r_[grid, on.edges, off.edges])
        return cls(edges, np.zeros(len(edges) - 1))

    def add(self, time: Array) -> None:
        np.add.at(self.counts, np.searchsorted(self.edges[1:-1], time, side="right"), 1.0)

    def within(self, span: Interval) -> "BinnedTimes":
        """The bins from one time to another. The span must hold all events that were added."""
        inner = self.edges[1:-1]
        first, last = np.searchsorted(inner, span, side="right")
        edges = np.r_[span[0], inner[first:last], np.nextafter(span[1], np.inf)]
        return BinnedTimes(edges, self.counts[first : last + 1].copy())

    @property
    def span(self) -> Interval:
        return float(self.edges[0]), float(self.edges[-1])
