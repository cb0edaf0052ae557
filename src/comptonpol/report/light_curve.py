"""The rate of events in time, with the intervals that were used and the time that was lost."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from comptonpol.analysis.results.overview import LightCurveSegment, Overview
from comptonpol.arguments import Interval
from comptonpol.data.exposure import REASONS
from comptonpol.report.legends import add_legend
from comptonpol.report.panels import BLUE, GREEN, GREY, ORANGE, VERMILION

_LOSSES = dict(
    zip(REASONS, [("black", ""), (VERMILION, "xx"), (BLUE, "//"), (GREEN, "\\\\"), (GREY, "")], strict=True)
)
# A close view has so much on either side of the time on source, in units of its length.
_MARGIN = 0.75
# The view takes in the pulses that are this near, in the same units.
_NEAR = 5
_ENOUGH_COUNTS = 10
_LOSS_STRIP = (0, 1.03, 1, 0.2)


def whole_span(overview: Overview) -> Interval:
    return _span(overview.light_curve)


def close_span(overview: Overview) -> Interval:
    """The time on source and any pulse near it, with a little of what lies around them."""
    first, last = whole_span(overview)
    start, stop = _span([one for one in overview.light_curve if one.is_on] or overview.light_curve)
    margin, reach = _MARGIN * (stop - start), _NEAR * (stop - start)
    near = [ends for ends in _pulses(overview) if start - reach < ends[1] and ends[0] < stop + reach]
    start, stop = float(np.min([(start, stop), *near])), float(np.max([(start, stop), *near]))
    return max(start - margin, first), min(stop + margin, last)


def draw_light_curve(axes: Axes, overview: Overview, span: Interval | None = None) -> None:
    """Draw the rate against time: over `span`, or by default close around the time on source."""
    if not overview.light_curve:
        axes.text(0.5, 0.5, "The events have no times.", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return
    start = overview.light_curve[0].edges[0]
    # Unix times are unreadable on an axis.
    zero = np.floor(start) if abs(start) > 1e5 else 0
    sliver = 0.1 * overview.light_curve[0].live.max()
    keys = [key for segment in overview.light_curve for key in _draw_rate(axes, segment, zero, sliver)]
    style: dict[str, Any] = {
        "fill": False,
        "edgecolor": GREY,
        "hatch": "//",
        "lw": 0,
        "label": "pulse not fitted",
    }
    keys += [axes.axvspan(first - zero, last - zero, **style) for first, last in _pulses(overview)]
    axes.set(
        xlabel=f"Time \N{MINUS SIGN} {zero:.0f} (s)" if zero else "Time (s)", ylabel="Events per live second"
    )
    axes.set(ylim=(0, None), xlim=np.subtract(span or close_span(overview), zero))
    if has_losses := any(segment.lost for segment in overview.light_curve):
        keys += _draw_losses(axes.inset_axes(_LOSS_STRIP, sharex=axes), overview, zero)
    distinct = list({key.get_label(): key for key in keys}.values())
    columns = 3 if _pulses(overview) else 4
    add_legend(axes, distinct, columns=columns, height=_LOSS_STRIP[1] + _LOSS_STRIP[3] if has_losses else 1)


def _span(segments: Sequence[LightCurveSegment]) -> Interval:
    return min(one.edges[0] for one in segments), max(one.edges[-1] for one in segments)


def _pulses(overview: Overview) -> list[Interval]:
    return [ends for segment in overview.light_curve for ends in segment.pulses]


def _draw_rate(axes: Axes, segment: LightCurveSegment, zero: float, sliver: float) -> list[Any]:
    edges = segment.edges - zero
    centres = (edges[1:] + edges[:-1]) / 2
    # The rate of a few events in a sliver of live time is all noise.
    is_shown = (segment.live > sliver) | ((segment.counts >= _ENOUGH_COUNTS) & (segment.live > sliver / 10))
    live = np.where(is_shown, segment.live, np.nan)
    # An empty bin is given the error of one event.
    errors = np.sqrt(segment.weight * np.maximum(segment.counts, segment.weight)) / live
    rates, halves = segment.counts / live, np.diff(edges) / 2
    keys: list[Any] = [
        axes.errorbar(centres, rates, errors, halves, "none", ecolor="black", lw=0.8, label="data")
    ]
    if segment.is_used:
        colour, kind = (ORANGE, "on source") if segment.is_on else (BLUE, "off source")
        keys.append(axes.axvspan(edges[0], edges[-1], color=colour, alpha=0.2, lw=0, label=kind))
    if segment.background is not None:
        keys += axes.plot(
            centres, segment.background / live, color=VERMILION, ls="--", zorder=3, label="background"
        )
    return keys


def _draw_losses(axes: Axes, overview: Overview, zero: float) -> list[Any]:
    keys = []
    for segment in overview.light_curve:
        below = np.zeros(len(segment.live))
        for reason, seconds in segment.lost.items():
            above = below + 100 * seconds / np.diff(segment.edges)
            colour, hatch = _LOSSES.get(reason, (GREY, ""))
            style: dict[str, Any] = {
                "facecolor": colour,
                "edgecolor": "white",
                "hatch": hatch,
                "lw": 0,
                "label": reason,
            }
            keys.append(axes.stairs(above, segment.edges - zero, baseline=below, fill=True, **style))
            below = above
    axes.set(ylim=(0, 100), yticks=(0, 100), ylabel="Lost (%)")
    axes.tick_params(labelbottom=False)
    return keys
