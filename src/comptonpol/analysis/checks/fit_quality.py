"""Checks that the likelihood has a maximum, that the fraction is possible, and that the model fits."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from comptonpol.analysis.checks.limits import RARE
from comptonpol.analysis.results.histogram import AzimuthHistogram
from comptonpol.findings import Finding
from comptonpol.runtime.arrays import Array

# A fully polarized source passes this less than once in a thousand.
_IMPOSSIBLE_SIGMAS = 3.2
# How much each tells of a false second harmonic. Square detectors make a large fourth one that does no harm.
_HARMONICS = {1: 1.0, 2: 1.0, 3: 1.0, 4: 0.5}
# A likelihood fit misses some 40 % of a modulation that is alike at all scatter angles.
_FLAT_EXCESS, _FLAT_SIGMAS = 0.25, 3.3
# The share of the modulation by which each harmonic may be off. Events whose sites are in the wrong order do
# not follow the model's cosine.
_SLACK = 0.03


def maximum_warnings(name: str, raw: Array, radius: float) -> Iterator[Finding]:
    if np.hypot(*raw) > 0.999 * radius:
        yield Finding(
            "no-maximum", "the likelihood has no maximum for these few events. Do not use the best fit.", name
        )


def fraction_warnings(name: str, covariance: Array, fraction: float) -> Iterator[Finding]:
    error = math.sqrt(np.linalg.eigvalsh(covariance)[1])
    if fraction > 1 + _IMPOSSIBLE_SIGMAS * error:
        yield Finding(
            "impossible-fraction",
            f"the fraction {fraction:.2f} +- {error:.2f} is well above 1, which no source can give. "
            "Check that the references describe these data, and that the polarized and unpolarized ones are "
            "not swapped.",
            name,
        )


def histogram_warnings(
    name: str, histogram: AzimuthHistogram, modulation: float, calibrated_fraction: float | None
) -> Iterator[Finding]:
    """A warning if the azimuthal histogram does not follow the fit: equation 12.5.

    `modulation` is the histogram's for a fully polarized beam.
    """
    squares, chi_squares = np.transpose([histogram.residual_harmonic(order, _SLACK) for order in _HARMONICS])
    p_value = float(chdtrc(6, chi_squares[[0, 2, 3]].sum()))
    excess, error = histogram.missed_modulation()
    is_flat = calibrated_fraction is not None and excess > max(_FLAT_EXCESS, _FLAT_SIGMAS * error)
    if min(histogram.with_slack(4 * _SLACK).goodness_of_fit().p_value, p_value) >= RARE / 2 and not is_flat:
        return
    size = math.sqrt(np.mean(squares * np.square(list(_HARMONICS.values()))) / 2) / modulation
    yield Finding(
        "harmonics",
        f"the azimuthal histogram does not follow the fit: chi2 / dof = {histogram.goodness_of_fit()}, and "
        f"p = {p_value:.1g} for the harmonics that polarization cannot cause. "
        + "Its modulation is alike at all scatter angles, which polarization's is not. " * is_flat
        + "Check that the references have the data's instrument, cuts and reconstruction.",
        name,
        max(size, (calibrated_fraction or 0) * is_flat, 1e-4),
    )
