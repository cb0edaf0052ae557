"""A polarization that does not change."""

from typing import Any

from comptonpol.analysis.models.model import ANGLE, FRACTION, Model, Photons, Stokes, polarized


class Constant(Model):
    """One fraction and one angle for all photons.

    Args:
        fraction: From 0 to 1.
        angle_deg: The angle of the electric vector, deg.
    """

    name = "constant"
    parameters = {"fraction": FRACTION, "angle_deg": ANGLE}
    amplitudes = (("fraction", "angle_deg"),)
    limits = {"fraction": FRACTION}

    def stokes(self, photons: Photons, **values: Any) -> Stokes:
        return polarized(values["fraction"], values["angle_deg"])
