"""The photons that fall on an instrument: a point source, or the whole sky."""

import hashlib
import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from comptonpol.errors import InputError
from comptonpol.frames.conventions import working_basis
from comptonpol.frames.source import Source
from comptonpol.frames.triples import (
    Vector,
    carried,
    combine,
    cross,
    dot,
    normalised,
    perpendicular,
    vector_at,
)
from comptonpol.frames.vectors import from_polar
from comptonpol.physics.scattering import point_in_disc, random_perpendicular
from comptonpol.physics.secondaries import turned
from comptonpol.physics.spectra import ENERGY_RANGE, Spectrum
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import compiled, subroutine
from comptonpol.simulation.instrument import Instrument

# The columns of a photon's row.
ENERGY, ORIGIN, DIRECTION, ELECTRIC = 0, 1, 4, 7
Ring = tuple[float, float]
"""A part of the beam: the shares of its area that lie within the inner and the outer edge."""
_WHOLE = (0.0, 1.0)


class Beam(Protocol):
    @property
    def fingerprint(self) -> str: ...

    @property
    def warnings(self) -> tuple[str, ...]: ...

    def area(self, centre: Array, radius: float) -> float:
        """The simulated photons that head for that sphere, over their fluence at the origin, cm2."""

    def photons(
        self, count: int, instrument: Instrument, rng: np.random.Generator, ring: Ring = _WHOLE
    ) -> Array:
        """Rows of ENERGY, ORIGIN, DIRECTION and ELECTRIC vector, heading for the bounding sphere."""


def check_range(spectrum: Spectrum) -> None:
    if not spectrum.simulated.is_in_range:
        low, high = ENERGY_RANGE
        raise InputError(
            f"The spectrum {spectrum.name} runs from {spectrum.energy[0]:g} to {spectrum.energy[-1]:g} keV. "
            f"The simulation covers {low:g} to {high:g} keV; keep the spectrum within that."
        )


def cut_warning(what: str, kept: float, whole: float) -> tuple[str, ...]:
    """A warning if the simulation leaves out part of a spectrum, of whose `whole` photons it has `kept`."""
    covered = "{:g} to {:g} keV".format(*ENERGY_RANGE)
    if not kept:
        raise InputError(
            f"{what} has next to no photons from {covered}, which the simulation covers. Check its units."
        )
    lost = 1 - kept / whole
    words = f"{what} is cut to the simulation's {covered}, and loses {100 * lost:.3g} % of its photons."
    return (words,) * (lost > 1e-10)


def _hash(spectrum: Spectrum) -> str:
    return hashlib.sha256(spectrum.energy.tobytes() + spectrum.cumulative.tobytes()).hexdigest()


@dataclass(frozen=True)
class PointSource:
    source: Source
    spectrum: Spectrum
    fraction: float = 0.0
    angle: float = 0.0
    """The polarization angle in the working basis, rad."""

    def __post_init__(self) -> None:
        check_range(self.spectrum)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.spectrum.warnings

    @property
    def fingerprint(self) -> str:
        return repr((self.source, _hash(self.spectrum.simulated), float(self.fraction), float(self.angle)))

    def area(self, centre: Array, radius: float) -> float:
        return self.spectrum.simulated_share * self._cross_section(centre, radius)

    def _cross_section(self, centre: Array, radius: float) -> float:
        if (distance := self.source.distance) is None:
            return math.pi * radius**2
        squared = (radius / max(float(np.linalg.norm(distance * self.source.vector - centre)), 1e-9)) ** 2
        return 2 * math.pi * distance**2 * (squared / (1 + math.sqrt(1 - squared)) if squared < 1 else 2)

    def photons(
        self, count: int, instrument: Instrument, rng: np.random.Generator, ring: Ring = _WHOLE
    ) -> Array:
        flight, electric = -self.source.vector[None], working_basis(self.source).vector(self.angle)[None]
        energy, sphere = self.spectrum.sample(count, rng), instrument.bounding_sphere
        if (distance := self.source.distance) is None:
            return _aimed(energy, flight, self.fraction, electric, *sphere, ring, rng)
        widest = self._cross_section(*sphere) / (2 * math.pi * distance**2)
        versines = widest * ring[0], widest * ring[1]
        return _emitted(energy, flight, distance, self.fraction, electric, *sphere, versines, rng)


@dataclass(frozen=True)
class Band:
    """The unpolarized, even glow of the sky between two zenith angles."""

    zenith_deg: tuple[float, float]
    spectrum: Spectrum
    """The intensity, in photons per cm2, s, sr and keV."""
    azimuth_deg: tuple[float, float] = (0.0, 360.0)

    @property
    def cosines(self) -> tuple[float, float]:
        return math.cos(math.radians(self.zenith_deg[1])), math.cos(math.radians(self.zenith_deg[0]))

    @property
    def flux(self) -> float:
        """Photons per cm2 and s, through a surface that faces each of them."""
        return float(
            self.spectrum.total
            * math.radians(self.azimuth_deg[1] - self.azimuth_deg[0])
            * np.diff(self.cosines)[0]
        )


@dataclass(frozen=True)
class Sky:
    bands: tuple[Band, ...]
    warnings: tuple[str, ...] = ()
    follows_the_earth: bool = False
    """Whether the sky's zenith is the local vertical, where an orientation gives that, and not +z."""

    def __post_init__(self) -> None:
        for band in self.bands:
            check_range(band.spectrum)

    @property
    def flux(self) -> float:
        return sum(band.flux for band in self.bands)

    @property
    def fingerprint(self) -> str:
        whole = (0.0, 360.0)
        return repr(
            [
                (
                    band.zenith_deg,
                    _hash(band.spectrum),
                    band.spectrum.total,
                    *[band.azimuth_deg] * (band.azimuth_deg != whole),
                )
                for band in self.bands
            ]
        )

    def area(self, centre: Array, radius: float) -> float:
        return math.pi * radius**2

    def photons(
        self, count: int, instrument: Instrument, rng: np.random.Generator, ring: Ring = _WHOLE
    ) -> Array:
        counts = rng.multinomial(count, [band.flux / self.flux for band in self.bands])
        energy = np.concatenate(
            [band.spectrum.sample(n, rng) for band, n in zip(self.bands, counts, strict=True)]
        )
        cosine = np.concatenate(
            [rng.uniform(*band.cosines, size=n) for band, n in zip(self.bands, counts, strict=True)]
        )
        azimuth = rng.uniform(
            *np.repeat(np.radians([band.azimuth_deg for band in self.bands]), counts, axis=0).T
        )
        flight = -from_polar(np.arccos(cosine), azimuth)
        return _aimed(energy, flight, 0.0, np.zeros((1, 3)), *instrument.bounding_sphere, ring, rng)


@compiled()
def _aimed(
    energy: Array,
    flight: Array,
    fraction: float,
    electric: Array,
    centre: Array,
    radius: float,
    ring: Ring,
    rng: np.random.Generator,
) -> Array:
    """Photons of a parallel beam that head for a sphere. `flight` has a row for each, or one for all."""
    photons = np.empty((len(energy), 10))
    for i in range(len(energy)):
        direction = vector_at(flight, min(i, len(flight) - 1), 0)
        across = perpendicular(direction)
        x, y = point_in_disc(rng)
        out = radius * math.sqrt(ring[0] / (x * x + y * y) + ring[1] - ring[0])
        start = combine(out, combine(x, across, y, cross(direction, across)), -radius, direction)
        is_aligned = fraction > 0 and rng.random() < fraction
        vector = vector_at(electric, 0, 0) if is_aligned else random_perpendicular(direction, rng)
        _store(
            photons,
            i,
            energy[i],
            combine(1.0, (centre[0], centre[1], centre[2]), 1.0, start),
            direction,
            vector,
        )
    return photons


@compiled()
def _emitted(
    energy: Array, flight: Array, distance: float, fraction: float, electric: Array, centre: Array,
    radius: float, versines: tuple[float, float], rng: np.random.Generator,
) -> Array:  # fmt: skip
    """Photons from a near point source, between two cones about the line to the centre.

    `flight` leads from the source to the origin.
    """
    photons, central = np.empty((len(energy), 10)), vector_at(flight, 0, 0)
    source = combine(-distance, central, 0.0, central)
    to_centre = combine(1.0, (centre[0], centre[1], centre[2]), -1.0, source)
    apart = math.sqrt(dot(to_centre, to_centre))
    axis = normalised(to_centre) if apart > 0 else central
    for i in range(len(energy)):
        direction = turned(axis, 1 - versines[0] - rng.random() * (versines[1] - versines[0]), rng)
        is_aligned = fraction > 0 and rng.random() < fraction
        vector = carried(vector_at(electric, 0, 0), central, direction)
        vector = vector if is_aligned else random_perpendicular(direction, rng)
        _store(
            photons,
            i,
            energy[i],
            combine(1.0, source, max(apart - radius, 0.0), direction),
            direction,
            vector,
        )
    return photons


@subroutine(inline=True)
def _store(
    photons: Array, row: int, energy: float, origin: Vector, direction: Vector, electric: Vector
) -> None:
    photons[row, ENERGY] = energy
    for axis in range(3):
        photons[row, ORIGIN + axis] = origin[axis]
        photons[row, DIRECTION + axis], photons[row, ELECTRIC + axis] = direction[axis], electric[axis]
