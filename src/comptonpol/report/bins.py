"""The fraction and the angle in bins of time, energy or phase."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from comptonpol.analysis.results.binned import AXIS_UNITS, BinnedResult
from comptonpol.analysis.results.result import DOUBTFUL, Result
from comptonpol.analysis.samples.bins import axis_label
from comptonpol.arguments import Interval
from comptonpol.frames.conventions import polarization_angle
from comptonpol.report.legends import add_legend
from comptonpol.report.panels import GREEN, GREY, VERMILION, fraction_label

_TOP = 1.1


def draw_bin_fractions(axes: Axes, binned: BinnedResult) -> None:
    """Detections as points, and the other bins as upper limits. Every bin has a mark."""
    _bin_axis(axes, binned)
    keys: dict[str, Artist] = {}
    mark: Artist
    for ends, result in zip(binned.bins, binned.results, strict=True):
        if result is None:
            mark = axes.axvspan(*ends, facecolor="none", edgecolor=GREY, hatch="//", lw=0, label="no result")
        elif result.detected and result.calibration is None:
            mark = _draw_lower_limit(axes, binned, ends, result)
        elif result.detected:
            mark = _draw_point(axes, binned, ends, result.fraction, result.fraction_interval)
        else:
            mark = _draw_limit(axes, binned, ends, result)
        keys[str(mark.get_label())] = mark
    fitted = [(ends, result) for ends, result in zip(binned.bins, binned.results, strict=True) if result]
    top = max([_TOP, *(1.05 * result.fraction for _, result in fitted if result.detected)])
    for ends, result in fitted:
        if result.mdp99 < top:
            keys["MDP"] = axes.hlines(result.mdp99, *ends, GREEN, "-.", label="MDP (99 %)")
    if "MDP" in keys and any(result.mdp99 >= top for _, result in fitted):
        keys["MDP"].set_label("MDP (99 %), if on the scale")
    axes.set(ylim=(0, top), ylabel=fraction_label(fitted[0][1]) if fitted else "")
    add_legend(axes, list(keys.values()))


def draw_bin_angles(axes: Axes, binned: BinnedResult) -> None:
    """Draw the angle of each bin that has a detection."""
    _bin_axis(axes, binned)
    detected = [
        (ends, one) for ends, one in zip(binned.bins, binned.results, strict=True) if one and one.detected
    ]
    # Centred on their mean, so that angles on either side of 0 deg stay together.
    q, u = np.sum([(0, 0), *((result.q, result.u) for _, result in detected)], axis=0)
    middle = 15 * round(float(np.degrees(polarization_angle(q, u))) / 15) if detected else 90
    for ends, result in detected:
        turn, (low, high) = 180 * round((middle - result.angle_deg) / 180), result.angle_interval_deg
        _draw_point(axes, binned, ends, result.angle_deg + turn, (low + turn, high + turn))
    if not detected:
        axes.text(
            0.5, 0.5, "No bin has a detection, so none has an angle.", ha="center", transform=axes.transAxes
        )
    ticks = np.arange(middle - 90, middle + 91, 45)
    axes.set_ylim(ticks[0], ticks[-1])
    axes.set_yticks(ticks, [f"{tick % 180}" for tick in ticks])
    axes.set_ylabel(next((f"Angle, {one.convention} (deg)" for one in binned.results if one), ""))


def _bin_axis(axes: Axes, binned: BinnedResult) -> None:
    axes.set(
        xlim=(binned.edges[0], binned.edges[-1]),
        xlabel=axis_label(f"{binned._axis_words.capitalize()} ({AXIS_UNITS[binned.axis]})", binned.band),
    )


def _draw_point(axes: Axes, binned: BinnedResult, ends: Interval, value: float, interval: Interval) -> Artist:
    middle = sum(ends) / 2
    axes.plot([middle, middle, np.nan, *ends], [*interval, np.nan, value, value], color="black", lw=1)
    return axes.plot(middle, value, "o", color="black", ms=_marker_size(binned), label="detection, 68 %")[0]


def _draw_lower_limit(axes: Axes, binned: BinnedResult, ends: Interval, result: Result) -> Artist:
    limit, level = result._lowest
    axes.plot(ends, [limit, limit], color="black", lw=1)
    label = f"detection: lower limit, {level} %"
    return axes.plot(sum(ends) / 2, limit, "^", color="black", ms=_marker_size(binned) + 3, label=label)[0]


def _draw_limit(axes: Axes, binned: BinnedResult, ends: Interval, result: Result) -> Artist:
    limit, is_doubtful = min(result.upper_limit, 1), result.verdict == DOUBTFUL
    colour, label = VERMILION if is_doubtful else GREY, "upper limit, 90 %" if limit < 1 else "no limit"
    axes.plot(ends, [limit, limit], color=colour, lw=1)
    return axes.plot(
        sum(ends) / 2,
        limit,
        "X" if is_doubtful else "v",
        color=colour,
        mfc=colour if limit < 1 else "white",
        ms=_marker_size(binned) + 3,
        label="doubtful: " * is_doubtful + label,
    )[0]


def _marker_size(binned: BinnedResult) -> int:
    return 4 if len(binned.results) < 40 else 2
