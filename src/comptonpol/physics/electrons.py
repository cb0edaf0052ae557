"""What matter does to an electron: closed forms, per cm. docs/simulation.md names their sources."""

import math

import numpy as np
from scipy.constants import Avogadro, fine_structure

from comptonpol.physics.compton import ELECTRON_MASS
from comptonpol.physics.materials import Material
from comptonpol.runtime.arrays import Array

# The squared classical radius of the electron, for a mole of them: cm2.
_MOLAR_AREA = Avogadro * 2.8179403e-13**2
# In Compton wavelengths, for Z = 1. It gives complete screening its logarithm of 183.
_SCREENING_RADIUS = 183 * math.sqrt(math.e)


def _speed_squared(kinetic: Array) -> Array:
    return 1 - (1 + kinetic / ELECTRON_MASS) ** -2


def _excitation_energy(material: Material) -> float:
    """The mean excitation energy, keV, by Bragg's rule from the usual fits in Z."""

    def of_element(z: int) -> float:
        return 19.2 if z == 1 else 11.2 + 11.7 * z if z < 14 else 9.76 * z + 58.8 * z**-0.19

    logs = sum(z * moles * math.log(of_element(z)) for z, moles in material.atoms.items())
    return 1e-3 * math.exp(logs / material.electrons)


def stopping_power(material: Material, kinetic: Array, largest_loss: float = math.inf) -> Array:
    """The energy loss, keV per cm, in the collisions that take less than `largest_loss`."""
    tau, speed_squared = kinetic / ELECTRON_MASS, _speed_squared(kinetic)
    share, excitation = np.minimum(largest_loss / kinetic, 0.5), _excitation_energy(material)
    plasma_energy = 0.028816 * math.sqrt(material.electrons)
    logarithm = (
        np.log((kinetic / excitation) ** 2 * (1 + tau / 2) * 4 * share * (1 - share))
        + 1 / (1 - share)
        - 1
        - speed_squared
        + (1 - speed_squared) * ((tau * share) ** 2 / 2 + (2 * tau + 1) * np.log1p(-share))
        # The density effect of a medium with one resonance.
        - np.log1p(tau * (tau + 2) * (plasma_energy / excitation) ** 2)
    )
    scale = 2 * math.pi * _MOLAR_AREA * ELECTRON_MASS * material.electrons
    # Bethe's formula fails within a few excitation energies of rest.
    return scale * np.maximum(logarithm, 1) / speed_squared


def knock_on_rate(material: Material, kinetic: Array, least_loss: float) -> Array:
    """The number of Moller collisions per cm that take more than `least_loss`."""
    gamma, share = 1 + kinetic / ELECTRON_MASS, np.minimum(least_loss / kinetic, 0.5)
    integral = 1 / share - 1 / (1 - share) + (1 - 1 / gamma) ** 2 * (0.5 - share)
    integral -= (2 * gamma - 1) / gamma**2 * np.log((1 - share) / share)
    return 2 * math.pi * _MOLAR_AREA * material.electrons * integral / (_speed_squared(kinetic) * (gamma - 1))


def turning_rate(material: Material, kinetic: Array) -> Array:
    """The transport coefficient of screened Mott scattering: the mean cosine falls as exp(-rate * path)."""
    speed_squared, rate = _speed_squared(kinetic), np.zeros_like(kinetic)
    for z, moles in material.atoms.items():
        coupling = fine_structure * z
        screening = (fine_structure * z ** (1 / 3) / 1.77) ** 2 * (1 / speed_squared - 1)
        screening *= 1.13 + 3.76 * coupling**2 / speed_squared
        logarithm = np.log1p(1 / screening) - 1 / (1 + screening)
        spin = (math.pi * coupling * np.sqrt(speed_squared) - speed_squared) / (1 + screening) ** 2
        rate += moles * z * (z + 1) * (logarithm + spin)
    return 2 * math.pi * _MOLAR_AREA * rate * (1 - speed_squared) / speed_squared**2


def radiation_rate(material: Material, kinetic: Array, photon: Array) -> Array:
    """The bremsstrahlung photons per cm, and per unit of their log energy."""
    before, emitted = 1 + kinetic / ELECTRON_MASS, photon / ELECTRON_MASS
    after = before - emitted
    born = _bethe_heitler(before, after)
    speeds = [np.sqrt(1 - total**-2) for total in (before, after)]
    rate = np.zeros_like(born)
    for z, moles in material.atoms.items():
        first, second = (speed * np.expm1(-2 * math.pi * fine_structure * z / speed) for speed in speeds)
        elwert = first / second
        rate += moles * z * (z + speeds[0] ** 4) * elwert * _screened(born, before, after, z)
    return fine_structure * _MOLAR_AREA * rate


def _screened(born: Array, before: Array, after: Array, z: int) -> Array:
    """The Born cross section, corrected for the screening of the nucleus by the atom's electrons."""
    first, second = np.sqrt(before**2 - 1), np.sqrt(after**2 - 1)
    least = first - second - (before - after)
    factor = 4 * (before**2 + after**2 - 2 / 3 * before * after) / before**2 * (before / first) ** 2
    return np.maximum(
        born - factor / 2 * np.log1p((z ** (1 / 3) / (_SCREENING_RADIUS * least)) ** 2), born / 10
    )


def _bethe_heitler(before: Array, after: Array) -> Array:
    """Formula 3BN of Koch and Motz 1959, times k and without Z^2 alpha r^2. Energies are total, in mc^2."""
    p0, p, k, product = np.sqrt(before**2 - 1), np.sqrt(after**2 - 1), before - after, before * after
    log0, log = 2 * np.log(before + p0), 2 * np.log(after + p)
    inner = (product + p0**2) / p0**3 * log0 - (product + p**2) / p**3 * log + 2 * k * product / (p0 * p) ** 2
    bracket = 8 * product / (3 * p0 * p) + k**2 * (product**2 + (p0 * p) ** 2) / (p0 * p) ** 3
    bracket += k / (2 * p0 * p) * inner
    rest = 4 / 3 - 2 * product * (p**2 + p0**2) / (p0 * p) ** 2
    rest += log0 * after / p0**3 + log * before / p**3 - log0 * log / (p0 * p)
    return p / p0 * (rest + 2 * np.log((product + p0 * p - 1) / k) * bracket)
