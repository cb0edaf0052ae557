"""Single plots of a result, each on the axes that it is given."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.container import ErrorbarContainer
from matplotlib.ticker import LogLocator, NullFormatter

from comptonpol.analysis.results.curves import Distribution, Truth
from comptonpol.analysis.results.histogram import AzimuthHistogram
from comptonpol.analysis.results.result import DETECTED, DOUBTFUL, Forecast, Result
from comptonpol.frames.conventions import polarization_angle, stokes
from comptonpol.report.contours import contour
from comptonpol.report.legends import add_legend
from comptonpol.runtime.arrays import Array

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, VERMILION, GREEN, ORANGE, GREY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#8C8C8C"
_LINE_STYLES = {0.68: "-", 0.9: "--", 0.99: ":"}
# A mark is left off the axis if it lies beyond this many times the distribution's upper end.
_FARTHEST_MARK = 2.5
_ABOVE_ONE: dict[str, Any] = {"color": GREY, "alpha": 0.15, "lw": 0, "label": "fraction above 1"}
_TRUE_POINT: dict[str, Any] = {"marker": "*", "ls": "", "color": "black", "ms": 9, "label": "truth"}


def draw_points(
    axes: Axes, x: Array, y: Array, error: Array | float, label: str | None = "data"
) -> ErrorbarContainer:
    return axes.errorbar(x, y, error, fmt="o", color="black", ms=3, lw=1, label=label)


def fraction_label(result: Forecast) -> str:
    return "Polarization fraction" if result.calibration else "Uncorrected fraction, a lower limit"


def _azimuth_axis(axes: Axes, result: Result) -> None:
    own = _histogram(result).own_span_deg
    span, frame = (own, "in the instrument") if own else (360, result.convention)
    axes.set(xlim=(0, span), xticks=range(0, span + 1, span // 6), xlabel=f"Scatter azimuth, {frame} (deg)")


def _wrapped(histogram: AzimuthHistogram, centres_deg: Array, values: Array) -> tuple[Array, Array]:
    """The centres and values with one more bin at each end, so that a line spans the whole axis."""
    span = histogram.own_span_deg or 360
    places = np.r_[centres_deg[-1] - span, centres_deg, centres_deg[0] + span]
    return places, np.r_[values[-1], values, values[0]]


def _histogram(result: Result) -> AzimuthHistogram:
    assert result._histogram is not None
    return result._histogram


def draw_counts(axes: Axes, result: Result) -> None:
    histogram = _histogram(result)
    centres = np.degrees(histogram.centres)
    draw_points(axes, centres, histogram.counts, np.sqrt(histogram.count_variance))
    for values, colour, style, label in (
        (histogram.model + histogram.background, VERMILION, "-", "fit"),
        (histogram.unpolarized + histogram.background, BLUE, "--", "unpolarized"),
        (histogram.background, GREY, "-", "background"),
    ):
        if values.any():
            axes.step(*_wrapped(histogram, centres, values), style, where="mid", color=colour, label=label)
    axes.set(
        ylabel=f"{'Purity-weighted counts' if histogram.is_weighted else 'Counts'} per bin",
        ylim=(0, None),
    )
    _azimuth_axis(axes, result)
    add_legend(axes, columns=4)


def draw_modulation(axes: Axes, result: Result, *, has_legend: bool = True) -> None:
    histogram = _histogram(result)
    used = histogram.unpolarized > 0
    centres, unpolarized = np.degrees(histogram.centres[used]), histogram.unpolarized[used]
    net, error = (histogram.counts - histogram.background)[used], np.sqrt(histogram.variance[used])
    axes.axhline(1, color=BLUE, ls="--", label="unpolarized")
    draw_points(axes, centres, net / unpolarized, error / unpolarized)
    axes.plot(
        *_wrapped(histogram, centres, histogram.model[used] / unpolarized), color=VERMILION, label="fit"
    )
    axes.set_ylabel("Net counts / unpolarized")
    _azimuth_axis(axes, result)
    if has_legend:
        add_legend(axes)


def draw_residuals(axes: Axes, result: Result) -> None:
    histogram = _histogram(result)
    axes.axhline(0, color=VERMILION)
    draw_points(axes, np.degrees(histogram.centres), histogram.pulls, 1, None)
    axes.set_ylabel("Residual / error")
    _azimuth_axis(axes, result)


def _contour_style(level: float) -> dict[str, Any]:
    return {"ls": _LINE_STYLES[level], "color": BLUE, "label": f"{100 * level:g} %"}


def draw_polar_contours(axes: Axes, result: Result, truth: Truth | None = None) -> None:
    lines = {level: contour(result, level) for level in _LINE_STYLES}
    for level, line in lines.items():
        steps = np.linspace(0, line.shape[1] - 1, 2000)
        q, u = (np.interp(steps, np.arange(line.shape[1]), part) for part in line)
        angle = np.r_[np.degrees(np.unwrap(polarization_angle(q, u), period=np.pi)), np.nan]
        shifts = range(-360, 361, 180)
        fractions = np.tile(np.r_[np.hypot(q, u), np.nan], len(shifts))
        axes.plot(np.add.outer(shifts, angle).ravel(), fractions, **_contour_style(level))
    axes.plot(result.angle_deg, result.fraction, "+", color=VERMILION, ms=10, label=_best_fit_label(result))
    axes.axhline(result.mdp99, color=GREEN, ls="-.", label="MDP (99 %)")
    heights = [result.mdp99, result.fraction, *(np.hypot(*line).max() for line in lines.values())]
    if truth:
        axes.plot(truth.angle_deg, truth.fraction, **_TRUE_POINT)
        heights.append(truth.fraction)
    if (top := 1.1 * max(heights)) > 1:
        axes.axhspan(1, top, **_ABOVE_ONE)
    axes.set(xlim=(0, 180), ylim=(0, top), xticks=range(0, 181, 30), ylabel=fraction_label(result))
    axes.set_xlabel(f"Polarization angle, {result.convention} (deg)")
    add_legend(axes)


def draw_stokes_contours(axes: Axes, result: Result, truth: Truth | None = None) -> None:
    turn = np.linspace(0, 2 * np.pi, 181)
    circle = np.array([np.cos(turn), np.sin(turn)])
    for level in _LINE_STYLES:
        axes.plot(*contour(result, level), **_contour_style(level))
    axes.plot(result.q, result.u, "+", color=VERMILION, ms=10, label=_best_fit_label(result))
    axes.plot(*result.mdp99 * circle, "-.", color=GREEN, label="MDP (99 %)")
    if truth:
        axes.plot(*stokes(truth.fraction, np.radians(truth.angle_deg)), **_TRUE_POINT)
    reach = 1.1 * np.abs([axes.get_xlim(), axes.get_ylim()]).max()
    if np.hypot(reach, reach) > 1:
        axes.plot(*circle, color=GREY, lw=1, label="fraction of 1")
    axes.axhline(0, color=GREY, lw=0.5)
    axes.axvline(0, color=GREY, lw=0.5)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.locator_params(nbins=5)
    note = result.convention + (" (uncorrected)" if result.calibration is None else "")
    axes.set(xlabel=f"q, {note}", ylabel=f"u, {note}")
    add_legend(axes)


def _best_fit_label(result: Result) -> str:
    remark = {DETECTED: "", DOUBTFUL: " (doubtful)"}.get(result.verdict, " (not significant)")
    return f"best fit{remark}"


def _draw_distribution(axes: Axes, distribution: Distribution, label: str) -> None:
    axes.stairs(distribution.counts, distribution.edges, fill=True, color=GREY, alpha=0.7, label=label)


def _mark_fractions(axes: Axes, result: Forecast, truth: Truth | None) -> None:
    """The best fit and the truth, unless the axis would then squeeze the distribution."""
    low, high = axes.get_xlim()
    marks = [(_best_fit_label(result), result.fraction, VERMILION, "-")] if isinstance(result, Result) else []
    marks += [("truth", truth.fraction, "black", ":")] if truth else []
    near = [fraction for _, fraction, _, _ in marks if fraction < _FARTHEST_MARK * high]
    margin = 0.03 * (high - low)
    low, high = (
        max(min([low, *(one - margin for one in near)]), 0),
        max([high, *(one + margin for one in near)]),
    )
    for name, fraction, colour, style in marks:
        beyond = "" if low <= fraction <= high else ", off the scale"
        axes.axvline(fraction, color=colour, ls=style, label=f"{name} {fraction:.3g}{beyond}")
    if high > 1:
        axes.axvspan(1, high, **_ABOVE_ONE)
    axes.set(xlim=(low, high), xlabel=fraction_label(result))


def draw_trials(axes: Axes, result: Forecast, truth: Truth | None = None) -> None:
    trials = result._trial_distribution
    assert trials is not None
    mdp, error = result.mdp99, result.mdp99_error or 0
    _draw_distribution(axes, trials, "unpolarized trials")
    axes.axvline(mdp, color=GREEN, ls="-.", label=f"MDP (99 %) {mdp:.3g}")
    axes.axvspan(mdp - error, mdp + error, color=GREEN, alpha=0.3, lw=0, label="error of the MDP")
    axes.set(xlim=(0, trials.edges[-1]), ylabel="Trials per bin")
    _mark_fractions(axes, result, truth)
    add_legend(axes, columns=2)


def draw_bootstrap(axes: Axes, result: Result, truth: Truth | None = None) -> None:
    samples = result._bootstrap_distribution
    assert samples is not None and result.bootstrap is not None
    (low, high), limit = result.bootstrap.fraction_interval, result.bootstrap.upper_limit
    cut = ", cut off at 1"
    _draw_distribution(axes, samples, "bootstrap samples")
    axes.axvspan(low, high, color=BLUE, alpha=0.2, lw=0, label="central 68 %" + cut * (high >= 1))
    axes.axvline(
        limit, color=BLUE, ls="--", label="90th percentile" + (cut if limit >= 1 else f" {limit:.3g}")
    )
    axes.set_ylabel("Samples per bin")
    _mark_fractions(axes, result, truth)
    add_legend(axes, columns=2)


def draw_mdp(axes: Axes, forecast: Forecast) -> None:
    """Draw the MDP against the source's counts, for a forecast of an array of them."""
    order = np.argsort(forecast.source_counts, axis=None)
    counts, mdp, closed_form = (
        np.ravel(values)[order]
        for values in (forecast.source_counts, forecast.mdp99, forecast.mdp99_closed_form)
    )
    axes.plot(
        counts,
        closed_form,
        "--" if forecast.mdp99_error is not None else ".--",
        color=BLUE,
        label="closed form",
    )
    if forecast.mdp99_error is not None:
        error = np.ravel(forecast.mdp99_error)[order]
        draw_points(axes, counts, mdp, error, "trials")
    axes.set(xscale="log", yscale="log", xlabel="Source counts after the cuts")
    axes.set_ylabel("MDP (99 %)" + (", uncorrected" if forecast.calibration is None else ""))
    axes.yaxis.set(
        major_locator=LogLocator(subs=(1, 2, 3, 5, 7)),
        major_formatter="{x:g}",
        minor_formatter=NullFormatter(),
    )
    add_legend(axes)
