"""The likelihood of `mlm`, with each event's own purity and modulation in place of cuts."""

import math

import numpy as np

from comptonpol.analysis.methods import kernel
from comptonpol.analysis.methods.estimator import ReferenceName
from comptonpol.analysis.methods.likelihood import LikelihoodEstimator
from comptonpol.analysis.methods.weighted.light_curve import BlockCurve
from comptonpol.analysis.samples.grid import bin_index, quantile_edges
from comptonpol.analysis.samples.references import References
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.runtime.arrays import Array, thinned

_EVENTS_PER_BIN = 2000
_MOST_BINS = 24
_PURITY_PASSES = 3


class WeightedLikelihood(LikelihoodEstimator):
    """The unbinned likelihood of events and references that carry the `predictions` column."""

    name = "weighted"
    weighs_counts = True
    reach = 1.0

    def __init__(
        self,
        references: References,
        counts: float,
        count_variances: tuple[float, float] | None = None,
        curve: BlockCurve | None = None,
    ) -> None:
        # Weights that were fitted to the observation make its counts look surer than they are, so they come
        # with the `count_variances` from before that fit.
        super().__init__(references, counts)
        self._count_variances, self._curve = count_variances, curve
        self.bright_times = curve.bright_times if curve else None
        # b is the mean of a at the event's energy, so that an error in the spectrum fakes no polarization.
        unpolarized = references.unpolarized
        bins = int(np.clip(len(unpolarized) / _EVENTS_PER_BIN, 1, _MOST_BINS))
        self._edges = np.unique(quantile_edges(thinned(unpolarized.energy, 5000), bins))
        in_bin = bin_index(self._edges, unpolarized.energy)
        self._bin_counts = np.bincount(in_bin, minlength=len(self._edges) + 1) + 1
        self._bin_sums = np.array(
            [np.bincount(in_bin, a, len(self._bin_counts)) for a in unpolarized.effective_modulation]
        )
        self.unpolarized_rows = self.rows(unpolarized, member_of="unpolarized")
        self.background_rows = self.rows(references.background)
        self.largest_b = math.sqrt(np.max(np.sum(self.unpolarized_rows[kernel.B] ** 2, axis=0)))

    def _fill_rows(self, rows: Array, scatters: Scatters, member_of: ReferenceName) -> None:
        in_bin, is_own = bin_index(self._edges, scatters.energy), member_of == "unpolarized"
        a = scatters.effective_modulation
        b = (self._bin_sums.take(in_bin, axis=1) - is_own * a) / (self._bin_counts[in_bin] - is_own)
        rows[kernel.A], rows[kernel.B], rows[kernel.RATIO] = a, b, scatters.density_ratio

    def timed(self, scatters: Scatters, member_of: ReferenceName = None) -> Scatters:
        if self._curve is None:
            return scatters
        is_background = member_of == "background"
        has_own_times = self.references.follow_the_attitude or not is_background
        return self._curve.applied(scatters, is_background=is_background, has_own_times=has_own_times)

    def source_count_variances(self) -> tuple[float, float]:
        return self._count_variances or super().source_count_variances()

    def _count(self, rows: Array) -> None:
        """Count the source's events by their purities, which background disturbs little: equation 4.11."""
        source_counts = rows.shape[1] - self.background_counts
        for _ in range(_PURITY_PASSES if self.background_counts else 1):
            assumed = max(source_counts, math.sqrt(rows.shape[1]) / 3)
            self.purity = assumed / (assumed + self.background_counts)
            samples = rows, self.background_rows, self.unpolarized_rows
            on, off, source = (self.weight_sums(part)[0] for part in samples)
            net = on - self.references.background_scale * off
            source_counts = net * self.unpolarized_rows.shape[1] / source
        self.counts, self.source_counts = rows.shape[1], float(source_counts)
