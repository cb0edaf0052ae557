"""The significance, the closed form at few counts, and the errors that are added to the statistical ones."""

import math

import numpy as np
import pytest
from one_angle import misses
from scipy import stats
from significance import chances
from truth import OPEN, SIGMAS, SOURCE, Toy, assert_recovers, ideal

import comptonpol as cp
from comptonpol.analysis.attitude.frame import Frame
from comptonpol.analysis.fitting.verdict import result_of
from comptonpol.analysis.reduction.inputs import FitInputs
from comptonpol.analysis.reduction.settings import Settings
from comptonpol.workflow.analyse import prepare

TOY = Toy(0.5, 0.1)


@pytest.fixture(scope="module")
def response():
    return TOY.response(np.random.default_rng(0))


@pytest.mark.parametrize("method", ["weighted", "mlm", "standard"])
@pytest.mark.parametrize(("source", "background"), [(60, 0), (50, 80)])
def test_the_closed_form_has_the_tail_of_plain_trials(response, method, source, background):
    sample = TOY.background(3000, np.random.default_rng(1))
    inputs = FitInputs(
        response,
        cp.Background.from_events(sample, counts=background) if background else None,
        Frame.towards(SOURCE),
    )
    references = inputs.samples(response.unpolarized[:1000], [method], holds_background=False)[1][
        method
    ].references
    levels, trials = np.array([2.33, 3.5]), 150_000
    reached = chances(inputs.expect(method, references, source, OPEN), trials, levels)
    expected = trials * stats.norm.sf(levels)
    # A saddle point is right to a share of the order of 1 / counts; a tenth is 0.03 sigma.
    assert np.all(np.abs(reached - expected) < SIGMAS * np.sqrt(expected) + 0.1 * expected)


@pytest.mark.parametrize("counts", [12, 25])
def test_the_closed_form_detects_few_counts_no_more_than_trials_do(response, counts):
    forecast = cp.forecast(response, counts, method="mlm", selection=OPEN, trials=20_000)
    assert forecast._trials.p_value(forecast.mdp99_closed_form) < 0.01 + SIGMAS * math.sqrt(0.01 / 20_000)


def test_the_significance_goes_on_beyond_the_trials(response):
    result = cp.fit(TOY.source(20_000, np.random.default_rng(2), 0.2, 30), response, trials=200)
    assert result.p_value == 1 / 201
    assert result.significance == pytest.approx(stats.norm.isf(result.p_value_closed_form))
    gaussian = stats.norm.isf(math.exp(-(result.fraction**2) / np.trace(result.covariance)))
    assert result.significance == pytest.approx(gaussian, rel=0.1)


@pytest.mark.parametrize("trials", [0, 4000])
def test_a_floor_enters_every_error(response, trials):
    events, floor = TOY.source(4000, np.random.default_rng(3), 0.3, 30), 0.15
    plain, floored = (
        cp.fit(events, response, method="mlm", trials=trials, systematic_floor=one) for one in (0, floor)
    )
    assert np.subtract(floored.covariance, plain.covariance) == pytest.approx(floor**2 * np.eye(2))
    assert floored.mdp99 == pytest.approx(
        math.hypot(plain.mdp99, 3.035 * floor), abs=SIGMAS * (floored.mdp99_error or 0.002)
    )
    assert (plain.verdict, floored.verdict) == ("detected", "not detected")
    assert floored.upper_limit > plain.upper_limit and floored.significance < 2.33 < plain.significance
    forecast = cp.forecast(response, 4000, method="mlm", trials=0, systematic_floor=floor)
    assert forecast.mdp99 == pytest.approx(floored.mdp99_closed_form, rel=0.01)


@pytest.mark.parametrize(("angle_deg", "radial", "sideways"), [(0, 0, 1), (45, 2, 1)])
def test_one_polarized_run_calibrates_its_own_angle_alone(angle_deg, radial, sideways):
    rng = np.random.default_rng(4)
    response = Toy().response(rng, polarized=40_000, angles_deg=[0])
    observation, settings = (
        cp.Observation(ideal(30_000, rng, 0.8, angle_deg)),
        Settings(methods=["mlm"], selection=OPEN),
    )
    dataset = prepare(observation, response, settings, {"source": None})[0].reduction().dataset("mlm")
    result = result_of(dataset)
    along = np.array([result.q, result.u])
    across = np.array([-result.u, result.q])
    errors = [
        math.sqrt(axis @ dataset.fitted.angle_covariance @ axis) / (along @ along) for axis in (along, across)
    ]
    assert errors == pytest.approx([0.01 * radial, 0.01 * sideways], abs=0.002)
    assert "Add a `polarized` run 45 deg from the first" in " ".join(
        one.message for one in (*result.findings, *result.notes)
    )
    assert_recovers(result, 0.8, angle_deg, references=(40_000, 40_000))


@pytest.mark.slow
def test_an_uneven_instrument_needs_the_second_run_more():
    (miss, error, statistical), _ = misses("scatterer-absorber", "local:0,0", photons=2e6, methods=["mlm"])
    assert SIGMAS * statistical < abs(miss) < 2 * error


def test_near_one_the_headline_is_a_lower_limit(response):
    results = [
        cp.fit(TOY.source(1500, np.random.default_rng(seed), 1, 30), response, trials=0) for seed in range(6)
    ]
    result = max(results, key=lambda one: one.fraction)
    assert result.fraction > 1 > result.fraction_interval[0] > result.lower_limit
    assert (
        f"fraction above {result.lower_limit:.3f} at 90 %, angle {result.angle_deg:.1f} +- "
        in result.headline()
    )
    assert result.summary()["fraction (68 %)"].startswith(f"{result.fraction:.3f}")
