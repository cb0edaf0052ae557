"""When a source is in view, and the exposure of an observation that is planned."""

import math
from typing import Any

from comptonpol.arguments import Number, number, positive, show
from comptonpol.data.exposure import OCCULTED, OFF_AXIS, Exposure
from comptonpol.data.orientation import Orientation
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.frames.source import Source
from comptonpol.limits import MOST_SECONDS


def as_off_axis(max_off_axis_deg: Number | None) -> float | None:
    if max_off_axis_deg is None:
        return None
    if not 0 < (most := number("max_off_axis_deg", max_off_axis_deg, "deg")) <= 180:
        raise InputError(f"`max_off_axis_deg` must be above 0 and at most 180 deg, not {most:g}.")
    return most


def without_earth(exposure: Exposure, source: Source, orientation: Orientation | None) -> Exposure:
    if orientation is None or not source.is_on_sky:
        return exposure
    return exposure.without(orientation.occulted(source.vector), OCCULTED)


def near_axis(
    exposure: Exposure, source: Source, orientation: Orientation | None, most_deg: float | None
) -> Exposure:
    if most_deg is None:
        return exposure
    if not source.is_on_sky:
        return exposure.without(exposure.asked, OFF_AXIS) if source.zenith_deg > most_deg else exposure
    if orientation is None:
        raise InputError("For a source on the sky, `max_off_axis_deg` needs `orientation`.")
    return exposure.without(orientation.off_axis(source.vector, math.radians(most_deg)), OFF_AXIS)


def require_in_view(exposure: Exposure, source: Source) -> Exposure:
    if exposure.live:
        return exposure
    causes = {OCCULTED: "hidden behind the Earth", OFF_AXIS: "further from the axis than `max_off_axis_deg`"}
    why = " or ".join(text for reason, text in causes.items() if reason in exposure.removed)
    raise InputError(
        f"The source {source} is never visible in {show(exposure.asked.span)}: it is {why} during all of "
        "the live time. Check its direction and the orientation, or choose other times."
    )


def planned_time(
    orientation: Orientation | None,
    duration: Number | None,
    good_times: Steps | None,
) -> Exposure | None:
    """From the orientation's start, or else from time 0.

    With no duration, all of the orientation or the good times.
    """
    seconds = positive("duration", duration, "s")
    if seconds and seconds > MOST_SECONDS:
        raise InputError(
            f"`duration` is {seconds:.3g} s, and the limit is {MOST_SECONDS:.0e} s. Give it in seconds."
        )
    if orientation is not None:
        start, stop = orientation.time[[0, -1]]
        if seconds and start + seconds > stop:
            raise InputError(f"{orientation.name} covers only {stop - start:g} s. Lower `duration`.")
        asked = Steps.over([(start, start + seconds if seconds else stop)])
    elif seconds:
        asked = Steps.over([(0, seconds)])
    elif good_times:
        asked = Steps.over([good_times.span])
    else:
        return None
    exposure = (
        Exposure.over(asked).limited_to(good_times).limited_to(orientation.live if orientation else None)
    )
    return require_live(exposure, "the observation")


def require_live(exposure: Exposure, name: str) -> Exposure:
    if not exposure.live:
        raise InputError(
            f"There is no good time in {name}, {show(exposure.asked.span)}. Check that `good_times`, the "
            "orientation's live times and the events' own GTI cover it, on the same clock."
        )
    return exposure


def in_view(
    exposure: Exposure, source: Source, orientation: Orientation | None, max_off_axis_deg: Any
) -> Exposure:
    visible = without_earth(exposure, source, orientation)
    return require_in_view(near_axis(visible, source, orientation, as_off_axis(max_off_axis_deg)), source)
