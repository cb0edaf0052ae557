"""The tables from which the compiled transport draws its interactions."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import xraylib
from scipy.integrate import cumulative_trapezoid

from comptonpol.physics.materials import Material
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import subroutine

LOWEST_ENERGY, HIGHEST_ENERGY = 1.0, 20_000.0
_ENERGY_POINTS = 2048
PHOTON_ENERGIES = np.geomspace(LOWEST_ENERGY, HIGHEST_ENERGY, _ENERGY_POINTS)
_POINTS_PER_LOG = (_ENERGY_POINTS - 1) / math.log(HIGHEST_ENERGY / LOWEST_ENERGY)
HC = 12.39841984  # keV Angstrom
_FINE_STRUCTURE = 7.2973525693e-3
_SHELL_SLOTS = 2048
_SHELLS = 29
_LOOSEST_BINDING = 0.005  # keV, for the outer shells that have no tabulated edge
# The momentum transfer x = sin(theta / 2) / wavelength, per Angstrom. S(x) is tabulated against x / (1 + x).
_BINDING_POINTS = np.linspace(0, 1, 513)
RAYLEIGH_SQUARES = np.r_[0, np.geomspace(1e-3, HIGHEST_ENERGY / HC, 700)] ** 2
_MOMENTA = np.r_[0, np.geomspace(0.01, 100, 200)]  # atomic units
# Momenta are tabulated against the square root of the tail's probability, which resolves the far wings.
_TAIL_ROOTS = np.linspace(0, 1, 257)


class Tables(NamedTuple):
    """The photon interaction tables. The first index is the material, or in the last two the shell."""

    attenuation: Array
    """The attenuation per cm against log energy, summed over the processes up to each."""
    unbound_share: Array
    """S(x) / Z: the share of the electrons that are free to scatter."""
    rayleigh: Array
    """The integral of the squared form factor up to each of RAYLEIGH_SQUARES."""
    shell: Array
    """A lookup table of shells, in which each has slots in proportion to its electrons."""
    binding: Array
    momentum: Array
    """The table from which a bound electron's |p_z| / mc is drawn."""


@cache
def interaction_tables(materials: Sequence[Material]) -> Tables:
    shells = [
        (z, *shell) for z in sorted({z for m in materials for z in m.atoms} | {1}) for shell in _shells(z)
    ]
    unbound, rayleigh = (
        np.ones((len(materials), len(_BINDING_POINTS))),
        np.zeros((len(materials), len(RAYLEIGH_SQUARES))),
    )
    slots = np.zeros((len(materials), _SHELL_SLOTS), np.int32)
    for index, material in enumerate(materials):
        if not (atoms := material.atoms):
            continue
        unbound[index] = (
            sum(moles * _scattering_function(z) for z, moles in atoms.items()) / material.electrons
        )
        squared = sum(moles * _form_factor(z) ** 2 for z, moles in atoms.items())
        rayleigh[index] = cumulative_trapezoid(squared, RAYLEIGH_SQUARES, initial=0)
        electrons = np.cumsum([atoms.get(z, 0) * occupancy for z, occupancy, _, _ in shells])
        slots[index] = np.searchsorted(
            electrons, (np.arange(_SHELL_SLOTS) + 0.5) / _SHELL_SLOTS * electrons[-1]
        )
    return Tables(
        np.array([np.cumsum(material.attenuation(PHOTON_ENERGIES), axis=0).T for material in materials]),
        unbound,
        rayleigh,
        slots,
        np.array([binding for _, _, binding, _ in shells]),
        np.array([momentum for _, _, _, momentum in shells]),
    )


@subroutine(inline=True)
def energy_place(energy: float) -> float:
    """Where an energy falls in the attenuation table."""
    return min(max(math.log(energy / LOWEST_ENERGY) * _POINTS_PER_LOG, 0.0), _ENERGY_POINTS - 1.000001)


@subroutine(inline=True)
def attenuation_up_to(attenuation: Array, material: int, place: float, process: int) -> float:
    below = int(place)
    low, high = attenuation[material, below, process], attenuation[material, below + 1, process]
    return low + (place - below) * (high - low)


def _or_default(function: Callable[..., float], *arguments: float, default: float = 0.0) -> float:
    """The value of an xraylib function, or the default outside its tables, where it raises."""
    try:
        return function(*arguments)
    except ValueError:
        return default


@cache
def _scattering_function(z: int) -> Array:
    transfer = _BINDING_POINTS[1:-1] / (1 - _BINDING_POINTS[1:-1])
    return np.clip([0, *(_or_default(xraylib.SF_Compt, z, x) for x in transfer), z], 0, z)


@cache
def _form_factor(z: int) -> Array:
    return np.array([z, *(_or_default(xraylib.FF_Rayl, z, math.sqrt(x)) for x in RAYLEIGH_SQUARES[1:])])


@cache
def _shells(z: int) -> list[tuple[float, float, Array]]:
    """The electrons, the binding energy and the momentum table of each occupied shell."""
    shells = []
    for shell in range(_SHELLS):
        if _or_default(xraylib.ComptonProfile_Partial, z, shell, 0.0) <= 0:
            continue
        profile = [_or_default(xraylib.ComptonProfile_Partial, z, shell, float(p)) for p in _MOMENTA]
        tail = -cumulative_trapezoid(profile[::-1], _MOMENTA[::-1], initial=0)
        momentum = np.interp(_TAIL_ROOTS, np.sqrt(tail / tail[-1]), _MOMENTA[::-1]) * _FINE_STRUCTURE
        binding = _or_default(xraylib.EdgeEnergy, z, shell, default=_LOOSEST_BINDING)
        shells.append((_or_default(xraylib.ElectronConfig, z, shell), binding, momentum))
    electrons = sum(occupancy for occupancy, _, _ in shells)
    return [(occupancy * z / electrons, binding, momentum) for occupancy, binding, momentum in shells]
