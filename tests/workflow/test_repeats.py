"""No photon counts twice: within a fit, between the data and the other samples, or between runs."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import DATA, OPEN, SOURCE, assert_recovers, ideal

import comptonpol as cp
from comptonpol.analysis.samples.fingerprint import fingerprints_of, have_events_in_common
from comptonpol.data import stream
from comptonpol.data.identity import quantities_of
from comptonpol.data.repeats import REPEATED, Repeats, share_events
from comptonpol.runtime import sorting

QUICK = {"method": "standard", "selection": OPEN, "trials": 0, "mend": False}
ENDINGS = ["fits", "tra", "csv"]


@pytest.fixture(scope="module")
def burst(geant4_burst):
    return geant4_burst[0]


@pytest.fixture
def stored(tmp_path):
    def stored(events, name):
        cp.write_events(events, tmp_path / name)
        return tmp_path / name

    return stored


def untimed(events):
    return replace(events, time=None)


def azimuths(rng, count, step_deg, tick_s=None, is_sorted=False):
    """An unpolarized source, as a table of rounded numbers."""
    azimuth = step_deg * rng.integers(0, round(360 / step_deg), count)
    table = {"azimuth [deg]": np.sort(azimuth) if is_sorted else azimuth}
    return table | ({"time": np.sort(rng.uniform(0, 20, count)) // tick_s * tick_s} if tick_s else {})


def pixels(rng, count, energy_step):
    """Two sites in a small array of pixels, and rounded energies, from a line at 300 keV."""
    first = np.round(rng.uniform(20, 140, count) / energy_step) * energy_step
    places = dict(zip(("x1", "y1", "x2", "y2"), rng.integers(0, 4, (4, count)), strict=True))
    return places | {"z1": np.zeros(count), "z2": np.ones(count), "e1": first, "e2": 300 - first}


def rows(table, chosen):
    return {name: values[chosen] for name, values in table.items()}


def fitted(*inputs, **options):
    return cp.analyse(cp.Observation(list(inputs), **options), modulation_factor=0.4, trials=0)


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("change", [lambda events: events, untimed], ids=["timed", "untimed"])
def test_files_that_overlap_give_each_event_once(burst, stored, ending, change):
    files = stored(burst.between(500, 506), "a.fits"), stored(change(burst.between(503, 510)), f"b.{ending}")
    events = cp.read_events(files)
    assert np.sort(events.energy) == pytest.approx(np.sort(burst.energy))
    assert events.skipped[REPEATED] == len(burst.between(503, 506))


def test_repeats_are_found_among_more_events_than_are_sorted_at_once(burst, monkeypatch):
    monkeypatch.setattr(sorting, "_BATCH", 256)
    monkeypatch.setattr(sorting, "_BLOCK", 16)
    repeats, again = Repeats(quantities_of(burst), inputs=2), burst[::-3]
    for chunk in (burst[:100], burst[100:], again):
        repeats.add(chunk)
    rows = repeats.found("the burst", [len(burst), len(again)])
    assert np.array_equal(rows, len(burst) + np.arange(len(again)))


def test_a_copy_whose_times_count_from_the_trigger_is_refused(burst, stored):
    files = [stored(burst, "a.fits"), stored(replace(burst, time=burst.time - 500)[::5], "b.csv")]
    for on in (None, (0, 510)):
        with pytest.raises(cp.InputError, match="with different times"):
            cp.Observation(files, on=on)


def test_a_fit_of_overlapping_files_is_that_of_the_whole(command, stored, geant4_response):
    events = cp.read_events(DATA / "burst-bright.tra.gz")
    cp.write_response(geant4_response, "response.fits")
    parts = stored(events.between(400, 506), "a.fits"), stored(events.between(450, 510), "b.tra")
    options = "--source local:43.5,294 --response response.fits --method standard --trials 0 --off 400:500"
    both, whole = (
        command.json("fit", *files, *options.split(), "--on", "500:510")
        for files in (parts, [stored(events, "whole.fits")])
    )
    assert both["events"]["skipped"][REPEATED] == len(events.between(450, 506))
    assert both["background"]["read"] == whole["background"]["read"]
    for key in ("counts", "q", "u"):
        assert both["results"]["standard"][key] == pytest.approx(whole["results"]["standard"][key], abs=1e-4)


@pytest.mark.parametrize("change", [lambda events: events, untimed], ids=["timed", "untimed"])
def test_events_that_are_not_held_are_read_again_without_repeats(burst, stored, monkeypatch, change):
    monkeypatch.setattr(stream, "MOST_HELD", 200)
    files = [stored(burst.between(500, 506), "a.fits"), stored(change(burst.between(503, 510)), "b.csv")]
    view = cp.Observation(files, self_background=True).data
    assert len(view.events) < view.counts == sum(map(len, view.stream.chunks())) == len(burst)
    assert view.events.skipped[REPEATED] == len(burst.between(503, 506))


def test_repeats_in_one_file_in_any_order_and_in_every_sample(command, burst, stored, geant4_response):
    def doubled(events):
        return events[np.random.default_rng(0).permutation(np.r_[: len(events), : len(events) // 3])]

    for events in (doubled(burst), untimed(doubled(burst))):
        assert len(cp.Observation(events).events) == len(cp.Background.from_events(events, scale=1).events)
        assert command.json("convert", stored(events, "a.fits"), "b.fits")["events"]["read"] == len(burst)
    run = geant4_response.unpolarized
    assert len(cp.make_response(doubled(run), SOURCE).unpolarized) == len(run)
    assert len(cp.read_events(stored(burst[np.r_[: len(burst), 7]], "one.csv"))) == len(burst)


def test_a_bootstrap_sample_that_says_so_keeps_its_repeats(burst):
    drawn = replace(burst[np.random.default_rng(0).integers(len(burst), size=5000)], is_resampled=True)
    for on in (None, (500, 510)):
        assert len(cp.Observation(drawn, on=on, background=drawn, background_scale=0.1).events) == 5000


def test_an_unpolarized_source_with_its_copy_is_as_before(tmp_path):
    one = DATA / "azimuths.csv"
    alone, both = fitted(one), fitted(one, shutil.copy(one, tmp_path / "copy.csv"))
    assert both.results["standard"].p_value == alone.results["standard"].p_value
    assert not both.results["standard"].detected
    assert both.to_dict()["events"]["skipped"] == {REPEATED: alone.to_dict()["events"]["read"]}

    events = ideal(3000, np.random.default_rng(1))
    result = cp.fit(cp.Events.concatenate([events] * 5), cp.Response.ideal(SOURCE), **QUICK)
    assert result.counts == 3000
    assert_recovers(result, 0, 0)


COARSE = {
    "hundredths of a degree": lambda rng, count: azimuths(rng, count, 0.01),
    "degrees": lambda rng, count: azimuths(rng, count, 1),
    "sorted degrees": lambda rng, count: azimuths(rng, count, 1, is_sorted=True),
    "eight bins": lambda rng, count: azimuths(rng, count, 45),
    "degrees and seconds": lambda rng, count: azimuths(rng, count, 1, 1),
    "eight bins and milliseconds": lambda rng, count: azimuths(rng, count, 45, 0.001),
    "pixels and keV": lambda rng, count: pixels(rng, count, 1),
    "pixels and 10 keV": lambda rng, count: pixels(rng, count, 10),
}


@pytest.mark.parametrize("kind", COARSE)
@settings(max_examples=10)
@given(seed=st.integers(0, 1000), first=st.integers(30, 5000), second=st.integers(30, 5000))
def test_coarse_rows_that_agree_by_chance_all_stay(kind, seed, first, second):
    rng = np.random.default_rng(seed)
    tables = COARSE[kind](rng, first), COARSE[kind](rng, second)
    assert len(cp.read_events(*tables)) == first + second
    one, other = map(cp.read_events, tables)
    assert not share_events(one, other)
    fingerprints = [fingerprints_of("events", [events]) for events in (one, other)]
    assert not have_events_in_common(*fingerprints)


@pytest.mark.parametrize("kind", COARSE)
@pytest.mark.parametrize("second", ["copy", "overlap", "subset", "shuffled"])
def test_a_copy_of_coarse_rows_is_removed_or_refused(kind, second):
    rng = np.random.default_rng(0)
    table = COARSE[kind](rng, 3000)
    chosen = {"copy": np.r_[:2000], "overlap": np.r_[1500:3000], "subset": np.r_[500:1000]}
    tables = rows(table, np.r_[:2000]), rows(table, chosen.get(second, rng.permutation(2000)))
    assert share_events(*map(cp.read_events, tables))
    try:
        count = len(cp.read_events(*tables))
    except cp.InputError as error:
        assert "The same events stand twice" in str(error)
    else:
        assert count == (3000 if second == "overlap" else 2000)


def test_a_coarse_file_that_holds_every_row_twice_is_refused():
    table = azimuths(np.random.default_rng(0), 2000, 1)
    for order in (np.r_[:2000, :2000], np.repeat(np.r_[:2000], 2)):
        with pytest.raises(cp.InputError, match="stand twice"):
            cp.read_events(rows(table, order))


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("change", [lambda events: events, untimed], ids=["timed", "untimed"])
def test_data_that_are_in_the_background_or_a_reference_are_refused(geant4_response, stored, ending, change):
    run = geant4_response.polarized[0]
    for part in (run[:900], run[::9]):
        data = stored(change(part), f"a.{ending}")
        with pytest.raises(cp.InputError, match="background sample shares events"):
            cp.Observation(data, background=run, background_scale=0.1)
        with pytest.raises(cp.InputError, match="also in the reference"):
            cp.fit(data, geant4_response, **QUICK)
    with pytest.raises(cp.InputError, match="hold the same events"):
        cp.make_response(geant4_response.unpolarized, SOURCE, polarized=[run, data])


def test_a_file_with_no_times_is_not_its_own_background_or_reference(command, geant4_response, stored):
    data = stored(untimed(geant4_response.unpolarized[:3000]), "a.csv")
    fit = ["fit", data, "--source", "local:43.5,294"]
    assert "shares events" in command.error(*fit, "--ideal", "--background", data, "--background-scale", 0.1)
    assert "also in the reference" in command.error(*fit, "--unpolarized", data)
    table = azimuths(np.random.default_rng(0), 600, 1)
    with pytest.raises(cp.InputError, match="shares events"):
        fitted(table, background=cp.read_events(table), background_scale=0.1)


@pytest.mark.parametrize("ending", ["tra", "csv"])
def test_a_run_is_not_combined_with_its_export_or_a_part_of_it(burst, stored, geant4_response, ending):
    def run(events):
        return cp.analyse(cp.Observation(events), geant4_response, **QUICK)

    first = burst.between(500, 505)
    for again in (first, untimed(first), untimed(first)[::4], burst.between(504.5, 510)):
        with pytest.raises(cp.InputError, match="count twice"):
            cp.combine([run(first), run(stored(again, f"a.{ending}"))])
    joint = cp.combine([run(first), run(stored(burst.between(505, 510), f"b.{ending}"))])
    assert joint.results["standard"].counts == len(burst)


def test_runs_of_coarse_azimuths_are_combined_unless_they_overlap():
    table = azimuths(np.random.default_rng(0), 3000, 1)
    first, second, across = (
        fitted(rows(table, part)) for part in (np.r_[:1500], np.r_[1500:3000], np.r_[1000:3000])
    )
    assert cp.combine([first, second]).results["standard"].counts == 3000
    with pytest.raises(cp.InputError, match="count twice"):
        cp.combine([first, across])


def test_a_run_with_exact_fingerprints_alone_is_still_recognised(geant4_response):
    """As release 3926240 stored it: `analyse` of the burst from 500 to 505 s, by `standard`."""
    old = DATA / "run-exact-sketches.json"

    def run(on):
        observation = cp.Observation(DATA / "burst-bright.tra.gz", on=on, off=(400, 500))
        return cp.analyse(observation, geant4_response, method="standard", trials=0)

    assert json.loads(old.read_text())["samples"].items() <= run((500, 505)).to_dict()["samples"].items()
    assert cp.combine([old, run((505, 510))]).facts["shared"] == "the background and the response"
    for other in (old, run((502, 510))):
        with pytest.raises(cp.InputError, match="count twice"):
            cp.combine([old, other])


@pytest.mark.parametrize("decimals", [1, 2])
def test_an_export_with_few_decimals_is_refused_beside_its_original(tmp_path, decimals):
    events = cp.simulate("germanium-array", "local:30,0", "powerlaw:1.8,100,1500", fluence=20, duration=6)
    cp.write_events(events, tmp_path / "whole.csv")
    table = Table.read(tmp_path / "whole.csv", comment="#")
    for name in table.colnames[1:]:
        table[name] = np.round(table[name], decimals)
    with pytest.raises(cp.InputError, match="fewer decimals"):
        cp.read_events(events, table)
