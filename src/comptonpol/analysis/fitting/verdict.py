"""From a dataset to what may be said of it: its sensitivity, its intervals and its verdict."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from comptonpol.analysis.checks.fit_quality import fraction_warnings
from comptonpol.analysis.datasets.dataset import Dataset, ExpectedDataset, PaperErrors
from comptonpol.analysis.methods.estimator import FALSE_ALARM
from comptonpol.analysis.methods.likelihood import GaussianLogLikelihood
from comptonpol.analysis.results.result import DETECTED, DOUBTFUL, NOT_DETECTED, Forecast, Matrix, Result
from comptonpol.analysis.results.systematic import NORTH, Systematic, north_covariance
from comptonpol.analysis.uncertainty import intervals
from comptonpol.analysis.uncertainty.matching import Correction
from comptonpol.analysis.uncertainty.tail import sigmas
from comptonpol.findings import INVALIDATING_CODES, in_order
from comptonpol.frames.conventions import polarization_angle
from comptonpol.runtime.arrays import Array

# With so many trials beyond the fraction, they give the significance to 0.04 sigma.
_ENOUGH_TRIALS = 100


def forecast_of(dataset: ExpectedDataset, trials: int, seed: int) -> Forecast:
    """The dataset's minimum detectable polarization, from so many trials or else from the closed form."""
    null, calibration = dataset.null.widened(dataset.systematic_error), dataset.calibration
    closed_form = dataset.null_distribution.mdp(null)
    done = dataset.mock_trials(null, trials, seed) if trials and dataset.mock_trials else None
    return Forecast(
        method=dataset.method,
        mdp99=done.mdp99 if done else closed_form,
        mdp99_error=done.mdp99_error if done else None,
        mdp99_closed_form=closed_form,
        mdp99_analytic=dataset.textbook_mdp,
        calibration=calibration,
        calibration_error=None if calibration is None else calibration * null.relative_calibration_error,
        counts=dataset.counts,
        background_counts=dataset.background_counts,
        source_counts=dataset.source_counts,
        source_counts_error=dataset.source_counts_error,
        selection=dataset.selection,
        systematic_error=dataset.systematic_error,
        _findings=dataset.weighed_findings,
        _trials=done,
    )


def result_of(dataset: Dataset, trials: int = 0, seed: int = 0) -> Result:
    """The dataset's constant polarization, with so many trials and bootstrap samples."""
    reporting, forecast = dataset.reporting, forecast_of(dataset, trials, seed)
    paper = dataset.paper_errors(trials, seed) if trials and dataset.paper_errors else PaperErrors()
    fitted, null = (
        one.widened(forecast.systematic_error).with_beam_error(reporting.beam_error)
        for one in (dataset.fitted, dataset.null)
    )
    rotation, stokes = reporting.rotation, fitted(dataset.raw)
    fraction, angle = float(np.hypot(*stokes)), float(polarization_angle(*dataset.stokes))
    findings = in_order(
        [
            *forecast._findings,
            *paper.findings,
            *fraction_warnings(dataset.method, fitted.covariance, fraction),
        ]
    )
    forecast = replace(forecast, _findings=findings)

    background_error = math.sqrt(dataset.count_variances[1])
    count_error = background_error / dataset.source_counts if background_error else 0.0
    covariance_at = _covariance_by_fraction(null, fitted, count_error)
    interval = intervals.fraction_interval(stokes, covariance_at, intervals.ONE_SIGMA)
    lower_limit, upper_limit = intervals.fraction_interval(stokes, covariance_at, intervals.LIMIT_LEVEL)
    if forecast.calibration is None:
        # The instrument loses an unknown share of the modulation, so the true fraction may be any higher one.
        interval, upper_limit = (interval[0], 1.0), 1.0
    else:
        forecast = replace(forecast, calibration_error=forecast.calibration * null.relative_calibration_error)
    if any(one.code in INVALIDATING_CODES for one in findings):
        # No size can be put on such a fault, so it could hide a polarization as well as fake one.
        lower_limit, upper_limit = 0.0, 1.0
    # Where zero lies in the fraction's interval, so does every angle.
    low, high = intervals.angle_interval(stokes * (interval[0] > 0), fitted.covariance, reporting.north_error)
    north = {NORTH: north_covariance(stokes, reporting.north_error)} if reporting.north_error else {}

    def reported(covariance: Array) -> Matrix:
        (qq, qu), (_, uu) = (rotation @ covariance @ rotation.T).tolist()
        return (qq, qu), (qu, uu)

    p_value, log_p, significance, verdict = _judged(dataset, forecast, fraction)
    q, u = dataset.stokes.tolist()
    return Result(
        **vars(forecast),
        verdict=verdict,
        detected=verdict == DETECTED,
        significance=significance,
        p_value=p_value,
        p_value_closed_form=math.exp(log_p),
        convention=reporting.convention,
        fraction=fraction,
        fraction_interval=interval,
        upper_limit=upper_limit,
        lower_limit=lower_limit,
        angle_deg=math.degrees(angle),
        angle_interval_deg=(math.degrees(angle + low), math.degrees(angle + high)),
        electric_vector=tuple(reporting.axes.vector(angle).tolist()) if reporting.axes else None,
        q=q,
        u=u,
        covariance=reported(sum(north.values(), fitted.covariance)),
        covariance_parts={name: reported(part) for name, part in (fitted.covariance_parts | north).items()},
        systematic=Systematic.of(
            stokes, fitted.stated_covariances, reporting.north_error, dataset.shifts, rotation
        ),
        raw_fraction=float(np.hypot(*dataset.raw)),
        raw_angle_deg=math.degrees(polarization_angle(*rotation @ dataset.raw)),
        offset=tuple((-rotation @ null(np.zeros(2))).tolist()),
        goodness_of_fit=dataset.goodness_of_fit,
        minos=paper.minos,
        bootstrap=paper.bootstrap,
        log_likelihood=dataset.log_likelihood
        or GaussianLogLikelihood(dataset.stokes, np.linalg.inv(reported(fitted.data_covariance))),
        is_linear_fit=dataset.is_linear_fit,
        time_average=dataset.time_average,
        brightness_constancy=dataset.brightness_constancy,
        _histogram=dataset.histogram,
    )


def _judged(dataset: Dataset, forecast: Forecast, fraction: float) -> tuple[float, float, float, str]:
    """The p-value, the logarithm of its closed form, the significance and the verdict."""

    def log_p(systematic_error: float) -> float:
        return dataset.null_distribution.log_p(dataset.null.widened(systematic_error), fraction)

    closed_form, trials = log_p(forecast.systematic_error), forecast._trials
    p_value = trials.p_value(fraction) if trials else math.exp(closed_form)
    is_sampled = trials is not None and trials.reaching(fraction) >= _ENOUGH_TRIALS
    if forecast.source_counts <= 3 * forecast.source_counts_error:
        verdict = NOT_DETECTED
    elif fraction > forecast.mdp99 and p_value <= FALSE_ALARM:
        verdict = DOUBTFUL if any(one.code in INVALIDATING_CODES for one in forecast.findings) else DETECTED
    else:
        is_explained = any(one.false_fraction for one in forecast.findings)
        verdict = DOUBTFUL if is_explained and log_p(dataset.floor) <= math.log(FALSE_ALARM) else NOT_DETECTED
    return p_value, closed_form, sigmas(math.log(p_value) if is_sampled else closed_form), verdict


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
