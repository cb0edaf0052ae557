"""The part of an unbinned method that does not depend on how its coefficients were found."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from comptonpol.analysis.methods import kernel
from comptonpol.analysis.methods.estimator import Estimator, TrialFitter
from comptonpol.analysis.methods.linear import LinearFit
from comptonpol.analysis.samples.references import References
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.arguments import Number, numbers
from comptonpol.errors import InputError
from comptonpol.runtime.arrays import Array, thinned

# The likelihood of a handful of events can rise for ever; the search stops here.
_LARGEST_RADIUS = 4.0
# Below this mean purity w of the source's events, ln L is a parabola and the linear fit loses nothing.
_LEAST_PURITY = 0.1
# Of the raw (q, u). With a larger offset, a polarized source's maximum lies far beyond the method's reach.
_LARGEST_OFFSET = 0.5
_PLAIN = (float, int, np.float32)


class LikelihoodEstimator(Estimator):
    """An estimator whose rows are those of `kernel`."""

    reach = 0.8
    row_count = 5
    weighs_counts = False
    """Whether an event counts by its own purity w."""
    largest_b: float

    def __init__(self, references: References, counts: float) -> None:
        super().__init__(references, counts)
        self._pools: list[Array] = []
        """The rows that trials draw from, once any has. The copies that `holding` makes share them."""

    def count_weights(self, rows: Array) -> Array:
        return self._purities(rows) if self.weighs_counts else super().count_weights(rows)

    def _purities(self, rows: Array) -> Array:
        """Each event's purity w: equation 3.2."""
        return self.purity / (self.purity + (1 - self.purity) * rows[kernel.RATIO].astype(float))

    def for_its_purity(self) -> Estimator:
        if self.source_counts <= 0 or not self.background_counts:
            return self
        linear, purity = LinearFit(self), self._purities(thinned(self.unpolarized_rows.T).T).mean()
        return linear if purity < _LEAST_PURITY or linear.offset > _LARGEST_OFFSET else self

    @property
    def radius(self) -> float:
        """The largest raw |(q, u)| that is tried. It stays short of the pole at b.s = 1."""
        return min(_LARGEST_RADIUS, 0.98 / max(self.largest_b, 1e-9))

    def allows(self, rows: Array, raw: Array) -> Array:
        return raw @ kernel.likelihood_terms(rows, self.purity)[kernel.A] < 0.999

    def scores(self, rows: Array, raw: Array) -> Array:
        return kernel.scores(rows, self.purity, raw[0], raw[1], self.weighs_counts)

    def solve(self, rows: Array, purity: float) -> Array:
        return np.array(kernel.maximise(kernel.likelihood_terms(rows, purity), self.radius, 0.0, 0.0))

    def ideal_calibration(self, unpolarized: Scatters) -> float:
        return 1.0

    def trial_fitter(self, source_events: float, background_events: float) -> TrialFitter:
        source, background = (
            self.weight_sums(rows)[0] / max(rows.shape[1], 1)
            for rows in (self.unpolarized_rows, self.background_rows)
        )
        expected = source_events * source + background_events * background
        if not self._pools:
            self._pools.append(np.concatenate([self.unpolarized_rows, self.background_rows], axis=1).T.copy())
        pools = self._pools[0], self.unpolarized_rows.shape[1]
        return partial(_trial_fits, pools, self.purity, self.radius, self.weighs_counts, expected)


def _trial_fits(
    pools: tuple[Array, int],
    purity: float,
    radius: float,
    weighs_counts: bool,
    expected_weight: float,
    source: Array,
    background: Array,
    rng: np.random.Generator,
) -> Array:
    purities = np.full(len(background), purity)
    fits = kernel.resampled_fits(*pools, source, background, purities, radius, np.zeros(2), rng)
    fits[2] = (fits[2] if weighs_counts else source + background) - expected_weight
    return fits


class StokesLikelihood:
    """A log-likelihood as a function of the corrected (q, u)."""

    curvature: Array
    """The second derivatives of -ln L that are expected at its maximum."""

    def __call__(self, q: Number, u: Number) -> Any:
        """ln L, up to a constant: a float, or an array of the shape to which q and u broadcast.

        Args:
            q: The corrected Stokes Q / I: a number, an array or a dimensionless quantity.
            u: The same of U / I.
        """
        if isinstance(q, _PLAIN) and isinstance(u, _PLAIN):
            return self._at(float(q), float(u))
        q, u = numbers("q", q, ""), numbers("u", u, "")
        try:
            points = np.broadcast(q, u)
        except ValueError:
            raise InputError(
                f"`q` has the shape {q.shape} and `u` has {u.shape}. Give shapes that broadcast."
            ) from None
        values = self._over(*(np.broadcast_to(part, points.shape).ravel() for part in (q, u)))
        return values.reshape(points.shape) if points.shape else float(values[0])

    def _at(self, q: float, u: float) -> float:
        raise NotImplementedError

    def _over(self, q: Array, u: Array) -> Array:
        return np.fromiter(map(self._at, q.tolist(), u.tolist()), float, len(q))


@dataclass(frozen=True, eq=False)
class LogLikelihood(StokesLikelihood):
    """ln L of one observation as a function of the corrected (q, u), up to a constant."""

    terms: Array
    radius: float
    origin: Array
    """The raw (q, u) where the corrected one is zero."""
    slope: Array
    """The slope of the raw (q, u) against the corrected one."""
    curvature: Array

    def _at(self, q: float, u: float) -> float:
        q, u = (self.origin + self.slope @ (q, u)).tolist()
        beyond = max(math.hypot(q, u) / self.radius, 1.0)
        return kernel.log_likelihood(self.terms, q / beyond, u / beyond) - 1e3 * (beyond - 1) ** 2


@dataclass(frozen=True, eq=False)
class GaussianLogLikelihood(StokesLikelihood):
    """ln L of a method that has only an estimate and its covariance."""

    best: Array
    curvature: Array

    def _at(self, q: float, u: float) -> float:
        return float(self._over(np.array([q]), np.array([u]))[0])

    def _over(self, q: Array, u: Array) -> Array:
        offset = np.array([q, u]) - self.best[:, None]
        return -0.5 * np.sum(offset * (self.curvature @ offset), axis=0)
