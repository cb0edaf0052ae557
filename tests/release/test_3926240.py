"""Programs written against release 3926240 keep working, and the files that it stored open whole."""

import json
import math
import shlex

import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.table import Table
from matplotlib.figure import Figure
from release.pinned import SHARE_OF_ERROR, assert_same_shape, assert_takes_arguments
from release.pinned_3926240 import FILES, PROGRAMS, STORED_RUNS, checksums, lay_out
from truth import DATA

import comptonpol as cp

NAMES, CONTENTS, PRINTED = (
    json.loads((FILES / f"{name}.json").read_text()) for name in ("names", "contents", "printed")
)
BEAM = {"instrument": "germanium-array", "source": "local:30,0", "spectrum": "powerlaw:1.8,100,1500"}
SLOW_PROGRAMS = ("laboratory", "scan", "catalogue")
# The others simulate, and their numbers follow the simulator's physics.
FIXED_INPUTS = (
    "first",
    "second",
    "both",
    "steady",
    "curve",
    "forecast",
    "good-times",
    "off-phase",
    "polarimeter",
)
FIT_PANELS = ("counts", "modulation", "residuals", "contours", "stokes")
OBSERVATION_PANELS = ("light-curve", "spectrum", "arm")
PANELS = {
    "first": (*FIT_PANELS, *OBSERVATION_PANELS, "trials", "bootstrap"),
    "both": ("contours", "stokes"),
    "spectrum": ("spectrum-fit",),
    "steady": ("modulation", "light-curve"),
    "curve": ("modulation", "trials"),
    "forecast": ("trials",),
}


def stored(name):
    return json.loads((FILES / name / "result.json").read_text())


def assert_same_numbers(result, released):
    """Two JSON objects of one method agree within a small share of the errors."""
    assert result["mdp99_closed_form"] == pytest.approx(released["mdp99_closed_form"], rel=SHARE_OF_ERROR)
    if "q" in released:
        errors = np.sqrt(np.diag(released["covariance"]))
        shifts = np.subtract([result["q"], result["u"]], [released["q"], released["u"]]) / errors
        assert np.all(np.abs(shifts) <= SHARE_OF_ERROR), shifts
        assert np.sqrt(np.diag(result["covariance"])) == pytest.approx(errors, rel=SHARE_OF_ERROR)
        assert result["verdict"] == released["verdict"]


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def burst():
    """The first example of the release's page on Python, with fewer events."""
    events = cp.simulate(
        **BEAM,
        fluence=30,
        polarization=(0.6, 150),
        light_curve="pulse:20,21,26",
        sky="balloon",
        duration=30,
        seed=1,
    )
    observation = cp.Observation(events, on=(20, 26), off=[(0, 20), (26, 30)])
    response = cp.simulate_response(**BEAM, observation=observation, photons=1e5)
    return events, observation, response, cp.analyse(observation, response, time_bins=2, trials=200)


def test_every_name_is_public():
    assert set(NAMES["all"].split()) <= set(cp.__all__)


@pytest.mark.parametrize("name", NAMES["calls"])
def test_arguments_keep_their_names_order_and_defaults(name):
    # CHANGELOG.md: a fraction that is not stated is now checked against the runs.
    arguments = NAMES["calls"][name].replace("polarized_fraction=1.0", "polarized_fraction=None")
    assert_takes_arguments(name, arguments)


@pytest.mark.parametrize("name", NAMES["flags"])
def test_every_flag_is_accepted(command, name):
    # All flags are parsed before --help ends the run, and none of their values is used.
    flags = NAMES["flags"][name].split()
    # The two spellings of the output may not be given together.
    for left_out in ("-o=1", "--output=1"):
        assert command(name, "--help", *(flag for flag in flags if flag != left_out)).exit_code == 0


def test_objects_have_their_attributes(burst):
    events, observation, response, analysis = burst
    objects = [
        *(events, observation, observation.background, response, analysis),
        *(
            analysis.results["mlm"],
            analysis.bins["time"]["mlm"],
            cp.read_analysis(FILES / "first").findings[0],
        ),
        *(cp.describe(events), cp.read_instrument("germanium-array"), cp.Spectrum.line(300)),
    ]
    for kind in NAMES["attributes"].keys() - {"Scan"}:
        (thing,) = (one for one in objects if isinstance(one, getattr(cp, kind)))
        assert [name for name in NAMES["attributes"][kind].split() if not hasattr(thing, name)] == [], kind


def test_an_analysis_prints_and_tabulates(burst, tmp_path):
    analysis = burst[-1]
    assert analysis.results["weighted"].headline().split()[0] in str(analysis)
    assert 0 <= analysis.bins["time"]["weighted"].constancy.p_value <= 1
    assert json.loads(analysis.to_json()) == analysis.to_dict()
    table = analysis.to_table()
    table.write(tmp_path / "burst.ecsv")
    table[table["method"] == "weighted"].write(tmp_path / "burst.tex", caption="A simulated burst.")
    assert set(NAMES["columns"].split()) <= set(Table.read(tmp_path / "burst.ecsv").colnames)
    assert "A simulated burst." in (tmp_path / "burst.tex").read_text()


def test_a_panel_is_drawn_on_given_axes(burst):
    _, (left, right) = plt.subplots(1, 2)
    assert cp.plot(burst[-1], "modulation", ax=left) is left and left.has_data()
    assert cp.plot(burst[-1], "stokes", ax=right, method="mlm") is right and right.has_data()


@pytest.mark.slow
def test_a_report_is_written_and_read(burst, tmp_path):
    cp.write_report(burst[-1], tmp_path / "run")
    again = cp.read_analysis(tmp_path / "run")
    assert again.to_dict() == burst[-1].to_dict()
    cp.plot(again).savefig(tmp_path / "fit.png")


def test_forecasts_for_several_counts_and_for_a_fluence(burst):
    events, _, response, _ = burst
    background = cp.Background.from_events(events.between(0, 20), scale=6 / 20, scale_error=0.05)
    forecast = cp.forecast(response, [300, 1000, 3000], background, method="mlm", trials=0)
    assert len(forecast.to_table()) == 3 and np.all(np.diff(forecast.mdp99) < 0) and str(forecast)
    planned = cp.sensitivity(response, fluence=10, sky="balloon", duration=2, method="mlm", trials=0)
    assert isinstance(planned.results["mlm"], cp.Forecast) and 0 < planned.results["mlm"].mdp99 < 1


def test_spectra_and_a_near_source():
    spectra = (
        cp.Spectrum.line(300),
        cp.Spectrum.power_law(1.8, 100, 1500),
        cp.Spectrum.cutoff(1, 400, 100, 1500),
        cp.Spectrum.band(-1, -2.3, 300, 50, 2000),
        cp.Spectrum.from_table([100, 300, 1000], [1, 0.2, 0.01]),
    )
    instrument, source = cp.read_instrument("germanium-array"), cp.Source.local(0, 0, distance=100)
    for spectrum in spectra:
        assert len(cp.simulate(instrument, source, spectrum, photons=1000)) > 0


@pytest.mark.slow
def test_a_scan():
    beam = "germanium-array", "local:40,0", "band:-1,-2.3,300,50,2000"
    curves = cp.scan(*beam, over={"fluence": [10, 100]}, photons=1e5)
    assert curves.rows[0]["mdp99"]["weighted"] > curves.rows[1]["mdp99"]["weighted"]
    assert all(hasattr(curves, name) for name in NAMES["attributes"]["Scan"].split())
    assert len(curves.to_table()) == 2 and isinstance(cp.plot(curves), Figure)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.slow if name in SLOW_PROGRAMS else []) for name in PROGRAMS]
)
def test_a_program_prints_what_the_release_printed(command, tmp_path, name):
    lay_out(tmp_path)
    printed = [stored(name)] if name in STORED_RUNS else PRINTED[name]
    for line, released in zip(PROGRAMS[name], printed, strict=True):
        document = command.json(*shlex.split(line))
        assert_same_shape(document, released, simulated=name not in FIXED_INPUTS)
        if name in FIXED_INPUTS and "results" in released:
            wholes_and_bins = ([one, *one.get("bins", ())] for one in (document, released))
            for new, old in zip(*wholes_and_bins, strict=True):
                for method in old["results"]:
                    assert_same_numbers(new["results"][method], old["results"][method])


def test_stored_events_open_whole():
    assert CONTENTS["events-v2.fits"].items() <= checksums(cp.read_events(DATA / "events-v2.fits")).items()


@pytest.mark.parametrize("name", ["response-v2.fits.gz", "summed-v2.fits.gz", "bench-v2.fits.gz"])
def test_a_stored_response_opens_whole(name):
    response, recorded = cp.read_response(DATA / name), CONTENTS[name]
    assert str(response.source) == recorded["source"]
    assert response.effective_area_cm2 == pytest.approx(recorded["effective_area_cm2"])
    for events, run in zip((response.unpolarized, *response.polarized), recorded["runs"], strict=True):
        assert run.items() <= checksums(events).items()


@pytest.mark.parametrize("name", STORED_RUNS)
def test_a_stored_run_opens_whole(name):
    analysis, document = cp.read_analysis(FILES / name), stored(name)
    assert analysis.to_dict() == document
    assert analysis.facts == json.loads((FILES / name / "figures.json").read_text())["facts"]
    assert [one.code for one in analysis.findings] == [one["code"] for one in document["findings"]]
    for method, entry in document["results"].items():
        assert entry.items() <= analysis.results[method].to_dict().items()
    assert len(analysis.to_table()) == len(document["results"]) * (1 + len(document.get("bins", ())))


def test_a_stored_run_has_its_spectra_and_its_bins():
    analysis, document = cp.read_analysis(FILES / "spectrum"), stored("spectrum")
    spectra = analysis.spectrum, *analysis.bins["time"]["mlm"].spectra
    for spectrum, entry in zip(spectra, (document, *document["bins"]), strict=True):
        assert spectrum.parameters == entry["spectrum"]["parameters"]
        assert spectrum.errors == entry["spectrum"]["errors"]
    binned = cp.read_analysis(FILES / "steady").bins["phase"]["standard"]
    assert list(binned.edges) == [0, 0.5, 1]
    assert [one.q for one in binned.results] == [
        one["results"]["standard"]["q"] for one in stored("steady")["bins"]
    ]
    assert cp.plot(binned, "fraction").axes[0].has_data()


@pytest.mark.parametrize("name", PANELS)
def test_a_stored_run_is_drawn(name):
    analysis = cp.read_analysis(FILES / name)
    for panel in PANELS[name]:
        assert cp.plot(analysis, panel).axes[0].has_data(), panel


def test_a_stored_run_combines_with_a_new_fit_that_shares_its_references(geant4_response):
    observation = cp.Observation(DATA / "burst-bright.tra.gz", on=(505, 510), off=(400, 500))
    second = cp.analyse(observation, geant4_response, method="mlm", trials=0)
    joint, released = cp.combine([FILES / "first", second]), stored("both")
    assert_same_numbers(joint.results["mlm"].to_dict(), released["results"]["mlm"])
    # The root of a chi-square is a distance in errors.
    distance = math.sqrt(released["constancy"]["mlm"]["statistic"])
    assert math.sqrt(joint.constancy["mlm"].statistic) == pytest.approx(distance, abs=SHARE_OF_ERROR)
    with pytest.raises(cp.InputError):
        cp.combine([FILES / "second", second])
