"""Cuts on events."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.arguments import number, pair
from comptonpol.errors import InputError
from comptonpol.runtime.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Which events to use. A cut left as None is chosen for the lowest MDP.

    Args:
        energy: The lowest and the highest total energy, keV.
        scatter_angle_deg: The same of the Compton scatter angle, deg.
        arm_deg: The largest |ARM|, deg.
        min_distance: Between the first two sites, cm.
    """

    energy: Any = None
    scatter_angle_deg: Any = None
    arm_deg: float | None = None
    min_distance: float | None = None

    def __post_init__(self) -> None:
        for name, read, unit in (
            ("energy", pair, "keV"),
            ("scatter_angle_deg", pair, "deg"),
            ("arm_deg", number, "deg"),
            ("min_distance", number, "cm"),
        ):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, read(name, value, unit))
        if self.energy is not None and not 0 <= self.energy[0] < self.energy[1]:
            raise InputError(f"The energy cut {self.energy} must have 0 <= low < high, in keV.")
        angle = self.scatter_angle_deg
        if angle is not None and not 0 <= angle[0] < angle[1] <= 180:
            raise InputError(f"The scatter-angle cut {angle} must have 0 <= low < high <= 180 deg.")
        if self.arm_deg is not None and not 0 < self.arm_deg <= 180:
            raise InputError(f"The ARM cut {self.arm_deg:g} must be above 0 and at most 180 deg.")
        if self.min_distance is not None and not 0 <= self.min_distance < math.inf:
            raise InputError(f"The minimum distance {self.min_distance:g} must be 0 cm or more.")

    def passes(self, scatters: Scatters) -> Array:
        keep = np.ones(len(scatters), bool)
        if self.energy is not None:
            keep &= (scatters.energy >= self.energy[0]) & (scatters.energy < self.energy[1])
        if self.scatter_angle_deg is not None:
            low, high = np.radians(self.scatter_angle_deg)
            keep &= (scatters.theta >= low) & (scatters.theta < high)
        if self.arm_deg is not None:
            keep &= np.abs(scatters.arm) <= math.radians(self.arm_deg)
        if self.min_distance:
            if scatters.distance is None:
                raise InputError(f"There are no distances in {scatters.name}. Leave out `min_distance`.")
            keep &= scatters.distance >= self.min_distance
        return keep

    def apply(self, scatters: Scatters) -> Scatters:
        return scatters.where(self.passes(scatters))

    def to_dict(self) -> dict[str, Any]:
        """The cuts as plain values for JSON, where an open upper energy is null."""
        low, high = self.energy or (0.0, math.inf)
        return {
            "energy": [low, high if math.isfinite(high) else None],
            "scatter_angle_deg": list(self.scatter_angle_deg or (0.0, 180.0)),
            "arm_deg": self.arm_deg or 180.0,
            "min_distance": self.min_distance or 0.0,
        }

    def __str__(self) -> str:
        cuts = []
        if self.energy and tuple(self.energy) != (0, math.inf):
            low, high = self.energy
            cuts.append(f"{low:g}-{high:g} keV" if math.isfinite(high) else f"E > {low:g} keV")
        if self.scatter_angle_deg and tuple(self.scatter_angle_deg) != (0, 180):
            cuts.append("theta {:g}-{:g} deg".format(*self.scatter_angle_deg))
        if self.arm_deg and self.arm_deg < 180:
            cuts.append(f"|ARM| < {self.arm_deg:g} deg")
        if self.min_distance:
            cuts.append(f"distance > {self.min_distance:g} cm")
        return ", ".join(cuts) or "no cuts"
