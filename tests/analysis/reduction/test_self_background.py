"""Self-background together with the other features."""

import numpy as np
import pytest
from flights import ANGLE_DEG, INSTRUMENT, SOURCE, SPECTRUM, Flight
from pools import simulate
from truth import REAL_MODULATION, SIGMAS, assert_recovers

import comptonpol as cp

pytestmark = pytest.mark.slow
PHOTONS = 600_000
MOTIONS = ["slewing", "fixed"]
"""The first gets event mixing, and the second a ring background."""


@pytest.fixture(scope="module")
def sky():
    return simulate(INSTRUMENT, 310_000)


def observed(sky, folder, motion, fraction, **options):
    flight = Flight(
        motion, "steady", "self", "simulated", source_counts=25_000, background_rate=60, **options
    )
    return flight.observation(folder, sky, fraction, np.random.default_rng(0))


def analysed(observation, spectrum=SPECTRUM, **options):
    response = cp.simulate_response(INSTRUMENT, SOURCE, spectrum, observation=observation, photons=PHOTONS)
    return cp.analyse(observation, response, **{"trials": 0} | options)


def assert_all_recover(results, fraction, motion, share=1.0, counting=1.0):
    """Rings double the errors, and the narrow cut on the ARM leaves a third of the references."""
    modulation, references = counting**0.5 * REAL_MODULATION / (1 + (motion == "fixed")), share * PHOTONS / 30
    for result in results:
        assert_recovers(result, fraction, ANGLE_DEG, modulation=modulation, references=(references,) * 2)


def doubts(analysis):
    return {one.code for one in analysis.findings if one.casts_doubt}


@pytest.mark.parametrize("motion", MOTIONS)
def test_every_check_runs_and_true_references_pass(sky, tmp_path, motion):
    analysis = analysed(observed(sky, tmp_path, motion, 0), trials=2000)
    checked = analysis.to_dict()["checked"]
    assert all(checked[code] for code in ("spectrum", "arm", "scatter-angle", "direction", "dead-channels"))
    assert not doubts(analysis)
    assert_all_recover(analysis.results.values(), 0, motion)
    for result in analysis.results.values():
        assert result.mdp99 == pytest.approx(result.mdp99_closed_form, abs=SIGMAS * result.mdp99_error)


@pytest.mark.parametrize(("motion", "fraction"), [("slewing", 0), ("slewing", 0.7), ("fixed", 0)])
def test_a_wrong_spectrum_is_noticed_and_can_be_fitted(sky, tmp_path, motion, fraction):
    observation, wrong = observed(sky, tmp_path, motion, fraction), "powerlaw:1.1,100,1500"
    unfitted = analysed(observation, wrong, method="mlm")
    assert "spectrum" in {one.code for one in (*unfitted.findings, *unfitted.notes)}
    analysis = analysed(observation, wrong, fit_spectrum=True, time_bins=2)
    index, error = analysis.spectrum.parameters["index"], analysis.spectrum.errors["index"]
    assert index == pytest.approx(1.8, abs=SIGMAS * error) and error < 0.05
    assert not doubts(analysis)
    assert_all_recover(analysis.results.values(), fraction, motion, 0.5)
    assert_all_recover(analysis.bins["time"]["weighted"].results, fraction, motion, 0.25)


@pytest.mark.parametrize("motion", MOTIONS)
def test_stated_errors_widen_the_whole_and_the_bins(sky, tmp_path, motion):
    observation, options = (
        observed(sky, tmp_path, motion, 0),
        {"method": "mlm", "energy_bins": [100, 250, 1500]},
    )
    plain, stated = (
        analysed(observation, **options),
        analysed(observation, position_error_deg=1, index_error=0.2, **options),
    )
    each = ([one.results["mlm"], *one.bins["energy"]["mlm"].results] for one in (plain, stated))
    for before, after in zip(*each, strict=True):
        assert (after.q, after.u) == pytest.approx((before.q, before.u))
        added = np.add(after.covariance_parts["position"], after.covariance_parts["index"])
        north = after.covariance_parts["north"]
        assert np.subtract(after.covariance, before.covariance) == pytest.approx(added + north, abs=1e-6)


@pytest.mark.parametrize("motion", MOTIONS)
def test_a_horizon_that_moves_fakes_nothing(sky, tmp_path, motion):
    analysis = analysed(observed(sky, tmp_path, motion, 0, has_losses=True), horizon_deg=140)
    kept = 1 - analysis.to_dict()["mending"]["share_of_references_left_out"]
    assert 0.1 < kept < 0.8 and not doubts(analysis)
    # A mixed event counts only at the attitudes at which it would have been kept too.
    assert_all_recover(analysis.results.values(), 0, motion, kept, kept if motion == "slewing" else 1)


def test_a_source_that_lies_elsewhere_is_found(sky, tmp_path):
    observation = observed(sky, tmp_path, "fixed", 0)
    response = cp.simulate_response(
        INSTRUMENT, "galactic:0,86", SPECTRUM, observation=observation, photons=PHOTONS
    )
    analysis = cp.analyse(observation, response, method="mlm", trials=0)
    assert "direction" in {one.code for one in analysis.findings} and not analysis.results["mlm"].detected
