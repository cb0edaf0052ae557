"""From Stokes points and a model to what may be said: the parameters, the p-values and the verdict."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from comptonpol.analysis.datasets.points import CHECKS, StokesPoints, offsets
from comptonpol.analysis.fitting.models.best_fit import CENTRAL, BestFit
from comptonpol.analysis.fitting.models.checks import CodedText, goodness_of_fit, parameter_warnings, poor_fit
from comptonpol.analysis.fitting.models.curve import curve_of, in_bins
from comptonpol.analysis.fitting.models.posterior import evidence_of
from comptonpol.analysis.fitting.models.significance import log_p_constant, log_p_unpolarized
from comptonpol.analysis.methods.estimator import FALSE_ALARM
from comptonpol.analysis.models.constant import Constant
from comptonpol.analysis.models.model import FRACTION, Model
from comptonpol.analysis.results.histogram import GoodnessOfFit
from comptonpol.analysis.results.models import ModelResult, ParameterScan, Posterior, range_words
from comptonpol.analysis.results.result import DETECTED, DOUBTFUL, NOT_DETECTED, Result
from comptonpol.analysis.uncertainty.intervals import LIMIT_LEVEL
from comptonpol.analysis.uncertainty.tail import sigmas
from comptonpol.errors import InputError
from comptonpol.findings import INVALIDATING_CODES, Finding, in_order
from comptonpol.runtime import progress
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.parallel import random_stream

PointsFor = Callable[[Model], StokesPoints | None]
"""Gives the points along the axes that a model uses. For a constant, along the data's main axis, if any."""
# The error of q and of u that a fault could give an instrument, unseen by the checks.
_UNSEEN_FAULT = 0.2
_SIGNIFICANT = math.log(FALSE_ALARM)


def fit_models(
    models: Mapping[str, Model], points_for: PointsFor, whole: Result, *, posterior: bool, seed: int
) -> dict[str, ModelResult]:
    """The result of each model, for data whose constant polarization is `whole`."""
    if posterior and whole.calibration is None:
        raise InputError(
            "The response has no polarized run, so the fraction is only a lower limit and has no posterior. "
            "Add `polarized` runs, or drop `posterior`."
        )
    constant = next((one for one in models.values() if isinstance(one, Constant)), Constant())
    results = {}
    with progress.step("fitting the models", len(models)) as advance:
        for name, model in models.items():
            job = _Job(name, model, points_for(model) or _as_point(whole), whole, seed)
            result = job.constant_result() if isinstance(model, Constant) else job.result()
            results[name] = job.with_posterior(result, constant) if posterior else result
            advance(1)
    return results


@dataclass(frozen=True, eq=False)
class _Job:
    """One model's fit to its points."""

    name: str
    model: Model
    points: StokesPoints
    whole: Result
    seed: int

    @cached_property
    def fit(self) -> BestFit:
        return BestFit.of(self.model, self.points)

    def result(self) -> ModelResult:
        fit, goodness = self.fit, self._goodness
        log_ps = self._log_ps(self.points)
        is_polarized, varies = np.less_equal(log_ps, _SIGNIFICANT).tolist()
        verdict, doubts = self._verdict(is_polarized and varies)
        warnings = [
            *poor_fit(goodness),
            *doubts,
            *parameter_warnings(fit, is_polarized=is_polarized, varies=varies),
        ]
        usual = self.model.for_photons(self.points.photons).ranges
        notes = [
            self._finding("wider-range", f"the data called for a wider range of {name}, {range_words(ends)}.")
            for name, ends in fit.model.ranges.items()
            if ends != usual[name]
        ]
        result = self._result(fit, verdict, log_ps, warnings)
        return replace(result, _findings=(*result._findings, *(replace(one, is_note=True) for one in notes)))

    def constant_result(self) -> ModelResult:
        """The method's own result, so that a paper has one constant. The points add the test of fit."""
        whole, fit = self.whole, BestFit.of(self.model, _as_point(self.whole))
        is_ordinary = not self.model.given
        warnings = [
            *poor_fit(self._goodness),
            *(() if is_ordinary else parameter_warnings(fit, is_polarized=whole.detected, varies=False)),
        ]
        result = self._result(fit, whole.verdict, (0.0, 0.0), warnings)
        p_value = whole.p_value_closed_form if whole._p_value_is_limit else whole.p_value
        result = replace(result, p_unpolarized=p_value, significance_unpolarized=whole.significance or 0.0)
        if not is_ordinary:
            # At a fixed angle, or in a narrow range, the polarization that the method sees may not be there.
            own = log_p_unpolarized(
                fit.points, fit.parameters.search.templates, self._rng("trials"), best=fit.stokes
            )
            if own <= _SIGNIFICANT or math.exp(own) <= p_value:
                return result
            return replace(
                result,
                verdict=NOT_DETECTED,
                p_unpolarized=math.exp(own),
                significance_unpolarized=sigmas(own),
            )
        intervals = {"fraction": whole.fraction_interval, "angle_deg": whole.angle_interval_deg}
        parameters = {"fraction": whole.fraction, "angle_deg": whole.angle_deg}
        return replace(result, parameters=parameters, intervals=intervals, errors=_errors(intervals))

    def with_posterior(self, result: ModelResult, listed: Constant) -> ModelResult:
        """The result with its posterior. The constant has the model's priors, unless it was given others."""
        rng, is_constant = self._rng("posterior"), isinstance(self.model, Constant)
        own = {name: ends for name, ends in self.fit.model.ranges.items() if name == "fraction"}
        constant = self.model if is_constant else Constant(**own | listed.given)
        # Its evidence against no polarization is the same number in every model's Bayes factor.
        mean = evidence_of(fit := BestFit.of(constant, _as_point(self.whole)), rng)
        evidence, ln_bayes, error = mean, 0.0, 0.0
        if not is_constant:
            try:
                evidence = evidence_of(fit := self.fit, rng)
            except InputError as failure:
                return replace(
                    result, _findings=(*result._findings, self._finding("no-posterior", str(failure)))
                )
            flat = evidence_of(BestFit.searched(constant, fit.chi_square), rng)
            ln_bayes, error = evidence.ln_bayes - flat.ln_bayes, math.hypot(evidence.error, flat.error)
        samples = dict(zip(fit.model.ranges, _about_their_middle(evidence.samples, fit).T, strict=True))
        posterior = Posterior(
            medians={name: float(np.median(one)) for name, one in samples.items()},
            intervals={name: tuple(np.quantile(one, CENTRAL).tolist()) for name, one in samples.items()},
            upper_limits={
                name: float(np.quantile(one, LIMIT_LEVEL))
                for name, one in samples.items()
                if fit.model.limits.get(name) == FRACTION
            },
            priors=fit.model.ranges,
            ln_bayes_unpolarized=mean.ln_bayes + ln_bayes,
            ln_bayes_unpolarized_error=math.hypot(mean.error, error),
            ln_bayes_constant=ln_bayes,
            ln_bayes_constant_error=error,
            constant_priors={name: (one, one) for name, one in constant.fixed.items()} | constant.ranges,
            sampler=evidence.sampler,
            samples=samples,
        )
        return replace(result, posterior=posterior)

    @cached_property
    def _binned(self) -> StokesPoints:
        return in_bins(self.points)

    @cached_property
    def _goodness(self) -> GoodnessOfFit:
        return goodness_of_fit(self.fit, self._binned) if self.points.axes else self.whole.goodness_of_fit

    def _rng(self, purpose: str) -> np.random.Generator:
        return random_stream(self.seed, f"{purpose} of {self.model.name}")

    def _log_ps(self, points: StokesPoints) -> tuple[float, float]:
        templates, rng = self.fit.parameters.search.templates, self._rng("trials")
        unpolarized = log_p_unpolarized(points, templates, rng, best=self.fit.stokes)
        return unpolarized, log_p_constant(points, templates, rng, best=self.fit.stokes)

    def _is_significant(self, points: StokesPoints) -> bool:
        return max(self._log_ps(points)) <= _SIGNIFICANT

    def _verdict(self, is_significant: bool) -> tuple[str, list[CodedText]]:
        points, whole, goodness = self.points, self.whole, self._goodness
        if whole.source_counts <= 3 * whole.source_counts_error and not points.is_table:
            return NOT_DETECTED, []
        if not is_significant:
            is_explained = len((plain := points.without(CHECKS)).errors) < len(
                points.errors
            ) and self._is_significant(plain)
            return DOUBTFUL if is_explained else NOT_DETECTED, []
        if any(one.code in INVALIDATING_CODES for one in whole.findings):
            return DOUBTFUL, []
        unseen = {} if points.turns is None else {"unseen": _UNSEEN_FAULT * offsets(points.turns)}
        if unseen and not self._is_significant(points.with_errors(unseen)):
            text = (
                "the polarization changes as the instrument turns, so a small false polarization that is "
                "fixed to the instrument would explain it. Check the response on an unpolarized source."
            )
            return DOUBTFUL, [("co-rotating", text)]
        if any(poor_fit(goodness)):
            factor = goodness.chi_square / goodness.degrees_of_freedom
            wider = replace(points, covariances=factor * points.covariances, squares=factor * points.squares)
            return DETECTED if self._is_significant(wider) else DOUBTFUL, []
        return DETECTED, []

    def _finding(self, code: str, text: str) -> Finding:
        return Finding(code, f"The model {self.name}: {text}", subject=self.name)

    def _result(
        self, fit: BestFit, verdict: str, log_ps: tuple[float, float], warnings: Sequence[CodedText]
    ) -> ModelResult:
        model, whole, intervals = fit.model, self.whole, dict(fit.intervals)
        values = model.fixed | dict(zip(model.ranges, fit.values.tolist(), strict=True))
        if whole.calibration is None:
            # The instrument loses an unknown share of the modulation, so the true fraction may be any higher
            # one.
            intervals |= {
                name: (intervals[name][0], 1.0) for name in intervals if model.limits.get(name) == FRACTION
            }
            warnings = [*warnings, ("uncorrected", "its fractions are uncorrected, and only lower limits.")]
        return ModelResult(
            name=self.name,
            model=str(self.model),
            method=whole.method,
            convention=whole.convention,
            verdict=verdict,
            parameters={name: values[name] for name in model.parameters},
            errors=_errors(intervals),
            intervals=intervals,
            ranges=model.ranges,
            p_unpolarized=math.exp(log_ps[0]),
            p_constant=math.exp(log_ps[1]),
            significance_unpolarized=sigmas(log_ps[0]),
            significance_constant=sigmas(log_ps[1]),
            goodness_of_fit=self._goodness,
            _findings=in_order(self._finding(*one) for one in warnings),
            _curve=curve_of(self.fit, self._binned, self._rng("band")),
            _scan=_plain_scan(fit),
        )


def _as_point(result: Result) -> StokesPoints:
    return StokesPoints.of_table(np.array([[result.q, result.u]]), np.array([result.covariance]), {})


def _plain_scan(fit: BestFit) -> ParameterScan | None:
    if (scan := fit.scan) is None:
        return None
    name = list(fit.model.ranges)[scan.column]
    return ParameterScan(name, scan.values, scan.chi_squares - scan.chi_squares.min())


def _errors(intervals: Mapping[str, tuple[float, float]]) -> dict[str, float]:
    return {name: (high - low) / 2 for name, (low, high) in intervals.items()}


def _about_their_middle(samples: Array, fit: BestFit) -> Array:
    """The samples, with each periodic parameter within half a period of its circular mean."""
    parameters, widths = fit.parameters, fit.parameters.widths
    middle = parameters.wrapped(
        np.angle(np.exp(2j * np.pi * samples / widths).mean(axis=0)) * widths / (2 * np.pi)
    )
    return np.where(
        parameters.is_periodic, middle + (samples - middle + widths / 2) % widths - widths / 2, samples
    )
