"""The dataset of Compton events: held for the unbinned likelihood, or summed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from comptonpol.analysis.checks.fit_quality import histogram_warnings, maximum_warnings
from comptonpol.analysis.checks.mismatch import Mismatch, weighed
from comptonpol.analysis.checks.references import method_warnings
from comptonpol.analysis.checks.scale import ScaleMismatch
from comptonpol.analysis.datasets.calibrated import Calibrated
from comptonpol.analysis.datasets.dataset import Dataset, PaperErrors, Reporting
from comptonpol.analysis.methods import kernel
from comptonpol.analysis.methods.likelihood import LikelihoodEstimator, LogLikelihood
from comptonpol.analysis.results.histogram import AzimuthHistogram
from comptonpol.analysis.uncertainty import minuit
from comptonpol.analysis.uncertainty.bootstrap import run_bootstrap
from comptonpol.analysis.uncertainty.correction import correction_about
from comptonpol.analysis.uncertainty.matching import Correction
from comptonpol.analysis.uncertainty.stated import Shift
from comptonpol.findings import Finding
from comptonpol.runtime.arrays import Array

WithStatedErrors = Callable[[Correction], tuple[Correction, Mapping[str, Shift]]]
"""Adds the errors of the source's position and index to a correction, and gives the shifts behind them."""


@dataclass(frozen=True, eq=False)
class ObservedEvents:
    """A calibrated method whose estimator holds the observed events, or their sums.

    Attributes:
        calibrated: The method.
        histogram: Makes the azimuthal histogram, given the weights that polarize the unpolarized run as
            fitted, and the azimuth of the convention's 0 deg.
    """

    calibrated: Calibrated
    histogram: Callable[[Array, float], AzimuthHistogram]

    def dataset(
        self,
        reporting: Reporting,
        zero: float,
        with_stated_errors: WithStatedErrors,
        mismatches: Sequence[Mismatch] = (),
        scale_mismatch: ScaleMismatch | None = None,
    ) -> Dataset:
        """Fit a constant (q, u), and weigh what the checks have found by what it could do to that."""
        calibrated, estimator, name = self.calibrated, self.calibrated.estimator, self.calibrated.method.name
        raw, is_calibrated = estimator.estimate(), estimator.references.is_calibrated
        null, _ = with_stated_errors(calibrated.null)
        fitted, shifts = with_stated_errors(correction_about(estimator, calibrated.polarized_rows, raw))
        stokes = fitted(raw)
        polarizing = estimator.model_weights(raw, calibrated.histogram_stokes(fitted, stokes))
        histogram, fraction = self.histogram(polarizing, zero), float(np.hypot(*stokes))
        findings = [
            *weighed(mismatches, name, estimator, fitted),
            *([scale_mismatch.weighed(name, estimator, fitted)] if scale_mismatch else ()),
            *histogram_warnings(
                name, histogram, calibrated.histogram_modulation(), fraction if is_calibrated else None
            ),
            *method_warnings(calibrated.method, estimator, null, fitted),
            *maximum_warnings(name, raw, estimator.radius),
        ]
        dataset = Dataset(
            **vars(replace(calibrated.expected(), null=null, findings=findings)),
            raw=raw,
            fitted=fitted,
            reporting=reporting,
            histogram=histogram,
            goodness_of_fit=histogram.goodness_of_fit(),
            shifts=shifts,
            is_linear_fit=estimator.replaces_a_likelihood,
        )
        if not isinstance(estimator, LikelihoodEstimator):
            return dataset
        slope = np.linalg.inv(reporting.rotation @ fitted.slope)
        # The scores' influence on (q, u) is the inverse of their expected slope, and so of ln L's curvature.
        curvature = slope.T @ np.linalg.inv(reporting.rotation @ fitted.influence[:, :2])
        terms = kernel.likelihood_terms(estimator.observed_rows, estimator.purity)
        likelihood = LogLikelihood(terms, estimator.radius, fitted.origin, slope, curvature)
        dataset = replace(dataset, log_likelihood=likelihood)
        # Without a calibration the upper ends of the paper's intervals would be too low.
        return replace(
            dataset, paper_errors=partial(_paper_errors, dataset, estimator) if is_calibrated else None
        )


def _paper_errors(dataset: Dataset, estimator: LikelihoodEstimator, trials: int, seed: int) -> PaperErrors:
    """MINOS and the bootstrap, once MIGRAD has found the same maximum from a start of its own."""
    likelihood, best, step = dataset.log_likelihood, dataset.stokes, dataset.fitted.error
    assert likelihood is not None
    error = dataset.null.with_beam_error(dataset.reporting.beam_error).relative_calibration_error
    bootstrap = run_bootstrap(estimator, dataset.raw, dataset.fitted, error, trials, seed)
    findings = []
    if minuit.migrad(likelihood, np.zeros(2), step).fval < -2 * likelihood(*best) - 0.05:
        text = "MIGRAD finds a higher likelihood elsewhere. Do not use the best fit."
        findings.append(Finding("no-maximum", text, dataset.method))
    return PaperErrors(minuit.minos(likelihood, best, step), bootstrap, findings)
