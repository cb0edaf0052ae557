"""Measuring polarization."""

import math
from collections.abc import Callable

import numpy as np

from comptonpol.analysis import checks, intervals, kernel, minuit
from comptonpol.analysis.background import Background
from comptonpol.analysis.bootstrap import Bootstrap, run_bootstrap
from comptonpol.analysis.correction import Correction
from comptonpol.analysis.histogram import AzimuthHistogram
from comptonpol.analysis.independence import have_events_in_common, repetition_warnings
from comptonpol.analysis.likelihood import LikelihoodEstimator, LogLikelihood
from comptonpol.analysis.methods import DEFAULT_TRIALS, Prepared, check_options, choose_cuts
from comptonpol.analysis.references import References
from comptonpol.analysis.response import Response
from comptonpol.analysis.result import Result
from comptonpol.analysis.scatters import Scatters
from comptonpol.analysis.selection import Selection
from comptonpol.analysis.sensitivity import FALSE_ALARM, gaussian_tail
from comptonpol.arrays import Array
from comptonpol.errors import InputError
from comptonpol.events import Events
from comptonpol.frames.conventions import DEFAULT_CONVENTION, convention_basis, polarization_angle
from comptonpol.frames.source import Source


def fit(
    events: Events,
    response: Response,
    background: Background | None = None,
    *,
    method: str = "mlm",
    selection: Selection | None = None,
    convention: str | None = None,
    source: Source | None = None,
    binning: str = "adaptive",
    trials: int = DEFAULT_TRIALS,
    seed: int = 0,
) -> Result:
    """Measure the polarization of `events`, the observation with its background still in it.

    `source` defaults to the response's direction and may differ from it by a degree. `binning="paper"`
    gives `mlm` the published 36 x 36 x 36 histograms. `trials=0` skips the trials, the bootstrap and MINOS,
    and takes the MDP and the p-value from their closed forms.
    """
    check_options(method, binning, trials)
    source, convention = source or response.source, convention or DEFAULT_CONVENTION
    basis, reported = response.basis_for(source), convention_basis(source, convention)
    if len(events) == 0:
        raise InputError(f"There are no events to fit in {events.name}. Check the interval and the masks.")
    if background and have_events_in_common(events, background.events):
        raise InputError(
            f"The background sample shares events with those to fit, from {events.name}. "
            "Fit the source's interval alone, and take the background from other times."
        )
    observed = Scatters.of(events, basis)
    observed, prepared = _prepare(
        method,
        observed,
        References.gather(response, background, basis, observed),
        selection or Selection(),
        binning,
    )
    estimator, null = prepared.estimator, prepared.null
    rotation = basis.stokes_rotation(reported)

    rows = estimator.rows(observed)
    raw = estimator.solve(rows, estimator.purity)
    correction = prepared.correction(raw)
    stokes = correction(raw)
    fraction = float(np.hypot(*stokes))
    angle_deg = math.degrees(polarization_angle(*rotation @ stokes))
    covariance_at = _covariance_by_fraction(prepared, correction)
    fraction_interval = intervals.fraction_interval(stokes, covariance_at, intervals.ONE_SIGMA)
    # Where zero lies in the fraction's interval, so does every angle.
    turn = intervals.angle_interval(stokes * (fraction_interval[0] > 0), correction.covariance)

    sensitivity = prepared.sensitivity(trials, seed)
    closed_form_p = gaussian_tail(null.covariance, fraction)
    p_value = sensitivity["_trials"].p_value(fraction) if trials else closed_form_p
    warnings = [
        *response.warnings,
        *repetition_warnings(events, response.runs),
        *checks.attitude_warnings(events),
        *checks.reference_warnings(estimator, null),
    ]

    log_likelihood: LogLikelihood | None = None
    minos: minuit.Minos | None = None
    bootstrap: Bootstrap | None = None
    if isinstance(estimator, LikelihoodEstimator):
        terms = kernel.likelihood_terms(rows, estimator.purity)
        slope = np.linalg.inv(rotation @ correction.slope)
        log_likelihood = LogLikelihood(terms, estimator.radius, correction.origin, slope)
        if trials:
            minos = _minos(log_likelihood, rotation @ stokes, correction.covariance, method, warnings)
            error = prepared.relative_calibration_error
            bootstrap = run_bootstrap(estimator, rows, raw, correction, error, trials, seed)
    radius = log_likelihood.radius if log_likelihood else math.inf
    warnings += checks.fit_warnings(method, raw, radius, correction.covariance, fraction)

    weights = estimator.model_weights(raw, np.linalg.solve(correction.calibration_inverse, stokes))
    histogram = AzimuthHistogram.of(
        observed, estimator.references, weights, float(basis.azimuth(reported.zero))
    )
    warnings += checks.histogram_warnings(method, histogram.goodness_of_fit())
    q, u = (rotation @ stokes).tolist()
    (qq, qu), (_, uu) = (rotation @ correction.covariance @ rotation.T).tolist()
    return Result(
        **sensitivity,
        warnings=tuple(warnings),
        convention=convention,
        fraction=fraction,
        fraction_interval=fraction_interval,
        angle_deg=angle_deg,
        angle_interval_deg=(angle_deg + math.degrees(turn[0]), angle_deg + math.degrees(turn[1])),
        q=q,
        u=u,
        covariance=((qq, qu), (qu, uu)),
        electric_vector=tuple(reported.vector(math.radians(angle_deg)).tolist()),
        upper_limit=intervals.fraction_interval(stokes, covariance_at, intervals.LIMIT_LEVEL)[1],
        p_value=p_value,
        p_value_closed_form=closed_form_p,
        detected=bool(fraction > sensitivity["mdp99"] and p_value <= FALSE_ALARM),
        raw_fraction=float(np.hypot(*raw)),
        raw_angle_deg=math.degrees(polarization_angle(*rotation @ raw)),
        offset=tuple((-rotation @ null.value).tolist()),
        goodness_of_fit=histogram.goodness_of_fit(),
        minos=minos,
        bootstrap=bootstrap,
        log_likelihood=log_likelihood,
        _histogram=histogram,
    )


def _prepare(
    method: str, observed: Scatters, references: References, given: Selection, binning: str
) -> tuple[Scatters, Prepared]:
    """The events that pass the method's cuts, and the method. Only their number helps to set it up."""
    observed = given.apply(observed)
    checks.require_counts(len(observed), given)
    references = references.select(given)
    # Under much background the excess may show only after the cuts; assume one that could be seen.
    source_counts = max(len(observed) - references.background_counts, math.sqrt(len(observed)))
    selection = choose_cuts(method, references, source_counts, given)
    observed = selection.apply(observed)
    return observed, Prepared.of(method, references.select(selection), selection, len(observed), binning)


def _covariance_by_fraction(prepared: Prepared, fitted: Correction) -> Callable[[float], Array]:
    """The covariance is known at zero and at the estimate; it changes as the square of the fraction."""
    estimator, null = prepared.estimator, prepared.null.covariance
    reached = max(float(fitted.value @ fitted.value), 1e-300)
    excess_variance = (1 + estimator.references.background_scale) * estimator.background_counts
    scale_variance = prepared.relative_calibration_error**2 + excess_variance / estimator.source_counts**2
    radial = scale_variance * np.outer(fitted.value, fitted.value) / reached

    def covariance_at(fraction: float) -> Array:
        share = min(fraction**2, reached) / reached
        return null + share * (fitted.covariance - null) + max(fraction**2 - reached, 0) * radial

    return covariance_at


def _minos(
    log_likelihood: LogLikelihood, best: Array, covariance: Array, method: str, warnings: list[str]
) -> minuit.Minos | None:
    """MINOS errors, once MIGRAD has found the Newton kernel's maximum from a start of its own."""
    step = math.sqrt(np.trace(covariance) / 2)
    found = minuit.migrad(log_likelihood, np.zeros(2), step)
    if found.fval < -2 * log_likelihood(*best) - 0.05:
        warnings.append(f"{method}: MIGRAD finds a higher likelihood elsewhere. Do not use the best fit.")
    return minuit.minos(log_likelihood, best, step)
