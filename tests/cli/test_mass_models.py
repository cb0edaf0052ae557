import json
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from truth import CAMERA, GEOMEGA_WORLD, part

from comptonpol import Source
from comptonpol.frames.conventions import convention_basis

COSIMA = ["simulate", "--instrument", CAMERA, "--cosima", "runs"]


def settings(name):
    lines = [line.split() for line in Path("runs", f"{name}.source").read_text().splitlines()[1:]]
    return {key.split(".")[-1]: values for key, *values in lines}


def electric_vector(run):
    """As cosima makes it: the flight direction crossed with the axis, then turned about the flight."""
    flight = -Source.local(*map(float, run["Beam"][1:])).vector
    kind, _, angle = run["Polarization"]
    across = np.cross(flight, np.eye(3)["XYZ".index(kind.removeprefix("Relative"))])
    return Rotation.from_rotvec(flight * float(angle), degrees=True).apply(across / np.linalg.norm(across))


def test_the_cosima_run_has_the_electric_vector_of_the_geant4_burst(command):
    command.json(
        *COSIMA,
        "--source",
        "local:43.5,294",
        "--spectrum",
        "powerlaw:1.5,100,1500",
        "--polarization",
        "0.8:121",
    )
    run = settings("observed")
    assert abs(electric_vector(run) @ [0.57911, 0.71327, 0.39482]) == pytest.approx(1, abs=1e-5)
    assert run["Polarization"][1] == "0.8" and run["Spectrum"] == ["PowerLaw", "100", "1500", "1.5"]
    assert settings("unpolarized")["Polarization"] == ["Random"] and run["Geometry"] == [str(CAMERA)]


@pytest.mark.parametrize(
    ("direction", "convention"),
    [((0, 0), "stereographic"), ((180, 0), "relative-y"), ((90, 0), "relative-z")],
)
def test_the_polarized_runs_are_at_the_angles_that_the_fit_is_told(command, direction, convention):
    source = Source.local(*direction)
    told = command.json(*COSIMA, "--source", source, "--spectrum", "mono:300", "--convention", convention)
    assert f"--convention {convention}" in told["fit_options"]
    for number, angle in ((1, 0), (2, 45)):
        assert f"polarized-{number}.inc1.id1.tra.gz --polarized-angle {angle}" in told["fit_options"]
        expected = convention_basis(source, convention).vector(np.radians(angle))
        assert abs(electric_vector(settings(f"polarized-{number}")) @ expected) == pytest.approx(1)


def test_other_spectra_are_tabulated(command):
    command.json(*COSIMA, "--source", "local:9,9", "--spectrum", "cutoff:1,300,50,900", "--photons", 1e6)
    assert settings("polarized-1")["Events"] == ["500000"]
    kind, table = settings("polarized-1")["Spectrum"]
    assert kind == "File" and Path(table).is_absolute()
    energy, density = np.loadtxt(table, usecols=(1, 2), comments=("IP", "EN")).T
    assert density / density[0] == pytest.approx(50 / energy * np.exp((50 - energy) / 300), rel=3e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--instrument", "cosi-balloon", "--source", "local:0,0"], "needs a Geomega file"),
        (["--instrument", CAMERA, "--source", "galactic:0,0"], "local:ZENITH,AZIMUTH"),
        (["--instrument", CAMERA, "--source", "local:0,0", "--sky", "balloon"], "--sky does nothing"),
        (["--instrument", CAMERA, "--source", "local:0,0", "-o", "a.fits"], "exactly one of"),
    ],
)
def test_what_cosima_cannot_be_given(command, options, message):
    assert message in command.error("simulate", "--cosima", "runs", "--spectrum", "mono:300", *options)


def test_info_names_overlaps_and_simulate_wants_a_detector(command):
    Path("a.geo.setup").write_text(part("A") + part("B", Position="1 0 0") + GEOMEGA_WORLD)
    assert command.json("info", "a.geo.setup")["overlaps"] == ["World.A and World.B overlap"]
    options = ["--source", "local:0,0", "--spectrum", "mono:300", "--photons", 10, "-o", "a.fits"]
    assert "no sensitive volume" in command.error("simulate", "--instrument", "a.geo.setup", *options)


def test_what_is_not_simulated_follows_a_response_into_the_result(command):
    Path("a.geo.setup").write_text(f"Strips.DriftConstant 0.01\nInclude {CAMERA}\n")
    options = ["--source", "local:0,0", "--spectrum", "mono:300", "--photons", 5e4]
    command.json("response", "--instrument", "a.geo.setup", *options, "-o", "r.fits")
    result = command.json(
        "mdp", "--response", "r.fits", "--source", "local:0,0", "--counts", 900, "--trials", 0
    )
    assert "a.geo.setup, line 1: DriftConstant is not simulated" in json.dumps(result["warnings"])
