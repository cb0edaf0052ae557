"""A response in the instrument frame, for an instrument that rolls about the line of sight.

Each observed azimuth is turned so that north stays put. The unpolarized and background references are dealt
the same rolls. A polarized run would wash out under them, so it is measured against the unturned reference.
"""

from dataclasses import replace

import numpy as np

from comptonpol.analysis.samples.references import References, deal
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.runtime.arrays import Array

_COUNTS_PER_STRETCH = 50
_MOST_STRETCHES = 72
# So many background events are not missing by chance.
_GAP_EVENTS = 12


def unroll(observed: Scatters, references: References) -> tuple[Scatters, References]:
    roll = observed.roll
    assert roll is not None
    turned = _turned(observed, roll)
    # The background follows the time spent at each roll, and the source has the rest of the counts.
    exposure = np.ones(len(roll))
    if observed.time is not None and np.ptp(observed.time) > 0:
        order = np.argsort(observed.time)
        exposure[order] = _time_around(observed.time[order], references.background_counts)
    order = np.argsort(roll)
    roll, exposure = roll[order], exposure[order] / exposure.sum()
    stretches = int(np.clip(len(roll) / _COUNTS_PER_STRETCH, 1, _MOST_STRETCHES))
    stretch = np.arange(len(roll)) * stretches // len(roll)
    purity = np.maximum(
        1 - references.background_counts * np.bincount(stretch, exposure) / np.bincount(stretch), 1e-6
    )

    def dealt(scatters: Scatters, shares: Array) -> Scatters:
        return _turned(scatters, roll[deal(len(scatters), shares)])

    return turned, replace(
        references,
        unpolarized=references.unpolarized
        if references.ideal
        else dealt(references.unpolarized, purity[stretch]),
        background=dealt(references.background, exposure),
        unturned=references.unpolarized,
    )


def _time_around(time: Array, background_counts: float) -> Array:
    """The exposure that each of the sorted times stands for. A gap in the data is none."""
    waits = np.diff(time)
    is_gap = background_counts * waits / waits.sum() > _GAP_EVENTS + np.log(len(time))
    if is_gap.any():
        waits[is_gap] = waits[~is_gap].sum() / background_counts
    return np.gradient(np.r_[0, np.cumsum(waits)])


def _turned(scatters: Scatters, turn: Array) -> Scatters:
    learnt = scatters.learnt
    if learnt is not None:
        a = (learnt[0] + 1j * learnt[1]) * np.exp(2j * turn)
        learnt = np.vstack([a.real, a.imag, learnt[2]])
    return replace(scatters, eta=scatters.eta + turn, learnt=learnt, roll=None)
