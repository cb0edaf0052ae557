"""What tells one event from another, in any format.

Each measured quantity is rounded far more coarsely than an export rounds it, and the rounded numbers are
hashed. An export still moves a few events across a step of that rounding. A second grid of steps, half a step
along, finds those.
"""

from collections.abc import Collection, Iterator
from typing import Any, cast

import numpy as np

from comptonpol.data.events import Events
from comptonpol.runtime.arrays import Array, Sliceable
from comptonpol.runtime.parallel import over_blocks

# The steps of the rounding: in s, of ln(energy), cos(theta), ln(distance), a unit vector's parts, and in rad.
_STEPS = {"time": 1e-4, "energy": 1e-3, "theta": 1e-3, "distance": 4e-3, "direction": 4e-3, "azimuth": 1e-4}
QUANTITIES = tuple(_STEPS)
# Where the steps of each grid begin. No round number lies near one.
_OFFSETS = (0.2718, 0.7718)
GRIDS = range(len(_OFFSETS))
_GEOMETRY = ("distance", "direction", "azimuth")
_MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_BLOCK, _PIECE = 1 << 16, 1 << 17
# So many events show how often two agree by chance. A few of each later block keep the mix of inputs.
_ENOUGH, _OF_LATER_BLOCKS = 1 << 16, 1 << 11
SEQUENCE = 32
"""The number of events in a row that never agree with another such row by chance, however coarse."""


def quantities_of(*samples: Events) -> tuple[str, ...]:
    """The measured quantities that all the samples have. Azimuths alone have NaN for their other angles."""
    return tuple(
        name
        for name in QUANTITIES
        if all(name in one.columns and not np.isnan(one[name][:_BLOCK]).all() for one in samples)
    )


def blocks_of(events: Events) -> Iterator[slice]:
    return (slice(first, first + _BLOCK) for first in range(0, len(events), _BLOCK))


def hashes_of(events: Events, quantities: Collection[str], grid: int = 0, widening: int = 1) -> Array:
    """A number for each event, which is the same for events that agree in those quantities.

    The steps of the rounding are multiplied by `widening`.
    """
    hashes = np.zeros(len(events), np.uint64)

    def fill(block: slice) -> None:
        for name in quantities:
            hashes[block] += _hashed(name, events[name][block], grid, widening)

    over_blocks(fill, len(events))
    return hashes


def _hashed(name: str, values: Array, grid: int, widening: int = 1) -> Array:
    values = values.astype(float)
    with np.errstate(all="ignore"):
        if name in ("energy", "distance"):
            values = np.log(values)
        elif name == "theta":
            values = np.cos(values)
        elif name == "azimuth":
            values = (values + _STEPS[name] / 8) % (2 * np.pi)
        rounded = np.floor(values / (widening * _STEPS[name]) + _OFFSETS[grid]).view(np.uint64)
    hashes = np.full(len(values), 1 + QUANTITIES.index(name), np.uint64) * _MIXERS[0]
    for column in np.atleast_2d(rounded.T):
        hashes = mixed(hashes + column)
    return hashes


def mixed(hashes: Array) -> Array:
    """Scrambles 64-bit numbers in place, so that similar ones become unrelated."""
    for mixer in _MIXERS:
        hashes ^= hashes >> np.uint64(31)
        hashes *= mixer
    return hashes


def sequences_of(hashes: Array) -> Array:
    """A hash for every row of SEQUENCE events. Like neighbours count as one, since a sorted list has many."""
    return np.concatenate([_sequences_in(part) for part in pieces_of(hashes)])


def pieces_of(values: Sliceable) -> list[Sliceable]:
    """A long sample in parts, which bounds the memory that work on it takes. Few sequences are cut."""
    return [cast(Any, values)[first : first + _PIECE] for first in range(0, max(len(values), 1), _PIECE)]


def _sequences_in(hashes: Array) -> Array:
    starts = np.flatnonzero(np.r_[True, hashes[1:] != hashes[:-1]][: len(hashes)])
    rows, length = mixed(hashes[starts] + np.diff(starts, append=len(hashes)).view(np.uint64)), 1
    while length < SEQUENCE:
        rows, length = mixed(rows[:-length] * _MIXERS[0] + rows[length:]), 2 * length
    return rows


class Coarseness:
    """Gathers some of a sample's events, to tell how often two different events agree by chance."""

    def __init__(self, quantities: tuple[str, ...], *samples: Events) -> None:
        self.quantities, self._taken, self._count = quantities, list[Array](), 0
        for events in samples:
            self.add(events)

    def add(self, events: Events) -> None:
        for block in blocks_of(events):
            rows = block if self._count < _ENOUGH else slice(block.start, block.start + _OF_LATER_BLOCKS)
            groups = np.zeros((4, len(events.energy[rows])), np.uint64)
            for name in self.quantities:
                group = 3 if name in _GEOMETRY else QUANTITIES.index(name)
                groups[group] += _hashed(name, events[name][rows], 0)
            self._taken.append(groups)
            self._count += groups.shape[1]

    @property
    def chance(self) -> float:
        """The chance that two different events agree in all the quantities; 1 if the sample cannot tell.

        An event's time is independent of the rest of it, and its energy is nearly so of its geometry. The
        pairs that agree in only one of those therefore tell how many agree in both by chance.
        """
        groups = np.hstack([np.empty((4, 0), np.uint64), *self._taken])
        time, energy, theta, geometry = groups[:, np.unique(groups.sum(axis=0), return_index=True)[1]]
        # The scatter angle may follow from the energies or from the geometry, so it is tried with each.
        with_theta = max(_chance_of_both(energy + theta, geometry), _chance_of_both(energy, theta + geometry))
        return min(
            _chance_of_both(time, energy + theta + geometry), _chance_of_both(energy, geometry), with_theta
        )


def _chance_of_both(first: Array, second: Array) -> float:
    pairs = len(first) * (len(first) - 1) / 2
    both = _agreeing_pairs(first + second)
    only_first, only_second = _agreeing_pairs(first) - both, _agreeing_pairs(second) - both
    neither = pairs - both - only_first - only_second
    return min((only_first + 1) * (only_second + 1) / (neither * pairs), 1) if neither > 0 else 1


def _agreeing_pairs(hashes: Array) -> float:
    counts = np.unique(hashes, return_counts=True)[1]
    return float(counts @ (counts - 1)) / 2
