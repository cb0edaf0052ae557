"""Setting a method up for an observation: its cuts, its calibration and its sensitivity."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from comptonpol.analysis import checks
from comptonpol.analysis.correction import Correction, correction_about
from comptonpol.analysis.cuts import best_selection
from comptonpol.analysis.estimator import Estimator
from comptonpol.analysis.mlm import MaximumLikelihood
from comptonpol.analysis.references import References
from comptonpol.analysis.selection import Selection
from comptonpol.analysis.sensitivity import counting_mdp, gaussian_mdp, run_trials
from comptonpol.analysis.standard import Standard
from comptonpol.arrays import Array
from comptonpol.errors import InputError

METHODS: dict[str, type[Estimator]] = {"mlm": MaximumLikelihood, "standard": Standard}
"""The most sensitive first."""
BINNINGS = ("adaptive", "paper")
DEFAULT_TRIALS = 10_000
_FEWEST_TRIALS = 200


def check_options(method: str, binning: str, trials: int) -> None:
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}. Choose from {', '.join(METHODS)}.")
    if binning not in BINNINGS:
        raise InputError(f"There is no binning {binning!r}. Choose from {', '.join(BINNINGS)}.")
    if trials != 0 and trials < _FEWEST_TRIALS:
        raise InputError(
            f"{trials} trials cannot give a 99th percentile. Ask for {_FEWEST_TRIALS} or more, "
            "or for 0 to use the closed form."
        )


def choose_cuts(method: str, references: References, source_counts: float, given: Selection) -> Selection:
    """`references` and `source_counts` have passed `given`."""
    return best_selection(references, source_counts, given, METHODS[method].event_weight)


@dataclass(frozen=True, eq=False)
class Prepared:
    """A method that is ready for the azimuths of an observation."""

    estimator: Estimator
    selection: Selection
    polarized_rows: list[Array]
    null: Correction
    """The correction for an unpolarized source."""

    @classmethod
    def of(
        cls, method: str, references: References, selection: Selection, counts: float, binning: str
    ) -> "Prepared":
        """`references` and `counts` have passed `selection`."""
        checks.require_signal(counts, references, selection)
        estimator: Estimator
        if method == "mlm":
            estimator = MaximumLikelihood(references, counts, paper_binning=binning == "paper")
        else:
            estimator = METHODS[method](references, counts)
        rows = [estimator.rows(run) for run in references.polarized]
        null = correction_about(estimator, rows, np.zeros(2))
        checks.require_polarized_runs(references, null, selection)
        return cls(estimator, selection, rows, null)

    def correction(self, raw: Array) -> Correction:
        return correction_about(self.estimator, self.polarized_rows, raw)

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
            "method": estimator.name,
            "mdp99": done.mdp99 if done else closed_form,
            "mdp99_error": done.mdp99_error if done else None,
            "mdp99_closed_form": closed_form,
            "mdp99_analytic": analytic if isinstance(estimator, Standard) else None,
            "calibration": calibration if is_known else None,
            "calibration_error": calibration * self.relative_calibration_error if is_known else None,
            "counts": estimator.counts,
            "background_counts": estimator.background_counts,
            "selection": self.selection,
            "_trials": done,
        }
