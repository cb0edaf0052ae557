"""The search for pulses outside `on`, on times whose rate is known."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from truth import SIGMAS

from comptonpol.analysis.checks.limits import RARE
from comptonpol.analysis.checks.pulses import find_pulses
from comptonpol.data.binned_times import BinnedTimes
from comptonpol.data.steps import Steps

SECONDS, ON, RATE = 600, (300, 310), 100
SHAPES = {
    "flat": lambda time: 1 + 0 * time,
    "sparse": lambda time: 0.005 + 0 * time,
    "rising fivefold": lambda time: 0.4 + 1.6 * time / SECONDS,
    "swinging by half": lambda time: 1 + 0.5 * np.sin(2 * np.pi * time / 300),
    "decaying": lambda time: 0.5 + 3 * np.exp(-time / 60),
    "a step": lambda time: 1 + (time > 420),
    "between gaps": lambda time: 1.0 * (time % 100 < 20),
}


def background(shape, rng):
    edges = np.arange(SECONDS + 1.0)
    rate = Steps.of(edges, RATE * SHAPES[shape](edges[:-1] + 0.5))
    return rate.sample(rng.poisson(rate.total), 0, SECONDS, rng)


def pulses_in(time, *, rate=RATE, live=None, tick=0.0, source_counts=0, zero=0.0):
    on = Steps.over([np.add(ON, zero)])
    times = BinnedTimes.around(on, Steps.over([]))
    times.add(time + zero)
    live = live or Steps.over([(zero, zero + SECONDS)])
    times = times.within((time.min() + zero, time.max() + zero))
    return find_pulses(times, live, on, source_counts=source_counts, background_rate=rate, tick=tick)


def assert_rare(alarms):
    assert stats.binom.sf(sum(alarms) - 1, len(alarms), RARE) > stats.norm.sf(SIGMAS), sum(alarms)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_background_alone_has_no_pulse(shape):
    rng, rate = np.random.default_rng(0), RATE * SHAPES[shape](np.mean(ON))
    assert_rare([bool(pulses_in(background(shape, rng), rate=rate)) for _ in range(10)])


@pytest.mark.parametrize("tick", [0.1, 1])
def test_the_ticks_of_a_coarse_clock_are_no_pulses(tick):
    rng = np.random.default_rng(1)
    assert_rare([bool(pulses_in(tick * (background("flat", rng) // tick), tick=tick)) for _ in range(10)])


def test_time_with_less_dead_time_is_no_pulse():
    rng, live = np.random.default_rng(2), Steps.over([(0, SECONDS), (100, 110)], np.array([0.3, 1]))
    time = live.sample(rng.poisson(RATE * live.total), 0, SECONDS, rng)
    assert not pulses_in(time, live=live) and pulses_in(time, rate=0.3 * RATE)


@pytest.mark.parametrize("shape", ["flat", "rising fivefold", "swinging by half", "sparse"])
@pytest.mark.parametrize(
    ("start", "stop", "counts"), [(330, 330.2, 100), (200, 205, 800), (310, 314, 600), (400, 460, 30_000)]
)
def test_a_pulse_is_found_with_its_times_and_counts(shape, start, stop, counts):
    rng, zero = np.random.default_rng(3), 1.8e9
    time = np.r_[background(shape, rng), rng.uniform(start, stop, counts)]
    (pulse,) = pulses_in(time, rate=RATE * SHAPES[shape](np.mean(ON)), zero=zero)
    # Counts wander above a level that is 5 errors over the background for at most this share of the window.
    slack = (SIGMAS / 5) ** 2 * (stop - start)
    assert np.subtract(pulse.interval, zero) == pytest.approx((start, stop), abs=slack)
    # The rate around it is that of the brighter side, which a varying background puts too high.
    under = RATE * SHAPES[shape]((start + stop) / 2) * (stop - start)
    allowed = SIGMAS * math.sqrt(2 * under + 1) + (shape not in ("flat", "sparse")) * under
    assert pulse.counts == pytest.approx(counts, abs=allowed)


def test_both_wings_of_a_pulse_that_on_cuts_short_are_named():
    rng = np.random.default_rng(4)
    rise, decay = pulses_in(np.r_[background("flat", rng), rng.triangular(295, 303, 320, 20_000)])
    assert rise.interval == pytest.approx((295, 300), abs=1) and rise.interval[1] == ON[0]
    assert decay.interval == pytest.approx((310, 320), abs=1.5) and decay.interval[0] == ON[1]


def test_a_pulse_that_is_small_beside_the_source_is_not_named():
    rng = np.random.default_rng(5)
    time = np.r_[background("flat", rng), rng.uniform(100, 101, 300)]
    assert pulses_in(time, source_counts=3000) and not pulses_in(time, source_counts=30_000)


@given(
    st.lists(st.floats(-1e12, 1e12), min_size=1, max_size=30),
    st.floats(-1e9, 1e9),
    st.floats(1e-3, 1e7),
)
def test_every_time_is_counted_in_the_bin_that_holds_it(values, start, length):
    time, on = np.array(values), Steps.over([(start, start + length)])
    times = BinnedTimes.around(on, Steps.over([]))
    times.add(time)
    times = times.within((time.min(), time.max()))
    assert np.all(np.diff(times.edges) > 0) and times.counts.sum() == len(time)
    assert np.array_equal(times.counts, np.histogram(time, times.edges)[0])
