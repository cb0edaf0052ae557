"""Telling whether two samples hold the same events."""

import numpy as np

from comptonpol.data.events import Events
from comptonpol.runtime.arrays import Array, thinned
from comptonpol.runtime.parallel import joined_blocks

# Coarse clocks and energies make a few events look alike by chance.
CHANCE_SHARE = 0.02


def stamps_of(events: Events) -> Array:
    """What tells one event from another, sorted; nothing where the times are too coarse for that."""
    time, energy, theta = events.time, events.energy, events.theta
    if time is None or len(np.unique(time[:1000])) < min(len(events), 1000) / 4:
        return np.empty(0)
    stamps = joined_blocks(
        lambda block: time[block] + np.round(energy[block], 1) + np.round(theta[block], 2) / 1000,
        1,
        len(time),
        float,
    )[0]
    stamps.sort()
    return stamps


def have_events_in_common(first_stamps: Array, second_stamps: Array) -> bool:
    fewer, more = sorted((first_stamps, second_stamps), key=len)
    if len(fewer) == 0:
        return False
    probes = thinned(fewer)
    nearest = more[np.minimum(np.searchsorted(more, probes - 1e-9), len(more) - 1)]
    return bool(np.mean(np.abs(nearest - probes) <= 1e-9) > CHANCE_SHARE)
