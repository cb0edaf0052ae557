"""A sample of the background, and how much of it the observation holds."""

from dataclasses import dataclass

from comptonpol.arguments import Number, positive, require_kind
from comptonpol.data.events import READ_FIRST, Events
from comptonpol.errors import InputError


@dataclass(frozen=True, eq=False)
class Background:
    """A sample of the background. Make one with `Background.from_events`.

    Attributes:
        events: The sample.
        scale: The observation's exposure over the sample's.
    """

    events: Events
    scale: float

    @property
    def counts(self) -> float:
        """Expected in the observation, before any cut."""
        return self.scale * len(self.events)

    @classmethod
    def from_events(
        cls, events: Events, *, scale: Number | None = None, counts: Number | None = None
    ) -> "Background":
        """Measured or simulated background events, which must not be among those that are fitted.

        Args:
            events: The sample.
            scale: The observation's exposure over the sample's.
            counts: In place of `scale`: the background events expected in the observation, before any cut.
        """
        require_kind("events", events, Events, hint=READ_FIRST)
        amount = positive("counts", counts, "") if scale is None else positive("scale", scale, "")
        if amount is None or (scale is not None and counts is not None):
            raise InputError(
                "Say how much background the observation holds with exactly one of `scale` and `counts`."
            )
        if len(events) == 0:
            raise InputError(
                f"The background sample from {events.name} is empty. Choose a longer one, or none at all."
            )
        return cls(events, amount / len(events) if scale is None else amount)
