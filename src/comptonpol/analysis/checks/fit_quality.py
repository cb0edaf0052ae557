"""A best fit that is none, or that the data do not follow."""

import math
from collections.abc import Iterator

import numpy as np

from comptonpol.analysis.checks.limits import RARE
from comptonpol.analysis.results.histogram import AzimuthHistogram
from comptonpol.runtime.arrays import Array


def maximum_warnings(name: str, raw: Array, radius: float) -> Iterator[str]:
    if np.hypot(*raw) > 0.999 * radius:
        yield f"{name}: the likelihood has no maximum for these few events. Do not use the best fit."


def fraction_warnings(name: str, covariance: Array, fraction: float) -> Iterator[str]:
    error = math.sqrt(np.linalg.eigvalsh(covariance)[1])
    if fraction > 1 + 2 * error:
        yield (
            f"{name}: the fraction {fraction:.2f} +- {error:.2f} is well above 1, which no source can give. "
            "Its interval is narrow only because it is cut off at 1. Check that the references describe "
            "these data, and that the polarized and unpolarized ones are not swapped."
        )


def histogram_warnings(name: str, histogram: AzimuthHistogram) -> Iterator[str]:
    goodness, harmonics = histogram.goodness_of_fit(), histogram.other_harmonics_p_value()
    if min(goodness.p_value, harmonics) < RARE / 2:
        yield (
            f"{name}: the azimuthal histogram does not follow the fit: chi2 / dof = {goodness}, and p = "
            f"{harmonics:.1g} for the harmonics that polarization cannot cause. The response or the "
            "background differs from these data, and the errors do not allow for that."
        )
