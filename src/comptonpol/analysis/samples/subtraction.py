"""Taking the background out of a measured reference. Equations are in docs/method.md.

A reference is a list of events with no weights. So events are removed from it, such that those left have the
run's sums less the background's: their counts and their modulation, in each band of several quantities.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import expit

from comptonpol.analysis.samples import orders
from comptonpol.analysis.samples.grid import bin_index, quantile_edges
from comptonpol.analysis.samples.scatters import Scatters, peak_and_wings
from comptonpol.data.attitude import in_frame_of
from comptonpol.data.events import Events
from comptonpol.frames.conventions import Basis, working_basis
from comptonpol.frames.source import Source
from comptonpol.runtime.arrays import Array, thinned
from comptonpol.runtime.compiling import compiled

SUBTRACTED = "subtracted as background"
_EVENTS_PER_CELL = 300
# Of the ARM, the energy and the scatter angle: the powers of the number of cells that each gets.
_POWERS = (0.45, 0.35, 0.2)
# The powers of the number of events that give the number of bands, for counts and for the modulation.
_FINE, _COARSE = 1 / 3, 1 / 6
_SWEEPS, _LARGEST_STEP = 10, 1.5
# Of the ARM and of the energy; and the errors by which the net counts of one must stand out.
_BANDS, _CLEAR_SOURCE = 10, 2
# Of the background's events; and of the source's, that may be background which is left.
_HIGHEST_SHARE, _TOLERATED_SHARE = 0.25, 0.02
# A source adds at least so many times as much to the peak as to the wings, each beside its background.
_PEAK_RATIO = 2


def subtracted(run: Events, sample: Events, source: Source, scale: float) -> Events:
    """The events that are left get the `variance` of the subtraction."""
    basis, framed = working_basis(source), [in_frame_of(events, source, None) for events in (run, sample)]
    own, background = (Scatters.of(events, basis) for events in framed)

    def both(name: str) -> Array:
        return np.concatenate([getattr(own, name), getattr(background, name)], axis=-1, dtype=float)

    arm, energy, theta, eta = np.abs(both("arm")), both("energy"), both("theta"), both("eta")
    sign = np.repeat([1, -scale], [len(own), len(background)])

    def has_source(values: Array) -> Array:
        band = _cells([values], [_BANDS])
        return (np.bincount(band, sign) > _CLEAR_SOURCE * np.sqrt(np.bincount(band, sign**2)))[band]

    # Noise leaves events where there is only background, and can take none away. So all are removed there.
    sign *= has_source(arm) & has_source(energy)
    cell = _cells([arm, energy, theta], [max(round((len(own) / _EVENTS_PER_CELL) ** p), 1) for p in _POWERS])
    fine, coarse = (max(round(len(own) ** power), 1) for power in (_FINE, _COARSE))
    levers = [] if own.distance is None or background.distance is None else [both("distance")]
    bands = [_cells([values], [fine]) for values in (*levers, theta, energy, arm)]
    modulations = [*both("effective_modulation"), *_of_all_orders(framed, own, basis)]
    ones = np.ones(len(sign))
    # Noise can make them contradict one another. The last are then met best.
    sums = [
        *((cell, terms) for terms in (ones, *modulations)),
        *((group, ones) for group in (*_places(run, sample, coarse), _cells([eta], [fine]), *bands)),
        *((band * coarse // fine, terms) for band in bands for terms in modulations),
    ]
    used = np.flatnonzero(sign > 0)
    order = np.lexsort((eta[used], cell[used]))
    # Drawn in that order at even steps, which adds almost no noise.
    drawn = np.floor(np.cumsum(_chances(sums, sign, used)[order]) + 0.5)
    rows = np.sort(used[order][np.diff(drawn, prepend=0) > 0])

    # Equation 7.11. The other cells have taken up the noise of those in which nothing is left.
    variance = np.bincount(cell, sign**2)[cell[rows]] / np.bincount(cell[rows])[cell[rows]]
    variance *= sign @ sign / max(variance.sum(), 1)
    kept = run.without({SUBTRACTED: ~np.isin(np.arange(len(own)), rows)})
    return replace(kept, variance=variance.astype(np.float32), true_fraction=None)


def _chances(sums: list[tuple[Array, Array]], sign: Array, rows: Array) -> Array:
    """The chance to keep each of those rows (equation 7.10). A sum is each event's group, and its term."""
    targets = [np.bincount(group, sign * terms) for group, terms in sums]
    log_odds = np.zeros(len(rows))
    for _ in range(_SWEEPS):
        for (group, terms), target in zip(sums, targets, strict=True):
            _step_towards(target, group, terms, rows, log_odds)
    return expit(log_odds)


@compiled()
def _step_towards(target: Array, group: Array, terms: Array, rows: Array, log_odds: Array) -> None:
    """Newton's, for each group's coefficient."""
    miss, slope = target.copy(), np.ones(len(target))
    for i, row in enumerate(rows):
        chance = 1 / (1 + math.exp(-log_odds[i]))
        miss[group[row]] -= chance * terms[row]
        slope[group[row]] += chance * (1 - chance) * terms[row] ** 2
    step = np.clip(miss / slope, -_LARGEST_STEP, _LARGEST_STEP)
    for i, row in enumerate(rows):
        log_odds[i] += terms[row] * step[group[row]]


def _of_all_orders(samples: list[Events], own: Scatters, basis: Basis) -> Array:
    """a of equation 4.8, on which `weighted` rests."""
    resolution = orders.Resolution.of(own)
    rows = np.hstack([orders.weigh_orders(events, basis, resolution) for events in samples])
    return rows[orders.KEPT] + rows[orders.OTHER]


def _places(run: Events, sample: Events, parts: int) -> list[Array]:
    """Boxes of the first site, and of the second. A room lights the instrument from its own side."""
    if run.sites is None or sample.sites is None:
        return []
    positions = (
        np.concatenate([sites.position[sites.start + number] for sites in (run.sites, sample.sites)])
        for number in (0, 1)
    )
    return [_cells(list(position.T), [parts] * 3) for position in positions]


def larger_scale(own: Scatters, background: Scatters, scale: float) -> float | None:
    """That which the highest energies show, if the run has too many events there to be the source's.

    A source's highest energies are those of photons that were absorbed whole, and lie in the ARM peak.
    """
    least = np.quantile(background.energy, 1 - _HIGHEST_SHARE)
    on, off = (peak_and_wings(part.arm[part.energy >= least]) for part in (own, background))
    if off.min() == 0:
        return None
    (in_peak, in_wings), errors = on / off - scale, np.sqrt((on + 1) * (1 + on / off)) / off
    is_large = in_wings * len(background) > _TOLERATED_SHARE * (len(own) - scale * len(background))
    has_no_peak = in_peak + 2 * errors[0] < _PEAK_RATIO * in_wings
    return float(on.sum() / off.sum()) if in_wings > 4 * errors[1] and is_large and has_no_peak else None


def _cells(columns: list[Array], numbers: list[int]) -> Array:
    """A grid, with up to that number of bands of equal size along each column."""
    cell = np.zeros(len(columns[0]), np.int32)
    for values, parts in zip(columns, numbers, strict=True):
        cell = cell * parts + bin_index(quantile_edges(thinned(values), parts), values)
    return cell
