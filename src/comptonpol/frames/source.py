"""Where the source is."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeAlias, Union

import erfa
import numpy as np

from comptonpol.arguments import Number, number, positive, require_kind
from comptonpol.errors import InputError
from comptonpol.frames.vectors import angle_between, from_polar
from comptonpol.runtime.arrays import Array

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

SourceLike: TypeAlias = Union["Source", str, "SkyCoord"]
"""A Source, its text or a SkyCoord."""

_FORMS = {"local": "local:ZENITH,AZIMUTH", "galactic": "galactic:L,B", "icrs": "icrs:RA,DEC"}
# cm. Far beyond, the cosines of a beam's angles all round to 1.
_NEAREST, _FARTHEST = 0.001, 1e6
ICRS_TO_GALACTIC = erfa.s2c(*erfa.icrs2g(*erfa.c2s(np.eye(3)))).T


@dataclass(frozen=True)
class Source:
    """The direction towards a point source. Make one with `Source.local` or `Source.sky`."""

    zenith_deg: float
    """The angle from the pole of `frame`."""
    azimuth_deg: float
    frame: str = "local"
    distance: float | None = None
    """The distance from the instrument's origin, cm. None for a far source."""

    @classmethod
    def local(cls, zenith_deg: Number, azimuth_deg: Number, distance: Number | None = None) -> "Source":
        """A direction in the instrument frame.

        Args:
            zenith_deg: From +z, deg.
            azimuth_deg: From +x towards +y, deg.
            distance: Of a near source, from the origin, cm.
        """
        zenith_deg, azimuth_deg = (
            number("zenith_deg", zenith_deg, "deg"),
            number("azimuth_deg", azimuth_deg, "deg"),
        )
        if not (0 <= zenith_deg <= 180 and math.isfinite(azimuth_deg)):
            raise InputError(
                f"No direction has zenith angle {zenith_deg:g} deg and azimuth {azimuth_deg:g} deg. "
                "Give the angle from +z first, between 0 and 180, and then the azimuth."
            )
        distance = positive("distance", distance, "cm")
        if distance and not _NEAREST <= distance <= _FARTHEST:
            raise InputError(
                f"`distance` must lie from {_NEAREST:g} to {_FARTHEST:g} cm. For a source that is further, "
                "leave it out."
            )
        return cls(zenith_deg, azimuth_deg % 360, distance=distance)

    @classmethod
    def sky(cls, coordinate: "SkyCoord") -> "Source":
        """A place on the sky. The events then need an attitude.

        Args:
            coordinate: One astropy SkyCoord.
        """
        from astropy.coordinates import SkyCoord

        require_kind("coordinate", coordinate, SkyCoord)
        frame = "galactic" if coordinate.frame.name == "galactic" else "icrs"
        place = coordinate.transform_to(frame).spherical
        return _on_sky(frame, *(number("coordinate", part, "deg") for part in (place.lon, place.lat)))

    @property
    def is_on_sky(self) -> bool:
        return self.frame != "local"

    @property
    def vector(self) -> Array:
        """The unit vector towards the source, in the instrument frame or, on the sky, in the Galactic one."""
        own = from_polar(math.radians(self.zenith_deg), math.radians(self.azimuth_deg))
        return ICRS_TO_GALACTIC @ own if self.frame == "icrs" else own

    def separation_deg(self, other: "Source") -> float:
        return math.degrees(angle_between(self.vector, other.vector))

    def moved_to(self, vector: Array) -> "Source":
        """Another direction, named in the same frame."""
        x, y, z = ICRS_TO_GALACTIC.T @ vector if self.frame == "icrs" else vector
        zenith, azimuth = math.atan2(math.hypot(x, y), z), math.atan2(y, x)
        return replace(self, zenith_deg=math.degrees(zenith), azimuth_deg=math.degrees(azimuth) % 360)

    def __str__(self) -> str:
        if self.is_on_sky:
            return f"{self.frame}:{round(self.azimuth_deg, 4):.7g},{round(90 - self.zenith_deg, 4):g}"
        near = f",{self.distance:g}" if self.distance else ""
        return f"local:{round(self.zenith_deg, 2):g},{round(self.azimuth_deg, 2):g}{near}"


def source_along(vector: Array) -> Source:
    """The source in the direction of a vector of the instrument frame."""
    return Source(0, 0).moved_to(vector)


def _on_sky(frame: str, longitude: float, latitude: float) -> Source:
    if not (-90 <= latitude <= 90 and math.isfinite(longitude)):
        raise InputError(
            f"No place on the sky has latitude {latitude:g} deg. Write {_FORMS[frame]} in degrees."
        )
    return Source(90 - latitude, longitude % 360, frame)


def as_source(source: SourceLike) -> Source:
    """A Source from a Source, its text or a SkyCoord."""
    if isinstance(source, str):
        return parse_source(source)
    if type(source).__name__ == "SkyCoord":
        return Source.sky(source)
    require_kind("source", source, Source, hint="Text such as 'local:30,0' or a SkyCoord will do too.")
    return source


def parse_source(text: str) -> Source:
    frame, _, numbers = text.strip().lower().partition(":")
    try:
        first, second, *distance = map(float, numbers.split(",") if frame in _FORMS else ())
        if len(distance) > (frame == "local"):
            raise ValueError
    except ValueError:
        raise InputError(
            f"Cannot read the source {text!r}. Write {' or '.join(_FORMS.values())}, in degrees."
        ) from None
    return Source.local(first, second, *distance) if frame == "local" else _on_sky(frame, first, second)
