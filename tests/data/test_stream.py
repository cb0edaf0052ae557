"""Events that are not all in memory."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from truth import ideal

from comptonpol.data import stream
from comptonpol.data.events import Events
from comptonpol.data.steps import Steps
from comptonpol.data.stream import EventStream

EVENTS = replace(ideal(300, np.random.default_rng(0)), time=np.arange(300.0))


def times(chunks):
    return Events.concatenate([EVENTS[:0], *chunks]).time.tolist()


@given(st.integers(1, 300), st.integers(5, 320), st.integers(7, 100), st.integers(0, 299), st.integers(2, 5))
def test_the_sample_and_the_rest_are_all_the_events(count, most_held, chunk, start, every):
    with patch.multiple(stream, MOST_HELD=most_held, CHUNK_EVENTS=chunk):
        whole = EventStream.of(EVENTS[:count])
    late = whole.during(Steps.over([(start, 300)]))
    some = late.selected(lambda events: events[events.time % every > 0])
    expected = range(count), range(start, count), [time for time in range(start, count) if time % every]
    for events, wanted in zip((whole, late, some), map(list, expected), strict=True):
        assert len(events.sample) <= most_held + 3 and events.count == len(wanted)
        assert times(events.chunks()) == wanted == [time for part in events.times for time in part]
        assert sorted(times([events.sample, *events.rest()])) == wanted
    assert whole.whole().time.tolist() == list(range(count))


@given(st.integers(2, 7))
def test_the_sample_is_fair_whatever_repeats_in_the_order(period):
    with patch.object(stream, "MOST_HELD", 300 // period):
        sample = EventStream.of(EVENTS).sample
    assert abs(np.sum(sample.time % period == 0) - len(sample) / period) < 4
