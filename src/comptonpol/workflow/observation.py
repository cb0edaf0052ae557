"""The events to fit, with their background and their attitude."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from comptonpol.analysis.samples.direction import locate
from comptonpol.arguments import Interval, Number, interval, intervals, listed, positive, require_kind, show
from comptonpol.data.attitude import Orientation
from comptonpol.data.background import Background
from comptonpol.data.events import READ_FIRST, Events, Joiner, describe_skipped
from comptonpol.data.track import Track
from comptonpol.errors import InputError
from comptonpol.frames.source import Source, as_source
from comptonpol.io import streams
from comptonpol.io.events.reading import NO_TIME, FilePath, Reader
from comptonpol.runtime.arrays import Array
from comptonpol.workflow.census import reading_facts
from comptonpol.workflow.files import Columns, EventFiles, reader_for
from comptonpol.workflow.gaps import check_coverage, covered
from comptonpol.workflow.objects import as_orientation, is_text


class Observation:
    """The events to fit, with their background and their attitude.

    Times are the events' own seconds. An astropy Time counts from the Unix epoch, as in MEGAlib and cosipy.

    Args:
        events: Events, or one or more files or tables. Of files, only the intervals' events are held.
        on: The interval to fit, (start, stop) in s. By default all events.
        off: One or more such intervals of background alone.
        background: In place of `off`: a Background; or Events or a file, with one of the next two.
        background_scale: The observation's exposure over that sample's.
        background_counts: The background events expected in the observation, before any cut.
        orientation: A file of the attitude against time. It overrides the events' own.
        columns: For files and tables, as in `read_events`.
        detector_effects: The same.
        seed: Of the detector effects' noise.

    Attributes:
        events: Those to fit.
        background: A Background, or None.
        warnings: Sentences on what may be wrong with it.
    """

    events: Events
    background: Background | None
    warnings: list[str]

    def __init__(
        self,
        events: Any,
        *,
        on: Any = None,
        off: Any = (),
        background: Any = None,
        background_scale: Number | None = None,
        background_counts: Number | None = None,
        orientation: FilePath | None = None,
        columns: Columns = None,
        detector_effects: Any = None,
        seed: int = 0,
    ) -> None:
        self.on, self.off = None if on is None else interval("on", on), intervals("off", off)
        if self.off and (self.on is None or background is not None):
            raise InputError(
                "`off` needs `on`, and cannot go with `background`. Choose one kind of background."
            )
        is_shared = isinstance(events, EventFiles)
        files = (
            events if is_shared else EventFiles(listed(events), reader_for(columns, detector_effects, seed))
        )
        self.warnings = []
        with streams.recorded() as read:
            self.orientation = as_orientation(orientation)
            self.background = as_background(background, background_scale, background_counts, files.reader)
            if self.on is None:
                self.events = files.reader.read(*files.inputs)
                self.read = len(self.events)
            else:
                self._take_intervals(files, self.on)
        if not is_shared:
            files.reader.require_all_used()
        if self.orientation is not None:
            self._take_attitudes(self.orientation)
        effects = files.reader.effects.files if files.reader.effects else ()
        self.files = (
            *self.events.files,
            *read,
            *effects,
            *(self.background.events.files if self.background else ()),
        )

    def __repr__(self) -> str:
        return f"<Observation: {'; '.join(f'{label} {text}' for label, text in self.facts().items())}>"

    @cached_property
    def brightest_source(self) -> Source:
        return locate(self.events, self.background)

    def track(self, source: Source) -> Track | None:
        """The way of a source on the sky through the instrument frame."""
        return Track.of(self.events, source) if source.is_on_sky and self.events.azimuth is None else None

    def census(self) -> dict[str, Any]:
        events = self.events
        return {
            "read": self.read,
            "skipped": dict(events.skipped),
            "on_source": len(events),
            "notes": events.notes,
        }

    def facts(self) -> dict[str, str]:
        skipped = f"; skipped {describe_skipped(self.events.skipped)}" if self.events.skipped else ""
        return {
            "events": f"{self.read:,} read, {len(self.events):,} on source{skipped}",
            "background": describe_background(self.background, is_off_source=bool(self.off)),
            **reading_facts(self.events, *([self.background.events] if self.background else [])),
        }

    def _take_intervals(self, files: EventFiles, on: Interval) -> None:
        offs = self.off
        for first, second in itertools.pairwise(sorted([on, *offs])):
            if second[0] < first[1]:
                raise InputError(
                    f"The intervals {show(first)} and {show(second)} overlap. Move their ends apart."
                )
        self.events, off_events, self.read, span = _read_within(files, on, offs)
        times = [
            self.events["time"],
            *(off_events["time"][_within(off_events["time"], [off])] for off in offs),
        ]
        for name, ends, part in zip(["on", *["off"] * len(offs)], [on, *offs], times, strict=True):
            if len(part) == 0 and (name == "on" or ends[1] <= span[0] or ends[0] > span[1]):
                raise InputError(
                    f"There are no events in `{name}` {show(ends)}. The times in {self.events.name} run over "
                    f"{show(span)}; give the interval in those times."
                )
        if offs:
            off_time = sum(stop - start for start, stop in offs)
            # What the file lost is counted once, with the observation.
            self.background = Background.from_events(
                replace(off_events, skipped={}), scale=(on[1] - on[0]) / off_time
            )
            for ends, part in zip([on, *offs], times, strict=True):
                # The burst raises the on-source rate, and may by mistake lie in an off interval.
                rate = min(len(off_events) / off_time, max(len(part), 1) / covered(ends, span))
                self.warnings += check_coverage(ends, part, span, rate)
        elif self.background is None and len(self.events) < self.read:
            self.warnings.append(
                "No background is subtracted: every event in `on` is taken as the source's. Add `off`."
            )

    def _take_attitudes(self, orientation: Orientation) -> None:
        before, background = len(self.events), self.background
        self.events = orientation.applied_to(self.events)
        outside, (start, stop) = before - len(self.events), orientation.time[[0, -1]]
        if outside and background:
            raise InputError(
                f"{outside:,} events to fit lie outside the times of {orientation.name}, "
                f"{show((start, stop))}. Leaving them out would scale the background wrongly; choose an "
                "interval within those times."
            )
        if outside:
            self.read -= outside
            self.warnings.append(
                f"{outside:,} events lie outside the times of {orientation.name}, and are left out."
            )
        # Only an analysis on the sky needs the background's attitude, and says so if it lacks it.
        time = background.events.time if background else None
        if background and time is not None and start <= time.min() and time.max() <= stop:
            self.background = replace(background, events=orientation.applied_to(background.events))


def is_auto(source: Any) -> bool:
    return isinstance(source, str) and source.strip().lower() == "auto"


def source_of(source: Any, observation: Observation | None) -> Source:
    if not is_auto(source):
        return as_source(source)
    if observation is None:
        raise InputError("`source='auto'` needs an observation's events. Give the direction.")
    return observation.brightest_source


def as_background(background: Any, scale: Any, counts: Any, reader: Reader) -> Background | None:
    if background is None or isinstance(background, Background):
        if scale is not None or counts is not None:
            raise InputError(
                "`background_scale` and `background_counts` go with a file or the events of `background`."
            )
        return background
    if not is_text(background):
        require_kind("background", background, Background, Events, hint=READ_FIRST)
    if (scale is None) == (counts is None):
        raise InputError(
            "Say how much background the observation holds with exactly one of `background_scale` and "
            "`background_counts`."
        )
    positive("background_scale", scale, ""), positive("background_counts", counts, "")
    return Background.from_events(reader.read(background), scale=scale, counts=counts)


def describe_background(background: Background | None, *, is_off_source: bool = False) -> str:
    if background is None:
        return "none assumed"
    kind = "off-source events" if is_off_source else f"events of {background.events.name}"
    return f"{len(background.events):,} {kind}, scaled by {background.scale:.4g}"


def _within(time: Array, intervals: Sequence[Interval]) -> Array:
    inside = np.zeros(len(time), bool)
    for start, stop in intervals:
        inside |= (time >= start) & (time < stop)
    return inside


def _read_within(
    files: EventFiles, on: Interval, offs: Sequence[Interval]
) -> tuple[Events, Events, int, Interval]:
    """The events on and off source, the number in the files, and their span. The rest are never held."""
    on_source, off_source, read, first, last = Joiner(), Joiner(), 0, math.inf, -math.inf
    for path in files.inputs:
        read_before = read
        for chunk in files.reader.chunks(path):
            time = np.full(len(chunk), np.nan) if chunk.time is None else chunk.time
            timed = replace(chunk, time=time).without({NO_TIME: ~np.isfinite(time)})
            time = timed["time"]
            read, first, last = read + len(time), time.min(initial=first), time.max(initial=last)
            on_source.add(timed[_within(time, [on])])
            off_source.add(timed[_within(time, offs)])
        if read == read_before:
            raise InputError(
                f"There are no times in {chunk.name}. Leave out `on` and `off`, and use `background`."
            )
    return on_source.joined(), off_source.joined(), read, (first, last)
