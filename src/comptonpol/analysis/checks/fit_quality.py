"""Checks that the likelihood has a maximum, that the fraction is possible, and that the model fits."""

import math
from collections.abc import Iterator, Sequence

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


def fits_in_bands(whole: AzimuthHistogram, bands: Sequence[AzimuthHistogram]) -> bool:
    """Whether the histogram follows the fit, once each band of energy has a polarization of its own.

    The fit and the histogram weigh the energies differently, so they disagree if the polarization varies.
    """
    return min(_p_with_slack(bands), _p_of_other_harmonics(whole)) >= RARE / 2 and not _is_flat(bands)


def _p_of_other_harmonics(histogram: AzimuthHistogram) -> float:
    return float(chdtrc(6, sum(histogram.residual_harmonic(order, _SLACK)[1] for order in (1, 3, 4))))


def _p_with_slack(histograms: Sequence[AzimuthHistogram]) -> float:
    fits = [one.with_slack(4 * _SLACK).goodness_of_fit() for one in histograms]
    return float(chdtrc(sum(one.degrees_of_freedom for one in fits), sum(one.chi_square for one in fits)))


def _is_flat(histograms: Sequence[AzimuthHistogram]) -> bool:
    excesses, errors = np.transpose([one.missed_modulation() for one in histograms])
    weights = errors**-2
    return bool(
        weights @ excesses / weights.sum() > max(_FLAT_EXCESS, _FLAT_SIGMAS / math.sqrt(weights.sum()))
    )


def histogram_warnings(
    name: str, histogram: AzimuthHistogram, modulation: float, calibrated_fraction: float | None
) -> Iterator[Finding]:
    """A warning if the azimuthal histogram does not follow the fit: equation 12.5.

    `modulation` is the histogram's for a fully polarized beam.
    """
    squares = np.array([histogram.residual_harmonic(order, _SLACK)[0] for order in _HARMONICS])
    p_value, is_flat = (
        _p_of_other_harmonics(histogram),
        calibrated_fraction is not None and _is_flat([histogram]),
    )
    if min(_p_with_slack([histogram]), p_value) >= RARE / 2 and not is_flat:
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
