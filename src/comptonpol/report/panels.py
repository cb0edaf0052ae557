"""Single plots of a result, each on the axes that it is given."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from comptonpol.analysis.results.binned import BinnedResult
from comptonpol.analysis.results.result import Forecast, Result
from comptonpol.analysis.uncertainty.minuit import contours
from comptonpol.frames.conventions import polarization_angle
from comptonpol.runtime.arrays import Array

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, VERMILION, GREEN, ORANGE, GREY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#8C8C8C"
_LINE_STYLES = {0.68: "-", 0.9: "--", 0.99: ":"}


def fraction_label(result: Forecast) -> str:
    return "Polarization fraction" + (" (uncorrected)" if result.calibration is None else "")


def _azimuth_axis(axes: Axes, result: Result) -> None:
    axes.set(xlim=(0, 360), xticks=range(0, 361, 60), xlabel=f"Scatter azimuth, {result.convention} (deg)")


def _wrapped(centres_deg: Array, values: Array) -> tuple[Array, Array]:
    """With one more bin at each end, so that a line spans the whole axis."""
    return np.r_[centres_deg[-1] - 360, centres_deg, centres_deg[0] + 360], np.r_[
        values[-1], values, values[0]
    ]


def draw_counts(axes: Axes, result: Result) -> None:
    histogram = result._histogram
    centres = np.degrees(histogram.centres)
    axes.errorbar(
        centres,
        histogram.counts,
        np.sqrt(histogram.count_variance),
        fmt="o",
        color="black",
        ms=3,
        lw=1,
        label="data",
    )
    for values, colour, style, label in (
        (histogram.model + histogram.background, VERMILION, "-", "fit"),
        (histogram.unpolarized + histogram.background, BLUE, "--", "unpolarized"),
        (histogram.background, GREY, "-", "background"),
    ):
        if values.any():
            axes.step(*_wrapped(centres, values), style, where="mid", color=colour, label=label)
    axes.set(
        ylabel=f"{'Purity-weighted counts' if histogram.is_weighted else 'Counts'} per bin",
        ylim=(0, 1.25 * axes.get_ylim()[1]),
    )
    _azimuth_axis(axes, result)
    axes.legend(ncols=4, frameon=False, loc="upper center", fontsize="small", columnspacing=1)


def draw_modulation(axes: Axes, result: Result) -> None:
    histogram = result._histogram
    used = histogram.unpolarized > 0
    centres, unpolarized = np.degrees(histogram.centres[used]), histogram.unpolarized[used]
    net, error = (histogram.counts - histogram.background)[used], np.sqrt(histogram.variance[used])
    axes.axhline(1, color=BLUE, ls="--")
    axes.errorbar(centres, net / unpolarized, error / unpolarized, fmt="o", color="black", ms=3, lw=1)
    axes.plot(*_wrapped(centres, histogram.model[used] / unpolarized), color=VERMILION)
    axes.set_ylabel("Net counts / unpolarized")
    _azimuth_axis(axes, result)


def draw_residuals(axes: Axes, result: Result) -> None:
    histogram = result._histogram
    axes.axhline(0, color=VERMILION)
    axes.errorbar(np.degrees(histogram.centres), histogram.pulls, 1, fmt="o", color="black", ms=3, lw=1)
    axes.set_ylabel("Residual / error")
    _azimuth_axis(axes, result)


def confidence_lines(result: Result) -> dict[float, Array]:
    """Closed lines of 2 delta ln L in (q, u)."""
    return contours(
        result.log_likelihood, np.array([result.q, result.u]), math.sqrt(np.trace(result.covariance) / 2)
    )


def draw_polar_contours(axes: Axes, result: Result, lines: dict[float, Array]) -> None:
    for level, line in lines.items():
        steps = np.linspace(0, line.shape[1] - 1, 2000)
        q, u = (np.interp(steps, np.arange(line.shape[1]), part) for part in line)
        angle = np.degrees(np.unwrap(polarization_angle(q, u), period=np.pi))
        for shift in range(-360, 361, 180):
            axes.plot(angle + shift, np.hypot(q, u), _LINE_STYLES[level], color=BLUE)
    axes.plot(result.angle_deg, result.fraction, "+", color=VERMILION, ms=10)
    mdp = axes.axhline(result.mdp99, color=GREEN, ls="-.", label="MDP (99 %)")
    top = 1.3 * max(result.mdp99, result.fraction, *(np.hypot(*line).max() for line in lines.values()))
    axes.axhspan(1, max(top, 1), color=GREY, alpha=0.15, lw=0)
    axes.set(xlim=(0, 180), ylim=(0, top), xticks=range(0, 181, 30), ylabel=fraction_label(result))
    axes.set_xlabel(f"Polarization angle, {result.convention} (deg)")
    keys = [Line2D([], [], ls=_LINE_STYLES[level], color=BLUE, label=f"{100 * level:g} %") for level in lines]
    axes.legend(
        handles=[*keys, mdp], ncols=4, frameon=False, loc="upper center", fontsize="small", columnspacing=1
    )


def draw_stokes_contours(axes: Axes, result: Result, lines: dict[float, Array]) -> None:
    turn = np.linspace(0, 2 * np.pi, 181)
    for level, line in lines.items():
        axes.plot(*line, _LINE_STYLES[level], color=BLUE)
    axes.plot(result.mdp99 * np.cos(turn), result.mdp99 * np.sin(turn), "-.", color=GREEN)
    axes.plot(result.q, result.u, "+", color=VERMILION, ms=10)
    reach = 1.1 * np.abs([axes.get_xlim(), axes.get_ylim()]).max()
    axes.plot(np.cos(turn), np.sin(turn), color=GREY, lw=1)
    axes.axhline(0, color=GREY, lw=0.5)
    axes.axvline(0, color=GREY, lw=0.5)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.locator_params(nbins=5)
    axes.set(xlabel=f"q, {result.convention}", ylabel=f"u, {result.convention}")


def draw_trials(axes: Axes, result: Forecast) -> None:
    if result._trials is None:
        axes.set_axis_off()
        return
    top = 1.6 * result.mdp99
    error = result._trials.mdp99_error
    axes.hist(np.minimum(result._trials.fractions, top), bins=60, range=(0, top), color=GREY, alpha=0.7)
    axes.axvspan(result.mdp99 - error, result.mdp99 + error, color=GREEN, alpha=0.3, lw=0)
    axes.axvline(result.mdp99, color=GREEN, ls="-.", label=f"MDP {result.mdp99:.3g}")
    if isinstance(result, Result):
        beyond = ", off the scale" if result.fraction > top else ""
        axes.axvline(result.fraction, color=VERMILION, label=f"measured {result.fraction:.3g}{beyond}")
    axes.set(xlim=(0, top), xlabel=fraction_label(result), ylabel="Unpolarized trials")
    axes.legend(fontsize="small", loc="upper right")


def draw_bootstrap(axes: Axes, result: Result) -> None:
    if result.bootstrap is None:
        axes.set_axis_off()
        return
    fractions = result.bootstrap.fractions
    span = tuple(np.quantile(fractions, [0.0005, 0.9995]))
    axes.hist(np.clip(fractions, *span), bins=60, color=GREY, alpha=0.7)
    axes.axvspan(*result.bootstrap.fraction_interval, color=BLUE, alpha=0.2, lw=0, label="bootstrap 68 %")
    axes.axvline(result.bootstrap.upper_limit, color=BLUE, ls="--", label="bootstrap 90th percentile")
    axes.axvline(result.fraction, color=VERMILION, label="measured")
    axes.set(xlabel=fraction_label(result), ylabel="Bootstrap samples")
    axes.legend(fontsize="small", loc="upper right")


def draw_bins(upper: Axes, lower: Axes, binned: BinnedResult) -> None:
    """Detections as points, and the other bins as upper limits with no angle."""
    size = 4 if len(binned.results) < 40 else 2
    for (start, stop), result in zip(binned.bins, binned.results, strict=True):
        if result is None:
            continue
        middle = (start + stop) / 2
        upper.hlines(result.mdp99, start, stop, GREEN, "-.")
        if not result.detected:
            upper.plot(middle, result.upper_limit, "v", color=GREY, ms=size + 1)
            continue
        for axes, value, interval in (
            (upper, result.fraction, result.fraction_interval),
            (lower, result.angle_deg, result.angle_interval_deg),
        ):
            axes.plot(
                [middle, middle, np.nan, start, stop], [*interval, np.nan, value, value], color="black", lw=1
            )
            axes.plot(middle, value, "o", color="black", ms=size)
    keys = [
        Line2D([], [], marker="o", color="black", ms=4, label="detection, 68 %"),
        Line2D([], [], marker="v", color=GREY, ls="", label="90 % limit"),
        Line2D([], [], color=GREEN, ls="-.", label="MDP"),
    ]
    upper.legend(handles=keys, ncols=3, frameon=False, loc="upper center", fontsize="small")
    first = next((result for result in binned.results if result), None)
    upper.set(
        ylim=(0, 1.45),
        xlim=(binned.edges[0], binned.edges[-1]),
        ylabel=fraction_label(first) if first else "",
    )
    lower.set(
        ylim=(0, 180),
        yticks=range(0, 181, 45),
        xlabel="Time (s)" if binned.axis == "time" else "Energy (keV)",
    )
    lower.set_ylabel(f"Angle, {first.convention} (deg)" if first else "")
