"""A value below which one sample has no events, and the other many. Equations are in docs/method.md."""

import math
from dataclasses import dataclass

import numpy as np

from comptonpol.runtime.arrays import Array

CLEAR = 12.0
"""Minus the logarithm of the chance at which a difference is plain."""
LEAK = 0.02
"""The share of its expected events that a cut range or a dead channel may still hold."""
_NEAR_EVENTS, _FEWEST_EVENTS = 100, 20
_LEAST_SHARE = 0.005
# The edge lies before the first event, by no more than so many events would fill.
_UNSEEN_EVENTS = 4
_LEAK_PENALTY = 3
# So much of a background may be left by an error in its scale.
_SCALE_SLACK = 0.5


@dataclass(frozen=True)
class Edge:
    value: float
    """The roundest value that fits the edge. Events with that value pass."""
    share: float
    """The share of the other sample that lies beyond the edge."""


def lower_edge(
    inner: Array, outer: Array, weights: Array | None = None, *, leak: float = LEAK, tries: int = 1
) -> Edge | None:
    """The value below which `inner` has no events and `outer` has many, if there is one.

    The `weights` of `outer` subtract a background. The share `leak` of `inner` may lie below the edge.
    """
    total = len(outer) if weights is None else weights.sum()
    if min(len(inner), len(outer)) < _FEWEST_EVENTS or total <= 0:
        return None
    inner, leaked = np.sort(inner), np.arange(int(leak * len(inner) / 2) + 1)
    rows = np.flatnonzero(outer <= inner[min(len(leaked) + _NEAR_EVENTS, len(inner) - 1)])
    rows = rows[np.argsort(outer[rows])]
    outer, own = outer[rows], np.ones(len(rows)) if weights is None else weights[rows]
    below, variance = (np.r_[0, np.cumsum(own**power)] for power in (1, 2))
    expected = below[np.searchsorted(outer, inner[leaked])] * len(inner) / total
    first = int(np.argmax(np.where(leaked <= leak * expected, expected - _LEAK_PENALTY * leaked, -np.inf)))
    start = int(np.searchsorted(outer, inner[first]))
    beyond = below[start]
    subtracted = -np.minimum(own[:start], 0).sum()
    if beyond < max(_LEAST_SHARE * total, 4 * math.sqrt(variance[start]), _SCALE_SLACK * subtracted):
        return None
    # Equation 12.1. Only the events near the edge count, so that a slope cannot pass for one.
    last = inner[min(first + int(np.clip(len(inner) // 4, _FEWEST_EVENTS, _NEAR_EVENTS)), len(inner)) - 1]
    near = np.searchsorted(inner, last, side="right") - first
    beside = max(below[np.searchsorted(outer, last, side="right")] - beyond, 0)
    evidence = near * math.log1p(beyond / (beside + near))
    if evidence < CLEAR + math.log(tries) + _LEAK_PENALTY * first:
        return None
    unseen = np.flatnonzero(below[: start + 1] <= beyond - _UNSEEN_EVENTS * max(beside / near, 1e-9))
    value = _roundest(outer[unseen[-1]] if len(unseen) else outer[0], inner[first])
    return Edge(value, float(beyond / total))


def _roundest(low: float, high: float) -> float:
    """The number with the fewest digits above `low`, up to `high`."""
    low, high = float(low), float(high)
    for decimals in range(-4, 7):
        for step in (10.0**-decimals, 5 * 10.0 ** -(decimals + 1)):
            if low < (value := round(math.floor(high / step + 1e-6) * step, 8)):
                return value
    return high
