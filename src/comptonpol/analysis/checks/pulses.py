"""Pulses outside the interval that is fitted.

A window of time holds a pulse if its rate is clearly above the rates both before and after it. So a slope or
a step of the background is no pulse.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from comptonpol.analysis.checks.limits import RARE
from comptonpol.arguments import Interval, show
from comptonpol.data.binned_times import BinnedTimes
from comptonpol.data.steps import Steps
from comptonpol.findings import Finding
from comptonpol.runtime.arrays import Array

_WIDEST_SECONDS = 100
# The time on either side with which a window is compared, in half windows.
_SIDE = 6
# A background is taken to be nearly straight over `on`, or over this many seconds if that is less.
_STRAIGHT_SECONDS = 30
# The narrowest window is shorter than that time by this factor.
_NARROWEST = 64
# A pulse with a smaller share of the source's counts in `on` is not worth a warning.
_LEAST_SHARE = 0.05
# No data were taken in an empty time in which the background should give so many events.
_GAP_COUNTS = 12
_EDGE_SIGMAS = 5
_MOST_PULSES = 5
_ROUNDING_SECONDS = 1e-8


@dataclass(frozen=True)
class Pulse:
    interval: Interval
    counts: float
    """The events above the rate around the pulse."""


@dataclass(frozen=True, eq=False)
class _Bins:
    """The bins of time that are searched, with their events and their live seconds."""

    starts: Array
    stops: Array
    counts: Array
    live: Array

    def __getitem__(self, chosen: Array) -> "_Bins":
        return _Bins(self.starts[chosen], self.stops[chosen], self.counts[chosen], self.live[chosen])

    def sums(self) -> tuple[Array, Array]:
        """The events and the live seconds before each edge."""
        return np.r_[0, np.cumsum(self.counts)], np.r_[0, np.cumsum(self.live)]


def find_pulses(
    times: BinnedTimes, live: Steps, on: Steps, *, source_counts: float, background_rate: float, tick: float
) -> list[Pulse]:
    """The pulses outside `on`, in order of time.

    Args:
        times: All events.
        live: The instrument's live share at all times.
        on: The intervals that are fitted.
        source_counts: The source's events in them.
        background_rate: Events per live second, or 0 if that is not known.
        tick: The step of the events' clock, s.
    """
    starts, stops, searched = times.edges[:-1], times.edges[1:], live.without(on)
    bins = _Bins(starts, stops, times.counts, np.diff(searched.before(times.edges)))
    # A bin that is partly in bad time may hold events of that time.
    is_whole = np.diff(searched.support.before(times.edges)) > 0.999 * (stops - starts)
    bins = bins[is_whole & (bins.live > _ROUNDING_SECONDS)]
    if background_rate:
        bins = _without_gaps(bins, max(_GAP_COUNTS / background_rate, 2 * tick))
    straight, pulses = min(on.total, _STRAIGHT_SECONDS), list[Pulse]()
    while len(pulses) < _MOST_PULSES and len(bins.counts):
        if not (found := _clearest(bins, straight, _LEAST_SHARE * source_counts, tick)):
            break
        first, last, rate = found
        own = _extent(bins, first, last, rate, straight, on)
        interval = float(bins.starts[own][0]), float(bins.stops[own][-1])
        pulses.append(Pulse(interval, float(np.sum(bins.counts[own] - rate * bins.live[own]))))
        bins = bins[np.r_[: own.start, own.stop : len(bins.counts)]]
    return _joined(pulses)


def pulse_warnings(pulses: Sequence[Pulse], off: Sequence[Interval], counts: float) -> Iterator[Finding]:
    """A warning for each pulse. `counts` are the source's events on source."""
    for pulse in pulses:
        start, stop = pulse.interval
        is_in_off = any(first < stop and start < last for first, last in off)
        cure = (
            "It reaches into `off`, and so is taken for background. Leave those times out of `off`, and add "
            "them to `on` if the pulse is the source's."
            if is_in_off
            else "If it is the source's, add those times to `on`."
        )
        yield Finding(
            "missed-pulse",
            f"A pulse at {show(_rounded(pulse.interval))} lies outside `on`, and is not fitted. It has about "
            f"{pulse.counts:,.0f} events above the background, where `on` has {counts:,.0f}. {cure}",
        )


def _without_gaps(bins: _Bins, shortest: float) -> _Bins:
    """The bins outside long empty times. Data between two gaps would pass for a pulse."""
    run = np.cumsum(bins.counts > 0)
    empty_seconds = np.bincount(run, bins.live * (bins.counts == 0))
    return bins[(bins.counts > 0) | (empty_seconds[run] < shortest)]


def _bend(seconds: Array, straight: float) -> Array:
    """The share by which a smooth background in so long a window may lie above that on both sides."""
    return np.minimum(0.05 + 0.15 * (seconds / straight) ** 2, 1)


def _clearest(bins: _Bins, straight: float, least: float, tick: float) -> tuple[int, int, float] | None:
    """The first and last edge of the window that is most clearly a pulse, and the rate around it."""
    counts, clock = bins.sums()
    halvings = math.log2(_WIDEST_SECONDS / max(straight / _NARROWEST, tick))
    widths = _WIDEST_SECONDS / 2 ** np.arange(halvings)
    best, best_sigmas = None, 0.0
    for width in widths:
        # Windows overlap by half.
        marks = np.unique(np.r_[np.unique(clock // (width / 2), return_index=True)[1], len(clock) - 1])
        number = np.arange(1, len(marks) - 3)
        first, last = marks[number], marks[number + 2]
        before, after = marks.take(number - _SIDE, mode="clip"), marks.take(number + 2 + _SIDE, mode="clip")
        own, seconds = counts[last] - counts[first], clock[last] - clock[first]
        sides = np.array([counts[first] - counts[before], counts[after] - counts[last]])
        side_seconds = np.array([clock[first] - clock[before], clock[after] - clock[last]])
        rate = np.max(sides / side_seconds, axis=0)
        excess = own - rate * seconds
        # A window may hold one more tick of a coarse clock than its length suggests.
        allowed = 1 + _bend(seconds, straight) + 2 * tick / seconds
        is_candidate = (own > allowed * rate * seconds) & (excess >= least) & (seconds < 2 * _WIDEST_SECONDS)
        if not len(places := np.flatnonzero(is_candidate)):
            continue
        # Given the sum of the counts in the window and on one side, the window's share of it is binomial.
        share = (allowed * seconds / (allowed * seconds + side_seconds))[:, places]
        chance = stats.binom.sf(own[places] - 1, own[places] + sides[:, places], share).max(axis=0)
        for place in places[chance < RARE / (len(widths) * len(number))]:
            if (sigmas := excess[place] / math.sqrt(own[place])) > best_sigmas:
                best, best_sigmas = (int(first[place]), int(last[place]), float(rate[place])), sigmas
    return best


def _extent(bins: _Bins, first: int, last: int, rate: float, straight: float, on: Steps) -> slice:
    """The bins of a whole pulse, from those of its clearest window. It ends at `on`, if not before."""
    counts, clock = bins.sums()
    seconds = clock[last] - clock[first]
    excess_rate = (counts[last] - counts[first]) / seconds - rate
    # The pulse goes on while it is above a twentieth of that excess, the noise and the background's bends.
    noise = _EDGE_SIGMAS * math.sqrt(rate / seconds)
    least = np.max([excess_rate / 20, noise, rate * _bend(seconds, straight)])
    level = rate + min(least, excess_rate / 2)
    reach = _SIDE / 2 * seconds
    low, high = np.searchsorted(clock, [clock[first] - reach, clock[last] + reach])
    near = np.arange(low, min(high, len(bins.counts)))
    stretch = np.searchsorted(on.edges, bins.starts[near], side="right")
    gain = bins.counts[near] - level * bins.live[near]
    is_in_window = (near >= first) & (near < last)
    # A window may have parts on both sides of `on`. The brighter is taken.
    is_own = stretch == np.argmax(np.bincount(stretch[is_in_window], gain[is_in_window]))
    # The run of bins with the largest sum of gains.
    total = np.r_[0, np.cumsum(gain[is_own])]
    stop = int(np.argmax(total - np.minimum.accumulate(total)))
    return slice(near[is_own][0] + int(np.argmin(total[:stop])), near[is_own][0] + stop)


def _joined(pulses: Sequence[Pulse]) -> list[Pulse]:
    """The pulses with those that touch joined, since a pulse's wings may be found after its peak."""
    joined: list[Pulse] = []
    for pulse in sorted(pulses, key=lambda pulse: pulse.interval):
        if joined and pulse.interval[0] <= (last := joined[-1]).interval[1]:
            interval = last.interval[0], max(last.interval[1], pulse.interval[1])
            joined[-1] = replace(last, interval=interval, counts=last.counts + pulse.counts)
        else:
            joined.append(pulse)
    return joined


def _rounded(interval: Interval) -> Interval:
    """The interval, rounded to two digits of its length."""
    digits = 1 - math.floor(math.log10(interval[1] - interval[0]))
    return round(interval[0], digits), round(interval[1], digits)
