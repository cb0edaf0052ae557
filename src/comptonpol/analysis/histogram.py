"""The azimuthal histogram of an observation, with the model that a method fitted."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from comptonpol.analysis.references import References
from comptonpol.analysis.scatters import Scatters
from comptonpol.arrays import Array

_BIN_CHOICES = (36, 24, 18, 12)
_COUNTS_PER_BIN = 15
_FITTED_PARAMETERS = 3


def azimuth_bins(counts: float) -> int:
    return next((bins for bins in _BIN_CHOICES if counts >= bins * _COUNTS_PER_BIN), _BIN_CHOICES[-1])


@dataclass(frozen=True)
class GoodnessOfFit:
    chi_square: float
    degrees_of_freedom: int
    p_value: float

    def __str__(self) -> str:
        return f"{self.chi_square:.1f} / {self.degrees_of_freedom} (p = {self.p_value:.2g})"


@dataclass(frozen=True, eq=False)
class AzimuthHistogram:
    """Counts in equal bins of eta. `unpolarized` and `model` are of the source alone."""

    centres: Array
    """In the reported convention, rad."""
    counts: Array
    background: Array
    unpolarized: Array
    model: Array
    variance: Array
    """Of counts - background - model, as the model expects it."""

    @classmethod
    def of(
        cls, observed: Scatters, references: References, weights: Array, zero: float
    ) -> "AzimuthHistogram":
        """`weights` polarize the unpolarized reference as fitted. `zero` is the convention's 0 deg."""
        bins = azimuth_bins(len(observed))

        def filled(scatters: Scatters, weights: Array | None = None) -> Array:
            return np.bincount(scatters.azimuth_bin(bins), weights, bins)

        scale, source_counts = references.background_scale, len(observed) - references.background_counts
        background, unpolarized = scale * filled(references.background), filled(references.unpolarized)
        model = filled(references.unpolarized, weights) * source_counts / weights.sum()
        variance = np.maximum(model, 0) + (1 + scale) * background
        if not references.ideal:
            variance += model**2 / np.maximum(unpolarized, 1)
        centres = ((np.arange(bins) + 0.5) * 2 * np.pi / bins - zero) % (2 * np.pi)
        parts = (
            centres,
            filled(observed),
            background,
            unpolarized * source_counts / unpolarized.sum(),
            model,
            variance,
        )
        return cls(*(part[np.argsort(centres)] for part in parts))

    def goodness_of_fit(self) -> GoodnessOfFit:
        """Pearson's chi-square. A bin that expects under one count is given the variance of one."""
        used = (self.variance > 0) | (self.counts > 0)
        residual = self.counts - self.background - self.model
        chi_square = float(np.sum(residual[used] ** 2 / np.maximum(self.variance[used], 1)))
        freedom = max(int(used.sum()) - _FITTED_PARAMETERS, 1)
        return GoodnessOfFit(chi_square, freedom, float(chdtrc(freedom, chi_square)))
