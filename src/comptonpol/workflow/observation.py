"""The events to fit, with their time, their background and their attitude."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from comptonpol.analysis.reduction.backgrounds import BACKGROUNDS
from comptonpol.analysis.reduction.backgrounds.kind import BackgroundOptions
from comptonpol.analysis.reduction.good_time import in_good_time
from comptonpol.analysis.reduction.source_data import SourceData
from comptonpol.analysis.reduction.visibility import as_off_axis
from comptonpol.analysis.samples.direction import locate
from comptonpol.arguments import (
    FilePath,
    Interval,
    Number,
    Numbers,
    Ranges,
    intervals,
    listed,
    require_kind,
    show,
)
from comptonpol.data.azimuths import Histogram, Polarimeter, only_azimuths
from comptonpol.data.background import Background
from comptonpol.data.clock import to_seconds
from comptonpol.data.events import Events, azimuths_alone
from comptonpol.data.origins import InputFile
from comptonpol.data.phases import Ephemeris, phase_ranges
from comptonpol.data.steps import Steps
from comptonpol.data.stream import EventStream, IntervalEvents
from comptonpol.errors import InputError
from comptonpol.frames.source import Source, SourceLike, as_source
from comptonpol.io import streams
from comptonpol.io.events.intervals import read_intervals
from comptonpol.io.events.reading import EventInput, is_table_of_stokes_points
from comptonpol.io.stokes_points import StokesTable, read_stokes_points
from comptonpol.runtime.arrays import Array
from comptonpol.workflow.features import STOKES_POINTS, Limit, limits_of_data, require_compatible
from comptonpol.workflow.files import Columns, EventFiles, reader_for, stream_reader
from comptonpol.workflow.objects import (
    GoodTimesLike,
    InstrumentLike,
    as_good_times,
    as_orientation,
)
from comptonpol.workflow.record import describe_background


class Observation:
    """The events to fit, with their time, their background and their attitude.

    Times are the events' own seconds. An astropy Time is converted to the clock that they state. If they
    state none, it counts from the Unix epoch, as in MEGAlib and cosipy. A repeated event is kept once.

    Args:
        events: Events, or one or more files or tables; one histogram of azimuths; or one table of
            Stokes points, which takes none of the other arguments.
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
        events: The events of the good time. A fit holds at most 200,000, and keeps the others in a
            temporary file; asking for them here brings all into memory.
        background: A Background, or None.
        warnings: Sentences on what may be wrong with it.
    """

    warnings: list[str]
    stokes_table: StokesTable | None
    files: tuple[InputFile, ...]

    def __init__(
        self,
        events: EventInput | Sequence[EventInput] | EventFiles,
        *,
        on: Ranges | None = None,
        off: Ranges | None = (),
        background: Background | Events | FilePath | None = None,
        background_scale: Number | str | None = None,
        background_counts: Number | None = None,
        background_scale_error: Number | None = None,
        background_order: int | None = None,
        self_background: bool = False,
        off_phase: Ranges | None = (),
        fold: str | Numbers | None = None,
        orientation: FilePath | None = None,
        good_times: GoodTimesLike | None = None,
        max_off_axis_deg: Number | None = None,
        columns: Columns = None,
        detector_effects: InstrumentLike | None = None,
        seed: int = 0,
    ) -> None:
        given = dict(locals())
        require_kind("self_background", self_background, bool, np.bool_)
        files = events
        if not isinstance(files, EventFiles):
            files = EventFiles(listed(events), reader_for(columns, detector_effects, seed))
        self.stokes_table = None
        if len(files.inputs) == 1 and is_table_of_stokes_points(files.inputs[0]):
            given |= {"columns": files.reader.columns, "detector_effects": files.reader.effects}
            self._read_stokes_points(files.inputs[0], given)
            return
        with streams.recorded() as attitude_files:
            attitude = as_orientation(orientation)
        attitude_clock = attitude.clock if attitude else None
        # The files are opened for their clock only if there is a Time to convert.
        own_clock = cache(lambda: files.reader.clock(*files.inputs) or attitude_clock)

        def seconds(time: Number) -> Array:
            return to_seconds(own_clock())(time)

        on_source, off_source = intervals("on", on, seconds), intervals("off", off, seconds)
        _check_intervals(on_source, off_source)
        ephemeris = None if fold is None else Ephemeris.of(fold, seconds)
        self._max_off_axis_deg = as_off_axis(max_off_axis_deg)
        options = BackgroundOptions(
            read=stream_reader(files.reader),
            background=background,
            background_scale=background_scale,
            background_counts=background_counts,
            background_scale_error=background_scale_error,
            background_order=background_order,
            off=off_source,
            off_phase=phase_ranges("off_phase", off_phase),
            self_background=bool(self_background),
        )
        self.arguments = {
            "on": on_source[0] if len(on_source) == 1 else on_source or None,
            "off": off_source or None,
            "off_phase": options.off_phase or None,
            "self_background": options.self_background or None,
            "background_scale": background_scale,
            "background_counts": background_counts,
            "background_scale_error": background_scale_error,
            "background_order": background_order,
            "fold": fold,
            "max_off_axis_deg": self._max_off_axis_deg,
        }

        with streams.recorded() as other_files:
            # With any of these, the reader refuses a histogram.
            for_events = on_source or options.off_phase or fold or good_times is not None
            may_be_binned = len(files.inputs) == 1 and background is None and background_counts is None
            self.histogram = (
                files.reader.histogram(files.inputs[0]) if may_be_binned and not for_events else None
            )
            if self.histogram:
                read = _no_events(self.histogram)
            else:
                wanted = Steps.over(on_source) if on_source else None
                read = read_intervals(files.inputs, files.reader, wanted, Steps.over(off_source))
            clock = read.on.sample.clock or attitude_clock
            data = in_good_time(
                read,
                on_source,
                off_source,
                as_good_times(good_times, clock),
                attitude and attitude.on_clock(clock),
                ephemeris,
                has_stated_scale=background is not None,
            )
            if not self.histogram:
                kind = next(kind for kind in BACKGROUNDS if kind.is_asked_for(options))
                data = kind.with_background(data, options)
        if files is not events:
            files.reader.require_all_used()
        if on_source and not options.kinds and read.on.count < read.read:
            warning = "No background is subtracted: every event in `on` is taken as the source's. Add `off`."
            data = replace(data, warnings=(*data.warnings, warning))
        self._data, self.warnings = data, list(data.warnings)
        self._last_seen: SourceData | None = None
        background_files = data.background.events.files if data.background else ()
        self.files = (*data.events.files, *attitude_files, *other_files, *background_files)

    def _read_stokes_points(self, origin: Any, given: Mapping[str, Any]) -> None:
        named = {name: one for name, one in given.items() if not isinstance(one, tuple | list) or one}
        require_compatible([STOKES_POINTS], named)
        with streams.recorded() as files:
            self.stokes_table = read_stokes_points(origin)
        self.files, self.warnings = tuple(files), []

    @property
    def data(self) -> SourceData:
        """The events as the reduction takes them."""
        if self.stokes_table:
            raise InputError(
                f"{self.stokes_table.name} is a table of Stokes points, and holds no events. Give it to "
                "`analyse`."
            )
        return self._data

    @cached_property
    def events(self) -> Events:
        return self.data.stream.whole()

    @cached_property
    def background(self) -> Background | None:
        return self.data.background and self.data.background.whole()

    def __repr__(self) -> str:
        if self.stokes_table:
            return f"<Observation: {len(self.stokes_table.stokes):,} Stokes points>"
        if self.histogram:
            return f"<Observation: a histogram of {len(self.histogram.counts)} bins>"
        data = self.data
        background = "from itself" if data.has_own_background else describe_background(data.background)
        return (
            f"<Observation: {data.counts:,} events; {data.exposure or 'no times'}; background {background}>"
        )

    @cached_property
    def brightest_source(self) -> Source:
        """The direction, in the instrument frame, from which most of the events seem to come."""
        events, background = self._whole_events(), self.data.held_background
        if background and background.is_free:
            background = replace(background, scale=len(events) / len(background.events))
        return locate(events, background)

    def towards(self, source: Source) -> SourceData:
        """The data without the times at which that source is hidden or off axis."""
        self._whole_events()
        if self._last_seen is None or self._last_seen.source != source:
            self._last_seen = self.data.towards(source, self._max_off_axis_deg)
        return self._last_seen

    def require_compatible(
        self, arguments: Mapping[str, object], source: Source | None = None, others: Iterable[Limit] = ()
    ) -> None:
        """Refuse its own arguments, or those, where its data, that source or the `others` rule them out."""
        data = self.data
        used = {**self.arguments, "orientation": data.orientation, **arguments}
        require_compatible([*limits_of_data(data.events, source), *others], used)

    def _whole_events(self) -> Events:
        if self.data.events.polarimeter:
            raise InputError(only_azimuths(self.data.events.name))
        return self.data.events


def is_auto(source: object) -> bool:
    return isinstance(source, str) and source.strip().lower() == "auto"


def source_of(source: SourceLike, observation: Observation | None) -> Source:
    """The source that was given, or for "auto" the observation's brightest."""
    if not is_auto(source):
        source = as_source(source)
        if observation and not observation.data.events.polarimeter:
            observation.require_compatible({}, source)
        return source
    if observation is None:
        raise InputError("`source='auto'` needs an observation's events. Give the direction.")
    observation.require_compatible({"source": source})
    return observation.brightest_source


def _check_intervals(on: list[Interval], off: list[Interval]) -> None:
    if off and not on:
        raise InputError("`off` needs `on`, the interval to fit.")
    for first, second in itertools.pairwise(sorted([*on, *off])):
        if second[0] < first[1]:
            raise InputError(
                f"The intervals {show(first)} and {show(second)} overlap. Move their ends apart."
            )


def _no_events(histogram: Histogram) -> IntervalEvents:
    nothing = EventStream.of(azimuths_alone(np.empty(0), Polarimeter(), name=histogram.name))
    return IntervalEvents(nothing, nothing, 0, (math.nan, math.nan))
