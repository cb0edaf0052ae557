"""Time without data in an on or off interval."""

import math
from collections.abc import Iterator

import numpy as np

from comptonpol.arguments import Interval, show
from comptonpol.errors import InputError
from comptonpol.runtime.arrays import Array

# A stretch without events in which this many were expected is a gap in the data, not chance.
_GAP_EVENTS = 12


def covered(interval: Interval, span: Interval) -> float:
    return max(min(interval[1], span[1]) - max(interval[0], span[0]), 1e-9)


def check_coverage(interval: Interval, time: Array, span: Interval, rate: float) -> Iterator[str]:
    """Time without data would count as exposure, and scale the background wrongly."""
    if rate * max(span[0] - interval[0], interval[1] - span[1]) > _GAP_EVENTS:
        raise InputError(
            f"The interval {show(interval)} reaches beyond the data, which run over {show(span)}. "
            "Shorten it, or the background is scaled wrongly."
        )
    edges = np.r_[interval[0], np.sort(time), interval[1]]
    widest = int(np.argmax(np.diff(edges)))
    if rate * (edges[widest + 1] - edges[widest]) > _GAP_EVENTS + math.log(len(edges)):
        yield (
            f"There are no events in {show((edges[widest], edges[widest + 1]))}, within the interval "
            f"{show(interval)}. If the instrument was off, leave that time out, or the background is "
            "scaled wrongly."
        )
