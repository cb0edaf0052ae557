"""The figures of a scan."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from comptonpol.analysis.results.scan import COORDINATES, Scan
from comptonpol.report.legends import add_legend

Row = Mapping[str, Any]
_OF_THE_BEAM = ("zenith", "azimuth", "energy")
_MARKERS, _LINES = "osD^v<>PX*", ("-", "--", "-.", ":")
_MOST_CURVES, _HIGHEST_MDP = 10, 3


def drawings(scan: Scan) -> dict[str, Callable[[Figure], None]]:
    """The function that draws each figure, by the coordinate along which it runs."""
    if scan._is_of_bursts:
        return {"bursts": partial(_draw_rates, scan=scan)}
    return {name: partial(_draw_along, scan=scan, name=name) for name in scan._over if _panels(scan, name)}


def scan_figures(scan: Scan) -> Iterator[tuple[str, Figure]]:
    for name, draw in drawings(scan).items():
        draw(figure := Figure(layout="constrained"))
        yield name if scan._is_of_bursts else f"scan-{name}", figure


def _draw_rates(figure: Figure, scan: Scan) -> None:
    figure.set_size_inches(6, 4.2)
    axes, levels = figure.subplots(), [row["mdp"] for row in scan.rows]
    for number, method in enumerate(scan._methods):
        rate, error = (
            [row[key][method] for row in scan.rows] for key in ("bursts_per_year", "bursts_per_year_error")
        )
        axes.errorbar(
            levels, rate, None if number else error, label=method, **_style(number, len(scan._methods))
        )
    axes.set(xlabel="MDP (99 %)", ylabel="bursts a year below that MDP", xlim=(0, 1.03), ylim=(0, None))
    axes.grid(alpha=0.3)
    title = f"bars: the catalogue's own scatter, for {scan._methods[0]}"
    add_legend(axes, title=title)


def _draw_along(figure: Figure, scan: Scan, name: str) -> None:
    """Draw a scan along one coordinate. The next gives the curves; others stay at their first values."""
    others = [other for other, values in scan._over.items() if other != name and len(values) > 1]
    held = {other: scan._over[other][0] for other in others[1:]}
    rows = sorted(
        (row for row in scan.rows if all(row[key] == value for key, value in held.items())),
        key=lambda row: row[name],
    )
    panels = _panels(scan, name)
    figure.set_size_inches(6.4, 1.8 + 2.5 * len(panels))
    each = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, panel in zip(each, panels, strict=True):
        by = (
            others[0]
            if others and (panel == "mdp99" or panel == "fluence" or others[0] in _OF_THE_BEAM)
            else None
        )
        _draw_panel(axes, scan, rows, name, panel, by)
    each[-1].set_xlabel(_label(name))
    values = scan._over[name]
    if name not in ("zenith", "azimuth") and max(values) > 5 * min(values):
        each[-1].set_xscale("log")
        _ticked(each[-1].xaxis)
    words = [f"{_label(key)} = {value:g}" for key, value in held.items()]
    figure.suptitle(", ".join([scan.facts["instrument"], *words]), fontsize="medium", parse_math=False)


def _panels(scan: Scan, name: str) -> list[str]:
    panels = ["effective_area_cm2", "modulation_factor"] * (name in _OF_THE_BEAM)
    has_fluence = any(row["fluence"] for row in scan.rows)
    return panels + ["fluence" if scan.document["target_mdp"] else "mdp99"] * has_fluence


def _draw_panel(axes: Axes, scan: Scan, rows: Sequence[Row], name: str, panel: str, by: str | None) -> None:
    curves, method = _curves(scan, rows, panel, by), scan._methods[0]
    error_key = {
        "effective_area_cm2": "effective_area_error_cm2",
        "modulation_factor": "modulation_factor_error",
    }
    for number, (label, own, own_method) in enumerate(curves):
        values = np.array([row[panel][own_method] if panel == "mdp99" else row[panel] for row in own], float)
        errors = np.array([row[error_key[panel]] for row in own], float) if panel in error_key else None
        if panel == "mdp99" and not np.any(values < _HIGHEST_MDP):
            label += f" (above {_HIGHEST_MDP})"
        axes.errorbar([row[name] for row in own], values, errors, label=label, **_style(number, len(curves)))
    if len(curves) > 1:
        add_legend(axes, columns=5, title=_label(by) if by else None)
    target = scan.document["target_mdp"]
    axes.set_ylabel(
        {
            "effective_area_cm2": "effective area (cm$^2$)",
            "modulation_factor": r"$\mu_{100}$ at fixed cuts",
            "mdp99": "MDP (99 %)" + f", {method}" * bool(by or len(curves) == 1),
            "fluence": f"photons/cm$^2$ for an\nMDP of {target}, {method}",
        }[panel]
    )
    axes.grid(alpha=0.3)
    if panel in error_key or not np.isfinite(axes.dataLim.ymax):
        axes.set_ylim(0, 1.1 * axes.dataLim.ymax if axes.dataLim.ymax > 0 else 1)
        return
    axes.set_yscale("log")
    if panel == "mdp99" and axes.dataLim.ymin < 1 < _HIGHEST_MDP < axes.dataLim.ymax:
        axes.set_ylim(0.8 * axes.dataLim.ymin, _HIGHEST_MDP)
    _ticked(axes.yaxis)
    if panel == "mdp99" and (top := axes.get_ylim()[1]) > 1:
        axes.axhspan(1, top, color="0.92", zorder=0)
        axes.set_ylim(None, top)
        axes.set_ylabel(axes.get_ylabel() + "\n(grey: out of reach)")


def _curves(scan: Scan, rows: Sequence[Row], panel: str, by: str | None) -> list[tuple[str, list[Row], str]]:
    """The label, the rows and the method of each curve."""
    first = scan._methods[0]
    if by:
        values = sorted(scan._over[by])
        shown = [
            values[index]
            for index in np.unique(np.linspace(0, len(values) - 1, _MOST_CURVES).round().astype(int))
        ]
        return [(f"{value:g}", [row for row in rows if row[by] == value], first) for value in shown]
    if panel == "mdp99":
        return [(method, list(rows), method) for method in scan._methods]
    return [("", list(rows), first)]


def _style(number: int, count: int) -> dict[str, Any]:
    """A curve's colour, mark and dashes. Viridis is safe for colour-blind readers, and has an order."""
    colour = matplotlib.colormaps["viridis"](0.85 * number / max(count - 1, 1))
    marks = {"marker": _MARKERS[number % len(_MARKERS)], "markersize": 4, "linewidth": 1.2}
    return {"color": colour, "linestyle": _LINES[number % len(_LINES)], **marks}


def _ticked(axis: Axis) -> None:
    """Give a logarithmic axis plain numbers."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(
        LogLocator(subs=(1,) if high > 1000 * low else (1, 2, 5) if high > 4 * low else "all")
    )
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _label(name: str) -> str:
    return COORDINATES[name][1].replace("cm2", "cm$^2$")
