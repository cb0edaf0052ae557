"""The files that the first release stored open whole."""

import json
import math
import shutil

import pytest
from release.pinned import FILES, METHODS, assert_same_measurement, contents
from truth import DATA

import comptonpol as cp

CONTENTS = json.loads((FILES / "contents.json").read_text())
PRINTED = json.loads((FILES / "printed.json").read_text())
OPEN = cp.Selection(energy=(0, math.inf), scatter_angle_deg=(0, 180), arm_deg=180, min_distance=0)


def assert_whole(events, recorded, folder):
    # A .tra file rounds its sites.
    sums = pytest.approx(recorded["site_sums"], rel=1e-7)
    assert contents(events, folder) == recorded | {"site_sums": sums}


def stored(name):
    return json.loads((FILES / name / "result.json").read_text())


def assert_fields(result, entry):
    for key, value in entry.items():
        field = getattr(result, key)
        if key == "selection":
            low, high = value["energy"]
            assert field == cp.Selection(**value | {"energy": (low, math.inf if high is None else high)})
        elif isinstance(value, dict) and key != "shifts":
            assert_fields(field, value)
        else:
            assert json.loads(json.dumps(field)) == value, key


def test_events_open_whole(tmp_path):
    assert_whole(cp.read_events(FILES / "events.fits"), CONTENTS["events.fits"], tmp_path)


def test_events_stay_whole_when_stored_again(tmp_path):
    cp.write_events(cp.read_events(FILES / "events.fits"), tmp_path / "again.fits")
    assert_whole(cp.read_events(tmp_path / "again.fits"), CONTENTS["events.fits"], tmp_path)


@pytest.mark.parametrize("stored_again", [False, True], ids=["as-released", "stored-again"])
@pytest.mark.parametrize("name", ["response-local.fits", "response-sky.fits.gz"])
def test_a_response_opens_whole(name, stored_again, tmp_path):
    response, recorded = cp.read_response(FILES / name), CONTENTS[name]
    if stored_again:
        cp.write_response(response, tmp_path / "again.fits")
        response = cp.read_response(tmp_path / "again.fits")
    assert str(response.source) == recorded["source"]
    assert list(response.warnings) == recorded["warnings"]
    assert response.effective_area_cm2 == pytest.approx(recorded["effective_area_cm2"], rel=1e-12)
    for events, run in zip((response.unpolarized, *response.polarized), recorded["runs"], strict=True):
        assert_whole(events, run, tmp_path)


@pytest.mark.parametrize("method", METHODS)
def test_the_response_in_the_instrument_frame_gives_the_same_fit(method):
    events = cp.read_events(DATA / "burst-bright.tra.gz")
    background = cp.Background.from_events(events.between(400, 500), scale=0.1)
    response = cp.read_response(FILES / "response-local.fits")
    result = cp.fit(
        events.between(500, 510), response, background, method=method, selection=OPEN, trials=0, mend=False
    )
    assert_same_measurement(result.to_dict(), PRINTED["fit-stored-local"]["results"][method])


@pytest.mark.parametrize("method", METHODS)
def test_the_response_on_the_sky_gives_the_same_fit(method):
    events, response = cp.read_events(FILES / "events.fits"), cp.read_response(FILES / "response-sky.fits.gz")
    result = cp.fit(events, response, method=method, selection=OPEN, trials=0)
    assert result.convention == "iau"
    assert_same_measurement(result.to_dict(), PRINTED["fit-stored-sky"]["results"][method])


@pytest.mark.parametrize("name", ["fit", "mdp"])
def test_an_analysis_opens_whole_from_its_folder_or_its_json(name, tmp_path):
    renamed = shutil.copy(FILES / name / "result.json", tmp_path / "renamed.json")
    for path in (FILES / name, str(FILES / name), FILES / name / "result.json", renamed):
        analysis = cp.read_analysis(path)
        assert analysis.to_dict() == stored(name)
        assert list(analysis.warnings) == stored(name)["warnings"]
        assert tuple(analysis.results) == METHODS


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["fit", "mdp"])
def test_an_analysis_has_each_methods_fields(name, method):
    result, entry = cp.read_analysis(FILES / name).results[method], stored(name)["results"][method]
    assert result.method == method
    assert result.to_dict() == entry
    assert_fields(result, entry)
    if name == "fit":
        assert result.convention == stored(name)["convention"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("axis", ["time", "energy"])
def test_an_analysis_has_its_bins(axis, method):
    binned, document = cp.read_analysis(FILES / "fit").bins[axis][method], stored("fit")
    entries = [entry for entry in document["bins"] if axis in entry]
    assert isinstance(binned, cp.BinnedResult)
    assert (binned.method, binned.axis) == (method, axis)
    assert list(binned.edges) == [entries[0][axis][0], *(entry[axis][1] for entry in entries)]
    assert_fields(binned.constancy, document["constancy"][axis][method])
    for result, failure, entry in zip(binned.results, binned.failed, entries, strict=True):
        assert failure == entry["failed"].get(method)
        if failure:
            assert result is None
        else:
            assert result.to_dict() == entry["results"][method]
            assert_fields(result, entry["results"][method])


def test_an_analysis_of_a_forecast_has_no_bins():
    assert not cp.read_analysis(FILES / "mdp").bins
