"""Programs written against the first release keep working."""

import inspect
import json
import math
import operator
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from matplotlib.figure import Figure
from release.pinned import (
    BURST,
    COLUMNS,
    FILES,
    METHODS,
    REFERENCES,
    RUNS,
    SHARE_OF_ERROR,
    assert_same_measurement,
    assert_same_shape,
    assert_takes_arguments,
    lay_out,
)
from truth import DATA

import comptonpol as cp

PRINTED = json.loads((FILES / "printed.json").read_text())
CLASSES = "Background BinnedResult Events Forecast InputError Response Result Selection Source"
FIT_OPTIONS = "method='weighted', selection=None, convention=None, source=None, binning='adaptive'"
SIGNATURES = {
    "read_events": "*inputs, columns=None, detector_effects=None, orientation=None, seed=0",
    "write_events": "events, path",
    "read_response": "path",
    "write_response": "response, path",
    "Events.concatenate": "parts",
    "Events.between": "self, start, stop",
    "Events.to_table": "self",
    "Source.local": "zenith_deg, azimuth_deg",
    "Source.sky": "coordinate",
    "Response.from_events": "unpolarized, source, *, polarized=(), polarized_angles_deg=None, "
    "convention=None",
    "Response.ideal": "source",
    "Background.from_events": "events, *, scale=None, counts=None",
    "Selection": "*, energy=None, scatter_angle_deg=None, arm_deg=None, min_distance=None",
    "fit": f"events, response, background=None, *, {FIT_OPTIONS}, trials=10000, seed=0",
    "fit_bins": "events, response, background=None, *, time_bins=None, energy_bins=None, "
    f"{FIT_OPTIONS}, trials=1000, seed=0",
    "forecast": "response, counts, background=None, *, method='weighted', selection=None, example=None, "
    "binning='adaptive', trials=10000, seed=0",
    "plot": "result",
}

READING = "--orientation --columns --detector-effects"
SIMULATING = "--source --instrument --spectrum --photons --engine --seed --scheduler --config"
ANALYSING = (
    "--unpolarized --polarized --response --background --background-scale --background-counts --energy "
    "--scatter-angle --arm --min-distance --method --binning --trials --out"
)
FLAGS_WITH_VALUES = {
    "demo": "--trials --seed --out",
    "fit": f"{READING} {SIMULATING} {ANALYSING} --convention --polarized-angle --on --off --time-bins "
    "--energy-bins --position-error --index-error",
    "response": f"{READING} {SIMULATING} --convention --unpolarized --polarized --polarized-angle -o "
    "--output",
    "mdp": f"{READING} {SIMULATING} {ANALYSING} --sky --sky-scale --duration --counts --fluence",
    "simulate": f"{SIMULATING} --convention --orientation --sky --sky-scale --duration --fluence "
    "--polarization --light-curve -o --output --cosima",
    "info": "--columns --detector-effects --out",
    "convert": f"{READING} --seed",
}
SWITCHES = {"fit": ["--ideal"], "mdp": ["--ideal"], "simulate": ["--true-hits"]}
# Other runs simulate, and their numbers follow the simulator's physics.
FITS_OF_FIXED_EVENTS = (
    "fit-readme",
    "fit-bins",
    "fit-uncorrected",
    "fit-ideal",
    "fit-icrs",
    "fit-background-scale",
    "fit-background-counts",
    "fit-stored-local",
    "fit-stored-sky",
    "fit-config",
)


def assert_has_fields(thing, released):
    """An attribute for each key of a JSON object."""
    for key, value in released.items():
        field = getattr(thing, key)
        if key == "selection":
            assert isinstance(field, cp.Selection)
        elif isinstance(value, dict):
            assert_has_fields(field, value)
        else:
            assert_same_shape(json.loads(json.dumps(field)), value, key)


def are_sentences(texts):
    return not isinstance(texts, str) and all(isinstance(text, str) for text in texts)


@pytest.fixture
def run(command, tmp_path):
    """A command line's JSON, in a folder that holds the release's files."""
    lay_out(tmp_path)
    return lambda line: command.json(*shlex.split(line))


@pytest.fixture(scope="module")
def source():
    return cp.Source.local(43.5, 294)


@pytest.fixture(scope="module")
def references():
    return [cp.read_events(DATA / f"{name}.tra.gz") for name in ("unpolarized", "polarized-1", "polarized-2")]


@pytest.fixture(scope="module")
def response(source, references):
    return cp.Response.from_events(references[0], source, polarized=references[1:])


@pytest.fixture(scope="module")
def observation():
    return cp.read_events(DATA / "burst-bright.tra.gz")


@pytest.fixture(scope="module")
def burst(observation):
    return observation.between(500, 510)


@pytest.fixture(scope="module")
def background(observation):
    return cp.Background.from_events(observation.between(400, 500), scale=0.1)


@pytest.fixture(scope="module")
def cuts():
    return cp.Selection(energy=(150, 1200), scatter_angle_deg=(20, 160), arm_deg=20, min_distance=0.5)


def test_every_name_is_public():
    names = {*CLASSES.split(), *(name.partition(".")[0] for name in SIGNATURES), "__version__"}
    assert names <= set(cp.__all__)
    assert all(inspect.isclass(getattr(cp, name)) for name in CLASSES.split())
    assert isinstance(cp.__version__, str)


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_keep_their_names_order_and_defaults(name):
    assert_takes_arguments(name, SIGNATURES[name])


def test_sources(source):
    assert str(source) == str(cp.Source.local(zenith_deg=43.5, azimuth_deg=294)) == "local:43.5,294"
    place = SkyCoord(l=120, b=70, unit="deg", frame="galactic")
    assert str(cp.Source.sky(place)) == str(cp.Source.sky(coordinate=place)) == "galactic:120,70"
    assert isinstance(source, cp.Source) and isinstance(cp.Source.sky(place.icrs), cp.Source)


def test_events_have_their_columns():
    events = cp.read_events(FILES / "events.fits")
    table = events.to_table()
    assert isinstance(events, cp.Events) and isinstance(table, Table)
    for name in COLUMNS:
        assert isinstance(getattr(events, name), np.ndarray)
        assert np.array_equal(events[name], getattr(events, name))
        assert np.array_equal(table[name], events[name])
    assert (table["energy"].unit, table["theta"].unit) == ("keV", "rad")


def test_events_are_indexed_and_joined(observation, burst):
    energy = observation.energy
    assert (len(observation), len(burst)) == (9299, 6835)
    assert observation.skipped == {"impossible kinematics": 1}
    assert observation.x_axis is None and observation.z_axis is None
    for rows in (energy > 200, slice(5, 50, 2), [7, 3, 3], np.array([1, 4])):
        assert np.array_equal(observation[rows].energy, energy[rows])
    before = observation.between(start=400, stop=500)
    for joined in (cp.Events.concatenate([before, burst]), cp.Events.concatenate(parts=(before, burst))):
        assert np.array_equal(np.sort(joined.energy), np.sort(energy))


def test_events_are_read_from_several_files_tables_and_mappings():
    assert len(cp.read_events(DATA / "polarized-1.tra.gz", str(DATA / "polarized-2.tra.gz"))) == 10_000
    row = {"x1": 0, "y1": 0, "z1": 0, "e1": 100, "x2": 3, "y2": 0, "z2": -4, "e2": 200}
    mapping = {name: np.array([value], float) for name, value in row.items()}
    renamed = {"dE" if name == "e1" else name: values for name, values in mapping.items()}
    for events in (
        cp.read_events(mapping),
        cp.read_events(Table(mapping)),
        cp.read_events(renamed, columns={"e1": "dE"}),
    ):
        assert (events.energy[0], events.distance[0]) == pytest.approx((300, 5))
        assert events.direction[0] == pytest.approx([0.6, 0, -0.8])
        assert math.cos(events.theta[0]) == pytest.approx(1 - 511 * (1 / 200 - 1 / 300), abs=1e-4)
        assert events.time is None and are_sentences(events.notes)


def test_events_are_read_with_detector_effects(tmp_path):
    (tmp_path / "bare.csv").write_text((FILES / "hits.csv").read_text().partition("\n")[2])
    first, again, other = (
        cp.read_events(
            tmp_path / "bare.csv",
            columns=["event", "x", "y", "z", "energy"],
            detector_effects=FILES / "instrument.toml",
            seed=seed,
        )
        for seed in (1, 1, 2)
    )
    assert first.skipped["shield veto"] and first.skipped["guard-ring veto"]
    assert np.array_equal(first.energy, again.energy) and not np.array_equal(first.energy, other.energy)


def test_events_are_read_with_an_orientation(tmp_path):
    (tmp_path / "fixed.ori").write_text("Type OrientationsGalactic\nOG 0 0 30 90 0\nOG 600 0 30 90 0\nEN\n")
    events = cp.read_events(DATA / "burst-bright.tra.gz", orientation=tmp_path / "fixed.ori")
    assert np.allclose(np.degrees(events.x_axis), [30, 0]) and np.allclose(events.z_axis[:, 1], np.pi / 2)

    # The burst's direction in this attitude.
    place = cp.Source.sky(SkyCoord(l=324, b=46.5, unit="deg", frame="galactic"))
    ideal, burst = cp.Response.ideal(cp.Source.local(43.5, 294)), events.between(500, 510)
    on_sky = cp.fit(burst, ideal, source=place, method="mlm", trials=0)
    assert on_sky.convention == "iau"
    assert on_sky.fraction == pytest.approx(cp.fit(burst, ideal, method="mlm", trials=0).fraction, abs=1e-3)


@pytest.mark.parametrize("ending", ["fits", "tra", "csv", "fits.gz", "tra.gz", "csv.gz"])
def test_events_are_written(burst, ending, tmp_path):
    cp.write_events(burst[:50], tmp_path / f"a.{ending}")
    cp.write_events(events=burst[:50], path=str(tmp_path / f"b.{ending}"))
    for name in "ab":
        assert cp.read_events(tmp_path / f"{name}.{ending}").energy == pytest.approx(burst.energy[:50])


def test_responses(source, references, response, tmp_path):
    named = cp.Response.from_events(
        unpolarized=references[0],
        source=source,
        polarized=references[1:],
        polarized_angles_deg=[46, 1],
        convention="stereographic",
    )
    cp.write_response(response, tmp_path / "a.fits")
    cp.write_response(response=named, path=str(tmp_path / "b.fits"))
    read = cp.read_response(tmp_path / "a.fits"), cp.read_response(path=str(tmp_path / "b.fits"))
    for one in (response, named, *read):
        assert isinstance(one, cp.Response) and isinstance(one.unpolarized, cp.Events)
        assert str(one.source) == str(source)
        assert [len(run) for run in (one.unpolarized, *one.polarized)] == [15_000, 5000, 5000]
        assert one.effective_area_cm2 is None and are_sentences(one.warnings)
    assert len(cp.Response.from_events(references[0], source).polarized) == 0
    for ideal in (cp.Response.ideal(source), cp.Response.ideal(source=source)):
        assert str(ideal.source) == str(source) and ideal.unpolarized is None


def test_backgrounds(background):
    assert isinstance(background, cp.Background)
    assert (len(background.events), background.scale) == (2464, 0.1)
    assert cp.Background.from_events(events=background.events, counts=246.4).scale == pytest.approx(0.1)


def test_selections(cuts):
    four = operator.attrgetter("energy", "scatter_angle_deg", "arm_deg", "min_distance")
    assert four(cuts) == ((150, 1200), (20, 160), 20, 0.5)
    assert four(cp.Selection()) == (None, None, None, None)


@pytest.mark.parametrize("method", METHODS)
def test_the_readmes_fit_from_python(burst, response, background, method):
    result = cp.fit(burst, response, background, method=method, trials=200)
    released = PRINTED["fit-readme"]["results"][method]
    assert isinstance(result, cp.Result)
    assert (result.method, result.convention, result.detected) == (method, "stereographic", True)
    assert are_sentences(result.warnings) and str(result)
    assert_has_fields(result, released)
    assert_same_shape(json.loads(json.dumps(result.to_dict())), released)
    assert_same_measurement(result.to_dict(), released)
    assert result.log_likelihood(result.q, result.u) > result.log_likelihood(q=0, u=0)


def test_fit_by_keyword(burst, references, background, source, cuts):
    result = cp.fit(
        events=burst,
        response=cp.Response.from_events(references[0], source),
        background=background,
        method="mlm",
        selection=cuts,
        convention="relative-z",
        source=source,
        binning="paper",
        trials=0,
        seed=1,
    )
    assert (result.convention, result.selection, result.calibration) == ("relative-z", cuts, None)
    assert_same_measurement(result.to_dict(), PRINTED["fit-uncorrected"]["results"]["mlm"])


def test_time_bins(burst, response, background):
    binned = cp.fit_bins(burst, response, background, time_bins=np.linspace(500, 510, 3), trials=0)
    assert isinstance(binned, cp.BinnedResult)
    assert (binned.method, binned.axis, list(binned.edges)) == ("weighted", "time", [500, 505, 510])
    assert list(binned.failed) == [None, None] and are_sentences(binned.warnings)
    assert all(isinstance(result, cp.Result) for result in binned.results)
    assert sum(result.counts for result in binned.results) == len(burst)
    assert_has_fields(binned.constancy, PRINTED["fit-bins"]["constancy"]["time"]["mlm"])
    assert isinstance(cp.plot(binned), Figure)
    plt.close("all")


def test_energy_bins_by_keyword(burst, response, background, source):
    binned = cp.fit_bins(
        events=burst,
        response=response,
        background=background,
        time_bins=None,
        energy_bins=[100, 300, 1500, 5000],
        method="mlm",
        selection=cp.Selection(arm_deg=20),
        convention="relative-x",
        source=source,
        binning="adaptive",
        trials=200,
        seed=1,
    )
    assert (binned.method, binned.axis) == ("mlm", "energy")
    assert (binned.results[0].convention, binned.results[0].selection.arm_deg) == ("relative-x", 20)
    assert binned.results[2] is None and isinstance(binned.failed[2], str)


@pytest.mark.parametrize("method", METHODS)
def test_forecasts(response, observation, cuts, method):
    background = cp.Background.from_events(observation, scale=0.01)
    forecast = cp.forecast(response, 700, background, method=method, selection=cuts, trials=200)
    released = PRINTED["mdp-files"]["results"][method]
    assert isinstance(forecast, cp.Forecast)
    assert forecast.method == method and are_sentences(forecast.warnings)
    assert_has_fields(forecast, released)
    assert_same_shape(json.loads(json.dumps(forecast.to_dict())), released)
    assert forecast.mdp99_closed_form == pytest.approx(released["mdp99_closed_form"], rel=SHARE_OF_ERROR)


def test_an_ideal_forecast_by_keyword(source, burst, cuts):
    forecast = cp.forecast(
        response=cp.Response.ideal(source),
        counts=1000,
        background=None,
        method="mlm",
        selection=cuts,
        example=burst,
        binning="paper",
        trials=0,
        seed=1,
    )
    assert 0 < forecast.mdp99 == forecast.mdp99_closed_form < 1


def test_a_result_is_plotted(burst, response):
    assert isinstance(cp.plot(result=cp.fit(burst[:500], response, trials=200)), Figure)
    plt.close("all")


def test_bad_input_raises_input_error(burst, response, tmp_path):
    assert issubclass(cp.InputError, ValueError)
    for mistake in (
        lambda: cp.read_events(tmp_path / "missing.tra"),
        lambda: cp.read_response(FILES / "events.fits"),
        lambda: cp.Selection(energy=(300, 100)),
        lambda: cp.fit(burst, response, method="unknown"),
    ):
        with pytest.raises(cp.InputError):
            mistake()


@pytest.mark.parametrize("name", FLAGS_WITH_VALUES)
def test_every_flag_is_accepted(command, name):
    # All flags are parsed before --help ends the run, and none of their values is used.
    assert command(name, "--help", "--no-such-flag").exit_code == 2
    with_values = [f"{flag}=1" for flag in FLAGS_WITH_VALUES[name].split()]
    for flag in (*with_values, *SWITCHES.get(name, ()), "--json"):
        assert command(name, "--help", flag).exit_code == 0, flag


def test_the_version_is_printed(command):
    done = command("--version")
    assert (done.exit_code, done.stdout.strip()) == (0, f"comptonpol {cp.__version__}")


def test_bad_input_exits_with_2(command):
    assert command.error("info", "missing.tra", "--json")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.slow if name == "demo" else []) for name in RUNS]
)
def test_a_run_prints_what_the_release_printed(run, name):
    document, released = run(RUNS[name]), PRINTED[name]
    simulated = name.endswith("-config") or "--instrument" in RUNS[name] or "--detector-effects" in RUNS[name]
    assert_same_shape(document, released, simulated=simulated or name == "demo")
    for key in released.keys() & {"schema", "kind", "convention", "engine"}:
        assert document[key] == released[key]
    if "results" in released:
        assert [key for key in document["results"] if key in METHODS] == list(released["results"])
    if name.startswith(("response", "simulate", "convert")):
        assert all(Path(file).is_file() for file in released.get("files") or [released["file"]])
    if name in FITS_OF_FIXED_EVENTS:
        for key in ("read", "skipped", "on_source"):
            assert document["events"][key] == released["events"][key]
        if document["mending"]["share_of_references_left_out"]:
            document = run(f"{RUNS[name]} --no-mend")
        wholes_and_bins = ([one, *one.get("bins", ())] for one in (document, released))
        for new, old in zip(*wholes_and_bins, strict=True):
            for method, result in old["results"].items():
                assert_same_measurement(new["results"][method], result)


def test_an_instrument_file_describes_the_same_instrument(run):
    document, released = run("info instrument.toml"), PRINTED["info-instrument"]
    for key in ("volumes", "sensitive_volumes", "overlaps"):
        assert document[key] == released[key]
    for key in ("mass_kg", "mass_kg_by_material", "sensitive_centres_cm"):
        for name, value in released[key].items():
            assert document[key][name] == pytest.approx(value, rel=1e-3, abs=1e-9)


def test_the_command_line_overrides_a_config(run):
    assert list(run("mdp --config configs/mdp.toml --method standard")["results"]) == ["standard"]


def test_out_holds_the_json_the_report_and_the_figures(run):
    document = run(f"fit {BURST} {REFERENCES} --method mlm --trials 0 --out run")
    assert json.loads(Path("run/result.json").read_text()) == document
    figures = ("observation", "azimuth-mlm", "contours-mlm")
    names = {f"{name}.{ending}" for name in figures for ending in ("png", "pdf")}
    assert {"report.html", *names} <= {path.name for path in Path("run").iterdir()}
