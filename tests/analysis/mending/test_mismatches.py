"""The study of mismatches in a quick form, and what is said of each."""

import json
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from mismatch_study import FRACTION, Case
from mismatches import ARRAY, MISMATCHES, SPECTRUM, channels, dead_strips, instrument_with
from pools import ANGLE_DEG, SOURCE
from truth import REAL_MODULATION, assert_recovers

import comptonpol as cp
from comptonpol.frames.conventions import convention_basis

COUNTS = 5000
BY_NAME = {mismatch.name: mismatch for mismatch in MISMATCHES}
NAMED = {
    "3 of 12 detectors dead": "no sites in slab[1], no sites in slab[4], no sites in slab[8], where",
    "4 % of the strips dead": "no sites on x strip 3 of slab[0]",
    "5 % of the pixels of `scatterer-absorber` dead": "no sites in pixel [0, 2] of scatterer",
    "thresholds of 50 keV on one side": "no sites below 50 keV in slab[",
    "a cut at a lever arm of 1 cm": "The data were cut at 1 cm",
    "a cut at the horizon": "at the horizon, to cones within 90 deg of +z",
    "cuts to 200-1000 keV and theta < 110 deg": "to 200 keV or more",
    "a cut to 3 hits or more": "to 3 hits or more",
    "a cut to an ARM within 15 deg": "to an ARM above -15 deg",
    "the model rejects strips that are hit twice": "The references were cut to events that hit no strip "
    "twice",
    "sites ordered from the top down": "put in order otherwise",
}


def case_of(name):
    """Its pools are drawn from with replacement, and so are the truth only within their own size."""
    mismatch = BY_NAME[name]
    kept = 0.1 if "horizon" in name else 1
    sources = {FRACTION: mismatch.source_pool(FRACTION, 30_000 / kept)}
    return Case(mismatch.modelled(), [], sources, mismatch.sky_pool(10_000), kept)


@pytest.mark.parametrize("name", NAMED)
def test_a_plain_mismatch_is_named_and_mended(name):
    # A cut at the horizon leaves mostly forward scatters, which are little modulated. A sure detection then
    # needs twice the counts.
    modulation, counts = (0.25, 2 * COUNTS) if "horizon" in name else (REAL_MODULATION, COUNTS)
    # The fourth round has a background, and references that the simulator makes for the instrument.
    analysis = case_of(name).analyse(FRACTION, counts, 3, np.random.default_rng(0), method="weighted")
    # Events that are drawn many times show an edge less sharply than their number claims.
    said = re.sub(r"\d+\.\d+", lambda number: f"{float(number[0]):.3g}", " ".join(analysis.warnings))
    assert NAMED[name] in said
    result = analysis.results["weighted"]
    assert result.verdict == "detected"
    assert_recovers(result, FRACTION, ANGLE_DEG, modulation=modulation, references=(6 * COUNTS, 4 * COUNTS))


@pytest.fixture(scope="module")
def response():
    return cp.simulate_response(ARRAY, SOURCE, SPECTRUM, photons=500_000)


@pytest.fixture(scope="module")
def unpolarized():
    return replace(cp.simulate(ARRAY, SOURCE, SPECTRUM, photons=250_000, seed=1), time=None, good_time=None)


def codes(outcome):
    return [finding.code for finding in outcome.findings]


def test_exact_references_are_left_alone(response, unpolarized):
    events = unpolarized[:COUNTS]
    mended, plain = (cp.fit(events, response, trials=0, mend=mend) for mend in (True, False))
    assert mended.to_dict() == plain.to_dict() and not mended.warnings and mended.systematic_error == 0


def test_without_mending_a_cut_makes_the_signal_doubtful(response, unpolarized):
    observation = cp.Observation(unpolarized[unpolarized.distance > 1])
    plain, mended = (cp.analyse(observation, response, trials=0, mend=mend) for mend in (False, True))
    for method, result in plain.results.items():
        assert (result.verdict, result.detected) == ("doubtful", False)
        assert_recovers(result, 0, 0, systematic=result.fraction)
        assert_recovers(mended.results[method], 0, 0, references=(len(response.unpolarized), math.inf))
        assert mended.results[method].systematic_error == 0
    assert "cut" in codes(plain) and "`mend=False`" in " ".join(plain.warnings)
    assert plain.results["weighted"].headline().startswith("Doubtful")
    assert mended.to_dict()["mending"]["share_of_references_left_out"] == pytest.approx(
        np.mean(unpolarized.distance <= 1), abs=0.02
    )


def test_a_declared_horizon_is_the_found_one_and_is_counted(response, unpolarized):
    is_kept = np.arccos(-unpolarized.direction[:, 2]) + unpolarized.theta < np.radians(100)
    found = cp.fit(unpolarized[is_kept], response, trials=0)
    declared = cp.analyse(cp.Observation(unpolarized), response, horizon_deg=100, method="weighted", trials=0)
    assert declared.results["weighted"].q == pytest.approx(found.q) and "cut" not in codes(declared)
    assert declared.to_dict()["mending"]["events_left_out"] == np.count_nonzero(~is_kept)
    forecast = cp.forecast(response, len(unpolarized), horizon_deg=100, trials=0)
    assert forecast.mdp99 == pytest.approx(found.mdp99, rel=0.05)


def test_references_that_were_cut_cut_the_data(response, unpolarized):
    cut = [run[run.distance > 1] for run in response.runs]
    result = cp.fit(unpolarized, cp.Response.from_events(cut[0], SOURCE, polarized=cut[1:]), trials=0)
    assert "The references were cut at 1.0 cm" in result.warnings[0]
    assert result.counts == np.count_nonzero(unpolarized.distance >= 1)
    assert_recovers(result, 0, 0, references=(len(cut[0]), math.inf))


def test_found_channels_can_be_pasted_into_the_instrument(response, tmp_path):
    real = instrument_with(ARRAY, channels("slab[8]") + dead_strips(0.01))
    observation = cp.Observation(cp.simulate(real, SOURCE, SPECTRUM, photons=300_000))
    cp.write_response(response, tmp_path / "response.fits")
    analysis = cp.analyse(observation, tmp_path / "response.fits", method="standard", trials=0)
    assert "no sites in slab[8]" in analysis.warnings[0]
    cp.write_report(analysis, tmp_path / "run")
    pasted = instrument_with(ARRAY, "\n" + (tmp_path / "run" / "dead-channels.toml").read_text())
    assert pasted.fingerprint == real.fingerprint
    assert cp.read_analysis(tmp_path / "run").dead_channels == analysis.dead_channels


def test_references_from_files_name_a_dead_detector_by_its_place(geant4_response):
    real = instrument_with(ARRAY, channels("slab[8]"), reject_shared_strips="true")
    events = cp.simulate(real, SOURCE, "powerlaw:1.5,100,1500", photons=6000)
    assert (
        "no sites in the detector at (5.0, -5.0, 2.5) cm"
        in cp.fit(events, geant4_response, trials=0).warnings[0]
    )


@pytest.mark.parametrize("stated", ["scale", "counts"])
def test_a_simulated_background_gets_the_datas_cut(response, unpolarized, stated):
    sky = BY_NAME["none"].sky_pool(10_000)
    on = sky[:2000]
    events = cp.Events.concatenate([unpolarized[:2000], on])
    held = np.count_nonzero(on.distance > 1)
    level = {"scale": 2000 / len(sky[2000:])} if stated == "scale" else {"counts": held}
    result = cp.fit(
        events[events.distance > 1], response, cp.Background.from_events(sky[2000:], **level), trials=0
    )
    assert result.background_counts == pytest.approx(held, abs=4 * held**0.5)


def test_the_off_events_show_a_dead_detector_that_a_faint_source_cannot(response):
    mismatch = BY_NAME["one detector dead"]
    events, sky = mismatch.source_pool(0, 1000)[:40], mismatch.sky_pool(10_000)
    assert "dead-channels" not in codes(cp.fit(events, response, method="standard", trials=0))
    background = cp.Background.from_events(sky, counts=2)
    assert "dead-channels" in codes(cp.fit(events, response, background, method="standard", trials=0))


def test_a_soft_loss_is_weighed_and_each_bin_inherits_it(response, unpolarized):
    lossy = BY_NAME["half of the events under 1 cm lost"].processed(unpolarized)
    analysis = cp.analyse(cp.Observation(lossy), response, energy_bins=[0, 250, 2000], trials=0)
    assert codes(analysis)[0] == "lever-arm"
    for method, whole in analysis.results.items():
        assert whole.systematic_error > 0.02 and not whole.detected
        for result in (whole, *analysis.bins["energy"][method].results):
            assert result.systematic_error >= whole.systematic_error * 0.999
            assert_recovers(result, 0, 0, systematic=whole.fraction)


def test_a_harmless_spectral_error_is_a_note(response):
    events = cp.simulate(ARRAY, SOURCE, "powerlaw:2.1,100,1500", photons=50_000, polarization=(0.3, 40))
    result = cp.fit(events, response, trials=0)
    assert [note.code for note in result.notes] == ["spectrum"] and not result.warnings


def test_the_command_line(command, response, unpolarized):
    cp.write_events(unpolarized[unpolarized.distance > 1], "data.fits")
    cp.write_response(response, "response.fits")
    fit = [
        "fit",
        "data.fits",
        "--source",
        SOURCE,
        "--response",
        "response.fits",
        "--method",
        "mlm",
        "--trials",
        200,
    ]
    done = command(*fit, "--no-mend", "--out", "run")
    assert (
        "DOUBTFUL" in done.stdout
        and "Warning [cut]:" in done.stderr
        and "Leave out --no-mend" in " ".join(done.stderr.split())
    )
    document = json.loads(Path("run/result.json").read_text())
    assert [finding["message"] for finding in document["findings"]] == document["warnings"]
    stored = cp.read_analysis("run")
    assert stored.results["mlm"].verdict == "doubtful" and codes(stored) == [
        one["code"] for one in document["findings"]
    ]
    stored.to_table().write("table.tex")
    assert "& doubtful &" in Path("table.tex").read_text()
    assert "--horizon" in command.error(*fit, "--horizon", 200)
    assert "--systematic-floor" in command.error(*fit, "--systematic-floor", 2)


@pytest.mark.parametrize(("data", "references"), [(400, 662), (662, 400), (290, 300)])
def test_a_line_at_another_energy_is_no_cut(data, references):
    events = cp.simulate(ARRAY, SOURCE, f"mono:{data}", photons=20_000, polarization=(0.8, 0))
    result = cp.fit(
        events, cp.simulate_response(ARRAY, SOURCE, f"mono:{references}", photons=80_000), trials=0
    )
    assert (
        result.verdict == "doubtful" and codes(result)[0] == "other-energies" and "cut" not in codes(result)
    )


def test_references_that_a_cut_leaves_too_small_are_simulated_anew(unpolarized):
    observation = cp.Observation(unpolarized[:COUNTS][unpolarized.distance[:COUNTS] > 2.5])
    response = cp.simulate_response(ARRAY, SOURCE, SPECTRUM, observation=observation)
    document = cp.analyse(observation, response, method="standard", trials=0).to_dict()
    kept = 1 - document["mending"]["share_of_references_left_out"]
    assert kept < 0.5 and kept * document["response"]["unpolarized"]["read"] > len(response.unpolarized) / 2


def test_a_cut_in_one_time_bin_is_weighed_there(response, unpolarized):
    events = replace(unpolarized, time=np.linspace(0, 1, len(unpolarized)))
    observation = cp.Observation(events[(events.time < 0.8) | (events.distance > 1.5)])
    analysis = cp.analyse(observation, response, time_bins=[0, 0.8, 1], trials=0)
    for binned in analysis.bins["time"].values():
        sound, cut = binned.results
        assert "lever-arm" in codes(cut) and cut.systematic_error > 2 * sound.systematic_error
        assert not cut.detected and binned.constancy.p_value > 1e-3
        # All its fraction is false. The check may overrate that twofold.
        assert_recovers(cut, 0, 0, systematic=2 * cut.fraction)


def test_a_cut_on_a_lever_arm_that_the_data_lack_is_no_detection(response, unpolarized):
    events = replace(unpolarized[unpolarized.distance > 1], distance=None, sites=None)
    for result in cp.analyse(cp.Observation(events), response, trials=0).results.values():
        assert {"lever-arm", "unchecked"} <= set(codes(result)) and not result.detected


def test_polarization_does_not_pass_for_a_missing_lever_arms_cut(response):
    events = cp.simulate(ARRAY, SOURCE, SPECTRUM, photons=250_000, polarization=(1, 20), seed=2)
    result = cp.fit(replace(events, distance=None, sites=None), response, trials=0)
    assert "unchecked" in codes(result) and result.systematic_error == 0


def test_full_references_serve_a_table_of_angles(response):
    events = cp.simulate(ARRAY, SOURCE, SPECTRUM, photons=100_000, polarization=(FRACTION, ANGLE_DEG), seed=2)
    eta = convention_basis(SOURCE, "stereographic").azimuth(events.direction)
    table = cp.Events(energy=events.energy, theta=events.theta, direction=events.direction, azimuth=eta)
    for result in cp.analyse(cp.Observation(table), response, trials=0).results.values():
        assert result.detected and result.systematic_error == 0
        assert_recovers(result, FRACTION, ANGLE_DEG)


def test_counts_of_background_hold_for_data_that_had_the_declared_horizon(response, unpolarized):
    horizon, sky = BY_NAME["a cut at the horizon"].processed, BY_NAME["none"].sky_pool(10_000)
    on = horizon(sky[:5000])
    background = cp.Background.from_events(sky[5000:], counts=len(on))
    observation = cp.Observation(cp.Events.concatenate([horizon(unpolarized), on]), background=background)
    result = cp.analyse(observation, response, horizon_deg=90, method="weighted", trials=0).results[
        "weighted"
    ]
    assert result.background_counts == pytest.approx(len(on))


def test_a_cut_in_the_background_alone_is_named(response, unpolarized):
    sky = BY_NAME["none"].sky_pool(10_000)
    events, off = cp.Events.concatenate([unpolarized[:2000], sky[:2000]]), sky[2000:]
    result = cp.fit(events, response, cp.Background.from_events(off[off.distance > 1], counts=2000), trials=0)
    assert "The background's sample was cut at 1.0 cm" in " ".join(result.warnings)


def test_a_cut_that_the_selection_covers_does_no_harm(response, unpolarized):
    events, selection = unpolarized[unpolarized.distance > 1], cp.Selection(min_distance=1.5)
    assert cp.fit(events, response, selection=selection, mend=False, trials=0).systematic_error < 1e-3


def test_another_origin_makes_no_dead_strips(response, unpolarized):
    sites = replace(unpolarized.sites, position=unpolarized.sites.position + np.float32([0.2, 0, 0]))
    assert "dead-channels" not in codes(cp.fit(replace(unpolarized, sites=sites), response, trials=0))


def test_a_wrong_spectrum_is_not_a_changing_one(response):
    events = cp.simulate(ARRAY, SOURCE, "powerlaw:2.3,100,1500", photons=100_000)
    assert "varying-spectrum" not in codes(cp.fit_bins(events, response, time_bins=[0, 0.5, 1], trials=0))


@pytest.mark.parametrize("changed", ["events_left_out", "share_of_references_left_out"])
def test_mending_in_pieces_gives_the_same(monkeypatch, changed):
    beam = "germanium-array", "local:30,40", "mono:400"
    data, run = (cp.simulate(*beam, photons=6e4, seed=seed) for seed in (1, 2))
    if changed == "events_left_out":
        # So that the first pieces lose nothing.
        data, run = data[np.argsort(data.distance < 1, kind="stable")], run[run.distance > 1]
    else:
        data = data[np.add.reduceat((data.sites.position[:, :2] > 0).all(axis=1), data.sites.start) == 0]
    observation, response = cp.Observation(data), cp.make_response(run, beam[1])
    whole = cp.analyse(observation, response, method="mlm", trials=0).to_dict()
    monkeypatch.setattr("comptonpol.analysis.reduction.mending.CHUNK_EVENTS", 1000)
    pieces = cp.analyse(observation, response, method="mlm", trials=0).to_dict()
    assert whole["mending"][changed] > 0
    for key in ("events", "mending", "response", "results"):
        assert pieces[key] == whole[key]
