"""Events that may be too many to hold in memory."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from comptonpol.arguments import Interval
from comptonpol.data.binned_times import BinnedTimes
from comptonpol.data.events import Events
from comptonpol.data.steps import Steps
from comptonpol.runtime.arrays import Array, quasi_random
from comptonpol.runtime.spool import Spool

MOST_HELD = 200_000
"""The most events that are held in memory. Of more, only an even sample is."""
CHUNK_EVENTS = 1 << 17
Step = Callable[[Events], Events]


@dataclass(frozen=True, eq=False)
class EventStream:
    """An even sample of some events, and a way to go through all of them a chunk at a time.

    Attributes:
        sample: All the events if they are few, and otherwise evenly spread ones. It carries their name,
            their clock and what reading them skipped.
        count: The number of all the events.
    """

    sample: Events
    count: int
    _read: Callable[[bool], Iterable[Events]] | None = None
    """Gives the chunks, with or without the events of the sample. None if the sample is all."""
    _read_times: Callable[[], Iterable[Array]] | None = None
    """A quicker way to their times."""

    @classmethod
    def of(cls, events: Events) -> "EventStream":
        """The stream of events that are in memory. They are not copied."""
        if len(events) <= MOST_HELD:
            return cls(events, len(events))
        chunks = [events[first : first + CHUNK_EVENTS] for first in range(0, len(events), CHUNK_EVENTS)]
        return cls.of_chunks(lambda: chunks, len(events), events)

    @classmethod
    def of_chunks(cls, chunks: Callable[[], Iterable[Events]], count: int, about: Events) -> "EventStream":
        """The stream of `count` events that `chunks` gives anew at each call, described like `about`."""
        is_held, share = count <= MOST_HELD, 0.99 * MOST_HELD / max(count, 1)

        def in_order() -> Iterator[Events]:
            return (replace(chunk, good_time=about.good_time) for chunk in chunks())

        def every(*, is_sampled: bool) -> Iterator[Events]:
            first = 0
            for chunk in in_order():
                # Unlike every n-th event, these cannot fall in step with any order of the file.
                yield chunk[(quasi_random(len(chunk), first) < share) == is_sampled]
                first += len(chunk)

        held = Events.concatenate([about[:0], *chunks()] if is_held else every(is_sampled=True))
        sample = _described_like(about, held)
        if is_held:
            return cls(sample, count)
        return cls(sample, count, lambda with_sample: in_order() if with_sample else every(is_sampled=False))

    @property
    def is_held(self) -> bool:
        """Whether the sample is all the events."""
        return self._read is None

    @property
    def share(self) -> float:
        """The sample's share of the events."""
        return 1.0 if self.is_held else len(self.sample) / self.count

    def chunks(self) -> Iterable[Events]:
        """All the events, in their order."""
        return [self.sample] if self._read is None else filter(len, self._read(True))

    def rest(self) -> Iterable[Events]:
        """The events that are not in the sample."""
        return [] if self._read is None else filter(len, self._read(False))

    @cached_property
    def times(self) -> Iterable[Array]:
        """The times of all the events, in chunks. They can be gone through again and again."""
        if self.is_held:
            return [self.sample["time"]]
        spool = Spool[Array]()
        for time in self._read_times() if self._read_times else (chunk["time"] for chunk in self.chunks()):
            spool.append(time)
        return spool

    def whole(self) -> Events:
        """All the events, in memory."""
        if self.is_held:
            return self.sample
        return _described_like(self.sample, Events.concatenate(self.chunks()))

    def with_skipped(self, skipped: Mapping[str, int]) -> "EventStream":
        """The same events, with another count of the records that gave none."""
        sample = replace(self.sample, skipped=dict(+Counter(skipped)))
        return replace(self, sample=sample, _read_times=lambda: self.times)

    def converted(self, step: Step) -> "EventStream":
        """The events after a step that keeps them all, with their times."""
        return self._after(step, self.count, lambda: self.times)

    def during(self, live: Steps) -> "EventStream":
        """The events at the times at which `live` is not zero."""
        count = sum(int(live.holds(time).sum()) for time in self.times)
        if count == self.count:
            return self
        return self._after(
            lambda events: events[live.holds(events["time"])],
            count,
            lambda: (time[live.holds(time)] for time in self.times),
        )

    def selected(self, step: Step) -> "EventStream":
        """The events after a step that may leave some out. It takes a pass over them to count the rest."""
        kept = self._after(step, 0, None)
        return replace(kept, count=len(kept.sample) + sum(map(len, kept.rest())))

    def _after(self, step: Step, count: int, times: Callable[[], Iterable[Array]] | None) -> "EventStream":
        if (read := self._read) is None:
            return EventStream(step(self.sample), count)
        return EventStream(
            step(self.sample), count, lambda with_sample: map(step, filter(len, read(with_sample))), times
        )


def _described_like(about: Events, events: Events) -> Events:
    """The events with the name, the clock and the other facts of `about`."""
    columns: Mapping[str, Any] = events.columns
    return replace(about[:0], sites=events.sites, **columns)


@dataclass(frozen=True, eq=False)
class IntervalEvents:
    """What an observation's files hold.

    Attributes:
        on: The events of the intervals on source.
        off: Those of the intervals off source.
        read: The number of all the files' events.
        span: The first and the last of their times.
        all_times: If intervals were given, the counts of all events against time.
    """

    on: EventStream
    off: EventStream
    read: int
    span: Interval
    all_times: BinnedTimes | None = None
