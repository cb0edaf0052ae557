"""A sample of the background, and how much of it the observation holds."""

import math
from dataclasses import dataclass

from comptonpol.data.events import Events
from comptonpol.errors import InputError, require_kinds


@dataclass(frozen=True, eq=False)
class Background:
    """Make one with `Background.from_events`."""

    events: Events
    scale: float

    @classmethod
    def from_events(
        cls, events: Events, *, scale: float | None = None, counts: float | None = None
    ) -> "Background":
        """Measured or simulated background events, which must not be among those that are fitted.

        Give either `scale`, the observation's exposure over this sample's, or `counts`, the number of
        background events expected in the observation before any cut.
        """
        require_kinds((events, Events))
        amount = counts if scale is None else scale
        if amount is None or (scale is not None and counts is not None):
            raise InputError(
                "Say how much background the observation holds with exactly one of its scale "
                "(--background-scale) and its counts (--background-counts)."
            )
        if not 0 < amount < math.inf:
            raise InputError(f"The background's scale or counts must be positive, not {amount:g}.")
        if len(events) == 0:
            raise InputError(
                f"The background sample from {events.name} is empty. Choose a longer one, or none at all."
            )
        return cls(events, amount / len(events) if scale is None else amount)
