"""The background's rate as a polynomial in time, fitted to the off intervals.

Equations are in docs/method.md.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import chdtrc, kl_div

from comptonpol.arguments import Interval
from comptonpol.data.poisson import fit_linear_counts
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.runtime.arrays import Array

HIGHEST_ORDER = 6
_HIGHEST_CHOSEN = 4
# In chi-square. A lower price follows the noise; at a higher one, curvature that matters is missed.
_PRICE_OF_AN_ORDER = 4
_EVENTS_PER_BIN, _MOST_BINS, _NODES = 20, 64, 16
_STEADINESS_GROUPS = 10


@dataclass(frozen=True, eq=False)
class BackgroundRate:
    """The background's events per live second, as a polynomial in time."""

    span: Interval
    coefficients: Array
    """The coefficients of Legendre's polynomials over the span."""
    covariance: Array
    deviance: float
    degrees_of_freedom: int

    @classmethod
    def fitted(cls, times: Iterable[Array], live: Steps, order: int | None) -> "BackgroundRate":
        """The Poisson fit to events at those times, in chunks. By default of the lowest order that fits."""
        count = sum(map(len, times))
        bins = int(np.clip(count // _EVENTS_PER_BIN, 1, _MOST_BINS))
        if order is not None and order >= bins:
            raise InputError(
                f"{count:,} off-source events cannot fix a rate of order {order}. Lower "
                "`background_order`, or lengthen `off`."
            )
        counts = np.sum(
            [np.histogram(live.share_before(_between_ticks(time)), bins, (0, 1))[0] for time in times], axis=0
        )
        orders = range(min(_HIGHEST_CHOSEN, bins // 4) + 1) if order is None else [order]
        fits = [cls._of_order(counts, live, one) for one in orders]
        return min(fits, key=lambda fit: fit.deviance + _PRICE_OF_AN_ORDER * fit.order)

    @classmethod
    def _of_order(cls, counts: Array, live: Steps, order: int) -> "BackgroundRate":
        """The polynomial of that order for counts in bins of equal live time: equation 10.1."""
        seconds = live.total / len(counts)
        design = seconds * _mean_terms(live, live.span, order, len(counts)).T
        # A polynomial can dip below zero, and a variance cannot.
        floored = partial(np.maximum, 0.01 * counts.mean())
        flat = np.full(len(counts), counts.mean())
        # Short intervals that lie far apart leave the high orders undetermined.
        invert = partial(np.linalg.pinv, hermitian=True)
        coefficients, covariance = fit_linear_counts(counts, design, floored, flat, 1e-14, invert)
        deviance = 2 * kl_div(counts, floored(coefficients @ design)).sum()
        return cls(live.span, coefficients, covariance, float(deviance), len(counts) - order - 1)

    @property
    def order(self) -> int:
        return len(self.coefficients) - 1

    @property
    def p_value(self) -> float:
        return float(chdtrc(self.degrees_of_freedom, self.deviance)) if self.degrees_of_freedom else 1.0

    def at(self, time: Array) -> Array:
        return _terms(time, self.span, self.order) @ self.coefficients

    def mean(self, live: Steps) -> float:
        return float(_mean_terms(live, self.span, self.order, _MOST_BINS).mean(axis=0) @ self.coefficients)

    def relative_variance(self, live: Steps) -> float:
        """The relative variance of the counts expected in that live time: equation 10.2."""
        terms = _mean_terms(live, self.span, self.order, _MOST_BINS).mean(axis=0)
        return float(terms @ self.covariance @ terms / (terms @ self.coefficients) ** 2)

    def over(self, live: Steps) -> Steps:
        """The events per second of the clock, with that live share."""
        if self.order == 0:
            return Steps(live.edges, live.values * self.coefficients[0])
        edges = np.r_[live.time_at(np.arange(1024) / 1024), live.edges[-1]]
        return live * Steps(edges, np.maximum(self.at((edges[1:] + edges[:-1]) / 2), 0))


def steady_rate_beside(on: Array | None, off: Array | None, scale: float) -> BackgroundRate | None:
    """A flat rate, if a sample's times are a steady stream beside the others, and scaled to their span."""
    if on is None or off is None or len(off) < _EVENTS_PER_BIN * _STEADINESS_GROUPS or np.ptp(on) == 0:
        return None
    start, stop = on.min(), on.max()
    if np.any((off > start) & (off < stop)):
        return None
    waits = np.diff(off := np.sort(off))
    # A far longer wait is the step from one interval to the next.
    waits = waits[waits < 25 * np.median(waits)]
    if len(waits) < len(off) / 2:
        return None
    is_adjacent = max(off[0] - stop, start - off[-1]) < waits.sum()
    mismatch = abs(scale * waits.sum() / (stop - start) - 1)
    means = np.array([group.mean() for group in np.array_split(waits, _STEADINESS_GROUPS)])
    chi_square = len(waits) * np.mean((means / waits.mean() - 1) ** 2)
    if not (is_adjacent and mismatch < 0.1 and chdtrc(_STEADINESS_GROUPS - 1, chi_square) > 1e-3):
        return None
    rate = np.array([1 / waits.mean()])
    return BackgroundRate(
        (start, stop), rate, np.diag(rate**2 / len(off)), chi_square, _STEADINESS_GROUPS - 1
    )


def _between_ticks(time: Array) -> Array:
    """The times, spread between the ticks of a coarse clock. Else some bins would hold one tick more."""
    ticks = np.unique(time[:100_000])
    if not 1 < len(ticks) < 0.9 * min(len(time), 100_000):
        return time
    return time + np.diff(ticks).min() * (np.arange(len(time)) * 2**0.5 % 1)


def _terms(time: Array, span: Interval, order: int) -> Array:
    return legvander(2 * (time - span[0]) / (span[1] - span[0]) - 1, order)


def _mean_terms(live: Steps, span: Interval, order: int, bins: int) -> Array:
    """The mean of each polynomial in each of so many bins of equal live time."""
    nodes = live.time_at((np.arange(bins * _NODES) + 0.5) / (bins * _NODES))
    return _terms(nodes, span, order).reshape(bins, _NODES, -1).mean(axis=1)
