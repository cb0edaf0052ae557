"""The tables from which the compiled transport draws what electrons and excited atoms do."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import xraylib
from scipy.integrate import cumulative_trapezoid

from comptonpol.physics import electrons
from comptonpol.physics.materials import PHOTOELECTRIC, Material
from comptonpol.physics.tables import HIGHEST_ENERGY, LOWEST_ENERGY, PHOTON_ENERGIES
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import subroutine

SOFTEST = 10.0
"""The energy loss, keV, below which losses are continuous. Larger ones make an electron or a photon."""

# The columns of `ElectronTables.slowing`. PATH and COLLISIONS count from rest, under the continuous loss
# alone. DEFLECTS and KNOCKS_ON are running shares of the collisions, and the rest radiate. RANGE, TURNS and
# PHOTONS count from rest under all losses. Hardly any energy gets farther from the start than REACH. COSINE
# is the mean of one deflection, which stands for hundreds of real ones.
KINETIC, PATH, COLLISIONS, DEFLECTS, KNOCKS_ON, RANGE, TURNS, PHOTONS, REACH, COSINE = range(10)
EDGE, LINE_ENERGY = range(2)

_ENERGIES = np.geomspace(LOWEST_ENERGY, HIGHEST_ENERGY, 256)
_POINTS_PER_LOG = (len(_ENERGIES) - 1) / math.log(HIGHEST_ENERGY / LOWEST_ENERGY)
_LAST_PLACE = len(_ENERGIES) - 1.000001
_QUANTILES = np.linspace(0, 1, 65)
_FINEST_DETAIL = 0.003  # cm
_TURN_IN_WAFERS = 0.1
_MOST_LINES = 8
_LIGHTEST_EMITTER = 22


class ElectronTables(NamedTuple):
    """The tables of electron transport and fluorescence. The first index of each is the material."""

    slowing: Array
    spectrum: Array
    """Quantiles of a bremsstrahlung photon's log energy: 0 at SOFTEST, and 1 at the electron's."""
    lines: Array
    """The absorption edge and the energy of each fluorescence line."""
    line_chances: Array
    """The chance of each line or an earlier one after a photoabsorption, at PHOTON_ENERGIES."""


@cache
def electron_tables(
    materials: Sequence[Material], *, are_still: bool = False, in_wafers: frozenset[int] = frozenset()
) -> ElectronTables:
    """The tables for those materials. Electrons that `are_still` stop at once, and no atom fluoresces.

    `in_wafers` numbers the materials of thin detectors. A large turn just below their surface would send an
    electron back with too little loss to be seen, so they get smaller ones.
    """
    count = len(materials)
    tables = ElectronTables(
        np.zeros((count, len(_ENERGIES), COSINE + 1)),
        np.zeros((count, len(_ENERGIES), len(_QUANTILES)), np.float32),
        np.zeros((count, _MOST_LINES, 2)),
        np.zeros((count, len(PHOTON_ENERGIES), _MOST_LINES), np.float32),
    )
    tables.slowing[..., KINETIC] = _ENERGIES
    for index, material in enumerate(materials):
        if material.density > 0 and not are_still:
            radiates, tables.spectrum[index] = _bremsstrahlung(material)
            tables.slowing[index] = _slowing(material, radiates, _TURN_IN_WAFERS if index in in_wafers else 1)
            for line, (edge, energy, chance) in enumerate(_lines(material)[:_MOST_LINES]):
                tables.lines[index, line] = edge, energy
                tables.line_chances[index, :, line:] += chance[:, None]
    return tables


def _slowing(material: Material, radiates: Array, turn_factor: float) -> Array:
    def from_rest(per_kev: Array) -> Array:
        return cumulative_trapezoid(per_kev, _ENERGIES, initial=0)

    soft, whole = (electrons.stopping_power(material, _ENERGIES, loss) for loss in (SOFTEST, math.inf))
    turns = electrons.turning_rate(material, _ENERGIES)
    # Turns of any size keep the mean cosine along a path. Where that decays within microns, large ones do.
    mean_turn = turn_factor * np.clip(0.5 * (turns * _FINEST_DETAIL) ** 0.3, 0.1, 0.6)
    full_range = from_rest(1 / whole)
    deflects, knocks_on = turns / mean_turn, electrons.knock_on_rate(material, _ENERGIES, SOFTEST)
    rate = deflects + knocks_on + radiates
    return np.column_stack(
        [
            _ENERGIES,
            from_rest(1 / soft),
            from_rest(rate / soft),
            deflects / rate,
            (deflects + knocks_on) / rate,
            full_range,
            from_rest(turns / whole),
            from_rest(radiates / whole),
            # A quarter more than the rms distance from the start to the end of the walk.
            full_range * np.minimum(1.25 / np.sqrt(1 + turns * full_range), 1),
            1 - mean_turn,
        ]
    )


def _bremsstrahlung(material: Material) -> tuple[Array, Array]:
    """The bremsstrahlung photons per cm at each electron energy, and the quantiles of their spectrum."""
    rate, quantiles = np.zeros(len(_ENERGIES)), np.zeros((len(_ENERGIES), len(_QUANTILES)))
    rows = np.flatnonzero(_ENERGIES > SOFTEST)
    kinetic, middles = _ENERGIES[rows, None], (_QUANTILES[1:] + _QUANTILES[:-1]) / 2
    density = electrons.radiation_rate(material, kinetic, SOFTEST * (kinetic / SOFTEST) ** middles)
    rate[rows] = density.mean(axis=1) * np.log(_ENERGIES[rows] / SOFTEST)
    for row, below in zip(rows, np.cumsum(density, axis=1), strict=True):
        quantiles[row] = np.interp(_QUANTILES, np.r_[0, below / below[-1]], _QUANTILES)
    return rate, quantiles


def _lines(material: Material) -> list[tuple[float, float, Array]]:
    """The K lines, those of the weightiest elements first: the edge, the energy and the chance."""
    absorbed, lines = material.attenuation(PHOTON_ENERGIES)[PHOTOELECTRIC], []
    for z, share in sorted(material.elements, key=lambda element: -element[1] * element[0] ** 3):
        if z >= _LIGHTEST_EMITTER:
            own = Material("", material.density, ((z, share),)).attenuation(PHOTON_ENERGIES)[PHOTOELECTRIC]
            edge, shell = xraylib.EdgeEnergy(z, xraylib.K_SHELL), xraylib.K_SHELL
            chance = (1 - 1 / xraylib.JumpFactor(z, shell)) * xraylib.FluorYield(z, shell) * own / absorbed
            lines += [
                (
                    edge,
                    xraylib.LineEnergy(z, line),
                    (edge < PHOTON_ENERGIES) * chance * xraylib.RadRate(z, line),
                )
                for line in (xraylib.KA_LINE, xraylib.KB_LINE)
            ]
    return lines


@subroutine(inline=True)
def kinetic_place(kinetic: float) -> float:
    """Where an energy falls in the table of slowing."""
    return min(max(math.log(kinetic / LOWEST_ENERGY) * _POINTS_PER_LOG, 0.0), _LAST_PLACE)


@subroutine(inline=True)
def value_at(slowing: Array, material: int, place: float, column: int) -> float:
    below = int(place)
    low, high = slowing[material, below, column], slowing[material, below + 1, column]
    return low + (place - below) * (high - low)


@subroutine(inline=True)
def place_below(slowing: Array, material: int, place: float, column: int, value: float) -> float:
    """The place in the slowing table, below `place`, at which a rising column has that value."""
    if value <= 0:
        return 0.0
    below = int(place)
    while slowing[material, below, column] >= value:
        below -= 1
    low, high = slowing[material, below, column], slowing[material, below + 1, column]
    return min(below + (value - low) / (high - low), place)
