"""Steps, exposure, gaps, the background's rate, visibility and phases, against closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from truth import SIGMAS, assert_rate, assert_standard_normal

from comptonpol.data.background_rate import BackgroundRate
from comptonpol.data.exposure import Exposure
from comptonpol.data.gaps import find_gaps
from comptonpol.data.orientation import Orientation
from comptonpol.data.phases import Ephemeris, live_share, phase_window
from comptonpol.data.steps import Steps

rows = st.lists(
    st.tuples(st.integers(0, 20), st.integers(0, 10), st.sampled_from([0, 0.25, 0.5, 1])), max_size=6
)
SECONDS = np.arange(-2, 33) + 0.5


def both_ways(rows):
    """As Steps, and as a value for each second."""
    steps = Steps.over(
        [(start, start + length) for start, length, _ in rows], np.array([row[2] for row in rows])
    )
    values = [
        max((value for start, length, value in rows if start < t < start + length), default=0)
        for t in SECONDS
    ]
    return steps, np.array(values)


@given(rows, rows)
def test_steps_agree_with_a_value_for_each_second(first, second):
    (one, values), (other, others) = both_ways(first), both_ways(second)
    assert (
        one.at(SECONDS).tolist() == values.tolist() and one.holds(SECONDS).tolist() == (values > 0).tolist()
    )
    assert (one * other).total == values @ others
    assert one.without(other).total == values @ (others == 0)
    assert one.within(5, 12).total == values[(SECONDS > 5) & (SECONDS < 12)].sum()
    assert np.diff(one.intervals).sum() == np.count_nonzero(values)
    if one:
        shares = np.linspace(0, 1, 41)
        assert one.holds(one.time_at(shares)).all()
        assert one.share_before(one.time_at(shares)) == pytest.approx(shares)


@given(rows, rows, rows)
def test_every_second_is_live_or_lost_for_one_reason(good, stated_again, hidden):
    exposure = Exposure.over(Steps.over([(0, 30)])).limited_to(both_ways(good)[0])
    exposure = exposure.limited_to(both_ways(stated_again)[0]).without(
        both_ways(hidden)[0], "Earth occultation"
    )
    assert exposure.live.total + sum(exposure.lost_seconds.values()) == pytest.approx(30)
    assert exposure.limited_to(both_ways(good)[0]).live.total == exposure.live.total


def test_gaps_are_found_without_bias_and_none_by_chance():
    rng, live, errors = np.random.default_rng(0), Steps.over([(0, 1000)]), []
    for _ in range(200):
        time = rng.uniform(0, 1000, 2000)
        assert not find_gaps([time], live)
        gaps = find_gaps([time[(time > 100) & ((time < 400) | (time > 450))]], live)
        assert len(gaps.intervals) == 2
        errors.append(gaps.total - 150)
    # Each of the three ends is off by an exponential wait of 0.5 s.
    assert abs(np.mean(errors)) < SIGMAS * 0.5 * math.sqrt(3 / 200)


@pytest.mark.parametrize("window", [128, 451, 1000])
def test_gaps_do_not_depend_on_chunks_windows_or_times_outside_the_live_time(monkeypatch, window):
    rng, live = np.random.default_rng(0), Steps.over([(0, 520), (560, 1000)])
    time = rng.uniform(-50, 1050, 10_000)
    time = time[time % 100 > 10]
    whole = find_gaps([np.sort(time[live.holds(time)])], live)
    assert len(whole.intervals) == 10
    monkeypatch.setattr("comptonpol.data.gaps._WINDOW", window)
    assert np.array_equal(find_gaps([*np.array_split(time, 7), time[:99]], live).edges, whole.edges)


def test_neither_a_coarse_clock_nor_a_lull_between_pulses_is_a_gap():
    rng, live = np.random.default_rng(0), Steps.over([(0, 100)])
    assert not find_gaps([np.floor(rng.uniform(0, 100, 20_000))], live)
    time = np.r_[rng.uniform(0, 100, 200), rng.uniform(50, 51, 2000), rng.uniform(52, 53, 2000)]
    assert not find_gaps([time], live, background_rate=2)


@pytest.mark.parametrize("order", [2, None])
def test_a_curved_rate_is_interpolated_with_its_error(order):
    rng, pulls = np.random.default_rng(0), []
    off, on = Steps.over([(0, 40), (60, 100)], np.array([1, 0.5])), Steps.over([(40, 60)])
    for _ in range(200):
        time = rng.uniform(0, 100, rng.poisson(30_000))
        time = time[300 * rng.random(len(time)) < off.at(time) * (100 + 0.05 * (time - 40) ** 2)]
        rate = BackgroundRate.fitted([time], off, order)
        pulls.append((1 - (100 + 0.05 * 400 / 3) / rate.mean(on)) / math.sqrt(rate.relative_variance(on)))
    assert_standard_normal(pulls)


def test_a_flat_rate_mostly_stays_flat():
    rng, off = np.random.default_rng(0), Steps.over([(0, 100)])
    fits = [BackgroundRate.fitted([rng.uniform(0, 100, 3000)], off, None) for _ in range(200)]
    # Chi-square passes 4 for one more term in 4.6 % of tries, and the higher orders add 1.2 %.
    assert_rate([fit.order > 0 for fit in fits], 0.058)
    assert fits[0].relative_variance(off) == pytest.approx(1 / 3000, rel=1e-3)


@pytest.mark.parametrize("rows", [9, 2001])
def test_the_earth_and_the_axis_limit_take_their_share_of_an_orbit(rows):
    time = np.linspace(0, 6000, rows)
    turns = Rotation.from_euler("Y", 2 * np.pi * time[:, None] / 6000)
    orbit = Orientation(time, turns.as_quat(), "an orbit", turns.as_matrix()[:, :, 2], np.full(rows, 530.0))
    towards, half = np.array([0, 0, 1.0]), 6000 * math.asin(6378 / 6908) / (2 * np.pi)
    assert orbit.occulted(towards).intervals == pytest.approx(
        np.array([[3000 - half, 3000 + half]]), abs=0.01
    )
    assert orbit.off_axis(towards, math.radians(60)).intervals == pytest.approx(
        np.array([[1000, 5000]]), abs=0.01
    )


def test_a_phase_has_its_own_share_of_few_cycles():
    window, live = phase_window([(0.9, 1.1)]), Steps.over([(0, 15)])
    assert window.intervals == pytest.approx(np.array([[0, 0.1], [0.9, 1]]))
    assert live_share(window, Ephemeris(0, 0.1), live) == pytest.approx(3 / 15)
    assert live_share(window, Ephemeris(2, 0.1), live) == pytest.approx(4 / 15)
    assert Ephemeris.of("10,2,-0.01").cycles(np.array([20.0])) == pytest.approx([19.5])


@pytest.mark.parametrize("tick", [0.125, 1])
def test_a_coarse_clock_puts_no_curve_into_the_rate(tick):
    rng, off = np.random.default_rng(0), Steps.over([(0, 40), (50, 100)])
    time = tick * np.floor(off.sample(50_000, 0, 100, rng) / tick)
    assert BackgroundRate.fitted([time], off, 0).p_value > 1e-4
