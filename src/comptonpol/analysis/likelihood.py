"""The part of an unbinned method that does not depend on how its coefficients were found."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from comptonpol.analysis import kernel
from comptonpol.analysis.estimator import Estimator
from comptonpol.arrays import Array

# The likelihood of a handful of events can rise for ever; the search stops here.
_LARGEST_RADIUS = 4.0


class LikelihoodEstimator(Estimator):
    """An estimator whose rows are those of `kernel`."""

    reach = 0.8
    largest_b: float

    @property
    def radius(self) -> float:
        """The largest raw |(q, u)| searched. It stays short of the pole at b.s = 1."""
        return min(_LARGEST_RADIUS, 0.98 / max(self.largest_b, 1e-9))

    def scores(self, rows: Array, raw: Array) -> Array:
        return kernel.scores(kernel.likelihood_terms(rows, self.purity), *raw)

    def solve(self, rows: Array, purity: float) -> Array:
        return np.array(kernel.maximise(kernel.likelihood_terms(rows, purity), self.radius, 0.0, 0.0))

    def ideal_calibration(self) -> float:
        return 1.0

    @cached_property
    def _pools(self) -> Array:
        return np.concatenate([self.unpolarized_rows, self.background_rows], axis=1).T.astype(np.float32, "C")

    def unpolarized_fits(self, events: int, background_events: Array, rng: np.random.Generator) -> Array:
        purity = np.full(len(background_events), self.purity)
        first_pool = self.unpolarized_rows.shape[1]
        return kernel.resampled_fits(
            self._pools, first_pool, events, background_events, purity, self.radius, np.zeros(2), rng
        )


@dataclass(frozen=True, eq=False)
class LogLikelihood:
    """ln L of one observation as a function of the corrected (q, u), up to a constant."""

    terms: Array
    radius: float
    origin: Array
    """The raw (q, u) where the corrected one is zero."""
    slope: Array
    """Of the raw (q, u) against the corrected."""

    def __call__(self, q: float, u: float) -> float:
        raw = self.origin + self.slope @ (q, u)
        beyond = max(float(np.hypot(*raw)) / self.radius, 1.0)
        return kernel.log_likelihood(self.terms, *raw / beyond) - 1e3 * (beyond - 1) ** 2
