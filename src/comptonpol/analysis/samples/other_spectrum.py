"""References for another spectrum than they were simulated with."""

from dataclasses import replace

import numpy as np

from comptonpol.analysis.samples.response import MIN_REFERENCE_EVENTS, Response
from comptonpol.data.events import Events
from comptonpol.errors import InputError
from comptonpol.physics.spectra import Spectrum
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.parallel import random_stream

_BANDS = 512
# Of the new spectrum's photons, and of its events.
_MOST_UNCOVERED, _MOST_CAPPED = 0.01, 0.001


def thinned_to(response: Response, spectrum: Spectrum, seed: int) -> Response:
    """Each event is kept with a chance that goes as the new spectrum over the old, at its photon's energy."""
    old, runs = response.spectrum, response.runs
    if old is None or not runs or any(run.true_energy is None for run in runs):
        raise InputError(
            "This response does not hold its spectrum and its photons' energies, so it serves no other "
            "`spectrum`. Drop that, or make the response again with `simulate_response`."
        )
    if np.array_equal(old.energy, spectrum.energy) and np.array_equal(old.cumulative, spectrum.cumulative):
        return response
    if np.ptp(old.energy) == 0 or np.ptp(spectrum.energy) == 0:
        raise InputError(f"A response for {old.name} cannot serve {spectrum.name}. Simulate one for that.")
    edges = np.geomspace(old.energy[0], old.energy[-1], _BANDS + 1)
    before, after = (np.diff(np.interp(edges, one.energy, one.cumulative)) for one in (old, spectrum))
    if (uncovered := 1 - after[before > 0].sum()) > _MOST_UNCOVERED:
        raise InputError(
            f"{100 * uncovered:.0f} % of the photons of {spectrum.name} lie at energies that the response's "
            f"{old.name} lacks. Narrow the spectrum, or simulate the response over all of it."
        )
    ratios = np.divide(after, before, out=np.zeros(_BANDS), where=before > 0)

    def ratio(run: Events) -> Array:
        return ratios[np.searchsorted(edges[1:-1], run["true_energy"])]

    ceiling, rng = _ceiling(ratio(runs[0])), random_stream(seed, "thinning to a spectrum")
    unpolarized, *polarized = kept = [run[rng.random(len(run)) * ceiling < ratio(run)] for run in runs]
    if min(map(len, kept)) < MIN_REFERENCE_EVENTS:
        raise InputError(
            f"Only {len(unpolarized):,} events of the response for {old.name} serve {spectrum.name}. "
            "Simulate one for that."
        )
    fluence = response.fluence and response.fluence / ceiling
    return Response(
        response.source, unpolarized, tuple(polarized), response.polarized_angles,
        (*response.warnings, *spectrum.warnings), fluence, response.stated_source, response.files,
        response.stated_layout, replace(spectrum, warnings=()),
    )  # fmt: skip


def _ceiling(ratios: Array) -> float:
    """The ratio at which every event is kept. A far tail may lie above it, and is then a little short."""
    falling = np.sort(ratios)[::-1]
    excess = np.cumsum(falling) - falling * np.arange(1, len(falling) + 1)
    return float(falling[np.searchsorted(excess, _MOST_CAPPED * falling.sum(), side="right") - 1])
