"""Backgrounds that vary or are uncertain, and pulsars."""

import math
from dataclasses import replace

import numpy as np
import pytest
from truth import OPEN, SIGMAS, UNCUT_MODULATION, Toy, assert_recovers, assert_standard_normal, pulls

import comptonpol as cp

TOY = Toy(0.5, 0.1)
METHODS = ["weighted", "mlm", "standard"]


def blurred(events, rng):
    """With an ARM peak of some width."""
    return replace(events, theta=np.clip(events.theta + rng.normal(0, 0.05, len(events)), 0.01, 3.13))


@pytest.fixture(scope="module")
def response():
    rng = np.random.default_rng(0)
    runs = [
        blurred(TOY.source(30_000, rng, fraction, angle), rng)
        for fraction, angle in ((0, 0), (1, 10), (1, 55))
    ]
    return cp.Response.from_events(runs[0], "local:43.5,294", polarized=runs[1:])


def steady(rng, counts, background_counts, fraction=0.0):
    source = blurred(TOY.source(rng.poisson(counts), rng, fraction, 30), rng)
    return cp.Events.concatenate([source, TOY.background(rng.poisson(background_counts), rng)])


@pytest.mark.parametrize("scale", ["stated", "fit"])
@pytest.mark.slow
def test_the_error_of_the_scale_is_carried_along(response, scale):
    rng, results = np.random.default_rng(1), []
    for _ in range(50):
        sample = TOY.background(rng.poisson(12_000), rng)
        options = (
            {"scale": "fit"} if scale == "fit" else {"scale": rng.normal(0.5, 0.02), "scale_error": 0.04}
        )
        background = cp.Background.from_events(sample, **options)
        results.append(
            cp.fit(
                steady(rng, 2000, 6000, 0.6),
                response,
                background,
                method="standard",
                selection=OPEN,
                trials=0,
            )
        )
    assert_standard_normal([pulls(result, 0.6, 30) for result in results])
    assert_standard_normal([(result.source_counts - 2000) / result.source_counts_error for result in results])


def test_a_wrong_scale_is_noticed_and_a_fitted_one_is_right(response):
    rng = np.random.default_rng(2)
    events, sample = steady(rng, 4000, 40_000), TOY.background(80_000, rng)
    wrong, fitted = (
        cp.analyse(cp.Observation(events, background=sample, background_scale=scale), response, trials=0)
        for scale in (0.47, "fit")
    )
    assert "use `background_scale='fit'`" in " ".join(wrong.warnings)
    background = fitted.to_dict()["background"]
    assert background["scale"] == pytest.approx(0.5, abs=SIGMAS * background["scale_error"])
    for result in fitted.results.values():
        assert_recovers(result, 0, 0)


def test_a_curved_rate_is_followed_into_the_time_bins(response):
    rng = np.random.default_rng(3)
    time = rng.uniform(0, 100, 120_000)
    time = time[rng.random(len(time)) < 0.1 + 0.9 * (time / 100) ** 2]
    burst = blurred(TOY.source(3000, rng), rng)
    events = cp.Events.concatenate(
        [replace(TOY.background(len(time), rng), time=time), replace(burst, time=rng.uniform(30, 70, 3000))]
    )
    analysis = cp.analyse(
        cp.Observation(events, on=(30, 70), off=[(0, 30), (70, 100)]),
        response,
        selection=OPEN,
        time_bins=2,
        trials=0,
    )
    assert analysis.to_dict()["background"]["order"] == 2
    for method in METHODS:
        modulation = UNCUT_MODULATION if method == "standard" else 0.45
        assert_recovers(analysis.results[method], 0, 0, modulation=modulation)
        for result in analysis.bins["time"][method].results:
            assert_recovers(result, 0, 0, modulation=modulation)
            assert result.source_counts == pytest.approx(1500, abs=SIGMAS * result.source_counts_error)


@pytest.mark.parametrize("method", METHODS)
def test_a_background_that_the_cuts_have_emptied_is_refused(response, method):
    rng = np.random.default_rng(4)
    sample = TOY.background(2000, rng)
    background = cp.Background.from_events(sample[sample.energy < 200], counts=500)
    with pytest.raises(cp.InputError, match="the background there is unknown"):
        cp.fit(
            steady(rng, 2000, 500),
            response,
            background,
            method=method,
            selection=cp.Selection(energy=(200, 900)),
        )


@pytest.mark.parametrize("method", METHODS)
def test_trials_hold_where_the_background_scatters_by_half_the_sources_counts(method):
    rng = np.random.default_rng(5)
    background = cp.Background.from_events(TOY.background(100_000, rng), counts=20_000)
    result = cp.forecast(TOY.response(rng), 300, background, method=method, trials=4000)
    assert result.mdp99 == pytest.approx(result.mdp99_closed_form, abs=SIGMAS * result.mdp99_error)


@pytest.mark.parametrize("tail_deg", [0, 45])
def test_a_polarization_that_changes_with_the_brightness_is_named(response, tail_deg):
    rng = np.random.default_rng(6)
    parts = [
        (blurred(TOY.source(2000, rng, 1, 0), rng), (50, 51)),
        (blurred(TOY.source(2000, rng, 1, tail_deg), rng), (51, 70)),
        (TOY.background(35_000, rng), (0, 70)),
    ]
    events = cp.Events.concatenate(replace(part, time=rng.uniform(*span, len(part))) for part, span in parts)
    analysis = cp.analyse(cp.Observation(events, on=(50, 70), off=(0, 50)), response, trials=0)
    assert [result.time_average for result in analysis.results.values()] == ["brightness", "counts", "counts"]
    assert (analysis.results["weighted"].brightness_constancy.p_value < 1e-4) == bool(tail_deg)
    assert ("the polarization varies" in " ".join(analysis.warnings)) == bool(tail_deg)


@pytest.mark.parametrize("phases_from", ["fold", "a column"])
def test_a_pulsar_is_resolved_over_its_off_pulse(response, phases_from, tmp_path):
    rng = np.random.default_rng(7)
    parts = [
        (blurred(TOY.source(4000, rng), rng), (-0.1, 0.1)),
        (blurred(TOY.source(4000, rng, 0.8, 120), rng), (0.3, 0.5)),
        # A polarized nebula.
        (blurred(TOY.source(10_000, rng, 1, 20), rng), (0, 1)),
        (TOY.background(20_000, rng), (0, 1)),
    ]
    events = cp.Events.concatenate(
        replace(part, phase=rng.uniform(*span, len(part)) % 1) for part, span in parts
    )
    cycles = rng.integers(1, 30_000, len(events)) + events.phase
    events, options = replace(events, time=100 + (np.sqrt(900 - 2e-3 * cycles) - 30) / -1e-3), {}
    if phases_from == "fold":
        events, options = replace(events, phase=None), {"fold": (100, 30, -1e-3)}
    else:
        cp.write_events(events, tmp_path / "a.fits")
        events = tmp_path / "a.fits"
    observation = cp.Observation(events, off_phase=(0.55, 0.85), **options)
    analysis = cp.analyse(observation, response, phase_bins=[-0.1, 0.1, 0.3, 0.5, 0.6, 0.8], trials=0)
    for method in METHODS:
        binned = analysis.bins["phase"][method]
        assert_recovers(binned.results[0], 0, 0, scale=0.2 / 0.3)
        assert_recovers(binned.results[2], 0.8, 120, scale=0.2 / 0.3)
        assert "lies in `off_phase`" in binned.failed[4]
    assert analysis.bins["phase"]["weighted"].constancy.p_value < 0.01
    assert analysis.to_table()["phase_low"][3] == -0.1


def test_phases_that_are_angles_are_refused():
    events = TOY.source(500, np.random.default_rng(0))
    with pytest.raises(cp.InputError, match=r"phase \[deg\]"):
        cp.Observation(replace(events, phase=np.linspace(0, 360, 500)), off_phase=(0.5, 0.8))
    with pytest.raises(cp.InputError, match="give `fold`"):
        cp.Observation(events, off_phase=(0.5, 0.8))
    assert math.isclose(
        cp.Observation(replace(events, phase=np.linspace(0, 1, 500)), off_phase="0.9:0.1").background.scale, 4
    )


def test_each_time_bin_has_its_own_off_pulse(response):
    rng = np.random.default_rng(8)
    pulsar, sky = blurred(TOY.source(6000, rng), rng), TOY.background(60_000, rng)
    # The background is four times as bright in every other second.
    time = rng.choice(6, len(sky), p=np.tile([0.8, 0.2], 3) / 3) + rng.random(len(sky))
    events = cp.Events.concatenate(
        [
            replace(pulsar, time=rng.uniform(0, 6, 6000), phase=rng.uniform(0, 0.3, 6000)),
            replace(sky, time=time, phase=rng.random(len(sky))),
        ]
    )
    observation = cp.Observation(events, on=(0, 6), off_phase=(0.5, 1))
    analysis = cp.analyse(observation, response, method="mlm", selection=OPEN, time_bins=6, trials=0)
    for result in analysis.bins["time"]["mlm"].results:
        assert result.source_counts == pytest.approx(1000, abs=SIGMAS * result.source_counts_error)
