"""One method's measurement: the estimate, its intervals and its significance."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from comptonpol.analysis.calibrated import Calibrated
from comptonpol.analysis.checks.fit_quality import fraction_warnings, histogram_warnings, maximum_warnings
from comptonpol.analysis.checks.references import method_warnings
from comptonpol.analysis.inputs import FitInputs
from comptonpol.analysis.methods import kernel
from comptonpol.analysis.methods.estimator import FALSE_ALARM
from comptonpol.analysis.methods.likelihood import GaussianLogLikelihood, LikelihoodEstimator, LogLikelihood
from comptonpol.analysis.results.histogram import AzimuthHistogram
from comptonpol.analysis.results.result import Forecast, Result
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.uncertainty import intervals, minuit
from comptonpol.analysis.uncertainty.bootstrap import run_bootstrap
from comptonpol.analysis.uncertainty.matching import Correction
from comptonpol.analysis.uncertainty.trials import gaussian_tail
from comptonpol.frames.conventions import polarization_angle
from comptonpol.runtime.arrays import Array


def measure(
    inputs: FitInputs,
    observed: Scatters,
    calibrated: Calibrated,
    trials: int,
    seed: int,
    *,
    warnings: Sequence[str] = (),
    with_published_errors: bool = True,
) -> Result:
    """`with_published_errors` asks for MINOS and the bootstrap."""
    estimator, null, method = calibrated.estimator, calibrated.null, calibrated.method.name
    rotation, rows = inputs.rotation, estimator.observed_rows
    raw = estimator.solve(rows, estimator.purity)
    correction = calibrated.correction(raw)
    stokes = correction(raw)
    warnings = [*warnings, *method_warnings(calibrated.method, estimator, null, correction)]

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
                log_likelihood, rotation @ stokes, correction.covariance, method, warnings
            )
        warnings += maximum_warnings(method, raw, estimator.radius)

    model = estimator.model_weights(raw, calibrated.histogram_stokes(correction, stokes))
    histogram = AzimuthHistogram.of(observed, estimator, model, inputs.reported_zero)
    forecast = replace(calibrated.forecast(trials, seed), warnings=tuple(warnings))
    count_error = math.sqrt(estimator.source_count_variances()[1]) / estimator.source_counts
    return replace(result_of(inputs, forecast, raw, correction, null, histogram, count_error), **likelihood)


def result_of(
    inputs: FitInputs,
    forecast: Forecast,
    raw: Array,
    correction: Correction,
    null: Correction,
    histogram: AzimuthHistogram,
    count_error: float,
) -> Result:
    """`count_error` is the background's part in the relative error of the source's counts."""
    rotation, stokes, method = inputs.rotation, correction(raw), forecast.method
    fraction = float(np.hypot(*stokes))
    angle_deg = math.degrees(polarization_angle(*rotation @ stokes))
    covariance = rotation @ correction.covariance @ rotation.T
    covariance_at = _covariance_by_fraction(null, correction, count_error)
    fraction_interval = intervals.fraction_interval(stokes, covariance_at, intervals.ONE_SIGMA)
    # Where zero lies in the fraction's interval, so does every angle.
    turn = intervals.angle_interval(stokes * (fraction_interval[0] > 0), correction.covariance)

    closed_form_p = gaussian_tail(null.covariance, fraction)
    p_value = forecast._trials.p_value(fraction) if forecast._trials else closed_form_p
    warnings = (*fraction_warnings(method, covariance, fraction), *histogram_warnings(method, histogram))
    is_there = forecast.source_counts > 3 * forecast.source_counts_error
    electric = inputs.frame.reported.vector(math.radians(angle_deg))
    q, u = (rotation @ stokes).tolist()
    (qq, qu), (_, uu) = covariance.tolist()
    return Result(
        **vars(replace(forecast, warnings=(*forecast.warnings, *warnings))),
        convention=inputs.frame.convention,
        fraction=fraction,
        fraction_interval=fraction_interval,
        angle_deg=angle_deg,
        angle_interval_deg=(angle_deg + math.degrees(turn[0]), angle_deg + math.degrees(turn[1])),
        q=q,
        u=u,
        covariance=((qq, qu), (qu, uu)),
        electric_vector=tuple(electric.tolist()) if inputs.frame.is_fixed else None,
        upper_limit=intervals.fraction_interval(stokes, covariance_at, intervals.LIMIT_LEVEL)[1],
        p_value=p_value,
        p_value_closed_form=closed_form_p,
        detected=bool(is_there and fraction > forecast.mdp99 and p_value <= FALSE_ALARM),
        raw_fraction=float(np.hypot(*raw)),
        raw_angle_deg=math.degrees(polarization_angle(*rotation @ raw)),
        offset=tuple((-rotation @ null(np.zeros(2))).tolist()),
        goodness_of_fit=histogram.goodness_of_fit(),
        minos=None,
        bootstrap=None,
        log_likelihood=GaussianLogLikelihood(
            rotation @ stokes, rotation @ correction.data_covariance @ rotation.T
        ),
        _histogram=histogram,
        _correction=correction,
    )


def _covariance_by_fraction(
    null: Correction, fitted: Correction, count_error: float
) -> Callable[[float], Array]:
    """The covariance is known at zero and at the estimate; it changes as the square of the fraction."""
    at_zero, reached = null.covariance, max(float(fitted.value @ fitted.value), 1e-300)
    scale_variance = null.relative_calibration_error**2 + count_error**2
    radial = scale_variance * np.outer(fitted.value, fitted.value) / reached

    def covariance_at(fraction: float) -> Array:
        share = min(fraction**2, reached) / reached
        return at_zero + share * (fitted.covariance - at_zero) + max(fraction**2 - reached, 0) * radial

    return covariance_at


def _minos(
    log_likelihood: minuit.LogL, best: Array, covariance: Array, method: str, warnings: list[str]
) -> minuit.Minos | None:
    """MINOS errors, once MIGRAD has found the Newton kernel's maximum from a start of its own."""
    step = math.sqrt(np.trace(covariance) / 2)
    found = minuit.migrad(log_likelihood, np.zeros(2), step)
    if found.fval < -2 * log_likelihood(*best) - 0.05:
        warnings.append(f"{method}: MIGRAD finds a higher likelihood elsewhere. Do not use the best fit.")
    return minuit.minos(log_likelihood, best, step)
