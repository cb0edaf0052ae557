"""A fraction and an angle that change steadily with the logarithm of the true energy."""

import math
from typing import Any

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

# A round energy may lie just beyond the photons.
_SLACK = 1.1


class EnergySlope(Model):
    """A fraction and an angle that are linear in the logarithm of the true energy.

    Where the fraction falls below zero, it stands for a polarization at right angles.

    Args:
        fraction: The fraction at `energy`, from 0 to 1.
        angle_deg: The angle at `energy`, deg.
        fraction_per_decade: What a tenfold energy adds to the fraction. By default from -2 to 2.
        angle_deg_per_decade: What it adds to the angle, deg. By default from -180 to 180.
        energy: The energy at which `fraction` and `angle_deg` hold, keV. It is not fitted. By default it is
            the geometric mean of the source's; a simulation needs it given.
    """

    name = "energy-slope"
    parameters = {
        "fraction": FRACTION,
        "angle_deg": ANGLE,
        "fraction_per_decade": (-2.0, 2.0),
        "angle_deg_per_decade": (-180.0, 180.0),
        "energy": None,
    }
    axes = ("energy",)
    limits = {"fraction": FRACTION, "energy": (1e-9, math.inf)}

    def __init__(self, **given: Any) -> None:
        super().__init__(**given)
        if "energy" in self.ranges:
            raise InputError(
                "The energy of the model energy-slope only says where its fraction holds. Give one number."
            )

    def stokes(self, photons: Photons, **values: Any) -> Stokes:
        decades = np.log10(photons.energy / values["energy"])
        return polarized(
            values["fraction"] + values["fraction_per_decade"] * decades,
            values["angle_deg"] + values["angle_deg_per_decade"] * decades,
        )

    def require_within(self, photons: Photons) -> None:
        if not photons.energy.min() / _SLACK <= self.fixed["energy"] <= _SLACK * photons.energy.max():
            raise InputError(
                f"The energy of the model energy-slope lies outside the data, which run from "
                f"{span_of(photons, 'energy')}. Give it within those, or leave it out."
            )

    def defaults(self, photons: Photons) -> dict[str, Setting]:
        mean = math.exp(photons.weight @ np.log(photons.energy))
        return {"energy": rounded(mean, mean)}
