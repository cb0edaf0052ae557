"""Reading the events of an observation's intervals. The rest are never held."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from comptonpol.arguments import Interval
from comptonpol.data.azimuths import Polarimeter
from comptonpol.data.binned_times import BinnedTimes
from comptonpol.data.events import Events, Joiner, azimuths_alone
from comptonpol.data.steps import Steps
from comptonpol.runtime.arrays import Array, GrowingArray
from comptonpol.workflow.files import EventFiles
from comptonpol.workflow.stream import Search, Stream


@dataclass(frozen=True, eq=False)
class Held:
    on: Events
    off: Events
    read: int
    """All that the files hold."""
    counts: int
    """On source. There are more than are held, if `most` was passed."""
    time: Array | None
    """Of all those."""
    span: Interval
    """Of the files' times."""
    all_times: BinnedTimes | None = None
    """With `on`: the counts of all events against time."""
    stream: Stream | None = None
    """Reads the events again, if they were not read whole."""

    @classmethod
    def nothing(cls, name: str) -> "Held":
        """In place of a histogram's events."""
        events = azimuths_alone(np.empty(0), Polarimeter(), name=name)
        return cls(events, events, 0, 0, None, (math.nan, math.nan))

    @classmethod
    def of(cls, files: EventFiles, on: Steps | None, off: Steps, most: float = math.inf) -> "Held":
        if on is None and (most == math.inf or all(isinstance(one, Events) for one in files.inputs)):
            events = files.reader.read(*files.inputs)
            time = events.time if len(events) else None
            span = (math.nan, math.nan) if time is None else (time.min(), time.max())
            return cls(events, events[:0], len(events), len(events), time, span)

        stream = Stream(files, is_timed=on is not None, wanted=on and on.combined(off, np.maximum))
        # Hardly any files have repeats, so they are read as if they had none, and again if they do.
        search = Search(stream)
        held = cls._gathered(stream, search.chunks(), on, off, most)
        if not len(repeats := search.repeats(held.on.name)):
            return held
        del held, search
        stream = replace(stream, repeats=repeats)
        return cls._gathered(stream, stream.chunks(), on, off, most)

    @classmethod
    def _gathered(
        cls, stream: Stream, chunks: Iterable[Events], on: Steps | None, off: Steps, most: float
    ) -> "Held":
        on_source, off_source, times = Joiner(), Joiner(), GrowingArray(np.empty(0))
        read, counts, held, stride, first, last = 0, 0, 0, 1, math.inf, -math.inf
        all_times = None if on is None else BinnedTimes.around(on, off)
        for chunk in chunks:
            read, inside = read + len(chunk), chunk
            if (time := chunk.time) is not None:
                first, last = time.min(initial=first), time.max(initial=last)
                if all_times:
                    all_times.add(time)
                off_source.add(chunk[off.holds(time)])
                inside = chunk if on is None else chunk[on.holds(time)]
                if most < math.inf:
                    times.append(inside["time"])
            on_source.add(kept := inside[-counts % stride :: stride] if stride > 1 else inside)
            counts, held = counts + len(inside), held + len(kept)
            if held > most:
                halved, on_source = on_source.joined()[np.arange(0, held, 2)], Joiner()
                on_source.add(halved)
                held, stride = len(halved), 2 * stride
        events = on_source.joined()
        time = events.time if most == math.inf or events.time is None else times.whole()
        off_events, span = off_source.joined() if off else events[:0], (first, last)
        return cls(events, off_events, read, counts, time, span, all_times and all_times.within(span), stream)
