"""The maximum likelihood method as published (section 2.3 of the paper).

An event has the density f g (1 - a.s) / (1 - b.s) + (1 - f) p_bkg in eta, given its E and theta. g and
p_bkg are slices of the unpolarized and the background histogram, and the one purity f serves all events.
"""

import numpy as np

from comptonpol.analysis.grid import Grid
from comptonpol.analysis.likelihood import LikelihoodEstimator
from comptonpol.analysis.references import References
from comptonpol.analysis.scatters import Scatters
from comptonpol.arrays import Array
from comptonpol.physics.compton import modulation

# Noise in m costs a share 1 / (events a cell) of the information.
_EVENTS_PER_CELL = 500
_EVENTS_PER_AZIMUTH_BIN = 50
# Added to every bin, so that an empty one gives a finite likelihood.
_PRIOR_COUNT = 0.5


class MaximumLikelihood(LikelihoodEstimator):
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
        self._response = self._shared.histogram(unpolarized) + _PRIOR_COUNT
        self._background = self._shared.histogram(background) + _PRIOR_COUNT
        self.unpolarized_rows = self._rows(unpolarized, in_response=not references.ideal)
        self.background_rows = self._rows(background, in_background=True)
        self.largest_b = self._bound_on_b()

    def rows(self, scatters: Scatters) -> Array:
        return self._rows(scatters)

    def _rows(self, scatters: Scatters, *, in_response: bool = False, in_background: bool = False) -> Array:
        """An event that helped to fill a histogram is taken out of it again for its own row."""
        cell = self._fine.cell(scatters)
        rows = np.ones((5, len(scatters)))
        rows[:2] = scatters.mu * scatters.harmonic
        sums = self._cell_sums.take(cell, axis=1) - in_response * scatters.harmonic
        rows[2:4] = scatters.mu * sums / (self._cell_counts[cell] - in_response)
        if len(self.references.background):
            cell, azimuth = self._shared.cell(scatters), scatters.azimuth_bin(self._shared.azimuth_bins)
            source, background = (
                (histogram[cell, azimuth] - own) / (histogram.sum(axis=1)[cell] - own)
                for histogram, own in ((self._response, in_response), (self._background, in_background))
            )
            rows[4] = background / source
        return rows

    def _bound_on_b(self) -> float:
        """|b| of no event, seen or not, exceeds this: mu is largest at a cell's lowest energy."""
        theta = np.linspace(0, np.pi, 721)
        theta_bin = np.searchsorted(self._fine.theta_edges, theta, side="right")
        largest_mu = np.zeros((len(self._fine.theta_edges) + 1, len(self._fine.energy_edges) + 1))
        np.maximum.at(largest_mu, theta_bin, modulation(np.r_[0, self._fine.energy_edges], theta[:, None]))
        unseen = largest_mu.T.ravel() * np.hypot(*self._cell_sums) / self._cell_counts
        return float(max(unseen.max(), np.hypot(*self.unpolarized_rows[2:4]).max()))
