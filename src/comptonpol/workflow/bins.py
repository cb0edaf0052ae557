"""The edges that `time_bins` and `energy_bins` ask for."""

import math
from typing import Any, NamedTuple

import numpy as np

from comptonpol.analysis.binned import MOST_BINS
from comptonpol.analysis.samples.selection import Selection
from comptonpol.arguments import Interval, moments, numbers
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.errors import InputError

# So many background events are not missing by chance.
_MISSING_EVENTS = 12


class Axis(NamedTuple):
    name: str
    edges: list[float]
    window: float | None = None
    """The time to which the background is scaled."""


def time_axis(bins: Any, events: Events, on: Interval | None) -> Axis:
    time = events.time
    if time is None or np.ptp(time) == 0:
        raise InputError(f"`time_bins` needs times, which {events.name} lacks.")
    start, stop = on or (time.min(), time.max())
    edges = bin_edges("time_bins", bins, (start, stop))
    # Without an interval, round edges may pass the first and the last event by a little.
    slack = 0 if on else 10 * (stop - start) / len(time)
    if edges[0] < start - slack or edges[-1] > stop + slack:
        raise InputError(
            f"`time_bins` reach outside the observation, {start:.15g}:{stop:.15g}. Keep within it."
        )
    return Axis("time", edges, max(stop, edges[-1]) - min(start, edges[0]))


def energy_axis(bins: Any, typical: Events, selection: Selection) -> Axis:
    lowest, highest = np.quantile(typical.energy, [0, 0.999])
    low, high = selection.energy or (math.floor(lowest), math.inf)
    return Axis(
        "energy", bin_edges("energy_bins", bins, (low, high if high < math.inf else math.floor(highest) + 1))
    )


def bin_edges(name: str, bins: Any, span: Interval | None) -> list[float]:
    """From edges, or with a `span` from a count of equal bins; or from the text of either."""
    given = bins
    if isinstance(bins, str):
        bins = int(bins) if bins.strip().isdecimal() else bins.split(",")
    if span and isinstance(bins, int | np.integer) and 1 <= bins <= MOST_BINS:
        return np.linspace(*span, bins + 1).tolist()
    edges = moments(name, bins) if name == "time_bins" else numbers(name, bins, "keV")
    if edges.ndim != 1 or len(edges) < 2 or not np.all(np.isfinite(edges)) or np.any(np.diff(edges) <= 0):
        count = f"a count up to {MOST_BINS:,}, or " if span else ""
        raise InputError(f"Cannot use `{name}` {given!r}. Give {count}two or more bin edges that rise.")
    return edges.tolist()


def require_span(events: Events, background: Background | None, start: float, stop: float) -> None:
    if len(events.between(start, np.nextafter(stop, np.inf))) < len(events):
        raise InputError("Some events lie outside the time bins. Choose the events that the edges span.")
    if background and len(events):
        beyond = max(events["time"].min() - start, stop - events["time"].max())
        if background.scale * len(background.events) * beyond > _MISSING_EVENTS * (stop - start):
            raise InputError(
                f"The time bins reach {beyond:.4g} s beyond the events, and would take a share of their "
                "background. Let the edges span just the interval to which the background is scaled."
            )
