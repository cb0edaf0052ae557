"""The conversion of a fluence from erg to photons."""

import math

import numpy as np

from comptonpol.arguments import Interval
from comptonpol.errors import InputError
from comptonpol.physics.spectra import Spectrum
from comptonpol.physics.spectral_forms import SpectralForm

KEV_PER_ERG = 6.241509074e8


def photons_per_erg(spectrum: Spectrum, band: Interval | None = None) -> float:
    """A spectrum's total photons for each erg that it has in a band of keV, by default in all of it.

    A named spectrum goes on by its formula where the band is wider than it.
    """
    first, last = spectrum.energy[[0, -1]]
    low, high = band or (first, last)
    if band and not 0 < low < high < math.inf:
        raise InputError(
            f"`band` is {low:g}:{high:g}. Give two energies above 0 in keV, the lower one first."
        )
    if first == last:
        if not low <= first <= high:
            raise InputError(
                f"The line {spectrum.name} lies outside `band`, and has no energy there. Widen it."
            )
        return KEV_PER_ERG / first
    if high <= first or low >= last:
        raise InputError(
            f"`band` {low:g}:{high:g} lies outside the spectrum {spectrum.name}. Give it in keV, or let the "
            "spectrum reach it."
        )
    whole = spectrum
    if not first * (1 - 1e-9) <= low < high <= last * (1 + 1e-9):
        if (form := SpectralForm.of(spectrum)) is None:
            raise InputError(
                f"The spectrum {spectrum.name} runs from {first:g} to {last:g} keV, so its energy in `band` "
                "is not known. Give the fluence in a band within that."
            )
        whole = form.over(min(low, first), max(high, last))
    edges = np.geomspace(low, high, 4096)
    if (energy := whole.shares(edges) @ np.sqrt(edges[1:] * edges[:-1])) <= 0:
        raise InputError(f"The spectrum {spectrum.name} has no photons in `band`. Choose another band.")
    return float(KEV_PER_ERG * whole.shares(np.array([first, last]))[0] / energy)
