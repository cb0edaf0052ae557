"""From a method's raw (q, u) to the source's. Equations are in docs/method.md.

At a given raw estimate, the scores are fixed functions of an event, and their sum over the observation is
zero. Less the background's share, that gives the source's sums, which `matching` turns into a polarization.
"""

from dataclasses import replace

import numpy as np

from comptonpol.analysis.methods.estimator import Estimator
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.uncertainty.matching import (
    ONE,
    WEIGHT,
    Correction,
    MatchedPolarization,
    Solution,
    SumCovariances,
    fourth_sums,
    product_sums,
)
from comptonpol.runtime.arrays import Array

_SLOPE_STEP = 0.02


def correction_about(estimator: Estimator, polarized_rows: list[Array], raw: Array) -> Correction:
    about = _within(raw, estimator.reach)
    here, *stepped = (
        _Scores(estimator, polarized_rows, about + step) for step in _SLOPE_STEP * np.eye(3, 2, -1)
    )
    slope = np.array([(one.solution.stokes - here.solution.stokes) / _SLOPE_STEP for one in stepped]).T
    correction = here.solution.with_errors(here.squares(), about, slope)
    return replace(correction, spectrum_covariance=here.spectrum_covariance())


def histogram_fractions(estimator: Estimator, polarized_rows: list[Array]) -> Array:
    """|z| of each polarized run, were it matched by its azimuthal histogram and not by the scores."""

    def harmonics(scatters: Scatters, rows: Array) -> Array:
        return np.vstack([scatters.harmonic, np.ones(len(scatters))]) * estimator.count_weights(rows)

    references = estimator.references
    rows, polarizer = estimator.partner or (estimator.unpolarized_rows, estimator.polarizer)
    sums = product_sums(harmonics(references.partner or references.unpolarized, rows), polarizer)
    return np.array(
        [
            np.hypot(*MatchedPolarization(harmonics(*run).sum(axis=1), sums, references.polarized_fraction).z)
            for run in zip(references.polarized, polarized_rows, strict=True)
        ]
    )


def _within(vector: Array, radius: float) -> Array:
    return vector / max(float(np.hypot(*vector)) / radius, 1.0)


def _noisy(scores: Array, run: Scatters) -> Array:
    """Their squares then hold the noise of a subtracted background too."""
    return scores if run.variance is None else scores * np.sqrt(run.variance)


class _Scores:
    """y of every reference event, at one raw estimate."""

    def __init__(self, estimator: Estimator, polarized_rows: list[Array], raw: Array) -> None:
        self.estimator, references = estimator, estimator.references
        self.unpolarized = estimator.scores(estimator.unpolarized_rows, raw)
        self.background = estimator.scores(estimator.background_rows, raw)
        self.runs = [estimator.scores(rows, raw) for rows in polarized_rows]
        self.partner = estimator.partner and (
            estimator.scores(estimator.partner[0], raw),
            estimator.partner[1],
        )
        self.sums = product_sums(self.unpolarized, estimator.polarizer)
        self.source = estimator.source_sums(raw, self.sums[WEIGHT, ONE], self.background)
        self.solution = Solution(
            self.source,
            self.sums,
            [run.sum(axis=1) for run in self.runs],
            product_sums(*self.partner) if self.partner else None,
            references,
        )

    def spectrum_covariance(self) -> Array:
        """Equation 14.2."""
        references = self.estimator.references
        if (errors := references.spectrum_errors) is None:
            return np.zeros((2, 2))
        shifts = []
        for factors in errors.factors:

            def weighed(scores: Array, run: Scatters | None, factors: Array = factors) -> Array:
                assert run is not None and run.true_energy is not None
                return (scores * replace(errors, factors=factors).at(run.true_energy)).astype(scores.dtype)

            other = Solution(
                self.source,
                product_sums(weighed(self.unpolarized, references.unpolarized), self.estimator.polarizer),
                [weighed(*run).sum(axis=1) for run in zip(self.runs, references.polarized, strict=True)],
                product_sums(weighed(self.partner[0], references.partner), self.partner[1])
                if self.partner
                else None,
                references,
            )
            shifts.append(other.stokes - self.solution.stokes)
        return np.transpose(shifts) @ shifts / 2

    def squares(self) -> SumCovariances:
        references = self.estimator.references
        fourth = fourth_sums(self.unpolarized, self.estimator.polarizer)
        background, subtracted = self.estimator.background_squares(self.background)
        unpolarized, partner = fourth, None
        if references.ideal:
            unpolarized = self.estimator.ideal_reference_squares(self.unpolarized)
        elif references.unpolarized.variance is not None:
            unpolarized = fourth_sums(
                _noisy(self.unpolarized, references.unpolarized), self.estimator.polarizer
            )
        if self.partner and references.partner:
            partner = fourth_sums(_noisy(self.partner[0], references.partner), self.partner[1]).reshape(9, 9)
        runs = map(_noisy, self.runs, references.polarized)
        return SumCovariances(
            observation=self._source_squares(fourth) + background,
            background=subtracted + self._scale_squares(),
            unpolarized=unpolarized.reshape(9, 9),
            runs=[product_sums(run, run) for run in runs],
            partner=partner,
        )

    def _source_squares(self, fourth: Array) -> Array:
        """For the first term of equation 7.4. Expected, not observed: that is steadier at low counts."""
        polarizing = np.r_[1, -_within(self.solution.source.z, 1.0)]
        return fourth[:, ONE] @ polarizing * self.source[WEIGHT] / (self.sums[WEIGHT] @ polarizing)

    def _scale_squares(self) -> Array:
        """Equation 10.4. Where fitting the scale narrows an error, that is not counted."""
        references = self.estimator.references
        if not references.scale_error:
            return np.zeros((3, 3))
        per_event = self.estimator.per_reference_event
        influence = self.solution.source.sample_influence
        variances, axes = np.linalg.eigh(
            influence
            @ references.scale_covariance(self.background, self.unpolarized, per_event)
            @ influence.T
        )
        back = np.linalg.pinv(influence) @ axes
        return back * np.maximum(variances, 0) @ back.T
