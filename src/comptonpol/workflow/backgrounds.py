"""An observation's background: from a sample, from off intervals, or from an off-pulse phase."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from comptonpol.arguments import positive, require_kind
from comptonpol.data.background import Background, is_fit, relative_error
from comptonpol.data.background_rate import HIGHEST_ORDER, BackgroundRate
from comptonpol.data.events import OVERLAPPING, READ_FIRST, Events
from comptonpol.data.exposure import Exposure
from comptonpol.data.gaps import find_gaps
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.io.events.reading import Reader
from comptonpol.workflow.objects import is_text

_HOW_MUCH = (
    "Say how much background the observation holds with exactly one of `background_scale` and "
    "`background_counts`."
)


def as_background(
    background: Any, scale: Any, counts: Any, reader: Reader, error: Any = None, live: Steps | None = None
) -> Background | None:
    """With neither scale nor counts, the scale is the ratio of `live` to the sample's own good time."""
    if background is None or isinstance(background, Background):
        if any(given is not None for given in (scale, counts, error)):
            raise InputError(
                "`background_scale`, its error and `background_counts` go with a file or the events of "
                "`background`."
            )
        return background
    if not is_text(background):
        require_kind("background", background, Background, Events, hint=READ_FIRST)
    if scale is not None and counts is not None:
        raise InputError(_HOW_MUCH)
    if not is_fit(scale):
        scale = positive("background_scale", scale, "")
    counts, error = (
        positive("background_counts", counts, ""),
        relative_error("background_scale_error", error, is_fitted=is_fit(scale)),
    )
    events = reader.read(background)
    if scale is None and counts is None:
        if not (live and events.good_time):
            raise InputError(
                _HOW_MUCH + " Without them, both the events and the sample must state their good time."
            )
        if OVERLAPPING in events.notes:
            raise InputError(
                f"{events.name} was {OVERLAPPING}, so its exposure is not known. Give `background_scale`."
            )
        scale = live.total / own_live_time(events)
    return Background.from_events(events, scale=scale, counts=counts, scale_error=error)


def own_live_time(events: Events) -> float:
    assert events.good_time is not None
    if events.time is None:
        return events.good_time.total
    return events.good_time.without(find_gaps([events.time], events.good_time)).total


def check_order(order: Any) -> None:
    if order is not None and not (isinstance(order, int | np.integer) and 0 <= order <= HIGHEST_ORDER):
        raise InputError(
            f"`background_order` must be a whole number from 0 to {HIGHEST_ORDER}, not {order!r}."
        )


def from_off_intervals(events: Events, exposure: Exposure, on: Steps, order: int | None) -> Background:
    """`on` is the live share on source."""
    # What the file lost is counted once, with the observation.
    events, off = replace(events, skipped={}), exposure.live
    events = events.without({reason: lost.holds(events["time"]) for reason, lost in exposure.removed.items()})
    background = Background.from_events(events, scale=on.total / off.total)
    rate = BackgroundRate.fitted(events["time"], off, order)
    if rate.order == 0:
        return replace(background, rate=rate)
    if rate.at(on.time_at(np.linspace(0, 1, 200))).min() <= 0:
        raise InputError(
            f"The background's rate, as a polynomial of order {rate.order} through `off`, falls to zero "
            "during `on`. Lower `background_order`, or add an off interval on the other side."
        )
    return replace(background, scale=background.scale * rate.mean(on) / rate.mean(off), rate=rate)


def with_stated_scale(background: Background, scale: Any, counts: Any, error: Any) -> Background:
    """Of one from the observation's own files, whose exposure gives its scale."""
    if counts is not None or not (scale is None or is_fit(scale)):
        raise InputError(
            "The live time gives the scale of `off` and of `off_phase`. Drop `background_counts` or the "
            "number of `background_scale`."
        )
    error = relative_error("background_scale_error", error, is_fitted=is_fit(scale))
    return replace(background, scale=math.nan if is_fit(scale) else background.scale, scale_error=error)


def describe_background(background: Background | None, kind: str = "") -> str:
    if background is None:
        return "none assumed"
    error = f" +- {background.scale * background.scale_error:.2g}" * bool(background.scale_error)
    rate = background.rate
    curve = f"; its rate is a polynomial of order {rate.order}" if rate and rate.order else ""
    kind = kind or f"events of {background.events.name}"
    return f"{len(background.events):,} {kind}, scaled by {background.scale:.5g}{error}{curve}"
