"""The maximum likelihood method as published (section 2.3 of the paper).

An event has the density f g (1 - a.s) / (1 - b.s) + (1 - f) p_bkg in eta, given its E and theta. g and
p_bkg are slices of the unpolarized and the background histogram, and the one purity f serves all events.
"""

from collections.abc import Iterator

import numpy as np

from comptonpol.analysis.methods.cuts import best_selection
from comptonpol.analysis.methods.estimator import Estimator, ReferenceName
from comptonpol.analysis.methods.likelihood import LikelihoodEstimator
from comptonpol.analysis.methods.method import Method
from comptonpol.analysis.samples.grid import Grid
from comptonpol.analysis.samples.references import References
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.findings import Finding
from comptonpol.physics.compton import modulation
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import compiled

# Noise in m costs a share 1 / (events a cell) of the information.
_EVENTS_PER_CELL = 500
_EVENTS_PER_AZIMUTH_BIN = 50
# Added to every bin, so that an empty one gives a finite likelihood.
_PRIOR_COUNT = 0.5
# In errors of q and u.
_HARMLESS_OFFSET = 0.3


class Mlm(Method):
    def cuts(self, references: References, source_counts: float, given: Selection) -> Selection:
        return best_selection(references, source_counts, given, weighs_by_mu=True)

    def estimator(self, references: References, counts: float) -> Estimator:
        return HistogramLikelihood(references, counts, paper_binning=self.binning == "paper").for_its_purity()

    def offset_warnings(self, offset: float, error: float) -> Iterator[Finding]:
        if offset > _HARMLESS_OFFSET * error:
            yield Finding(
                "offset",
                f"on the unpolarized and background references it finds a false fraction of "
                f"{offset:.3f}, because one purity does not suit all events. That offset has been "
                "subtracted.",
                self.name,
                is_note=True,
            )


class HistogramLikelihood(LikelihoodEstimator):
    name = "mlm"

    def __init__(self, references: References, counts: float, *, paper_binning: bool = False) -> None:
        super().__init__(references, counts)
        unpolarized, background = references.unpolarized, references.background
        if paper_binning:
            self._fine = self._shared = Grid.of_paper()
        else:
            self._fine = Grid.adapted(unpolarized, len(unpolarized) / _EVENTS_PER_CELL)
            # The ratio of two histograms needs the same bins in both, so the smaller sample sets them.
            bins = min(len(unpolarized), len(background)) / _EVENTS_PER_AZIMUTH_BIN
            azimuth_bins = int(np.clip(4 * round(bins ** (1 / 3) / 2), 8, 36))
            self._shared = Grid.adapted(unpolarized, bins / azimuth_bins, azimuth_bins)
        cell = self._fine.cell(unpolarized)
        self._cell_counts = np.bincount(cell, minlength=self._fine.cells) + _PRIOR_COUNT
        self._cell_sums = np.array([np.bincount(cell, v, self._fine.cells) for v in unpolarized.harmonic])
        source, off = (self._shared.histogram(run) + _PRIOR_COUNT for run in (unpolarized, background))
        self._ratios: dict[ReferenceName, Array] = {
            None: _density(off, 0) / _density(source, 0),
            "unpolarized": _density(off, 0) / _density(source, 1),
            "background": _density(off, 1) / _density(source, 0),
        }
        """p_bkg / g in each bin."""
        self.unpolarized_rows = self.rows(unpolarized, member_of=None if references.ideal else "unpolarized")
        self.background_rows = self.rows(background, member_of="background")
        self.largest_b = self._bound_on_b()

    def _fill_rows(self, rows: Array, scatters: Scatters, member_of: ReferenceName) -> None:
        cell, own = self._fine.cell(scatters), member_of == "unpolarized"
        means = (np.vstack([self._cell_sums, np.full(self._fine.cells, own)]) / (self._cell_counts - own)).T
        mu, v = np.ascontiguousarray(scatters.mu), np.ascontiguousarray(scatters.harmonic)
        _set_vectors(rows[0], rows[1], rows[2], rows[3], mu, v, cell, np.ascontiguousarray(means, np.float32))
        # Displaced events lack the spikes that strips put into eta, and the ratio would show them.
        if len(self.references.background) and not self.references.is_background_displaced:
            cell = cell if self._shared is self._fine else self._shared.cell(scatters)
            self._ratios[member_of].take(self._shared.bin(scatters, cell), out=rows[4], mode="clip")
        else:
            rows[4] = 1

    def _bound_on_b(self) -> float:
        """|b| of no event, seen or not, exceeds this: mu is largest at a cell's lowest energy."""
        theta = np.linspace(0, np.pi, 721)
        theta_bin = np.searchsorted(self._fine.theta_edges, theta, side="right")
        largest_mu = np.zeros((len(self._fine.theta_edges) + 1, len(self._fine.energy_edges) + 1))
        np.maximum.at(largest_mu, theta_bin, modulation(np.r_[0, self._fine.energy_edges], theta[:, None]))
        unseen = largest_mu.T.ravel() * np.hypot(*self._cell_sums) / self._cell_counts
        return float(max(unseen.max(), np.hypot(*self.unpolarized_rows[2:4]).max()))


def _density(histogram: Array, left_out: int) -> Array:
    """Within each cell. A bin from which no event can be left out is never looked up."""
    return ((histogram - left_out) / (histogram.sum(axis=1, keepdims=True) - left_out)).astype(np.float32)


@compiled(vectorised=True, allocates=False)
def _set_vectors(
    aq: Array, au: Array, bq: Array, bu: Array, mu: Array, v: Array, cell: Array, means: Array
) -> None:
    """`means` has for each cell the mean of v, and the share of it that is the event's own."""
    for i in range(len(mu)):
        aq[i], au[i] = mu[i] * v[0, i], mu[i] * v[1, i]
    for i in range(len(mu)):
        # An unsigned index spares the check for a negative one.
        place = np.uint32(cell[i])
        bq[i] = mu[i] * means[place, 0] - means[place, 2] * aq[i]
        bu[i] = mu[i] * means[place, 1] - means[place, 2] * au[i]
