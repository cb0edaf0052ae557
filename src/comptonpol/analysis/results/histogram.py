"""The azimuthal histogram of an observation, with the model that a method fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import chdtrc

from comptonpol.analysis.methods.estimator import Estimator
from comptonpol.analysis.samples.grid import azimuth_bins
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.parallel import over_blocks

_FITTED_PARAMETERS = 3


@dataclass(frozen=True)
class GoodnessOfFit:
    chi_square: float
    degrees_of_freedom: int
    p_value: float

    def __str__(self) -> str:
        return f"{self.chi_square:.1f} / {self.degrees_of_freedom} (p = {self.p_value:.2g})"


@dataclass(frozen=True, eq=False)
class AzimuthHistogram:
    """Counts in equal bins of eta, each with its count weight.

    `unpolarized` and `model` are of the source alone.
    """

    is_weighted: bool
    centres: Array
    """The bins' centres in the reported convention, rad."""
    counts: Array
    background: Array
    unpolarized: Array
    model: Array
    variance: Array
    """The variance of counts - background - model, as the model expects it."""
    count_variance: Array
    own_span_deg: int | None = field(default=None, kw_only=True)
    """The range, 180 or 360, of azimuths that are a polarimeter's own and not the convention's."""

    @classmethod
    def of(
        cls, observed: Scatters, estimator: Estimator, polarizing: Array, zero: float
    ) -> "AzimuthHistogram":
        """The histogram of the observed events, with `zero` as the convention's 0 deg.

        `polarizing` weighs the unpolarized reference so that it has the fitted polarization.
        """
        references, scale = estimator.references, estimator.references.background_scale
        weight, squares = estimator.weight_sums(estimator.observed_rows)
        # With unequal weights, the bins are chosen for the number of equal ones that would scatter as much.
        equal_counts = weight**2 / squares
        bins = azimuth_bins(equal_counts)

        def filled(scatters: Scatters, rows: Array, factor: Array | None = None) -> Array:
            """The sums of the count weights and of their squares, each times `factor`."""

            def sums(block: slice) -> list[Array]:
                in_bin, weights = scatters[block].azimuth_bin(bins), estimator.count_weights(rows[:, block])
                scaled = weights if factor is None else weights * factor[block]
                return [np.bincount(in_bin, scaled, bins), np.bincount(in_bin, scaled * weights, bins)]

            return np.sum(over_blocks(sums, len(scatters)), axis=0, dtype=float)

        counts, count_variance = filled(observed, estimator.observed_rows)
        background, background_variance = scale * filled(references.background, estimator.background_rows)
        noise = references.unpolarized.variance
        (unpolarized, _), (model, model_variance), (_, own_variance) = (
            filled(references.unpolarized, estimator.unpolarized_rows, factor)
            for factor in (None, polarizing, polarizing**2 * (1 if noise is None else noise))
        )
        per_event = (counts.sum() - background.sum()) / model.sum()
        variance = np.maximum(per_event * model_variance, 0) + (1 + scale) * background_variance
        variance += per_event**2 * own_variance * (not references.ideal)
        # A bin that expects next to nothing is given the variance of one event.
        variance = np.where((variance > 0) | (counts > 0), np.maximum(variance, squares / len(observed)), 0)
        unpolarized *= per_event * model.sum() / unpolarized.sum()
        columns = counts, background, unpolarized, per_event * model, variance, count_variance
        return cls.from_zero(zero, bool(equal_counts < (1 - 1e-9) * len(observed)), columns)

    @classmethod
    def from_zero(cls, zero: float, is_weighted: bool, columns: Sequence[Array]) -> "AzimuthHistogram":
        """The histogram of these columns, whose bins start at eta = 0, with angles counted from `zero`."""
        bins = len(columns[0])
        centres = ((np.arange(bins) + 0.5) * 2 * np.pi / bins - zero) % (2 * np.pi)
        return cls(is_weighted, *(column[np.argsort(centres)] for column in (centres, *columns)))

    @property
    def pulls(self) -> Array:
        """The residuals in standard deviations, and zero in a bin that no event can reach."""
        return (self.counts - self.background - self.model) / self._errors

    @property
    def _errors(self) -> Array:
        return np.sqrt(np.where(self.variance > 0, self.variance, np.inf))

    def residual_harmonic(self, order: int, slack: float) -> tuple[float, float]:
        """One harmonic of the residuals: its squared amplitude, and its chi-square of two degrees.

        The amplitude is relative to the source's level, and net of noise. The model may be wrong by the share
        `slack` of the fitted modulation.
        """
        errors, turns = self._errors, order * self.centres
        waves = np.array([np.cos(turns), np.sin(turns)]) * self.unpolarized / errors
        chi_square = float(np.sum((np.linalg.lstsq(waves.T, self.pulls)[0] @ waves) ** 2))
        allowed = 1 + slack**2 * np.sum(((self.model - self.unpolarized) / errors) ** 2)
        return 2 * max(chi_square - 2 * allowed, 0) / np.sum(waves**2), chi_square / allowed

    def missed_modulation(self) -> tuple[float, float]:
        """The share by which the data's modulation exceeds the model's, and the error of that."""
        fitted = (self.model - self.unpolarized) / self._errors
        squares = max(float(fitted @ fitted), 1e-300)
        return float(fitted @ self.pulls) / squares, squares**-0.5

    def with_slack(self, slack: float) -> "AzimuthHistogram":
        return replace(self, variance=self.variance + (slack * (self.model - self.unpolarized)) ** 2)

    def goodness_of_fit(self) -> GoodnessOfFit:
        chi_square = float(self.pulls @ self.pulls)
        freedom = max(int(np.count_nonzero(self.variance)) - _FITTED_PARAMETERS, 1)
        return GoodnessOfFit(chi_square, freedom, float(chdtrc(freedom, chi_square)))
