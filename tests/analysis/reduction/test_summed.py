"""Fits of more events than are held in memory."""

import math
from dataclasses import replace

import numpy as np
import pytest
from flights import ANGLE_DEG, INSTRUMENT, Flight
from pools import simulate
from truth import (
    OPEN,
    REAL_MODULATION,
    SIGMAS,
    SOURCE,
    UNCUT_MODULATION,
    Toy,
    assert_rate,
    assert_recovers,
    assert_standard_normal,
    ideal,
    pulls,
)

import comptonpol as cp
from comptonpol.data import stream

TOY = Toy(0.5, 0.1)


@pytest.fixture
def hold(monkeypatch):
    """Sets the most events that stay in memory."""

    def at_most(count):
        monkeypatch.setattr(stream, "MOST_HELD", count)
        monkeypatch.setattr(stream, "CHUNK_EVENTS", 1 << 14)

    return at_most


@pytest.fixture(scope="module")
def response():
    return TOY.response(np.random.default_rng(0), 60_000, 30_000)


def burst(rng, counts, fraction):
    """A source from 4 to 6 s that is a pulsar too, over a background that lasts from 0 to 10 s."""
    source, background = TOY.source(rng.poisson(counts), rng, fraction, 30), TOY.background(5 * counts, rng)
    source = replace(source, time=rng.uniform(4, 6, len(source)), phase=rng.uniform(0, 0.5, len(source)))
    time, phase = rng.random((2, len(background)))
    events = cp.Events.concatenate([source, replace(background, time=10 * time, phase=phase)])
    return events[np.argsort(events.time)]


def assert_alike(summed, held):
    """The two have the same events and references, but learn their weights and cuts from others."""
    error = math.sqrt(np.trace(held.covariance) / 2)
    assert math.dist((summed.q, summed.u), (held.q, held.u)) < 1.5 * error
    assert math.sqrt(np.trace(summed.covariance) / 2) == pytest.approx(error, rel=0.15)


OFF = {"on": (4, 6), "off": [(0, 4), (6, 10)]}


@pytest.mark.parametrize(
    ("fraction", "background"),
    [
        pytest.param(0.6, OFF, id="off"),
        pytest.param(0, OFF | {"background_scale": "fit"}, id="fitted", marks=pytest.mark.slow),
        pytest.param(0.6, {"on": (4, 6), "off_phase": (0.5, 1)}, id="off-pulse", marks=pytest.mark.slow),
    ],
)
def test_sums_give_what_the_events_give(response, hold, tmp_path, fraction, background):
    cp.write_events(burst(np.random.default_rng(1), 12_000, fraction), tmp_path / "a.fits")
    bins = {"time_bins": 2, "energy_bins": [100, 200, 1000], "phase_bins": [0, 0.25, 0.5], "grid": True}
    options = {"selection": OPEN, "trials": 0, **bins}
    held = cp.analyse(cp.Observation(tmp_path / "a.fits", **background), response, **options)
    hold(7000)
    observation = cp.Observation(tmp_path / "a.fits", **background)
    summed = cp.analyse(observation, response, **options)
    assert len(observation.data.events) <= 7000 >= len(observation.data.background.events)
    document = summed.to_dict()
    assert document["events"].pop("in_memory") == len(observation.data.events)
    for key in ("events", "exposure", "checked"):
        assert document[key] == held.to_dict()[key]
    for method, result in summed.results.items():
        assert result.counts == held.results[method].counts and result.minos is None
        assert_alike(result, held.results[method])
        setting = {"references": (60_000, 60_000), "scale": 1}
        assert_recovers(result, fraction, 30, modulation=UNCUT_MODULATION, **setting)
        for axis, by_method in summed.bins.items():
            for one, other in zip(by_method[method].results, held.bins[axis][method].results, strict=True):
                assert one.counts == other.counts
                assert_alike(one, other)


def test_events_in_a_file_or_in_memory_give_the_same(response, hold, tmp_path):
    events = burst(np.random.default_rng(2), 4000, 0.5)
    cp.write_events(events, tmp_path / "a.fits")
    hold(3000)
    from_file, in_memory = (
        cp.analyse(cp.Observation(one, **OFF), response, method="mlm", trials=200).results["mlm"]
        for one in (tmp_path / "a.fits", cp.read_events(tmp_path / "a.fits"))
    )
    assert from_file.to_dict() == in_memory.to_dict()
    assert len(cp.Observation(tmp_path / "a.fits", **OFF).events) == len(events.between(4, 6))


def test_a_large_background_alone_is_summed_too(response, hold):
    events, background = TOY.observation(np.random.default_rng(3), 2000, 4000, 0.8, 30, scale=0.2)
    held = cp.fit(events, response, background, selection=OPEN, trials=0)
    hold(7000)
    summed = cp.fit(events, response, background, selection=OPEN, trials=0)
    assert_alike(summed, held)
    assert summed.background_counts == pytest.approx(held.background_counts)


def test_the_scale_is_checked_with_all_the_events(response, hold):
    """Those in memory are too few to show that it is 7 % low."""
    rng = np.random.default_rng(7)
    events = cp.Events.concatenate([TOY.source(3000, rng), TOY.background(60_000, rng)])
    events = replace(
        events[rng.permutation(len(events))], time=np.linspace(0, 2, len(events), endpoint=False)
    )
    hold(1500)
    observation = cp.Observation(
        events, on=(0, 2), background=TOY.background(60_000, rng), background_scale=0.93
    )
    analysis = cp.analyse(observation, response, method="weighted", selection=OPEN, time_bins=2, trials=0)
    for result in (analysis.results["weighted"], *analysis.bins["time"]["weighted"].results):
        assert "background-scale" in {one.code for one in (*result.findings, *result.notes)}
        assert not result.detected


def test_a_short_burst_in_a_long_interval_has_its_true_counts(response, hold):
    rng = np.random.default_rng(8)
    source, background = TOY.source(3000, rng, 0.8, 30), TOY.background(100_000, rng)
    times = rng.uniform(100, 103, len(source)), rng.uniform(0, 600, len(background))
    events = cp.Events.concatenate(
        [replace(one, time=t) for one, t in zip((source, background), times, strict=True)]
    )
    hold(3000)
    observation = cp.Observation(events[np.argsort(events.time)], on=(0, 300), off=(300, 600))
    result = cp.analyse(observation, response, method="weighted", trials=0).results["weighted"]
    assert result.source_counts == pytest.approx(3000, abs=SIGMAS * result.source_counts_error)
    assert result.source_counts_error < 200


@pytest.mark.slow
@pytest.mark.parametrize("method", ["weighted", "mlm", "standard"])
def test_errors_and_p_values_hold(hold, method):
    hold(2500)
    rng, polarized, unpolarized = np.random.default_rng(4), [], []
    for _ in range(40):
        response = TOY.response(rng, 12_000, 6000)
        for fraction, results in ((0.7, polarized), (0, unpolarized)):
            events, background = TOY.observation(rng, 4000, 6000, fraction, 30, scale=0.7)
            results.append(cp.fit(events, response, background, method=method, mend=False, trials=200))
    assert_standard_normal([pulls(one, 0.7, 30) for one in polarized])
    assert_standard_normal([pulls(one, 0, 0) for one in unpolarized])
    assert_rate([one.p_value < 0.3 for one in unpolarized], 0.3)


@pytest.mark.slow
def test_an_ideal_response_has_the_error_of_the_events_in_memory(hold):
    """Their mean modulation is far less certain here than the azimuths of all."""
    hold(400)
    rng, response = np.random.default_rng(5), cp.Response.ideal(SOURCE)
    results = [
        cp.fit(ideal(60_000, rng, 0.9, 0), response, method="mlm", selection=OPEN, trials=0)
        for _ in range(40)
    ]
    assert_standard_normal([pulls(one, 0.9, 0) for one in results])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("motion", "source", "background", "references"),
    [
        ("slewing", "burst", "off", "simulated"),
        ("rolling", "burst", "off", "files"),
        ("slewing", "steady", "fitted", "simulated"),
        ("rolling", "steady", "sample", "files"),
    ],
)
def test_a_turning_instrument_with_losses(hold, tmp_path, motion, source, background, references):
    rng, sky = np.random.default_rng(6), simulate(INSTRUMENT, 310_000)
    flight = Flight(motion, source, background, references, True, True, 25_000, 60)
    runs = flight.runs(tmp_path, rng, 400_000) if references == "files" else None
    hold(7000)
    for fraction in (0, 0.7):
        observation = flight.observation(tmp_path, sky, fraction, rng)
        response = flight.response(observation, runs, rng, 400_000)
        analysis = cp.analyse(observation, response, trials=0)
        assert analysis.to_dict()["events"]["on_source"] > len(observation.data.events)
        assert not [one for one in analysis.findings if one.casts_doubt]
        for result in analysis.results.values():
            assert_recovers(result, fraction, ANGLE_DEG, modulation=REAL_MODULATION, references=(20_000,) * 2)
