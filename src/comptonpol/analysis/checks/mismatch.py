"""Differences that remain between data and references, and the polarization that they could fake.

Equations are in docs/method.md.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from comptonpol.analysis.checks.control_variables import ControlVariable
from comptonpol.analysis.checks.limits import RARE
from comptonpol.analysis.methods.estimator import Estimator
from comptonpol.analysis.uncertainty.matching import Correction
from comptonpol.findings import Finding
from comptonpol.runtime.arrays import Array

# Each variable is tested twice, and there are a dozen.
RARE_PER_VARIABLE = RARE / 5
# No simulation is better than this.
TOLERATED_SHARE = 0.01
# The error of q and of u per share of foreign events in the ARM's tails, which may be fully polarized.
_FOREIGN_FRACTION = 0.7


@dataclass(frozen=True, eq=False)
class Mismatch:
    """The ratio of data to reference in each bin of one control variable."""

    variable: ControlVariable
    text: str
    bins: Array
    """The bin of every `step`th event of the unpolarized run."""
    step: int
    foreign_share: float
    """The share of events that are not the source's. No reweighting shows their azimuths."""
    factors: Array
    covariance: Array
    chi_square: float

    @property
    def p_value(self) -> float:
        return float(chdtrc(len(self.factors) - 1, self.chi_square))

    @property
    def excess(self) -> float:
        return self.chi_square - len(self.factors)


def weighed(
    mismatches: Sequence[Mismatch], method: str, estimator: Estimator, fitted: Correction
) -> Iterator[Finding]:
    """Warnings of the mismatches that are significant, in themselves or in this method's (q, u)."""
    row = estimator.references.unpolarized.row
    if not mismatches or row is None:
        return
    some = np.flatnonzero(row % mismatches[0].step == 0)
    z = np.linalg.solve(fitted.calibration_inverse, fitted.value)
    polarizing = np.r_[1, -z] @ estimator.regressors[:, some]
    scores = estimator.scores(estimator.unpolarized_rows.take(some, axis=1), fitted.about)
    influence, polarizing = fitted.influence @ scores, polarizing / polarizing.sum()
    centred = influence - (influence @ polarizing)[:, None]
    influence = estimator.per_reference_event * len(row) * polarizing * centred
    # A calibration that is off by a little is no mismatch.
    slack = (0.1 * fitted.error) ** 2 * np.eye(2) + TOLERATED_SHARE**2 * np.outer(fitted.value, fitted.value)
    by_code: dict[str, list[tuple[float, str]]] = {}
    for one in mismatches:
        bins, count = one.bins[row[some] // one.step], len(one.factors)
        by_bin = np.array([np.bincount(bins, part, count) for part in influence])
        # Equation 12.4.
        shift, noise = by_bin @ one.factors, by_bin @ one.covariance @ by_bin.T
        if min(one.p_value, chdtrc(2, shift @ np.linalg.solve(noise + slack, shift))) < RARE_PER_VARIABLE:
            foreign = _FOREIGN_FRACTION * one.foreign_share
            size = math.sqrt(shift @ shift + np.trace(noise) / 2 + foreign**2)
            by_code.setdefault(one.variable.code, []).append((size, one.text))
    for code, parts in by_code.items():
        yield Finding(code, parts[0][1], method, sum(size for size, _ in parts))
