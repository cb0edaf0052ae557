"""A sample of the background, and how much of it the observation holds."""

import math
from dataclasses import dataclass, replace

from comptonpol.arguments import Number, number, positive, require_kind
from comptonpol.data.background_rate import BackgroundRate
from comptonpol.data.events import READ_FIRST, Events
from comptonpol.data.repeats import without_repeats
from comptonpol.data.steps import Steps
from comptonpol.data.stream import EventStream
from comptonpol.errors import InputError


@dataclass(frozen=True, eq=False)
class Background:
    """A sample of the background. Make one with `Background.from_events`.

    Attributes:
        events: The sample.
        scale: The observation's exposure over the sample's. If it is to be fitted, it is NaN.
        scale_error: The scale's relative error, beyond that from the sample's own count.
    """

    events: Events
    scale: float
    scale_error: float = 0.0
    rate: BackgroundRate | None = None
    """The rate that was fitted to a sample from off intervals. Its error is not in `scale_error`."""
    is_simultaneous: bool = False
    """Whether it was taken at the observation's own times, as an off-pulse phase is."""
    is_displaced: bool = False
    """Whether its events were turned within the instrument."""
    is_counted: bool = False
    """Whether its counts in the observation were stated, and not its exposure."""
    description: str = ""
    """What its events are, such as "off-source events", if they are not those of a file of their own."""
    _stream: EventStream | None = None

    @classmethod
    def of_stream(cls, stream: EventStream, scale: float, description: str = "") -> "Background":
        """The background of all those events, each of which has that scale."""
        if stream.count == 0:
            raise InputError(
                f"The background sample from {stream.sample.name} is empty. Choose a longer one, or none at "
                "all."
            )
        return cls(stream.sample, scale, description=description).with_stream(stream)

    @property
    def stream(self) -> EventStream:
        """All its events. If they are too many to hold, `events` and `scale` are those of their sample."""
        return self._stream or EventStream(self.events, len(self.events))

    @property
    def event_scale(self) -> float:
        """The scale of each of all its events."""
        return self.scale * self.stream.share

    def with_stream(self, stream: EventStream, event_scale: float | None = None) -> "Background":
        """The background with other events, each of which has that scale, or else the present one."""
        scale = self.event_scale if event_scale is None else event_scale
        return replace(
            self, events=stream.sample, scale=scale / stream.share, _stream=None if stream.is_held else stream
        )

    def whole(self) -> "Background":
        """The background with all its events in memory."""
        return replace(self, events=self.stream.whole(), scale=self.event_scale, _stream=None)

    @property
    def counts(self) -> float:
        """The background events expected in the observation, before any cut."""
        return self.scale * len(self.events)

    @property
    def is_free(self) -> bool:
        return math.isnan(self.scale)

    def relative_error(self, live: Steps | None) -> float:
        """The relative error of the counts expected in that live time, beyond the sample's Poisson error."""
        if self.rate is None or self.rate.order == 0 or not live:
            return self.scale_error
        return math.sqrt(
            self.scale_error**2 + max(self.rate.relative_variance(live) - 1 / self.stream.count, 0)
        )

    @classmethod
    def from_events(
        cls,
        events: Events,
        *,
        scale: Number | None = None,
        counts: Number | None = None,
        scale_error: Number = 0.0,
    ) -> "Background":
        """Measured or simulated background events, which must not be among those that are fitted.

        Args:
            events: The sample.
            scale: The observation's exposure over the sample's; or "fit", to find it from the events' ARM.
            counts: The background events expected in the observation before any cut, in place of `scale`.
            scale_error: The relative error of either, such as 0.01.
        """
        require_kind("events", events, Events, hint=READ_FIRST)
        if (scale is None) == (counts is None):
            raise InputError(
                "Say how much background the observation holds with exactly one of `scale` and `counts`."
            )
        events = without_repeats(events)
        error = relative_error("scale_error", scale_error, is_fitted=is_fit(scale))
        if counts is not None:
            scale = (positive("counts", counts, "") or 0) / max(len(events), 1)
        else:
            scale = math.nan if is_fit(scale) else positive("scale", scale, "") or 0
        background = cls.of_stream(EventStream(events, len(events)), scale)
        return replace(background, scale_error=error, is_counted=counts is not None)


def is_fit(scale: object) -> bool:
    return isinstance(scale, str) and scale.strip().lower() == "fit"


def relative_error(name: str, value: Number, *, is_fitted: bool) -> float:
    error = 0.0 if value is None else number(name, value, "")
    if not 0 <= error < 1:
        raise InputError(f"`{name}` is relative, and must lie from 0 to below 1: give 0.02 for 2 %.")
    if error and is_fitted:
        raise InputError(f"A fitted scale has its own error. Drop `{name}`.")
    return error
