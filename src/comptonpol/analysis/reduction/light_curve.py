"""An observation's light curve at all its times, and the pulses that the fit leaves out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from comptonpol.analysis.checks.off_intervals import interval_warnings
from comptonpol.analysis.checks.pulses import Pulse, find_pulses, pulse_warnings
from comptonpol.analysis.reduction.source_data import SourceData
from comptonpol.analysis.results.overview import LightCurveSegment, light_curve_of
from comptonpol.data.background import Background
from comptonpol.data.exposure import Exposure
from comptonpol.data.steps import Steps
from comptonpol.findings import Finding, coded
from comptonpol.frames.conventions import Basis
from comptonpol.runtime.arrays import quasi_random


def whole_light_curve(data: SourceData) -> list[LightCurveSegment]:
    """The stretches on source, those off source, and then those of the times that are neither."""
    time, counts, background = data.events.time, data.counts, data.background
    if time is not None and background and data.off_phase:
        # Each sample is thinned to the smaller of their shares, so that all events weigh alike.
        share = min(data.stream.share, background.stream.share)
        both = (
            one.sample["time"][quasi_random(len(one.sample)) * one.share < share]
            for one in (data.stream, background.stream)
        )
        time, counts = np.concatenate(list(both)), counts + background.stream.count
    stretches = light_curve_of(time, counts, data.exposure, data.off_exposure, background)
    if data.all_times is None or not stretches:
        return stretches
    pulses = [pulse.interval for pulse in _pulses_outside(data)]
    used, (start, stop) = Steps.over([*data.on, *data.off]), Steps.over(data.on).span
    close = [(2 * start - stop, 2 * stop - start), *pulses]
    width = float(np.diff(stretches[0].edges).min())
    stretches += LightCurveSegment.unused(data.all_times, _exposure(data, used), close, width)
    return [
        replace(one, pulses=[ends for ends in pulses if one.edges[0] <= ends[0] < one.edges[-1]])
        for one in stretches
    ]


def interval_findings(
    data: SourceData, background: Background | None, basis: Basis | None
) -> Iterator[Finding]:
    """The warnings on the observation's times, and on a `background` whose off intervals disagree."""
    yield from coded("observation", data.warnings)
    yield from pulse_warnings(_pulses_outside(data), data.off, _source_counts(data))
    if background and data.off:
        yield from interval_warnings(background, data.off, basis, data.counts)


def _pulses_outside(data: SourceData) -> list[Pulse]:
    """The pulses at other times than `on`."""
    if data.all_times is None or data.live is None:
        return []
    on, ticks = Steps.over(data.on), np.diff(np.unique(data.events["time"][:100_000]))
    return find_pulses(
        data.all_times,
        _exposure(data, on).live,
        on,
        source_counts=_source_counts(data),
        background_rate=(data.counts - _source_counts(data)) / data.live.total,
        tick=float(ticks.min(initial=on.total)),
    )


def _source_counts(data: SourceData) -> float:
    """The events on source, less the background if its level is known before the fit."""
    background = data.background
    is_known = background and (background.rate or not background.is_free)
    return max(data.counts - background.counts, 0) if background and is_known else data.counts


def _exposure(data: SourceData, left_out: Steps) -> Exposure:
    """The good and the dead time over all the events' times but those that are `left_out`."""
    assert data.all_times is not None
    exposure = Exposure.over(Steps.over([data.all_times.span]).without(left_out))
    exposure = exposure.limited_to(data.events.good_time).limited_to(data.good_times)
    if (orientation := data.orientation) and orientation.live:
        # An orientation says nothing of the times that it does not cover.
        beyond = exposure.asked.without(orientation.span)
        exposure = exposure.limited_to(orientation.live.combined(beyond, np.maximum))
    return exposure
