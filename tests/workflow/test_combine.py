"""Several runs as one."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import DATA, OPEN, SIGMAS, SOURCE, Toy, assert_rate, assert_standard_normal, ideal, pulls

import comptonpol as cp
from comptonpol.analysis.samples.fingerprint import fingerprints_of, overlap

TOY = Toy(unevenness=0.3, garbled=0.2)
QUICK = {"method": "standard", "selection": OPEN, "trials": 0, "mend": False}
EVENTS = ideal(20_000, np.random.default_rng(0))


def burst(response, on, **options):
    observation = cp.Observation(DATA / "burst-bright.tra.gz", on=on, off=(400, 500))
    return cp.analyse(observation, response, **{"trials": 0} | options)


@pytest.fixture(scope="module")
def halves(geant4_response):
    return [burst(geant4_response, on) for on in ((500, 505), (505, 510))]


def changed(analysis, **keys):
    return replace(analysis, document={**analysis.document, **keys})


@given(st.integers(0, 10_000), st.integers(2000, 10_000), st.integers(2000, 10_000))
def test_fingerprints_tell_the_overlap(start, first, second):
    common = max(min(first, start + second) - start, 0)
    found = overlap(
        *(fingerprints_of("events", [part]) for part in (EVENTS[:first], EVENTS[start : start + second])),
        "events",
    )
    assert found == pytest.approx(common / math.sqrt(first * second), abs=SIGMAS / 16 * bool(common))


def test_the_halves_of_a_burst_give_the_whole(halves, geant4_response):
    joint, whole = cp.combine(halves), burst(geant4_response, (500, 510))
    assert joint.facts["shared"] == "the background and the response"
    for method, result in joint.results.items():
        other = whole.results[method]
        error = math.sqrt(np.trace(other.covariance) / 2)
        # Each half has cuts and weights of its own.
        assert math.dist((result.q, result.u), (other.q, other.u)) < error
        assert math.sqrt(np.trace(result.covariance) / 2) == pytest.approx(error, rel=0.1)
        assert result.mdp99 == pytest.approx(other.mdp99, rel=0.1) and result.detected


@pytest.mark.slow
@pytest.mark.parametrize(("fraction", "is_shared"), [(0, True), (0.5, True), (0, False)])
def test_errors_hold_where_the_references_dominate_them(fraction, is_shared):
    """Three runs with one response and one background would have errors 1.4 times too small."""
    rng, joints = np.random.default_rng(1), []

    def references():
        return TOY.response(rng, 3000, 4000), cp.Background.from_events(TOY.background(600, rng), counts=600)

    for _ in range(50):
        first, runs = references(), []
        for _ in range(3):
            response, background = first if is_shared else references()
            events = cp.Events.concatenate([TOY.source(3000, rng, fraction, 30), TOY.background(600, rng)])
            runs.append(cp.analyse(cp.Observation(events, background=background), response, **QUICK))
        joints.append(cp.combine(runs))
    assert_standard_normal([pulls(one.results["standard"], fraction, 30) for one in joints])
    assert_rate([one.constancy["standard"].p_value < 0.5 for one in joints], 0.5)
    if not fraction:
        assert_rate([one.results["standard"].p_value < 0.3 for one in joints], 0.3)


def test_runs_that_disagree_are_said_to():
    rng = np.random.default_rng(2)
    runs = [
        cp.analyse(cp.Observation(ideal(5000, rng, 0.6, angle)), "ideal", source=SOURCE, **QUICK)
        for angle in (0, 60)
    ]
    assert "varying-polarization" in [one.code for one in cp.combine(runs).findings]


def test_a_systematic_error_does_not_average_down_and_a_doubt_stays():
    rng = np.random.default_rng(3)
    response, runs = TOY.response(rng), []
    for _ in range(4):
        events = TOY.source(3000, rng, 0.6, 10)
        runs.append(cp.analyse(cp.Observation(events), response, systematic_floor=0.05, **QUICK))
    joint = cp.combine(runs).results["standard"]
    assert joint.systematic_error == pytest.approx(0.05) and joint.detected
    result = runs[0].results["standard"]
    doubted = replace(
        runs[0], results={"standard": replace(result, _findings=(cp.Finding("positions", "Odd."),))}
    )
    joint = cp.combine([doubted, *runs[1:]])
    assert joint.results["standard"].verdict == "doubtful" and "run 1: Odd." in joint.warnings


def test_another_convention_of_the_instrument_is_turned(halves, geant4_response):
    turned = burst(geant4_response, (505, 510), convention="relative-z", method="standard")
    results = (cp.combine([halves[0], other]).results["standard"] for other in (halves[1], turned))
    assert np.subtract(*((one.q, one.u, one.mdp99) for one in results)) == pytest.approx(0, abs=1e-6)


def test_what_cannot_be_compared_is_refused(halves, geant4_response):
    first, second = halves
    on_sky = changed(first, convention="iau", source="galactic:10,10")
    uncorrected = burst(replace(geant4_response, polarized=(), polarized_angles=()), (505, 510), method="mlm")
    for runs, words in (
        ([first], "two or more"),
        ([first, first], "count twice"),
        ([first, burst(geant4_response, (502, 510), method="standard")], "count twice"),
        ([second, on_sky], "stereographic and the iau"),
        ([first, changed(second, source="local:50,294")], "cannot be compared"),
        ([first, changed(second, source="galactic:10,10")], "may have turned"),
        ([on_sky, changed(second, convention="iau", source="galactic:10,30")], "20.0 deg apart"),
        ([first, uncorrected], "run 2 is uncorrected"),
        ([first, cp.sensitivity(geant4_response, counts=500, method="standard", trials=0)], "a forecast"),
    ):
        with pytest.raises(cp.InputError, match=words):
            cp.combine(runs)


def test_the_command_takes_stored_runs_and_writes_one(command, halves):
    for name, half in zip("ab", halves, strict=True):
        Path(name).mkdir()
        Path(name, "result.json").write_text(half.to_json())
    document, expected = command.json("combine", "a", "b/result.json", "--out", "joint"), cp.combine(halves)
    assert document["results"]["mlm"]["q"] == pytest.approx(expected.results["mlm"].q)
    assert document["constancy"]["mlm"]["degrees_of_freedom"] == 2
    assert cp.read_analysis("joint").constancy["mlm"].p_value == pytest.approx(
        expected.constancy["mlm"].p_value
    )
    assert "comptonpol combine a b/result.json" in Path("joint/report.html").read_text()

    old = halves[0].to_dict()
    del old["samples"]
    for result in old["results"].values():
        del result["covariance_parts"]
    Path("old.json").write_text(json.dumps(old))
    assert "could count twice" in command.error("combine", "old.json", "b")


def curve(mu, counts, seed=0):
    azimuth = np.arange(15, 360, 30)
    drawn = np.random.default_rng(seed).poisson(counts * (1 - 0.4 * 0.6 * np.cos(np.radians(2 * azimuth))))
    return cp.analyse(cp.Observation({"azimuth": azimuth, "counts": drawn}), modulation_factor=mu, trials=0)


def radial_error(analysis):
    return analysis.results["standard"].covariance[0][0] ** 0.5


def test_a_bright_run_with_a_poor_calibration_does_not_outweigh_a_good_one():
    good, poor = curve((0.4, 0.004), 2000), curve((0.44, 0.06), 30_000)
    expected = (radial_error(good) ** -2 + radial_error(poor) ** -2) ** -0.5
    assert radial_error(cp.combine([good, poor])) == pytest.approx(expected, rel=0.03)


def test_a_combination_remembers_its_samples():
    runs = [curve((0.4, 0.04), 3000, seed) for seed in range(4)]
    pairs = cp.combine(runs[:2]), cp.combine(runs[2:])
    assert radial_error(cp.combine(pairs)) == pytest.approx(radial_error(cp.combine(runs)), rel=0.01)
    with pytest.raises(cp.InputError, match="count twice"):
        cp.combine([pairs[0], runs[0]])


def test_bands_of_energy_share_no_events(geant4_response):
    bands = [cp.Selection(energy=ends) for ends in ((0, 300), (300, 3000))]
    runs = [burst(geant4_response, (500, 510), selection=band, method="standard") for band in bands]
    assert radial_error(cp.combine(runs)) < min(map(radial_error, runs))


def test_runs_whose_source_hardly_stands_out_are_refused():
    rng, azimuth = np.random.default_rng(0), np.arange(5, 360, 10)

    def run(background):
        source = 1000 / 36 * (1 - 0.8 * 0.8 * np.cos(2 * np.radians(azimuth)))
        on, off = rng.poisson(source + background / 36), rng.poisson(background / 36, 36)
        observation = cp.Observation(
            {"azimuth": azimuth, "counts": on, "background": off}, background_scale=1
        )
        return cp.analyse(observation, modulation_factor=0.8, trials=0)

    with pytest.raises(cp.InputError, match="too low"):
        cp.combine([run(30_000) for _ in range(30)])
    result = cp.combine([run(300) for _ in range(30)]).results["standard"]
    assert result.q == pytest.approx(0.8, abs=SIGMAS * result.covariance[0][0] ** 0.5)


def test_a_short_interval_within_a_long_one_is_refused():
    rng = np.random.default_rng(0)
    events = replace(ideal(100_000, rng), time=np.sort(rng.uniform(0, 1000, 100_000)))
    long, within, beside = (
        cp.analyse(cp.Observation(events, on=on), "ideal", source=SOURCE, method="standard", trials=0)
        for on in ((0, 990), (500, 502), (995, 997))
    )
    with pytest.raises(cp.InputError, match="count twice"):
        cp.combine([long, within])
    assert cp.combine([long, beside]).results["standard"].counts > long.results["standard"].counts
