"""The events of several files, a chunk at a time: on one clock, and each event once."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from comptonpol.data.events import CommonClock, Events
from comptonpol.data.identity import quantities_of
from comptonpol.data.repeats import REPEATED, Repeats
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.io.events.reading import NO_TIME
from comptonpol.runtime.arrays import Array
from comptonpol.workflow.files import EventFiles


@dataclass(frozen=True, eq=False)
class Stream:
    """Files that can be read any number of times, without being held."""

    files: EventFiles
    is_timed: bool
    """Whether a file with no times is an error."""
    wanted: Steps | None = None
    """The times in which repeats matter; None for all."""
    repeats: Array | None = None
    """The sorted row numbers of the repeats among the events of those times, as a `Search` found."""

    def chunks(self) -> Iterator[Events]:
        """Either every event of a chunk has a time, or it has no such column."""
        done = 0
        for _, chunk in self.numbered_chunks():
            if self.repeats is not None:
                is_repeat = self.is_wanted(chunk)
                count = int(is_repeat.sum())
                first, last = np.searchsorted(self.repeats, [done, done + count])
                is_repeat[is_repeat] = np.isin(np.arange(done, done + count), self.repeats[first:last])
                chunk, done = chunk.without({REPEATED: is_repeat}), done + count
            yield chunk

    def is_wanted(self, chunk: Events) -> Array:
        if self.wanted is None or chunk.is_resampled:
            return np.full(len(chunk), not chunk.is_resampled)
        return self.wanted.holds(chunk["time"])

    def numbered_chunks(self) -> Iterator[tuple[int, Events]]:
        """With the number of the input that each is from, and with the repeats still in."""
        on_one_clock = CommonClock()
        for number, origin in enumerate(self.files.inputs):
            has_times = False
            for chunk in map(on_one_clock, self.files.reader.chunks(origin)):
                time = np.full(len(chunk), np.nan) if chunk.time is None else chunk.time
                is_timed = np.isfinite(time)
                has_times |= bool(is_timed.any())
                if has_times or self.is_timed:
                    yield number, replace(chunk, time=time).without({NO_TIME: ~is_timed})
                else:
                    yield number, replace(chunk, time=None)
            if self.is_timed and not has_times:
                raise InputError(
                    f"There are no times in {chunk.name}. Leave out `on` and `off`, and use `background`."
                )


class Search:
    """Looks for the repeats in a stream while its chunks pass."""

    def __init__(self, stream: Stream, quantities: tuple[str, ...] | None = None) -> None:
        self._stream, self._common = stream, quantities
        self._repeats: Repeats | None = None
        self._sizes = Counter[int]()

    def chunks(self) -> Iterator[Events]:
        for number, chunk in self._stream.numbered_chunks():
            is_wanted = self._stream.is_wanted(chunk)
            if len(part := chunk if is_wanted.all() else replace(chunk, sites=None)[is_wanted]):
                own = quantities_of(part)
                self._common = tuple(name for name in self._common or own if name in own)
                self._repeats = self._repeats or Repeats(self._common, len(self._stream.files.inputs))
                if self._repeats.quantities == self._common:
                    self._repeats.add(part)
                self._sizes[number] += len(part)
            yield chunk

    def repeats(self, name: str) -> Array:
        """Once all chunks have passed: the sorted row numbers of the repeats among the wanted events."""
        if self._repeats is None:
            return np.empty(0, int)
        if self._repeats.quantities == self._common:
            return self._repeats.found(name, list(self._sizes.values()))
        # A later file lacks a quantity of the first, such as the time, so all are compared without it.
        again, self._repeats = Search(self._stream, self._common), None
        for _ in again.chunks():
            pass
        return again.repeats(name)
