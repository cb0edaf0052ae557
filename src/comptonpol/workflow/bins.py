"""The edges that `time_bins`, `energy_bins` and `phase_bins` ask for."""

import math
from functools import partial
from typing import Any

import numpy as np

from comptonpol.analysis.binned import Axis
from comptonpol.analysis.samples.selection import Selection
from comptonpol.arguments import Interval, in_seconds, numbers
from comptonpol.data.background import Background
from comptonpol.data.clock import to_seconds
from comptonpol.data.events import Events
from comptonpol.data.phases import live_share, phase_window
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.limits import MOST_ANALYSIS_BINS
from comptonpol.workflow.observation import Observation, require_phases
from comptonpol.workflow.view import View

# So many background events are not missing by chance.
_MISSING_EVENTS = 12


def time_axis(bins: Any, view: View, *, is_stated: bool) -> Axis:
    """`is_stated`: the observation has an interval of its own."""
    if view.exposure is None:
        raise InputError(f"`time_bins` needs times, which {view.events.name} lacks.")
    start, stop = view.exposure.asked.span
    stop = stop if is_stated else float(np.nextafter(stop, -np.inf))
    edges = bin_edges("time_bins", in_seconds(bins, to_seconds(view.events.clock)), (start, stop))
    # Without an interval, round edges may pass the first and the last event by a little.
    slack = 0 if is_stated else 10 * (stop - start) / view.counts
    if edges[0] < start - slack or edges[-1] > stop + slack:
        raise InputError(
            f"`time_bins` reach outside the observation, {start:.15g}:{stop:.15g}. Keep within it."
        )
    return Axis("time", edges)


def energy_axis(bins: Any, typical: Events, selection: Selection) -> Axis:
    lowest, highest = np.quantile(typical.energy, [0, 0.999])
    low, high = selection.energy or (math.floor(lowest), math.inf)
    return Axis(
        "energy", bin_edges("energy_bins", bins, (low, high if high < math.inf else math.floor(highest) + 1))
    )


def phase_axis(bins: Any, observation: Observation, view: View) -> Axis:
    require_phases(view.events, "phase_bins")
    edges, off = bin_edges("phase_bins", bins, (0, 1)), phase_window(observation.off_phase)
    if edges[-1] - edges[0] > 1 + 1e-9:
        raise InputError("`phase_bins` span more than one cycle. Give edges such as 0,0.1,0.3,1.")
    share_of = partial(live_share, ephemeris=observation.ephemeris, live=view.live)
    fitted = 1 - share_of(off)

    def share(window: Steps) -> float:
        if (own := window.without(off)).total < 1e-9:
            raise InputError("It lies in `off_phase`, which is the background.")
        return share_of(own) / fitted

    return Axis("phase", edges, share)


def bin_edges(name: str, bins: Any, span: Interval | None) -> list[float]:
    """From edges, or with a `span` from a count of equal bins; or from the text of either."""
    given = bins
    if isinstance(bins, str):
        bins = int(bins) if bins.strip().isdecimal() else bins.split(",")
    if span and isinstance(bins, int | np.integer) and 1 <= bins <= MOST_ANALYSIS_BINS:
        return np.linspace(*span, bins + 1).tolist()
    edges = numbers(name, bins, {"time_bins": "s", "energy_bins": "keV"}.get(name, ""))
    if edges.ndim != 1 or len(edges) < 2 or not np.all(np.isfinite(edges)) or np.any(np.diff(edges) <= 0):
        count = f"a count up to {MOST_ANALYSIS_BINS:,}, or " if span else ""
        raise InputError(f"Cannot use `{name}` {given!r}. Give {count}two or more bin edges that rise.")
    return edges.tolist()


def require_span(events: Events, background: Background | None, start: float, stop: float) -> None:
    if len(events.between(start, np.nextafter(stop, np.inf))) < len(events):
        raise InputError("Some events lie outside the time bins. Choose the events that the edges span.")
    if background and not background.is_free and len(events):
        beyond = max(events["time"].min() - start, stop - events["time"].max())
        if background.scale * len(background.events) * beyond > _MISSING_EVENTS * (stop - start):
            raise InputError(
                f"The time bins reach {beyond:.4g} s beyond the events, and would take a share of their "
                "background. Let the edges span just the interval to which the background is scaled."
            )
