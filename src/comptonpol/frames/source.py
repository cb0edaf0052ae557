"""Where the source is."""

import math
from dataclasses import dataclass
from typing import Any

import erfa
import numpy as np

from comptonpol.arguments import plain
from comptonpol.errors import InputError, require_kinds
from comptonpol.frames.vectors import angle_between, from_polar
from comptonpol.runtime.arrays import Array

_FORMS = {"local": "local:ZENITH,AZIMUTH", "galactic": "galactic:L,B", "icrs": "icrs:RA,DEC"}
ICRS_TO_GALACTIC = erfa.s2c(*erfa.icrs2g(*erfa.c2s(np.eye(3)))).T


@dataclass(frozen=True)
class Source:
    """The direction towards a point source. Make one with `Source.local` or `Source.sky`."""

    zenith_deg: float
    """From the pole of `frame`."""
    azimuth_deg: float
    frame: str = "local"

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

    @classmethod
    def sky(cls, coordinate: Any) -> "Source":
        """From one astropy SkyCoord. The events then need an attitude."""
        from astropy.coordinates import SkyCoord

        require_kinds((coordinate, SkyCoord))
        frame = "galactic" if coordinate.frame.name == "galactic" else "icrs"
        place = coordinate.transform_to(frame).spherical
        return _on_sky(frame, plain(place.lon, "deg"), plain(place.lat, "deg"))

    @property
    def is_on_sky(self) -> bool:
        return self.frame != "local"

    @property
    def vector(self) -> Array:
        """In the instrument frame; or, for a source on the sky, in the Galactic one."""
        own = from_polar(math.radians(self.zenith_deg), math.radians(self.azimuth_deg))
        return ICRS_TO_GALACTIC @ own if self.frame == "icrs" else own

    def separation_deg(self, other: "Source") -> float:
        return math.degrees(angle_between(self.vector, other.vector))

    def moved_to(self, vector: Array) -> "Source":
        """Another direction, named in the same frame."""
        x, y, z = ICRS_TO_GALACTIC.T @ vector if self.frame == "icrs" else vector
        return Source(
            math.degrees(math.atan2(math.hypot(x, y), z)), math.degrees(math.atan2(y, x)) % 360, self.frame
        )

    def __str__(self) -> str:
        if self.is_on_sky:
            return f"{self.frame}:{round(self.azimuth_deg, 4):.7g},{round(90 - self.zenith_deg, 4):g}"
        return f"local:{round(self.zenith_deg, 2):g},{round(self.azimuth_deg, 2):g}"


def source_along(vector: Array) -> Source:
    """In the instrument frame."""
    return Source(0, 0).moved_to(vector)


def _on_sky(frame: str, longitude: float, latitude: float) -> Source:
    if not (-90 <= latitude <= 90 and math.isfinite(longitude)):
        raise InputError(
            f"No place on the sky has latitude {latitude:g} deg. Write {_FORMS[frame]} in degrees."
        )
    return Source(90 - latitude, longitude % 360, frame)


def parse_source(text: str) -> Source:
    frame, _, numbers = text.strip().lower().partition(":")
    try:
        first, second = map(float, numbers.split(",") if frame in _FORMS else ())
    except ValueError:
        raise InputError(
            f"Cannot read the source {text!r}. Write {' or '.join(_FORMS.values())}, in degrees."
        ) from None
    return Source.local(first, second) if frame == "local" else _on_sky(frame, first, second)
