"""Hashes that recognise an event in whichever format it was stored.

Each measured quantity is rounded far more coarsely than an export rounds it, and the rounded numbers are
hashed. An export still moves a few events across a step of that rounding. A second grid of steps, half a step
along, finds those. Results store these hashes in their fingerprints, so they must never change.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple, cast

import numpy as np

from comptonpol.data.events import Events
from comptonpol.runtime.arrays import Array, Sliceable
from comptonpol.runtime.compiling import compiled, subroutine
from comptonpol.runtime.parallel import over_blocks
from comptonpol.runtime.sorting import matches_in, repeated_rows, value_counts, without_rows
from comptonpol.runtime.spool import Spool

# The steps of the rounding: in s, of ln(energy), cos(theta), ln(distance), a unit vector's parts, and in rad.
_STEPS = {"time": 1e-4, "energy": 1e-3, "theta": 1e-3, "distance": 4e-3, "direction": 4e-3, "azimuth": 1e-4}
QUANTITIES = tuple(_STEPS)
# Where the steps of each grid begin. No round number lies near one.
_OFFSETS = (0.2718, 0.7718)
GRIDS = range(len(_OFFSETS))
_GEOMETRY = ("distance", "direction", "azimuth")
_MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_BLOCK = 1 << 16
PIECE = 1 << 17
"""The size of the pieces in which long samples are hashed. No sequence runs from one into the next."""
# So many events show how often two agree by chance. A few of each later block keep the mix of inputs.
_ENOUGH, _OF_LATER_BLOCKS = 1 << 16, 1 << 11
SEQUENCE = 32
"""The length of a sequence: so many events in a row never agree with another such row by chance."""


def quantities_of(*samples: Events) -> tuple[str, ...]:
    """The measured quantities that all the samples have. Azimuths alone have NaN for their other angles."""
    return tuple(
        name
        for name in QUANTITIES
        if all(name in one.columns and not np.isnan(one[name][:_BLOCK]).all() for one in samples)
    )


class Rounding(NamedTuple):
    """The quantities that go into a hash, and how they are rounded."""

    quantities: Collection[str]
    grid: int = 0
    widening: int = 1
    """The factor by which the steps are wider than usual."""


def hashes_of(events: Events, roundings: Sequence[Rounding]) -> Array:
    """A row of hashes for each rounding. Two events have the same hash if their rounded quantities agree."""
    hashes = np.zeros((len(roundings), len(events)), np.uint64)
    over_blocks(lambda block: _add_hashes(hashes[:, block], events, block, roundings), len(events))
    return hashes


def _add_hashes(sums: Array, events: Events, rows: slice, roundings: Sequence[Rounding]) -> None:
    """An event's hash is the sum of its quantities' hashes, so roundings can share those."""
    for name in {name for rounding in roundings for name in rounding.quantities}:
        columns, known = _on_even_scale(name, getattr(events, name)[rows]), {}
        for total, (quantities, grid, widening) in zip(sums, roundings, strict=True):
            if name in quantities:
                if (grid, widening) not in known:
                    seed, step = 1 + QUANTITIES.index(name), widening * _STEPS[name]
                    known[grid, widening] = _rounded_hashes(columns, seed, step, _OFFSETS[grid])
                total += known[grid, widening]


def _on_even_scale(name: str, values: Array) -> Array:
    """A quantity on the scale on which its steps are equal, with a row for each of its components."""
    columns = np.array(values.T, float, order="C", ndmin=2)
    with np.errstate(all="ignore"):
        if name in ("energy", "distance"):
            return np.log(columns, out=columns)
        if name == "theta":
            return np.cos(columns, out=columns)
        return (columns + _STEPS[name] / 8) % (2 * np.pi) if name == "azimuth" else columns


@compiled()
def _rounded_hashes(columns: Array, seed: int, step: float, offset: float) -> Array:
    hashes = np.empty(columns.shape[1], np.uint64)
    hashes[:] = np.uint64(seed) * _MIXERS[0]
    for column in range(len(columns)):
        for row in range(len(hashes)):
            rounded = np.float64(np.floor(columns[column, row] / step + offset))
            hashes[row] = _mixed(hashes[row] + rounded.view(np.uint64))
    return hashes


@subroutine(inline=True)
def _mixed(number: Any) -> Any:
    """Scrambles a 64-bit number, so that similar ones become unrelated."""
    number = (number ^ number >> np.uint64(31)) * _MIXERS[0]
    return (number ^ number >> np.uint64(31)) * _MIXERS[1]


@compiled(allocates=False)
def mix_in(hashes: Array, bits: Array) -> None:
    """Makes each hash depend on one more 64-bit number, in place."""
    for row in range(len(hashes)):
        hashes[row] = _mixed(hashes[row] + bits[row])


def pieces_of(values: Sliceable) -> list[Sliceable]:
    """A long sample in pieces, which bounds the memory that work on it takes."""
    return [cast(Any, values)[first : first + PIECE] for first in range(0, max(len(values), 1), PIECE)]


def sequences_of(hashes: Array) -> Array:
    """A hash for every SEQUENCE events in a row. Like neighbours count as one, as a sorted list has many."""
    return np.concatenate([_sequences_in(part) for part in pieces_of(hashes)])


def _sequences_in(hashes: Array) -> Array:
    starts = np.flatnonzero(np.r_[True, hashes[1:] != hashes[:-1]][: len(hashes)])
    rows, length = hashes[starts], 1
    mix_in(rows, np.diff(starts, append=len(hashes)).view(np.uint64))
    while length < SEQUENCE:
        rows, following = rows[:-length] * _MIXERS[0], rows[length:]
        mix_in(rows, following)
        length *= 2
    return rows


class Coarseness:
    """Some of a sample's events, gathered to tell how often two different events agree by chance."""

    def __init__(self, quantities: tuple[str, ...], *samples: Events) -> None:
        self.quantities, self._taken, self._count = quantities, Spool[Array](), 0
        groups = ("time",), ("energy",), ("theta",), _GEOMETRY
        self._groups = [Rounding({*group} & {*quantities}) for group in groups]
        for events in samples:
            self.add(events)

    def add(self, events: Events) -> None:
        for first in range(0, len(events), _BLOCK):
            count = min(_BLOCK if self._count < _ENOUGH else _OF_LATER_BLOCKS, len(events) - first)
            hashes = np.zeros((len(self._groups), count), np.uint64)
            _add_hashes(hashes, events, slice(first, first + count), self._groups)
            self._taken.append(hashes)
            self._count += count

    @property
    def chance(self) -> float:
        """The probability that two different events agree in all the quantities; 1 if the sample cannot tell.

        An event's time is independent of the rest of it, and its energy is nearly so of its geometry. The
        pairs that agree in only one of those therefore tell how many agree in both by chance.
        """
        time, energy, theta, geometry = ((group,) for group in range(len(self._groups)))
        matches = matches_in(self._hashes(time + energy + theta + geometry), self._count)
        repeats = np.concatenate([np.empty(0, int), *repeated_rows(matches)])
        pairs = math.comb(self._count - len(repeats), 2)

        @cache
        def agreeing_pairs(groups: tuple[int, ...]) -> float:
            parts = value_counts(without_rows(self._hashes(groups), repeats))
            return sum(float(counts @ (counts - 1)) / 2 for _, counts in parts)

        def of_both(first: tuple[int, ...], second: tuple[int, ...]) -> float:
            both = agreeing_pairs(first + second)
            only_first, only_second = agreeing_pairs(first) - both, agreeing_pairs(second) - both
            neither = pairs - both - only_first - only_second
            return min((only_first + 1) * (only_second + 1) / (neither * pairs), 1) if neither > 0 else 1

        # The scatter angle may follow from the energies or from the geometry, so it is tried with each.
        with_theta = max(of_both(energy + theta, geometry), of_both(energy, theta + geometry))
        return min(of_both(time, energy + theta + geometry), of_both(energy, geometry), with_theta)

    def _hashes(self, groups: tuple[int, ...]) -> Iterator[Array]:
        """The gathered events' hashes of these groups of quantities together."""
        return (hashes[list(groups)].sum(axis=0) for hashes in self._taken)
