"""A function of time that is constant between its edges: a live share, a rate or a light curve."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from comptonpol.arguments import Interval
from comptonpol.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class Steps:
    """A step function: `values[i]`, never negative, from `edges[i]` up to `edges[i + 1]`, and 0 outside."""

    edges: Array
    values: Array

    @classmethod
    def of(cls, edges: Array, values: Array) -> "Steps":
        """The function in its simplest form: no empty step, no two neighbours alike, no zero at an end."""
        has_width = np.diff(edges) > 0
        values = np.r_[0.0, values[has_width], 0.0]
        changes = np.flatnonzero(np.diff(values))
        if len(changes) == 0:
            return cls(np.zeros(1), np.empty(0))
        return cls(np.r_[edges[:-1][has_width], edges[-1]][changes].astype(float), values[changes[:-1] + 1])

    @classmethod
    def over(cls, intervals: Sequence[Interval] | Array, values: Array | float = 1.0) -> "Steps":
        """The function with those values in the intervals. Where they overlap, the larger value holds."""
        ends = np.reshape(np.asarray(intervals, float), (-1, 2))
        edges = np.unique(ends) if len(ends) else np.zeros(1)
        (first, last), levels = np.searchsorted(edges, ends.T), np.zeros(len(edges) - 1)
        values, is_one_step = np.broadcast_to(values, len(ends)), last == first + 1
        np.maximum.at(levels, first[is_one_step], values[is_one_step])
        for row in np.flatnonzero(~is_one_step):
            run = levels[first[row] : last[row]]
            np.maximum(run, values[row], out=run)
        return cls.of(edges, levels)

    def __bool__(self) -> bool:
        return len(self.values) > 0

    def __mul__(self, other: "Steps") -> "Steps":
        return self.combined(other, np.multiply)

    def combined(self, other: "Steps", operation: Callable[[Array, Array], Array]) -> "Steps":
        """The result of an operation on two functions' values. It must give 0 for two zeros."""
        edges = np.union1d(self.edges, other.edges)
        return Steps.of(edges, operation(self.at(edges[:-1]), other.at(edges[:-1])))

    def without(self, other: "Steps") -> "Steps":
        """This function, set to zero wherever `other` is above zero."""
        return self.combined(other, lambda mine, theirs: mine * (theirs == 0))

    def within(self, start: float, stop: float) -> "Steps":
        first, last = np.searchsorted(self.edges, [start, stop], side="right").tolist()
        edges = np.r_[start, self.edges[first:last], stop]
        return Steps.of(edges, self.at(edges[:-1]))

    def at(self, time: Array) -> Array:
        if not self:
            return np.zeros(np.shape(time))
        step = np.searchsorted(self.edges, time, side="right") - 1
        return self.values.take(step, mode="clip") * ((step >= 0) & (step < len(self.values)))

    def holds(self, time: Array) -> Array:
        """Whether the function is above zero at each time."""
        if len(self.values) == 1:
            return (time >= self.edges[0]) & (time < self.edges[1])
        return self.support.at(time) > 0

    @cached_property
    def support(self) -> "Steps":
        """1 wherever it is above zero."""
        return Steps.of(self.edges, (self.values > 0).astype(float))

    @property
    def intervals(self) -> Array:
        """The intervals in which the function is above zero, shape (n, 2)."""
        return self.support.edges.reshape(-1, 2) if self else np.empty((0, 2))

    @property
    def span(self) -> Interval:
        return float(self.edges[0]), float(self.edges[-1])

    @cached_property
    def _integral(self) -> Array:
        return np.r_[0, np.cumsum(self.values * np.diff(self.edges))]

    @property
    def total(self) -> float:
        """The integral: of a live share, the live seconds."""
        return float(self._integral[-1])

    def before(self, time: Array | Sequence[float]) -> Array:
        """The integral up to each time."""
        return np.interp(time, self.edges, self._integral)

    def share_before(self, time: Array | Sequence[float]) -> Array:
        return self.before(time) / self.total

    def time_at(self, share: Array) -> Array:
        """The inverse of `share_before`. It is never a time at which the value is zero."""
        wanted = np.clip(share * self.total, 0, np.nextafter(self.total, 0))
        step = np.searchsorted(self._integral, wanted, side="right") - 1
        time = self.edges[step] + (wanted - self._integral[step]) / self.values[step]
        return np.minimum(time, np.nextafter(self.edges[step + 1], -np.inf))

    def sample(self, count: int, start: float, stop: float, rng: np.random.Generator) -> Array:
        """Arrival times at this rate, within an interval."""
        first, last = self.share_before([start, stop])
        return self.time_at(rng.uniform(first, last, count))

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.edges.tobytes() + self.values.tobytes()).hexdigest()


def closed(start: float, stop: float) -> Steps:
    """1 from one time to another, with both."""
    return Steps.over([(start, np.nextafter(stop, np.inf))])
