"""The rotating vector model of a pulsar (Radhakrishnan and Cooke 1969)."""

from typing import Any

import numpy as np

from comptonpol.analysis.models.model import ANGLE, FRACTION, Model, Photons, Stokes, polarized


class RotatingVector(Model):
    """A constant fraction, whose angle follows the magnetic axis of a spinning star across the sky.

    The signs are those of Poutanen (2020), for angles that run anticlockwise on the sky, as the IAU's do.

    Args:
        fraction: From 0 to 1.
        angle_deg: The position angle of the spin axis, deg. Light in the other mode adds 90 deg to it.
        inclination_deg: The angle between the spin axis and the line of sight, from 0 to 180 deg.
        obliquity_deg: The angle between the spin axis and the nearer magnetic pole, from 0 to 90 deg.
        phase: The phase at which that pole is nearest to the line of sight, in cycles.
    """

    name = "rvm"
    parameters = {
        "fraction": FRACTION,
        "angle_deg": ANGLE,
        "inclination_deg": (0.0, 180.0),
        "obliquity_deg": (0.0, 90.0),
        "phase": (0.0, 1.0),
    }
    axes = ("phase",)
    amplitudes = (("fraction", "angle_deg"),)
    limits = {"fraction": FRACTION, "inclination_deg": (0.0, 180.0), "obliquity_deg": (0.0, 90.0)}

    def stokes(self, photons: Photons, **values: Any) -> Stokes:
        inclination, obliquity = np.radians(values["inclination_deg"]), np.radians(values["obliquity_deg"])
        spin = 2 * np.pi * (photons.phase - values["phase"])
        swing = np.arctan2(
            -np.sin(obliquity) * np.sin(spin),
            np.sin(inclination) * np.cos(obliquity) - np.cos(inclination) * np.sin(obliquity) * np.cos(spin),
        )
        return polarized(values["fraction"], values["angle_deg"] + np.degrees(swing))
