"""The manual's table of what works together is true."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from polarimeters import SPECTRUM, Flat

import comptonpol as cp
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.frames.conventions import convention_basis

GUIDE = (Path(__file__).parents[2] / "docs" / "guide.md").read_text()
HEADINGS, _, *ROWS = (
    [cell.strip(" `") for cell in line.split("|")[1:-1]]
    for line in re.findall(r"^\|.*", GUIDE.partition("## What works together")[2], re.M)
)
CELLS = [(row[0], *cell) for row in ROWS for cell in zip(HEADINGS[1:], row[1:], strict=True)]
POINTS = "[Stokes points](formats.md#stokes-points)"
FAR, NEAR = "local:30,0", "local:30,0,40"
BEAM = {"instrument": "germanium-array", "spectrum": "powerlaw:1.8,100,1500"}
OPTIONS = {
    "--self-background": ["--self-background"],
    "--background-scale fit": ["--background-scale", "fit"],
    "--horizon": ["--horizon", 170],
    "--fit-spectrum": ["--fit-spectrum"],
    "--index-error": ["--index-error", 0.1],
    "--position-error": ["--position-error", 1],
    "--source auto": ["--source", "auto"],
    "--arm": ["--arm", 20],
    "--energy-bins": ["--energy-bins", "100,250,1500"],
    "--true-energy-bins": ["--true-energy-bins", "100,250,1500"],
    "--model energy-step": ["--model", "energy-step"],
    "--time-bins": ["--time-bins", 2],
    "--model rotation": ["--model", "rotation"],
}


@pytest.fixture(scope="module")
def columns(tmp_path_factory):
    """Gives the arguments of `fit` for each column of the table, with an unpolarized source."""
    folder = tmp_path_factory.mktemp("features")
    simulated = ["--instrument", BEAM["instrument"], "--spectrum", BEAM["spectrum"], "--photons", 100_000]

    def stored(name, **options):
        cp.simulate(**BEAM, **options, output=folder / name)
        return folder / name

    @cache
    def burst(source):
        scene = {"light_curve": "flat:100,110", "sky": "balloon", "sky_scale": 0.3, "duration": 110}
        return [stored(f"{source[6:]}.fits", source=source, fluence=60, seed=1, **scene), "--source", FAR]

    def response():
        cp.write_response(cp.simulate_response(**BEAM, source=FAR, photons=100_000), folder / "response.fits")
        return [*burst(FAR), "--response", folder / "response.fits"]

    def own():
        runs = (
            stored(f"{angle}.fits", source=FAR, photons=60_000, polarization=(1, angle)) for angle in (0, 45)
        )
        unpolarized = stored("unpolarized.fits", source=FAR, photons=100_000, seed=2)
        return [
            *burst(FAR),
            "--unpolarized",
            unpolarized,
            *(word for one in runs for word in ("--polarized", one)),
        ]

    def angles():
        seen = Scatters.of(
            cp.read_events(burst(FAR)[0]), convention_basis(cp.Source.local(30, 0), "stereographic")
        )
        table, heading = (
            np.transpose([seen.time, seen.energy, seen.theta, seen.eta]),
            "time,energy,theta[rad],eta[rad]",
        )
        np.savetxt(folder / "angles.csv", table, delimiter=",", header=heading, comments="")
        return [folder / "angles.csv", "--source", FAR, *simulated]

    def azimuths():
        flat = Flat()
        events = flat.write_events(
            folder / "a.pevt", np.random.default_rng(0), 5000 * flat.shares(0, 0), 100, 0.1
        )
        return [events, "--response", flat.write_response(folder / "a.prsp"), "--spectrum", SPECTRUM]

    def points():
        rows = "".join(f"{time},{energy},0,0,0.1,0.1\n" for time in (1, 2, 3) for energy in (100, 300, 900))
        (folder / "points.csv").write_text("time,energy,q,u,q_error,u_error\n" + rows)
        return [folder / "points.csv"]

    makers = {
        "--instrument": lambda: [*burst(FAR), *simulated],
        "a response stored from it": response,
        "your own simulations": own,
        "--ideal": lambda: [*burst(FAR), "--ideal"],
        "a near source": lambda: [*burst(NEAR), "--distance", 40, *simulated],
        "ready-made angles": angles,
        "azimuths alone": azimuths,
        POINTS: points,
    }
    return cache(lambda column: makers[column]())


def arguments(columns, option, column):
    words = columns(column)
    if column == POINTS:
        return ["fit", *words, *OPTIONS[option]]
    if option == "--source auto":
        words = [word for word in words if word not in ("--source", FAR)]
    times = ["--on", "100:110", *([] if option == "--self-background" else ["--off", "0:100"])]
    return ["fit", *words, *times, *OPTIONS[option], "--trials", 0, "--method", "standard"]


def test_every_option_of_the_table_is_tried():
    assert [row[0] for row in ROWS] == list(OPTIONS) and {cell[2] for cell in CELLS} == {"yes", "no"}


@pytest.mark.parametrize(("option", "column"), [cell[:2] for cell in CELLS if cell[2] == "no"])
def test_what_does_not_work_is_refused_before_any_simulation(command, columns, monkeypatch, option, column):
    words = arguments(columns, option, column)
    monkeypatch.setattr("comptonpol.workflow.references.reference_run", pytest.fail)
    assert f"Drop {option}" in " ".join(command.error(*words).split())


@pytest.mark.slow
@pytest.mark.parametrize(("option", "column"), [cell[:2] for cell in CELLS if cell[2] == "yes"])
def test_what_works_gives_a_result(command, columns, option, column):
    document = command.json(*arguments(columns, option, column))
    (result,) = document["results"].values()
    # An ideal response does not know this instrument's own pattern.
    assert column == "--ideal" or result["significance"] < 4
    assert column == POINTS or result["source_counts"] > 500
    for model in document.get("models", {}).values():
        assert column == "--ideal" or model["significance_unpolarized"] < 4
