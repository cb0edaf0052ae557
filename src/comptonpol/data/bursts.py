"""The bursts of a catalogue."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from comptonpol.runtime.arrays import Array

EDGES = np.geomspace(10, 10_000, 121)
"""Of the bands in which their spectra are held, keV."""


@dataclass(frozen=True, eq=False)
class Bursts:
    names: list[str]
    erg: Array
    """Per cm2, in the catalogue's band."""
    seconds: Array
    photons: Array
    """Per cm2; shape (bursts, bands)."""
    models: Mapping[str, int]
    """How many have each kind of spectrum."""
    skipped: Mapping[str, int]
    """The rows that give no burst, by reason."""

    def __len__(self) -> int:
        return len(self.names)
