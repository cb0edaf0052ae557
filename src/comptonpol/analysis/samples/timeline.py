"""What the analysis knows of an observation's time."""

from dataclasses import dataclass
from functools import cached_property

from comptonpol.data.background import Background
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError


@dataclass(frozen=True, eq=False)
class Timeline:
    live: Steps
    background: Background | None
    follows_attitude: bool = False
    """Whether the instrument turns, and each reference event has a time that goes with its attitude."""
    is_on_other_clock: bool = False
    """Whether the instrument or its horizon turns, and the references' times are not the observation's."""

    @property
    def knows_background_rate(self) -> bool:
        return self.background is not None and self.background.rate is not None

    @cached_property
    def background_rate(self) -> Steps:
        """The background's rate, up to a factor. Unless it was measured, it follows the live time."""
        rate = self.background.rate if self.background else None
        return self.live if rate is None else rate.over(self.live)

    def background_share(self, window: Steps) -> float:
        """The share of the background that falls in those times."""
        if (self.live * window).total < 1e-6:
            raise InputError("It has no live time in which the source is in view.")
        return (self.background_rate * window).total / self.background_rate.total

    def scale_error(self, window: Steps) -> float:
        return self.background.relative_error(self.live * window) if self.background else 0.0
