"""Taking the background out of a measured reference. Equations are in docs/method.md.

A reference is a list of events with no weights. So for each background event that it is expected to hold, one
of its own events of like ARM, energy, scatter angle and azimuth is removed.
"""

import math
from dataclasses import replace

import numpy as np

from comptonpol.analysis.samples.references import evenly_mixed
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.data.events import Events
from comptonpol.runtime.arrays import Array

SUBTRACTED = "subtracted as background"
_EVENTS_PER_CELL = 300
# Of the ARM, the energy and the scatter angle: the powers of the number of cells that each gets.
_POWERS = (0.45, 0.35, 0.2)
# Of the ARM and of the energy; and the errors by which the net counts of one must stand out.
_BANDS, _CLEAR_SOURCE = 10, 2
# Of the background's events; and of the source's, that may be background which is left.
_HIGHEST_SHARE, _TOLERATED_SHARE = 0.25, 0.02
# A source adds at least so many times as much to the peak as to the wings, each beside its background.
_PEAK_WIDTH, _PEAK_RATIO = math.radians(8), 2


def subtracted(run: Events, own: Scatters, background: Scatters, scale: float) -> Events:
    """`own` are the run's scatters. The events that are left get the `variance` of the subtraction."""

    def both(name: str) -> Array:
        return np.r_[getattr(own, name), getattr(background, name)].astype(float)

    arm, energy, is_own = (
        np.abs(both("arm")),
        both("energy"),
        np.arange(len(own) + len(background)) < len(own),
    )
    parts = [max(round((len(own) / _EVENTS_PER_CELL) ** power), 1) for power in _POWERS]
    cell, cells = _cells([arm, energy, both("theta")], parts), math.prod(parts)

    def has_source(values: Array) -> Array:
        band = _cells([values], [_BANDS])
        net, noise = (np.bincount(band, np.where(is_own, 1, off)) for off in (-scale, scale**2))
        return (net > _CLEAR_SOURCE * np.sqrt(noise))[band]

    # Noise leaves events where there is only background, and can take none away. So all are removed there.
    used = np.flatnonzero(has_source(arm) & has_source(energy))
    # Each cell is walked round from an azimuth of its own, and every other one backwards. What is owed at
    # its end, and the lag of each removal, then favour no azimuth.
    turns = (both("eta") / (2 * np.pi) * (-1.0) ** cell + evenly_mixed(cells)[cell]) % 1
    order = used[np.lexsort((turns[used], cell[used]))]
    owed = np.floor(scale * np.cumsum(~is_own[order])[is_own[order]] + 0.5)
    # An event is kept if more have come than are owed, by a wider margin than ever before.
    kept_so_far = np.maximum.accumulate(np.maximum(np.arange(1, len(owed) + 1) - owed, 0))
    rows = np.sort(order[is_own[order]][np.diff(kept_so_far, prepend=0) > 0])

    # Equation 7.10.
    on, off, left = (np.bincount(cell[part], minlength=cells) for part in (is_own, ~is_own, rows))
    variance = (on + scale**2 * off) / np.maximum(left, 1)
    kept = run.without({SUBTRACTED: ~np.isin(np.arange(len(own)), rows)})
    return replace(kept, variance=variance[cell[rows]].astype(np.float32), true_fraction=None)


def larger_scale(own: Scatters, background: Scatters, scale: float) -> float | None:
    """That which the highest energies show, if the run has too many events there to be the source's.

    A source's highest energies are those of photons that were absorbed whole, and lie in the ARM peak.
    """
    least = np.quantile(background.energy, 1 - _HIGHEST_SHARE)
    on, off = (
        np.bincount(np.abs(part.arm[part.energy >= least]) > _PEAK_WIDTH, minlength=2)
        for part in (own, background)
    )
    if off.min() == 0:
        return None
    (in_peak, in_wings), errors = on / off - scale, np.sqrt((on + 1) * (1 + on / off)) / off
    is_large = in_wings * len(background) > _TOLERATED_SHARE * (len(own) - scale * len(background))
    has_no_peak = in_peak + 2 * errors[0] < _PEAK_RATIO * in_wings
    return float(on.sum() / off.sum()) if in_wings > 4 * errors[1] and is_large and has_no_peak else None


def _cells(columns: list[Array], numbers: list[int]) -> Array:
    """Each column in turn splits the cells so far into its number of parts, of equal size."""
    cell = np.zeros(len(columns[0]), np.int64)
    # Equal values, like the ARM of a table of angles, would otherwise part the run from its background.
    mixed = evenly_mixed(len(cell), step=2**0.5)
    for values, parts in zip(columns, numbers, strict=True):
        order, sizes = np.lexsort((mixed, values, cell)), np.bincount(cell)
        rank = np.empty(len(cell), np.int64)
        rank[order] = np.arange(len(cell)) - (np.cumsum(sizes) - sizes)[cell[order]]
        cell = cell * parts + rank * parts // sizes[cell]
    return cell
