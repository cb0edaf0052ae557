"""Materials by composition, and their attenuation coefficients."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
import xraylib
from scipy.interpolate import PchipInterpolator

from comptonpol.errors import InputError
from comptonpol.physics.compton import ELECTRON_MASS
from comptonpol.runtime.arrays import Array

PHOTOELECTRIC, COMPTON, RAYLEIGH, PAIR = range(4)
HEAVIEST_ELEMENT = 98


@dataclass(frozen=True)
class Material:
    name: str
    density: float
    """The density, g/cm3."""
    elements: tuple[tuple[int, float], ...]
    """Atomic numbers with their shares of the mass."""

    @classmethod
    def mixed(cls, name: str, density: float, mass_shares: Mapping[str, float]) -> "Material":
        """A mixture, from chemical formulae and their masses in any common unit."""
        masses: dict[int, float] = Counter()  # type: ignore[assignment]
        for formula, share in mass_shares.items():
            try:
                compound = xraylib.CompoundParser(formula)
            except ValueError:
                raise InputError(
                    f"{formula!r} is no chemical formula. Write it like Ge, CsI or C9H10."
                ) from None
            for z, part in zip(compound["Elements"], compound["massFractions"], strict=True):
                masses[z] += share * part
        if max(masses) > HEAVIEST_ELEMENT:
            raise InputError(f"{name} has an element past Z = {HEAVIEST_ELEMENT}, where the tables end.")
        total = sum(masses.values())
        return cls(name, density, tuple((z, mass / total) for z, mass in sorted(masses.items())))

    @property
    def atoms(self) -> dict[int, float]:
        """Moles per cm3 of each element."""
        return {z: self.density * share / xraylib.AtomicWeight(z) for z, share in self.elements}

    @property
    def electrons(self) -> float:
        """The electron density, moles per cm3."""
        return sum(z * moles for z, moles in self.atoms.items())

    def attenuation(self, energy: Array) -> Array:
        """The attenuation coefficients per cm from 1 keV to 20 MeV, shape (processes, energies)."""
        total = np.zeros((4, len(energy)))
        for z, share in self.elements:
            total += self.density * share * _mass_attenuation(z, energy)
        return total


VACUUM = Material("vacuum", 0.0, ())


@cache
def _xcom() -> Array:
    with (files("comptonpol.physics") / "data" / "xcom.csv").open() as table:
        return np.loadtxt(table, delimiter=",")


def _mass_attenuation(z: int, energy: Array) -> Array:
    rows = _xcom()[_xcom()[:, 0] == z]
    grid, values = rows[:, 1], rows[:, 2:].T
    result = np.zeros((4, len(energy)))
    # Straight lines in log-log keep the absorption edges sharp; the other processes are smooth.
    result[PHOTOELECTRIC] = np.exp(np.interp(np.log(energy), np.log(grid), np.log(values[PHOTOELECTRIC])))
    distinct = np.r_[True, np.diff(np.log(grid)) > 1e-3]
    for process in (COMPTON, RAYLEIGH):
        curve = PchipInterpolator(np.log(grid[distinct]), np.log(values[process, distinct]))
        result[process] = np.exp(curve(np.log(energy)))
    # Pair production is smooth once its rise from the threshold is divided out.
    known = (values[PAIR] > 0) & (grid > 2 * ELECTRON_MASS + 1)
    reduced = values[PAIR, known] / (1 - 2 * ELECTRON_MASS / grid[known]) ** 3
    rise = np.maximum(1 - 2 * ELECTRON_MASS / energy, 0) ** 3
    result[PAIR] = rise * np.interp(np.log(energy), np.log(grid[known]), reduced)
    return result
