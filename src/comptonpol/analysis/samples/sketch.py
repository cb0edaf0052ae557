"""A few numbers that tell how many events two samples have in common, once the events are gone.

A sketch is the lowest of the events' hashes, as text. Equations are in docs/method.md.
"""

import hashlib
import math
from collections.abc import Iterable

import numpy as np

from comptonpol.data.events import Events
from comptonpol.runtime.arrays import Array

_KEPT, _DIGITS, _BLOCK = 64, 12, 1 << 18
_MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def sketch_of(samples: Iterable[Events], *, with_times: bool) -> str:
    """A reference may be dealt other times and attitudes, and is still the same event."""
    lowest = np.empty(0, np.uint64)
    for events in samples:
        for first in range(0, len(events), _BLOCK):
            hashes = _hashes(events, slice(first, first + _BLOCK), with_times=with_times)
            if len(lowest) == _KEPT:
                hashes = hashes[hashes < lowest[-1]]
            lowest = np.union1d(lowest, hashes)[:_KEPT]
    return "".join(f"{value:0{_DIGITS}x}" for value in lowest.tolist())


def sketch_of_numbers(values: Array) -> str:
    """Of something that is shared whole or not at all."""
    return hashlib.sha256(np.ascontiguousarray(values, float).tobytes()).hexdigest()[:_DIGITS]


def joined_sketch(sketches: Iterable[str]) -> str:
    return "".join(sorted(set[str]().union(*map(_parted, sketches)))[:_KEPT])


def overlap(first: str, second: str) -> float:
    """The correlation of two samples' means: equation 15.1."""
    one, other = _parted(first), _parted(second)
    if not one & other:
        return 0.0
    # Beyond the end of a full sketch, its sample's hashes are not known.
    end = min(max(each) if len(each) >= _KEPT else "g" for each in (one, other))
    return len(one & other) / math.sqrt(
        math.prod(sum(value <= end for value in each) for each in (one, other))
    )


def _parted(sketch: str) -> set[str]:
    return {sketch[at : at + _DIGITS] for at in range(0, len(sketch), _DIGITS)}


def _hashes(events: Events, block: slice, *, with_times: bool) -> Array:
    columns = [
        values[block].astype(np.float32).view(np.uint32)
        for values in (events.energy, events.theta, events.distance, events.azimuth)
        if values is not None
    ]
    if with_times and events.time is not None:
        columns.append(events.time[block].astype(float).view(np.uint64))
    hashes = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        hashes += column
        for mixer in _MIXERS:
            hashes ^= hashes >> np.uint64(31)
            hashes *= mixer
    return hashes >> np.uint64(64 - 4 * _DIGITS)
