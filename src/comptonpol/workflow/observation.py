"""The events to fit, with their time, their background and their attitude."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from comptonpol.analysis.samples.direction import locate
from comptonpol.arguments import FilePath, Number, intervals, listed, require_kind, show
from comptonpol.data.azimuths import Histogram, only_azimuths
from comptonpol.data.background import Background
from comptonpol.data.background_rate import steady_rate_beside
from comptonpol.data.clock import to_seconds
from comptonpol.data.events import Events
from comptonpol.data.orientation import OUTSIDE, Orientation
from comptonpol.data.phases import Ephemeris, live_share, phase_ranges, phase_window
from comptonpol.data.repeats import share_events
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.frames.source import Source, as_source
from comptonpol.io import streams
from comptonpol.runtime.arrays import Array
from comptonpol.workflow import backgrounds
from comptonpol.workflow.files import Columns, EventFiles, reader_for
from comptonpol.workflow.held import Held
from comptonpol.workflow.live_time import exposures
from comptonpol.workflow.objects import as_good_times, as_orientation
from comptonpol.workflow.stream import Stream
from comptonpol.workflow.view import View, left_out
from comptonpol.workflow.visibility import as_off_axis

_MOST_HELD = 1_000_000


class Observation:
    """The events to fit, with their time, their background and their attitude.

    Times are the events' own seconds. An astropy Time is converted to the clock that they state. If they
    state none, it counts from the Unix epoch, as in MEGAlib and cosipy. A repeated event is kept once.

    Args:
        events: Events, or one or more files or tables; or one histogram of azimuths. Of files, only the
            intervals' events are held.
        on: The interval to fit, (start, stop) in s, or several. By default all events.
        off: One or more such intervals of background alone.
        background: In place of `off`: a Background; or Events or a file, with one of the next two. Those can
            be left out if both the events and the sample state their good time.
        background_scale: The observation's live time over that sample's, with the times at which the source
            is hidden or off axis still in. Or "fit", which `off` takes too.
        background_counts: The background events expected in the same live time, before any cut.
        background_scale_error: The relative error of the background's level, such as 0.01.
        background_order: Of the polynomial in time that is fitted to the rate in `off`. By default it is
            chosen.
        self_background: For a steady source: take the background from the observation itself.
        off_phase: For a pulsar: take it from this range of phase, (low, high) in cycles, or from several.
        fold: (epoch in s, frequency in Hz) and optionally its derivative in Hz/s, to find the phases from the
            times, which must be barycentred. By default the events' own phases are used.
        orientation: A file of the attitude against time, and of the Earth and the live time if it has them.
            It overrides the events' own attitudes.
        good_times: A file of good time intervals; or rows of (start, stop) in s, with an optional live share.
        max_off_axis_deg: Use only the times at which the source is this near +z, deg.
        columns: For files and tables, as in `read_events`.
        detector_effects: The same.
        seed: Of the detector effects' noise.

    Attributes:
        events: Those of the good time. With `self_background`, of files, a regular sample of up to a million.
        background: A Background, or None.
        warnings: Sentences on what may be wrong with it.
    """

    events: Events
    background: Background | None
    warnings: list[str]
    histogram: Histogram | None = None
    is_for_one_use = False

    def __init__(
        self,
        events: Any,
        *,
        on: Any = None,
        off: Any = (),
        background: Any = None,
        background_scale: Number | None = None,
        background_counts: Number | None = None,
        background_scale_error: Number | None = None,
        background_order: int | None = None,
        self_background: bool = False,
        off_phase: Any = (),
        fold: Any = None,
        orientation: FilePath | None = None,
        good_times: Any = None,
        max_off_axis_deg: Number | None = None,
        columns: Columns = None,
        detector_effects: Any = None,
        seed: int = 0,
    ) -> None:
        require_kind("self_background", self_background, bool, np.bool_)
        is_shared = isinstance(events, EventFiles)
        files = (
            events if is_shared else EventFiles(listed(events), reader_for(columns, detector_effects, seed))
        )
        with streams.recorded() as attitude_files:
            self.orientation = as_orientation(orientation)
        attitude_clock = self.orientation.clock if self.orientation else None
        # The files are opened for their clock only if there is a Time to convert.
        own_clock = cache(lambda: files.reader.clock(*files.inputs) or attitude_clock)

        def seconds(time: Any) -> Array:
            return to_seconds(own_clock())(time)

        self.on, self.off, self.off_phase = (
            intervals("on", on, seconds),
            intervals("off", off, seconds),
            phase_ranges("off_phase", off_phase),
        )
        self.ephemeris = None if fold is None else Ephemeris.of(fold, seconds)
        self.self_background, self.max_off_axis_deg = bool(self_background), as_off_axis(max_off_axis_deg)
        self._check_choices(background, background_order)
        self.arguments = {
            "on": self.on[0] if len(self.on) == 1 else self.on or None,
            "off": self.off or None,
            "off_phase": self.off_phase or None,
            "self_background": self.self_background or None,
            "background_scale": background_scale,
            "background_counts": background_counts,
            "background_scale_error": background_scale_error,
            "background_order": background_order,
            "fold": fold,
            "max_off_axis_deg": self.max_off_axis_deg,
        }
        stated = background_scale, background_counts
        with streams.recorded() as read:
            self.warnings = list(self.orientation.warnings if self.orientation else ())
            most = _MOST_HELD if self_background else math.inf
            has_times = self.on or self.off_phase or fold or good_times is not None
            if len(files.inputs) == 1 and not has_times and background is None and background_counts is None:
                self.histogram = files.reader.histogram(files.inputs[0])
            if self.histogram:
                held = Held.nothing(self.histogram.name)
            else:
                held = Held.of(files, Steps.over(self.on) if self.on else None, Steps.over(self.off), most)
            clock = held.on.clock or attitude_clock
            self.orientation = self.orientation and self.orientation.on_clock(clock)
            good = as_good_times(good_times, clock)
            self.read, self._time = held.read, held.time
            self.all_times, self.good_times = held.all_times, good
            has_background = bool(background is not None or self.off or self.off_phase or self_background)
            self._take_time(held, good, has_stated_scale=background is not None)
            if self.off_exposure and self.exposure:
                sample = backgrounds.from_off_intervals(
                    held.off, self.off_exposure, self.exposure.live, background_order
                )
                self.background = backgrounds.with_stated_scale(sample, *stated, background_scale_error)
            elif self.histogram:
                self.background = None
            elif self.off_phase:
                self.background = backgrounds.with_stated_scale(
                    self._split_off_phase(), *stated, background_scale_error
                )
            else:
                is_stated = self.on or good or self.events.good_time or self.orientation
                live = self.exposure.live if self.exposure and is_stated else None
                self._take_sample(
                    backgrounds.as_background(background, *stated, files.reader, background_scale_error, live)
                )
        if not is_shared:
            files.reader.require_all_used()
        if self.on and not has_background and held.counts < held.read:
            self.warnings.append(
                "No background is subtracted: every event in `on` is taken as the source's. Add `off`."
            )
        self._reread = (
            partial(_prepared_chunks, held.stream, self.orientation, self.ephemeris)
            if held.stream and len(held.on) < held.counts
            else None
        )
        self._view: View | None = None
        effects = files.reader.effects.files if files.reader.effects else ()
        self.files = (
            *self.events.files,
            *attitude_files,
            *read,
            *effects,
            *(self.background.events.files if self.background else ()),
        )

    def __repr__(self) -> str:
        if self.histogram:
            return f"<Observation: a histogram of {len(self.histogram.counts)} bins>"
        background = (
            "from itself" if self.self_background else backgrounds.describe_background(self.background)
        )
        return (
            f"<Observation: {self._counts:,} events; {self.exposure or 'no times'}; background {background}>"
        )

    @cached_property
    def brightest_source(self) -> Source:
        self._require_whole_events()
        background = self.background
        if background and background.is_free:
            background = replace(background, scale=len(self.events) / len(background.events))
        return locate(self.events, background)

    def view(self, source: Source) -> View:
        self._require_whole_events()
        if self._view is None or self._view.source != source:
            self._view = self.whole_view().towards(
                source, self.orientation, self.max_off_axis_deg, self._time
            )
        return self._view

    def whole_view(self) -> View:
        """That no source has narrowed. Its own source means nothing."""
        parts = self.events, self.background, self.exposure, self._counts, self._left_out
        return View(Source(0, 0), *parts, tuple(self.warnings), self._reread)

    def let_go(self) -> None:
        """Of the events, if its maker has no further use for them but cannot drop it during a call."""
        if self.is_for_one_use:
            vars(self).clear()

    def _require_whole_events(self) -> None:
        if self.events.polarimeter:
            raise InputError(only_azimuths(self.events.name))

    def _check_choices(self, background: Any, order: Any) -> None:
        if self.off and not self.on:
            raise InputError("`off` needs `on`, the interval to fit.")
        kinds = {
            "off": self.off,
            "background": background is not None,
            "off_phase": self.off_phase,
            "self_background": self.self_background,
        }
        if len(given := [name for name, is_given in kinds.items() if is_given]) > 1:
            raise InputError(f"`{given[0]}` cannot go with `{given[1]}`. Choose one kind of background.")
        backgrounds.check_order(order)
        if order is not None and not self.off:
            raise InputError("`background_order` is that of the rate in `off`, and does nothing without it.")
        for first, second in itertools.pairwise(sorted([*self.on, *self.off])):
            if second[0] < first[1]:
                raise InputError(
                    f"The intervals {show(first)} and {show(second)} overlap. Move their ends apart."
                )

    def _take_time(self, held: Held, good_times: Steps | None, has_stated_scale: bool) -> None:
        """Sets the events and the exposures."""
        self.events, self._counts, self._left_out = held.on, held.counts, dict[str, int]()
        self.exposure, self.off_exposure = exposures(held, self.on, self.off, good_times, self.orientation)
        if self.exposure and (time := held.time) is not None:
            if self.orientation is not None:
                time = self._within(self.orientation, time, has_stated_scale)
            self._left_out = left_out(time, self.exposure)
            self._counts = len(time) - sum(self._left_out.values())
            if self._counts < held.counts:
                self.events = self.events[self.exposure.live.holds(self.events["time"])]
        self.events = _prepared(self.events, self.orientation, self.ephemeris)

    def _within(self, orientation: Orientation, time: Array, has_stated_scale: bool) -> Array:
        """The times that it covers. The other events are among the skipped."""
        inside = orientation.span.holds(time)
        if not (outside := len(time) - int(inside.sum())):
            return time
        if has_stated_scale:
            raise InputError(
                f"{outside:,} events to fit lie outside the times of {orientation.name}, "
                f"{show(orientation.span.span)}. Leaving them out would scale the background wrongly; "
                "choose an interval within those times."
            )
        self.read -= outside
        self.events = replace(
            self.events, skipped=dict(Counter(self.events.skipped) + Counter({OUTSIDE: outside}))
        )
        self.warnings.append(
            f"{outside:,} events lie outside the times of {orientation.name}, and are left out."
        )
        return time[inside]

    def _take_sample(self, background: Background | None) -> None:
        if background:
            background = replace(background, events=background.events.on_clock(self.events.clock))
            if share_events(self.events, background.events):
                raise InputError(
                    f"The background sample shares events with those to fit, from {self.events.name}. "
                    "Fit the source's interval alone, and take the background from other times."
                )
        if background and not (background.rate or background.is_free):
            rate = steady_rate_beside(self.events.time, background.events.time, background.scale)
            background = replace(background, rate=rate) if rate else background
        self.background = background

    def _split_off_phase(self) -> Background:
        window, events = phase_window(self.off_phase), self.events
        is_off = window.holds(require_phases(events, "off_phase"))
        share = live_share(window, self.ephemeris, self.exposure.live if self.exposure else None)
        if is_off.all():
            raise InputError("`off_phase` holds every event. Give just the phases between the pulses.")
        self.events, self._counts = events[~is_off], int(np.count_nonzero(~is_off))
        self._time = self.events.time
        sample = Background.from_events(
            replace(events[is_off], skipped={}), scale=(1 - share) / max(share, 1e-12)
        )
        return replace(sample, is_simultaneous=True)


def require_phases(events: Events, option: str) -> Array:
    if events.phase is None:
        raise InputError(
            f"`{option}` needs phases, and {events.name} has no column `phase`. Add one, or give `fold`."
        )
    if not np.all((events.phase >= 0) & (events.phase < 1)):
        raise InputError(
            f"The phases of {events.name} are not all numbers within one cycle. Give them from 0 to 1, or "
            "state their unit, as in 'phase [deg]'."
        )
    return events.phase


def is_auto(source: Any) -> bool:
    return isinstance(source, str) and source.strip().lower() == "auto"


def source_of(source: Any, observation: Observation | None) -> Source:
    if not is_auto(source):
        source = as_source(source)
        if source.distance and observation and observation.self_background:
            raise InputError("`self_background` is for a far source. Give a near one `background` or `off`.")
        return source
    if observation is None:
        raise InputError("`source='auto'` needs an observation's events. Give the direction.")
    return observation.brightest_source


def _prepared(events: Events, orientation: Orientation | None, ephemeris: Ephemeris | None) -> Events:
    """With their attitudes, and with phases from 0 to 1."""
    if ephemeris is not None:
        if events.time is None:
            raise InputError(f"There are no times in {events.name}, so `fold` cannot be applied to it.")
        events = replace(events, phase=ephemeris.cycles(events.time) % 1 % 1)
    elif events.phase is not None:
        # Further out they are more likely angles, and stay so for the error that follows.
        events = replace(
            events, phase=np.where(np.abs(events.phase) <= 2, events.phase % 1 % 1, events.phase)
        )
    return events if orientation is None else orientation.applied_to(events)


def _prepared_chunks(
    stream: Stream, orientation: Orientation | None, ephemeris: Ephemeris | None, live: Steps | None
) -> Iterator[Events]:
    for chunk in stream.chunks():
        if len(chunk := chunk if live is None else chunk[live.holds(chunk["time"])]):
            yield _prepared(chunk, orientation, ephemeris)
