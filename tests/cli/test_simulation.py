import json
import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from truth import DATA, SIGMAS, assert_rate, assert_recovers

import comptonpol as cp

SETTING = [
    "--instrument",
    "germanium-array",
    "--source",
    "local:43.5,294",
    "--spectrum",
    "powerlaw:1.5,100,1500",
]


def test_every_format_holds_the_same_events(command):
    for name in ("a.fits", "a.tra.gz", "a.csv"):
        document = command.json("simulate", *SETTING, "--photons", "1.2e5", "-o", name)
    stored, text, table = cp.read_events("a.fits"), cp.read_events("a.tra.gz"), Table.read("a.csv")
    assert len(stored) == len(table) == document["events"] and np.all(np.diff(stored.time) >= 0)
    assert text.energy == pytest.approx(stored.energy) and np.allclose(
        text.direction, stored.direction, atol=1e-4
    )
    assert np.allclose(table["e1"] + table["e2"], stored.energy)
    assert document["effective_area_cm2"] == pytest.approx(document["events"] / document["fluence_per_cm2"])
    with fits.open("a.fits") as hdus:
        hdus.verify("exception")

    true = command.json("simulate", *SETTING, "--photons", "1.2e5", "--true-hits", "-o", "hits.csv")
    hits = Table.read("hits.csv")
    assert hits.colnames == ["event", "x", "y", "z", "energy"] and len(set(hits["event"])) == true["events"]
    assert true["events"] == len(stored) + sum(stored.skipped.values())


def test_a_whole_observation_is_simulated_and_recovered(command):
    command.json(
        "simulate",
        *SETTING,
        "--fluence",
        150,
        "--polarization",
        "0.6:30",
        "--convention",
        "relative-x",
        "--light-curve",
        "flat:20,22",
        "--sky",
        "balloon",
        "--sky-scale",
        3,
        "--duration",
        40,
        "-o",
        "burst.fits",
    )
    time = cp.read_events("burst.fits").time
    assert_rate(time[(time < 20) | (time > 22)] < 20, 20 / 38)
    fit = [
        "fit",
        "burst.fits",
        *SETTING,
        "--on",
        "20:22",
        "--off",
        "0:20",
        "--off",
        "22:40",
        "--convention",
        "relative-x",
        "--trials",
        0,
    ]
    document = command.json(*fit)
    for result in document["results"].values():
        assert_recovers(SimpleNamespace(**result), 0.6, 30)
    assert not document["warnings"]


def test_references_are_cached_by_content(command, monkeypatch):
    monkeypatch.setenv("COMPTONPOL_CACHE", "cache")
    forecast = ["mdp", *SETTING, "--photons", 60_000, "--counts", 500, "--trials", 0]

    def cached():
        return {path: path.stat().st_ino for path in Path("cache").glob("*.fits")}

    first, files = command.json(*forecast), cached()
    assert command.json(*forecast) == first and cached() == files
    next(iter(files)).write_text("damaged")
    assert command.json(*forecast) == first
    assert command.json(*forecast, "--seed", 1)["results"] != first["results"] and len(cached()) == 2 * len(
        files
    )


def test_a_simulated_response_measures_geant4s_burst(command):
    command.json("response", *SETTING, "--photons", 500_000, "-o", "response.fits")
    stored = ["--source", "local:43.5,294", "--response", "response.fits", "--trials", 0]
    document = command.json(
        "fit", DATA / "burst-bright.tra.gz", *stored, "--on", "500:510", "--off", "400:500"
    )
    assert_recovers(SimpleNamespace(**document["results"]["mlm"]), 0.8, 121)
    events = command.json("simulate", *SETTING, "--fluence", 100, "-o", "a.fits")["events"]
    assert command.json("mdp", *stored, "--fluence", 100)["source_counts"] == pytest.approx(
        events, abs=SIGMAS * math.sqrt(1.2 * events)
    )


def test_a_forecast_with_a_sky_expects_the_skys_counts(command):
    sky = ["--sky", "balloon", "--duration", 3]
    events = command.json("simulate", *SETTING[:2], *sky, "-o", "sky.fits")["events"]
    forecast = command.json("mdp", *SETTING, "--photons", 60_000, "--counts", 900, *sky, "--trials", 0)[
        "background"
    ]
    assert forecast["scale"] * forecast["read"] == pytest.approx(events, abs=SIGMAS * math.sqrt(1.1 * events))


def test_info_weighs_and_draws_an_instrument(command):
    document = command.json("info", "germanium-array", "--out", "sheet")
    assert document["kind"] == "instrument" and document["mass_kg"]["sensitive"] == pytest.approx(
        12 * 96 * 5.323e-3
    )
    assert Path("sheet/instrument.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_demo_says_that_it_is_simulated_and_finds_its_burst(command):
    done = command("demo", "--trials", 200, "--out", "demo")
    assert done.exit_code == 0 and "SIMULATED" in done.stdout
    results = json.loads(Path("demo/result.json").read_text())["results"]
    for result in results.values():
        assert_recovers(SimpleNamespace(**result), 0.8, 150)
    assert results["mlm"]["counts"] - results["mlm"]["background_counts"] == pytest.approx(
        390, abs=SIGMAS * math.sqrt(542)
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["simulate", *SETTING, "-o", "a.fits"], "--photons"),
        (["simulate", *SETTING, "--photons", 0, "-o", "a.fits"], "positive"),
        (["simulate", *SETTING, "--photons", 9, "--polarization", "80:30", "-o", "a.fits"], "from 0 to 1"),
        (["simulate", *SETTING, "--photons", 9, "--true-hits", "-o", "a.fits"], ".csv"),
        (["simulate", *SETTING, "--photons", 9, "--sky", "balloon", "-o", "a.fits"], "--duration"),
        (
            [
                "simulate",
                *SETTING,
                "--photons",
                9,
                "--light-curve",
                "flat:5,20",
                "--duration",
                10,
                "-o",
                "a.fits",
            ],
            "Raise",
        ),
        (["simulate", "--instrument", "cosi", "-o", "a.fits"], "cosi-balloon"),
        (["mdp", *SETTING[:4], "--counts", 9], "--spectrum"),
        (["mdp", *SETTING[:4], "--spectrum", "mono:11", "--counts", 9], "Check the spectrum"),
        (["mdp", *SETTING[:4], "--spectrum", "mono:20000", "--counts", 9], "covers 10 to 10000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input(command, arguments, message):
    assert message in command.error(*arguments)


@pytest.mark.slow
def test_stated_errors_are_parts_of_the_covariance(command):
    fit = [
        "fit",
        DATA / "burst-bright.tra.gz",
        *SETTING,
        "--on",
        "500:510",
        "--off",
        "400:500",
        "--photons",
        300_000,
    ]
    result = command.json(
        *fit, "--position-error", 15, "--index-error", 0.3, "--trials", 0, "--method", "mlm"
    )["results"]["mlm"]
    shifts = np.array(list(result["systematic"]["shifts"].values()))
    assert shifts.shape == (6, 2)
    stated = np.sum([result["covariance_parts"][name] for name in ("position", "north", "index")], axis=0)
    assert result["systematic"]["q"] == pytest.approx(math.sqrt(stated[0, 0]))
    assert result["covariance"][0][0] > stated[0, 0] + result["covariance_parts"]["counts"][0][0]
    assert 0 < result["systematic"]["simulation_noise"] < math.sqrt(result["covariance"][0][0])
    assert "use --instrument" in command.error(*fit[:2], *SETTING[2:4], "--ideal", "--index-error", 0.2)
