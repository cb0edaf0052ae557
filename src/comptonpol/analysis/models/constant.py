"""A polarization that does not change."""

from typing import ClassVar

from comptonpol.analysis.models.model import UNBOUNDED, Model, Photons
from comptonpol.arguments import Interval


class Constant(Model):
    """One (q, u) for all photons. They are not bounded, since a bound would bias a fraction near 1."""

    parameters: ClassVar[dict[str, Interval]] = {"q": UNBOUNDED, "u": UNBOUNDED}

    def stokes(self, photons: Photons, **values: float) -> tuple[float, float]:
        return values["q"], values["u"]
