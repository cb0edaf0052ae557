"""The odds that an event is the source's, from a logistic model that is a sum of smooth functions.

So plain a model trains in a blink, is safe on 2,000 events, and has a closed form for leaving one event out.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from comptonpol.runtime.arrays import Array, thinned
from comptonpol.runtime.compiling import compiled, subroutine

_KNOTS = 6
# The priors on the step from one knot to the next, and on each value, in the logarithm of the odds.
_STEP_WIDTH, _VALUE_WIDTH = 0.25, 1.0
_MOST_PASSES = 20
# No event is taken to be surely one or the other.
_LARGEST_LOG_ODDS = 8.0


@dataclass(frozen=True, eq=False)
class PurityModel:
    knots: Array
    """The knots of each feature's piecewise linear function."""
    values: Array
    """The functions at their knots."""

    def log_ratio(self, features: Array) -> Array:
        """ln of the background's density over the source's, for features of shape (k, n)."""
        log_odds = _sum_of_functions(features, self.knots, self.values)
        return np.clip(log_odds, -_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS)


def learn_purity(source: Array, background: Array) -> tuple[PurityModel, Array, Array]:
    """The model, and for each sample every event's influence on its own log ratio."""
    both = np.hstack([source, background])
    is_background = np.arange(both.shape[1]) >= source.shape[1]
    sample = np.vstack([thinned(part.T, 2000) for part in (source, background)])
    knots = np.quantile(sample, np.linspace(0.01, 0.99, _KNOTS), axis=0).T.copy()
    design = _design(both, knots)
    offset = math.log(background.shape[1] / source.shape[1])
    steps = np.diff(np.eye(_KNOTS), axis=0)
    prior = np.kron(np.eye(len(knots)), steps.T @ steps / _STEP_WIDTH**2 + np.eye(_KNOTS) / _VALUE_WIDTH**2)

    values, log_odds = np.zeros(len(prior)), np.full(len(design), offset)
    for _ in range(_MOST_PASSES):
        chance = expit(log_odds)
        weighted = design * np.sqrt(chance * (1 - chance)).astype(np.float32)[:, None]
        inverse = np.linalg.inv(weighted.T @ weighted + prior)
        gradient = (is_background - chance).astype(np.float32) @ design - prior @ values
        step = inverse @ gradient
        change = design @ step.astype(np.float32)
        # Far from the optimum the curvature misleads, above all where one sample is much the smaller.
        damping = min(1.0, 1.5 / max(float(change.std()), 1e-9))
        values, log_odds = values + damping * step, log_odds + damping * change
        if step @ gradient < 1:
            break

    chance = expit(log_odds)
    leverage = np.einsum("ij,ij->i", design @ inverse.astype(np.float32), design)
    influence = leverage * (is_background - chance) / np.maximum(1 - leverage * chance * (1 - chance), 0.1)
    model = PurityModel(knots, values.reshape(knots.shape))
    return model, influence[~is_background], influence[is_background]


@subroutine(inline=True)
def _place(knots: Array, feature: int, value: float) -> tuple[int, float]:
    """The knot below, and the share of the way to the next. The functions are flat beyond their ends."""
    below = 0
    for knot in range(1, knots.shape[1] - 1):
        below += value > knots[feature, knot]
    width = knots[feature, below + 1] - knots[feature, below]
    return below, min(max((value - knots[feature, below]) / (width + 1e-12), 0.0), 1.0)


@compiled()
def _design(features: Array, knots: Array) -> Array:
    design = np.zeros((features.shape[1], knots.size), np.float32)
    for event in range(features.shape[1]):
        for feature in range(len(features)):
            below, share = _place(knots, feature, features[feature, event])
            column = feature * knots.shape[1] + below
            design[event, column], design[event, column + 1] = 1 - share, share
    return design


@compiled()
def _sum_of_functions(features: Array, knots: Array, values: Array) -> Array:
    total = np.zeros(features.shape[1])
    for feature in range(len(features)):
        for event in range(features.shape[1]):
            below, share = _place(knots, feature, features[feature, event])
            total[event] += (1 - share) * values[feature, below] + share * values[feature, below + 1]
    return total
