"""One account of exposure serves `simulate`, `fit`, `response` and `mdp`."""

import math
from pathlib import Path

import numpy as np
import pytest
from flights import SOURCE, live_share, write_orientation
from truth import DATA, GEANT4, SIGMAS, assert_recovers

import comptonpol as cp

BEAM = ["--instrument", "germanium-array", "--spectrum", "mono:250", "--source", SOURCE]
QUICK = ["--photons", 4e4, "--trials", 0, "--method", "mlm"]
TIME = np.arange(0, 1000, 0.01) + 0.005
IS_HIDDEN = np.abs(TIME - 642.5) < 1000 * math.asin(6378 / 6908) / (2 * math.pi)
IN_VIEW = 0.01 * live_share(TIME) @ ~IS_HIDDEN


@pytest.fixture
def orbit(command):
    return ["--orientation", write_orientation("orbit.ori", "fixed", has_losses=True)]


def test_simulate_and_fit_lose_the_same_time_for_the_same_reasons(command, orbit):
    sky = ["--sky", "balloon", "--sky-scale", 0.02]
    made = command.json("simulate", *BEAM, *orbit, *sky, "--photons", 3e4, "-o", "a.fits")["exposure"]
    assert made["live_s"]["on"] == pytest.approx(IN_VIEW, abs=0.02)
    lost = {"bad time": 100, "Earth occultation": 0.01 * IS_HIDDEN.sum()}
    assert made["lost_s"] == pytest.approx(
        lost | {"dead time": 1000 - IN_VIEW - sum(lost.values())}, abs=0.02
    )
    # The file's good time and the orientation's are one dead time.
    fitted = command.json("fit", "a.fits", *BEAM, *orbit, *QUICK[2:], "--photons", 15e4, "--self-background")
    assert fitted["exposure"]["lost_s"] == pytest.approx(made["lost_s"])
    events = fitted["events"]
    assert events["on_source"] + events["left_out"]["Earth occultation"] == events["read"]
    assert "lost 100 s to bad time" in command("info", "a.fits").stdout


def test_a_forecast_loses_the_fluence_of_the_lost_time(command, orbit):
    forecast = ["mdp", *BEAM, *QUICK, "--fluence", 100]
    whole = command.json(*forecast, "--orientation", write_orientation("plain.ori", "fixed"))["source_counts"]
    command.json("response", *BEAM, "--photons", 4e4, "--orientation", "plain.ori", "-o", "r.fits")
    stored = ["mdp", "--source", SOURCE, "--response", "r.fits", *QUICK[2:], "--fluence", 100]
    for line in ([*forecast, *orbit], [*stored, *orbit]):
        share = command.json(*line)["source_counts"] / whole
        assert share == pytest.approx(IN_VIEW / 1000, rel=SIGMAS * math.sqrt(3 / 4000))

    Path("good.txt").write_text("0 10\n30 40 \n")
    local = [*forecast[:6], "local:0,0", *forecast[7:], "--sky", "balloon", "--duration", 40]
    all_of_it, half = command.json(*local), command.json(*local, "--good-times", "good.txt")
    assert half["source_counts"] == pytest.approx(all_of_it["source_counts"] / 2)
    background = [one["background"]["scale"] * one["background"]["read"] for one in (all_of_it, half)]
    assert background[1] == pytest.approx(background[0] / 2, rel=SIGMAS * math.sqrt(2 / 10_000))


@pytest.mark.parametrize(
    "line",
    [["mdp", "--fluence", 1], ["response", "-o", "r.fits"], ["simulate", "--photons", 99, "-o", "a.fits"]],
)
def test_a_source_that_is_never_visible(command, orbit, line):
    Path("good.txt").write_text("500 800\n")
    assert "hidden behind the Earth" in command.error(*line, *BEAM, *orbit, "--good-times", "good.txt")
    assert "than --max-off-axis" in command.error(*line, *BEAM, *orbit, "--max-off-axis", 40)


def test_only_the_times_near_the_axis_are_used(command):
    Path("slew.ori").write_text("OG 0 0 0 90 0\nOG 90 -90 0 0 0\n")
    events = cp.simulate("germanium-array", SOURCE, "mono:250", photons=2e4, orientation="slew.ori")
    analysis = cp.analyse(
        cp.Observation(events, max_off_axis_deg=30), "ideal", source=SOURCE, method="mlm", trials=0
    )
    document = analysis.to_dict()
    assert document["exposure"]["lost_s"] == pytest.approx({"off axis": 60}, abs=0.01)
    assert document["events"]["on_source"] == pytest.approx(np.count_nonzero(events.time < 30), abs=1)


def test_an_earth_through_which_the_source_shows_is_ignored(command, orbit):
    plain = write_orientation("plain.ori", "fixed")
    events = cp.simulate("germanium-array", SOURCE, "mono:250", photons=2e4, orientation=plain)
    observation = cp.Observation(events, on=(500, 800), orientation=orbit[1])
    analysis = cp.analyse(observation, "ideal", source=SOURCE, method="mlm", trials=0)
    assert "the Earth is ignored" in " ".join(analysis.warnings)


def test_good_times_and_several_intervals_scale_the_background(geant4_response):
    good = [(400, 450, 0.5), (470, 510, 1)]
    observation = cp.Observation(
        DATA / "burst-bright.tra.gz",
        on=[(500, 502), (505, 510)],
        off=(400, 500),
        good_times=good,
        background_order=0,
    )
    assert observation.background.scale == pytest.approx(7 / 55)
    lost = len(cp.read_events(DATA / "burst-bright.tra.gz").between(450, 470))
    assert observation.background.events.skipped == {"bad time": lost}
    analysis = cp.analyse(
        observation, geant4_response, method="mlm", time_bins=[500, 502, 505, 510], trials=0
    )
    first, between, last = analysis.bins["time"]["mlm"].results
    assert between is None and first.background_counts / last.background_counts == pytest.approx(2 / 5)
    assert analysis.to_dict()["exposure"]["lost_off_s"] == pytest.approx({"bad time": 20, "dead time": 25})
    assert_recovers(analysis.results["mlm"], 0.8, 121, **GEANT4)


def test_two_files_that_state_their_good_time_need_no_scale():
    beam = {"instrument": "germanium-array", "sky": "balloon", "sky_scale": 0.1}
    events, sample = cp.simulate(**beam, good_times=[(0, 5, 0.8)]), cp.simulate(**beam, duration=20)
    assert cp.Observation(events, background=sample).background.scale == pytest.approx(4 / 20)


def test_a_simulated_run_in_the_wrong_place_is_refused():
    plain, polarized = (
        cp.simulate("germanium-array", "local:0,0", "mono:250", photons=2000, polarization=state)
        for state in (None, (0.7, 0))
    )
    for runs in ((polarized, plain), (plain, polarized)):
        with pytest.raises(cp.InputError, match=r"simulated with a polarization of 0\.7"):
            cp.make_response(runs[0], "local:0,0", polarized=runs[1])


def test_a_sample_of_two_runs_on_one_clock_needs_its_scale():
    runs = [cp.simulate("germanium-array", sky="balloon", duration=2, seed=seed) for seed in range(3)]
    with pytest.raises(cp.InputError, match="its exposure is not known"):
        cp.Observation(runs[0], background=cp.Events.concatenate(runs[1:]))


def test_a_stored_response_remembers_the_time_that_it_lost(command, orbit):
    command.json("response", *BEAM, "--photons", 2e4, *orbit, "-o", "r.fits")
    command.json("simulate", *BEAM[:2], "--sky", "balloon", "--duration", 10, "-o", "sky.fits")
    line = [
        "mdp",
        "--source",
        SOURCE,
        "--response",
        "r.fits",
        *QUICK[2:],
        "--counts",
        9000,
        "--background",
        "sky.fits",
    ]
    # It runs from the run's first event to its last, each a wait of 0.2 s from the end.
    assert command.json(*line)["background"]["scale"] == pytest.approx(IN_VIEW / 10, abs=0.3)
