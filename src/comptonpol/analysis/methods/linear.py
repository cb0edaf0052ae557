"""A likelihood method under so much background that its ln L is a parabola. Equations are in docs/method.md.

The weights never describe the background exactly, so its events do not quite score zero. That offsets the
likelihood's maximum by an amount which grows as the background over the source, and soon lies where the
likelihood is not even defined. Here the offset is subtracted before the polarization is solved for.
"""

from functools import cached_property, partial

import numpy as np

from comptonpol.analysis.methods.estimator import Estimator, ReferenceName, TrialFitter
from comptonpol.analysis.samples.references import References
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.parallel import over_blocks

_SCORES, _WEIGHT = slice(0, 2), 2
_UNPOLARIZED = np.zeros(2)


class LinearFit(Estimator):
    """A linear fit to a likelihood's scores at q = u = 0, with that likelihood's events and weights."""

    name = "linear"
    reach = 1.0
    row_count = 5
    is_linear = True
    replaces_a_likelihood = True

    def __init__(self, likelihood: Estimator) -> None:
        self._likelihood, self.references = likelihood, likelihood.references
        self.counts, self.source_counts = likelihood.counts, likelihood.source_counts
        self.purity, self.bright_times = likelihood.purity, likelihood.bright_times
        self.unpolarized_rows, self.background_rows = likelihood.unpolarized_rows, likelihood.background_rows
        self.regressors = likelihood.regressors

    @property
    def observed_rows(self) -> Array:  # type: ignore[override]
        return self._likelihood.observed_rows

    def holding(self, observed: Scatters, scaled: References | None = None) -> Estimator:
        return self._likelihood.holding(observed, scaled)

    def expecting(self, source_counts: float) -> Estimator:
        return self._likelihood.expecting(source_counts)

    def for_scoring(self) -> Estimator:
        other = super().for_scoring()
        vars(other).update(_line=self._line, _likelihood=self._likelihood.for_scoring())
        return other

    def timed(self, scatters: Scatters, member_of: ReferenceName = None) -> Scatters:
        return self._likelihood.timed(scatters, member_of)

    def _fill_rows(self, rows: Array, scatters: Scatters, member_of: ReferenceName) -> None:
        self._likelihood._fill_rows(rows, scatters, member_of)

    def count_weights(self, rows: Array) -> Array:
        return self._likelihood.count_weights(rows)

    def source_count_variances(self) -> tuple[float, float]:
        return self._likelihood.source_count_variances()

    def ideal_calibration(self, unpolarized: Scatters) -> float:
        return self._likelihood.ideal_calibration(unpolarized)

    @cached_property
    def _line(self) -> tuple[Array, Array]:
        """m and M of equation 3.7: the score per count weight that is expected, and its slope in (q, u)."""
        source, background = (
            self._likelihood.scores(rows, _UNPOLARIZED)
            for rows in (self.unpolarized_rows, self.background_rows)
        )
        sums = self.source_counts * source.mean(axis=1)
        sums += self.references.background_scale * background.sum(axis=1)
        mean = sums[_SCORES] / sums[_WEIGHT]
        net, a = source[_SCORES] - np.outer(mean, source[_WEIGHT]), self.regressors[1:]
        covariance = net @ (a - a.mean(axis=1, keepdims=True)).T / a.shape[1]
        return mean, -self.source_counts * covariance / sums[_WEIGHT]

    @property
    def offset(self) -> float:
        """Roughly the raw fraction that the likelihood would find for an unpolarized source."""
        mean, slope = self._line
        return float(np.hypot(*mean) / abs(np.trace(slope) / 2))

    def scores(self, rows: Array, raw: Array) -> Array:
        (mean, slope), scores = self._line, self._likelihood.scores(rows, _UNPOLARIZED)
        scores[_SCORES] -= np.outer(mean + slope @ raw, scores[_WEIGHT])
        return scores

    def solve(self, rows: Array, purity: float) -> Array:
        if purity == 1:
            # With no background there is no offset. That is how Pi_100 is defined.
            return self._likelihood.solve(rows, purity)
        blocks = over_blocks(
            lambda block: self.scores(rows[:, block], _UNPOLARIZED).sum(axis=1), rows.shape[1]
        )
        sums = np.sum(blocks, axis=0)
        return np.linalg.solve(self._line[1], sums[_SCORES] / sums[_WEIGHT])

    def trial_fitter(self, source_events: float, background_events: float) -> TrialFitter:
        """The fitter for trials in which the source's count is fixed, and the background's is Poisson."""
        source, background = (
            self.scores(rows, _UNPOLARIZED) for rows in (self.unpolarized_rows, self.background_rows)
        )
        scale = background_events / background.shape[1]
        covariance = source_events * np.cov(source) + scale * background @ background.T
        weight = source_events * source[_WEIGHT].mean() + scale * background[_WEIGHT].sum()
        to_fit = np.eye(3)
        to_fit[_SCORES, _SCORES] = np.linalg.inv(weight * self._line[1])
        return partial(_trial_fits, to_fit @ np.linalg.cholesky(covariance))


def _trial_fits(spread: Array, source: Array, background: Array, rng: np.random.Generator) -> Array:
    """Gaussian trials, as sums over very many events are if none weighs much."""
    return spread @ rng.standard_normal((3, len(source)))
