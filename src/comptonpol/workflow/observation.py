"""The events to fit and their background, from the files and the intervals."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from comptonpol.analysis.checks.off_intervals import off_interval_warnings
from comptonpol.analysis.inputs import FitInputs
from comptonpol.analysis.results.result import Interval
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.data.background import Background
from comptonpol.data.events import Events, Joiner, describe_skipped
from comptonpol.errors import InputError
from comptonpol.io.events.reading import NO_TIME
from comptonpol.runtime.arrays import Array
from comptonpol.workflow.gaps import check_coverage, covered, show
from comptonpol.workflow.options import Options, parse_range
from comptonpol.workflow.outcome import reading_facts


@dataclass(frozen=True)
class Observation:
    events: Events
    background: Background | None
    read: int
    skipped: dict[str, int]
    background_note: str
    warnings: Sequence[str] = ()
    on: Interval | None = None
    off: Sequence[Interval] = ()

    def off_interval_warnings(self, setting: FitInputs) -> Iterator[str]:
        if setting.background is None or not self.off:
            return
        (start, stop), *others = self.off
        # A lone interval is held against itself.
        intervals = self.off if others else [(start, (start + stop) / 2), ((start + stop) / 2, stop)]
        parts = [
            Scatters.of(setting.background.events.between(*interval), setting.basis) for interval in intervals
        ]
        yield from off_interval_warnings(
            parts, [high - low for low, high in intervals], list(map(show, intervals))
        )

    def census(self) -> dict[str, Any]:
        return {
            "read": self.read,
            "skipped": self.skipped,
            "on_source": len(self.events),
            "notes": self.events.notes,
        }

    def facts(self) -> dict[str, str]:
        skipped = f"; skipped {describe_skipped(self.skipped)}" if self.skipped else ""
        return {
            "events": f"{self.read:,} read, {len(self.events):,} on source{skipped}",
            "background": self.background_note,
            **reading_facts(self.events, *([self.background.events] if self.background else [])),
        }


def background_census(background: Background | None) -> dict[str, Any] | None:
    if background is None:
        return None
    events = background.events
    return {"read": len(events), "skipped": dict(events.skipped), "scale": background.scale}


def load_background(options: Options) -> tuple[Background | None, str]:
    """That of --background, and words for it."""
    if options.background is None:
        if options.background_scale is not None or options.background_counts is not None:
            raise InputError("--background-scale and --background-counts go with --background FILE.")
        return None, "none assumed"
    background = Background.from_events(
        options.reader.read(options.background),
        scale=options.background_scale,
        counts=options.background_counts,
    )
    return (
        background,
        f"{len(background.events):,} events of {options.background}, scaled by {background.scale:.4g}",
    )


def load_observation(options: Options) -> Observation:
    observation, orientation = _load(options), options.attitude
    if orientation is None:
        return observation
    events, background = orientation.applied_to(observation.events), observation.background
    outside = len(observation.events) - len(events)
    if outside and background:
        raise InputError(
            f"{outside:,} events to fit lie outside the times of {orientation.name}, "
            f"{show(tuple(orientation.time[[0, -1]]))}. Leaving them out would scale the background "
            "wrongly; choose an interval within those times."
        )
    # Only an analysis on the sky needs the background's attitude, and says so if it lacks it.
    time = background.events.time if background else None
    if (
        background
        and time is not None
        and orientation.time[0] <= time.min()
        and time.max() <= orientation.time[-1]
    ):
        background = replace(background, events=orientation.applied_to(background.events))
    warnings = (
        [f"{outside:,} events lie outside the times of {orientation.name}, and are left out."]
        if outside
        else []
    )
    return replace(
        observation,
        events=events,
        background=background,
        read=observation.read - outside,
        skipped=dict(events.skipped),
        warnings=[*observation.warnings, *warnings],
    )


def _load(options: Options) -> Observation:
    if options.off and (options.on is None or options.background is not None):
        raise InputError("--off needs --on, and cannot go with --background. Choose one kind of background.")
    background, note = load_background(options)
    if options.on is None:
        events = options.reader.read(*options.events)
        return Observation(events, background, len(events), dict(events.skipped), note)

    on, offs = parse_range(options.on, "--on"), sorted(parse_range(text, "--off") for text in options.off)
    for first, second in itertools.pairwise(sorted([on, *offs])):
        if second[0] < first[1]:
            raise InputError(
                f"The intervals {show(first)} and {show(second)} overlap. Move their ends apart."
            )
    events, off_events, read, span = _read_within(options, on, offs)
    times = [events["time"], *(off_events["time"][_within(off_events["time"], [off])] for off in offs)]
    for option, interval, part in zip(["--on", *["--off"] * len(offs)], [on, *offs], times, strict=True):
        if len(part) == 0 and (option == "--on" or interval[1] <= span[0] or interval[0] > span[1]):
            raise InputError(
                f"There are no events in {option} {show(interval)}. The times in {events.name} run over "
                f"{show(span)}; give the interval in those times."
            )
    warnings: list[str] = []
    if offs:
        off_time = sum(stop - start for start, stop in offs)
        # What the file lost is counted once, with the observation.
        background = Background.from_events(replace(off_events, skipped={}), scale=(on[1] - on[0]) / off_time)
        note = f"{len(off_events):,} off-source events, scaled by {background.scale:.4g}"
        for interval, part in zip([on, *offs], times, strict=True):
            # The burst raises the on-source rate, and may by mistake lie in an off interval.
            rate = min(len(off_events) / off_time, max(len(part), 1) / covered(interval, span))
            warnings += check_coverage(interval, part, span, rate)
    elif background is None and len(events) < read:
        warnings.append(
            "No background is subtracted: every event in --on is taken as the source's. Add --off."
        )
    return Observation(events, background, read, dict(events.skipped), note, warnings, on, offs)


def _within(time: Array, intervals: Sequence[Interval]) -> Array:
    inside = np.zeros(len(time), bool)
    for start, stop in intervals:
        inside |= (time >= start) & (time < stop)
    return inside


def _read_within(
    options: Options, on: Interval, offs: Sequence[Interval]
) -> tuple[Events, Events, int, Interval]:
    """The events on and off source, the number in the files, and their span. The rest are never held."""
    on_source, off_source, read, first, last = Joiner(), Joiner(), 0, math.inf, -math.inf
    for path in options.events:
        read_before = read
        for chunk in options.reader.chunks(path):
            time = np.full(len(chunk), np.nan) if chunk.time is None else chunk.time
            timed = replace(chunk, time=time).without({NO_TIME: ~np.isfinite(time)})
            time = timed["time"]
            read, first, last = read + len(time), time.min(initial=first), time.max(initial=last)
            on_source.add(timed[_within(time, [on])])
            off_source.add(timed[_within(time, offs)])
        if read == read_before:
            raise InputError(f"There are no times in {path}. Leave out --on and --off, and use --background.")
    return on_source.joined(), off_source.joined(), read, (first, last)
