"""Single plots of a result, each on the axes that it is given."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from comptonpol.analysis.results.binned import AXIS_UNITS, BinnedResult
from comptonpol.analysis.results.curves import Distribution
from comptonpol.analysis.results.histogram import AzimuthHistogram
from comptonpol.analysis.results.result import DETECTED, DOUBTFUL, Forecast, Result
from comptonpol.arguments import Interval
from comptonpol.frames.conventions import polarization_angle
from comptonpol.runtime.arrays import Array

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, VERMILION, GREEN, ORANGE, GREY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#8C8C8C"
_LINE_STYLES = {0.68: "-", 0.9: "--", 0.99: ":"}


def fraction_label(result: Forecast) -> str:
    return "Polarization fraction" + (" (uncorrected)" if result.calibration is None else "")


def _azimuth_axis(axes: Axes, result: Result) -> None:
    own = _histogram(result).own_span_deg
    span, frame = (own, "in the instrument") if own else (360, result.convention)
    axes.set(xlim=(0, span), xticks=range(0, span + 1, span // 6), xlabel=f"Scatter azimuth, {frame} (deg)")


def _wrapped(histogram: AzimuthHistogram, centres_deg: Array, values: Array) -> tuple[Array, Array]:
    """With one more bin at each end, so that a line spans the whole axis."""
    span = histogram.own_span_deg or 360
    places = np.r_[centres_deg[-1] - span, centres_deg, centres_deg[0] + span]
    return places, np.r_[values[-1], values, values[0]]


def _histogram(result: Result) -> AzimuthHistogram:
    assert result._histogram is not None
    return result._histogram


def draw_counts(axes: Axes, result: Result) -> None:
    histogram = _histogram(result)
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
            axes.step(*_wrapped(histogram, centres, values), style, where="mid", color=colour, label=label)
    axes.set(
        ylabel=f"{'Purity-weighted counts' if histogram.is_weighted else 'Counts'} per bin",
        ylim=(0, 1.25 * axes.get_ylim()[1]),
    )
    _azimuth_axis(axes, result)
    axes.legend(ncols=4, frameon=False, loc="upper center", fontsize="small", columnspacing=1)


def draw_modulation(axes: Axes, result: Result) -> None:
    histogram = _histogram(result)
    used = histogram.unpolarized > 0
    centres, unpolarized = np.degrees(histogram.centres[used]), histogram.unpolarized[used]
    net, error = (histogram.counts - histogram.background)[used], np.sqrt(histogram.variance[used])
    axes.axhline(1, color=BLUE, ls="--")
    axes.errorbar(centres, net / unpolarized, error / unpolarized, fmt="o", color="black", ms=3, lw=1)
    axes.plot(*_wrapped(histogram, centres, histogram.model[used] / unpolarized), color=VERMILION)
    axes.set_ylabel("Net counts / unpolarized")
    _azimuth_axis(axes, result)


def draw_residuals(axes: Axes, result: Result) -> None:
    histogram = _histogram(result)
    axes.axhline(0, color=VERMILION)
    axes.errorbar(np.degrees(histogram.centres), histogram.pulls, 1, fmt="o", color="black", ms=3, lw=1)
    axes.set_ylabel("Residual / error")
    _azimuth_axis(axes, result)


def _label_contours(axes: Axes, result: Result) -> None:
    if result._contours.is_from_covariance:
        axes.set_title("Gaussian contours, from the covariance", fontsize="small")


def draw_polar_contours(axes: Axes, result: Result) -> None:
    lines = result._contours.lines
    _label_contours(axes, result)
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


def draw_stokes_contours(axes: Axes, result: Result) -> None:
    lines = result._contours.lines
    _label_contours(axes, result)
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
    note = result.convention + (" (uncorrected)" if result.calibration is None else "")
    axes.set(xlabel=f"q, {note}", ylabel=f"u, {note}")


def _draw_distribution(axes: Axes, distribution: Distribution) -> None:
    axes.stairs(distribution.counts, distribution.edges, fill=True, color=GREY, alpha=0.7)


def _best_fit_label(result: Result) -> str:
    return {DETECTED: "measured", DOUBTFUL: "best fit (doubtful)"}.get(
        result.verdict, "best fit (not significant)"
    )


def draw_trials(axes: Axes, result: Forecast) -> None:
    trials = result._trial_distribution
    assert trials is not None
    top, error = trials.edges[-1], result.mdp99_error or 0
    _draw_distribution(axes, trials)
    axes.axvspan(result.mdp99 - error, result.mdp99 + error, color=GREEN, alpha=0.3, lw=0)
    axes.axvline(result.mdp99, color=GREEN, ls="-.", label=f"MDP {result.mdp99:.3g}")
    if isinstance(result, Result):
        beyond = ", off the scale" if result.fraction > top else ""
        axes.axvline(
            result.fraction, color=VERMILION, label=f"{_best_fit_label(result)} {result.fraction:.3g}{beyond}"
        )
    axes.set(xlim=(0, top), xlabel=fraction_label(result), ylabel="Unpolarized trials")
    axes.legend(fontsize="small", loc="upper right")


def draw_bootstrap(axes: Axes, result: Result) -> None:
    samples = result._bootstrap_distribution
    assert samples is not None and result.bootstrap is not None
    _draw_distribution(axes, samples)
    axes.axvspan(*result.bootstrap.fraction_interval, color=BLUE, alpha=0.2, lw=0, label="bootstrap 68 %")
    axes.axvline(result.bootstrap.upper_limit, color=BLUE, ls="--", label="bootstrap 90th percentile")
    axes.axvline(result.fraction, color=VERMILION, label=_best_fit_label(result))
    axes.set(xlabel=fraction_label(result), ylabel="Bootstrap samples")
    axes.legend(fontsize="small", loc="upper right")


def draw_mdp(axes: Axes, forecast: Forecast) -> None:
    """For an array of counts."""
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
        axes.errorbar(counts, mdp, error, fmt="o", color="black", ms=3, lw=1, label="trials")
    axes.set(xscale="log", yscale="log", xlabel="Source counts after the cuts")
    axes.set_ylabel("MDP (99 %)" + (", uncorrected" if forecast.calibration is None else ""))
    axes.yaxis.set(
        major_locator=LogLocator(subs=(1, 2, 3, 5, 7)),
        major_formatter="{x:g}",
        minor_formatter=NullFormatter(),
    )
    axes.legend(frameon=False, fontsize="small")


def _draw_point(axes: Axes, binned: BinnedResult, ends: Interval, value: float, interval: Interval) -> None:
    middle = sum(ends) / 2
    axes.plot([middle, middle, np.nan, *ends], [*interval, np.nan, value, value], color="black", lw=1)
    axes.plot(middle, value, "o", color="black", ms=_marker_size(binned))


def _marker_size(binned: BinnedResult) -> int:
    return 4 if len(binned.results) < 40 else 2


def _fitted_bins(axes: Axes, binned: BinnedResult) -> list[tuple[Interval, Result]]:
    """It also sets the axis of the bins."""
    axes.set(
        xlim=(binned.edges[0], binned.edges[-1]), xlabel=f"{binned.axis.title()} ({AXIS_UNITS[binned.axis]})"
    )
    return [(ends, result) for ends, result in zip(binned.bins, binned.results, strict=True) if result]


def draw_bin_fractions(axes: Axes, binned: BinnedResult) -> None:
    """Detections as points, and the other bins as upper limits."""
    fitted = _fitted_bins(axes, binned)
    for ends, result in fitted:
        axes.hlines(result.mdp99, *ends, GREEN, "-.")
        if result.detected:
            _draw_point(axes, binned, ends, result.fraction, result.fraction_interval)
        elif result.upper_limit < 1:
            axes.plot(sum(ends) / 2, result.upper_limit, "v", color=GREY, ms=_marker_size(binned) + 1)
    keys = [
        Line2D([], [], marker="o", color="black", ms=4, label="detection, 68 %"),
        Line2D([], [], marker="v", color=GREY, ls="", label="90 % limit"),
        Line2D([], [], color=GREEN, ls="-.", label="MDP"),
    ]
    axes.legend(handles=keys, ncols=3, frameon=False, loc="upper center", fontsize="small")
    axes.set(ylim=(0, 1.45), ylabel=fraction_label(fitted[0][1]) if fitted else "")


def draw_bin_angles(axes: Axes, binned: BinnedResult) -> None:
    """A bin without a detection has no angle."""
    fitted = _fitted_bins(axes, binned)
    detected = [(ends, result) for ends, result in fitted if result.detected]
    # Centred on their mean, so that angles on either side of 0 deg stay together.
    q, u = np.sum([(0, 0), *((result.q, result.u) for _, result in detected)], axis=0)
    middle = 15 * round(float(np.degrees(polarization_angle(q, u))) / 15) if detected else 90
    for ends, result in detected:
        turn, (low, high) = 180 * round((middle - result.angle_deg) / 180), result.angle_interval_deg
        _draw_point(axes, binned, ends, result.angle_deg + turn, (low + turn, high + turn))
    ticks = np.arange(middle - 90, middle + 91, 45)
    axes.set_ylim(ticks[0], ticks[-1])
    axes.set_yticks(ticks, [f"{tick % 180}" for tick in ticks])
    axes.set_ylabel(f"Angle, {fitted[0][1].convention} (deg)" if fitted else "")
