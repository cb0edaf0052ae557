"""The likelihood-ratio test of one polarization for all bins against one for each."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import chdtrc

from comptonpol.analysis.results.constancy import Constancy
from comptonpol.analysis.results.result import Result
from comptonpol.analysis.uncertainty.minuit import migrad

# A bin of n counts adds some 12 / n too much to the statistic. With this many times the root of the number of
# groups in each, all of that stays under a third of the statistic's scatter.
_COUNTS_PER_GROUP = 20
_CLEAR_EXCESS = 4


def group_ends(results: Sequence[Result | None]) -> list[int]:
    """Where to cut the row of bins so that each run is bright enough: indices into their edges."""
    for most in range(len(results), 1, -1):
        ends, counts, variance = [0], 0.0, 0.0
        for index, result in enumerate(results, 1):
            if result is not None:
                counts, variance = counts + result.source_counts, variance + result.source_counts_error**2
                if counts**2 >= _COUNTS_PER_GROUP * math.sqrt(most) * variance:
                    ends.append(index)
                    counts = variance = 0.0
        if len(ends) > most:
            return [*ends[:-1], len(results)]
    return []


def constancy_of(groups: Sequence[Result], *, own_references: bool) -> Constancy | None:
    """None unless two groups hold a clear source. `own_references`: no two share reference events."""
    clear = [group for group in groups if group.source_counts > _CLEAR_EXCESS * group.source_counts_error]
    if len(clear) < 2:
        return None
    peak = partial(_peak, own_references=own_references, shared=min(one.systematic_error for one in clear))
    gain = sum(peak([group]) for group in clear) - peak(clear)
    statistic, freedom = max(2 * gain, 0.0), 2 * len(clear) - 2
    return Constancy(statistic, freedom, float(chdtrc(freedom, statistic)), len(clear))


def _peak(results: Sequence[Result], *, own_references: bool, shared: float) -> float:
    """The highest joint ln L, each widened by those errors of its references that other bins lack.

    `shared` is the systematic error that all have.
    """
    parts = [result._correction for result in results]
    data = np.array([np.trace(part.data_covariance) for part in parts])
    whole = data + [
        np.trace(part.reference_covariance)
        if own_references
        else np.trace(part.background_covariance) + 2 * max(part.systematic_error**2 - shared**2, 0)
        for part in parts
    ]
    scales = (data / whole).tolist()

    def joint(q: float, u: float) -> float:
        return sum(scale * result.log_likelihood(q, u) for scale, result in zip(scales, results, strict=True))

    start = np.average([(result.q, result.u) for result in results], axis=0, weights=1 / whole)
    return -migrad(joint, start / max(np.hypot(*start), 1), np.sum(2 / whole) ** -0.5).fval / 2
