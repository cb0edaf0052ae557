"""An observation's time: what is used, and what is lost for which reason."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from comptonpol.data.steps import Steps

BAD_TIME, GAPS, OCCULTED, OFF_AXIS, DEAD_TIME = REASONS = (
    "bad time",
    "gaps",
    "Earth occultation",
    "off axis",
    "dead time",
)


@dataclass(frozen=True, eq=False)
class Exposure:
    """The live and the lost shares against time. At each moment that was asked for, they add up to 1."""

    asked: Steps
    live: Steps
    removed: Mapping[str, Steps] = field(default_factory=dict)
    """The times that are lost whole, under the first reason that applied."""
    taking_data: Steps | None = None
    """The live share before any time was lost because of where the source is; None if none was."""

    @classmethod
    def over(cls, asked: Steps) -> "Exposure":
        return cls(asked, asked)

    def limited_to(self, share: Steps | None, reason: str = BAD_TIME) -> "Exposure":
        """The exposure with a live share of at most `share`.

        Two statements of the live share describe one dead time, so the lower holds, and not their product.
        """
        if share is None:
            return self
        removed = dict(self.removed)
        if lost := self.live.support.without(share):
            removed[reason] = lost.combined(removed[reason], np.maximum) if reason in removed else lost
        before = self.taking_data or (self.live if reason in (OCCULTED, OFF_AXIS) else None)
        return replace(self, live=self.live.combined(share, np.minimum), removed=removed, taking_data=before)

    def during(self, times: Steps) -> "Exposure":
        """The exposure as if only those times had been asked for."""
        removed = {why: lost * times for why, lost in self.removed.items()}
        return Exposure(self.asked * times, self.live * times, removed)

    def without(self, times: Steps, reason: str) -> "Exposure":
        if not (times := times.within(*self.asked.span)):
            return self
        exposure = self.limited_to(self.asked.without(times), reason)
        # Data with no background fall silent while the source is hidden. That is no gap.
        if reason != OCCULTED or GAPS not in self.removed or not (silent := self.removed[GAPS] * times):
            return exposure
        hidden = silent.combined(exposure.removed.get(OCCULTED, silent), np.maximum)
        return replace(
            exposure, removed={**exposure.removed, GAPS: self.removed[GAPS].without(times), OCCULTED: hidden}
        )

    @property
    def lost(self) -> dict[str, Steps]:
        """The lost share against time, for each reason that applies."""
        lost = {**self.removed, DEAD_TIME: self.live.support.combined(self.live, np.subtract)}
        # What rounding leaves at the edges is no loss.
        return {why: lost[why] for why in REASONS if why in lost and lost[why].total > 1e-6}

    @property
    def lost_seconds(self) -> dict[str, float]:
        return {reason: share.total for reason, share in self.lost.items()}

    @property
    def live_share(self) -> float:
        return self.live.total / self.asked.total

    def __str__(self) -> str:
        if not (lost := self.lost_seconds):
            return f"{_seconds(self.live.total)} live"
        losses = ", ".join(f"{_seconds(seconds)} to {reason}" for reason, seconds in lost.items())
        return f"{_seconds(self.live.total)} live of {_seconds(self.asked.total)}; lost {losses}"


def _seconds(value: float) -> str:
    return f"{value:,.0f} s" if value >= 1000 else f"{value:.4g} s"
