"""A method that is set up for an observation: its calibration and its sensitivity."""

import math
from dataclasses import dataclass

import numpy as np

from comptonpol.analysis.checks.counts import require_signal
from comptonpol.analysis.checks.references import require_polarized_runs
from comptonpol.analysis.methods.estimator import Estimator
from comptonpol.analysis.methods.method import Method
from comptonpol.analysis.results.result import Forecast
from comptonpol.analysis.samples.references import References
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.uncertainty.correction import correction_about, histogram_fractions
from comptonpol.analysis.uncertainty.matching import Correction
from comptonpol.analysis.uncertainty.tail import Tail
from comptonpol.analysis.uncertainty.trials import run_trials
from comptonpol.runtime.arrays import Array, thinned

# Within this, the correction about a raw zero is that of an unpolarized source.
_SMALL_OFFSET = 0.1


@dataclass(frozen=True, eq=False)
class Calibrated:
    """A method that is ready for the azimuths of an observation."""

    method: Method
    estimator: Estimator
    selection: Selection
    polarized_rows: list[Array]
    null: Correction
    """The correction for an unpolarized source."""

    @classmethod
    def of(
        cls, method: Method, estimator: Estimator, selection: Selection, rows: list[Array] | None = None
    ) -> "Calibrated":
        require_signal(estimator, selection)
        rows = rows or [estimator.rows(run) for run in estimator.references.polarized]
        null = correction_about(estimator, rows, np.zeros(2))
        if np.hypot(*null.origin) > _SMALL_OFFSET:
            null = correction_about(estimator, rows, null.origin)
        require_polarized_runs(estimator.references, null, selection)
        return cls(method, estimator, selection, rows, null)

    def observing(self, observed: Scatters, scaled: References) -> "Calibrated":
        """For other events that passed the same selection, with the background's scale of `scaled`."""
        return Calibrated.of(
            self.method, self.estimator.holding(observed, scaled), self.selection, self.polarized_rows
        )

    def correction(self, raw: Array) -> Correction:
        return correction_about(self.estimator, self.polarized_rows, raw)

    def histogram_stokes(self, correction: Correction, stokes: Array) -> Array:
        """The z that gives the azimuthal histogram of a source of `stokes`.

        The scores favour events of high modulation, of which an instrument keeps another share than of all.
        """
        z = np.linalg.solve(correction.calibration_inverse, stokes)
        if not self.polarized_rows:
            return z
        in_histogram = histogram_fractions(self.estimator, self.polarized_rows)
        return z * (correction.run_shares @ in_histogram) / correction.kept_modulation

    def histogram_modulation(self) -> float:
        """Of the azimuthal histogram of a fully polarized beam, roughly."""
        estimator = self.estimator
        weights = estimator.count_weights(thinned(estimator.unpolarized_rows.T).T)
        return self.null.kept_modulation * float(
            np.average(thinned(estimator.references.unpolarized).mu, weights=weights)
        )

    def forecast(self, trials: int, seed: int, tail: Tail, systematic_error: float) -> Forecast:
        """With no findings yet."""
        estimator, null = self.estimator, self.null.widened(systematic_error)
        # As the paper defines it: the raw fraction of a fully polarized beam with no background.
        raw_fractions = [np.hypot(*estimator.solve(rows, 1.0)) for rows in self.polarized_rows]
        calibration = (
            float(self.null.run_shares @ raw_fractions) / estimator.references.polarized_fraction
            if raw_fractions
            else estimator.ideal_calibration()
        )
        is_known = estimator.references.is_calibrated
        closed_form = tail.mdp(null)
        done = run_trials(estimator, null, trials, seed) if trials else None
        return Forecast(
            method=self.method.name,
            mdp99=done.mdp99 if done else closed_form,
            mdp99_error=done.mdp99_error if done else None,
            mdp99_closed_form=closed_form,
            mdp99_analytic=estimator.analytic_mdp(calibration),
            calibration=calibration if is_known else None,
            calibration_error=calibration * self.null.relative_calibration_error if is_known else None,
            counts=estimator.counts,
            background_counts=estimator.background_counts,
            source_counts=estimator.source_counts,
            source_counts_error=math.sqrt(sum(estimator.source_count_variances())),
            selection=self.selection,
            systematic_error=systematic_error,
            _findings=(),
            _trials=done,
        )
