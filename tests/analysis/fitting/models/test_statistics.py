"""The fit of a model to Gaussian points, against closed forms and many mock tables."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from truth import SIGMAS, assert_rate, assert_standard_normal

from comptonpol import models
from comptonpol.analysis.datasets.points import StokesPoints, offsets
from comptonpol.analysis.fitting.models.best_fit import BestFit
from comptonpol.analysis.fitting.models.chi_square import ChiSquare
from comptonpol.analysis.fitting.models.posterior import evidence_of
from comptonpol.analysis.fitting.models.search import Search
from comptonpol.analysis.fitting.models.significance import log_p_constant, log_p_unpolarized
from comptonpol.frames.conventions import stokes_turn

TIMES = (np.arange(40) + 0.5) / 4
SWING = models.Rotation(fraction=0.6, angle_deg=170, rate_deg_per_s=15, time=5)
JUMP = models.Step(time=4.1, fraction_before=0.5, angle_before_deg=10, fraction_after=0.6, angle_after_deg=70)


def table(truth, error, rng=None, times=TIMES):
    stokes = np.transpose(truth(time=times)) + (rng.normal(0, error, (len(times), 2)) if rng else 0)
    covariances = np.tile(error**2 * np.eye(2), (len(times), 1, 1))
    return StokesPoints.of_table(stokes, covariances, {"time": np.column_stack([times, times])})


def templates(model, points):
    return Search(model.for_photons(points.photons), points).templates


def test_the_errors_of_a_rotation_have_their_closed_form():
    fit, error = BestFit.of(models.Rotation(time=5), table(SWING, 0.1)), 0.1 / math.sqrt(len(TIMES))
    assert fit.values == pytest.approx([0.6, 170, 15], rel=1e-3)
    expected = error, math.degrees(error / 1.2), math.degrees(error / 1.2) / TIMES.std()
    assert np.ptp(list(fit.intervals.values()), axis=1) / 2 == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("gain", [3, 12, 60, 1500])
def test_with_nothing_to_search_the_p_value_is_that_of_a_chi_square(gain):
    points = table(SWING, 0.6 * math.sqrt(len(TIMES) / gain))
    known = templates(models.Rotation(rate_deg_per_s=15), points)
    assert log_p_unpolarized(points, known, np.random.default_rng(0)) == pytest.approx(-gain / 2, abs=0.01)


@pytest.mark.parametrize("gain", [20, 100])
def test_the_p_value_of_a_search_follows_the_count_of_upcrossings(gain):
    """Davies (1987): a level c has span sigma_t sqrt(c / 2 pi) exp(-c / 2) upcrossings on average."""
    points = table(SWING, 0.6 * math.sqrt(len(TIMES) / gain))
    searched = templates(models.Rotation(rate_deg_per_s=(-60, 60)), points)
    peaks = math.radians(240) * TIMES.std() * math.sqrt(gain / (2 * math.pi))
    # The grid of rates misses the very top of each peak, for the data and for the trials alike.
    missed = 0.04 * gain / 2
    found = log_p_unpolarized(points, searched, np.random.default_rng(0)) + gain / 2 - math.log(1 + peaks)
    assert -0.7 < found < missed + 0.4


@pytest.mark.parametrize("model", [models.Rotation(), models.Step()], ids=str)
@pytest.mark.parametrize("fraction", [0, 0.1, 0.9])
def test_p_values_are_even_under_their_null(model, fraction):
    """The points share an error as large as that of their mean."""
    rng, p_values, source = np.random.default_rng(1), [], models.Constant(fraction=fraction, angle_deg=30)
    searched, shared = templates(model, table(source, 0.3)), 0.05
    for _ in range(60):
        points = table(source, 0.3, rng)
        points = replace(points, stokes=points.stokes + rng.normal(0, shared, 2))
        points = points.with_errors({"unpolarized": shared * offsets(np.ones(len(points)))})
        p_values.append(math.exp((log_p_constant if fraction else log_p_unpolarized)(points, searched, rng)))
    assert stats.kstest(p_values, "uniform").pvalue > 2 * stats.norm.sf(SIGMAS)


def test_a_slow_drift_of_a_bright_source_pays_for_no_search():
    drift = models.Rotation(fraction=0.6, angle_deg=10, rate_deg_per_s=0.1, time=5)
    error = math.radians(0.1) * TIMES.std() * 1.2 * math.sqrt(len(TIMES)) / 3
    points = table(drift, error)
    log_p = log_p_constant(points, templates(models.Rotation(), points), np.random.default_rng(0))
    assert log_p == pytest.approx(math.log(2 * stats.norm.sf(3)), abs=0.5)


@pytest.mark.slow
def test_the_intervals_of_a_step_cover_the_truth():
    rng, covered, pulls = np.random.default_rng(2), [], []
    for _ in range(40):
        truth = JUMP.with_settings({"time": rng.uniform(3, 7)})
        fit = BestFit.of(models.Step(), table(truth, 0.6, rng, (np.arange(200) + 0.5) / 20))
        low, high = fit.intervals["time"]
        covered.append(low <= truth.fixed["time"] <= high)
        pulls.append((fit.values[4] - 70) / (np.ptp(fit.intervals["angle_after_deg"]) / 2))
    assert_rate(covered, 0.68)
    assert_standard_normal(pulls)


def test_a_rate_far_beyond_the_usual_range_is_found():
    fast = models.Rotation(fraction=0.6, angle_deg=10, rate_deg_per_s=200, time=5)
    fit = BestFit.of(models.Rotation(time=5), table(fast, 0.3, np.random.default_rng(3)))
    assert fit.values[2] == pytest.approx(200, abs=SIGMAS * np.ptp(fit.intervals["rate_deg_per_s"]) / 2)


def test_a_function_is_fitted_like_the_model_that_it_spells():
    def jump(time, energy, phase, when, size, angle):
        double = np.radians(np.where(time < when, 20, 2 * angle))
        return size * np.cos(double), size * np.sin(double)

    points = table(JUMP, 0.2, np.random.default_rng(4))
    fit = BestFit.of(models.Function(jump, when=(1, 9), size=(0, 1), angle=(0, 180)), points)
    assert fit.parameters.is_jump.tolist() == [True, False, False]
    assert fit.parameters.is_periodic.tolist() == [False, False, True]
    assert 3.875 < fit.values[0] < 4.125
    assert fit.values[2] == pytest.approx(70, abs=SIGMAS * np.ptp(fit.intervals["angle"]) / 2)


@pytest.mark.slow
def test_nested_sampling_agrees_with_the_quadrature():
    def spelt(time, energy, phase, fraction, angle_deg, rate):
        double = 2 * np.radians(angle_deg + rate * (time - 5))
        return fraction * np.cos(double), fraction * np.sin(double)

    points, rng = table(SWING, 0.5, np.random.default_rng(5)), np.random.default_rng(6)
    exact = evidence_of(BestFit.of(models.Rotation(rate_deg_per_s=(-40, 40), time=5), points), rng)
    function = models.Function(spelt, fraction=(0, 1), angle_deg=(0, 180), rate=(-40, 40))
    sampled = evidence_of(BestFit.of(function, points), rng)
    assert (exact.sampler, sampled.sampler) == ("quadrature", "dynesty")
    assert sampled.ln_bayes == pytest.approx(exact.ln_bayes, abs=SIGMAS * sampled.error)
    assert sampled.samples.std(axis=0) == pytest.approx(exact.samples.std(axis=0), rel=0.15)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(0, math.pi), st.integers(0, 1000))
def test_the_chi_square_does_not_depend_on_the_convention(turn, seed):
    rng = np.random.default_rng(seed)
    points = table(SWING, 0.2, rng)
    roots, gains = rng.normal(size=(len(points), 3, 3)), points.gains + rng.normal(0, 0.1, points.gains.shape)
    errors = {"polarized": rng.normal(0, 0.1, (3, len(points), 2, 3))}
    points = replace(points, covariances=roots @ roots.swapaxes(1, 2), gains=gains, errors=errors)
    pilot, model = SWING.evaluate(points.photons, np.empty(0)), JUMP.evaluate(points.photons, np.empty(0))
    before = ChiSquare(points, pilot).residuals(model)
    after = ChiSquare(points.rotated(stokes_turn(turn)), pilot * np.exp(2j * turn)).residuals(
        model * np.exp(2j * turn)
    )
    assert after @ after == pytest.approx(before @ before)
