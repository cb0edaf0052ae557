"""Finding the events that stand twice in one sample, or in both of two.

Where events are measured finely, two that agree are one photon. Coarse events also agree by chance, and then
only the sample as a whole shows a copy: by rows that come again in the same order, or by two parts that agree
better than chance allows.
"""

import logging
import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammainc

from comptonpol.data.events import Events
from comptonpol.data.identity import (
    GRIDS,
    SEQUENCE,
    Coarseness,
    hashes_of,
    pieces_of,
    quantities_of,
    sequences_of,
)
from comptonpol.errors import InputError
from comptonpol.runtime.arrays import Array, GrowingArray

REPEATED = "repeated event"
# Quantities are never quite independent, so chance may give this many times the agreements that are expected.
_MARGIN = 20
# A refusal takes more proof than leaving an event out.
_DOUBTFUL, _UNLIKELY, _SIGMAS = 0.01, 1e-6, 6
# Repeats are removed only if so few real events are expected to go with them.
_MOST_LOST = 0.05
# An export with few decimals still agrees with its original in these, at steps that are so much wider.
_ROUGH_QUANTITIES, _ROUGH_WIDENING = ("time", "energy", "theta", "azimuth"), 30
_log = logging.getLogger(__name__)


class Repeats:
    """Finds the repeats among events that come in chunks. It keeps 16 to 32 bytes of each event."""

    def __init__(self, quantities: tuple[str, ...], inputs: int = 1) -> None:
        self.quantities, self._coarseness = quantities, Coarseness(quantities)
        self._hashes = [GrowingArray(np.empty(0, np.uint64)) for _ in GRIDS]
        # One input may be a copy of another whose times count from elsewhere, such as the trigger.
        untimed = tuple(name for name in quantities if name != "time")
        self._untimed = Coarseness(untimed) if inputs > 1 and untimed != quantities else None
        self._untimed_hashes = GrowingArray(np.empty(0, np.uint64))
        self._rough_hashes = GrowingArray(np.empty(0, np.uint64)) if inputs > 1 else None

    def add(self, events: Events) -> None:
        self._coarseness.add(events)
        for grid, hashes in enumerate(self._hashes):
            hashes.append(hashes_of(events, self.quantities, grid))
        if self._rough_hashes is not None:
            rough = [name for name in self.quantities if name in _ROUGH_QUANTITIES]
            self._rough_hashes.append(hashes_of(events, rough, widening=_ROUGH_WIDENING))
        if self._untimed:
            self._untimed.add(events)
            self._untimed_hashes.append(hashes_of(events, self._untimed.quantities))

    def found(self, name: str, sizes: Sequence[int]) -> Array | None:
        """A mask of the events that repeat an earlier one, or None. `sizes` are those of the inputs.

        Repeats that cannot be told from chance one by one are an error, and so are those at other times.
        """
        grids = [hashes.whole() for hashes in self._hashes]
        is_repeat = np.logical_or.reduce([_is_like_an_earlier(hashes) for hashes in grids])
        count, total = int(is_repeat.sum()), len(is_repeat)
        chance = self._coarseness.chance * len(grids) if count else 1
        inputs = np.repeat(np.arange(len(sizes), dtype=np.min_scalar_type(len(sizes))), sizes)
        are_removed = (
            count > 0
            and _probability(count, chance * total**2 / 2) < _DOUBTFUL
            and chance * (total - count) ** 2 / 2 < _MOST_LOST
        )
        if not are_removed and _holds_a_copy(grids[0], count, chance, inputs):
            raise InputError(
                f"The same events stand twice in {name}. They are too coarse to tell the repeats from events "
                "that agree by chance, so give each event once."
            )
        kept = ~is_repeat if are_removed else slice(None)
        if self._untimed:
            hashes = self._untimed_hashes.whole()[kept]
            again = hashes[_is_like_an_earlier(hashes)]
            if len(_distinct(again)) >= SEQUENCE and _holds_a_copy(
                hashes, len(again), self._untimed.chance, inputs[kept]
            ):
                raise InputError(
                    f"The same events stand twice in {name}, with different times. Give each event once. If "
                    "they are simulations, give each its own `seed`."
                )
        if self._rough_hashes is not None and _inputs_agree_too_well(
            self._rough_hashes.whole()[kept], inputs[kept]
        ):
            raise InputError(
                f"The same events stand twice in {name}, once with fewer decimals. Give each event once."
            )
        if not are_removed:
            return None
        _log.warning("%s events stand twice in %s, and are counted once.", f"{count:,}", name)
        return np.asarray(is_repeat)


def without_repeats(events: Events, sizes: Sequence[int] = ()) -> Events:
    """The events, each once, with the repeats counted as skipped. `sizes` are those of the joined inputs."""
    if events.is_resampled:
        return events
    repeats = Repeats(quantities_of(events), len(sizes))
    repeats.add(events)
    is_repeat = repeats.found(events.name, sizes or [len(events)])
    return events if is_repeat is None else events.without({REPEATED: is_repeat})


def share_events(first: Events, second: Events, *, in_one_frame: bool = True) -> bool:
    """Whether two samples have photons in common, even if one has lost its times or has other ones."""
    if any(one.is_resampled or not len(one) for one in (first, second)):
        return False
    common = set(quantities_of(first, second))
    are_alike = (first.azimuth is None, first.distance is None) == (
        second.azimuth is None,
        second.distance is None,
    )
    # A sample may have been turned to the sky. Then the distance between the sites has to serve.
    if not are_alike or (not in_one_frame and "distance" in common):
        common.discard("direction")
    choices = dict.fromkeys(tuple(sorted(one)) for one in (common - {"time"}, common))
    for quantities in choices:
        one, other = (hashes_of(events, quantities) for events in (first, second))
        if not (count := _in_common(one, other)):
            # What differs without the times also differs with them.
            return False
        expected = Coarseness(quantities, first, second).chance * len(one) * len(other)
        if _probability(count, expected) < _UNLIKELY:
            return True
        if "time" not in quantities and _overlap(one, other):
            return True
    return False


def _in_common(one: Array, other: Array) -> int:
    """How many different hashes are in both."""
    fewer, more = sorted((one, other), key=len)
    return len(_distinct(more[_is_among(more, _distinct(fewer))])) if len(fewer) else 0


def _distinct(hashes: Array) -> Array:
    ordered = np.sort(hashes)
    return ordered[np.r_[True, ordered[1:] != ordered[:-1]][: len(ordered)]]


def _is_like_an_earlier(hashes: Array) -> Array:
    is_repeat = np.zeros(len(hashes), bool)
    ordered = np.sort(hashes)
    if len(recurring := _distinct(ordered[1:][ordered[1:] == ordered[:-1]])):
        del ordered
        rows = np.flatnonzero(_is_among(hashes, recurring))
        is_repeat[rows] = True
        is_repeat[rows[np.unique(hashes[rows], return_index=True)[1]]] = False
    return is_repeat


def _is_among(hashes: Array, ordered: Array) -> Array:
    """A mask of the hashes that are in `ordered`. A table of the highest bits rules most out at once."""
    shift = np.uint64(64 - min(len(ordered).bit_length() + 6, 26))
    is_taken = np.zeros(1 << (64 - int(shift)), bool)
    is_taken[ordered >> shift] = True

    def among(part: Array) -> Array:
        is_among = is_taken[part >> shift]
        rows = np.flatnonzero(is_among)
        # A search in rising order stays within the cache.
        rows = rows[np.argsort(part[rows])]
        is_among[rows] = ordered.take(np.searchsorted(ordered, part[rows]), mode="clip") == part[rows]
        return is_among

    return np.concatenate([among(part) for part in pieces_of(hashes)])


def _probability(count: int, expected: float) -> float:
    """The probability that chance gives so many agreements or more."""
    return float(gammainc(count, _MARGIN * expected))


def _holds_a_copy(hashes: Array, count: int, chance: float, inputs: Array) -> bool:
    """Whether a sample in which `count` events are like earlier ones has more of those than chance gives.

    `chance` is that of two events agreeing, and `inputs` has the number of each event's input.
    """
    if count and _probability(count, chance * len(hashes) ** 2 / 2) < _UNLIKELY:
        return True
    if count < SEQUENCE:
        return False
    sequences = sequences_of(hashes)
    if len(_distinct(sequences)) < len(sequences):
        return True
    del sequences
    # Where every row stands twice, each kind of event comes an even number of times.
    if (
        SEQUENCE <= len(hashes) - count <= count
        and np.gcd.reduce(np.unique(hashes, return_counts=True)[1]) > 1
    ):
        return True
    return _inputs_agree_too_well(hashes, inputs)


def _inputs_agree_too_well(hashes: Array, inputs: Array) -> bool:
    """Whether like events lie in different inputs more often than chance allows."""
    rows = np.flatnonzero(_is_like_an_earlier(hashes))
    rows = np.flatnonzero(_is_among(hashes, _distinct(hashes[rows]))) if len(rows) else rows
    rows = rows[np.argsort(hashes[rows])]
    if not np.any((np.diff(hashes[rows]) == 0) & (np.diff(inputs[rows]) != 0)):
        return False
    # Any two inputs differ in some bit of their numbers, and so lie on two sides of one of these splits.
    splits = (inputs >> bit & 1 > 0 for bit in range(int(inputs.max()).bit_length()))
    return any(_agree_too_well(hashes[is_odd], hashes[~is_odd]) for is_odd in splits)


def _overlap(one: Array, other: Array) -> bool:
    """Whether two samples of coarse events show that they have some in common."""
    return _in_common(sequences_of(one), sequences_of(other)) > 0 or _agree_too_well(one, other)


def _agree_too_well(one: Array, other: Array) -> bool:
    """Whether pairs of like events have one in each sample more often than chance allows.

    Two independent samples are at most as alike as two random parts of one. This holds however the events are
    distributed. It is the lower tail of a chi-square test, with its exact variance for small counts.
    """
    if not (len(one) and len(other)):
        return False
    (one, other), ordered = sorted((one, other), key=len), np.r_[one, other]
    ordered.sort()
    values, further = np.unique(ordered[1:][ordered[1:] == ordered[:-1]], return_counts=True)
    counts, ordered = further + 1.0, np.sort(one)
    own = np.searchsorted(ordered, values, "right") - np.searchsorted(ordered, values)
    if 2 * len(one) == counts.sum() and np.array_equal(2 * own, counts):
        # The same events in another order. The chance of each even split is below 1 / sqrt(pi own).
        return bool(np.log(np.pi * np.sort(own)[:-1]).sum() / 2 > -math.log(_UNLIKELY))
    # Each event has a mark by its sample, with the mean 0 and the variance 1. Pairs multiply their marks.
    mark = math.sqrt(len(other) / len(one))
    sums, squares = own * mark - (counts - own) / mark, own * mark**2 + (counts - own) / mark**2
    products, pairs = (sums**2 - squares) / 2, counts * (counts - 1) / 2
    return bool((products / counts).sum() < -_SIGMAS * math.sqrt((pairs / counts**2).sum()))
