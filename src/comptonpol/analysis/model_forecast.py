"""The errors and the significance that the fit of a model would have, for a source that follows it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from comptonpol.analysis.fitting.models.best_fit import CENTRAL, BestFit, Parameters
from comptonpol.analysis.fitting.models.checks import CodedText
from comptonpol.analysis.fitting.models.chi_square import ChiSquare
from comptonpol.analysis.fitting.models.significance import log_p_constant, log_p_unpolarized
from comptonpol.analysis.methods.estimator import FALSE_ALARM
from comptonpol.analysis.models.constant import Constant
from comptonpol.analysis.models.function import Function
from comptonpol.analysis.models.model import Model, Photons, rounded
from comptonpol.analysis.reduction.points.expected import ExpectedPoints
from comptonpol.analysis.results.model_forecast import ModelForecast
from comptonpol.analysis.results.models import range_words
from comptonpol.analysis.uncertainty.tail import sigmas
from comptonpol.arguments import Interval
from comptonpol.errors import InputError
from comptonpol.findings import Finding, in_order
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.parallel import random_stream

# A range that must be widened reaches past the truth by this share of its way from the range's middle.
_MARGIN = 0.5
_LARGEST_FRACTION = 1.001
_MOCKS = 400


@dataclass(frozen=True, eq=False)
class TrueModel:
    """A model as the `truth` of a source, and as it is `fitted` to that source."""

    truth: Model
    fitted: Model

    @classmethod
    def of(cls, model: Model, photons: Photons) -> Self:
        """The model's numbers are the truth, and the fit is that of its name alone.

        A missing `angle_deg` is 0, as is the missing angle of a fraction of 0. A Function has no usual
        ranges, so it is fitted as it was given, and the truth is the middle of each range.
        """
        if isinstance(model, Function):
            middles = {name: (low + high) / 2 for name, (low, high) in model.ranges.items()}
            return cls(model.with_settings(middles), model)
        angles = ["angle_deg", *(angle for size, angle in model.amplitudes if model.fixed.get(size) == 0)]
        missing = {name: 0.0 for name in angles if name in model.parameters and name not in model.given}
        truth = model.with_settings(missing).as_truth(photons)
        usual = model.with_settings(model.parameters).for_photons(photons)
        return cls(truth, usual.with_settings({name: truth.fixed[name] for name in usual.fixed}))


def forecast_model(
    name: str, model: Model, expected: ExpectedPoints, method: str, seed: int
) -> ModelForecast:
    """The forecast for a source that follows the model, in an observation with those expected points."""
    photons = expected.unpolarized.photons
    source = TrueModel.of(model, photons)
    truth, stokes = source.truth.fixed, source.truth.evaluate(photons, np.empty(0))
    _require_possible(source, photons, np.abs(stokes).max())
    points = expected.polarized(stokes)

    usual = Parameters.of(source.fitted, points)
    values = np.array([truth[key] for key in source.fitted.ranges])
    wider = dict(_wider_ranges(usual, values))
    parameters = Parameters.of(source.fitted.with_settings(wider), points) if wider else usual
    # Without noise, the best fit is the truth.
    fit = BestFit(parameters, ChiSquare(points, stokes), values)

    templates, rng = parameters.search.templates, random_stream(seed, f"trials of {model.name}")
    unpolarized = log_p_unpolarized(points, templates, rng, median=True)
    constant = 0.0 if isinstance(model, Constant) else log_p_constant(points, templates, rng, median=True)
    intervals = fit.intervals | dict(_jump_intervals(fit, rng))
    warnings = [
        (
            "range-edge",
            f"the true {key} lies outside the usual range, {range_words(source.fitted.ranges[key])}. The "
            f"forecast is for a fit that is given the range {range_words(ends)}.",
        )
        for key, ends in wider.items()
    ]
    warnings += _faintness(unpolarized, constant if parameters.is_jump.any() else -math.inf)
    return ModelForecast(
        name=name,
        model=str(model),
        method=method,
        parameters={key: truth[key] for key in model.parameters},
        errors={key: (high - low) / 2 for key, (low, high) in intervals.items()},
        intervals=intervals,
        ranges=fit.model.ranges,
        p_unpolarized=math.exp(unpolarized),
        p_constant=math.exp(constant),
        significance_unpolarized=sigmas(unpolarized),
        significance_constant=sigmas(constant),
        _findings=in_order(
            Finding(code, f"The model {name}: {text}", subject=name) for code, text in warnings
        ),
    )


def _require_possible(source: TrueModel, photons: Photons, largest_fraction: float) -> None:
    name = source.truth.name
    if largest_fraction > _LARGEST_FRACTION:
        raise InputError(
            f"The model {name} reaches a fraction of {largest_fraction:.3g}. Keep it within 1 over the whole "
            "light curve and spectrum."
        )
    # A step has a parameter with the name of its axis.
    for axis in {"time", "energy"} & {*source.truth.axes} & source.fitted.ranges.keys():
        places, value = getattr(photons, axis), source.truth.fixed[axis]
        if not places.min() < value < places.max():
            span = rounded(places.min(), np.ptp(places)), rounded(places.max(), np.ptp(places))
            raise InputError(
                f"The {axis} of the model {name} is {value:.15g}, but the source's events lie from about "
                f"{range_words(span)}. Give a value among them."
            )


def _wider_ranges(parameters: Parameters, values: Array) -> Iterator[tuple[str, Interval]]:
    """For each true value that the usual search would miss, a range that holds it."""
    model = parameters.search.model
    for (name, (low, high)), value, is_periodic in zip(
        model.ranges.items(), values.tolist(), parameters.is_periodic, strict=True
    ):
        if not is_periodic and not low <= value <= high:
            end = rounded(value + _MARGIN * (value - (low + high) / 2), high - low)
            least, most = model.limits.get(name, (-math.inf, math.inf))
            yield name, (max(min(low, end), least), min(max(high, end), most))


def _jump_intervals(fit: BestFit, rng: np.random.Generator) -> Iterator[tuple[str, Interval]]:
    """The interval of each parameter that acts by jumps, with the median width of mock observations.

    Noise makes the likelihood of a jump ragged, and so its interval wider than that of the expected points.
    """
    for column, scan in fit.jumps.items():
        residuals = fit.chi_square.residuals(fit.model.evaluate(fit.points.photons, scan.rows))
        noise = rng.standard_normal((_MOCKS, residuals.shape[1]))
        widths = [
            np.ptp(np.r_[replace(scan, chi_squares=mock).quantiles(CENTRAL), scan.values[np.argmin(mock)]])
            for mock in scan.chi_squares + 2 * noise @ residuals.T
        ]
        name, truth = list(fit.model.ranges)[column], fit.values[column]
        ends = np.array(fit.intervals[name])
        low, high = np.clip(
            truth + (ends - truth) * np.median(widths) / np.ptp(ends), *fit.model.ranges[name]
        )
        yield name, (float(low), float(high))


def _faintness(log_p_polarized: float, log_p_jump: float) -> Iterator[CodedText]:
    """The warning on errors that hold only for a clear signal."""
    if max(log_p_polarized, log_p_jump) > math.log(FALSE_ALARM):
        yield (
            "unconstrained",
            "the signal is so faint that a best fit would often be noise, and lie much further from the "
            "truth than these errors say.",
        )
