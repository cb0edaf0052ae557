"""A method that is set up for an observation's counts, and calibrated on its references."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from comptonpol.analysis.checks.counts import require_signal
from comptonpol.analysis.checks.references import require_polarized_runs
from comptonpol.analysis.datasets.dataset import ExpectedDataset
from comptonpol.analysis.methods.estimator import Estimator
from comptonpol.analysis.methods.method import Method
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.uncertainty.correction import correction_about, histogram_fractions
from comptonpol.analysis.uncertainty.matching import Correction
from comptonpol.analysis.uncertainty.tail import NullDistribution
from comptonpol.analysis.uncertainty.trials import run_trials
from comptonpol.runtime.arrays import Array, thinned

# Within this, the correction about a raw zero is that of an unpolarized source.
_SMALL_OFFSET = 0.1


@dataclass(frozen=True, eq=False)
class Calibrated:
    """A method's estimator and cuts, with `null`, the correction for an unpolarized source."""

    method: Method
    estimator: Estimator
    selection: Selection
    polarized_rows: list[Array]
    null: Correction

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

    def expected(self) -> ExpectedDataset:
        """The dataset as it is known before any azimuth is looked at."""
        estimator, references = self.estimator, self.estimator.references
        calibration = estimator.ideal_calibration(references.unpolarized)
        if self.polarized_rows:
            # As the paper defines it: the raw fraction of a fully polarized beam with no background.
            raw_fractions = [np.hypot(*estimator.solve(rows, 1.0)) for rows in self.polarized_rows]
            calibration = float(self.null.run_shares @ raw_fractions) / references.polarized_fraction
        return ExpectedDataset(
            method=self.method.name,
            selection=self.selection,
            counts=estimator.counts,
            background_counts=estimator.background_counts,
            source_counts=estimator.source_counts,
            count_variances=estimator.source_count_variances(),
            calibration=calibration if references.is_calibrated else None,
            null=self.null,
            null_distribution=NullDistribution(estimator if estimator.has_events else None),
            mock_trials=partial(run_trials, estimator),
            textbook_mdp=estimator.analytic_mdp(calibration),
        )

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
        """The modulation of the azimuthal histogram of a fully polarized beam, roughly."""
        estimator = self.estimator
        weights = estimator.count_weights(thinned(estimator.unpolarized_rows.T).T)
        mean = np.average(thinned(estimator.references.unpolarized).mu, weights=weights)
        return self.null.kept_modulation * float(mean)
