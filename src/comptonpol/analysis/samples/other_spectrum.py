"""References for another spectrum than they were simulated with."""

from dataclasses import replace

import numpy as np

from comptonpol.analysis.samples.response import MIN_REFERENCE_EVENTS, Response
from comptonpol.errors import InputError
from comptonpol.physics.spectra import BandWeights, Spectrum
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.parallel import random_stream

_BANDS = 512
# Of the new spectrum's events.
_MOST_MISSED, _MOST_CAPPED = 0.01, 0.001


def thinned_to(response: Response, spectrum: Spectrum, seed: int) -> Response:
    """Each event is kept with a chance that goes as the new spectrum over the old, at its photon's energy."""
    old, runs = response.spectrum, response.runs
    if old is None or not response.has_true_energies:
        raise InputError(
            "This response does not hold its spectrum and its photons' energies, so it serves no other "
            "`spectrum`. Drop that, or make the response again with `simulate_response`."
        )
    if np.array_equal(old.energy, spectrum.energy) and np.array_equal(old.cumulative, spectrum.cumulative):
        return response
    if np.ptp(old.energy) == 0 or np.ptp(spectrum.energy) == 0:
        raise InputError(f"A response for {old.name} cannot serve {spectrum.name}. Simulate one for that.")
    # A fluence also counts the photons of a table that are not simulated.
    to_fluence, old, new = old.simulated_share / spectrum.simulated_share, old.simulated, spectrum.simulated
    edges = np.geomspace(old.energy[0], old.energy[-1], _BANDS + 1)
    before, after = old.shares(edges), new.shares(edges)
    ratios = BandWeights(edges, np.divide(after, before, out=np.zeros(_BANDS), where=before > 0))
    served = ratios.at(runs[0]["true_energy"])
    missed = _missed_events(runs[0]["true_energy"], old, new, 1 - after[before > 0].sum())
    if missed > _MOST_MISSED * (missed + served.sum()):
        raise InputError(
            f"Up to {100 * missed / (missed + served.sum()):.0f} % of the events of {spectrum.name} come "
            f"from energies that the response's {old.name} lacks. Narrow the spectrum, or simulate the "
            "response over all of it."
        )
    ceiling, rng = ceiling_of(served), random_stream(seed, "thinning to a spectrum")
    kept = [run[rng.random(len(run)) * ceiling < ratios.at(run["true_energy"])] for run in runs]
    if min(map(len, kept)) < MIN_REFERENCE_EVENTS:
        raise InputError(
            f"Only {len(kept[0]):,} events of the response for {old.name} serve {spectrum.name}. "
            "Simulate one for that."
        )
    return response.with_runs(
        kept,
        warnings=(*response.warnings, *spectrum.warnings),
        fluence=response.fluence and response.fluence * to_fluence / ceiling,
        spectrum=replace(spectrum, warnings=()),
    )


def _missed_events(energies: Array, old: Spectrum, new: Spectrum, uncovered: float) -> float:
    """That the `uncovered` share of as many photons would give. A steep spectrum's far tail gives many."""
    edges = np.r_[old.energy[0], np.quantile(energies, np.arange(1, 10) / 10), old.energy[-1]]
    yields = len(energies) / 10 / np.maximum(old.shares(edges), 1e-300)
    below = float(new.shares(np.array([0, edges[0]]))[0])
    return float(below * yields[0] + max(uncovered - below, 0) * yields.max())


def ceiling_of(ratios: Array, most_capped: float = _MOST_CAPPED) -> float:
    """The ratio at which thinning keeps every event. At most that share of the ratios' sum lies above it."""
    falling = np.sort(ratios)[::-1]
    excess = np.cumsum(falling) - falling * np.arange(1, len(falling) + 1)
    return float(falling[np.searchsorted(excess, most_capped * falling.sum(), side="right") - 1])
