"""Compton scattering on a free electron at rest: equations 1 to 4 of Lowell et al. 2017."""

from typing import Any

import numpy as np

from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import subroutine

ELECTRON_MASS = 510.99895  # keV
ELECTRON_RADIUS = 2.8179403262e-13  # cm


def scattered_energy(energy: Array | float, theta: Array | float) -> Array:
    return energy / (1 + energy / ELECTRON_MASS * (1 - np.cos(theta)))


def scatter_cosine(energy: Array, scattered: Array) -> Array:
    """cos(theta) from the photon's energy before and after; beyond +-1 if no scatter gives them."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return 1 - ELECTRON_MASS * (1 / scattered - 1 / energy)


def klein_nishina(energy: Array | float, theta: Array | float, eta: Array | float | None = None) -> Array:
    """The Klein-Nishina cross section d(sigma)/d(Omega), cm2/sr.

    `eta` is measured from the electric vector, and None averages over it.
    """
    ratio = scattered_energy(energy, theta) / energy
    alignment = 1 if eta is None else 2 * np.cos(eta) ** 2
    return ELECTRON_RADIUS**2 / 2 * ratio**2 * (ratio + 1 / ratio - np.sin(theta) ** 2 * alignment)


def modulation(energy: Array | float, theta: Array | float) -> Array:
    """mu in the azimuthal density (1 - mu cos 2 eta) / 2 pi of a fully polarized beam."""
    return modulation_at(energy, np.cos(theta))


@subroutine(vectorised=True, inline=True)
def modulation_at(energy: Any, cosine: Any) -> Any:
    """The modulation mu of a fully polarized beam, from the energy and cos(theta)."""
    inverse_ratio = 1 + energy / ELECTRON_MASS * (1 - cosine)
    sine_squared = 1 - cosine**2
    return sine_squared / (inverse_ratio + 1 / inverse_ratio - sine_squared)
