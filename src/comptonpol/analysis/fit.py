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
from comptonpol.analysis.inputs import FitInputs
from comptonpol.analysis.methods import kernel
from comptonpol.analysis.methods.likelihood import LikelihoodEstimator, LogLikelihood
from comptonpol.analysis.results.histogram import AzimuthHistogram
from comptonpol.analysis.results.result import Result
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.uncertainty import minuit
from comptonpol.analysis.uncertainty.bootstrap import run_bootstrap
from comptonpol.analysis.uncertainty.tail import Tail
from comptonpol.analysis.verdict import Estimate, Reporting, result_of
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
    with_published_errors: bool = True,
    is_judged: bool = True,
) -> Result:
    """`with_published_errors` asks for MINOS and the bootstrap. One that only feeds a test is not judged."""
    estimator, null, method = calibrated.estimator, calibrated.null, calibrated.method.name
    rotation, rows = inputs.rotation, estimator.observed_rows
    raw = estimator.solve(rows, estimator.purity)
    correction = calibrated.correction(raw)
    stokes = correction(raw)
    model = estimator.model_weights(raw, calibrated.histogram_stokes(correction, stokes))
    histogram = AzimuthHistogram.of(observed, estimator, model, inputs.reported_zero)
    findings = [
        *findings,
        *weighed(mismatches, method, estimator, correction),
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
        if trials and with_published_errors:
            error = null.relative_calibration_error
            likelihood["bootstrap"] = run_bootstrap(estimator, raw, correction, error, trials, seed)
            likelihood["minos"] = _minos(
                log_likelihood, rotation @ stokes, correction.error, method, findings
            )
        findings += maximum_warnings(method, raw, estimator.radius)

    count_error = math.sqrt(estimator.source_count_variances()[1]) / estimator.source_counts
    tail = Tail(estimator if is_judged else None)
    estimate = Estimate(raw, correction, null, tail, histogram, count_error)
    return replace(
        result_of(Reporting.of(inputs), estimate, findings, partial(calibrated.forecast, trials, seed, tail)),
        **likelihood,
    )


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
