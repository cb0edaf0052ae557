"""The chance that an unpolarized source reaches a fraction, without trials. Equations are in docs/method.md.

Few events give the estimate a tail that is far from Gaussian. A saddle point finds it at any depth.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, ndtri_exp

from comptonpol.analysis.methods.estimator import FALSE_ALARM, Estimator
from comptonpol.analysis.uncertainty.matching import Correction
from comptonpol.runtime.arrays import Array, thinned

_TURNS = np.arange(128) * np.pi / 64
_CIRCLE = np.array([np.cos(_TURNS), np.sin(_TURNS)])
# The tail's shape changes slowly with the direction, and is found in one of so many.
_EVERY = 16
# The rare events that shape the far tail need the larger pools.
_POOL_EVENTS, _FAR_POOL_EVENTS = 1000, 4000
_STEP = 1e-3
# Below this the likelihood is a parabola, and kappa is 1 to within 1 %.
_GAUSSIAN_FRACTION = 0.12
_MOST_PASSES, _LAST_GAIN = 15, 1e-4
# Each pass leaves less than a third of the change that it made.
_MDP_TOLERANCE = 0.02
# No fit gives so large a fraction.
_HOPELESS = 4.0
_LEAST_SIGMAS = -5.0


def sigmas(log_p: float) -> float:
    """One-sided, of a Gaussian."""
    return max(-float(ndtri_exp(min(log_p, 0.0))), _LEAST_SIGMAS)


def gaussian_mdp(covariance: Array) -> float:
    """3.035 sigma where q and u have the same error."""
    return _GaussianTail(covariance, np.zeros((2, 2))).mdp(np.ones(len(_TURNS)))


@dataclass(frozen=True, eq=False)
class NullDistribution:
    """Of one estimator. Without one, the estimate is taken as Gaussian."""

    estimator: Estimator | None = None

    def log_p(self, null: Correction, fraction: float) -> float:
        tail = _GaussianTail(null.data_covariance, null.reference_covariance)
        return tail.log_p(fraction, self._steepness(null, tail, fraction))

    def mdp(self, null: Correction) -> float:
        tail = _GaussianTail(null.data_covariance, null.reference_covariance)
        fraction = tail.mdp(np.ones(len(_TURNS)))
        for _ in range(_MOST_PASSES):
            before, fraction = fraction, tail.mdp(self._steepness(null, tail, fraction))
            if abs(fraction - before) < _MDP_TOLERANCE * fraction or before > _HOPELESS:
                break
        return fraction

    def _steepness(self, null: Correction, tail: "_GaussianTail", fraction: float) -> Array:
        """kappa of equation 8.5, in each direction."""
        if self.estimator is None or fraction < max(_GAUSSIAN_FRACTION, 0.5 * null.error):
            return np.ones(len(_TURNS))
        # The share of the way that the events go; the references' errors go the rest.
        points = tail.data @ np.linalg.solve(null.covariance, fraction * tail.directions[:, ::_EVERY])
        is_far = 3.5 * null.error < fraction < _HOPELESS
        found = _SaddlePoint(self.estimator, null, _FAR_POOL_EVENTS if is_far else _POOL_EVENTS).steepness(
            points.T
        )
        return np.exp(np.interp(_TURNS, _TURNS[::_EVERY], np.log(found), period=2 * np.pi))


@dataclass(frozen=True, eq=False)
class _GaussianTail:
    data: Array
    others: Array

    @cached_property
    def directions(self) -> Array:
        """Each is as likely as the next."""
        stretched = np.linalg.cholesky(self.data + self.others) @ _CIRCLE
        return stretched / np.hypot(*stretched)

    def log_p(self, fraction: float, steepness: Array) -> float:
        return float(logsumexp(-(fraction**2) * self._rates(steepness))) - math.log(len(_TURNS))

    def mdp(self, steepness: Array) -> float:
        rates = self._rates(steepness)
        least, most = -math.log(FALSE_ALARM) / np.array([1.01 * rates.max(), 0.99 * rates.min()])
        square = brentq(lambda x: np.exp(-x * rates).mean() - FALSE_ALARM, least, most, xtol=1e-9 * least)
        return math.sqrt(square)

    def _rates(self, steepness: Array) -> Array:
        """Equation 8.3's exponents, for a fraction of 1."""
        inverse = np.linalg.inv(self.data / steepness[:, None, None] + self.others)
        return np.einsum("in,nij,jn->n", self.directions, inverse, self.directions) / 2


class _Tilted(NamedTuple):
    """The sum of the events' influences, if each is drawn with the weight exp(tilt .

    influence). A row for each point.
    """

    tilt: Array
    weights: Array
    log_mean: Array
    mean: Array
    covariance: Array


class _SaddlePoint:
    """Some of the references, which stand for the source's events and the background's."""

    def __init__(self, estimator: Estimator, null: Correction, size: int) -> None:
        self.estimator, self.null = estimator, null
        source, background = (
            thinned(rows.T, size).T for rows in (estimator.unpolarized_rows, estimator.background_rows)
        )
        self.rows, self.sources = np.ascontiguousarray(np.hstack([source, background])), source.shape[1]
        self.counts = np.r_[
            np.full(self.sources, estimator.source_counts / self.sources),
            np.full(background.shape[1], estimator.background_counts / max(background.shape[1], 1)),
        ]
        """That each stands for."""
        self.origin, self.to_raw = null.origin, np.linalg.inv(null.slope)

    def steepness(self, points: Array) -> Array:
        """Equation 8.5 at each corrected (q, u)."""
        raw = self.origin + points @ self.to_raw.T
        raw /= np.maximum(np.hypot(*raw.T) / self.estimator.radius, 1)[:, None]
        points, raw = (raw - self.origin) @ self.null.slope.T, np.vstack([self.origin, raw])
        allowed = np.array([self.estimator.allows(self.rows, one) for one in raw])
        influences, *stepped = (
            np.where(allowed[:, None], [self._influences(one + self.to_raw @ step) for one in raw], 0)
            for step in _STEP * np.eye(3, 2, -1)
        )
        falls = np.stack([(influences - other) / _STEP for other in stepped], axis=2)
        zero = self._tilted(influences[:1], allowed[:1], np.zeros((1, 2)))
        slope = falls[0] @ zero.weights[0]
        missing = points @ slope.T
        tilt = missing @ np.linalg.inv(zero.covariance[0])
        gaussian = np.sum(tilt * missing, axis=1) / 2

        rate, saddle = self._saddle(influences[1:], allowed[1:], zero.mean, tilt)
        slopes = np.einsum("nijk,nk->nij", falls[1:], saddle.weights)
        with np.errstate(all="ignore"):
            narrowing = np.linalg.det(zero.covariance) / np.linalg.det(saddle.covariance)
            density = np.linalg.det(slopes) / np.linalg.det(slope) * np.sqrt(narrowing)
            factor = density * 2 * gaussian / np.einsum("ni,nij,nj->n", saddle.tilt, slopes, points)
        return np.clip((rate - np.log(np.clip(np.nan_to_num(factor, nan=1), 0.1, 100))) / gaussian, 0.01, 5)

    def _influences(self, raw: Array) -> Array:
        if self.estimator.is_linear:
            influences = self.null.influence @ self.estimator.scores(self.rows, self.origin)
            influences[:, : self.sources] -= self.null(raw)[:, None] / self.estimator.source_counts
            return influences
        with np.errstate(invalid="ignore"):
            return self.null.influence @ self.estimator.scores(self.rows, raw)

    def _saddle(self, influences: Array, allowed: Array, target: Array, tilt: Array) -> tuple[Array, _Tilted]:
        """Equation 8.4 for each point, by Newton's method. A step that does not gain is halved."""
        best, best_tilt = np.full(len(tilt), -np.inf), np.zeros_like(tilt)
        for _ in range(_MOST_PASSES):
            here = self._tilted(influences, allowed, tilt)
            rate = np.sum(tilt * target, axis=1) - here.log_mean
            step = (np.linalg.pinv(here.covariance) @ (target - here.mean)[..., None])[..., 0]
            gain, is_better = np.sum(step * (target - here.mean), axis=1) / 2, rate >= best - 1e-6
            best, best_tilt = np.maximum(best, rate), np.where(is_better[:, None], tilt, best_tilt)
            if np.all(is_better & (gain < _LAST_GAIN * np.maximum(rate, 10))):
                return rate + gain, here
            tilt = np.where(is_better[:, None], tilt + step, (tilt + best_tilt) / 2)
        return best, self._tilted(influences, allowed, best_tilt)

    def _tilted(self, influences: Array, allowed: Array, tilt: Array) -> _Tilted:
        """The source's count is fixed, and the background's is Poisson."""
        weights = allowed * np.exp(np.clip(tilt[:, None] @ influences, -60, 60)[:, 0]) * self.counts
        own, others, counts = slice(self.sources), slice(self.sources, None), self.estimator.source_counts
        kept = np.maximum(weights[:, own].sum(axis=1) / counts, 1e-300)
        weights[:, own] /= kept[:, None]
        weighted = influences * weights[:, None]
        source = weighted[..., own].sum(axis=2)
        return _Tilted(
            tilt,
            weights,
            counts * np.log(kept) + weights[:, others].sum(axis=1) - self.counts[others].sum(),
            weighted.sum(axis=2),
            weighted @ influences.transpose(0, 2, 1) - source[:, :, None] * source[:, None] / counts,
        )
