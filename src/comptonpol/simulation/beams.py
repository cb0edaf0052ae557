"""The photons that fall on an instrument: a point source, or the whole sky."""

import hashlib
import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from comptonpol.errors import InputError
from comptonpol.frames.conventions import working_basis
from comptonpol.frames.source import Source
from comptonpol.frames.triples import combine, cross, perpendicular, vector_at
from comptonpol.frames.vectors import from_polar
from comptonpol.physics.scattering import point_in_disc, random_perpendicular
from comptonpol.physics.spectra import Spectrum
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import compiled
from comptonpol.simulation.instrument import Instrument

ENERGY_RANGE = (10.0, 10_000.0)
# The columns of a photon's row.
ENERGY, ORIGIN, DIRECTION, ELECTRIC = 0, 1, 4, 7


class Beam(Protocol):
    @property
    def fingerprint(self) -> str: ...

    @property
    def warnings(self) -> tuple[str, ...]: ...

    def photons(self, count: int, instrument: Instrument, rng: np.random.Generator) -> Array:
        """Rows of ENERGY, ORIGIN, DIRECTION and ELECTRIC vector, even over the instrument's beam area."""


def check_range(spectrum: Spectrum) -> None:
    low, high = ENERGY_RANGE
    if spectrum.energy[0] < low * (1 - 1e-9) or spectrum.energy[-1] > high * (1 + 1e-9):
        raise InputError(
            f"The spectrum {spectrum.name} runs from {spectrum.energy[0]:g} to {spectrum.energy[-1]:g} keV. "
            f"The simulation covers {low:g} to {high:g} keV; keep the spectrum within that."
        )


def _hash(spectrum: Spectrum) -> str:
    return hashlib.sha256(spectrum.energy.tobytes() + spectrum.cumulative.tobytes()).hexdigest()


@dataclass(frozen=True)
class PointSource:
    source: Source
    spectrum: Spectrum
    fraction: float = 0.0
    angle: float = 0.0
    """In the working basis."""

    def __post_init__(self) -> None:
        check_range(self.spectrum)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.spectrum.warnings

    @property
    def fingerprint(self) -> str:
        return repr((self.source, _hash(self.spectrum), float(self.fraction), float(self.angle)))

    def photons(self, count: int, instrument: Instrument, rng: np.random.Generator) -> Array:
        electric = working_basis(self.source).vector(self.angle)
        energy = self.spectrum.sample(count, rng)
        return _aimed(
            energy, -self.source.vector[None], self.fraction, electric[None], *instrument.bounding_sphere, rng
        )


@dataclass(frozen=True)
class Band:
    """The unpolarized, even glow of the sky between two zenith angles."""

    zenith_deg: tuple[float, float]
    spectrum: Spectrum
    """In photons per cm2, s, sr and keV."""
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
    """Its zenith is the local vertical where an orientation gives that. Otherwise it is +z."""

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

    def photons(self, count: int, instrument: Instrument, rng: np.random.Generator) -> Array:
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
        return _aimed(energy, flight, 0.0, np.zeros((1, 3)), *instrument.bounding_sphere, rng)


@compiled()
def _aimed(
    energy: Array,
    flight: Array,
    fraction: float,
    electric: Array,
    centre: Array,
    radius: float,
    rng: np.random.Generator,
) -> Array:
    """`flight` has a row for each photon, or one for all."""
    photons = np.empty((len(energy), 10))
    for i in range(len(energy)):
        direction = vector_at(flight, min(i, len(flight) - 1), 0)
        across = perpendicular(direction)
        x, y = point_in_disc(rng)
        start = combine(radius, combine(x, across, y, cross(direction, across)), -radius, direction)
        is_aligned = fraction > 0 and rng.random() < fraction
        vector = vector_at(electric, 0, 0) if is_aligned else random_perpendicular(direction, rng)
        photons[i, ENERGY] = energy[i]
        for axis in range(3):
            photons[i, ORIGIN + axis] = centre[axis] + start[axis]
            photons[i, DIRECTION + axis], photons[i, ELECTRIC + axis] = direction[axis], vector[axis]
    return photons
