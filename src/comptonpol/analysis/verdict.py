"""From a method's estimate and the findings to what may be said of it."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from comptonpol.analysis.checks.fit_quality import fraction_warnings
from comptonpol.analysis.inputs import FitInputs
from comptonpol.analysis.methods.estimator import FALSE_ALARM
from comptonpol.analysis.methods.likelihood import GaussianLogLikelihood
from comptonpol.analysis.results.histogram import AzimuthHistogram, GoodnessOfFit
from comptonpol.analysis.results.result import DETECTED, DOUBTFUL, NOT_DETECTED, Forecast, Matrix, Result
from comptonpol.analysis.results.systematic import NORTH, Systematic, north_covariance
from comptonpol.analysis.uncertainty import intervals
from comptonpol.analysis.uncertainty.matching import Correction
from comptonpol.analysis.uncertainty.stated import Shift
from comptonpol.analysis.uncertainty.tail import Tail, sigmas
from comptonpol.findings import INVALIDATING_CODES, Finding, in_order, systematic_error
from comptonpol.frames.conventions import Basis, polarization_angle
from comptonpol.runtime.arrays import Array

# With so many trials beyond the fraction, they give the significance to 0.04 sigma.
_ENOUGH_TRIALS = 100


@dataclass(frozen=True, eq=False)
class Estimate:
    """A method's (q, u). Its corrections lack the errors that `Reporting` and the findings add."""

    raw: Array
    fitted: Correction
    null: Correction
    tail: Tail
    histogram: AzimuthHistogram | None
    count_error: float
    """The background's part in the relative error of the source's counts."""
    goodness_of_fit: GoodnessOfFit | None = None
    """By default the histogram's."""
    shifts: Mapping[str, Shift] = field(default_factory=dict)
    """Those from which the corrections have the errors of the position and the index."""


@dataclass(frozen=True, eq=False)
class Reporting:
    """How an estimate is to be stated."""

    convention: str
    floor: float
    """The user's own systematic error of q and of u."""
    rotation: Array = field(default_factory=lambda: np.eye(2))
    """Of (q, u), into the convention."""
    axes: Basis | None = None
    """The convention's, if they stand still in the instrument frame."""
    north_error: float = 0.0
    """Of the direction called 0 deg, rad. It turns the angle, and leaves the fraction alone."""
    beam_error: float = 0.0
    """The relative error of the fraction in the polarized runs."""

    @classmethod
    def of(cls, inputs: FitInputs) -> "Reporting":
        frame, response = inputs.frame, inputs.response
        beam_error = (response.polarized_fraction_error or 0) / response.polarized_fraction
        axes = frame.reported if frame.is_fixed else None
        return cls(frame.convention, inputs.floor, inputs.rotation, axes, inputs.north_error, beam_error)


def result_of(
    reporting: Reporting,
    estimate: Estimate,
    findings: Iterable[Finding],
    forecast_with: Callable[[float], Forecast],
) -> Result:
    """`forecast_with` takes the systematic error."""
    # Of a bin's own finding and the whole observation's, the larger stays.
    findings = in_order(
        one.beside(estimate.null.error) for one in sorted(findings, key=lambda one: -one.false_fraction)
    )
    forecast = forecast_with(math.hypot(reporting.floor, systematic_error(findings)))
    fitted, null = (
        one.widened(forecast.systematic_error).with_beam_error(reporting.beam_error)
        for one in (estimate.fitted, estimate.null)
    )
    rotation, raw, stokes = reporting.rotation, estimate.raw, fitted(estimate.raw)
    fraction = float(np.hypot(*stokes))
    angle_deg = math.degrees(polarization_angle(*rotation @ stokes))
    covariance = rotation @ fitted.covariance @ rotation.T
    covariance_at = _covariance_by_fraction(null, fitted, estimate.count_error)
    fraction_interval = intervals.fraction_interval(stokes, covariance_at, intervals.ONE_SIGMA)
    lower_limit, upper_limit = intervals.fraction_interval(stokes, covariance_at, intervals.LIMIT_LEVEL)
    if forecast.calibration is None:
        # The instrument loses an unknown share of the modulation, so the true fraction may be any higher one.
        fraction_interval, upper_limit = (fraction_interval[0], 1.0), 1.0
    elif reporting.beam_error:
        error = math.hypot(forecast.calibration_error or 0, reporting.beam_error * forecast.calibration)
        forecast = replace(forecast, calibration_error=error)
    # Where zero lies in the fraction's interval, so does every angle.
    turn = intervals.angle_interval(
        stokes * (fraction_interval[0] > 0), fitted.covariance, reporting.north_error
    )
    north = {NORTH: north_covariance(stokes, reporting.north_error)} if reporting.north_error else {}

    findings = in_order([*findings, *fraction_warnings(forecast.method, covariance, fraction)])
    if any(one.code in INVALIDATING_CODES for one in findings):
        # No size can be put on such a fault, so it could hide a polarization as well as fake one.
        lower_limit, upper_limit = 0.0, 1.0
    forecast = replace(forecast, _findings=findings)
    axes, histogram = reporting.axes, estimate.histogram
    goodness = estimate.goodness_of_fit or (histogram.goodness_of_fit() if histogram else None)
    assert goodness is not None
    q, u = (rotation @ stokes).tolist()
    return Result(
        **vars(forecast),
        **_judged(estimate, forecast, fraction, reporting.floor),
        convention=reporting.convention,
        fraction=fraction,
        fraction_interval=fraction_interval,
        angle_deg=angle_deg,
        angle_interval_deg=(angle_deg + math.degrees(turn[0]), angle_deg + math.degrees(turn[1])),
        q=q,
        u=u,
        covariance=_symmetric(rotation @ sum(north.values(), fitted.covariance) @ rotation.T),
        covariance_parts={
            name: _symmetric(rotation @ part @ rotation.T)
            for name, part in (fitted.covariance_parts | north).items()
        },
        systematic=Systematic.of(
            stokes, fitted.stated_covariances, reporting.north_error, estimate.shifts, rotation
        ),
        electric_vector=tuple(axes.vector(math.radians(angle_deg)).tolist()) if axes else None,
        upper_limit=upper_limit,
        lower_limit=lower_limit,
        raw_fraction=float(np.hypot(*raw)),
        raw_angle_deg=math.degrees(polarization_angle(*rotation @ raw)),
        offset=tuple((-rotation @ null(np.zeros(2))).tolist()),
        goodness_of_fit=goodness,
        minos=None,
        bootstrap=None,
        log_likelihood=GaussianLogLikelihood(
            rotation @ stokes, rotation @ fitted.data_covariance @ rotation.T
        ),
        _histogram=estimate.histogram,
        # The errors that scale or turn all bins alike are left out, for the test of constancy.
        _correction=estimate.fitted.widened(forecast.systematic_error),
    )


def _symmetric(matrix: Array) -> Matrix:
    (qq, qu), (_, uu) = matrix.tolist()
    return (qq, qu), (qu, uu)


def _judged(estimate: Estimate, forecast: Forecast, fraction: float, floor: float) -> dict[str, Any]:
    def log_p(systematic: float) -> float:
        return estimate.tail.log_p(estimate.null.widened(systematic), fraction)

    closed_form, trials = log_p(forecast.systematic_error), forecast._trials
    p_value = trials.p_value(fraction) if trials else math.exp(closed_form)
    is_sampled = trials is not None and trials.reaching(fraction) >= _ENOUGH_TRIALS
    stands_out = fraction > forecast.mdp99 and p_value <= FALSE_ALARM
    if forecast.source_counts <= 3 * forecast.source_counts_error:
        verdict = NOT_DETECTED
    elif stands_out:
        verdict = DOUBTFUL if any(one.code in INVALIDATING_CODES for one in forecast.findings) else DETECTED
    else:
        is_explained = any(one.false_fraction for one in forecast.findings)
        verdict = DOUBTFUL if is_explained and log_p(floor) <= math.log(FALSE_ALARM) else NOT_DETECTED
    return {
        "p_value": p_value,
        "p_value_closed_form": math.exp(closed_form),
        "significance": sigmas(math.log(p_value) if is_sampled else closed_form),
        "verdict": verdict,
        "detected": verdict == DETECTED,
    }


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
