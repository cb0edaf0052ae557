"""Conventions for the polarization angle. Each is a choice of the direction called 0 deg."""

import math
from dataclasses import dataclass

import numpy as np

from comptonpol.errors import InputError
from comptonpol.frames.source import ICRS_TO_GALACTIC, Source
from comptonpol.frames.vectors import from_polar, unit
from comptonpol.runtime.arrays import Array

DEFAULT_CONVENTION = "stereographic"
_RELATIVE_AXES = {"relative-x": 0, "relative-y": 1, "relative-z": 2}
CONVENTIONS = (DEFAULT_CONVENTION, *_RELATIVE_AXES)
"""The conventions whose axes are fixed in the instrument frame."""
# Nearer than this to a convention's pole, rounding in the source direction decides the angle.
_POLE_RADIUS = math.radians(0.01)


@dataclass(frozen=True, eq=False)
class Basis:
    """Axes across the beam. Angles run from `zero`, anticlockwise for someone who looks at the source."""

    towards_source: Array
    zero: Array
    distance: float | None = None
    """The distance of a near source, cm. The axes are then those of the ray to the origin."""

    @property
    def ninety(self) -> Array:
        return np.cross(-self.towards_source, self.zero)

    def azimuth(self, vectors: Array) -> Array:
        """The angle of each vector about the beam, in (-pi, pi]."""
        return np.arctan2(vectors @ self.ninety, vectors @ self.zero)

    def vector(self, angle: Array | float) -> Array:
        return np.multiply.outer(np.cos(angle), self.zero) + np.multiply.outer(np.sin(angle), self.ninety)

    def scattered(self, theta: Array, eta: Array) -> Array:
        """The flight directions of photons that scatter by these angles."""
        return np.sin(theta)[:, None] * self.vector(eta) - np.outer(np.cos(theta), self.towards_source)

    def carried_to(self, source: Source) -> "Basis":
        """This basis moved to a nearby source, without turning about the beam."""
        old, new = self.towards_source, source.vector
        return Basis(new, self.zero - (self.zero @ new) * (old + new) / (1 + old @ new), source.distance)

    def stokes_rotation(self, other: "Basis") -> Array:
        """The matrix that turns (q, u) in this basis into (q, u) in `other`."""
        return stokes_turn(-float(self.azimuth(other.zero)))


def stokes_turn(angle: float) -> Array:
    """The matrix on (q, u) that adds so much to the polarization angle."""
    cosine, sine = math.cos(2 * angle), math.sin(2 * angle)
    return np.array([[cosine, -sine], [sine, cosine]])


def convention_basis(source: Source, convention: str) -> Basis:
    towards = source.vector
    if source.is_on_sky:
        if convention == "iau":
            return _iau_basis(source)
        if convention in CONVENTIONS:
            raise _undefined(source, convention, "on the sky, where the instrument can turn", "iau")
    if convention == "stereographic":
        if math.radians(180 - source.zenith_deg) < _POLE_RADIUS:
            raise _undefined(source, convention, "straight below the instrument", "relative-x")
        azimuth = math.radians(source.azimuth_deg)
        along_azimuth = np.array([-math.sin(azimuth), math.cos(azimuth), 0.0])
        along_zenith = np.cross(along_azimuth, towards)
        return Basis(
            towards, math.cos(azimuth) * along_zenith - math.sin(azimuth) * along_azimuth, source.distance
        )
    if convention in _RELATIVE_AXES:
        across = np.cross(-towards, np.eye(3)[_RELATIVE_AXES[convention]])
        if np.linalg.norm(across) < _POLE_RADIUS:
            other = "stereographic" if towards[2] > -0.5 else "relative-x"
            raise _undefined(source, convention, f"on the {convention[-1]} axis", other)
        return Basis(towards, unit(across), source.distance)
    if convention == "iau":
        raise _undefined(source, convention, "given in the instrument frame, with no north", "stereographic")
    raise InputError(f"There is no convention {convention!r}. Choose from iau, {', '.join(CONVENTIONS)}.")


def _iau_basis(source: Source) -> Basis:
    """The IAU axes: zero is celestial north.

    At a pole, north is the limit along the meridian of the stated right ascension.
    """
    icrs = source if source.frame == "icrs" else Source(0, 0, "icrs").moved_to(source.vector)
    north = from_polar(math.radians(icrs.zenith_deg - 90), math.radians(icrs.azimuth_deg))
    return Basis(source.vector, ICRS_TO_GALACTIC @ north)


def default_convention(source: Source) -> str:
    return "iau" if source.is_on_sky else DEFAULT_CONVENTION


def working_convention(source: Source) -> str:
    """The convention in which all fits run, so that the reported one only turns the answer."""
    if source.is_on_sky:
        return "iau"
    return DEFAULT_CONVENTION if math.radians(180 - source.zenith_deg) >= _POLE_RADIUS else "relative-x"


def working_basis(source: Source) -> Basis:
    return convention_basis(source, working_convention(source))


def working_angle(source: Source, angle_deg: float, convention: str | None) -> float:
    """An angle that a user gave, in radians in the working basis."""
    stated = convention_basis(source, convention or default_convention(source))
    return float(working_basis(source).azimuth(stated.vector(math.radians(angle_deg))) % math.pi)


def stokes(fraction: float, angle: float) -> Array:
    return fraction * np.array([math.cos(2 * angle), math.sin(2 * angle)])


def polarization_angle(q: Array | float, u: Array | float) -> Array:
    """The polarization angle of (q, u), rad, in [0, pi)."""
    return np.arctan2(u, q) / 2 % np.pi


def _undefined(source: Source, convention: str, where: str, other: str) -> InputError:
    return InputError(
        f"The {convention} convention is undefined for {source}, which is {where}. "
        f"Use `convention={other!r}`."
    )
