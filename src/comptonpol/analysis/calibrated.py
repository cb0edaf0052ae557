"""A method that is set up for an observation: its calibration and its sensitivity."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from comptonpol.analysis.checks.counts import require_signal
from comptonpol.analysis.checks.references import require_polarized_runs
from comptonpol.analysis.methods.estimator import Estimator
from comptonpol.analysis.methods.standard import Standard
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.uncertainty.correction import Correction, correction_about, histogram_fractions
from comptonpol.analysis.uncertainty.trials import counting_mdp, gaussian_mdp, run_trials
from comptonpol.errors import InputError
from comptonpol.runtime.arrays import Array

METHODS = ("weighted", "mlm", "standard")
"""The most sensitive first."""
BINNINGS = ("adaptive", "paper")
DEFAULT_TRIALS = 10_000
# Within this, the correction about a raw zero is that of an unpolarized source.
_SMALL_OFFSET = 0.1
_FEWEST_TRIALS = 200


def check_options(method: str, binning: str, trials: int) -> None:
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}. Choose from {', '.join(METHODS)}.")
    if binning not in BINNINGS:
        raise InputError(f"There is no binning {binning!r}. Choose from {', '.join(BINNINGS)}.")
    if not isinstance(trials, int | np.integer):
        raise InputError(f"The trials are {trials!r}. Give them as an int, such as 10_000.")
    if trials != 0 and trials < _FEWEST_TRIALS:
        raise InputError(
            f"{trials} trials cannot give a 99th percentile. Ask for {_FEWEST_TRIALS} or more, "
            "or for 0 to use the closed form."
        )


@dataclass(frozen=True, eq=False)
class Calibrated:
    """A method that is ready for the azimuths of an observation."""

    method: str
    estimator: Estimator
    selection: Selection
    polarized_rows: list[Array]
    null: Correction
    """The correction for an unpolarized source."""

    @classmethod
    def of(
        cls, method: str, estimator: Estimator, selection: Selection, rows: list[Array] | None = None
    ) -> "Calibrated":
        require_signal(estimator, selection)
        rows = rows or [estimator.rows(run) for run in estimator.references.polarized]
        null = correction_about(estimator, rows, np.zeros(2))
        if np.hypot(*null.origin) > _SMALL_OFFSET:
            null = correction_about(estimator, rows, null.origin)
        require_polarized_runs(estimator.references, null, selection)
        return cls(method, estimator, selection, rows, null)

    def observing(self, rows: Array, background_scale: float) -> "Calibrated":
        """For other events that passed the same selection."""
        return Calibrated.of(
            self.method, self.estimator.observing(rows, background_scale), self.selection, self.polarized_rows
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
        return z * (self._run_shares @ in_histogram) / (self._run_shares @ correction.run_fractions)

    @property
    def _run_shares(self) -> Array:
        sizes = np.array([rows.shape[1] for rows in self.polarized_rows], float)
        return sizes / max(sizes.sum(), 1)

    @property
    def relative_calibration_error(self) -> float:
        if not self.polarized_rows:
            return 0.0
        return math.hypot(*self._run_shares * self.null.run_errors) / float(
            self._run_shares @ self.null.run_fractions
        )

    def sensitivity(self, trials: int, seed: int) -> dict[str, Any]:
        """The fields of a `Forecast`."""
        estimator = self.estimator
        # As the paper defines it: the raw fraction of a fully polarized beam with no background.
        raw_fractions = [np.hypot(*estimator.solve(rows, 1.0)) for rows in self.polarized_rows]
        calibration = (
            float(self._run_shares @ raw_fractions) if raw_fractions else estimator.ideal_calibration()
        )
        is_known = estimator.references.is_calibrated
        closed_form = gaussian_mdp(self.null.covariance)
        done = run_trials(estimator, self.null, trials, seed) if trials else None
        analytic = counting_mdp(calibration, estimator.source_counts, estimator.background_counts)
        return {
            "method": self.method,
            "mdp99": done.mdp99 if done else closed_form,
            "mdp99_error": done.mdp99_error if done else None,
            "mdp99_closed_form": closed_form,
            "mdp99_analytic": analytic if isinstance(estimator, Standard) else None,
            "calibration": calibration if is_known else None,
            "calibration_error": calibration * self.relative_calibration_error if is_known else None,
            "counts": estimator.counts,
            "background_counts": estimator.background_counts,
            "source_counts": estimator.source_counts,
            "source_counts_error": math.sqrt(sum(estimator.source_count_variances())),
            "selection": self.selection,
            "_trials": done,
        }
