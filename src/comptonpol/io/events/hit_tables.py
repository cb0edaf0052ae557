"""Hits from the rows of a table, grouped into events.

If the event numbers start again partway through a table, the places of each part's hits decide what that
means. Parts that keep to their own places list one detector after another, so hits with one number are
joined into one event. Parts that cover the same places are taken as separate runs, with a warning. If neither
is clear, or if the numbers often go back, the table is refused until it is sorted by event.
"""

import logging
from collections.abc import Iterable, Iterator

import numpy as np

from comptonpol.data.hits import HitChunk, Hits
from comptonpol.errors import InputError
from comptonpol.io.events.columns import Layout
from comptonpol.io.tables.stored import CHUNK_ROWS
from comptonpol.io.tables.table import ROW_NUMBER, Chunk, Table
from comptonpol.limits import MOST_EVENT_NUMBER, require_room
from comptonpol.runtime.arrays import Array, thinned
from comptonpol.simulation.detector.external_hits import NO_DEPOSIT

INCOMPLETE = "incomplete record"
_MOST_RESTARTS = 0.01
_SAMPLED_HITS, _SAMPLED_PARTS = 4000, 20
# The share of hits that lie nearer to another part of the table than to their own. Joined runs give 1/2.
_APART, _MINGLED = 0.05, 0.25
_log = logging.getLogger(__name__)


def hit_chunks(
    table: Table, layout: Layout, chunks: Iterable[Chunk], notes: tuple[str, ...]
) -> Iterator[HitChunk]:
    origin, waiting = table.origin, None
    if _has_repeated_numbers(table, layout):
        if _is_by_detector(table, layout):
            note = "each part of the table covers other detectors, so hits of one number are one event"
            chunks = _sorted_by_event(origin, chunks)
        else:
            note = "its event numbers start again, and its parts are taken as separate runs"
            _log.warning(
                "%s: %s. If hits of one number are one event, sort the table by event.", origin, note
            )
        notes = (*notes, f"{origin}: {note}")
    for rows, cut_short, empty_lists in chunks:
        # The last event may go on in the next chunk.
        if waiting is not None:
            rows = {name: np.r_[waiting[name], values] for name, values in rows.items()}
        last = _event_starts(rows["event"])[-1:].sum()
        # An event that lost a row is lost whole, unless each row is an event.
        is_lost = cut_short and not table.has_lists(layout.columns["x"].index)
        waiting = None if is_lost else {name: values[last:] for name, values in rows.items()}
        skipped = {INCOMPLETE: cut_short, NO_DEPOSIT: empty_lists}
        yield _hits({name: values[:last] for name, values in rows.items()}, skipped, notes)
    if waiting is not None:
        yield _hits(waiting, {}, notes)


def _event_starts(numbers: Array) -> Array:
    return np.flatnonzero(np.r_[True, numbers[1:] != numbers[:-1]][: len(numbers)])


def _hits(rows: dict[str, Array], skipped: dict[str, int], notes: tuple[str, ...]) -> HitChunk:
    starts = _event_starts(rows["event"])
    hits = Hits(
        np.diff(starts, append=len(rows["x"])).astype(np.int32),
        np.column_stack([rows[axis] for axis in "xyz"]),
        rows["energy"],
    )
    return HitChunk(
        hits, {name: rows[name][starts] for name in ("time", "phase") if name in rows}, skipped, notes
    )


def _first_hits(table: Table, layout: Layout, *names: str) -> Iterator[tuple[Array, dict[str, Array]]]:
    """The first row of each run of rows with one event number, after the step from the number before."""
    previous = -np.inf
    for chunk in table.chunks({name: layout.places[name] for name in ("event", *names)}, with_lists=True):
        if not np.isfinite(numbers := chunk.columns["event"]).all():
            raise InputError(f"{table.origin}: some hits have no event number. Give one in every row.")
        if len(numbers) and np.abs(numbers).max() >= MOST_EVENT_NUMBER:
            raise InputError(
                f"{table.origin}: its event numbers reach {np.abs(numbers).max():.3g}, and above "
                f"{MOST_EVENT_NUMBER:.3g} neighbours cannot be told apart. Subtract the first from all of "
                "them."
            )
        with np.errstate(over="ignore"):
            steps = np.diff(numbers, prepend=previous)
        yield steps[steps != 0], {name: values[steps != 0] for name, values in chunk.columns.items()}
        previous = numbers[-1] if len(numbers) else previous


def _has_repeated_numbers(table: Table, layout: Layout) -> bool:
    if layout.places["event"] == ROW_NUMBER or all(
        np.all(steps > 0) for steps, _ in _first_hits(table, layout)
    ):
        return False
    numbers = np.concatenate([rows["event"] for _, rows in _first_hits(table, layout)])
    if len(np.unique(numbers)) == len(numbers):
        return False
    if np.mean(numbers[1:] < numbers[:-1]) > _MOST_RESTARTS:
        raise InputError(
            f"{table.origin}: the hits of an event are not in consecutive rows. Sort the table by event."
        )
    return True


def _is_by_detector(table: Table, layout: Layout) -> bool:
    """Whether the lists are one for each detector. Joined runs would all light the same places."""
    from scipy.spatial import KDTree

    samples, restarts = [], 0
    for steps, rows in _first_hits(table, layout, *"xyz"):
        parts = restarts + np.cumsum(steps < 0)
        restarts += int(np.count_nonzero(steps < 0))
        samples.append(thinned(np.column_stack([parts, *(rows[axis] for axis in "xyz")]), _SAMPLED_HITS))
    sample = thinned(np.vstack(samples), 10 * _SAMPLED_HITS)
    sample = sample[np.all(np.abs(sample) < 1e12, axis=1)]
    shares = []
    for part in thinned(np.unique(sample[:, 0]), _SAMPLED_PARTS):
        own, others = sample[sample[:, 0] == part, 1:], sample[sample[:, 0] != part, 1:]
        # A part with more hits than the rest would be its own nearest neighbour for that alone.
        if len(others) and len(own := thinned(own, len(others))) > 1:
            to_own = KDTree(own).query(own, 2)[0][:, 1]
            shares.append(np.mean(KDTree(others).query(own)[0] <= to_own))
    if (
        not shares
        or _APART < np.mean(shares) < _MINGLED
        or (np.mean(shares) >= _MINGLED and min(shares) <= _APART)
    ):
        raise InputError(
            f"{table.origin}: its event numbers start again, and it may hold either several runs or one run "
            "detector by detector. Sort the table by event, or give each run its own numbers."
        )
    return bool(np.mean(shares) <= _APART)


def _sorted_by_event(origin: str, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    held, size = [], 0
    for chunk in chunks:
        if chunk.cut_short:
            raise InputError(f"{origin} is cut short, so any of its events may lack a hit. Copy it again.")
        size += sum(values.nbytes for values in chunk.columns.values())
        require_room(f"Sorting {origin}", 2 * size, "Sort the table by event.")
        held.append(chunk.columns)
    rows = {name: np.concatenate([part.pop(name) for part in held]) for name in list(held[0])}
    # An event's time is that of its first row, so the earliest hit leads.
    order = np.lexsort([rows[name] for name in ("time", "event") if name in rows])
    for first in range(0, len(order), CHUNK_ROWS):
        yield Chunk({name: values[order[first : first + CHUNK_ROWS]] for name, values in rows.items()})
