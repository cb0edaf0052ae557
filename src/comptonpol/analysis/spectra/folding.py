"""From photons to measured energies, by the references' true energies. Equations are in docs/method.md."""

import math
from dataclasses import dataclass

import numpy as np

from comptonpol.analysis.results.overview import Comparison
from comptonpol.analysis.samples.references import Sample
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.uncertainty.on_off import EXACT, OnOff
from comptonpol.errors import InputError
from comptonpol.physics.spectra import Spectrum
from comptonpol.runtime.arrays import Array, thinned

_BANDS, _FINE_BINS, _COUNTS_PER_BIN = 128, 40, 40
# Most of a source's events lie within it, and most of the background's beyond.
_CORE = math.radians(15)
_LEAST_BACKGROUND = 0.05


@dataclass(frozen=True, eq=False)
class Folding:
    """Its cells are the bins of measured energy; under a background, within an ARM cut and beyond."""

    counts: OnOff
    bands: Array
    """Their edges, in true energy."""
    areas: Array
    """The counts in each cell for one photon per cm2 in each band: equation 14.1."""
    variances: Array
    """Of those."""
    bin_edges: Array
    bins: Array
    """The bin of each cell."""
    made_with: Array
    """The share of the references' photons in each band."""

    @classmethod
    def of(cls, sample: Sample, spectrum: Spectrum, fluence: float, widening: float) -> "Folding":
        """The folding of references that were simulated with that spectrum and fluence.

        With off events, the variance of the net counts is multiplied by `widening`.
        """
        observed, references = sample
        run, off = references.unpolarized, references.background
        assert run.true_energy is not None
        edges = _bin_edges(observed.energy, run.energy)
        count = len(edges) - 1
        has_background = references.background_counts > _LEAST_BACKGROUND * len(observed)

        def cells(scatters: Scatters) -> Array:
            """The last holds what is not fitted."""
            is_outer = has_background * (np.abs(scatters.arm) > _CORE)
            cell = np.searchsorted(edges[1:-1], scatters.energy) + count * is_outer
            return np.where((scatters.energy < edges[0]) | (scatters.energy > edges[-1]), 2 * count, cell)

        def filled(scatters: Scatters, weights: Array) -> Array:
            return np.bincount(cells(scatters), weights, 2 * count + 1)[:-1].astype(float)

        bands = np.geomspace(spectrum.simulated.energy[0], spectrum.simulated.energy[-1], _BANDS + 1)
        places = cells(run) * _BANDS + np.searchsorted(bands[1:-1], run.true_energy)
        made_with = spectrum.shares(bands)
        thrown = np.maximum(fluence * made_with, 1e-150)
        weights = _polarizing(sample) * run.net_weight
        areas, variances = (
            np.bincount(places, weights**power, (2 * count + 1) * _BANDS).reshape(-1, _BANDS)[:-1]
            / thrown**power
            for power in (1, 2)
        )
        used = areas.any(axis=1)
        net = observed.net_weight
        on, off_counts = filled(observed, net)[used], filled(off, off.net_weight)[used]
        counts = OnOff(on, off_counts, references.background_scale or EXACT, references.scale_error)
        if observed.copies is not None:
            # The off events' noise is in the variance, so they count as a background that is known.
            own, variance = (filled(observed, weights)[used] for weights in (observed.copies[0, 0], net**2))
            counts = OnOff(own, (own - on) / EXACT, stated_variance=widening * np.maximum(variance, 1))
        return cls(
            counts, bands, areas[used], variances[used], edges, np.flatnonzero(used) % count, made_with
        )

    def residuals(self, photons: Array) -> Array:
        """For so many per cm2 in each band. Their squares add up to -2 ln L."""
        return self.counts.residuals(self.areas @ photons, self.variances @ photons**2)

    def comparison(self, photons: Array) -> Comparison:
        counts, source = self.counts, self.areas @ photons
        variance = counts.variance(source) + self.variances @ photons**2
        on, background, source, variance = (
            np.bincount(self.bins, values, len(self.bin_edges) - 1)
            for values in (counts.on, counts.scale * counts.off, source, variance)
        )
        pulls = (on - background - source) / np.sqrt(np.where(variance > 0, variance, np.inf))
        return Comparison(self.bin_edges, on, background, source + background, pulls)


def _bin_edges(observed: Array, simulated: Array) -> Array:
    """Even in the logarithm, and joined until each holds enough counts."""
    fine = np.geomspace(simulated.min(), simulated.max(), _FINE_BINS + 1)
    below, kept = np.r_[0, np.cumsum(np.histogram(observed, fine)[0])], [0]
    least = min(_COUNTS_PER_BIN, below[-1] / 6)
    for edge in range(1, _FINE_BINS):
        if min(below[edge] - below[kept[-1]], below[-1] - below[edge]) >= least:
            kept.append(edge)
    if below[-1] < _COUNTS_PER_BIN:
        raise InputError(
            f"Only {below[-1]} events lie within the references' energies, too few for `fit_spectrum`. Take "
            "a longer interval, or drop it."
        )
    return fine[[*kept, _FINE_BINS]]


def _polarizing(sample: Sample) -> Array:
    """Weights that polarize the reference as the data are. An instrument's area depends on that."""
    observed, references = sample

    def columns(scatters: Scatters) -> tuple[Array, Array]:
        """The (1, a) of some events, and the weights with which those in the ARM peak stand for all."""
        some = thinned(scatters, 200_000)
        weights = np.abs(some.arm) < _CORE if some.copies is None else some.net_weight
        x = np.vstack([np.ones(len(some)), some.mu * some.harmonic])
        return x, weights * (len(scatters) / max(len(some), 1))

    (on, on_weights), (off, off_weights), (run, run_weights) = map(
        columns, (observed, references.background, references.unpolarized)
    )
    net = on @ on_weights - references.background_scale * off @ off_weights
    level, *z = np.linalg.lstsq(run * run_weights @ run.T, net)[0]
    run_a = references.unpolarized.mu * references.unpolarized.harmonic
    return 1 + np.array(z) / max(level, math.hypot(*z), 1e-300) @ run_a
