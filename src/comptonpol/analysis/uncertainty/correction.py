"""From a method's raw (q, u) to the source's, with its covariance. Equations are in docs/method.md.

At a given raw estimate, the scores are fixed functions of an event, and their sum over the observation
is zero. Less the background's share, that gives the source's mean score. `_Match` finds the polarization z
with which weights 1 - a.z on the unpolarized reference give the same mean. The polarized runs get their own z
in the same way, which shows how far the instrument falls short: z = K s. Every step is a sum over events, so
every sample's error can be carried along.

Below, y is an event's two scores and its count weight, and x is (1, a).
"""

from dataclasses import dataclass

import numpy as np

from comptonpol.analysis.methods.estimator import Estimator
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.uncertainty.calibration import Calibration
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import compiled

_SLOPE_STEP = 0.02
# The parts of y, and of x.
_SCORES, _WEIGHT = slice(0, 2), 2
_ONE, _A_Q, _A_U = range(3)
_A = slice(_A_Q, _A_U + 1)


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
    calibration_inverse: Array
    """The inverse of K."""
    run_fractions: Array
    """|z| of each polarized run: the share of the ideal modulation that the instrument keeps."""
    run_errors: Array
    run_turns: Array
    """Between the angle given for each and the one that it shows, rad."""

    def __call__(self, raw: Array) -> Array:
        """For shape (2,) or (2, n)."""
        return ((raw.T - self.about) @ self.slope.T + self.value).T

    @property
    def reference_covariance(self) -> Array:
        return self.background_covariance + self.unpolarized_covariance + self.polarized_covariance

    @property
    def covariance(self) -> Array:
        return self.data_covariance + self.reference_covariance

    @property
    def origin(self) -> Array:
        """The raw (q, u) that is corrected to zero."""
        return self.about - np.linalg.solve(self.slope, self.value)


def correction_about(estimator: Estimator, polarized_rows: list[Array], raw: Array) -> Correction:
    about = _within(raw, estimator.reach)
    here, *stepped = (
        _Solution(estimator, polarized_rows, about + step) for step in _SLOPE_STEP * np.eye(3, 2, -1)
    )
    slope = np.array([(solution.stokes - here.stokes) / _SLOPE_STEP for solution in stepped]).T
    return here.with_errors(about, slope)


def histogram_fractions(estimator: Estimator, polarized_rows: list[Array]) -> Array:
    """|z| of each polarized run, were it matched by its azimuthal histogram and not by the scores."""

    def harmonics(scatters: Scatters, rows: Array) -> Array:
        return np.vstack([scatters.harmonic, np.ones(len(scatters))]) * estimator.count_weights(rows)

    references = estimator.references
    rows, polarizer = estimator.partner or (estimator.unpolarized_rows, estimator.polarizer)
    sums = _product_sums(harmonics(references.unturned or references.unpolarized, rows), polarizer)
    return np.array(
        [
            np.hypot(*_Match(harmonics(*run).sum(axis=1), sums).z)
            for run in zip(references.polarized, polarized_rows, strict=True)
        ]
    )


def _within(vector: Array, radius: float) -> Array:
    return vector / max(float(np.hypot(*vector)) / radius, 1.0)


def _sandwich(matrix: Array, middle: Array) -> Array:
    return matrix @ middle @ matrix.T


@compiled(vectorised=True)
def _product_sums(first: Array, second: Array) -> Array:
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
def _fourth_sums(y: Array, x: Array) -> Array:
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


class _Match:
    """The z at which the unpolarized reference has a sample's score per count: equations 6.2 and 6.3."""

    def __init__(self, sample_sums: Array, reference_sums: Array) -> None:
        """From the sample's sums of y, and the reference's of y_i x_j."""
        centring = np.column_stack([np.eye(2), -sample_sums[_SCORES] / sample_sums[_WEIGHT]])
        gain = np.linalg.solve(centring @ reference_sums[:, _A], centring)
        self.z = gain @ reference_sums[:, _ONE]
        polarizing = np.r_[1, -self.z]
        self.sample_pull = -gain * (reference_sums[_WEIGHT] @ polarizing) / sample_sums[_WEIGHT]
        """The change in z for one more event in the sample, as a matrix on its y: equation 7.1."""
        self.reference_pull = np.kron(gain, polarizing)
        """The same for the unpolarized reference, as a matrix on the products y_i x_j: equation 7.2."""


class _Solution:
    """The corrected (q, u) for one raw estimate."""

    def __init__(self, estimator: Estimator, polarized_rows: list[Array], raw: Array) -> None:
        self.estimator = estimator
        self.unpolarized = estimator.scores(estimator.unpolarized_rows, raw)
        self.background = estimator.scores(estimator.background_rows, raw)
        self.runs = [estimator.scores(rows, raw) for rows in polarized_rows]
        self.sums = _product_sums(self.unpolarized, estimator.polarizer)
        # Equation 6.1.
        self.net_weight = estimator.source_counts * self.sums[_WEIGHT, _ONE] / self.unpolarized.shape[1]
        net_scores = -estimator.references.background_scale * self.background[_SCORES].sum(axis=1)
        self.source = _Match(np.r_[net_scores, self.net_weight], self.sums)
        self.partner = None
        if estimator.partner:
            partner_rows, partner_polarizer = estimator.partner
            self.partner = estimator.scores(partner_rows, raw), partner_polarizer
        run_sums = _product_sums(*self.partner) if self.partner else self.sums
        self.matches = [_Match(run.sum(axis=1), run_sums) for run in self.runs]
        self.run_z = np.array([match.z for match in self.matches]).reshape(-1, 2)
        self.calibration = Calibration(self.run_z, estimator.references)
        # Equation 6.4.
        self.stokes = self.calibration.inverse @ self.source.z

    def with_errors(self, about: Array, slope: Array) -> Correction:
        """Each covariance is a pull on either side of a sample's squares, its sums of y y or y x y x."""
        references, inverse = self.estimator.references, self.calibration.inverse
        fourth = _fourth_sums(self.unpolarized, self.estimator.polarizer)
        reference_squares = fourth.reshape(9, 9) * (not references.ideal)
        partner_squares = _fourth_sums(*self.partner).reshape(9, 9) if self.partner else reference_squares
        # As expected in the observation.
        background_squares = references.background_scale * _product_sums(self.background, self.background)
        run_covariances = [
            _sandwich(match.sample_pull, _product_sums(run, run))
            for run, match in zip(self.runs, self.matches, strict=True)
        ]
        shares = self.calibration.shares(self.stokes)
        source_pull = inverse @ self.source.sample_pull

        # Equations 7.4 to 7.7, each carried through the inverse of K.
        data = _sandwich(source_pull, self._source_squares(fourth) + background_squares)
        background = _sandwich(source_pull, references.background_scale * background_squares)
        unpolarized = _sandwich(inverse, self._unpolarized_part(shares, reference_squares, partner_squares))
        polarized = _sandwich(inverse, sum(map(_sandwich, shares, run_covariances), np.zeros((2, 2))))
        return Correction(
            about=about,
            value=self.stokes,
            slope=slope,
            data_covariance=data,
            background_covariance=background,
            unpolarized_covariance=unpolarized,
            polarized_covariance=polarized,
            calibration_inverse=inverse,
            run_fractions=np.hypot(*self.run_z.T),
            run_turns=self.calibration.turns,
            run_errors=self._run_errors(run_covariances, partner_squares),
        )

    def _source_squares(self, fourth: Array) -> Array:
        """For the first term of equation 7.4. Expected, not observed: that is steadier at low counts."""
        polarizing = np.r_[1, -_within(self.source.z, 1.0)]
        return fourth[:, _ONE] @ polarizing * self.net_weight / (self.sums[_WEIGHT] @ polarizing)

    def _unpolarized_part(
        self, shares: list[Array], reference_squares: Array, partner_squares: Array
    ) -> Array:
        """Equation 7.6. The run enters every match, so its errors partly cancel."""
        direct = self.source.reference_pull
        through_runs = np.zeros_like(direct)
        for share, match in zip(shares, self.matches, strict=True):
            through_runs += share @ match.reference_pull
        if self.partner:
            return _sandwich(direct, reference_squares) + _sandwich(through_runs, partner_squares)
        return _sandwich(direct - through_runs, reference_squares)

    def _run_errors(self, run_covariances: list[Array], partner_squares: Array) -> Array:
        """Of each polarized run's |z|: equation 7.8."""
        errors = []
        for match, own in zip(self.matches, run_covariances, strict=True):
            both = own + _sandwich(match.reference_pull, partner_squares)
            errors.append(np.sqrt(match.z @ both @ match.z / (match.z @ match.z)))
        return np.array(errors)
