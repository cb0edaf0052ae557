"""Sorting and matching more numbers than fit in memory. They come in chunks, and wait in a temporary file."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import compiled
from comptonpol.runtime.spool import Spool

# So many numbers are sorted at once. A merge also holds one block of each such batch.
_BATCH, _BLOCK = 1 << 20, 1 << 12


def rechunked(chunks: Iterable[Array], size: int) -> Iterator[Array]:
    """The same numbers in chunks of `size`. Only the last may be shorter, and none is empty."""
    held: list[Array] = []
    room = size
    for chunk in chunks:
        while len(chunk) >= room:
            whole, held = np.concatenate([*held, chunk[:room]]), []
            chunk, room = chunk[room:], size
            yield whole
        held.append(chunk)
        room -= len(chunk)
    if room < size:
        yield np.concatenate(held)


def without_rows(chunks: Iterable[Array], rows: Array) -> Iterator[Array]:
    """The chunks less these sorted rows, which are counted from the start of the first chunk."""
    start = 0
    for chunk in chunks:
        first, last = np.searchsorted(rows, [start, start + len(chunk)])
        yield np.delete(chunk, rows[first:last] - start, axis=0) if first < last else chunk
        start += len(chunk)


def value_counts(chunks: Iterable[Array]) -> Iterator[tuple[Array, Array]]:
    """The distinct values in rising order and how often each occurs, a part at a time."""
    held: tuple[Array, Array] | None = None
    for part in _merge_sorted(chunks):
        starts, counts = _runs(part)
        if held is not None:
            # The copies of one value may lie in two parts.
            if held[0][-1] == part[0]:
                counts[0] += held[1][-1]
                held = held[0][:-1], held[1][:-1]
            yield held
        held = part[starts], counts
    if held is not None:
        yield held


def _merge_sorted(chunks: Iterable[Array]) -> Iterator[Array]:
    """An external merge sort. It yields no empty part."""
    blocks, lowest = Spool[Array](), list[float]()
    for batch in map(_sorted, rechunked(chunks, _BATCH)):
        if not lowest and len(batch) < _BATCH:
            yield batch
            return
        for start in range(0, len(batch), _BLOCK):
            blocks.append(batch[start : start + _BLOCK])
            lowest.append(batch[start])
    # Blocks are read in the order of their lowest values. What lies below the next block's is then complete.
    order, at_once = np.argsort(lowest, kind="stable"), _BATCH // _BLOCK // 2
    rest: list[Array] = []
    for stop in range(at_once, len(order) + at_once, at_once):
        batch = _sorted(np.concatenate(rest + [blocks[number] for number in order[stop - at_once : stop]]))
        complete = np.searchsorted(batch, lowest[order[stop]], "right") if stop < len(order) else len(batch)
        yield batch[:complete]
        rest = [batch[complete:].copy()]


def _sorted(values: Array) -> Array:
    return values if np.all(values[1:] >= values[:-1]) else np.sort(values)


def _runs(values: Array) -> tuple[Array, Array]:
    """Where each run of equal neighbours starts, and its length."""
    edges = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1], [True]])[: len(values) + 1])
    return edges[:-1], edges[1:] - edges[:-1]


class Matches(NamedTuple):
    """Groups of two or more rows that have the same hash."""

    rows: Array
    """The rows' numbers, one group after another."""
    starts: Array
    """Where each group starts in `rows`."""
    counts: Array
    """The size of each group."""


def matches_in(chunks: Iterable[Array], count: int) -> Iterator[Matches]:
    """The rows whose 64-bit hash occurs more than once among `count` hashes, some groups at a time."""
    for hashes, rows in _partitioned(chunks, count):
        places = _may_recur(hashes)
        places = places[np.argsort(hashes[places])]
        _, counts = _runs(hashes[places])
        places, counts = places[np.repeat(counts > 1, counts)], counts[counts > 1]
        if len(counts):
            yield Matches(rows[places], counts.cumsum() - counts, counts)


@compiled()
def _may_recur(hashes: Array) -> Array:
    """The places of the hashes that share their lowest bits with another. That leaves few to sort."""
    words = 1
    while 4 * words < min(len(hashes), _BATCH):
        words *= 2
    # A bit for each value of the lowest bits: whether it was seen once, and whether twice.
    seen, places, count = np.zeros((words, 2), np.int64), np.empty(len(hashes), np.int64), 0
    for value in hashes.view(np.int64):
        word, bit = (value >> 6) & (words - 1), 1 << (value & 63)
        seen[word, 1] |= seen[word, 0] & bit
        seen[word, 0] |= bit
    for place, value in enumerate(hashes.view(np.int64)):
        places[count] = place
        count += (seen[(value >> 6) & (words - 1), 1] >> (value & 63)) & 1
    return places[:count]


def repeated_rows(matches: Iterable[Matches]) -> Iterator[Array]:
    """The sorted numbers of the rows that match an earlier row, a part at a time."""
    later = (
        rows[rows > np.minimum.reduceat(rows, starts).repeat(counts)] for rows, starts, counts in matches
    )
    return (rows for rows, _ in value_counts(later))


def _partitioned(chunks: Iterable[Array], count: int) -> Iterator[tuple[Array, Array]]:
    """The hashes and their row numbers, split by their highest bits into parts of about half a batch."""
    if count <= _BATCH:
        yield from ((hashes, np.arange(count)) for hashes in rechunked(chunks, _BATCH))
        return
    cells, parts = Spool[tuple[Array, Array]](), 2 * count // _BATCH
    for hashes in rechunked(chunks, _BATCH):
        for rows in np.split(*_dealt(hashes, parts)):
            cells.append((hashes.take(rows), rows))
    for first in range(parts):
        own = [cells[number] for number in range(first, len(cells), parts)]
        yield (
            np.concatenate([hashes for hashes, _ in own]),
            np.concatenate([rows + np.int64(batch * _BATCH) for batch, (_, rows) in enumerate(own)]),
        )


@compiled()
def _dealt(hashes: Array, parts: int) -> tuple[Array, Array]:
    """A counting sort: the rows in the order of their parts, and where each part but the last ends."""
    part_of = np.empty(len(hashes), np.int32)
    ends, rows = np.zeros(parts + 1, np.int64), np.empty(len(hashes), np.int32)
    for row, value in enumerate(hashes):
        part_of[row] = np.int64(value >> np.uint64(32)) * parts >> 32
        ends[part_of[row] + 1] += 1
    ends = ends.cumsum()
    for row, part in enumerate(part_of):
        rows[ends[part]] = row
        ends[part] += 1
    return rows, ends[: parts - 1]
