import math

import numpy as np
import pytest
from truth import (
    GEANT4,
    OPEN,
    SIGMAS,
    SOURCE,
    Toy,
    assert_rate,
    assert_recovers,
    assert_standard_normal,
    ideal,
    pulls,
    turned,
)

import comptonpol as cp
from comptonpol.analysis.methods import METHODS

each_method = pytest.mark.parametrize("method", METHODS)
ROUGH = Toy(unevenness=0.9, garbled=0.2)
ROUGH_MODULATION, ROUGH_RUNS = 0.45 * (1 - ROUGH.garbled), (200_000, 100_000)


@pytest.fixture(scope="module")
def rough_response():
    return ROUGH.response(np.random.default_rng(0), unpolarized=200_000, polarized=50_000)


@each_method
def test_recovers_the_geant4_burst(geant4_response, geant4_burst, method):
    result = cp.fit(geant4_burst[0], geant4_response, geant4_burst[1], method=method, trials=500)
    assert_recovers(result, 0.8, 121, **GEANT4)
    assert result.detected
    assert abs(np.dot(result.electric_vector, [0.57911, 0.71327, 0.39482])) == pytest.approx(
        math.cos(math.radians(result.angle_deg - 121)), abs=1e-4
    )


def test_pi_100_of_the_geant4_runs(geant4_response, geant4_burst):
    result = cp.fit(
        geant4_burst[0], geant4_response, method="mlm", selection=cp.Selection(arm_deg=25), trials=0
    )
    assert result.calibration == pytest.approx(0.874, abs=SIGMAS * result.calibration_error)


def test_the_papers_binning_recovers_it_too(geant4_response, geant4_burst):
    adaptive, paper = (
        cp.fit(geant4_burst[0], geant4_response, geant4_burst[1], method="mlm", binning=binning, trials=0)
        for binning in ("adaptive", "paper")
    )
    assert_recovers(paper, 0.8, 121, **GEANT4)
    assert paper.mdp99 > adaptive.mdp99


@each_method
@pytest.mark.parametrize("selection", [OPEN, None])
def test_uneven_acceptance_and_lopsided_background_give_no_false_polarization(
    rough_response, method, selection
):
    events, background = ROUGH.observation(np.random.default_rng(1), 60_000, 60_000)
    assert cp.fit(events, cp.Response.ideal(SOURCE), method=method, trials=0).detected
    result = cp.fit(events, rough_response, background, method=method, selection=selection, trials=0)
    assert_recovers(result, 0, 0, modulation=ROUGH_MODULATION, references=ROUGH_RUNS)
    assert result.mdp99 < 0.12


def test_the_offset_of_a_constant_purity_is_reported(rough_response):
    events, background = ROUGH.observation(np.random.default_rng(1), 60_000, 60_000, scale=0.4)
    result = cp.fit(events, rough_response, background, method="mlm", selection=OPEN, trials=0)
    assert np.hypot(*result.offset) > result.mdp99
    assert [note.code for note in result.notes] == ["offset"]


@each_method
@pytest.mark.parametrize("angle", [0, 40, 100, 145])
def test_rotating_the_beam_rotates_the_answer(rough_response, method, angle):
    events, background = ROUGH.observation(np.random.default_rng(angle), 40_000, 10_000, 0.7, angle)
    assert_recovers(
        cp.fit(events, rough_response, background, method=method, trials=0),
        0.7,
        angle,
        modulation=ROUGH_MODULATION,
        references=ROUGH_RUNS,
    )


def test_turning_the_same_events_turns_the_answer_exactly():
    events = ideal(3000, np.random.default_rng(0), 0.5, 20)
    first, second = (cp.fit(turned(events, turn), cp.Response.ideal(SOURCE), trials=0) for turn in (0, 0.5))
    assert second.angle_deg - first.angle_deg == pytest.approx(math.degrees(0.5), abs=1e-3)
    assert second.fraction == pytest.approx(first.fraction, abs=1e-5)


@each_method
def test_a_convention_only_renames_the_angle(geant4_response, geant4_burst, method):
    first, second = (
        cp.fit(geant4_burst[0], geant4_response, method=method, convention=name, trials=200)
        for name in ("stereographic", "relative-z")
    )
    assert second.angle_deg - first.angle_deg == pytest.approx(24)
    assert np.subtract(second.angle_interval_deg, first.angle_interval_deg) == pytest.approx([24, 24])
    assert (second.fraction, second.mdp99) == pytest.approx((first.fraction, first.mdp99))
    assert abs(np.dot(first.electric_vector, second.electric_vector)) == pytest.approx(1)


@each_method
@pytest.mark.parametrize(
    ("fraction", "angles", "known"),
    [(0, (10,), False), (0.8, (10,), False), (0.8, (10, 55), True)],
)
@pytest.mark.slow
def test_errors_hold_when_the_references_are_no_larger_than_the_data(method, fraction, angles, known):
    rng, toy, results = np.random.default_rng(2), Toy(0.5, 0.15), []
    for _ in range(80):
        runs = tuple(toy.source(2500, rng, 1, angle) for angle in angles)
        stated = tuple(math.radians(angle) if known else None for angle in angles)
        response = cp.Response(SOURCE, toy.source(3000, rng), runs, stated)
        events, background = toy.observation(rng, 3000, 1500, fraction, 120, scale=1)
        results.append(cp.fit(events, response, background, method=method, selection=OPEN, trials=0))
    assert_standard_normal([pulls(result, fraction, 120) for result in results])
    assert_rate([result.goodness_of_fit.p_value < 0.3 for result in results], 0.3)


def test_known_angles_correct_an_instrument_that_turns_the_polarization():
    rng = np.random.default_rng(3)

    def measured(count, fraction=0.0, angle=0.0):
        return turned(ideal(count, rng, fraction, angle), math.radians(10))

    runs = [measured(40_000, 1, angle) for angle in (0, 45)]
    response = cp.Response.from_events(
        measured(80_000), SOURCE, polarized=runs, polarized_angles_deg=[24, 69], convention="relative-z"
    )
    assert_recovers(
        cp.fit(measured(40_000, 0.8, 110), response, trials=0), 0.8, 110, references=(80_000, 40_000)
    )


@each_method
def test_an_ideal_response_with_background(method):
    events, background = Toy().observation(np.random.default_rng(4), 50_000, 30_000, 0.6, 160)
    assert_recovers(cp.fit(events, cp.Response.ideal(SOURCE), background, method=method, trials=0), 0.6, 160)


def test_minos_the_bootstrap_and_the_interval_agree_for_a_clear_signal():
    result = cp.fit(ideal(6000, np.random.default_rng(5), 0.5, 179.5), cp.Response.ideal(SOURCE), trials=3000)
    sigma = math.sqrt(result.covariance[0][0])
    assert result.minos.fraction_interval == pytest.approx(result.fraction_interval, abs=0.1 * sigma)
    assert result.minos.angle_interval_deg == pytest.approx(
        result.angle_interval_deg, abs=0.1 * math.degrees(sigma)
    )
    assert result.bootstrap.fraction_interval == pytest.approx(result.fraction_interval, abs=0.2 * sigma)
    assert result.bootstrap.upper_limit == pytest.approx(result.fraction + 1.28 * sigma, abs=0.2 * sigma)


def test_the_bootstrap_carries_the_error_of_pi_100():
    rng = np.random.default_rng(6)
    response = Toy().response(rng, polarized=1000, angles_deg=(0,))
    result = cp.fit(ideal(30_000, rng, 0.5, 30), response, selection=OPEN, trials=500)
    spread = np.diff(result.bootstrap.fraction_interval)[0] / 2
    from_events = np.diff(result.minos.fraction_interval)[0] / 2
    expected = math.hypot(from_events, result.fraction * result.calibration_error / result.calibration)
    assert spread == pytest.approx(expected, rel=SIGMAS / math.sqrt(500))
    assert spread > 2 * from_events


@each_method
def test_no_signal_is_no_detection(method):
    # Each event stands beside its copy turned by 90 deg, so there is no modulation at all.
    events = ideal(400, np.random.default_rng(7))
    events = cp.Events.concatenate([events, turned(events, np.pi / 2), events[:10]])
    result = cp.fit(events, cp.Response.ideal(SOURCE), method=method, trials=500)
    assert not result.detected and result.p_value > 0.5
    assert result.fraction_interval[0] == 0 and 0 < result.upper_limit < result.mdp99
    assert np.diff(result.angle_interval_deg) == pytest.approx(180)
    assert "NOT DETECTED" in str(result) and "not significant" in result._repr_html_()


@each_method
@pytest.mark.parametrize("count", [15, 40])
def test_very_few_events_give_a_warning_and_no_crash(method, count):
    for seed in range(10):
        events = ideal(count, np.random.default_rng(seed), 1)
        result = cp.fit(events, cp.Response.ideal(SOURCE), method=method, selection=OPEN, trials=200)
        assert 0 <= result.fraction_interval[0] <= result.fraction_interval[1] <= result.upper_limit <= 1
        assert any("only" in warning for warning in result.warnings)
