"""A polarization that jumps at one time, or at one true energy."""

import math
from typing import Any, ClassVar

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

_GRID_POINTS = 100


class _Jump(Model):
    """Two `amplitudes`, on either side of a jump. The jump's parameter has the name of the axis."""

    least_share: ClassVar[float]
    """By default, at least this share of the source's counts lies on each side."""

    def stokes(self, photons: Photons, **values: Any) -> Stokes:
        is_past = getattr(photons, self.axes[0]) >= values[self.axes[0]]
        first, second = (polarized(values[fraction], values[angle]) for fraction, angle in self.amplitudes)
        return np.where(is_past, second[0], first[0]), np.where(is_past, second[1], first[1])

    def defaults(self, photons: Photons) -> dict[str, Setting]:
        low, high = photons.quantiles(self.axes[0], [self.least_share, 1 - self.least_share])
        return {self.axes[0]: (rounded(low, high - low), rounded(high, high - low))}

    def require_within(self, photons: Photons) -> None:
        axis = self.axes[0]
        (low, high), values = self.ranges.get(axis) or (self.fixed[axis],) * 2, getattr(photons, axis)
        if high <= values.min() or low > values.max():
            raise InputError(
                f"The {axis} of the model {self.name} lies outside the data, which run from "
                f"{span_of(photons, axis)}. Give it within those."
            )

    def grid(self, name: str, photons: Photons) -> Array:
        low, high = self.ranges[name]
        first, last = [photons.weight[getattr(photons, name) < end].sum() for end in (low, high)]
        return np.unique(np.clip(photons.quantiles(name, np.linspace(first, last, _GRID_POINTS)), low, high))


class Step(_Jump):
    """One polarization before some time, and another from then on.

    Args:
        time: The time of the jump, s. By default it leaves 5 % of the source's counts on each side.
        fraction_before: From 0 to 1.
        angle_before_deg: In deg.
        fraction_after: From 0 to 1.
        angle_after_deg: In deg.
    """

    name = "step"
    parameters = {
        "time": None,
        "fraction_before": FRACTION,
        "angle_before_deg": ANGLE,
        "fraction_after": FRACTION,
        "angle_after_deg": ANGLE,
    }
    axes = ("time",)
    amplitudes = (("fraction_before", "angle_before_deg"), ("fraction_after", "angle_after_deg"))
    limits = {"fraction_before": FRACTION, "fraction_after": FRACTION}
    least_share = 0.05


class EnergyStep(_Jump):
    """One polarization below some true energy, and another from there up.

    Args:
        energy: The energy of the jump, keV. By default it leaves 3 % of the source's counts on each side.
        fraction_below: From 0 to 1.
        angle_below_deg: In deg.
        fraction_above: From 0 to 1.
        angle_above_deg: In deg.
    """

    name = "energy-step"
    parameters = {
        "energy": None,
        "fraction_below": FRACTION,
        "angle_below_deg": ANGLE,
        "fraction_above": FRACTION,
        "angle_above_deg": ANGLE,
    }
    axes = ("energy",)
    amplitudes = (("fraction_below", "angle_below_deg"), ("fraction_above", "angle_above_deg"))
    limits = {"fraction_below": FRACTION, "fraction_above": FRACTION, "energy": (1e-9, math.inf)}
    least_share = 0.03
