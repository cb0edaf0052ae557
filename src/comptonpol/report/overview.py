"""The observation beside its references: light curve, spectrum and ARM."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from comptonpol.analysis.results.overview import Comparison, Overview
from comptonpol.errors import InputError
from comptonpol.report.legends import add_legend
from comptonpol.report.light_curve import close_span, draw_light_curve, whole_span
from comptonpol.report.panels import GREY, VERMILION, draw_points

# If the close view of the light curve shows less of it, the whole is drawn too.
_LEAST_SHARE_SHOWN = 0.6


def draw_overview(figure: Figure, overview: Overview) -> None:
    rows: list[Any] = []
    if overview.light_curve:
        close, whole = (np.ptp(span(overview)) for span in (close_span, whole_span))
        rows.append(["whole", "close" if close < _LEAST_SHARE_SHOWN * whole else "whole"])
    if overview.energy is not None:
        rows.append(["energy", "arm"])
    figure.set_size_inches(9.5, 3.3 * len(rows))
    axes = figure.subplot_mosaic(rows)
    if "whole" in axes:
        draw_light_curve(axes["whole"], overview, whole_span(overview))
    if "close" in axes:
        draw_light_curve(axes["close"], overview)
    if "energy" in axes:
        draw_spectrum(axes["energy"], overview)
        draw_arm(axes["arm"], overview)


def draw_spectrum(axes: Axes, overview: Overview) -> None:
    _draw_comparison(axes, overview.energy)
    energy_axis(axes)


def draw_spectrum_fit(figure: Figure, comparison: Comparison) -> None:
    assert comparison.pulls is not None
    figure.set_size_inches(6, 5)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    draw_fitted_counts(upper, comparison)
    centres = np.sqrt(comparison.edges[1:] * comparison.edges[:-1])
    lower.axhline(0, color=VERMILION)
    draw_points(lower, centres, comparison.pulls, 1, None)
    lower.set_ylabel("Residual / error")
    energy_axis(lower)
    upper.set_xlabel("")


def draw_fitted_counts(axes: Axes, comparison: Comparison) -> None:
    assert comparison.expected is not None
    edges, counts, widths = comparison.edges, comparison.counts, np.diff(comparison.edges)
    centres = np.sqrt(edges[1:] * edges[:-1])
    draw_points(axes, centres, counts / widths, np.sqrt(counts) / widths)
    axes.stairs(
        comparison.expected / widths, edges, baseline=None, color=VERMILION, label="fit, with any background"
    )
    if comparison.background.any():
        axes.stairs(
            comparison.background / widths, edges, baseline=None, color=GREY, ls="--", label="background"
        )
    axes.set(yscale="log", ylabel="Counts per keV")
    energy_axis(axes)
    add_legend(axes)


def draw_arm(axes: Axes, overview: Overview) -> None:
    _draw_comparison(axes, overview.arm)
    axes.set_xlabel("ARM (deg)")


def energy_axis(axes: Axes) -> None:
    axes.set(xscale="log", xlabel="Energy (keV)")
    low, high = axes.get_xlim()
    axes.xaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5) if high < 50 * low else (1, 3)),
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
    draw_points(axes, centres, counts, np.sqrt(counts))
    if comparison.expected is not None:
        axes.stairs(comparison.expected, edges, baseline=None, color=VERMILION, label="expected")
    if comparison.background.any():
        axes.stairs(comparison.background, edges, baseline=None, color=GREY, ls="--", label="background")
    axes.set(ylabel="Counts per bin", ylim=(0, None))
    add_legend(axes)
