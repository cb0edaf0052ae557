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


def _cells(columns: list[Array], numbers: list[int]) -> Array:
    """Each column in turn splits the cells so far into its number of parts, of equal size."""
    cell = np.zeros(len(columns[0]), np.int64)
    for values, parts in zip(columns, numbers, strict=True):
        order, sizes = np.lexsort((values, cell)), np.bincount(cell)
        rank = np.empty(len(cell), np.int64)
        rank[order] = np.arange(len(cell)) - (np.cumsum(sizes) - sizes)[cell[order]]
        cell = cell * parts + rank * parts // sizes[cell]
    return cell
