"""Fits and forecasts under far more background than source."""

import math
from dataclasses import replace

import numpy as np
import pytest
from truth import SIGMAS, Toy, assert_recovers, assert_standard_normal, pulls

import comptonpol as cp
from comptonpol.analysis.forecast import Forecaster
from comptonpol.analysis.methods import METHODS
from comptonpol.analysis.methods.linear import LinearFit
from comptonpol.analysis.reduction.settings import Settings


class Blurred(Toy):
    """Its ARM is so wide that much of the background looks like the source."""

    def source(self, count, rng, fraction=0.0, angle_deg=0.0):
        events = super().source(count, rng, fraction, angle_deg)
        return replace(events, theta=np.clip(events.theta + rng.normal(0, 0.2, count), 0.01, 3.13))


TOY = Blurred(unevenness=0.3, garbled=0.1)


@pytest.fixture(scope="module")
def response():
    return TOY.response(np.random.default_rng(0))


@pytest.fixture(scope="module", params=[2000, 40_000])
def forecasters(request, response):
    """By method, with a small sample and with a large one. Both stand for a known background."""
    sample = cp.Background.from_events(TOY.background(request.param, np.random.default_rng(1)), scale=1)
    exact = {"is_background_exact": True, "least_response_ratio": math.inf}
    return {name: Forecaster.of(response, sample, name, Settings(), **exact) for name in METHODS}


def mdp_at(forecaster, purity):
    """For a source that is equally significant at every purity."""
    counts = 3000 / purity
    return forecaster.under(counts / purity - counts).mdp(counts)


@pytest.mark.parametrize("purity", [1, 0.3, 0.1, 0.03, 1e-2, 1e-3, 1e-4])
def test_weighted_is_never_worse_than_standard(forecasters, purity):
    assert mdp_at(forecasters["weighted"], purity) < mdp_at(forecasters["standard"], purity)


@pytest.mark.parametrize("method", METHODS)
def test_the_needed_counts_grow_as_the_root_of_the_background(forecasters, method):
    few, many = (forecasters[method].under(counts).counts_for(0.3) for counts in (1e9, 1e13))
    # Each is found to 0.4 %, and the source's own noise adds less than that to the first.
    assert many / few == pytest.approx(100, rel=0.012)


@pytest.mark.parametrize("method", METHODS)
def test_the_trials_give_the_closed_form_for_a_billion_events(forecasters, method):
    forecast = forecasters[method].under(1e9).forecast(1e6, trials=4000)
    assert forecast.mdp99 == pytest.approx(forecast.mdp99_closed_form, abs=SIGMAS * forecast.mdp99_error)


@pytest.mark.parametrize(
    ("fraction", "counts", "scale"), [(0, 24_000, 1), (0.8, 24_000, 1), (0.8, 40_000, 4)]
)
def test_a_fit_finds_the_source_under_a_lopsided_background(response, fraction, counts, scale):
    events, background = TOY.observation(np.random.default_rng(2), counts, 300_000, fraction, 20, scale)
    analysis = cp.analyse(cp.Observation(events, background=background), response, trials=1000)
    for result in analysis.results.values():
        assert_recovers(result, fraction, 20, scale=scale)
        assert result.detected == bool(fraction)
    assert analysis.results["mlm"].is_linear_fit == (analysis.results["mlm"].minos is None)
    assert analysis.results["weighted"].mdp99 < analysis.results["standard"].mdp99


@pytest.mark.parametrize("fraction", [0, 0.8])
def test_off_intervals_and_time_bins_hold_too(response, fraction):
    rng = np.random.default_rng(3)
    parts = [(TOY.source(30_000, rng, fraction, 20), 100), (TOY.background(500_000, rng), 200)]
    events = cp.Events.concatenate([replace(one, time=rng.uniform(0, end, len(one))) for one, end in parts])
    observation = cp.Observation(events, on=(0, 100), off=(100, 200))
    analysis = cp.analyse(observation, response, method=["weighted", "mlm"], time_bins=2, trials=0)
    for method, whole in analysis.results.items():
        for result in (whole, *analysis.bins["time"][method].results):
            assert_recovers(result, fraction, 20)
        assert whole.detected == bool(fraction)


@pytest.mark.parametrize("method", ["weighted", "mlm"])
def test_the_linear_fit_has_the_likelihoods_error_where_both_hold(response, method):
    sample = cp.Background.from_events(TOY.background(40_000, np.random.default_rng(1)), counts=1000)
    forecaster = Forecaster.of(response, sample, method, Settings())
    calibrated = forecaster.inputs.expect(method, forecaster.references, 5000, cp.Selection())
    assert not calibrated.estimator.is_linear
    linear = calibrated.of(calibrated.method, LinearFit(calibrated.estimator), calibrated.selection)
    assert linear.null.error == pytest.approx(calibrated.null.error, rel=0.01)


@pytest.mark.slow
def test_the_stated_errors_are_the_scatter():
    rng, found = np.random.default_rng(4), {method: [] for method in METHODS}
    for fraction in [0, 0.8] * 15:
        events, background = TOY.observation(rng, 3000, 45_000, fraction, 20, scale=1)
        analysis = cp.analyse(cp.Observation(events, background=background), TOY.response(rng), trials=0)
        for method, result in analysis.results.items():
            found[method].append(pulls(result, fraction, 20))
    for own in found.values():
        assert_standard_normal(own)
