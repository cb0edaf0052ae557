"""An angle that turns at a steady rate."""

import math
from typing import Any, Self

import numpy as np

from comptonpol.analysis.models.model import (
    ANGLE,
    FRACTION,
    Model,
    Photons,
    Setting,
    Stokes,
    polarized,
    rounded,
    span_of,
)
from comptonpol.errors import InputError
from comptonpol.runtime.arrays import Array

RATE = "rate_deg_per_s"
# The angle may turn so far while the source shines. A wider search costs sensitivity.
_USUAL_SWEEP_DEG, _WIDER_SWEEP_DEG = 450, 4500
# Neighbouring rates of the search differ by so much in angle, at one standard deviation of the time.
_GRID_STEP_DEG = 11
_MOST_RATES = 1500
# In standard deviations of the time.
_FARTHEST_TIME = 20
_QUANTILES = 40


class Rotation(Model):
    """A constant fraction, whose angle turns at a steady rate.

    Args:
        fraction: From 0 to 1.
        angle_deg: The angle at `time`, deg.
        rate_deg_per_s: The rate at which the angle grows. By default it may turn by 450 deg either way while
            the source shines, or by ten times that if the data clearly show it.
        time: The time at which `angle_deg` holds, s. It is not fitted. By default the source's mean time.
    """

    name = "rotation"
    parameters = {"fraction": FRACTION, "angle_deg": ANGLE, RATE: None, "time": None}
    axes = ("time",)
    amplitudes = (("fraction", "angle_deg"),)
    limits = {"fraction": FRACTION}

    def __init__(self, **given: Any) -> None:
        super().__init__(**given)
        if "time" in self.ranges:
            raise InputError(
                "The time of the model rotation only says when its angle holds. Give one number."
            )

    def stokes(self, photons: Photons, **values: Any) -> Stokes:
        angle = values["angle_deg"] + values[RATE] * (photons.time - values["time"])
        return polarized(values["fraction"], angle)

    def defaults(self, photons: Photons) -> dict[str, Setting]:
        mean, spread = _moments(photons)
        return {"time": rounded(mean, spread), RATE: _rates(photons, _USUAL_SWEEP_DEG)}

    def require_within(self, photons: Photons) -> None:
        mean, spread = _moments(photons)
        if RATE in self.ranges and abs(self.fixed["time"] - mean) > _FARTHEST_TIME * spread:
            raise InputError(
                f"The time of the model rotation lies far from the data, which run from "
                f"{span_of(photons, 'time')}, so they cannot tell the angle then. Give a time within those, "
                f"or leave it out."
            )

    def wider(self, photons: Photons) -> Self | None:
        rates = _rates(photons, _WIDER_SWEEP_DEG)
        return None if RATE in self.given or rates == self.ranges[RATE] else self.with_settings({RATE: rates})

    def fastest_turn(self) -> float:
        return float(np.abs(self.given.get(RATE, 0)).max())

    def grid(self, name: str, photons: Photons) -> Array:
        (low, high), step = self.ranges[RATE], _GRID_STEP_DEG / _moments(photons)[1]
        if (high - low) / step > _MOST_RATES:
            raise InputError(
                f"The range of {RATE} is too wide to search: for these times it may span "
                f"{_MOST_RATES * step:.3g} deg/s at most. Narrow it, or fold the times with `fold`."
            )
        # A bright source shows a rate that is far below one step.
        slow = 3 * step * 0.75 ** np.arange(24)
        rates = np.r_[np.linspace(low, high, math.ceil((high - low) / step) + 8), slow, -slow, 0]
        return np.unique(rates[(rates >= low) & (rates <= high)])

    @property
    def _needs_only_a_mean_time(self) -> bool:
        return True


def _moments(photons: Photons) -> tuple[float, float]:
    """The mean and the standard deviation of the photons' times."""
    mean = float(photons.weight @ photons.time)
    return mean, math.sqrt(photons.weight @ (photons.time - mean) ** 2)


def _rates(photons: Photons, sweep_deg: float) -> tuple[float, float]:
    """The rates that sweep up to so far while the source shines, and that are not aliased."""
    spread = max(_moments(photons)[1], 1e-9)
    # The gap between two pulses is no time in which the source shines.
    shining = _QUANTILES * np.median(np.diff(photons.quantiles("time", np.linspace(0, 1, _QUANTILES + 1))))
    seconds = max(min(math.sqrt(12) * spread, 2 * shining), sweep_deg * photons.time_step / 90, 1e-9)
    fastest = min(sweep_deg / seconds, 0.49 * _MOST_RATES * _GRID_STEP_DEG / spread)
    return -rounded(fastest, fastest), rounded(fastest, fastest)
