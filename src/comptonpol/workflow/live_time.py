"""An observation's exposure on and off source, from all that states it and from the gaps in its events."""

import math

import numpy as np

from comptonpol.arguments import Interval, show
from comptonpol.data.events import Events
from comptonpol.data.exposure import GAPS, Exposure
from comptonpol.data.gaps import find_gaps
from comptonpol.data.orientation import Orientation
from comptonpol.data.steps import Steps, closed
from comptonpol.errors import InputError
from comptonpol.runtime.arrays import Array
from comptonpol.workflow.held import Held
from comptonpol.workflow.visibility import require_live


def exposures(
    held: Held,
    on: list[Interval],
    off: list[Interval],
    good_times: Steps | None,
    orientation: Orientation | None,
) -> tuple[Exposure | None, Exposure | None]:
    """None without times, and the second also without `off`."""
    if on:
        _require_events(held, on, off)
    if held.time is None or not (on or held.span[0] < held.span[1]):
        if good_times is not None:
            raise InputError(
                f"There are no times in {held.on.name}, so `good_times` cannot be applied to it."
            )
        return None, None
    own = held.on.good_time
    on_source, off_source = (
        Exposure.over(asked).limited_to(own).limited_to(good_times)
        for asked in (Steps.over(on) if on else closed(*_hull(held.span, own)), Steps.over(off))
    )
    if orientation is not None:
        if not orientation.span.holds(held.time).any():
            raise orientation.missing(held.on.name, held.time)
        on_source = on_source.limited_to(orientation.span).limited_to(orientation.live)
        # The background needs no attitude, but its dead time must be known if the source's is.
        if orientation.live and orientation.live.values.min() < 1:
            off_source = off_source.limited_to(orientation.live)
    require_live(on_source, f"`on` of {held.on.name}" if on else held.on.name)
    if not on_source.live.holds(held.time).any():
        raise InputError(
            f"No event of {held.on.name} lies in the good time. Check that both are on one clock."
        )
    return _without_gaps(on_source, held.time, require_live(off_source, "`off`") if off else None, held.off)


def _hull(span: Interval, good_time: Steps | None) -> Interval:
    return (min(span[0], good_time.span[0]), max(span[1], good_time.span[1])) if good_time else span


def _require_events(held: Held, on: list[Interval], off: list[Interval]) -> None:
    empty = [("on", on[0])] * (held.counts == 0)
    beyond = [
        (name, ends)
        for name, each in (("on", on), ("off", off))
        for ends in each
        if ends[1] <= held.span[0] or ends[0] > held.span[1]
    ]
    for name, ends in beyond + empty:
        raise InputError(
            f"There are no events in `{name}` {show(ends)}. The times in {held.on.name} run over "
            f"{show(held.span)}; give the interval in those times."
        )


def _without_gaps(
    on: Exposure, time: Array, off: Exposure | None, off_events: Events
) -> tuple[Exposure, Exposure | None]:
    """They are looked for even in stated good time, which does not know of a mask on the events."""
    live, rate = on.live, math.inf
    if off is not None:
        live, time = live.combined(off.live, np.maximum), np.r_[time, off_events["time"]]
        rate = max(int(off.live.holds(off_events["time"]).sum()), 1) / off.live.total
    # The rate in `off` is too low if much of that is a gap, so it is taken again.
    gaps = find_gaps([time], live, rate)
    if off is None:
        return on.without(gaps, GAPS), None
    if gaps and (left := off.live.without(gaps)):
        gaps = find_gaps([time], live, rate * off.live.total / left.total)
    return on.without(gaps, GAPS), require_live(off.without(gaps, GAPS), "`off`")
