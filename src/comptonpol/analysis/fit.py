"""One method's measurement, on events that are held."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from comptonpol.analysis.calibrated import Calibrated
from comptonpol.analysis.checks.fit_quality import histogram_warnings, maximum_warnings
from comptonpol.analysis.checks.mismatch import Mismatch, weighed
from comptonpol.analysis.checks.references import method_warnings
from comptonpol.analysis.checks.scale import ScaleMismatch
from comptonpol.analysis.inputs import FitInputs
from comptonpol.analysis.methods import kernel
from comptonpol.analysis.methods.likelihood import LikelihoodEstimator, LogLikelihood
from comptonpol.analysis.methods.linear import LinearFit
from comptonpol.analysis.results.histogram import AzimuthHistogram
from comptonpol.analysis.results.result import Result
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.uncertainty import minuit
from comptonpol.analysis.uncertainty.bootstrap import run_bootstrap
from comptonpol.analysis.uncertainty.matching import Correction
from comptonpol.analysis.uncertainty.stated import Shift, stated_covariances
from comptonpol.analysis.uncertainty.tail import Tail
from comptonpol.analysis.verdict import Estimate, Reporting, result_of
from comptonpol.data.steps import Steps
from comptonpol.findings import Finding
from comptonpol.runtime.arrays import Array


def measure(
    inputs: FitInputs,
    observed: Scatters,
    calibrated: Calibrated,
    trials: int,
    seed: int,
    *,
    findings: Sequence[Finding] = (),
    mismatches: Sequence[Mismatch] = (),
    scale_mismatch: ScaleMismatch | None = None,
    window: Steps | None = None,
    with_published_errors: bool = True,
    is_judged: bool = True,
) -> Result:
    """One method's result for the `observed` events, which are those of the times in `window`.

    `with_published_errors` asks for MINOS and the bootstrap. A result that only feeds a test is not judged.
    """
    estimator, method = calibrated.estimator, calibrated.method.name
    rotation, rows = inputs.rotation, estimator.observed_rows
    raw = estimator.solve(rows, estimator.purity)
    null, _ = _with_stated_errors(inputs, calibrated, window, calibrated.null)
    correction, shifts = _with_stated_errors(inputs, calibrated, window, calibrated.correction(raw))
    calibrated, reporting = replace(calibrated, null=null), Reporting.of(inputs)
    stokes = correction(raw)
    model = estimator.model_weights(raw, calibrated.histogram_stokes(correction, stokes))
    histogram = AzimuthHistogram.of(observed, estimator, model, inputs.reported_zero)
    findings = [
        *findings,
        *weighed(mismatches, method, estimator, correction),
        *([scale_mismatch.weighed(method, estimator, correction)] if scale_mismatch else ()),
        *histogram_warnings(
            method,
            histogram,
            calibrated.histogram_modulation(),
            float(np.hypot(*stokes)) if estimator.references.is_calibrated else None,
        ),
        *method_warnings(calibrated.method, estimator, null, correction),
    ]

    likelihood: dict[str, Any] = {}
    if isinstance(estimator, LikelihoodEstimator):
        terms, slope = (
            kernel.likelihood_terms(rows, estimator.purity),
            np.linalg.inv(rotation @ correction.slope),
        )
        likelihood["log_likelihood"] = log_likelihood = LogLikelihood(
            terms, estimator.radius, correction.origin, slope
        )
        # Without a calibration their upper ends would be too low.
        if trials and with_published_errors and estimator.references.is_calibrated:
            error = null.with_beam_error(reporting.beam_error).relative_calibration_error
            likelihood["bootstrap"] = run_bootstrap(estimator, raw, correction, error, trials, seed)
            likelihood["minos"] = _minos(
                log_likelihood, rotation @ stokes, correction.error, method, findings
            )
        findings += maximum_warnings(method, raw, estimator.radius)

    count_error = math.sqrt(estimator.source_count_variances()[1]) / estimator.source_counts
    tail = Tail(estimator if is_judged else None)
    estimate = Estimate(raw, correction, null, tail, histogram, count_error, shifts=shifts)
    return replace(
        result_of(reporting, estimate, findings, partial(calibrated.forecast, trials, seed, tail)),
        **likelihood,
        is_linear_fit=isinstance(estimator, LinearFit),
    )


def _with_stated_errors(
    inputs: FitInputs, calibrated: Calibrated, window: Steps | None, correction: Correction
) -> tuple[Correction, dict[str, Shift]]:
    if inputs.stated_errors is None:
        return correction, {}
    # Only references that follow the attitudes have the observation's times.
    is_timed = inputs.source.is_on_sky and inputs.timeline is not None and inputs.timeline.is_placed
    shifts = inputs.stated_errors.shifts(
        inputs.basis,
        calibrated.estimator,
        calibrated.selection,
        window if is_timed else None,
        correction,
    )
    return correction.with_stated(stated_covariances(shifts, is_rolling=bool(inputs.frame.roll))), shifts


def _minos(
    log_likelihood: minuit.LogL, best: Array, step: float, method: str, findings: list[Finding]
) -> minuit.Minos | None:
    """MINOS errors, once MIGRAD has found the Newton kernel's maximum from a start of its own."""
    found = minuit.migrad(log_likelihood, np.zeros(2), step)
    if found.fval < -2 * log_likelihood(*best) - 0.05:
        findings.append(
            Finding(
                "no-maximum", "MIGRAD finds a higher likelihood elsewhere. Do not use the best fit.", method
            )
        )
    return minuit.minos(log_likelihood, best, step)
