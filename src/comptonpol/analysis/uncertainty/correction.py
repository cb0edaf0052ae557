"""The correction of a method's raw (q, u), and its errors. Equations are in docs/method.md.

At a given raw estimate, the scores are fixed functions of an event, and their sum over the observation is
zero. Less the background's share, that gives the source's sums, which `matching` turns into a polarization.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from comptonpol.analysis.methods.estimator import Estimator
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.uncertainty.calibration import Calibration
from comptonpol.analysis.uncertainty.matching import (
    ONE,
    WEIGHT,
    Correction,
    MatchedPolarization,
    fourth_sums,
    product_sums,
)
from comptonpol.physics.spectra import BandWeights
from comptonpol.runtime.arrays import Array, sandwich

_SLOPE_STEP = 0.02


def correction_about(estimator: Estimator, polarized_rows: list[Array], raw: Array) -> Correction:
    """The correction of a method's raw (q, u), to first order about that value."""
    about = _within(raw, estimator.reach)
    stepped = [_Scores(estimator, polarized_rows, about + step).stokes for step in _SLOPE_STEP * np.eye(2)]
    here = _Scores(estimator, polarized_rows, about)
    slope = (np.array(stepped) - here.stokes).T / _SLOPE_STEP
    return here.correction(about, slope)


def histogram_fractions(estimator: Estimator, polarized_rows: list[Array]) -> Array:
    """|z| of each polarized run, were it matched by its azimuthal histogram and not by the scores."""

    def harmonics(scatters: Scatters, rows: Array) -> Array:
        return np.vstack([scatters.harmonic, np.ones(len(scatters))]) * estimator.count_weights(rows)

    references = estimator.references
    rows, regressors = estimator.baseline or (estimator.unpolarized_rows, estimator.regressors)
    sums = product_sums(harmonics(references.baseline or references.unpolarized, rows), regressors)
    runs = (harmonics(*run).sum(axis=1) for run in zip(references.polarized, polarized_rows, strict=True))
    return np.array(
        [np.hypot(*MatchedPolarization(run, sums, references.polarized_fraction).z) for run in runs]
    )


def _within(vector: Array, radius: float) -> Array:
    return vector / max(float(np.hypot(*vector)) / radius, 1.0)


def _noisy(scores: Array, run: Scatters) -> Array:
    """The scores, scaled so that their squares also hold the noise of a subtracted background."""
    return scores if run.variance is None else scores * np.sqrt(run.variance)


class _Scores:
    """The y of every reference event at one raw estimate, and the corrected (q, u) that they give.

    Under a roll, or if the unpolarized run was measured, the polarized runs are matched to their `baseline`.
    """

    def __init__(self, estimator: Estimator, polarized_rows: list[Array], raw: Array) -> None:
        self.estimator, self.references = estimator, estimator.references
        self.unpolarized = estimator.scores(estimator.unpolarized_rows, raw)
        self.background = estimator.scores(estimator.background_rows, raw)
        self.runs = [estimator.scores(rows, raw) for rows in polarized_rows]
        baseline = estimator.baseline
        self.baseline = baseline and (estimator.scores(baseline[0], raw), baseline[1])
        self.sums = product_sums(self.unpolarized, estimator.regressors)
        self.source_sums = estimator.source_sums(raw, self.sums[WEIGHT, ONE], self.background)
        self.source = MatchedPolarization(self.source_sums, self.sums)
        self.matches = self._matched(self.runs, product_sums(*self.baseline) if self.baseline else self.sums)
        self.calibration = Calibration(self.matches, self.references)
        # Equation 6.4.
        self.stokes = self.calibration.inverse @ self.source.z

    def correction(self, about: Array, slope: Array) -> Correction:
        """The correction with each sample's sandwich covariance: equations 7.4 to 7.7."""
        references, calibration = self.references, self.calibration
        inverse, shares = calibration.inverse, calibration.shares(self.stokes)
        influence = inverse @ self.source.sample_influence
        fourth = fourth_sums(self.unpolarized, self.estimator.regressors)
        background, subtracted = self.estimator.background_squares(self.background)
        runs = [
            sandwich(match.sample_influence, product_sums(y, y))
            for match, y in zip(self.matches, map(_noisy, self.runs, references.polarized), strict=True)
        ]
        unpolarized, baseline_squares = self._unpolarized_errors(fourth, shares)
        fractions, run_shares = np.hypot(*calibration.run_z.T), calibration.run_shares
        mean_error = self._mean_error(run_shares, runs, baseline_squares) if runs else 0.0
        return Correction(
            about=about,
            value=self.stokes,
            slope=slope,
            data_covariance=sandwich(influence, self._source_squares(fourth) + background),
            background_covariance=sandwich(influence, subtracted + self._scale_squares()),
            unpolarized_covariance=sandwich(inverse, unpolarized),
            polarized_covariance=sandwich(inverse, sum(map(sandwich, shares, runs), np.zeros((2, 2)))),
            angle_covariance=calibration.unmeasured(self.stokes),
            spectrum_covariance=self._spectrum_covariance(),
            influence=influence,
            calibration_inverse=inverse,
            run_fractions=fractions,
            run_shares=run_shares,
            run_turns=calibration.turns,
            run_errors=np.array([self._mean_error(one, runs, baseline_squares) for one in np.eye(len(runs))]),
            relative_calibration_error=mean_error and mean_error / (run_shares @ fractions),
        )

    def _matched(self, runs: Sequence[Array], sums: Array) -> list[MatchedPolarization]:
        return [MatchedPolarization(y.sum(axis=1), sums, self.references.polarized_fraction) for y in runs]

    def _unpolarized_errors(self, fourth: Array, shares: list[Array]) -> tuple[Array, Array]:
        """The covariance of equation 7.6, and that of the sums to which the polarized runs are matched."""
        references, run = self.references, self.references.unpolarized
        if references.ideal:
            fourth = self.estimator.ideal_reference_squares(self.unpolarized)
        elif run.variance is not None:
            fourth = fourth_sums(_noisy(self.unpolarized, run), self.estimator.regressors)
        squares, direct = fourth.reshape(9, 9), self.source.reference_influence
        through_runs = np.zeros_like(direct)
        for share, match in zip(shares, self.matches, strict=True):
            through_runs += share @ match.reference_influence
        if not (self.baseline and references.baseline):
            # The run enters every match, so its errors partly cancel.
            return sandwich(direct - through_runs, squares), squares
        baseline = fourth_sums(_noisy(self.baseline[0], references.baseline), self.baseline[1]).reshape(9, 9)
        return sandwich(direct, squares) + sandwich(through_runs, baseline), baseline

    def _mean_error(self, shares: Array, run_covariances: list[Array], baseline_squares: Array) -> float:
        """The error of the polarized runs' |z|, averaged with those shares: equation 7.8."""
        run_z = self.calibration.run_z
        along = shares[:, None] * run_z / np.hypot(*run_z.T)[:, None]
        own = sum(way @ covariance @ way for way, covariance in zip(along, run_covariances, strict=True))
        common = np.sum(
            [way @ one.reference_influence for way, one in zip(along, self.matches, strict=True)], 0
        )
        return math.sqrt(own + common @ baseline_squares @ common)

    def _spectrum_covariance(self) -> Array:
        """The covariance from the errors of a fitted spectrum: equation 14.2."""
        if (errors := self.references.spectrum_errors) is None:
            return np.zeros((2, 2))
        shifts = [self._stokes_with(replace(errors, factors=one)) - self.stokes for one in errors.factors]
        return np.transpose(shifts) @ shifts / 2

    def _stokes_with(self, weights: BandWeights) -> Array:
        """The corrected (q, u), were the references weighted so by their true energies."""

        def weighed(scores: Array, run: Scatters | None) -> Array:
            assert run is not None and run.true_energy is not None
            return (scores * weights.at(run.true_energy)).astype(scores.dtype)

        references = self.references
        sums = baseline = product_sums(
            weighed(self.unpolarized, references.unpolarized), self.estimator.regressors
        )
        if self.baseline:
            baseline = product_sums(weighed(self.baseline[0], references.baseline), self.baseline[1])
        matches = self._matched(list(map(weighed, self.runs, references.polarized)), baseline)
        return Calibration(matches, references).inverse @ MatchedPolarization(self.source_sums, sums).z

    def _source_squares(self, fourth: Array) -> Array:
        """The source's sums of y y^T in equation 7.4: as expected, which at low counts is steadier."""
        polarizing = np.r_[1, -_within(self.source.z, 1.0)]
        return fourth[:, ONE] @ polarizing * self.source_sums[WEIGHT] / (self.sums[WEIGHT] @ polarizing)

    def _scale_squares(self) -> Array:
        """The covariance from the background's scale (equation 10.4), less any part that narrows an error."""
        if not self.references.scale_error:
            return np.zeros((3, 3))
        per_event, influence = self.estimator.per_reference_event, self.source.sample_influence
        squares = self.references.scale_covariance(self.background, self.unpolarized, per_event)
        variances, axes = np.linalg.eigh(sandwich(influence, squares))
        back = np.linalg.pinv(influence) @ axes
        return back * np.maximum(variances, 0) @ back.T
