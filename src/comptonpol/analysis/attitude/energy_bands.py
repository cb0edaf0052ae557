"""A source whose spectrum changes has another light curve, and so other attitudes, in each band of energy."""

import itertools
from dataclasses import dataclass

import numpy as np

from comptonpol.analysis.attitude.relative_rate import Data, Model, RelativeRate
from comptonpol.analysis.samples.grid import bin_index
from comptonpol.runtime.arrays import Array, thinned

# The source's significance, for each band.
_SIGMAS_PER_BAND, _MOST_BANDS = 10, 8


@dataclass(frozen=True, eq=False)
class EnergyBands:
    edges: Array
    rates: list[RelativeRate]
    """Over the light curve of all energies. Each has the mean 1, and so leaves the spectrum as it is."""

    @classmethod
    def of(cls, data: Data, model: Model, source_energy: Array) -> "EnergyBands | None":
        """None unless some band differs from the model, which follows all energies together."""
        count = min(int(data.values.sum() / np.linalg.norm(data.values) / _SIGMAS_PER_BAND), _MOST_BANDS)
        if count < 2:
            return None
        edges = np.unique(np.quantile(thinned(source_energy), np.arange(1, count) / count))
        rates = []
        for low, high in itertools.pairwise([0, *edges, np.inf]):
            own, its_model = data.within(low, high), model.within(low, high)
            is_filled = len(own.values) and len(its_model.values)
            rates.append(
                RelativeRate.of(own, its_model, is_eager=False) if is_filled else RelativeRate.even()
            )
        return cls(edges, rates) if any(rate.splits for rate in rates) else None

    def members(self, energy: Array) -> list[tuple[Array, RelativeRate]]:
        band = bin_index(self.edges, energy)
        return [(np.flatnonzero(band == number), rate) for number, rate in enumerate(self.rates)]
