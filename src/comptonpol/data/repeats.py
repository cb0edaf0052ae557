"""Finding the events that stand twice in one sample, or in both of two.

Where events are measured finely, two that agree are one photon. Coarse events also agree by chance, and then
only the sample as a whole shows a copy: by rows that come again in the same order, or by two parts that agree
better than chance allows.
"""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import gammainc

from comptonpol.data.events import Events
from comptonpol.data.identity import (
    GRIDS,
    PIECE,
    SEQUENCE,
    Coarseness,
    Rounding,
    hashes_of,
    pieces_of,
    quantities_of,
    sequences_of,
)
from comptonpol.errors import InputError
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.sorting import (
    Matches,
    matches_in,
    rechunked,
    repeated_rows,
    value_counts,
    without_rows,
)
from comptonpol.runtime.spool import Spool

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
    """The search for repeats among events that come in chunks. Their hashes wait in a temporary file."""

    def __init__(self, quantities: tuple[str, ...], inputs: int = 1) -> None:
        self.quantities, self._coarseness = quantities, Coarseness(quantities)
        self._roundings: dict[int | str, Rounding] = {grid: Rounding(quantities, grid) for grid in GRIDS}
        self._untimed: Coarseness | None = None
        self._spool = Spool[Array]()
        if inputs > 1:
            rough = [name for name in quantities if name in _ROUGH_QUANTITIES]
            self._roundings["rough"] = Rounding(rough, widening=_ROUGH_WIDENING)
        # One input may be a copy of another whose times count from elsewhere, such as the trigger.
        if inputs > 1 and "time" in quantities:
            self._untimed = Coarseness(tuple(name for name in quantities if name != "time"))
            self._roundings["untimed"] = Rounding(self._untimed.quantities)

    def add(self, events: Events) -> None:
        self._coarseness.add(events)
        if self._untimed:
            self._untimed.add(events)
        for piece in pieces_of(replace(events, sites=None)):
            for hashes in hashes_of(piece, list(self._roundings.values())):
                self._spool.append(hashes)

    def found(self, name: str, sizes: Sequence[int]) -> Array:
        """The sorted row numbers of the events that repeat an earlier one. `sizes` are those of the inputs.

        Repeats that cannot be told from chance one by one are an error, and so are those at other times.
        """
        total, count, repeats = sum(sizes), 0, Spool[Array]()
        for rows in repeated_rows(one for grid in GRIDS for one in matches_in(self._hashes(grid), total)):
            repeats.append(rows)
            count += len(rows)
        chance = self._coarseness.chance * len(GRIDS) if count else 1
        are_removed = (
            count > 0
            and _probability(count, chance * total**2 / 2) < _DOUBTFUL
            and chance * (total - count) ** 2 / 2 < _MOST_LOST
        )
        if not are_removed and _holds_a_copy(partial(self._hashes, GRIDS[0]), count, chance, sizes):
            raise InputError(
                f"The same events stand twice in {name}. They are too coarse to tell the repeats from events "
                "that agree by chance, so give each event once."
            )
        removed = next(rechunked(repeats, count)) if are_removed else np.empty(0, int)
        self._refuse_changed_copies(name, sizes, removed)
        if are_removed:
            _log.warning("%s events stand twice in %s, and are counted once.", f"{count:,}", name)
        return removed

    def _refuse_changed_copies(self, name: str, sizes: Sequence[int], removed: Array) -> None:
        """Refuses a copy with other times or fewer decimals among the rows that are not `removed`."""
        ends = np.cumsum(sizes)
        sizes = np.diff(ends - np.searchsorted(removed, ends), prepend=0).tolist()

        def kept(rounding: str) -> Iterator[Array]:
            return without_rows(self._hashes(rounding), removed)

        if self._untimed:
            recurring = count = 0
            for _, counts in value_counts(kept("untimed")):
                recurring += int(np.count_nonzero(counts > 1))
                count += int(counts.sum()) - len(counts)
            if recurring >= SEQUENCE and _holds_a_copy(
                partial(kept, "untimed"), count, self._untimed.chance, sizes
            ):
                raise InputError(
                    f"The same events stand twice in {name}, with different times. Give each event once. If "
                    "they are simulations, give each its own `seed`."
                )
        if "rough" in self._roundings and _inputs_agree_too_well(kept("rough"), sizes):
            raise InputError(
                f"The same events stand twice in {name}, once with fewer decimals. Give each event once."
            )

    def _hashes(self, rounding: int | str) -> Iterator[Array]:
        """All events' hashes by one of the roundings, in chunks."""
        first = list(self._roundings).index(rounding)
        return (self._spool[number] for number in range(first, len(self._spool), len(self._roundings)))


def without_repeats(events: Events, sizes: Sequence[int] = ()) -> Events:
    """Each event once, with the repeats counted as skipped. `sizes` are those of the joined inputs."""
    if events.is_resampled:
        return events
    repeats = Repeats(quantities_of(events), len(sizes))
    repeats.add(events)
    if not len(rows := repeats.found(events.name, sizes or [len(events)])):
        return events
    is_repeat = np.zeros(len(events), bool)
    is_repeat[rows] = True
    return events.without({REPEATED: is_repeat})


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
        one, other = (hashes_of(events, [Rounding(quantities)])[0] for events in (first, second))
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


def _is_among(hashes: Array, ordered: Array) -> Array:
    """Whether each hash is one of the sorted hashes `ordered`."""
    # A table of the highest bits rules most hashes out, far faster than a search.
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
    """The probability that chance gives `count` agreements or more."""
    return float(gammainc(count, _MARGIN * expected))


def _holds_a_copy(
    hashes: Callable[[], Iterable[Array]], count: int, chance: float, sizes: Sequence[int]
) -> bool:
    """Whether a sample in which `count` events are like earlier ones has more of those than chance gives.

    `hashes()` gives the sample's hashes in chunks, `chance` is the probability that two events agree, and
    `sizes` are those of the inputs.
    """
    total = sum(sizes)
    if count and _probability(count, chance * total**2 / 2) < _UNLIKELY:
        return True
    if count < SEQUENCE:
        return False
    sequences = map(sequences_of, rechunked(hashes(), PIECE))
    if any(np.any(counts > 1) for _, counts in value_counts(sequences)):
        return True
    # Where every row stands twice, each kind of event comes an even number of times.
    if (
        SEQUENCE <= total - count <= count
        and math.gcd(*(np.gcd.reduce(counts) for _, counts in value_counts(hashes()))) > 1
    ):
        return True
    return _inputs_agree_too_well(hashes(), sizes)


def _overlap(one: Array, other: Array) -> bool:
    """Whether two samples of coarse events show that they have some in common."""
    if _in_common(sequences_of(one), sequences_of(other)):
        return True
    return _inputs_agree_too_well([one, other], [len(one), len(other)])


def _inputs_agree_too_well(hashes: Iterable[Array], sizes: Sequence[int]) -> bool:
    """Whether like events lie in different inputs more often than chance allows."""
    if len(sizes) < 2:
        return False
    matches = Spool[Matches]()
    for some in matches_in(hashes, sum(sizes)):
        matches.append(some)
    # Any two inputs differ in some bit of their numbers, and so lie on two sides of one of these splits.
    splits = (np.arange(len(sizes)) >> bit & 1 for bit in range((len(sizes) - 1).bit_length()))
    return any(_sides_agree_too_well(matches, sizes, sides) for sides in splits)


def _sides_agree_too_well(matches: Iterable[Matches], sizes: Sequence[int], sides: Array) -> bool:
    """Whether pairs of like events have one on each side more often than chance allows.

    `sides` is 0 or 1 for each input. Two independent samples are at most as alike as two random parts of one.
    This holds however the events are distributed. It is the lower tail of a chi-square test, with its exact
    variance for small counts.
    """
    total, own_total, ends = sum(sizes), int(sides @ sizes), np.cumsum(sizes)
    if not 0 < own_total < total:
        return False
    # Each event has a mark by its side, with the mean 0 and the variance 1. Pairs multiply their marks.
    mark = math.sqrt((total - own_total) / own_total)
    statistic = variance = log_odds = 0.0
    matched, most, is_even = 0, 1, True
    for rows, starts, counts in matches:
        own = np.add.reduceat(sides[np.searchsorted(ends, rows, "right")], starts)
        sums, squares = own * mark - (counts - own) / mark, own * mark**2 + (counts - own) / mark**2
        statistic += np.sum((sums**2 - squares) / 2 / counts)
        variance += np.sum((counts - 1) / 2 / counts)
        if is_even := is_even and np.array_equal(2 * own, counts):
            matched, most = matched + own.sum(), max(most, own.max())
            log_odds += np.log(np.pi * own).sum() / 2
    if is_even and matched == min(own_total, total - own_total):
        # The same events in another order. The chance of each even split is below 1 / sqrt(pi own), and the
        # largest group's follows from the others.
        return log_odds - math.log(math.pi * most) / 2 > -math.log(_UNLIKELY)
    return statistic < -_SIGMAS * math.sqrt(variance)
