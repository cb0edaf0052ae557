"""The paper's bootstrap: resample the events, draw the purity and Pi_100, and fit again."""

import math
from dataclasses import dataclass, field

import numpy as np

from comptonpol.analysis import kernel
from comptonpol.analysis.correction import Correction
from comptonpol.analysis.intervals import LIMIT_LEVEL, ONE_SIGMA
from comptonpol.analysis.likelihood import LikelihoodEstimator
from comptonpol.analysis.sensitivity import MOST_TRIAL_EVENTS, trial_chunks
from comptonpol.arrays import Array
from comptonpol.parallel import map_tasks


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """Percentiles of the resampled fractions, cut off at 1. Near zero they do not cover."""

    fraction_interval: tuple[float, float]
    upper_limit: float
    fractions: Array = field(repr=False)


def run_bootstrap(
    estimator: LikelihoodEstimator,
    rows: Array,
    raw: Array,
    correction: Correction,
    relative_calibration_error: float,
    trials: int,
    seed: int,
) -> Bootstrap:
    by_event = rows.T.astype(np.float32, "C")
    counts, scale = len(by_event), estimator.references.background_scale
    events = min(counts, MOST_TRIAL_EVENTS)
    shrink = math.sqrt(events / counts)

    def chunk(size: int, rng: np.random.Generator) -> Array:
        total = np.maximum(rng.poisson(counts, size), 1)
        drawn = scale * rng.poisson(len(estimator.references.background), size) / total
        # Scatter that is shrunk below starts out wider by as much.
        purity = np.clip(estimator.purity - (drawn - estimator.background_counts / counts) / shrink, 1e-3, 1)
        fits = kernel.resampled_fits(
            by_event, counts, events, np.zeros(size, np.int64), purity, estimator.radius, raw, rng
        )
        fractions = np.hypot(*correction(raw[:, None] + shrink * (fits - raw[:, None])))
        return fractions / np.abs(rng.normal(1, relative_calibration_error, size))

    purpose = f"{estimator.name} bootstrap"
    fractions = np.concatenate(
        list(map_tasks(chunk, trial_chunks(trials, events), seed=seed, purpose=purpose))
    )
    levels = [(1 - ONE_SIGMA) / 2, (1 + ONE_SIGMA) / 2, LIMIT_LEVEL]
    low, high, limit = np.minimum(np.quantile(fractions, levels), 1).tolist()
    return Bootstrap((low, high), limit, fractions)
