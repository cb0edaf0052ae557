"""The observation beside its references: light curve, spectrum and ARM."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from comptonpol.analysis.results.overview import Comparison, Overview
from comptonpol.data.exposure import REASONS
from comptonpol.errors import InputError
from comptonpol.report.panels import BLUE, GREEN, GREY, ORANGE, VERMILION

_LOSSES = dict(
    zip(REASONS, [("black", ""), (VERMILION, "xx"), (BLUE, "//"), (GREEN, "\\\\"), (GREY, "")], strict=True)
)


def draw_overview(figure: Figure, overview: Overview) -> None:
    if overview.energy is None:
        figure.set_size_inches(9.5, 3.2)
        draw_light_curve(figure.subplots(), overview)
        return
    figure.set_size_inches(9.5, 6.2)
    axes = figure.subplot_mosaic([["time", "time"], ["energy", "arm"]])
    draw_light_curve(axes["time"], overview)
    draw_spectrum(axes["energy"], overview, has_legend=False)
    draw_arm(axes["arm"], overview)


def draw_light_curve(axes: Axes, overview: Overview) -> None:
    if not overview.light_curve:
        axes.text(0.5, 0.5, "The events have no times.", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return
    start = overview.light_curve[0].edges[0]
    # Unix times are unreadable on an axis.
    zero = np.floor(start) if abs(start) > 1e5 else 0
    keys: dict[str, Any] = {}
    highest = 0.0
    for stretch in overview.light_curve:
        edges, kind = stretch.edges - zero, "on" if stretch.is_on else "off"
        keys[kind] = axes.axvspan(
            edges[0], edges[-1], color=ORANGE if stretch.is_on else BLUE, alpha=0.2, lw=0
        )
        # The rate in a sliver of live time is all noise.
        live = np.where(stretch.live > 0.1 * stretch.live.max(), stretch.live, np.nan)
        axes.stairs(stretch.counts / live, edges, baseline=None, color="black")
        highest = np.nanmax(stretch.counts / live, initial=highest)
        if stretch.background is not None:
            centres = (edges[1:] + edges[:-1]) / 2
            (keys["background"],) = axes.plot(centres, stretch.background / live, color=VERMILION, ls="--")
    axes.set(xlabel=f"Time - {zero:.0f} (s)" if zero else "Time (s)", ylabel="Events per live second")
    axes.set_ylim(0, 1.1 * highest or 1)
    ends = [stretch.edges[[0, -1]] - zero for stretch in overview.light_curve]
    axes.set_xlim(np.min(ends), np.max(ends))
    if any(stretch.lost for stretch in overview.light_curve):
        keys |= _draw_losses(axes.inset_axes((0, 1.03, 1, 0.2), sharex=axes), overview, zero)
    axes.legend(
        keys.values(),
        keys.keys(),
        fontsize="small",
        frameon=False,
        loc="center left",
        bbox_to_anchor=(1, 0.5),
    )


def _draw_losses(axes: Axes, overview: Overview, zero: float) -> dict[str, Any]:
    keys = {}
    for stretch in overview.light_curve:
        below = np.zeros(len(stretch.live))
        for reason, seconds in stretch.lost.items():
            above, (colour, hatch) = (
                below + 100 * seconds / np.diff(stretch.edges),
                _LOSSES.get(reason, (GREY, "")),
            )
            keys[reason] = axes.stairs(
                above,
                stretch.edges - zero,
                baseline=below,
                fill=True,
                facecolor=colour,
                edgecolor="white",
                hatch=hatch,
                lw=0,
            )
            below = above
    axes.set(ylim=(0, 100), yticks=(0, 100), ylabel="Lost (%)")
    axes.tick_params(labelbottom=False)
    return keys


def draw_spectrum(axes: Axes, overview: Overview, *, has_legend: bool = True) -> None:
    _draw_comparison(axes, overview.energy)
    _energy_axis(axes)
    if has_legend:
        axes.legend(frameon=False, fontsize="small", loc="upper right")


def draw_spectrum_fit(figure: Figure, comparison: Comparison) -> None:
    assert comparison.pulls is not None
    figure.set_size_inches(6, 5)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    draw_fitted_counts(upper, comparison)
    centres = np.sqrt(comparison.edges[1:] * comparison.edges[:-1])
    lower.axhline(0, color=VERMILION)
    lower.errorbar(centres, comparison.pulls, 1, fmt="o", color="black", ms=3, lw=1)
    lower.set_ylabel("Residual / error")
    _energy_axis(lower)
    upper.set_xlabel("")


def draw_fitted_counts(axes: Axes, comparison: Comparison) -> None:
    assert comparison.expected is not None
    edges, counts, widths = comparison.edges, comparison.counts, np.diff(comparison.edges)
    centres = np.sqrt(edges[1:] * edges[:-1])
    axes.errorbar(
        centres, counts / widths, np.sqrt(counts) / widths, fmt="o", color="black", ms=3, lw=1, label="data"
    )
    axes.stairs(
        comparison.expected / widths, edges, baseline=None, color=VERMILION, label="fit, with any background"
    )
    if comparison.background.any():
        axes.stairs(
            comparison.background / widths, edges, baseline=None, color=GREY, ls="--", label="background"
        )
    axes.set(yscale="log", ylabel="Counts per keV")
    _energy_axis(axes)
    axes.legend(frameon=False, fontsize="small", loc="best")


def draw_arm(axes: Axes, overview: Overview) -> None:
    _draw_comparison(axes, overview.arm)
    axes.set_xlabel("ARM (deg)")
    axes.legend(frameon=False, fontsize="small", loc="upper left")


def _energy_axis(axes: Axes) -> None:
    axes.set(xscale="log", xlabel="Energy (keV)")
    axes.xaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5)),
        major_formatter=ScalarFormatter(),
        minor_formatter=NullFormatter(),
    )


def _draw_comparison(axes: Axes, comparison: Comparison | None) -> None:
    if comparison is None:
        raise InputError(
            "These events have only azimuths, and so no spectrum and no ARM. Choose another `panel`."
        )
    edges, counts = comparison.edges, comparison.counts
    centres = (edges[1:] + edges[:-1]) / 2
    axes.errorbar(centres, counts, np.sqrt(counts), fmt="o", color="black", ms=3, lw=1, label="data")
    if comparison.expected is not None:
        axes.stairs(comparison.expected, edges, baseline=None, color=VERMILION, label="expected")
    if comparison.background.any():
        axes.stairs(comparison.background, edges, baseline=None, color=GREY, ls="--", label="background")
    axes.set(ylabel="Counts per bin", ylim=(0, None))
