"""Times without data, found from the waits between events."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from comptonpol.data.steps import Steps
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.sorting import rechunked, value_counts
from comptonpol.runtime.spool import Spool

_NEIGHBOURS = 50
_FEWEST_NEIGHBOURS = 20
# The chance that steady data show a gap.
_FALSE_ALARM = 1e-4
# A median of waits tells their rate as well as a mean of this share of them would.
_MEDIAN_EFFICIENCY = 0.48
# So many waits are searched at once, and at most so many of the longest among them are tested.
_WINDOW, _MOST_CANDIDATES = 1 << 20, 1 << 17
_TESTED_AT_ONCE = 1 << 13


def find_gaps(times: Iterable[Array], live: Steps, background_rate: float = math.inf) -> Steps:
    """The gaps: 1 during each wait between events that is too long for the rate on either side of it.

    The chunks of `times` may be in any order, and times outside `live` are ignored. Between two pulses the
    rate falls no lower than the background's, so a wait must be long for `background_rate` too.
    """
    # On a clock that runs only while the instrument is live. A coarse one repeats its times.
    ticks = (values for values, _ in value_counts(live.before(time[live.holds(time)]) for time in times))
    clock, count = Spool[Array](), -1
    for window in rechunked(chain([np.zeros(1)], ticks, [np.array([live.total])]), _WINDOW):
        clock.append(window)
        count += len(window)
    if count < _FEWEST_NEIGHBOURS + 2:
        return Steps.over([])
    reach = min(_NEIGHBOURS, (count - 2) // 2)
    # The rate is itself uncertain, which widens the exponential's tail.
    known = _MEDIAN_EFFICIENCY * reach
    least = known * ((count / _FALSE_ALARM) ** (1 / (2 * known)) - 1) * 2
    shortest = least / 4 * _median_wait(clock, count)

    starts, stops = [], []
    for first, window in _overlapping(clock, 2 * reach + 1):
        waits = np.diff(window)
        longer = np.flatnonzero(waits > shortest)
        # A wait near the end of a window is tested in the one that holds its neighbours on both sides.
        is_last = first + len(waits) == count
        longer = longer[((first == 0) | (longer >= reach)) & (is_last | (longer < len(waits) - reach))]
        longer = longer[np.argsort(-waits[longer])[:_MOST_CANDIDATES]]
        for places in np.array_split(longer, 1 + len(longer) // _TESTED_AT_ONCE):
            usual = np.maximum(_usual_wait(waits, places, reach), 1 / background_rate)
            is_gap = waits[places] > least * usual
            gaps, usual = places[is_gap], usual[is_gap]
            # On average the instrument was live for one more wait after the last event, and before the next.
            starts.append(window[gaps] + usual * (first + gaps > 0))
            stops.append(window[gaps + 1] - usual * (first + gaps < count - 1))
    shares = np.column_stack([np.concatenate(starts), np.concatenate(stops)]) / live.total
    return Steps.over(np.where(shares < 1, live.time_at(shares), live.edges[-1]))


def _overlapping(windows: Iterable[Array], overlap: int) -> Iterator[tuple[int, Array]]:
    """Each window, extended back by `overlap` times, with the row number of its first time."""
    first, before = 0, np.empty(0)
    for own in windows:
        window = np.concatenate([before, own])
        yield first, window
        before = window[-overlap:]
        first += len(window) - len(before)


def _median_wait(clock: Iterable[Array], count: int) -> float:
    """The median of up to 10,000 waits, spread evenly over all `count`."""
    step = 1 + count // 10_000
    some = [np.diff(window)[-first % step :: step].copy() for first, window in _overlapping(clock, 1)]
    return float(np.median(np.concatenate(some)))


def _usual_wait(waits: Array, places: Array, reach: int) -> Array:
    """The mean wait on the slower side of each place. A side that is cut short by an end does not count."""
    sides = np.lib.stride_tricks.sliding_window_view(waits, reach)
    before, after = (
        np.where(exists, np.median(sides[np.where(exists, first, 0)], axis=1), 0)
        for first in (places - reach, places + 1)
        for exists in [(first >= 0) & (first < len(sides))]
    )
    return np.maximum(before, after) / math.log(2)
