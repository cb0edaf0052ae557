"""What an unpolarized source would give: the MDP and the p-value (section 3 of the paper).

Equations are in docs/method.md.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from comptonpol.analysis.methods.estimator import FALSE_ALARM, Estimator, TrialFitter
from comptonpol.analysis.uncertainty.matching import WEIGHT, Correction
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.parallel import chunk_sizes, map_tasks, random_stream

DEFAULT_TRIALS = 10_000
_EVENTS_PER_CHUNK = 500_000
# Past this many events the estimate is Gaussian, so a larger trial is a smaller one, rescaled.
MOST_TRIAL_EVENTS = 20_000
_QUANTILE_RESAMPLES = 2000


@dataclass(frozen=True, eq=False)
class Trials:
    """The corrected fractions of unpolarized trial observations, sorted."""

    fractions: Array
    mdp99: float
    mdp99_error: float

    @classmethod
    def of(cls, fractions: Array, seed: int) -> "Trials":
        fractions, trials = np.sort(fractions), len(fractions)
        # Equation 8.1.
        rank = math.ceil((1 - FALSE_ALARM) * (trials + 1))
        # The value of that rank in a bootstrap resample lies at a beta-distributed quantile of the trials.
        quantiles = random_stream(seed, "MDP error").beta(rank, trials + 1 - rank, _QUANTILE_RESAMPLES)
        return cls(
            fractions, float(fractions[rank - 1]), float(fractions[(quantiles * trials).astype(int)].std())
        )

    def p_value(self, fraction: float) -> float:
        """Equation 8.2. It counts the observation as one more trial, so it is never zero."""
        return (1 + self.reaching(fraction)) / (1 + len(self.fractions))

    def reaching(self, fraction: float) -> int:
        return len(self.fractions) - int(np.searchsorted(self.fractions, fraction))


def trial_fractions(
    chunk: Callable[[int, np.random.Generator], Array], trials: int, events: int, seed: int, purpose: str
) -> Array:
    sizes = chunk_sizes(trials, max(_EVENTS_PER_CHUNK // events, 50))
    return np.concatenate(list(map_tasks(chunk, sizes, seed=seed, purpose=purpose, may_travel=True)))


def _unpolarized_fractions(
    fit: TrialFitter,
    null: Correction,
    expected: tuple[float, float],
    share: float,
    size: int,
    rng: np.random.Generator,
) -> Array:
    """A trial has that share of the observation's events."""
    # A fit is judged by its own source counts, so only the background's may stray from them.
    source = np.floor(expected[0] + rng.random(size)).astype(int)
    raw_q, raw_u, excess = fit(source, rng.poisson(expected[1], size), rng)
    # A real fit finds its source counts anew, and so takes back what more events add to the scores.
    fits = math.sqrt(share) * (
        null(np.array([raw_q, raw_u])) + np.outer(null.influence[:, WEIGHT], excess / share)
    )
    # The trials share one set of references; the real observation is also exposed to their errors.
    return np.hypot(*(fits + rng.multivariate_normal(np.zeros(2), null.reference_covariance, size).T))


def run_trials(estimator: Estimator, null: Correction, trials: int, seed: int) -> Trials:
    total = estimator.source_counts + estimator.background_counts
    share = min(MOST_TRIAL_EVENTS / total, 1)
    expected = share * estimator.source_counts, share * estimator.background_counts
    events = math.ceil(share * total)
    chunk = partial(_unpolarized_fractions, estimator.trial_fitter(*expected), null, expected, share)
    return Trials.of(trial_fractions(chunk, trials, events, seed, f"{estimator.name} trials"), seed)
