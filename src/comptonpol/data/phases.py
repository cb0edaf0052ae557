"""A pulsar's phase, in cycles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from comptonpol.arguments import Interval, Numbers, Ranges, ToSeconds, as_times, number, pair
from comptonpol.data.clock import UNIX
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.runtime.arrays import Array

_WHOLE = Steps.over([(0, 1)])


@dataclass(frozen=True)
class Ephemeris:
    epoch: float
    frequency: float
    derivative: float = 0.0

    @classmethod
    def of(cls, fold: Numbers | str, to_seconds: ToSeconds = UNIX.seconds_at) -> "Ephemeris":
        try:
            epoch, frequency, *rest = fold.split(",") if isinstance(fold, str) else list(fold)
            (derivative,) = rest or [0]
            made = cls(
                float(as_times("fold", epoch, to_seconds)),
                number("fold", frequency, "Hz"),
                number("fold", derivative, "Hz/s"),
            )
        except (TypeError, ValueError):
            made = cls(math.nan, 0)
        if not (math.isfinite(made.epoch + made.frequency + made.derivative) and made.frequency > 0):
            raise InputError(
                f"Cannot use `fold` {fold!r}. Give the epoch in the events' own seconds, the frequency in "
                "Hz, and optionally its derivative in Hz/s."
            )
        return made

    def cycles(self, time: Array) -> Array:
        since = time - self.epoch
        return since * (self.frequency + self.derivative * since / 2)

    def phases(self, time: Array) -> Array:
        """The phases from 0 up to 1. One remainder alone would round a tiny negative number to 1."""
        return self.cycles(time) % 1 % 1


def phase_window(ranges: Sequence[Interval]) -> Steps:
    """1 within the ranges, as a function of the phase from 0 to 1. A range may pass either end."""
    starts, widths = np.array([(low % 1, high - low) for low, high in ranges]).reshape(-1, 2).T
    return (
        Steps.over(
            np.column_stack([np.r_[starts, starts - 1], np.r_[starts, starts - 1] + np.r_[widths, widths]])
        )
        * _WHOLE
    )


def phase_ranges(name: str, value: Ranges | None) -> list[Interval]:
    """One range of phase or several, as a list. 0.9:0.1 runs through 1."""
    if value is None:
        return []
    is_several = isinstance(value, list | tuple) and all(isinstance(one, str | list | tuple) for one in value)
    ranges = [pair(name, one, "") for one in (value if is_several else [value])]
    ranges = [(low, high + (high < low)) for low, high in ranges]
    if not all(-1 <= low < high <= 2 and high - low < 1 for low, high in ranges):
        raise InputError(f"`{name}` must be parts of one cycle, such as 0.55:0.85.")
    return ranges


def live_before(phases: Array, ephemeris: Ephemeris | None, live: Steps | None) -> Array:
    """The share of the live time from phase 0 up to each. Without an ephemeris, all phases have the same."""
    if ephemeris is None or not live:
        return phases
    cycles = ephemeris.cycles(live.edges)
    cycles -= math.floor(cycles[0])
    whole, part = np.floor(cycles), cycles % 1
    within = [live.values @ np.diff(whole * phase + np.minimum(part, phase)) for phase in phases]
    return np.array(within) / (live.values @ np.diff(cycles))


def live_share(window: Steps, ephemeris: Ephemeris | None, live: Steps | None) -> float:
    """The share of the live time in a window of phase."""
    return float(window.values @ np.diff(live_before(window.edges, ephemeris, live)))
