"""Times without data, found from the waits between events."""

import math

import numpy as np

from comptonpol.data.steps import Steps
from comptonpol.runtime.arrays import Array

_NEIGHBOURS = 50
_FEWEST_NEIGHBOURS = 20
# The chance that steady data show a gap.
_FALSE_ALARM = 1e-4
# A median of waits tells their rate as well as a mean of this share of them would.
_MEDIAN_EFFICIENCY = 0.48
_MOST_CANDIDATES = 1 << 17


def find_gaps(time: Array, live: Steps, background_rate: float = math.inf) -> Steps:
    """1 during each wait that is too long for the rate on either side of it.

    Between two pulses the rate falls no lower than the background's, so a wait must be long for that too.
    """
    # On a clock that runs only while the instrument is live. A coarse one repeats its times.
    clock = live.before(time if np.all(time[1:] >= time[:-1]) else np.sort(time))
    clock = np.r_[0, clock[np.r_[True, np.diff(clock) > 0][: len(clock)]], live.total]
    waits = np.diff(clock)
    if len(waits) < _FEWEST_NEIGHBOURS + 2:
        return Steps.over([])
    reach = min(_NEIGHBOURS, (len(waits) - 2) // 2)
    # The rate is itself uncertain, which widens the exponential's tail.
    known = _MEDIAN_EFFICIENCY * reach
    least = known * ((len(waits) / _FALSE_ALARM) ** (1 / (2 * known)) - 1) * 2

    longer = np.flatnonzero(waits > least / 4 * max(np.median(waits[:: 1 + len(waits) // 10_000]), 0))
    longer = np.sort(longer[np.argsort(-waits[longer])[:_MOST_CANDIDATES]])
    usual = np.maximum(_usual_wait(waits, longer, reach), 1 / background_rate)
    is_gap = waits[longer] > least * usual
    gaps, usual = longer[is_gap], usual[is_gap]
    # On average the instrument was live for one more wait after the last event, and before the next.
    starts = clock[gaps] + usual * (gaps > 0)
    stops = clock[gaps + 1] - usual * (gaps < len(waits) - 1)
    first, last = live.time_at(starts / live.total), live.time_at(stops / live.total)
    return Steps.over(np.column_stack([first, np.where(stops < live.total, last, live.edges[-1])]))


def _usual_wait(waits: Array, places: Array, reach: int) -> Array:
    """The mean wait on the slower side of each place. A side that an end cuts short does not count."""
    sides = np.lib.stride_tricks.sliding_window_view(waits, reach)
    before, after = (
        np.where(exists, np.median(sides[np.where(exists, first, 0)], axis=1), 0)
        for first in (places - reach, places + 1)
        for exists in [(first >= 0) & (first < len(sides))]
    )
    return np.maximum(before, after) / math.log(2)
