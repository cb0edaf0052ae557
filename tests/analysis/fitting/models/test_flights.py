"""Models on a simulated instrument: true energies, attitudes, backgrounds, and references that do not match.

This is the quick form of benchmarks/model_study.py.
"""

import math
from dataclasses import replace

import model_study
import numpy as np
import pools
import pytest
from flights import INSTRUMENT, LOCAL, PHOTONS_PER_EVENT, SOURCE
from mismatches import site
from truth import SIGMAS, assert_rate, assert_recovers
from varying import CONSTANT, SCENES, SPECTRUM, UNPOLARIZED, Scene, truth_of

import comptonpol as cp
from comptonpol import models

QUICK = model_study.QUICK
UNLIKELY = 2e-4
HARD = models.EnergyStep(
    energy=400, fraction_below=0, angle_below_deg=0, fraction_above=0.75, angle_above_deg=40
)
BEAM = {"instrument": INSTRUMENT, "source": LOCAL}


@pytest.fixture(scope="module")
def sky():
    return pools.sky_events(INSTRUMENT, 90_000)


@pytest.fixture(scope="module")
def response():
    return cp.simulate_response(**BEAM, spectrum=SPECTRUM, photons=PHOTONS_PER_EVENT * 120_000, seed=1)


def source_events(truth, counts, seed, spectrum=SPECTRUM):
    return cp.simulate(
        **BEAM, spectrum=spectrum, photons=PHOTONS_PER_EVENT * counts, polarization=truth, seed=seed
    )


@pytest.mark.parametrize(
    "scene",
    [one if one is SCENES[1] else pytest.param(one, marks=pytest.mark.slow) for one in SCENES[1:]],
    ids=str,
)
def test_a_swing_is_recovered_and_none_is_faked(scene, sky, tmp_path):
    rng = np.random.default_rng(0)
    response, (swing, fixed) = scene.response(tmp_path, rng), truth_of("rotation", scene.is_burst)

    def fitted(truth, *asked):
        return cp.analyse(
            scene.observation(tmp_path, sky, truth, rng), response, source=SOURCE, models=asked, **QUICK
        )

    found = fitted(swing, models.Rotation(**fixed)).models["rotation"]
    for name, error in found.errors.items():
        assert abs(found.parameters[name] - swing.fixed[name]) < SIGMAS * error < swing.fixed[name]
    assert found.p_constant < UNLIKELY
    for truth in UNPOLARIZED, CONSTANT:
        for result in fitted(truth, "rotation", "energy-step").models.values():
            assert (result.p_constant if truth is CONSTANT else result.p_unpolarized) > UNLIKELY


@pytest.mark.parametrize("lost", [0.1, pytest.param(0.3, marks=pytest.mark.slow)])
def test_a_fault_of_a_rolling_instrument_is_not_taken_for_a_rotation(response, tmp_path, lost):
    """Scatters along one axis are lost, which fakes a polarization that turns with the instrument."""
    scene, rng = Scene("rolling", True, "off", source_counts=40_000), np.random.default_rng(1)
    events = scene.source_events(tmp_path, UNPOLARIZED, rng)
    events = events[rng.random(len(events)) > lost * events.direction[:, 1] ** 2]
    seen = cp.Observation(events, orientation=scene.orientation(tmp_path))
    result = cp.analyse(seen, response, source=SOURCE, models="rotation", **QUICK).models["rotation"]
    assert result.verdict == "doubtful" and abs(result.parameters["rate_deg_per_s"]) == pytest.approx(
        2.5, abs=0.6
    )


@pytest.mark.slow
def test_a_fault_of_a_slewing_instrument_is_not_taken_for_a_change(tmp_path):
    scene, rng = Scene("slewing", False, "sample", source_counts=30_000), np.random.default_rng(2)
    events = scene.source_events(tmp_path, UNPOLARIZED, rng)
    events = events[rng.random(len(events)) > 0.3 * events.direction[:, 1] ** 2]
    seen, response = cp.Observation(events), replace(scene, source_counts=10_000).response(tmp_path, rng)
    for result in cp.analyse(
        seen, response, source=SOURCE, models=["rotation", "step"], **QUICK
    ).models.values():
        assert result.verdict != "detected"


@pytest.mark.parametrize("spectrum", [SPECTRUM, pytest.param("powerlaw:1,100,1500", marks=pytest.mark.slow)])
def test_bins_of_true_energy_are_free_of_the_harder_photons(response, spectrum):
    """In the second case the source is much harder than the references."""
    seen, edges = cp.Observation(source_events(HARD, 100_000, 2, spectrum)), [100, 400, 1500]
    analysis = cp.analyse(seen, response, true_energy_bins=edges, models="energy-step", **QUICK)
    binned, step = analysis.bins["true_energy"]["weighted"], analysis.models["energy-step"]
    for result, fraction in zip(binned.results, (0, 0.75), strict=True):
        setting = {"references": (25_000, 25_000), "modulation": 0.3, "systematic": result.systematic_error}
        assert_recovers(result, fraction, 40, **setting)
    assert step.parameters["energy"] == pytest.approx(400, abs=SIGMAS * step.errors["energy"])
    covariance = np.array(analysis.to_dict()["bins_covariance"]["weighted"])
    assert covariance[2:, 2:] == pytest.approx(np.array(binned.results[1].covariance), rel=0.05, abs=2e-5)
    # A failed check adds an error that differs between the bins.
    assert binned.constancy.p_value < (1e-10 if spectrum == SPECTRUM else UNLIKELY)
    if spectrum == SPECTRUM:
        # More polarization above leaves less for below.
        assert covariance[0, 2] < 0
        assert "harmonics" not in [one.code for one in analysis.findings]


def test_a_change_within_one_bin_of_true_energy_leaves_the_next_alone(response):
    truth = HARD.with_settings({"energy": 250.0, "fraction_below": 0.7, "angle_below_deg": 130.0})
    seen = cp.Observation(source_events(truth, 60_000, 3))
    analysis = cp.analyse(seen, response, true_energy_bins=[100, 400, 1500, 3000], **QUICK)
    _, hard, beyond = (binned := analysis.bins["true_energy"]["weighted"]).results
    assert_recovers(hard, 0.75, 40, references=(25_000, 25_000), modulation=0.3)
    assert beyond is None and "no photons of these energies" in binned.failed[2]
    assert "varying-polarization" in [one.code for one in analysis.findings]


def test_a_fault_at_low_energies_is_not_taken_for_a_step(response):
    events = source_events(UNPOLARIZED, 60_000, 4)
    first, second = (site(events, number)[:, 0] for number in (0, 1))
    is_lost = (
        (first * second < 0) & (events.energy < 250) & (np.random.default_rng(4).random(len(events)) < 0.7)
    )
    analysis = cp.analyse(
        cp.Observation(events[~is_lost]),
        response,
        models="energy-step",
        true_energy_bins=[100, 250, 1500],
        **QUICK,
    )
    assert analysis.models["energy-step"].verdict != "detected"
    assert not any(one.detected for one in analysis.bins["true_energy"]["weighted"].results)


@pytest.mark.slow
def test_a_bright_source_that_softens_keeps_its_fraction(response):
    """Hard photons that leave part of their energy would lower the first half's fraction by a tenth."""
    halves = [
        source_events(CONSTANT, 90_000, 6 + number, f"powerlaw:{index},100,1500")
        for number, index in enumerate((0.5, 3))
    ]
    events = cp.Events.concatenate(
        [replace(one, time=one.time + start, good_time=None) for start, one in enumerate(halves)]
    )
    found = cp.analyse(cp.Observation(events), response, models="step:time=1", **QUICK).models["step"]
    assert found.p_constant > UNLIKELY
    assert found.parameters["fraction_before"] == pytest.approx(
        found.parameters["fraction_after"], abs=SIGMAS * 0.02
    )


@pytest.mark.parametrize("mend", [False, True])
def test_photons_beyond_the_references_are_refused(response, mend):
    seen = cp.Observation(source_events(CONSTANT, 5000, 8, "powerlaw:1.8,100,10000"))
    with pytest.raises(cp.InputError, match="above 1500 keV, where the references end"):
        cp.analyse(seen, response, models="energy-step", **QUICK | {"mend": mend})


def test_stated_errors_widen_a_models_intervals(response):
    swing = models.Rotation(fraction=0.7, angle_deg=30, rate_deg_per_s=20, time=0.5)
    seen, model = cp.Observation(source_events(swing, 8000, 5)), models.Rotation(time=0.5)
    plain, floored = (
        cp.analyse(seen, response, models=model, systematic_floor=floor, **QUICK).models["rotation"]
        for floor in (0, 0.1)
    )
    assert floored.errors["fraction"] == pytest.approx(math.hypot(plain.errors["fraction"], 0.1), rel=0.1)


@pytest.mark.slow
def test_the_study_in_short(tmp_path):
    rng = np.random.default_rng(0)
    rows = [row for number in range(3) for row in model_study.coverage("bursts", number, tmp_path, rng)]
    assert_rate([one for row in rows for one in row["covered"].values()], 0.68)
    rows = [row for number in range(2) for row in model_study.nulls("softening", number, tmp_path, rng)]
    assert_rate([row["p"] < 0.3 for row in rows], 0.3)
