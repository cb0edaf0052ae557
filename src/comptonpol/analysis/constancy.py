"""The likelihood-ratio test of one polarization for all bins against one for each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from comptonpol.analysis.minuit import migrad
from comptonpol.analysis.result import Result

# A bin of n counts adds some 12 / n too much to the statistic. With this many times the root of the number of
# groups in each, all of that stays under a third of the statistic's scatter.
_COUNTS_PER_GROUP = 20


@dataclass(frozen=True)
class Constancy:
    """Twice the gain in ln L from giving each group of bins its own (q, u), and its probability."""

    statistic: float
    degrees_of_freedom: int
    p_value: float
    groups: int
    """Fewer than the bins where faint neighbours had to be joined."""


def constancy_of(results: Sequence[Result], *, own_references: bool) -> Constancy | None:
    """None unless there are counts for two groups. `own_references`: no two bins share reference events."""
    for most in range(len(results), 1, -1):
        groups = _grouped(results, _COUNTS_PER_GROUP * math.sqrt(most))
        if len(groups) >= most:
            gain = sum(_peak(group, own_references) for group in groups) - _peak(results, own_references)
            statistic, freedom = max(2 * gain, 0.0), 2 * len(groups) - 2
            return Constancy(statistic, freedom, float(chdtrc(freedom, statistic)), len(groups))
    return None


def _grouped(results: Sequence[Result], least: float) -> list[list[Result]]:
    """Runs of neighbours, each worth `least` source counts without background."""
    groups: list[list[Result]] = [[]]
    counts = variance = 0.0
    for result in results:
        groups[-1].append(result)
        counts, variance = counts + result.source_counts, variance + result.source_counts_error**2
        if counts**2 >= least * variance:
            groups.append([])
            counts = variance = 0.0
    if len(groups) > 1:
        rest = groups.pop()
        groups[-1] += rest
    return groups


def _peak(results: Sequence[Result], own_references: bool) -> float:
    """The highest joint ln L, each widened by those errors of its references that other bins lack."""
    parts = [result._correction for result in results]
    data = np.array([np.trace(part.data_covariance) for part in parts])
    whole = data + [
        np.trace(part.reference_covariance if own_references else part.background_covariance)
        for part in parts
    ]
    scales = (data / whole).tolist()

    def joint(q: float, u: float) -> float:
        return sum(scale * result.log_likelihood(q, u) for scale, result in zip(scales, results, strict=True))

    start = np.average([(result.q, result.u) for result in results], axis=0, weights=1 / whole)
    return -migrad(joint, start / max(np.hypot(*start), 1), np.sum(2 / whole) ** -0.5).fval / 2
