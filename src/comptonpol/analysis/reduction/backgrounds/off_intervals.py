"""A burst's background, from the times before and after it."""

from dataclasses import replace

import numpy as np

from comptonpol.analysis.reduction.backgrounds.kind import BackgroundOptions
from comptonpol.analysis.reduction.source_data import SourceData, lost_events
from comptonpol.data.background import Background
from comptonpol.data.background_rate import BackgroundRate
from comptonpol.errors import InputError


def is_asked_for(options: BackgroundOptions) -> bool:
    return bool(options.off)


def with_background(data: SourceData, options: BackgroundOptions) -> SourceData:
    assert data.exposure and data.off_exposure and data.off_events
    on, off = data.exposure.live, data.off_exposure.live
    # What the file lost is counted once, with the observation.
    events = data.off_events.during(off).with_skipped(lost_events(data.off_events, data.off_exposure))
    background = Background.of_stream(events, on.total / off.total, description="off-source events")
    rate = BackgroundRate.fitted(events.times, off, options.background_order)
    if rate.at(on.time_at(np.linspace(0, 1, 200))).min() <= 0:
        raise InputError(
            f"The background's rate, as a polynomial of order {rate.order} through `off`, falls to zero "
            "during `on`. Lower `background_order`, or add an off interval on the other side."
        )
    background = replace(background, scale=background.scale * (rate.mean(on) / rate.mean(off)), rate=rate)
    return replace(data, background=options.with_scale_options(background), off_events=None)
