"""An observation's exposure, from all that states it and from the gaps in its events."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from comptonpol.analysis.reduction.source_data import SourceData, lost_events
from comptonpol.analysis.reduction.visibility import require_live
from comptonpol.arguments import Interval, show
from comptonpol.data.events import Events
from comptonpol.data.exposure import GAPS, Exposure
from comptonpol.data.gaps import find_gaps
from comptonpol.data.orientation import OUTSIDE, Orientation
from comptonpol.data.phases import Ephemeris
from comptonpol.data.steps import Steps, closed
from comptonpol.data.stream import EventStream, IntervalEvents
from comptonpol.errors import InputError


def in_good_time(
    read: IntervalEvents,
    on: Sequence[Interval],
    off: Sequence[Interval],
    good_times: Steps | None,
    orientation: Orientation | None,
    ephemeris: Ephemeris | None,
    *,
    has_stated_scale: bool,
) -> SourceData:
    """The events of the good time, with their exposure, their attitudes and their phases."""
    data = SourceData(
        stream=read.on,
        read=read.read,
        off_events=read.off,
        on=on,
        off=off,
        good_times=good_times,
        orientation=orientation,
        ephemeris=ephemeris,
        all_times=read.all_times,
        warnings=tuple(orientation.warnings) if orientation else (),
    )
    if on:
        _require_events(data, read.span)
    if data.events.time is not None and (on or read.span[0] < read.span[1]):
        exposure, off_exposure = _without_gaps(read, *_stated_exposures(data, read.span))
        if orientation is not None:
            data = _within(data, orientation, has_stated_scale=has_stated_scale)
        data = replace(
            data,
            stream=data.stream.during(exposure.live),
            exposure=exposure,
            off_exposure=off_exposure,
            left_out=lost_events(data.stream, exposure),
        )
    elif good_times is not None:
        raise InputError(
            f"There are no times in {data.events.name}, so `good_times` cannot be applied to it."
        )
    stream = data.stream.converted(partial(_with_phases, ephemeris))
    return replace(data, stream=stream.converted(orientation.applied_to) if orientation else stream)


def _require_events(data: SourceData, span: Interval) -> None:
    beyond = [
        (name, ends)
        for name, each in (("on", data.on), ("off", data.off))
        for ends in each
        if ends[1] <= span[0] or ends[0] > span[1]
    ]
    for name, ends in beyond + [("on", data.on[0])] * (data.counts == 0):
        raise InputError(
            f"There are no events in `{name}` {show(ends)}. The times in {data.events.name} run over "
            f"{show(span)}; give the interval in those times."
        )


def _stated_exposures(data: SourceData, span: Interval) -> tuple[Exposure, Exposure | None]:
    """The exposures on and off source, as the files, the good times and the orientation state them."""
    own, name, orientation = data.events.good_time, data.events.name, data.orientation
    start, stop = (min(span[0], own.span[0]), max(span[1], own.span[1])) if own else span
    on, off = (
        Exposure.over(asked).limited_to(own).limited_to(data.good_times)
        for asked in (Steps.over(data.on) if data.on else closed(start, stop), Steps.over(data.off))
    )
    if orientation is not None:
        if not _has_events(data.stream, orientation.span):
            raise orientation.missing(name, data.events["time"])
        on = on.limited_to(orientation.span).limited_to(orientation.live)
        # The background needs no attitude, but its dead time must be known if the source's is.
        if orientation.live and orientation.live.values.min() < 1:
            off = off.limited_to(orientation.live)
    require_live(on, f"`on` of {name}" if data.on else name)
    if not _has_events(data.stream, on.live):
        raise InputError(f"No event of {name} lies in the good time. Check that both are on one clock.")
    return on, require_live(off, "`off`") if data.off else None


def _has_events(stream: EventStream, times: Steps) -> bool:
    return any(times.holds(time).any() for time in stream.times)


def _without_gaps(
    read: IntervalEvents, on: Exposure, off: Exposure | None
) -> tuple[Exposure, Exposure | None]:
    """Gaps are sought even in stated good time, which does not know of a mask on the events."""
    if off is None:
        return on.without(find_gaps(read.on.times, on.live), GAPS), None
    live = on.live.combined(off.live, np.maximum)
    rate = max(read.off.during(off.live).count, 1) / off.live.total
    gaps = find_gaps(chain(read.on.times, read.off.times), live, rate)
    # The rate in `off` is too low if much of that is a gap, so it is taken again.
    if gaps and (left := off.live.without(gaps)):
        gaps = find_gaps(chain(read.on.times, read.off.times), live, rate * off.live.total / left.total)
    return on.without(gaps, GAPS), require_live(off.without(gaps, GAPS), "`off`")


def _within(data: SourceData, orientation: Orientation, *, has_stated_scale: bool) -> SourceData:
    """The data at the times that the orientation covers. The other events are counted as skipped."""
    inside = data.stream.during(orientation.span)
    if not (outside := data.counts - inside.count):
        return data
    if has_stated_scale:
        raise InputError(
            f"{outside:,} events to fit lie outside the times of {orientation.name}, "
            f"{show(orientation.span.span)}. Leaving them out would scale the background wrongly; "
            "choose an interval within those times."
        )
    warning = f"{outside:,} events lie outside the times of {orientation.name}, and are left out."
    return replace(
        data,
        stream=inside.with_skipped(Counter(data.events.skipped) + Counter({OUTSIDE: outside})),
        read=data.read - outside,
        warnings=(*data.warnings, warning),
    )


def _with_phases(ephemeris: Ephemeris | None, events: Events) -> Events:
    """The events with their phases from 0 to 1, if they have any."""
    if ephemeris is not None:
        if events.time is None:
            raise InputError(f"There are no times in {events.name}, so `fold` cannot be applied to it.")
        return replace(events, phase=ephemeris.phases(events.time))
    if events.phase is None:
        return events
    # Further out they are more likely angles, and stay so for the error that follows.
    return replace(events, phase=np.where(np.abs(events.phase) <= 2, events.phase % 1 % 1, events.phase))
