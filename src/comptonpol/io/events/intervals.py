"""Reading the events of an observation's intervals from any number of files, in bounded memory."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from comptonpol.data import stream
from comptonpol.data.binned_times import BinnedTimes
from comptonpol.data.events import CommonClock, Events, Joiner
from comptonpol.data.identity import quantities_of
from comptonpol.data.repeats import REPEATED, Repeats
from comptonpol.data.steps import Steps
from comptonpol.data.stream import EventStream, IntervalEvents
from comptonpol.errors import InputError
from comptonpol.io import streams
from comptonpol.io.events.reading import NO_TIME, EventInput, Reader
from comptonpol.runtime.spool import Spool


def read_intervals(
    inputs: Sequence[EventInput], reader: Reader, on: Steps | None, off: Steps
) -> IntervalEvents:
    """The events in `on` and in `off`, each once and on one clock. With no `on`, all are on source."""
    wanted, kept, sizes = on and on.combined(off, np.maximum), _Kept(), Counter[int]()
    read, first, last = 0, math.inf, -math.inf
    all_times = None if on is None else BinnedTimes.around(on, off)
    with streams.recorded() as files:
        for number, chunk in _chunks(inputs, reader, needs_times=on is not None):
            read += len(chunk)
            if (time := chunk.time) is not None:
                first, last = time.min(initial=first), time.max(initial=last)
                if wanted and all_times and not (is_wanted := wanted.holds(time)).all():
                    all_times.add(time[~is_wanted])
                    chunk = chunk[is_wanted]
            kept.add(chunk, is_in_memory=isinstance(inputs[number], Events))
            sizes[number] += len(chunk)
    about, repeats = kept.finish([size for size in sizes.values() if size])
    about = replace(
        about,
        files=(*about.files, *files, *(reader.effects.files if reader.effects else ())),
        skipped=dict(Counter(about.skipped) + Counter({REPEATED: repeats})),
    )
    if on is None or all_times is None:
        everything = EventStream.of_chunks(kept.chunks, read - repeats, about)
        return IntervalEvents(everything, EventStream.of(about[:0]), read - repeats, (first, last))

    counts = Counter[Steps]()
    for chunk in kept.chunks():
        all_times.add(chunk["time"])
        counts.update({times: int(times.holds(chunk["time"]).sum()) for times in (on, off)})

    def during(times: Steps) -> EventStream:
        return EventStream.of_chunks(
            lambda: (chunk[times.holds(chunk["time"])] for chunk in kept.chunks()), counts[times], about
        )

    return IntervalEvents(
        during(on), during(off), read - repeats, (first, last), all_times.within((first, last))
    )


def _chunks(
    inputs: Sequence[EventInput], reader: Reader, *, needs_times: bool
) -> Iterator[tuple[int, Events]]:
    """The inputs' events with the number of each input. Either all of a chunk have a time, or none."""
    on_one_clock = CommonClock()
    for number, origin in enumerate(inputs):
        has_times = False
        for chunk in map(on_one_clock, reader.chunks(origin)):
            time = np.full(len(chunk), np.nan) if chunk.time is None else chunk.time
            is_timed = np.isfinite(time)
            has_times |= bool(is_timed.any())
            if has_times or needs_times:
                yield number, replace(chunk, time=time).without({NO_TIME: ~is_timed})
            else:
                yield number, replace(chunk, time=None)
        if needs_times and not has_times:
            raise InputError(
                f"There are no times in {chunk.name}. Leave out `on` and `off`, and use `background`."
            )


class _Kept:
    """The events that were read. Those of files go to a temporary file once they are many."""

    def __init__(self) -> None:
        self._about = Joiner()
        """Gets one event of each chunk, and so learns what describes them all and which columns all have."""
        self._batches: list[Events] | Spool[Events] = []
        self._batch: list[Events] = []
        self._from_files, self._repeats = 0, np.empty(0, int)

    def add(self, chunk: Events, *, is_in_memory: bool) -> None:
        self._about.add(chunk[np.arange(len(chunk[:1]))])
        self._from_files += 0 if is_in_memory else len(chunk)
        bare = replace(chunk, skipped={}, good_time=None, files=(), notes=())
        for first in range(0, len(chunk), stream.CHUNK_EVENTS):
            self._batch.append(bare[first : first + stream.CHUNK_EVENTS])
            if sum(map(len, self._batch)) >= stream.CHUNK_EVENTS:
                self._store_batch()

    def finish(self, sizes: Sequence[int]) -> tuple[Events, int]:
        """Leave out the repeated events. Returns a few events that describe all, and the repeats' number."""
        self._store_batch()
        self._like = self._about.joined()
        if sizes and not self._like.is_resampled:
            search = Repeats(quantities_of(self._like), len(sizes))
            for chunk in self.chunks():
                search.add(chunk)
            self._repeats = search.found(self._like.name, sizes)
        return self._like, len(self._repeats)

    def chunks(self) -> Iterator[Events]:
        first = 0
        for batch in self._batches:
            if (batch.columns.keys(), not batch.sites) != (self._like.columns.keys(), not self._like.sites):
                batch = Events.concatenate([self._like[:1], batch])[1:]
            start, stop = np.searchsorted(self._repeats, [first, first + len(batch)])
            rows, first = self._repeats[start:stop] - first, first + len(batch)
            yield batch[np.delete(np.arange(len(batch)), rows)] if len(rows) else batch

    def _store_batch(self) -> None:
        if self._batch:
            self._batches.append(Events.concatenate(self._batch))
            self._batch = []
        if self._from_files > stream.MOST_HELD and isinstance(self._batches, list):
            batches, self._batches = self._batches, Spool()
            for batch in batches:
                self._batches.append(batch)
