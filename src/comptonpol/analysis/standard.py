"""The standard method: a cosine through the corrected azimuthal histogram (section 2.2 of the paper).

The background is subtracted, each bin is divided by the unpolarized histogram, and
A - B cos 2(eta - eta0) is fitted by least squares. The raw (q, u) is (B / A) (cos 2 eta0, sin 2 eta0).

Bins are weighted by their expected counts; weights from the observed ones would bias a faint source. The
fit is then linear in the counts, so each event adds a fixed amount to A and to B.
"""

import numpy as np

from comptonpol.analysis.estimator import Estimator
from comptonpol.analysis.histogram import azimuth_bins
from comptonpol.analysis.references import References
from comptonpol.analysis.scatters import Scatters
from comptonpol.arrays import Array
from comptonpol.errors import InputError


class Standard(Estimator):
    name = "standard"
    reach = 1.0

    def __init__(self, references: References, counts: float) -> None:
        super().__init__(references, counts)
        self.bins = azimuth_bins(counts)
        unpolarized = references.unpolarized
        self._in_bin = in_bin = unpolarized.azimuth_bin(self.bins)
        filled = np.bincount(in_bin, minlength=self.bins)
        self._source_share = filled / len(unpolarized)
        # The cosine is averaged over each bin's events, so that the bin width costs no modulation.
        cosines = [-np.bincount(in_bin, v, self.bins) / np.maximum(filled, 1) for v in unpolarized.harmonic]
        self.design = np.array([*cosines, filled > 0])
        normal = (self.design * self._source_share) @ self.design.T
        if np.linalg.cond(normal) > 1e6:
            raise InputError(
                f"The events of {unpolarized.name} cover too few azimuths to fit a cosine. Widen the cuts."
            )
        self._per_count = np.linalg.solve(normal, self.design)
        background = np.bincount(references.background.azimuth_bin(self.bins), minlength=self.bins)
        self._background_share = background / max(background.sum(), 1)
        self._per_background_count = self._per_count @ self._background_share
        self.unpolarized_rows = self._per_count.take(in_bin, axis=1)
        self.background_rows = self.rows(references.background)

    def rows(self, scatters: Scatters) -> Array:
        """Each event's share of (B cos 2 eta0, B sin 2 eta0, A)."""
        return self._per_count.take(scatters.azimuth_bin(self.bins), axis=1)

    def scores(self, rows: Array, raw: Array) -> Array:
        net = self._less_background(rows, self.purity)
        net[:2] -= raw[:, None] * net[2]
        net[2] = 1
        return net

    def solve(self, rows: Array, purity: float) -> Array:
        return self._modulation(rows.mean(axis=1, keepdims=True), purity)[:, 0]

    def unpolarized_fits(self, events: int, background_events: Array, rng: np.random.Generator) -> Array:
        histograms = rng.multinomial(events - background_events, self._source_share)
        histograms += rng.multinomial(background_events, self._background_share)
        return self._modulation(self._per_count @ histograms.T / events, self.purity)

    def ideal_calibration(self) -> float:
        return float(self.references.unpolarized.mu.mean())

    def model_weights(self, raw: Array, ideal_stokes: Array) -> Array:
        return (1 + raw @ self.design[:2])[self._in_bin]

    def _less_background(self, rows: Array, purity: float) -> Array:
        return rows - (1 - purity) * self._per_background_count[:, None]

    def _modulation(self, mean_rows: Array, purity: float) -> Array:
        net = self._less_background(mean_rows, purity)
        return net[:2] / net[2]
