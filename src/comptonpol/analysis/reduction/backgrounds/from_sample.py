"""A background from a sample of its own, measured or simulated; or none."""

import math
from dataclasses import replace

from comptonpol.analysis.reduction.backgrounds.kind import BackgroundOptions
from comptonpol.analysis.reduction.source_data import SourceData
from comptonpol.arguments import positive
from comptonpol.data.background import Background, is_fit, relative_error
from comptonpol.data.background_rate import steady_rate_beside
from comptonpol.data.events import OVERLAPPING
from comptonpol.data.gaps import find_gaps
from comptonpol.data.repeats import share_events
from comptonpol.data.steps import Steps
from comptonpol.data.stream import EventStream
from comptonpol.errors import InputError
from comptonpol.runtime.arrays import thinned

_HOW_MUCH = (
    "Say how much background the observation holds with exactly one of `background_scale` and "
    "`background_counts`."
)


def is_asked_for(options: BackgroundOptions) -> bool:
    return True


def with_background(data: SourceData, options: BackgroundOptions) -> SourceData:
    is_stated = data.on or data.good_times or data.events.good_time or data.orientation
    if (background := stated_background(options, data.live if is_stated else None)) is None:
        return data
    clock = data.events.clock
    if background.events.on_clock(clock) is not background.events:
        background = background.with_stream(background.stream.selected(lambda events: events.on_clock(clock)))
    # Two samples could miss each other's events, so one side is gone through whole.
    own = data.events if background.stream.is_held else thinned(data.events, 50_000)
    if any(share_events(own, chunk) for chunk in background.stream.chunks()):
        raise InputError(
            f"The background sample shares events with those to fit, from {data.events.name}. "
            "Fit the source's interval alone, and take the background from other times."
        )
    if not (background.rate or background.is_free):
        rate = steady_rate_beside(data.events.time, background.events.time, background.event_scale)
        background = replace(background, rate=rate)
    return replace(data, background=background)


def stated_background(options: BackgroundOptions, live: Steps | None) -> Background | None:
    """The sample with its scale. If none is stated, that is the ratio of `live` to the sample's good time."""
    given, scale, counts = options.background, options.background_scale, options.background_counts
    if given is None or isinstance(given, Background):
        if any(one is not None for one in (scale, counts, options.background_scale_error)):
            raise InputError(
                "`background_scale`, its error and `background_counts` go with a file or the events of "
                "`background`."
            )
        return given and given.with_stream(EventStream.of(given.events))
    if scale is not None and counts is not None:
        raise InputError(_HOW_MUCH)
    error = relative_error("background_scale_error", options.background_scale_error, is_fitted=is_fit(scale))
    scale = math.nan if is_fit(scale) else positive("background_scale", scale, "")
    counts = positive("background_counts", counts, "")
    events = options.read(given)
    scale = counts / max(events.count, 1) if counts else scale or _ratio_of_live_times(live, events)
    return replace(Background.of_stream(events, scale), scale_error=error, is_counted=bool(counts))


def _ratio_of_live_times(live: Steps | None, events: EventStream) -> float:
    sample = events.sample
    if not (live and sample.good_time):
        raise InputError(
            f"{_HOW_MUCH} Without them, both the events and the sample must state their good time."
        )
    if OVERLAPPING in sample.notes:
        raise InputError(
            f"{sample.name} was {OVERLAPPING}, so its exposure is not known. Give `background_scale`."
        )
    if sample.time is None:
        return live.total / sample.good_time.total
    return live.total / sample.good_time.without(find_gaps(events.times, sample.good_time)).total
