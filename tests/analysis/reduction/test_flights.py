"""The study of real flights in a quick form, and what is said of a flight that is described wrongly."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from exposure_study import CASES, one_round
from flights import (
    ANGLE_DEG,
    INSTRUMENT,
    OFF,
    ON,
    PHOTONS_PER_EVENT,
    SECONDS,
    SOURCE,
    Flight,
    attitudes,
    live_share,
    write_orientation,
)
from pools import simulate
from truth import REAL_MODULATION, SIGMAS, assert_recovers

import comptonpol as cp
from comptonpol.analysis.reduction.inputs import FitInputs
from comptonpol.analysis.reduction.settings import Settings
from comptonpol.data import stream

pytestmark = pytest.mark.slow
PHOTONS = 100_000


def setting(photons, share=0.5, *, has_rings=False):
    """For `assert_recovers`, where that share of the references follows the exposure and passes the cuts.

    A background from rings about the source doubles the errors, and its ARM cut halves the references.
    """
    events, factor = share * photons / PHOTONS_PER_EVENT, 2 if has_rings else 1
    return {"modulation": REAL_MODULATION / factor, "references": (events / factor,) * 2}


@pytest.fixture(scope="module")
def sky():
    return simulate(INSTRUMENT, 340_000)


@pytest.mark.parametrize("number", CASES)
def test_one_round_of_the_study(sky, number):
    # One round cannot tell the study's faint sources from unpolarized ones, so these are brighter.
    case = CASES[number]
    case = replace(case, source_counts=case.source_counts * (3 if case.source == "burst" else 5))
    has_rings = case.background == "self" and case.motion != "slewing"
    photons = (5 if has_rings else 2) * PHOTONS
    outcomes = one_round(case, sky, number, photons)
    assert len(outcomes) == 6
    for outcome in outcomes:
        result = SimpleNamespace(**outcome["result"])
        assert_recovers(result, outcome["fraction"], ANGLE_DEG, **setting(photons, has_rings=has_rings))
        assert "attitude" not in " ".join(outcome["warnings"])


@pytest.mark.parametrize(
    ("motion", "references"), [("slewing", "simulated"), ("slewing", "files"), ("rolling", "files")]
)
def test_a_missed_occultation_is_caught_at_a_purity_of_4_per_cent(sky, tmp_path, motion, references):
    rng = np.random.default_rng(0)
    flight = Flight(
        motion, "steady", "fitted", references, has_losses=True, source_counts=11_000, background_rate=130
    )
    events = flight.events(tmp_path, sky, 0, rng)
    blind = write_orientation(tmp_path / "blind.ori", motion, has_losses=True, has_earth=False)
    sample = replace(sky[150_000:], time=None)
    observation = cp.Observation(events, orientation=blind, background=sample, background_scale="fit")
    runs = flight.runs(tmp_path, rng, 2 * PHOTONS) if references == "files" else None
    analysis = cp.analyse(
        observation, flight.response(observation, runs, rng, 2 * PHOTONS), method="mlm", trials=0
    )
    background = analysis.to_dict()["background"]
    expected = flight.rate(np.arange(SECONDS) + 0.5).sum()
    assert 0.95 < expected / len(events) < 0.97
    assert abs(background["scale"] - expected / len(sample)) < SIGMAS * background["scale_error"]
    assert "Give an `orientation` with the zenith" in " ".join(analysis.warnings).replace(
        "give an", "Give an"
    )
    assert_recovers(analysis.results["mlm"], 0, 0)


@pytest.mark.parametrize("motion", ["slewing", "rolling"])
def test_a_bright_burst_has_its_own_attitudes_in_each_time_bin(sky, tmp_path, motion):
    rng, flight = (
        np.random.default_rng(1),
        Flight(motion, "burst", "off", "files", has_losses=True, source_counts=40_000, background_rate=60),
    )
    observation = flight.observation(tmp_path, sky, 0, rng)
    response = flight.response(observation, flight.runs(tmp_path, rng, 6 * PHOTONS), rng, None)
    analysis = cp.analyse(observation, response, time_bins=[405, 413, 420, 440, 455], trials=0)
    assert analysis.results["weighted"].time_average == "brightness"
    for method, binned in analysis.bins["time"].items():
        for result in (whole := analysis.results[method], *binned.results):
            assert_recovers(result, 0, 0, **setting(6 * PHOTONS, 0.5 * result.counts / whole.counts))
        assert binned.constancy.p_value > 1e-4


def test_references_along_another_orientation_are_refused(sky, tmp_path):
    rng, flight = (
        np.random.default_rng(2),
        Flight("slewing", "steady", "sample", "files", source_counts=8000, background_rate=2),
    )
    observation, other = (
        flight.observation(tmp_path, sky, 0, rng),
        write_orientation(tmp_path / "other.ori", "rolling"),
    )
    response = cp.simulate_response(
        INSTRUMENT, SOURCE, "powerlaw:1.8,100,1500", orientation=other, photons=PHOTONS
    )
    with pytest.raises(cp.InputError, match="Simulate the references for this observation"):
        cp.analyse(observation, response, method="mlm", trials=0)


def test_references_on_another_clock_are_matched_by_attitude(sky, tmp_path):
    rng = np.random.default_rng(5)
    flight = Flight(
        "slewing", "steady", "sample", "files", has_losses=True, source_counts=30_000, background_rate=2
    )
    observation, runs = flight.observation(tmp_path, sky, 0, rng), flight.runs(tmp_path, rng, 4 * PHOTONS)
    runs = [replace(run, time=run.time + 1e6, good_time=None) for run in runs]
    response = cp.Response.from_events(runs[0], SOURCE, polarized=runs[1:])
    analysis = cp.analyse(observation, response, method="mlm", trials=0)
    assert "attitudes" in " ".join(analysis.warnings)
    assert_recovers(analysis.results["mlm"], 0, 0)
    with pytest.raises(cp.InputError, match="Time bins need references"):
        cp.analyse(observation, response, method="mlm", time_bins=2, trials=0)


@pytest.mark.parametrize("motion", ["slewing", "fixed"])
def test_its_own_background_serves_bins_and_files_that_are_not_held(sky, tmp_path, motion, monkeypatch):
    rng, flight = (
        np.random.default_rng(3),
        Flight(motion, "steady", "self", "files", source_counts=30_000, background_rate=60),
    )
    cp.write_events(flight.events(tmp_path, sky, 0.9, rng), tmp_path / "a.fits")
    monkeypatch.setattr(stream, "MOST_HELD", 50_000)
    observation = cp.Observation(tmp_path / "a.fits", self_background=True, fold=(0, 29.6))
    has_rings = motion == "fixed"
    photons = (7 if has_rings else 3) * PHOTONS
    response = flight.response(observation, flight.runs(tmp_path, rng, photons), rng, None)
    bins = {"time_bins": 2, "energy_bins": [100, 300, 1500], "phase_bins": 2}
    analysis = cp.analyse(observation, response, method="mlm", **bins, trials=0)
    whole = analysis.results["mlm"]
    assert len(observation.data.events) < 50_000 < analysis.to_dict()["events"]["on_source"]
    assert_recovers(whole, 0.9, ANGLE_DEG, **setting(photons, has_rings=has_rings))
    for axis, by_method in analysis.bins.items():
        results = by_method["mlm"].results
        assert not any(by_method["mlm"].failed)
        assert axis == "energy" or sum(result.counts for result in results) == whole.counts
        for result in results:
            assert_recovers(result, 0.9, ANGLE_DEG, **setting(photons, 0.25, has_rings=has_rings))


def test_a_second_source_widens_the_errors_of_its_own_background(sky, tmp_path):
    rng, flight = (
        np.random.default_rng(4),
        Flight("fixed", "steady", "self", "files", source_counts=6000, background_rate=40),
    )
    events = flight.events(tmp_path, sky, 0, rng)
    other = cp.simulate(
        INSTRUMENT, "galactic:0,68", "mono:300", photons=2e5, orientation=flight.orientation(tmp_path)
    )
    observation = cp.Observation([events, other], self_background=True)
    response = flight.response(observation, flight.runs(tmp_path, rng, PHOTONS), rng, None)
    with pytest.raises(cp.InputError, match="the sky is too uneven"):
        cp.analyse(observation, response, method="mlm", trials=0)


@pytest.mark.parametrize("source", [SOURCE, "galactic:0,60"])
def test_a_spectrum_that_softens_while_the_instrument_turns_fakes_nothing_in_energy(tmp_path, source):
    (tmp_path / "spin.ori").write_text(
        "\n".join(f"OG {time} 90 0 0 {2 * time}" for time in range(0, 101, 10))
    )
    beam = {"instrument": INSTRUMENT, "source": source, "orientation": tmp_path / "spin.ori"}
    halves = {"mono:450": "flat:0,45", "mono:200": "flat:45,90"}
    events = [
        cp.simulate(**beam, spectrum=line, light_curve=curve, photons=1.5e5) for line, curve in halves.items()
    ]
    runs = [
        cp.Events.concatenate(
            cp.simulate(**beam, spectrum=line, photons=3e5 / (1 + 3 * bool(state)), polarization=state)
            for line in halves
        )
        for state in (None, (1, 0))
    ]
    observation = cp.Observation(events)
    response = cp.make_response(runs[0], source, polarized=runs[1], observation=observation)
    analysis = cp.analyse(observation, response, method="mlm", energy_bins=[100, 210, 500], trials=0)
    for result in analysis.bins["energy"]["mlm"].results:
        assert_recovers(result, 0, 0, modulation=REAL_MODULATION, references=(result.counts, math.inf))


def test_off_intervals_with_a_fitted_scale_keep_the_bursts_tail(sky, tmp_path):
    rng = np.random.default_rng(6)
    flight = Flight("rolling", "burst", "off", "files", source_counts=20_000, background_rate=65)
    observation = flight.observation(tmp_path, sky, 0, rng, background_scale="fit")
    response = flight.response(observation, flight.runs(tmp_path, rng, 4 * PHOTONS), rng, None)
    data = observation.towards(response.stated_source)
    resampling = FitInputs.of(data, response, Settings())[1].resampling
    # The ARM's contrast counts a source to two roots of the events, and its simulation adds as much.
    assert resampling.source_counts == pytest.approx(
        data.counts - 6500, abs=SIGMAS * 2 * math.sqrt(2 * data.counts)
    )
    assert_recovers(cp.analyse(observation, response, method="mlm", trials=0).results["mlm"], 0, 0)


def without_short_arms_or_a_column(events):
    is_dead = (events.sites.position[:, :2] > 0).all(axis=1)
    return (events.distance > 1) & (np.add.reduceat(is_dead, events.sites.start) == 0)


@pytest.mark.parametrize(
    ("motion", "source", "background", "references"),
    [
        ("slewing", "burst", "off", "simulated"),
        ("rolling", "burst", "off", "files"),
        ("slewing", "steady", "self", "files"),
    ],
)
def test_a_cut_and_dead_detectors_are_mended_in_flight(
    sky, tmp_path, monkeypatch, motion, source, background, references
):
    rng = np.random.default_rng(2)
    flight = Flight(motion, source, background, references, source_counts=25_000, background_rate=60)
    events = flight.events(tmp_path, sky, 0, rng)
    cp.write_events(events[without_short_arms_or_a_column(events)], tmp_path / "cut.fits")
    # So that the steady source is read again in chunks.
    monkeypatch.setattr(stream, "MOST_HELD", 15_000)
    options = {"on": ON, "off": OFF} if background == "off" else {"self_background": True}
    observation = cp.Observation(tmp_path / "cut.fits", orientation=flight.orientation(tmp_path), **options)
    runs = flight.runs(tmp_path, rng, 3 * PHOTONS) if references == "files" else None
    response = flight.response(observation, runs, rng, 3 * PHOTONS)
    # The references follow the light curve, and the burst's second half would have too few.
    bins = [400, 425, 500] if source == "burst" else 2
    analysis = cp.analyse(observation, response, method="mlm", time_bins=bins, trials=0)
    assert {"cut", "dead-channels"} <= {finding.code for finding in analysis.findings}
    # A fit with its own background also cuts narrowly on the ARM.
    share = 0.25 * (0.3 if background == "self" else 1)
    for result in (analysis.results["mlm"], *analysis.bins["time"]["mlm"].results):
        assert_recovers(result, 0, 0, **setting(3 * PHOTONS, share))


@pytest.mark.parametrize("motion", ["fixed", "slewing", "rolling"])
def test_a_horizon_follows_the_earth(sky, tmp_path, motion):
    rng = np.random.default_rng(3)
    flight = Flight(motion, "burst", "off", "simulated", has_losses=True, source_counts=25_000)
    observation = flight.observation(tmp_path, sky, 0, rng)
    response = flight.response(observation, None, rng, 3 * PHOTONS)
    if motion == "rolling":
        with pytest.raises(cp.InputError, match="zenith moves"):
            cp.analyse(observation, response, horizon_deg=150)
        return
    analysis = cp.analyse(observation, response, horizon_deg=150, method="mlm", trials=0)
    # The off intervals are cut at another zenith, so the background's share may show as a misfit.
    result = analysis.results["mlm"]
    assert_recovers(result, 0, 0, **setting(3 * PHOTONS, 0.35), systematic=1 - result.purity)
    assert "cut" not in {finding.code for finding in analysis.findings}
    events = observation.towards(response.stated_source).events
    away = 2 * np.pi * (events.time - 142.5) / SECONDS
    up = np.einsum("nij,in->nj", attitudes(motion, events.time), [np.sin(away), 0 * away, np.cos(away)])
    beyond = np.arccos(-np.sum(up * events.direction, axis=1)) + events.theta > np.radians(150)
    assert analysis.to_dict()["mending"]["events_left_out"] == pytest.approx(beyond.sum(), rel=0.002)


@pytest.mark.parametrize("has_had_the_cut", [False, True])
def test_a_flare_sees_the_horizon_of_its_own_times(sky, tmp_path, has_had_the_cut):
    """The Earth moves about a fixed instrument, and most of the events are background from other times."""
    rng, orientation = (
        np.random.default_rng(4),
        write_orientation(tmp_path / "a.ori", "fixed", has_losses=True),
    )
    beam = INSTRUMENT, SOURCE, "powerlaw:1.8,100,1500"
    flare = cp.simulate(
        *beam, photons=2 * PHOTONS, light_curve="flat:200,300", orientation=orientation, seed=1
    )
    time = np.sort(rng.uniform(0, SECONDS, 50_000))
    time = time[rng.random(len(time)) < live_share(time)]
    steady = cp.read_events(replace(sky[: len(time)], time=time, good_time=None), orientation=orientation)
    events = cp.Events.concatenate([replace(flare, good_time=None), steady])
    if has_had_the_cut:
        away = 2 * np.pi * (events.time - 142.5) / SECONDS
        up = np.einsum("nij,in->nj", attitudes("fixed", events.time), [np.sin(away), 0 * away, np.cos(away)])
        events = events[np.arccos(-np.sum(up * events.direction, axis=1)) + events.theta < np.radians(125)]
    sample = replace(sky[-250_000:], time=None, good_time=None)
    observation = cp.Observation(
        events, orientation=orientation, background=sample, background_scale=len(time) / len(sample)
    )
    response = cp.simulate_response(*beam, observation=observation, photons=8 * PHOTONS)
    for result in cp.analyse(observation, response, horizon_deg=125, trials=0).results.values():
        # The cut leaves a fifth of the references, and mostly forward scatters, which are little modulated.
        assert_recovers(result, 0, 0, **setting(8 * PHOTONS, 0.2) | {"modulation": 0.25})
    with pytest.raises(cp.InputError, match="Drop `time_bins`"):
        cp.analyse(observation, response, horizon_deg=125, time_bins=2)


def test_an_unpolarized_source_stays_so_when_unlike_flights_are_combined(sky, tmp_path):
    rng, analyses = np.random.default_rng(5), []
    for flight in (
        Flight("rolling", "burst", "off", "simulated"),
        Flight("slewing", "steady", "self", "simulated", source_counts=8000),
    ):
        observation = flight.observation(tmp_path, sky, 0, rng)
        analyses.append(
            cp.analyse(
                observation, flight.response(observation, None, rng, PHOTONS), method="weighted", trials=0
            )
        )
    both = cp.combine(analyses).results["weighted"]
    assert_recovers(both, 0, 0)
    assert both.mdp99 < min(analysis.results["weighted"].mdp99 for analysis in analyses)


def test_an_unpolarized_pulsar_with_its_spectrum_fitted_in_bins_of_phase_and_energy(sky, tmp_path):
    rng, flight = (
        np.random.default_rng(6),
        Flight("rolling", "pulsar", "off-pulse", "simulated", source_counts=6000),
    )
    observation = flight.observation(tmp_path, sky, 0, rng)
    response = cp.simulate_response(INSTRUMENT, SOURCE, "powerlaw:1.5,100,1500", observation=observation)
    bins = {"phase_bins": [0, 0.12, 0.25], "energy_bins": [100, 300, 1500]}
    analysis = cp.analyse(observation, response, fit_spectrum=True, method="mlm", trials=0, **bins)
    assert abs(analysis.spectrum.parameters["index"] - 1.8) < SIGMAS * analysis.spectrum.errors["index"]
    for result in (
        analysis.results["mlm"],
        *(one for axis in analysis.bins.values() for one in axis["mlm"].results),
    ):
        assert_recovers(result, 0, 0, modulation=REAL_MODULATION)
