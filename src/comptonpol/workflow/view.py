"""An observation as it is for one source: without the times at which that is hidden or off axis."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from comptonpol.analysis.samples.contrast import USUAL_WIDTH, contrast
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.turning.placement import restricted
from comptonpol.data.attitude import in_frame_of
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.data.exposure import OCCULTED, Exposure
from comptonpol.data.orientation import Orientation
from comptonpol.data.steps import Steps
from comptonpol.data.track import Track
from comptonpol.errors import InputError
from comptonpol.frames.conventions import working_basis
from comptonpol.frames.source import Source
from comptonpol.runtime.arrays import Array, thinned
from comptonpol.workflow.visibility import near_axis, require_in_view, without_earth

# Of a sample's events. With fewer in the observation's time, it was taken at another.
_SIMULTANEOUS_SHARE = 0.8
_CLEAR, _LEAST_CONTRAST = 6, 0.01


@dataclass(frozen=True, eq=False)
class View:
    source: Source
    events: Events
    background: Background | None
    exposure: Exposure | None
    counts: int
    """There are more than `events`, if those are a sample."""
    left_out: Mapping[str, int]
    """The events of the lost times, by reason."""
    warnings: tuple[str, ...]
    reread: Callable[[Steps | None], Iterator[Events]] | None = None
    """If `events` are a sample: reads those of a live time again."""

    @property
    def live(self) -> Steps | None:
        return self.exposure.live if self.exposure else None

    def chunks(self) -> Iterator[Events]:
        """All the events."""
        return self.reread(self.live) if self.reread else iter([self.events])

    @cached_property
    def track(self) -> Track | None:
        """The way of a source on the sky through the instrument frame."""
        return (
            Track.of(self.events, self.source)
            if self.source.is_on_sky and self.events.azimuth is None
            else None
        )

    def towards(
        self, source: Source, orientation: Orientation | None, most_deg: float | None, time: Array | None
    ) -> "View":
        """From the view that no source has narrowed. `time` is that of all the events that it counts."""
        whole, warnings = self.exposure, list(self.warnings)
        if whole is None or time is None:
            if most_deg is not None and (source.is_on_sky or source.zenith_deg > most_deg):
                raise InputError(f"`max_off_axis_deg` needs times, which {self.events.name} lacks.")
            return replace(self, source=source)
        exposure = without_earth(whole, source, orientation)
        if orientation and (sigmas := self._seen_through_the_earth(source, exposure)):
            exposure = whole
            warnings.append(
                f"The source shows in the events, at {sigmas:.0f} sigma, while {orientation.name} has it "
                "behind the Earth. So the Earth is ignored. Check that the file's zenith is the local "
                "vertical, in Galactic coordinates."
            )
        if most_deg is not None and source.is_on_sky:
            orientation = orientation or Orientation.of(self.events)
        exposure = require_in_view(near_axis(exposure, source, orientation, most_deg), source)
        background = self.background
        if background and source.is_on_sky:
            background = _in_view(background, whole, exposure.live)
        if exposure is whole:
            return replace(self, source=source, background=background, warnings=tuple(warnings))
        time = time[whole.live.holds(time)]
        lost = left_out(time, exposure)
        events = self.events[exposure.live.holds(self.events["time"])]
        if len(events) == 0:
            raise InputError(
                f"There are no events in {events.name} while the source is in view. Choose other times."
            )
        counts = len(time) - sum(lost.values())
        return replace(
            self,
            source=source,
            events=events,
            background=background,
            exposure=exposure,
            counts=counts,
            left_out={**self.left_out, **lost},
            warnings=tuple(warnings),
        )

    def _seen_through_the_earth(self, source: Source, exposure: Exposure) -> float:
        """How clearly, or 0. Some files hold a placeholder for the zenith."""
        if OCCULTED not in exposure.removed or self.events.azimuth is not None:
            return 0
        events = thinned(replace(self.events, sites=None), 1_000_000)
        values = contrast(
            Scatters.of(in_frame_of(events, source, None), working_basis(source)).arm, USUAL_WIDTH
        )
        is_hidden = exposure.removed[OCCULTED].holds(events["time"])
        hidden, shown = values[is_hidden].astype(float), values[~is_hidden].astype(float)
        least = max(0.3 * shown.mean() if len(shown) else 0, _LEAST_CONTRAST)
        sigmas = hidden.sum() / max(float(np.linalg.norm(hidden)), 1e-9)
        return sigmas if sigmas > _CLEAR and hidden.mean() > least else 0


def left_out(time: Array, exposure: Exposure) -> dict[str, int]:
    """The events at those times that are lost, by reason."""
    counts = {why: int(np.count_nonzero(lost.holds(time))) for why, lost in exposure.removed.items()}
    return {why: count for why, count in counts.items() if count}


def _in_view(background: Background, whole: Exposure, live: Steps) -> Background:
    """Its scale is for the whole live time."""
    events, rate = background.events, background.rate
    if not rate and events.time is not None and _fills(events.time, whole):
        own = events if background.is_simultaneous else restricted(events, whole.live)
        if len(seen := own[live.holds(own["time"])]):
            lost = Counter(seen.skipped) + Counter(
                {"outside the observation's exposure": len(events) - len(seen)}
            )
            seen = replace(seen, skipped=dict(lost))
            return replace(background, events=seen, scale=background.counts / len(own), is_simultaneous=True)
    if live is whole.live:
        return background
    share = rate.over(live).total / rate.over(whole.live).total if rate else live.total / whole.live.total
    return replace(background, scale=share * background.scale)


def _fills(time: Array, exposure: Exposure) -> bool:
    first, last = exposure.live.share_before([time.min(), time.max()])
    return bool(last - first > 0.98 and exposure.asked.holds(thinned(time)).mean() > _SIMULTANEOUS_SHARE)
