"""The bursts of a catalogue."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from comptonpol.runtime.arrays import Array

EDGES = np.geomspace(10, 10_000, 121)
"""The edges of the bands in which the bursts' spectra are held, keV."""


@dataclass(frozen=True, eq=False)
class Bursts:
    names: list[str]
    erg: Array
    """Each burst's fluence in the catalogue's band, erg per cm2."""
    seconds: Array
    photons: Array
    """The photons per cm2; shape (bursts, bands)."""
    models: Mapping[str, int]
    """The number of bursts that have each kind of spectrum."""
    skipped: Mapping[str, int]
    """The rows that give no burst, by reason."""

    def __len__(self) -> int:
        return len(self.names)
