"""The observation beside its references: light curve, spectrum and ARM."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from comptonpol.analysis.results.overview import Comparison, Overview
from comptonpol.report.panels import BLUE, GREY, ORANGE, VERMILION


def draw_overview(figure: Figure, overview: Overview) -> None:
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
    labels = {True: "on", False: "off"}
    for stretch in overview.light_curve:
        edges, colour = stretch.edges - zero, ORANGE if stretch.is_on else BLUE
        axes.stairs(stretch.counts / np.diff(edges), edges, baseline=None, color="black")
        axes.axvspan(
            edges[0], edges[-1], color=colour, alpha=0.2, lw=0, label=labels.pop(stretch.is_on, None)
        )
    axes.set(
        xlabel=f"Time - {zero:.0f} (s)" if zero else "Time (s)", ylabel="Events per second", ylim=(0, None)
    )
    axes.margins(x=0)
    axes.legend(fontsize="small", loc="upper right")


def draw_spectrum(axes: Axes, overview: Overview, *, has_legend: bool = True) -> None:
    _draw_comparison(axes, overview.energy)
    axes.set(xscale="log", xlabel="Energy (keV)")
    axes.xaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5)),
        major_formatter=ScalarFormatter(),
        minor_formatter=NullFormatter(),
    )
    if has_legend:
        axes.legend(frameon=False, fontsize="small", loc="upper right")


def draw_arm(axes: Axes, overview: Overview) -> None:
    _draw_comparison(axes, overview.arm)
    axes.set_xlabel("ARM (deg)")
    axes.legend(frameon=False, fontsize="small", loc="upper left")


def _draw_comparison(axes: Axes, comparison: Comparison) -> None:
    edges, counts = comparison.edges, comparison.counts
    centres = (edges[1:] + edges[:-1]) / 2
    axes.errorbar(centres, counts, np.sqrt(counts), fmt="o", color="black", ms=3, lw=1, label="data")
    if comparison.expected is not None:
        axes.stairs(comparison.expected, edges, baseline=None, color=VERMILION, label="expected")
    if comparison.background.any():
        axes.stairs(comparison.background, edges, baseline=None, color=GREY, ls="--", label="background")
    axes.set(ylabel="Counts per bin", ylim=(0, None))
