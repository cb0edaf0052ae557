"""The standard method: a cosine through the corrected azimuthal histogram (section 2.2 of the paper).

The background is subtracted, each bin is divided by the unpolarized histogram, and
A - B cos 2(eta - eta0) is fitted by least squares. The raw (q, u) is (B / A) (cos 2 eta0, sin 2 eta0).

Bins are weighted by their expected counts; weights from the observed ones would bias a faint source. The
fit is then linear in the counts, so each event adds a fixed amount to A and to B.
"""

import math
from functools import partial

import numpy as np

from comptonpol.analysis.methods.cuts import best_selection
from comptonpol.analysis.methods.estimator import Estimator, ReferenceName, TrialFitter, textbook_mdp
from comptonpol.analysis.methods.method import Method
from comptonpol.analysis.samples.grid import azimuth_bins
from comptonpol.analysis.samples.references import References
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.errors import InputError
from comptonpol.runtime.arrays import Array


class Standard(Method):
    calibration_symbol = "mu_100"

    def cuts(self, references: References, source_counts: float, given: Selection) -> Selection:
        return best_selection(references, source_counts, given, weighs_by_mu=False)

    def estimator(self, references: References, counts: float) -> Estimator:
        return CosineFit(references, counts)


class CosineFit(Estimator):
    name = "standard"
    reach = 1.0
    row_count = 3
    is_linear = True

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
        self.unpolarized_rows = self.rows(unpolarized)
        self.background_rows = self.rows(references.background)

    def _fill_rows(self, rows: Array, scatters: Scatters, member_of: ReferenceName) -> None:
        """Each event's share of (B cos 2 eta0, B sin 2 eta0, A)."""
        rows[:] = self._per_count.take(scatters.azimuth_bin(self.bins), axis=1)

    def scores(self, rows: Array, raw: Array) -> Array:
        net = rows - (1 - self.purity) * self._per_background_count[:, None]
        net[:2] -= raw[:, None] * net[2]
        net[2] = 1
        return net

    def solve(self, rows: Array, purity: float) -> Array:
        net = rows.mean(axis=1, dtype=float) - (1 - purity) * self._per_background_count
        return net[:2] / net[2]

    def trial_fitter(self, source_events: float, background_events: float) -> TrialFitter:
        shares = self._source_share, self._background_share
        expected = source_events * shares[0] + background_events * shares[1]
        return partial(_trial_fits, shares, expected, self._per_count / source_events)

    def ideal_calibration(self, unpolarized: Scatters) -> float:
        return float(unpolarized.mu.mean())

    def analytic_mdp(self, calibration: float) -> float:
        noise = math.sqrt(self.source_counts + self.background_counts)
        return textbook_mdp(noise, calibration * self.source_counts)

    def model_weights(self, raw: Array, ideal_stokes: Array) -> Array:
        return (1 + raw @ self.design[:2])[self._in_bin]


def _trial_fits(
    shares: tuple[Array, Array],
    expected: Array,
    per_count: Array,
    source: Array,
    background: Array,
    rng: np.random.Generator,
) -> Array:
    """An unpolarized source expects B = 0. A is held as observed, like the other methods' source counts.

    The raw estimate is already free of the background, so a count that is off changes nothing more.
    """
    histograms = rng.multinomial(source, shares[0]) + rng.multinomial(background, shares[1])
    fits = per_count @ (histograms - expected).T
    fits[2] = 0
    return fits
