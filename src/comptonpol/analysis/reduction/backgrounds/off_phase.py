"""A pulsar's background, from the phases between its pulses."""

from dataclasses import replace

from comptonpol.analysis.reduction.backgrounds.kind import BackgroundOptions
from comptonpol.analysis.reduction.source_data import SourceData, require_phases
from comptonpol.data.background import Background
from comptonpol.data.phases import live_share, phase_window
from comptonpol.errors import InputError


def is_asked_for(options: BackgroundOptions) -> bool:
    return bool(options.off_phase)


def with_background(data: SourceData, options: BackgroundOptions) -> SourceData:
    window = phase_window(options.off_phase)
    off = data.stream.selected(lambda events: events[window.holds(require_phases(events, "off_phase"))])
    if off.count == data.counts:
        raise InputError("`off_phase` holds every event. Give just the phases between the pulses.")
    on = data.stream.selected(lambda events: events[~window.holds(events["phase"])])
    share = live_share(window, data.ephemeris, data.live)
    background = Background.of_stream(
        off.with_skipped({}), (1 - share) / max(share, 1e-12), description="off-pulse events"
    )
    background = options.with_scale_options(replace(background, is_simultaneous=True))
    return replace(data, stream=on, background=background, off_phase=window)
