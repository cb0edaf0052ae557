"""The paper's bootstrap: resample the events, draw the purity and Pi_100, and fit again."""

import math
from dataclasses import dataclass, field

import numpy as np

from comptonpol.analysis.methods import kernel
from comptonpol.analysis.methods.likelihood import LikelihoodEstimator
from comptonpol.analysis.uncertainty.intervals import LIMIT_LEVEL, ONE_SIGMA
from comptonpol.analysis.uncertainty.matching import Correction
from comptonpol.analysis.uncertainty.trials import MOST_TRIAL_EVENTS, trial_fractions
from comptonpol.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """Percentiles of the resampled fractions, cut off at 1. Near zero they do not cover."""

    fraction_interval: tuple[float, float]
    upper_limit: float
    fractions: Array = field(repr=False)


class _Resampling:
    """Draws resampled fractions. It goes to other processes, and so keeps only what it needs."""

    def __init__(
        self, estimator: LikelihoodEstimator, raw: Array, correction: Correction, error: float
    ) -> None:
        self.raw, self.correction, self.calibration_error = raw, correction, error
        self.by_event = estimator.observed_rows.T.copy()
        self.events = min(len(self.by_event), MOST_TRIAL_EVENTS)
        self.radius, self.purity = estimator.radius, estimator.purity
        references = estimator.references
        self.scale, self.scale_error = references.background_scale, references.scale_error
        self.background_events = len(references.background)

    def __call__(self, size: int, rng: np.random.Generator) -> Array:
        counts, raw = len(self.by_event), self.raw[:, None]
        shrink = math.sqrt(self.events / counts)
        total = np.maximum(rng.poisson(counts, size), 1)
        excess = rng.poisson(self.background_events, size) / total - self.background_events / counts
        if self.scale_error:
            excess += rng.normal(0, self.scale_error * self.background_events / counts, size)
        # Scatter that is shrunk below starts out wider by as much.
        purity = np.clip(self.purity - self.scale * excess / shrink, 1e-3, 1)
        events = np.full(size, self.events)
        fits = kernel.resampled_fits(
            self.by_event, counts, events, 0 * events, purity, self.radius, self.raw, rng
        )[:2]
        fractions = np.hypot(*self.correction(raw + shrink * (fits - raw)))
        return fractions / np.abs(rng.normal(1, self.calibration_error, size))


def run_bootstrap(
    estimator: LikelihoodEstimator, raw: Array, correction: Correction, error: float, trials: int, seed: int
) -> Bootstrap:
    """The bootstrap of a fit whose calibration has that relative `error`."""
    resampling = _Resampling(estimator, raw, correction, error)
    fractions = trial_fractions(resampling, trials, resampling.events, seed, f"{estimator.name} bootstrap")
    levels = [(1 - ONE_SIGMA) / 2, (1 + ONE_SIGMA) / 2, LIMIT_LEVEL]
    low, high, limit = np.minimum(np.quantile(fractions, levels), 1).tolist()
    return Bootstrap((low, high), limit, fractions)
