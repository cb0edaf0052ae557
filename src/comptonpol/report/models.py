"""A fitted model over the data in bins, and the scan over its rate or its step."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from comptonpol.analysis.results.models import ModelCurve, ModelResult, zero_for
from comptonpol.analysis.results.result import DETECTED
from comptonpol.analysis.uncertainty.intervals import (
    LIMIT_LEVEL,
    ONE_SIGMA,
    angle_interval,
    fraction_interval,
)
from comptonpol.display.text import visible
from comptonpol.frames.conventions import polarization_angle
from comptonpol.report.legends import add_legend
from comptonpol.report.overview import energy_axis
from comptonpol.report.panels import BLUE, GREY, VERMILION
from comptonpol.runtime.arrays import Array

# One unpolarized bin in a hundred has so large a chi-square. A bin below it has no angle.
_CLEAR = -2 * np.log(0.01)
# If fewer of the bins are clear, the figure shows q and u, whose noise has no bias.
_LEAST_CLEAR_SHARE = 0.75
_AXES = {"time": ("Time", "s"), "energy": ("True energy", "keV"), "phase": ("Phase", "cycles")}


def draw_model(figure: Figure, model: ModelResult) -> None:
    """The fraction and the angle, or for faint bins q and u; and beside them any scan."""
    is_bright = np.mean(_is_clear(_curve(model))) >= _LEAST_CLEAR_SHARE
    names = ["fraction", "angle"] if is_bright else ["q", "u"]
    has_scan = model._scan is not None
    figure.set_size_inches(10.5 if has_scan else 7, 5.5)
    mosaic: list[Any] = [[name, *["scan"] * has_scan] for name in names]
    axes = figure.subplot_mosaic(mosaic, width_ratios=[2, *[1] * has_scan])
    upper, lower = (axes[name] for name in names)
    PANELS[names[0]](upper, model)
    PANELS[names[1]](lower, model, has_legend=False)
    upper.set_xlabel("")
    upper.tick_params(labelbottom=False)
    if has_scan:
        draw_scan(axes["scan"], model)


def draw_stokes(axes: Axes, model: ModelResult, *, row: int, has_legend: bool = True) -> None:
    """Draw q, which is row 0, or u."""
    curve = _curve(model)
    values, errors = curve.bin_stokes[:, row], np.sqrt(curve.bin_covariances[:, row, row])
    axes.axhline(0, color=GREY, lw=0.5)
    _draw_fit(axes, model, curve.stokes[row], curve.stokes_band[row], curve.bin_model[:, row])
    _draw_bins(axes, model, values, values - errors, values + errors)
    name = f"{'qu'[row]}, {model.convention}"
    _finish(axes, model, f"Uncorrected {name}" if model._is_uncorrected else f"Stokes {name}", has_legend)


def draw_fraction(axes: Axes, model: ModelResult, *, has_legend: bool = True) -> None:
    """Draw the fraction. A bin without a clear signal has an upper limit."""
    curve = _curve(model)
    is_clear = _is_clear(curve)
    levels = np.where(is_clear, ONE_SIGMA, LIMIT_LEVEL)
    lows, highs = np.transpose(list(map(_fraction_interval, curve.bin_stokes, curve.bin_covariances, levels)))
    _draw_fit(axes, model, np.hypot(*curve.stokes), curve.fraction_band, np.hypot(*curve.bin_model.T))
    _draw_bins(axes, model, np.where(is_clear, np.hypot(*curve.bin_stokes.T), np.nan), lows, highs)
    # Without a calibration, the true fraction may be any higher one.
    if not is_clear.all() and not model._is_uncorrected:
        places = curve.bin_places[~is_clear, 1] - _zero(model)
        axes.plot(places, highs[~is_clear], "v", color=GREY, label="upper limit, 90 %")
    axes.set_ylim(0, None)
    label = "Uncorrected fraction" if model._is_uncorrected else "Polarization fraction"
    _finish(axes, model, label, has_legend)


def draw_angle(axes: Axes, model: ModelResult, *, has_legend: bool = True) -> None:
    """Draw the angle without jumps at 180 deg. Each clear bin is put within 90 deg of the curve."""
    curve = _curve(model)
    best = np.unwrap(np.degrees(polarization_angle(*curve.stokes)), period=180)
    best -= 180 * np.floor(np.median(best) / 180)
    band = curve.angle_band_deg + 180 * np.round((best - curve.angle_band_deg.mean(axis=0)) / 180)
    in_bins = _angles_near(curve.bin_model, np.interp(curve.bin_places[:, 1], curve.places, best))
    values = np.where(_is_clear(curve), _angles_near(curve.bin_stokes, in_bins), np.nan)
    offsets = np.degrees(list(map(angle_interval, curve.bin_stokes, curve.bin_covariances)))
    # Where the model is unpolarized it has no angle.
    gaps = np.where(curve.stokes.any(axis=0), 0, np.nan)
    _draw_fit(axes, model, best + gaps, band + gaps, np.where(curve.bin_model.any(axis=1), in_bins, np.nan))
    _draw_bins(axes, model, values, *(values + offsets.T))
    _finish(axes, model, f"Angle, {model.convention} (deg)", has_legend)


def draw_scan(axes: Axes, model: ModelResult) -> None:
    """Draw how the chi-square rises away from the best rate or step, with the other parameters fitted."""
    scan = model._scan
    assert scan is not None
    name, is_measured = scan.parameter, model.verdict == DETECTED
    zero = _zero(model) if name == "time" and model._curve else zero_for(model.ranges[name])
    axes.plot(scan.values - zero, scan.chi_squares, color=BLUE if is_measured else GREY)
    if is_measured:
        ends = np.subtract(model.intervals[name], zero)
        axes.axvspan(*ends, color=VERMILION, alpha=0.4, label="68 % interval")
    add_legend(axes, axes.patches, title=None if is_measured else f"The minimum is{model._caveat[1:]}")
    axes.set(xlim=np.subtract(model.ranges[name], zero), ylim=(0, None), ylabel=r"$\Delta\chi^2$")
    axes.locator_params("x", nbins=4)
    axes.set_xlabel(counted_from(name, zero), parse_math=False)


PANELS: dict[str, Callable[..., None]] = {
    "fraction": draw_fraction,
    "angle": draw_angle,
    "q": partial(draw_stokes, row=0),
    "u": partial(draw_stokes, row=1),
}


def counted_from(name: str, zero: float) -> str:
    """The label of an axis from whose values `zero` has been subtracted."""
    return visible(name) + (f" \N{MINUS SIGN} {zero:.0f}" if zero else "")


def _curve(model: ModelResult) -> ModelCurve:
    assert model._curve is not None
    return model._curve


def _zero(model: ModelResult) -> float:
    places = _curve(model).places
    return zero_for((places[0], places[-1]))


def _is_clear(curve: ModelCurve) -> Array:
    weighted = np.linalg.solve(curve.bin_covariances, curve.bin_stokes[..., None])[..., 0]
    return np.sum(curve.bin_stokes * weighted, axis=1) > _CLEAR


def _fraction_interval(stokes: Array, covariance: Array, level: float) -> tuple[float, float]:
    return fraction_interval(stokes, lambda _: covariance, level)


def _angles_near(stokes: Array, near_deg: Array) -> Array:
    """The angle of each (q, u), give or take half turns, that lies within 90 deg of `near_deg`."""
    return near_deg + (np.degrees(polarization_angle(*stokes.T)) - near_deg + 90) % 180 - 90


def _draw_fit(axes: Axes, model: ModelResult, best: Array, band: Array, in_bins: Array) -> None:
    curve, zero, is_measured = _curve(model), _zero(model), model.verdict == DETECTED
    colour, style = (VERMILION, "-") if is_measured else (GREY, "--")
    axes.plot(curve.places - zero, best, style, color=colour, label=f"best fit{model._caveat}")
    if is_measured:
        axes.fill_between(curve.places - zero, *band, color=colour, alpha=0.25, lw=0, label="68 % band")
    places = curve.bin_places[:, 1] - zero
    axes.plot(places, in_bins, "s", color=colour, mfc="none", ms=5, label="model in each bin")


def _draw_bins(axes: Axes, model: ModelResult, values: Array, lows: Array, highs: Array) -> None:
    """Draw the bins whose values are not NaN. A fraction above 1 lies outside its own interval."""
    is_shown = ~np.isnan(values)
    first, middle, last = _curve(model).bin_places[is_shown].T - _zero(model)
    axes.hlines(values[is_shown], first, last, color="black", lw=1)
    axes.vlines(middle, lows[is_shown], highs[is_shown], color="black", lw=1)
    axes.plot(middle, values[is_shown], "o", color="black", ms=3, label="data, 68 %")


def _finish(axes: Axes, model: ModelResult, label: str, has_legend: bool) -> None:
    curve, zero = _curve(model), _zero(model)
    ends = np.r_[curve.places, curve.bin_places.ravel()] - zero
    axes.set_xlim(ends.min(), ends.max())
    if curve.axis == "energy":
        energy_axis(axes)
    name, unit = _AXES[curve.axis]
    axes.set(xlabel=f"{counted_from(name, zero)} ({unit})", ylabel=label)
    if has_legend:
        add_legend(axes, columns=3 if len(axes.get_legend_handles_labels()[0]) > 4 else 4)
