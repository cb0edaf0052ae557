"""How much of a beam's polarization the instrument keeps. Equations are in docs/method.md."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from comptonpol.analysis.samples.references import References
from comptonpol.analysis.uncertainty.matching import MatchedPolarization
from comptonpol.frames.conventions import stokes
from comptonpol.runtime.arrays import Array, thinned

# Two runs reach this when their angles are 30 to 60 deg apart.
_LEAST_SPREAD = 0.24
# Each part of K that depends on the angle, over K: at least, and for each unit of the instrument's second and
# fourth harmonic. They are measured, as docs/validation.md shows.
_ANISOTROPY = np.array([0.01, 0.2, 0.5])


class Calibration:
    """K in z = K s (equation 6.4), by least squares on the polarized runs.

    It is a matrix where their angles span the (q, u) plane, else one number, and 1 with no run. A run whose
    angle is not known is taken to point the way of its z.
    """

    def __init__(self, runs: Sequence[MatchedPolarization], references: References) -> None:
        self.run_z = run_z = np.reshape([run.z for run in runs], (-1, 2))
        self.known = [angle is not None for angle in references.polarized_angles]
        measured = run_z / np.hypot(*run_z.T)[:, None]
        given = zip(measured, references.polarized_angles, strict=True)
        self.beams = np.reshape([z if angle is None else stokes(1, angle) for z, angle in given], (-1, 2))
        self.turns = np.arccos(np.clip(np.sum(measured * self.beams, axis=1), -1, 1)) / 2
        """The difference between each run's given angle and the one that it shows, rad."""
        spans = np.linalg.eigvalsh(self.beams.T @ self.beams).min() >= _LEAST_SPREAD * max(len(run_z), 1)
        self.has_one_angle, self.is_rolling = bool(len(run_z)) and not spans, references.unturned is not None
        self._is_unknown = not references.is_calibrated
        self._unturned = references.unturned or references.unpolarized
        # A roll averages away any difference between angles.
        self.is_matrix = spans and not self.is_rolling
        if not self.is_matrix:
            # One number cannot turn an angle, so the given ones are of no use.
            self.beams = measured
        sizes = np.array([len(run) for run in references.polarized], float)
        self.run_shares = sizes / max(sizes.sum(), 1)
        self.weighted_beams = self.beams * self.run_shares[:, None]
        """l_j n_j of each run."""
        self.spread = self.beams.T @ self.weighted_beams
        """The matrix Q of equation 6.6."""
        if self.is_matrix:
            # Equation 6.6.
            self.inverse = self.spread @ np.linalg.inv(run_z.T @ self.weighted_beams)
        else:
            # Equation 6.5.
            self.inverse = np.eye(2) / (np.sum(run_z * self.weighted_beams) if len(run_z) else 1)

    def unmeasured(self, source: Array) -> Array:
        """The covariance of s from the part of K that one angle, or no run, cannot show: equation 7.9."""
        if not (self.has_one_angle or self._is_unknown):
            return np.zeros((2, 2))
        (q, u), (beam_q, beam_u) = source, np.linalg.eigh(self.spread)[1][:, -1] * self.has_one_angle
        # What each of the two unknown parts of K does to the source, less what it did to the runs.
        direct = np.array([[q, -u], [u, q]]) * (not self.is_rolling)
        changes = direct - np.outer([beam_q**2 - beam_u**2, 2 * beam_q * beam_u], source)
        return self.anisotropy**2 * changes.T @ changes

    @cached_property
    def anisotropy(self) -> float:
        """The likely size of each part of K that depends on the angle, over K."""
        run = thinned(self._unturned, 100_000)
        turns, weights = [1, 1j] @ run.harmonic, run.mu.astype(float) ** 2
        harmonics = np.abs([np.average(turns**power, weights=weights) for power in range(3)])
        return float(np.linalg.norm(_ANISOTROPY * harmonics))

    def shares(self, source: Array) -> list[Array]:
        """For each run, the matrix that turns an error in its z into an error in K s: equation 7.3."""
        if not self.is_matrix:
            return [np.outer(source, beam) for beam in self.weighted_beams]
        amounts = self.weighted_beams @ np.linalg.solve(self.spread, source)
        return [
            amount * (np.eye(2) if known else np.outer(beam, beam))
            for amount, beam, known in zip(amounts, self.beams, self.known, strict=True)
        ]
