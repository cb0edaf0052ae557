import math
from dataclasses import replace

import coverage_study
import numpy as np
import pytest
from pools import ANGLE_DEG, Pools, draw
from truth import (
    BASIS,
    GEANT4,
    SIGMAS,
    SOURCE,
    UNCUT_MODULATION,
    assert_rate,
    assert_recovers,
    assert_standard_normal,
    ideal,
    pulls,
)

import comptonpol as cp
from comptonpol.analysis.methods import METHODS
from comptonpol.analysis.methods.effective_modulation import Terms, learn_coefficients
from comptonpol.analysis.methods.weighted.purity import learn_purity
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.uncertainty.intervals import ONE_SIGMA
from comptonpol.data.background_rate import steady_rate_beside


@pytest.fixture(scope="module")
def pools():
    return Pools.of("germanium-array", [0.5, 1], 60_000)


@pytest.mark.parametrize(("background_counts", "gain"), [(500, 0.08), (5000, 0.12)])
def test_it_is_more_sensitive_than_mlm_even_with_a_small_background_sample(pools, background_counts, gain):
    response = cp.Response(SOURCE, pools.by_fraction[0], tuple(pools.polarized), (None, None))
    background = cp.Background.from_events(pools.sky[:2000], counts=background_counts)
    weighted, mlm = (
        cp.forecast(response, 700, background, method=method, trials=0).mdp99
        for method in ("weighted", "mlm")
    )
    assert weighted < (1 - gain) * mlm


@pytest.mark.parametrize("lacking", [["sites"], ["sites", "hit_count", "distance"]])
@pytest.mark.parametrize("where", ["data", "response"])
def test_it_does_without_a_column_that_any_sample_lacks(geant4_response, geant4_burst, lacking, where):
    (events, background), response = geant4_burst, geant4_response
    if where == "data":
        events = replace(events, **dict.fromkeys(lacking))
    else:
        response = replace(response, unpolarized=replace(response.unpolarized, **dict.fromkeys(lacking)))
    weighted, mlm = (
        cp.fit(events, response, background, method=method, trials=0) for method in ("weighted", "mlm")
    )
    assert_recovers(weighted, 0.8, 121, **GEANT4)
    assert weighted.mdp99 < mlm.mdp99


@pytest.mark.parametrize("background_events", [5, 60])
def test_tiny_references_leave_it_no_worse_than_mlm(pools, background_events):
    rng = np.random.default_rng(0)
    response, events = pools.response(4000, rng), pools.observation(1, 4000, 100, rng)
    background = cp.Background.from_events(draw(pools.sky, background_events, rng), counts=100)
    weighted, mlm = (
        cp.fit(events, response, background, method=method, trials=0) for method in ("weighted", "mlm")
    )
    # So few events resolve little more than a plain histogram. Each polarized run calibrates one of q and u.
    setting = {"modulation": UNCUT_MODULATION, "references": (4000, 2000), "scale": 100 / background_events}
    assert_recovers(weighted, 1, ANGLE_DEG, **setting)
    assert weighted.mdp99 < mlm.mdp99 * (1 + SIGMAS * mlm.calibration_error / mlm.calibration)


@pytest.mark.slow
def test_the_light_curve_helps_and_biases_nothing(pools):
    rng, results = np.random.default_rng(1), []
    for _ in range(40):
        parts = [draw(pools.by_fraction[0.5], rng.poisson(800), rng), draw(pools.sky, rng.poisson(2000), rng)]
        times = rng.exponential(1, len(parts[0])), rng.uniform(0, 20, len(parts[1]))
        events = cp.Events.concatenate(
            [replace(part, time=time) for part, time in zip(parts, times, strict=True)]
        )
        off = draw(pools.sky, rng.poisson(4000), rng)
        background = cp.Background.from_events(replace(off, time=rng.uniform(-40, 0, len(off))), scale=0.5)
        response = pools.response(6000, rng)
        results.append(cp.fit(events, response, background, trials=0))
    assert_standard_normal([pulls(result, 0.5, ANGLE_DEG) for result in results])
    counts = [result.source_counts for result in results]
    assert np.mean(counts) == pytest.approx(800, abs=SIGMAS * np.std(counts) / math.sqrt(len(counts)))
    assert np.std(counts) < results[0].source_counts_error * (1 + SIGMAS / math.sqrt(2 * len(counts)))
    assert results[-1].mdp99 < 0.9 * cp.fit(replace(events, time=None), response, background, trials=0).mdp99


def test_time_is_used_only_over_a_steady_background():
    rng = np.random.default_rng(0)
    on, off = rng.uniform(50, 60, 900), np.r_[rng.uniform(0, 50, 2000), rng.uniform(60, 110, 2000)]
    assert steady_rate_beside(on, off, 0.1)
    assert not steady_rate_beside(on, off[np.r_[:2000, 2000:4000:2]], 0.1)
    assert not steady_rate_beside(on, off, 0.3)
    assert not steady_rate_beside(on, off + 1e6, 0.1)
    assert not steady_rate_beside(on, rng.uniform(0, 100, 4000), 0.1)


def test_purity_finds_a_known_ratio_and_gives_no_event_a_say_about_itself():
    rng = np.random.default_rng(0)
    source, background = rng.normal(size=(15, 20_000)), rng.normal(size=(15, 400))
    model, _, own_pull = learn_purity(source, background)
    assert (model.log_ratio(background) - own_pull).mean() < 0 < model.log_ratio(background).mean()
    background = rng.normal(size=(15, 10_000)) + np.eye(15)[:, :1]
    model, _, _ = learn_purity(source, background)
    assert model.log_ratio(np.eye(15)[:, :1] * [-0.5, 0.5, 1.5]) == pytest.approx([-1, 0, 1], abs=0.3)


def test_the_effective_modulation_finds_which_events_keep_it():
    rng = np.random.default_rng(0)

    def terms(fraction, angle_deg):
        events = cp.Events.concatenate(
            [ideal(20_000, rng, share * fraction, angle_deg) for share in (0.9, 0.3)]
        )
        kind = np.repeat([0.0, 1.0], 20_000)
        return Terms(
            np.array([kind * 0 + 1, kind]),
            Scatters.of(events, BASIS).effective_modulation[None],
            np.zeros(2, int),
        )

    coefficients, _ = learn_coefficients(
        terms(0, 0), [terms(1, 20), terms(1, 65)], 1, np.zeros(2), np.full(2, 10.0)
    )
    assert coefficients[:, 0] == pytest.approx([0.9, -0.6], abs=SIGMAS * math.sqrt(2 * 2 / (20_000 * 0.22)))


@pytest.mark.slow
def test_a_quick_coverage_study(pools, monkeypatch):
    monkeypatch.setattr(coverage_study, "RESPONSE_EVENTS", 3000)
    monkeypatch.setattr(coverage_study, "BACKGROUND_EVENTS", 1000)
    rates = coverage_study.rates(coverage_study.one_round(pools, seed, [0, 0.5], [500]) for seed in range(60))
    for method in METHODS:
        assert_rate(rates[method, 500, 0, "interval"] + rates[method, 500, 0.5, "interval"], ONE_SIGMA)
        assert_rate(rates[method, 500, 0.5, "limit"], 0.95)
        assert_rate(rates[method, 500, 0, "passes"], 0.01)
