"""What the errors that the user states for the source's position and photon index do to (q, u).

The question is what the fit, as it is set up, would find for a source that is off by its stated error. The
polarized runs of such a source answer it with no use of the data. Equations are in docs/method.md.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from comptonpol.analysis.methods.estimator import Estimator
from comptonpol.analysis.samples.references import Weighting
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.uncertainty.matching import (
    INDEX,
    POSITION,
    Correction,
    MatchedPolarization,
    product_sums,
)
from comptonpol.data.events import Events
from comptonpol.data.steps import Steps
from comptonpol.frames.conventions import Basis, stokes
from comptonpol.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class PolarizedRuns:
    """The simulator's four fully polarized runs for one direction of the source."""

    runs: Sequence[Events]
    angles: Sequence[float]
    """In the axes of the analysis, rad."""
    _seen: dict[Weighting, list[Scatters]] = field(default_factory=dict)

    def seen_by(self, weigh: Weighting, basis: Basis) -> list[Scatters]:
        """The runs as a method with those weights would see an observation."""
        if weigh not in self._seen:
            self._seen[weigh] = [
                replace(weigh(run, Scatters.of(run, basis), basis), true_energy=run.true_energy)
                for run in self.runs
            ]
        return self._seen[weigh]

    def shares(self, polarization: Array) -> Array:
        """How much of each run makes up a beam of that (q, u): equation 7.12."""
        return 1 / 4 + np.array([stokes(1, angle) for angle in self.angles]) @ polarization / 2


@dataclass(frozen=True, eq=False)
class Shift:
    """The change in the result that is due if the source is off in one way."""

    cause: str
    stokes: Array
    noise: Array
    """The covariance of that change from the finite simulations."""


@dataclass(frozen=True, eq=False)
class StatedErrors:
    """The runs that show the effect of an uncertain position and photon index."""

    nominal: PolarizedRuns
    moved: Mapping[str, PolarizedRuns]
    """By name, for the source in four places around the stated one."""
    index_error: float

    def shifts(
        self, basis: Basis, estimator: Estimator, window: Steps | None, correction: Correction
    ) -> dict[str, Shift]:
        """By name, for a source with the polarization of `correction`, seen during `window`."""
        polarization = correction.value / max(float(np.hypot(*correction.value)), 1)
        rows, regressors = estimator.baseline or (estimator.unpolarized_rows, estimator.regressors)
        reference = product_sums(estimator.scores(rows, correction.about), regressors)

        def selected(beam: PolarizedRuns) -> Iterator[Scatters]:
            runs = beam.seen_by(estimator.references.weigh, basis)
            return (estimator.references.selection.apply(run).during(window) for run in runs)

        def scores(beam: PolarizedRuns) -> list[Array]:
            """Each event's y, times the share of its run."""
            return [
                share * estimator.scores(estimator.rows(run), correction.about)
                for share, run in zip(beam.shares(polarization), selected(beam), strict=True)
            ]

        def fitted(each: Sequence[Array]) -> tuple[Array, Array]:
            """The (q, u) that the fit finds, and every event's influence on it."""
            joined = np.concatenate(each, axis=1)
            match = MatchedPolarization(joined.sum(axis=1, dtype=float), reference)
            inverse = correction.calibration_inverse
            return inverse @ match.z, inverse @ match.sample_influence @ joined

        own = scores(self.nominal)
        centre, influence = fitted(own)
        shifts = {}
        for name, beam in self.moved.items():
            found, other = fitted(scores(beam))
            shifts[name] = Shift(POSITION, centre - found, other @ other.T + influence @ influence.T)
        for change in (self.index_error, -self.index_error) if self.index_error else ():
            tilts = [np.asarray(run.true_energy, float) ** -change for run in selected(self.nominal)]
            found, other = fitted([tilt * run for tilt, run in zip(tilts, own, strict=True)])
            # They are the same events, so most of their noise cancels.
            other -= influence
            shifts[f"index {change:+g}"] = Shift(INDEX, centre - found, other @ other.T)
        return shifts


def stated_covariances(shifts: Mapping[str, Shift], *, is_rolling: bool) -> dict[str, Array]:
    """By cause, the mean square of the shifts less their noise: equation 7.13."""
    covariances = {}
    for cause in dict.fromkeys(one.cause for one in shifts.values()):
        own = [one for one in shifts.values() if one.cause == cause]
        squares = np.mean([np.outer(one.stokes, one.stokes) - one.noise for one in own], axis=0)
        variances, axes = np.linalg.eigh(squares)
        variances = np.maximum(variances, 0)
        # The runs are in the instrument frame, so on the sky their shifts may point any way.
        covariances[cause] = variances.mean() * np.eye(2) if is_rolling else axes * variances @ axes.T
    return covariances
