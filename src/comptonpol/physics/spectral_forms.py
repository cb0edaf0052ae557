"""The named spectra as functions of their parameters, for a fit."""

import math
from dataclasses import dataclass, replace

import numpy as np

from comptonpol.physics.spectra import SHAPES, Spectrum, named_spectrum
from comptonpol.runtime.arrays import Array

_NAMES = {
    "powerlaw": ("index",),
    "cutoff": ("index", "cutoff_energy"),
    "band": ("alpha", "beta", "peak_energy"),
}
# With beta below -2 and alpha above, a Band spectrum has its peak.
_INDEX_RANGES = {"index": (-3, 7), "alpha": (-1.99, 3), "beta": (-10, -2)}
# Of the spectrum's lowest and its highest energy.
_ENERGY_RANGE = 0.2, 100


@dataclass(frozen=True, eq=False)
class SpectralForm:
    """A spectral shape with free parameters. Its `values` are the indices, and the logs of the energies."""

    kind: str
    start: Array
    low: float
    high: float

    @classmethod
    def of(cls, spectrum: Spectrum) -> "SpectralForm | None":
        kind, _, listed = spectrum.name.strip().lower().partition(":")
        if kind not in _NAMES:
            return None
        *given, low, high = map(float, listed.split(","))
        pairs = zip(_NAMES[kind], given, strict=True)
        return cls(
            kind,
            np.array([value if name in _INDEX_RANGES else math.log(value) for name, value in pairs]),
            low,
            high,
        )

    @property
    def names(self) -> tuple[str, ...]:
        return _NAMES[self.kind]

    @property
    def is_energy(self) -> Array:
        return np.array([name not in _INDEX_RANGES for name in self.names])

    @property
    def bounds(self) -> Array:
        """The lowest and the highest of each of the `values`, shape (2, parameters)."""
        energies = np.log(np.multiply(_ENERGY_RANGE, (self.low, self.high)))
        return np.array([_INDEX_RANGES.get(name, energies) for name in self.names], float).T

    def parameters(self, values: Array) -> Array:
        return np.where(self.is_energy, np.exp(values), values)

    def shares(self, values: Array, edges: Array) -> Array:
        """The share of the photons in each of some narrow bands."""
        photons = SHAPES[self.kind](np.sqrt(edges[1:] * edges[:-1]), *self.parameters(values)) * np.diff(
            edges
        )
        return photons / photons.sum()

    def over(self, low: float, high: float) -> Spectrum:
        """The spectrum from which the fit starts, between other energies."""
        return replace(self, low=low, high=high).spectrum(self.start)

    def spectrum(self, values: Array) -> Spectrum:
        listed = ",".join(f"{value:.5g}" for value in self.parameters(values))
        spectrum = named_spectrum(f"{self.kind}:{listed},{self.low:.15g},{self.high:.15g}")
        assert spectrum is not None
        return replace(spectrum, warnings=())
