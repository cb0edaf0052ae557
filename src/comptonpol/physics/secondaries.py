"""Drawing the electrons that photons make, and what those make in turn, compiled."""

import math

from comptonpol.frames.triples import Vector, combine, cross, normalised
from comptonpol.physics.compton import ELECTRON_MASS
from comptonpol.physics.electron_tables import EDGE, LINE_ENERGY, SOFTEST
from comptonpol.physics.scattering import Generator, point_in_disc, random_perpendicular
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import subroutine


@subroutine()
def turned(direction: Vector, cosine: float, rng: Generator) -> Vector:
    sine = math.sqrt(max(1 - cosine * cosine, 0.0))
    return normalised(combine(cosine, direction, sine, random_perpendicular(direction, rng)))


@subroutine()
def diffused(direction: Vector, mean_cosine: float, rng: Generator) -> Vector:
    """Draw a direction after multiple scattering.

    Its density is a power of 1 + cosine, which is Gaussian at small angles and isotropic once the mean is 0.
    """
    power = (1 - mean_cosine) / (1 + mean_cosine)
    return turned(direction, 2 * math.exp(-power * rng.standard_exponential()) - 1, rng)


@subroutine(inline=True)
def _speed(kinetic: float) -> float:
    return math.sqrt(kinetic * (kinetic + 2 * ELECTRON_MASS)) / (kinetic + ELECTRON_MASS)


@subroutine()
def beamed(direction: Vector, kinetic: float, rng: Generator) -> Vector:
    """Draw a direction that is isotropic in the rest frame of an electron which flies that way."""
    cosine, speed = 2 * rng.random() - 1, _speed(kinetic)
    return turned(direction, (cosine + speed) / (1 + speed * cosine), rng)


@subroutine()
def photoelectron(direction: Vector, electric: Vector, kinetic: float, rng: Generator) -> Vector:
    """Draw a photoelectron's direction from Sauter's distribution, as a boosted dipole that is thinned."""
    gamma, speed = 1 + kinetic / ELECTRON_MASS, _speed(kinetic)
    recoil = gamma * (gamma - 1) * (gamma - 2) / 2
    while True:
        # The largest of three even numbers has the density x^2, as a dipole's cosine has.
        along = math.copysign(max(rng.random(), rng.random(), rng.random()), rng.random() - 0.5)
        across, forward = point_in_disc(rng)
        scale = math.sqrt((1 - along * along) / (across * across + forward * forward))
        across, forward = across * scale, forward * scale
        cosine = (forward + speed) / (1 + speed * forward)
        most = 1 + recoil * (1 + speed if recoil > 0 else 1 - speed)
        if rng.random() * most < 1 + recoil * (1 - speed * cosine):
            sideways = normalised(combine(along, electric, across, cross(direction, electric)))
            return combine(cosine, direction, math.sqrt(max(1 - cosine * cosine, 0.0)), sideways)


@subroutine()
def knock_on(kinetic: float, direction: Vector, rng: Generator) -> tuple[float, Vector]:
    """Draw the slower electron of a Moller collision. The incoming one must have over twice SOFTEST."""
    gamma, least = 1 + kinetic / ELECTRON_MASS, SOFTEST / kinetic
    while True:
        share = 1 / (2 + rng.random() * (1 / least - 2))
        odds = share / (1 - share)
        if (
            2.25 * rng.random()
            < 1 + odds**2 + (share - share / gamma) ** 2 - (2 * gamma - 1) / gamma**2 * odds
        ):
            energy = share * kinetic
            cosine = math.sqrt(share * (kinetic + 2 * ELECTRON_MASS) / (energy + 2 * ELECTRON_MASS))
            return energy, turned(direction, cosine, rng)


@subroutine()
def radiated(spectrum: Array, material: int, place: float, kinetic: float, rng: Generator) -> float:
    """The energy of a bremsstrahlung photon."""
    where = rng.random() * (spectrum.shape[2] - 1)
    low, high = (
        spectrum[material, int(place) + 1, int(where)],
        spectrum[material, int(place) + 1, int(where) + 1],
    )
    return min(SOFTEST * (kinetic / SOFTEST) ** (low + (where - int(where)) * (high - low)), 0.999 * kinetic)


@subroutine(inline=True)
def fluorescence(
    lines: Array, chances: Array, material: int, place: float, energy: float, rng: Generator
) -> float:
    """The energy of the X-ray that follows a photoabsorption, or 0."""
    pick = rng.random()
    if pick < chances[material, int(place), -1]:
        for line in range(lines.shape[1]):
            if pick < chances[material, int(place), line]:
                return lines[material, line, LINE_ENERGY] if energy > lines[material, line, EDGE] else 0.0
    return 0.0
