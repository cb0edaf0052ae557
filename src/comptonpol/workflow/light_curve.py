"""An observation's light curve at all its times, and the pulses that the fit leaves out."""

from dataclasses import replace

import numpy as np

from comptonpol.analysis.checks.pulses import Pulse, find_pulses
from comptonpol.analysis.results.overview import LightCurveSegment, light_curve_of
from comptonpol.data.exposure import Exposure
from comptonpol.data.steps import Steps
from comptonpol.workflow.observation import Observation
from comptonpol.workflow.view import View


def whole_light_curve(observation: Observation, view: View) -> list[LightCurveSegment]:
    """The stretches on source, those off source, and then those of the times that are neither."""
    time, counts, background = view.events.time, view.counts, view.background
    if time is not None and background and observation.off_phase:
        time, counts = np.r_[time, background.events["time"]], counts + len(background.events)
    stretches = light_curve_of(time, counts, view.exposure, observation.off_exposure, background)
    if observation.all_times is None or not stretches:
        return stretches
    pulses = [pulse.interval for pulse in pulses_outside(observation, view)]
    used, (start, stop) = Steps.over([*observation.on, *observation.off]), Steps.over(observation.on).span
    close = [(2 * start - stop, 2 * stop - start), *pulses]
    width = float(np.diff(stretches[0].edges).min())
    stretches += LightCurveSegment.unused(observation.all_times, _exposure(observation, used), close, width)
    return [
        replace(one, pulses=[ends for ends in pulses if one.edges[0] <= ends[0] < one.edges[-1]])
        for one in stretches
    ]


def pulses_outside(observation: Observation, view: View) -> list[Pulse]:
    """The pulses at other times than `on`."""
    if observation.all_times is None or view.live is None:
        return []
    on, ticks = Steps.over(observation.on), np.diff(np.unique(view.events["time"][:100_000]))
    return find_pulses(
        observation.all_times,
        _exposure(observation, on).live,
        on,
        source_counts=source_counts(view),
        background_rate=(view.counts - source_counts(view)) / view.live.total,
        tick=float(ticks.min(initial=on.total)),
    )


def source_counts(view: View) -> float:
    """The events on source, less the background if its level is known before the fit."""
    background = view.background
    is_known = background and (background.rate or not background.is_free)
    return max(view.counts - background.counts, 0) if background and is_known else view.counts


def _exposure(observation: Observation, left_out: Steps) -> Exposure:
    """The good and the dead time over all the events' times but those that are `left_out`."""
    assert observation.all_times is not None
    exposure = Exposure.over(Steps.over([observation.all_times.span]).without(left_out))
    exposure = exposure.limited_to(observation.events.good_time).limited_to(observation.good_times)
    if (orientation := observation.orientation) and orientation.live:
        # An orientation says nothing of the times that it does not cover.
        beyond = exposure.asked.without(orientation.span)
        exposure = exposure.limited_to(orientation.live.combined(beyond, np.maximum))
    return exposure
