"""A spectrum of any shape, such as a table's, made harder or softer by a power of the energy."""

from dataclasses import dataclass

import numpy as np

from comptonpol.physics.spectra import Spectrum
from comptonpol.physics.spectral_forms import SpectralForm
from comptonpol.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class Tilt(SpectralForm):
    """The spectrum `base` times a power law, whose index is the one parameter."""

    base: Spectrum

    @classmethod
    def about(cls, base: Spectrum) -> "Tilt":
        return cls("powerlaw", np.zeros(1), float(base.energy[0]), float(base.energy[-1]), base)

    def shares(self, values: Array, edges: Array) -> Array:
        return self.spectrum(values).shares(edges)

    def spectrum(self, values: Array) -> Spectrum:
        return self.base.tilted(float(values[0]))
