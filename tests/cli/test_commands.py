import json
import math
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from truth import DATA, GEANT4, SIGMAS, assert_recovers

import comptonpol as cp

BURST, UNPOLARIZED = DATA / "burst-bright.tra.gz", DATA / "unpolarized.tra.gz"
SOURCE = ["--source", "local:43.5,294"]
REFERENCES = [
    "--unpolarized",
    UNPOLARIZED,
    "--polarized",
    DATA / "polarized-1.tra.gz",
    "--polarized",
    DATA / "polarized-2.tra.gz",
]
INTERVALS = ["--on", "500:510", "--off", "400:500"]
FIT = ["fit", BURST, *SOURCE, "--trials", 200]


def test_fit_prints_and_writes_the_result(command):
    done = command(*FIT, *REFERENCES, *INTERVALS, "--out", "run")
    assert done.exit_code == 0 and "Polarization detected" in done.stdout and "stereographic" in done.stdout
    document = json.loads(Path("run/result.json").read_text())
    assert document == command.json(*FIT, *REFERENCES, *INTERVALS)
    assert (document["schema"], document["convention"]) == (1, "stereographic")
    assert list(document["results"]) == ["weighted", "mlm", "standard"]
    # The fixtures' references are small beside this burst.
    assert all("too few events" in warning for warning in document["warnings"])
    assert len(document["provenance"]["inputs"]) == 4
    for result in document["results"].values():
        assert_recovers(SimpleNamespace(**result), 0.8, 121, **GEANT4)
        assert result.keys() >= {
            "fraction",
            "fraction_interval",
            "angle_deg",
            "angle_interval_deg",
            "electric_vector",
            "upper_limit",
            "mdp99",
            "p_value",
            "detected",
            "calibration",
            "counts",
            "background_counts",
            "selection",
        }
    assert {path.stem for path in Path("run").glob("*-mlm.png")} == {
        f"{name}-mlm" for name in ("azimuth", "contours", "trials", "bootstrap")
    }


def test_every_route_to_the_same_inputs_gives_the_same_result(command, geant4_burst):
    direct = command.json(*FIT, *REFERENCES, *INTERVALS)["results"]
    assert (
        command.json("response", *SOURCE, *REFERENCES, "-o", "response.fits")["unpolarized"]["read"] == 15_000
    )
    assert command.json("info", "response.fits")["kind"] == "response"
    command.json("convert", BURST, "burst.fits")
    cp.write_events(geant4_burst[1].events, "off.fits")
    stored = ["fit", "burst.fits", *SOURCE, "--trials", 200, "--response", "response.fits", "--on", "500:510"]
    by_scale = command.json(*stored, "--background", "off.fits", "--background-scale", 0.1)["results"]
    # That test comes from a numerical minimum.
    by_scale["weighted"]["brightness_constancy"] = pytest.approx(by_scale["weighted"]["brightness_constancy"])
    assert by_scale == direct
    by_counts = command.json(
        *stored, "--background", "off.fits", "--background-counts", len(geant4_burst[1].events) / 10
    )
    assert by_counts["results"]["mlm"]["fraction"] == pytest.approx(direct["mlm"]["fraction"])

    Path("saved").mkdir()
    Path("saved/run.toml").write_text(
        'events = "../burst.fits"\nsource = "local:43.5,294"\nresponse = "../response.fits"\n'
        'on = "500:510"\noff = ["400:450", "450:500"]\ntrials = 300\n',
        encoding="utf-16",
    )
    assert command.json("fit", "--config", "saved/run.toml", "--trials", 200)["results"] == direct
    assert "made for local:43.5,294" in command.error(
        "fit", BURST, "--source", "local:50,294", "--response", "response.fits"
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "gone.tra", *SOURCE, "--ideal"], "gone.tra: no such file"),
        (["fit", __file__, *SOURCE, "--ideal"], "no event or response file"),
        (["fit", DATA / "response-v1.fits", *SOURCE, "--ideal"], "--response"),
        (["fit", BURST, BURST, *SOURCE, "--ideal"], "named twice"),
        ([*FIT, "--ideal", "--arm", "12", "--arm", "34"], "more than once"),
        ([*FIT, *REFERENCES, "--polarized", UNPOLARIZED], "same events"),
        ([*FIT, *REFERENCES, "--background", BURST, "--background-scale", 0.1], "shares events"),
        ([*FIT, *REFERENCES, "--spectrum", "mono:300"], "Drop them"),
        (["mdp", *SOURCE, "--ideal", "--counts", 100, "--spectrum", "mono:0.511"], "covers 10 to"),
        (FIT, "exactly one of"),
        ([*FIT, "--ideal", *REFERENCES], "exactly one of"),
        ([*FIT, "--response", UNPOLARIZED], "--unpolarized"),
        ([*FIT, "--ideal", "--energy", "9000:9500"], "Only 0 events pass"),
        ([*FIT, "--ideal", "--energy", "500"], "two numbers"),
        ([*FIT, "--ideal", "--arm", "-3"], "ARM cut"),
        ([*FIT, "--ideal", "--method", "best"], "no method"),
        ([*FIT, "--ideal", "--convention", "iau"], "undefined"),
        (["fit", BURST, *SOURCE, "--ideal", "--trials", 5], "99th percentile"),
        ([*FIT, "--ideal", "--on", "0:10"], "run over 400"),
        ([*FIT, "--ideal", "--off", "400:500"], "--off needs --on"),
        ([*FIT, "--ideal", "--on", "500:510", "--off", "400:505"], "overlap"),
        ([*FIT, "--ideal", "--on", "500:510", "--off", "0:300"], "no events in --off"),
        ([*FIT, *REFERENCES, "--on", "400:450", "--off", "500:510"], "background"),
        (
            [*FIT, *REFERENCES, "--background", DATA / "events-v1.fits", "--background-counts", 1e6],
            "more background",
        ),
        ([*FIT, "--ideal", "--background", UNPOLARIZED], "--background-scale"),
        ([*FIT, "--ideal", "--out", BURST], "Cannot write"),
        (["fit", BURST, "--source", "local:20,0", *REFERENCES], "come from"),
        (["mdp", *SOURCE, "--ideal", "--counts", 100], "--spectrum"),
        (["mdp", *SOURCE, *REFERENCES], "--counts"),
        (["convert", BURST, "burst.root"], "End it in"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_exits_with_2_and_the_cure(command, arguments, message):
    assert message in command.error(*arguments)


def test_a_misspelt_key_in_a_configuration_is_named(command):
    Path("run.toml").write_text("polarised = 'a.tra'\n")
    assert "Did you mean polarized?" in command.error(*FIT, "--config", "run.toml")


def test_a_gap_in_the_data_is_noticed(command, geant4_burst):
    events = cp.read_events(BURST)
    cp.write_events(events[(events.time < 430) | (events.time > 440)], "gap.fits")
    document = command.json("fit", "gap.fits", *SOURCE, *REFERENCES, *INTERVALS, "--trials", 0)
    # Each end of a gap is known to one wait of 0.04 s.
    assert document["exposure"]["gaps"] == [pytest.approx([430, 440], abs=0.3)]
    assert document["background"]["scale"] == pytest.approx(10 / 90, rel=0.005)


def test_mdp_of_an_ideal_polarimeter(command):
    document = command.json(
        "mdp",
        *SOURCE,
        "--ideal",
        "--spectrum",
        "mono:100",
        "--counts",
        4000,
        "--background-counts",
        5000,
        "--trials",
        0,
        "--method",
        "mlm",
    )
    assert document["results"]["mlm"]["mdp99_closed_form"] > 4.29 * math.sqrt(9000) / (0.57458 * 4000) * 0.995
    assert document["results"]["mlm"]["mdp99_closed_form"] < 4.29 * math.sqrt(9000) / (0.57458 * 4000) * 1.015


def test_csv_says_what_it_leaves_out(command, geant4_burst):
    events = geant4_burst[0]
    axis = np.zeros((len(events), 2))
    cp.write_events(replace(events, x_axis=axis, z_axis=np.add(axis, (0, np.pi / 2))), "a.fits")
    said = command("convert", "a.fits", "a.csv").stderr
    assert f"{np.sum(events.hit_count > 2):,} events have more" in said and "attitudes" in said
    assert "CSV" not in command("convert", "a.csv", "b.csv").stderr


def test_file_names_stay_text(command):
    shutil.copy(DATA / "events-v1.fits", "[bold]a.fits")
    assert "[bold]b.fits" in command("convert", "[bold]a.fits", "[bold]b.fits").stdout


def test_the_installed_command_keeps_standard_output_for_the_json():
    done = subprocess.run(
        [sys.executable, "-m", "comptonpol", "info", BURST, "--json"], capture_output=True, check=True
    )
    assert json.loads(done.stdout)["events"]["read"] > 5000


def test_help_loads_no_numerical_library():
    code = "import sys, comptonpol.cli; print({'numpy', 'numba', 'astropy'} & sys.modules.keys())"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_the_full_geant4_burst(command, reference_data, monkeypatch):
    monkeypatch.chdir(reference_data / "geant4" / "events")
    document = command.json(
        "fit",
        "burst-bright.tra.gz",
        *SOURCE,
        "--unpolarized",
        "unpolarized.tra.gz",
        "--polarized",
        "polarized-1.tra.gz",
        "--polarized",
        "polarized-2.tra.gz",
        "--on",
        "500:540",
        "--off",
        "0:500",
        "--off",
        "540:1000",
        "--trials",
        200,
    )
    assert not document["warnings"]
    for result in document["results"].values():
        assert_recovers(SimpleNamespace(**result), 0.8, 121)


def test_the_cosi_teams_simulation(command, reference_data, monkeypatch):
    monkeypatch.chdir(reference_data / "cosipy")
    document = command.json(
        "fit",
        "grb-polarized.hdf5",
        "--source",
        "local:20,0",
        "--unpolarized",
        "grb-unpolarized.hdf5",
        "--arm",
        25,
        "--convention",
        "relative-z",
        "--trials",
        0,
        "--no-mend",
    )
    result = document["results"]["mlm"]
    # Against a plain NumPy fit of the same events, so well within its error of 0.024.
    assert (result["fraction"], result["calibration"]) == (pytest.approx(0.825, abs=0.024 / SIGMAS), None)
    assert result["angle_deg"] == pytest.approx(108.1, abs=0.3)
    assert any("uncorrected" in warning for warning in document["warnings"])
    # Its two files differ in spectrum, ARM and cuts, but by far too little to explain the signal.
    files = ["grb-polarized.hdf5", "--unpolarized", "grb-unpolarized.hdf5"]
    mended = command.json("fit", *files, "--source", "local:20,0", "--trials", 0)
    for result in (*document["results"].values(), *mended["results"].values()):
        assert result["verdict"] == "detected" and result["systematic_error"] > 0


def test_bins_give_a_result_each_a_test_and_a_figure(command):
    bins = ["--time-bins", 2, "--energy-bins", "100,300,1500", "--method", "weighted"]
    done = command(*FIT, *REFERENCES, *INTERVALS, *bins, "--out", "run")
    document = json.loads(Path("run/result.json").read_text())
    assert [entry.get("time") or entry["energy"] for entry in document["bins"]] == [
        [500, 505],
        [505, 510],
        [100, 300],
        [300, 1500],
    ]
    # A band has half of the references, and the upper one has less modulation.
    in_a_band = {"modulation": 0.33, "references": (7500, 5000)}
    for entry in document["bins"]:
        assert_recovers(
            SimpleNamespace(**entry["results"]["weighted"]),
            0.8,
            121,
            **(in_a_band if "energy" in entry else GEANT4),
        )
    assert document["constancy"]["time"]["weighted"]["p_value"] > 1e-4 and "constant in energy" in done.stdout
    assert Path("run/bins-time-weighted.png").exists()
    assert "outside the observation" in command.error(*FIT, *REFERENCES, *INTERVALS, "--time-bins", "0,5,10")


def test_source_auto_finds_the_burst(command):
    document = command.json("fit", BURST, "--source", "auto", *REFERENCES, *INTERVALS, "--trials", 0)
    assert document["source"].startswith("local:43.")
    assert_recovers(SimpleNamespace(**document["results"]["weighted"]), 0.8, 121, **GEANT4)


def test_a_burst_in_an_off_interval_is_noticed(command):
    intervals = ["--on", "500:508", "--off", "400:500", "--off", "508:510", "--trials", 0]
    assert any(
        "disagree in rate" in text
        for text in command.json("fit", BURST, *SOURCE, *REFERENCES, *intervals)["warnings"]
    )
