"""Where the source is."""

import math
from dataclasses import dataclass

from comptonpol.arrays import Array
from comptonpol.errors import InputError
from comptonpol.frames.vectors import angle_between, from_polar
from comptonpol.units import plain


@dataclass(frozen=True)
class Source:
    """The direction towards a point source. Make one with `Source.local`."""

    zenith_deg: float
    azimuth_deg: float

    @classmethod
    def local(cls, zenith_deg: float, azimuth_deg: float) -> "Source":
        """In the instrument frame: zenith angle from +z, azimuth from +x towards +y."""
        zenith_deg, azimuth_deg = plain(zenith_deg, "deg"), plain(azimuth_deg, "deg")
        if not (0 <= zenith_deg <= 180 and math.isfinite(azimuth_deg)):
            raise InputError(
                f"No direction has zenith angle {zenith_deg:g} deg and azimuth {azimuth_deg:g} deg. "
                "Give the angle from +z first, between 0 and 180, and then the azimuth."
            )
        return cls(zenith_deg, azimuth_deg % 360)

    @property
    def vector(self) -> Array:
        return from_polar(math.radians(self.zenith_deg), math.radians(self.azimuth_deg))

    def separation_deg(self, other: "Source") -> float:
        return math.degrees(angle_between(self.vector, other.vector))

    def __str__(self) -> str:
        return f"local:{round(self.zenith_deg, 2):g},{round(self.azimuth_deg, 2):g}"


def source_along(vector: Array) -> Source:
    x, y, z = vector
    return Source.local(math.degrees(math.atan2(math.hypot(x, y), z)), math.degrees(math.atan2(y, x)))


def parse_source(text: str) -> Source:
    """Read `local:ZENITH,AZIMUTH`."""
    frame, _, numbers = text.partition(":")
    if frame.strip().lower() != "local":
        raise InputError(
            f"Cannot use the source {text!r}. Give its direction in the instrument frame, "
            "as local:ZENITH,AZIMUTH in degrees."
        )
    try:
        zenith, azimuth = map(float, numbers.split(","))
    except ValueError:
        raise InputError(
            f"Cannot read the source {text!r}. Give two numbers in degrees, as in local:43.5,294."
        ) from None
    return Source.local(zenith, azimuth)
