"""A sample of the background, and how much of it the observation holds."""

import math
from dataclasses import dataclass

from comptonpol.arguments import Number, number, positive, require_kind
from comptonpol.data.background_rate import BackgroundRate
from comptonpol.data.events import READ_FIRST, Events
from comptonpol.data.repeats import without_repeats
from comptonpol.data.steps import Steps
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
            self.scale_error**2 + max(self.rate.relative_variance(live) - 1 / len(self.events), 0)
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
        if len(events) == 0:
            raise InputError(
                f"The background sample from {events.name} is empty. Choose a longer one, or none at all."
            )
        events = without_repeats(events)
        error = relative_error("scale_error", scale_error, is_fitted=is_fit(scale))
        if counts is not None:
            return cls(events, (positive("counts", counts, "") or 0) / len(events), error, is_counted=True)
        return cls(events, math.nan if is_fit(scale) else positive("scale", scale, "") or 0, error)


def is_fit(scale: object) -> bool:
    return isinstance(scale, str) and scale.strip().lower() == "fit"


def relative_error(name: str, value: Number, *, is_fitted: bool) -> float:
    error = 0.0 if value is None else number(name, value, "")
    if not 0 <= error < 1:
        raise InputError(f"`{name}` is relative, and must lie from 0 to below 1: give 0.02 for 2 %.")
    if error and is_fitted:
        raise InputError(f"A fitted scale has its own error. Drop `{name}`.")
    return error
