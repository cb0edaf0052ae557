"""The edges that `time_bins`, `energy_bins` and `phase_bins` ask for."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from comptonpol.analysis.reduction.source_data import SourceData, require_phases
from comptonpol.analysis.samples.bins import Axis
from comptonpol.analysis.samples.selection import Selection
from comptonpol.arguments import Interval, Numbers, in_seconds, numbers, require_kind
from comptonpol.data.background import Background
from comptonpol.data.clock import to_seconds
from comptonpol.data.events import Events
from comptonpol.data.phases import live_share
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.limits import MOST_ANALYSIS_BINS

BinsLike: TypeAlias = "int | str | Numbers | None"
"""A count of equal bins, their edges, or the text of either."""
# So many background events are not missing by chance.
_MISSING_EVENTS = 12
_MOST_TRUE_BINS = 16


def axes_of(
    data: SourceData, run: Events | None, selection: Selection, arguments: Mapping[str, Any]
) -> list[Axis]:
    """The axes that those arguments of `analyse` ask for. Any reference `run` gives the range of energy."""
    makers = {
        "time": partial(_time_axis, data=data),
        "energy": partial(_energy_axis, typical=run or data.events, selection=selection),
        "phase": partial(_phase_axis, data=data),
    }
    axes = {
        name: make(bins)
        for name, make in makers.items()
        if (bins := arguments.get(f"{name}_bins")) is not None
    }
    require_kind("grid", grid := arguments.get("grid", False), bool)
    if not grid:
        return list(axes.values())
    if "energy" not in axes or len(axes) == 1:
        raise InputError(
            "`grid` crosses `energy_bins` with `time_bins` or `phase_bins`. Give both, or drop it."
        )
    bands = list(pairwise(axes["energy"].edges))
    rows = [replace(axis, band=band) for axis in axes.values() if axis.name != "energy" for band in bands]
    if sum(map(len, rows)) > MOST_ANALYSIS_BINS:
        raise InputError(f"The bins of the grid are more than {MOST_ANALYSIS_BINS:,}. Give fewer edges.")
    return [*axes.values(), *rows]


def true_energy_edges(bins: BinsLike) -> list[float]:
    """The edges of `true_energy_bins`, or none."""
    edges = [] if bins is None else bin_edges("true_energy_bins", bins, None)
    if len(edges) > _MOST_TRUE_BINS + 1:
        raise InputError(
            f"`true_energy_bins` are more than {_MOST_TRUE_BINS}, which the response cannot tell apart. Give "
            f"fewer."
        )
    return edges


def _time_axis(bins: BinsLike, data: SourceData) -> Axis:
    if data.exposure is None:
        raise InputError(f"`time_bins` needs times, which {data.events.name} lacks.")
    start, stop = data.exposure.asked.span
    stop = stop if data.on else float(np.nextafter(stop, -np.inf))
    edges = bin_edges("time_bins", in_seconds(bins, to_seconds(data.events.clock)), (start, stop))
    # Without an interval, round edges may pass the first and the last event by a little.
    slack = 0 if data.on else 10 * (stop - start) / len(data.events)
    if edges[0] < start - slack or edges[-1] > stop + slack:
        raise InputError(
            f"`time_bins` reach outside the observation, {start:.15g}:{stop:.15g}. Keep within it."
        )
    return Axis("time", edges)


def _energy_axis(bins: BinsLike, typical: Events, selection: Selection) -> Axis:
    lowest, highest = np.quantile(typical.energy, [0, 0.999])
    low, high = selection.energy or (math.floor(lowest), math.inf)
    span = low, high if high < math.inf else math.floor(highest) + 1
    axis = Axis("energy", bin_edges("energy_bins", bins, span))
    axis.energies.narrowed(selection)
    return axis


def _phase_axis(bins: BinsLike, data: SourceData) -> Axis:
    require_phases(data.events, "phase_bins")
    edges = bin_edges("phase_bins", bins, (0, 1))
    if edges[-1] - edges[0] > 1 + 1e-9:
        raise InputError("`phase_bins` span more than one cycle. Give edges such as 0,0.1,0.3,1.")
    share_of = partial(live_share, ephemeris=data.ephemeris, live=data.live)
    fitted = 1 - share_of(data.off_phase)

    def share(window: Steps) -> float:
        if (own := window.without(data.off_phase)).total < 1e-9:
            raise InputError("It lies in `off_phase`, which is the background.")
        return share_of(own) / fitted

    return Axis("phase", edges, share)


def bin_edges(name: str, bins: Any, span: Interval | None) -> list[float]:
    """The edges, from edges, or with a `span` from a count of equal bins; or from the text of either."""
    given = bins
    if isinstance(bins, str):
        bins = int(bins) if bins.strip().isdecimal() else bins.split(",")
    if span and isinstance(bins, int | np.integer) and 1 <= bins <= MOST_ANALYSIS_BINS:
        return np.linspace(*span, bins + 1).tolist()
    edges = numbers(
        name, bins, {"time_bins": "s", "energy_bins": "keV", "true_energy_bins": "keV"}.get(name, "")
    )
    if edges.ndim != 1 or len(edges) < 2 or not np.all(np.isfinite(edges)) or np.any(np.diff(edges) <= 0):
        count = f"a count up to {MOST_ANALYSIS_BINS:,}, or " if span else ""
        raise InputError(f"Cannot use `{name}` {given!r}. Give {count}two or more bin edges that rise.")
    return edges.tolist()


def require_span(events: Events, background: Background | None, start: float, stop: float) -> None:
    """Refuse bins of time that span less than the events, or so much more that they would take background."""
    if len(events.between(start, np.nextafter(stop, np.inf))) < len(events):
        raise InputError("Some events lie outside the time bins. Choose the events that the edges span.")
    if background and not background.is_free and len(events):
        beyond = max(events["time"].min() - start, stop - events["time"].max())
        if background.scale * len(background.events) * beyond > _MISSING_EVENTS * (stop - start):
            raise InputError(
                f"The time bins reach {beyond:.4g} s beyond the events, and would take a share of their "
                "background. Let the edges span just the interval to which the background is scaled."
            )
