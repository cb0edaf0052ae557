"""From sums of scores to the source's (q, u), with its covariance. Equations are in docs/method.md.

`MatchedPolarization` finds the polarization z with which weights 1 - a.z on the unpolarized reference give
the source's mean score. The polarized runs get their own z in the same way, which shows how far the
instrument falls short: z = K s. Every step is a sum over events, so every sample's error can be carried
along.

Below, y is an event's two scores and its count weight, and x is (1, a).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import compiled

# The parts of y, and of x.
SCORES, WEIGHT = slice(0, 2), 2
ONE, _A_Q, _A_U = range(3)
_A = slice(_A_Q, _A_U + 1)
POSITION, INDEX, POLARIZED_FRACTION = STATED_CAUSES = "position", "index", "polarized_fraction"
"""The parts of a covariance that come from errors which the user stated."""


@dataclass(frozen=True, eq=False)
class Correction:
    """The map from raw to corrected (q, u), to first order about the raw value `about`."""

    about: Array
    value: Array
    slope: Array
    data_covariance: Array
    """From the observation's own counts."""
    background_covariance: Array
    unpolarized_covariance: Array
    polarized_covariance: Array
    angle_covariance: Array
    """From a calibration that was measured at other angles than the source's."""
    influence: Array
    """The change in the corrected (q, u), at the same raw value, for one more event: a matrix on its y."""
    calibration_inverse: Array
    """The inverse of K."""
    run_fractions: Array
    """|z| of each polarized run: the share of the ideal modulation that the instrument keeps."""
    run_errors: Array
    run_shares: Array
    """Of the polarized events."""
    run_turns: Array
    """Between the angle given for each and the one that it shows, rad."""
    relative_calibration_error: float
    """Of `kept_modulation`."""
    systematic_error: float = 0.0
    """Of q and of u."""
    spectrum_covariance: Array = field(default_factory=lambda: np.zeros((2, 2)))
    """From a spectrum that was fitted."""
    stated_covariances: Mapping[str, Array] = field(default_factory=dict)
    """By cause, from the errors that the user stated."""

    @classmethod
    def stated(
        cls,
        value: Array,
        parts: Mapping[str, Array],
        calibration: float = 1.0,
        calibration_error: float = 0.0,
    ) -> "Correction":
        """Of an estimate that came another way. It has the `covariance_parts` that are given."""
        zero, one = np.zeros((2, 2)), np.ones(1)
        return cls(
            about=calibration * value,
            value=value,
            slope=np.eye(2) / calibration,
            data_covariance=parts["counts"],
            background_covariance=parts.get("background", zero),
            unpolarized_covariance=parts.get("unpolarized", zero),
            polarized_covariance=parts.get("polarized", zero),
            angle_covariance=zero,
            spectrum_covariance=parts.get("spectrum", zero),
            stated_covariances={name: parts[name] for name in STATED_CAUSES if name in parts},
            influence=np.zeros((2, 3)),
            calibration_inverse=np.eye(2),
            run_fractions=one,
            run_errors=one * calibration_error / calibration,
            run_shares=one,
            run_turns=0 * one,
            relative_calibration_error=calibration_error / calibration,
        )

    @property
    def covariance_parts(self) -> dict[str, Array]:
        """By their cause. With the systematic error, they add up to the covariance."""
        return {
            "counts": self.data_covariance,
            "background": self.background_covariance,
            "unpolarized": self.unpolarized_covariance,
            "polarized": self.polarized_covariance + self.angle_covariance,
            "spectrum": self.spectrum_covariance,
            **self.stated_covariances,
        }

    def __call__(self, raw: Array) -> Array:
        """For shape (2,) or (2, n)."""
        return ((raw.T - self.about) @ self.slope.T + self.value).T

    @property
    def reference_covariance(self) -> Array:
        """All that the observation's own counts do not cause."""
        parts = (part for name, part in self.covariance_parts.items() if name != "counts")
        return sum(parts, self.systematic_error**2 * np.eye(2))

    @property
    def error(self) -> float:
        """Of q and of u, in the mean."""
        return math.sqrt(np.trace(self.covariance) / 2)

    def widened(self, systematic_error: float) -> "Correction":
        return replace(self, systematic_error=math.hypot(self.systematic_error, systematic_error))

    def with_stated(self, covariances: Mapping[str, Array]) -> "Correction":
        return replace(self, stated_covariances={**self.stated_covariances, **covariances})

    def with_beam_error(self, relative_error: float) -> "Correction":
        """For polarized runs whose own fraction is known only so well. It scales q and u alike."""
        if not relative_error:
            return self
        return replace(
            self.with_stated({POLARIZED_FRACTION: relative_error**2 * np.outer(self.value, self.value)}),
            relative_calibration_error=math.hypot(self.relative_calibration_error, relative_error),
        )

    @property
    def covariance(self) -> Array:
        return self.data_covariance + self.reference_covariance

    @property
    def kept_modulation(self) -> float:
        return float(self.run_shares @ self.run_fractions) if len(self.run_shares) else 1.0

    @property
    def origin(self) -> Array:
        """The raw (q, u) that is corrected to zero."""
        return self.about - np.linalg.solve(self.slope, self.value)


@compiled(vectorised=True)
def product_sums(first: Array, second: Array) -> Array:
    """first @ second.T for a few long rows, where BLAS is slow."""
    sums = np.zeros((len(first), len(second)))
    for i in range(len(first)):
        for j in range(len(second)):
            total = 0.0
            for event in range(first.shape[1]):
                total += first[i, event] * second[j, event]
            sums[i, j] = total
    return sums


@compiled(vectorised=True)
def fourth_sums(y: Array, x: Array) -> Array:
    """The sums of y_i x_j y_k x_l, shape (3, 3, 3, 3)."""
    sums = np.zeros((3, 3, 3, 3))
    for i in range(3):
        for k in range(i + 1):
            one = q = u = qq = qu = uu = 0.0
            for event in range(y.shape[1]):
                pair, aq, au = y[i, event] * y[k, event], x[_A_Q, event], x[_A_U, event]
                one, q, u = one + pair, q + pair * aq, u + pair * au
                qq, qu, uu = qq + pair * aq * aq, qu + pair * aq * au, uu + pair * au * au
            for j, row in enumerate(((one, q, u), (q, qq, qu), (u, qu, uu))):
                for m in range(3):
                    sums[i, j, k, m] = sums[k, j, i, m] = row[m]
    return sums


class MatchedPolarization:
    """The z at which the unpolarized reference has a sample's score per count: equations 6.2 and 6.3."""

    def __init__(self, sample_sums: Array, reference_sums: Array, fraction: float = 1.0) -> None:
        """From the sample's sums of y, and the reference's of y_i x_j.

        For a beam of a known `fraction`, z and its changes are those of a fully polarized one.
        """
        centring = np.column_stack([np.eye(2), -sample_sums[SCORES] / sample_sums[WEIGHT]])
        gain = np.linalg.solve(centring @ reference_sums[:, _A], centring)
        polarizing = np.r_[1, -gain @ reference_sums[:, ONE]]
        gain /= fraction
        self.z = gain @ reference_sums[:, ONE]
        self.sample_influence = -gain * (reference_sums[WEIGHT] @ polarizing) / sample_sums[WEIGHT]
        """The change in z for one more event in the sample, as a matrix on its y: equation 7.1."""
        self.reference_influence = np.kron(gain, polarizing)
        """The same for the unpolarized reference, as a matrix on the products y_i x_j: equation 7.2."""
