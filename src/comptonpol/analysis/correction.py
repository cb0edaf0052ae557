"""From a method's raw (q, u) to the source's, with its covariance. docs/method.md has the derivation.

At a given raw estimate, the scores are fixed functions of an event, and their sum over the observation
is zero. Less the background's share, that gives the source's mean score. `_Moments.ideal_stokes` finds the
polarization z with which Klein-Nishina weights on the unpolarized reference give the same mean. The
polarized runs get their own z in the same way, which shows how far the instrument falls short of the
ideal: z = K s. Every step is a mean over events, so every sample's error can be carried along.
"""

from dataclasses import dataclass

import numpy as np

from comptonpol.analysis.estimator import Estimator
from comptonpol.arrays import Array
from comptonpol.errors import InputError
from comptonpol.frames.conventions import stokes

_SLOPE_STEP = 0.02
# Two equal runs reach this when their angles are 30 to 60 deg apart.
_LEAST_SPREAD = 0.24


@dataclass(frozen=True, eq=False)
class Correction:
    """The map from raw to corrected (q, u), to first order about the raw value `about`."""

    about: Array
    value: Array
    slope: Array
    data_covariance: Array
    """From the observation's own counts."""
    background_covariance: Array
    response_covariance: Array
    """From the unpolarized and the polarized runs."""
    calibration_inverse: Array
    """The inverse of K."""
    run_fractions: Array
    """|z| of each polarized run: the share of the ideal modulation that the instrument keeps."""
    run_errors: Array

    def __call__(self, raw: Array) -> Array:
        """For shape (2,) or (2, n)."""
        return ((raw.T - self.about) @ self.slope.T + self.value).T

    @property
    def reference_covariance(self) -> Array:
        return self.background_covariance + self.response_covariance

    @property
    def covariance(self) -> Array:
        return self.data_covariance + self.reference_covariance

    @property
    def origin(self) -> Array:
        """The raw (q, u) that is corrected to zero."""
        return self.about - np.linalg.solve(self.slope, self.value)


def correction_about(estimator: Estimator, polarized_rows: list[Array], raw: Array) -> Correction:
    about = _within(raw, estimator.reach)
    modulation = estimator.ideal_modulation()
    here, *stepped = (
        _Moments(estimator, modulation, polarized_rows, about + step)
        for step in _SLOPE_STEP * np.eye(3, 2, -1)
    )
    slope = np.array([(moments.stokes - here.stokes) / _SLOPE_STEP for moments in stepped]).T
    return here.with_errors(about, slope)


def _within(vector: Array, radius: float) -> Array:
    return vector / max(float(np.hypot(*vector)) / radius, 1.0)


def _outer_sum(vectors: Array) -> Array:
    return vectors @ vectors.T


class _Moments:
    """The mean scores of all references at one raw estimate."""

    def __init__(
        self, estimator: Estimator, modulation: Array, polarized_rows: list[Array], raw: Array
    ) -> None:
        self.estimator = estimator
        self.modulation = modulation
        self.unpolarized = estimator.scores(estimator.unpolarized_rows, raw)
        self.background = estimator.scores(estimator.background_rows, raw)
        self.runs = [estimator.scores(rows, raw) for rows in polarized_rows]
        self.mean_score = self.unpolarized.mean(axis=1)
        self.mean_modulation = modulation.mean(axis=1)
        self.mean_product = self.unpolarized @ modulation.T / modulation.shape[1]
        scale = estimator.references.background_scale
        self.source_mean = -scale * self.background.sum(axis=1) / estimator.source_counts
        self.source_z = self.ideal_stokes(self.source_mean)
        self.run_z = np.array([self.ideal_stokes(run.mean(axis=1)) for run in self.runs]).reshape(-1, 2)
        self.calibration = _Calibration(self.run_z, estimator)
        self.stokes = self.calibration.inverse @ self.source_z

    def ideal_stokes(self, mean: Array) -> Array:
        """The z that solves <(1 - a.z) (score - mean)> = 0 over the unpolarized reference."""
        return np.linalg.solve(self._gain(mean), self.mean_score - mean)

    def _gain(self, mean: Array) -> Array:
        return self.mean_product - np.outer(mean, self.mean_modulation)

    def _pull(self, scores: Array, mean: Array, z: Array) -> Array:
        """The change in z when each event's share of its sample grows by one."""
        return -(1 - self.mean_modulation @ z) * np.linalg.inv(self._gain(mean)) @ (scores - mean[:, None])

    def _weights(self, z: Array) -> Array:
        """The shares of the unpolarized events in a beam of polarization z."""
        return (1 - z @ self.modulation) / ((1 - self.mean_modulation @ z) * self.modulation.shape[1])

    def with_errors(self, about: Array, slope: Array) -> Correction:
        estimator, references = self.estimator, self.estimator.references
        source_pull = self._pull(self.unpolarized, self.source_mean, self.source_z)
        background_pull = (
            self._pull(self.background, self.source_mean, self.source_z) / estimator.source_counts
        )
        background_sum = _outer_sum(background_pull)
        # Expected, not observed, scatter: it is steadier at low counts.
        data = (source_pull * self._weights(_within(self.source_z, 1.0))) @ source_pull.T
        data = data / estimator.source_counts + references.background_scale * background_sum

        # The unpolarized run enters z of the source and of each polarized run; their errors partly cancel.
        shared_pull = source_pull * self._weights(self.source_z)
        response, run_errors = np.zeros((2, 2)), []
        for run, z, share in zip(self.runs, self.run_z, self.calibration.shares(self.stokes), strict=True):
            mean = run.mean(axis=1)
            own = _outer_sum(self._pull(run, mean, z)) / run.shape[1] ** 2
            through_unpolarized = self._pull(self.unpolarized, mean, z) * self._weights(z)
            response += share @ own @ share.T
            shared_pull -= share @ through_unpolarized
            run_errors.append(np.sqrt(z @ (own + _outer_sum(through_unpolarized)) @ z / (z @ z)))
        if not references.ideal:
            response += _outer_sum(shared_pull)

        inverse = self.calibration.inverse
        background = references.background_scale**2 * background_sum
        data, background, response = (inverse @ part @ inverse.T for part in (data, background, response))
        return Correction(
            about=about,
            value=self.stokes,
            slope=slope,
            data_covariance=data,
            background_covariance=background,
            response_covariance=response,
            calibration_inverse=inverse,
            run_fractions=np.hypot(*self.run_z.T),
            run_errors=np.array(run_errors),
        )


class _Calibration:
    """K in z = K s, by least squares on the polarized runs.

    It is a matrix where their angles span the (q, u) plane, else one number, and 1 with no run. A run whose
    angle is not known is taken to point the way of its z.
    """

    def __init__(self, run_z: Array, estimator: Estimator) -> None:
        references = estimator.references
        self.known = [angle is not None for angle in references.polarized_angles]
        self.beams = np.array(
            [
                z / np.hypot(*z) if angle is None else stokes(1, angle)
                for z, angle in zip(run_z, references.polarized_angles, strict=True)
            ]
        ).reshape(-1, 2)
        for run, z, beam in zip(references.polarized, run_z, self.beams, strict=True):
            if z @ beam < 0.7 * np.hypot(*z):
                raise InputError(
                    f"The events of {run.name} are not polarized at the angle given for them. "
                    "Check the angle and its convention, or leave it out."
                )
        sizes = np.array([len(run) for run in references.polarized], float)
        self.weighted_beams = self.beams * (sizes / max(sizes.sum(), 1))[:, None]
        self.spread = self.beams.T @ self.weighted_beams
        self.is_matrix = np.linalg.eigvalsh(self.spread)[0] >= _LEAST_SPREAD
        if self.is_matrix:
            self.inverse = self.spread @ np.linalg.inv(run_z.T @ self.weighted_beams)
        else:
            self.inverse = np.eye(2) / (np.sum(run_z * self.weighted_beams) if len(run_z) else 1)

    def shares(self, source: Array) -> list[Array]:
        """For each run, the matrix that turns an error in its z into an error in K s."""
        if not self.is_matrix:
            return [np.outer(source, beam) for beam in self.weighted_beams]
        amounts = self.weighted_beams @ np.linalg.solve(self.spread, source)
        return [
            amount * (np.eye(2) if known else np.outer(beam, beam))
            for amount, beam, known in zip(amounts, self.beams, self.known, strict=True)
        ]
