"""The part of a result's errors that comes from the errors which the user stated."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from comptonpol.analysis.uncertainty.stated import Shift
from comptonpol.arguments import Interval
from comptonpol.frames.conventions import polarization_angle, stokes
from comptonpol.runtime.arrays import Array

NORTH = "north"
"""The part of a covariance that comes from the direction called 0 deg, at an uncertain position."""


def north_covariance(polarization: Array, north_error: float) -> Array:
    """The covariance of (q, u) for that error of the angle alone, rad: equation 7.14."""
    q, u = 2 * north_error * polarization
    return np.outer([-u, q], [-u, q])


@dataclass(frozen=True)
class Systematic:
    """The errors that come from those stated for the position, the index and the polarized runs' fraction."""

    q: float
    u: float
    fraction: float
    angle_deg: float
    shifts: dict[str, Interval]
    """The (q, u) to add if the truth were another position or index, for each one that was tried."""
    simulation_noise: float
    """The noise of the simulations in those shifts, on q and on u. It has been taken out of the errors."""
    north_deg: float = 0.0
    """The part of `angle_deg` that comes from the direction called 0 deg."""
    is_included: bool = False
    """Whether the result's intervals, limits and covariance hold them. A stored run's may not."""

    @classmethod
    def of(
        cls,
        polarization: Array,
        covariances: Mapping[str, Array],
        north_error: float,
        shifts: Mapping[str, Shift],
        rotation: Array,
    ) -> "Systematic | None":
        """The systematic errors, turned by `rotation` to the reported convention; None if none is stated."""
        if not (covariances or north_error):
            return None
        covariance = sum(covariances.values(), np.zeros((2, 2)))
        whole = rotation @ (covariance + north_covariance(polarization, north_error)) @ rotation.T
        angle = float(polarization_angle(*polarization))
        radial, sideways = (
            math.sqrt(max(axis @ covariance @ axis, 0))
            for axis in (stokes(1, angle), stokes(1, angle + math.pi / 4))
        )
        angle_error = math.atan2(sideways, np.hypot(*polarization)) / 2
        by_cause = {one.cause: np.trace(one.noise) / 2 for one in shifts.values()}
        q, u = np.sqrt(np.maximum(np.diag(whole), 0)).tolist()
        return cls(
            q=q,
            u=u,
            fraction=radial,
            angle_deg=math.degrees(math.hypot(angle_error, north_error)),
            shifts={name: tuple((rotation @ one.stokes).tolist()) for name, one in shifts.items()},
            simulation_noise=math.sqrt(sum(by_cause.values())),
            north_deg=math.degrees(north_error),
            is_included=True,
        )
