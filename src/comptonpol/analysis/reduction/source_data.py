"""An observation's events, background and exposure, in the times that serve for a source."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from comptonpol.analysis.attitude.resampling import restricted
from comptonpol.analysis.reduction.visibility import near_axis, require_in_view, require_live, without_earth
from comptonpol.analysis.samples.contrast import USUAL_WIDTH, contrast
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.arguments import Interval
from comptonpol.data.attitude import in_frame_of
from comptonpol.data.background import Background
from comptonpol.data.binned_times import BinnedTimes
from comptonpol.data.events import Events
from comptonpol.data.exposure import OCCULTED, Exposure
from comptonpol.data.orientation import Orientation
from comptonpol.data.phases import Ephemeris
from comptonpol.data.steps import Steps
from comptonpol.data.stream import EventStream
from comptonpol.data.track import Track
from comptonpol.errors import InputError
from comptonpol.frames.conventions import working_basis
from comptonpol.frames.source import Source
from comptonpol.runtime.arrays import Array, thinned

# A background sample with a smaller share of its events in the observation's time was taken at another.
_SIMULTANEOUS_SHARE = 0.8
_CLEAR_SIGMAS, _LEAST_CONTRAST = 6, 0.01


@dataclass(frozen=True, eq=False, kw_only=True)
class SourceData:
    """The events to fit in the instrument frame, with their background and their time.

    Attributes:
        stream: The events on source, in the good time.
        read: The number of events that the files hold.
        source: The source whose hidden and off-axis times `towards` has left out, once it has been called.
        background: A sample of the background, scaled to all of `stream`.
        has_own_background: Whether the events hold a background of which there is no sample.
        exposure: The time on source, if the events have times.
        off_exposure: The time off source.
        off_events: The events of that time, until a background is made of them.
        on: The intervals on source, if any were given.
        off: The intervals off source.
        off_phase: The phases that went into the background.
        good_times: The good time that the user stated.
        all_times: With intervals, the counts of all the files' events against time.
        left_out: The number of events in the lost times, by reason.
    """

    stream: EventStream
    read: int
    source: Source = field(default_factory=lambda: Source(0, 0))
    background: Background | None = None
    has_own_background: bool = False
    exposure: Exposure | None = None
    off_exposure: Exposure | None = None
    off_events: EventStream | None = None
    on: Sequence[Interval] = ()
    off: Sequence[Interval] = ()
    off_phase: Steps = field(default_factory=lambda: Steps.over([]))
    good_times: Steps | None = None
    orientation: Orientation | None = None
    ephemeris: Ephemeris | None = None
    all_times: BinnedTimes | None = None
    left_out: Mapping[str, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def events(self) -> Events:
        """The events that are in memory: all, or an even sample of many."""
        return self.stream.sample

    @property
    def counts(self) -> int:
        """The number of all the events."""
        return self.stream.count

    @property
    def held_background(self) -> Background | None:
        """The background, scaled to `events` alone."""
        return self.background and replace(self.background, scale=self.background.scale * self.stream.share)

    @property
    def has_background(self) -> bool:
        return self.has_own_background or self.background is not None

    @property
    def live(self) -> Steps | None:
        return self.exposure.live if self.exposure else None

    @cached_property
    def track(self) -> Track | None:
        """The path of a source on the sky through the instrument frame."""
        is_tracked = self.source.is_on_sky and self.events.azimuth is None
        return Track.of(self.events, self.source) if is_tracked else None

    def split(self, on: Sequence[Interval], off: Sequence[Interval]) -> "SourceData":
        """The data as if they had been read with those intervals, ready for a background from `off`."""
        if self.exposure is None:
            raise InputError(f"This background needs times, which {self.events.name} lacks.")
        exposure, off_exposure = (self.exposure.during(Steps.over(each)) for each in (on, off))
        return replace(
            self,
            stream=self.stream.during(require_live(exposure, "`on`").live),
            exposure=exposure,
            off_exposure=require_live(off_exposure, "`off`"),
            off_events=self.stream,
            on=on,
            off=off,
        )

    def towards(self, source: Source, max_off_axis_deg: float | None) -> "SourceData":
        """The data without the times at which that source is behind the Earth, or further off axis."""
        data, whole, orientation = replace(self, source=source), self.exposure, self.orientation
        if whole is None:
            if max_off_axis_deg is not None and (source.is_on_sky or source.zenith_deg > max_off_axis_deg):
                raise InputError(f"`max_off_axis_deg` needs times, which {self.events.name} lacks.")
            return data
        exposure = without_earth(whole, source, orientation)
        if orientation and (sigmas := data._signal_through_the_earth(exposure)):
            warning = (
                f"The source shows in the events, at {sigmas:.0f} sigma, while {orientation.name} has it "
                "behind the Earth. So the Earth is ignored. Check that the file's zenith is the local "
                "vertical, in Galactic coordinates."
            )
            data, exposure = replace(data, warnings=(*self.warnings, warning)), whole
        if max_off_axis_deg is not None and source.is_on_sky:
            orientation = orientation or Orientation.of(self.events)
        exposure = require_in_view(near_axis(exposure, source, orientation, max_off_axis_deg), source)
        if self.background and source.is_on_sky:
            data = replace(data, background=_background_in_view(self.background, whole, exposure.live))
        if exposure is whole:
            return data
        stream = self.stream.during(exposure.live)
        if len(stream.sample) == 0:
            raise InputError(
                f"There are no events in {self.events.name} while the source is in view. Choose other times."
            )
        left_out = {**self.left_out, **lost_events(self.stream, exposure)}
        return replace(data, stream=stream, exposure=exposure, left_out=left_out)

    def _signal_through_the_earth(self, exposure: Exposure) -> float:
        """The source's significance while it should be hidden, or 0. Some files have a dummy zenith."""
        if OCCULTED not in exposure.removed or self.events.azimuth is not None:
            return 0
        events = in_frame_of(replace(self.events, sites=None), self.source, None)
        values = contrast(Scatters.of(events, working_basis(self.source)).arm, USUAL_WIDTH)
        is_hidden = exposure.removed[OCCULTED].holds(events["time"])
        hidden, shown = values[is_hidden].astype(float), values[~is_hidden].astype(float)
        least = max(0.3 * shown.mean() if len(shown) else 0, _LEAST_CONTRAST)
        sigmas = hidden.sum() / max(float(np.linalg.norm(hidden)), 1e-9)
        return sigmas if sigmas > _CLEAR_SIGMAS and hidden.mean() > least else 0


def lost_events(stream: EventStream, exposure: Exposure) -> dict[str, int]:
    """The number of the events that lie in the exposure's lost times, by reason."""
    counts = Counter[str]()
    for time in stream.times if exposure.removed else ():
        counts.update({why: int(lost.holds(time).sum()) for why, lost in exposure.removed.items()})
    return dict(+counts)


def require_phases(events: Events, option: str) -> Array:
    """The events' phases, which that option needs."""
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


def _background_in_view(background: Background, whole: Exposure, live: Steps) -> Background:
    """The background in the `live` part of the exposure to which it is scaled."""
    stream, rate, time = background.stream, background.rate, background.events.time
    if not rate and time is not None and _spans(time, whole):
        own = stream
        if not background.is_simultaneous:
            own = stream.selected(lambda events: restricted(events, whole.live))
        if len((seen := own.during(live)).sample):
            outside = Counter({"outside the observation's exposure": stream.count - seen.count})
            seen = seen.with_skipped(Counter(background.events.skipped) + outside)
            return replace(background.with_stream(seen, background.counts / own.count), is_simultaneous=True)
    if live is whole.live:
        return background
    share = rate.over(live).total / rate.over(whole.live).total if rate else live.total / whole.live.total
    return replace(background, scale=share * background.scale)


def _spans(time: Array, exposure: Exposure) -> bool:
    first, last = exposure.live.share_before([time.min(), time.max()])
    return bool(last - first > 0.98 and exposure.asked.holds(thinned(time)).mean() > _SIMULTANEOUS_SHARE)
