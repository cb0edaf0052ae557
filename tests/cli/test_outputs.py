"""Every command and every writer touches only what is its own."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from signal import SIGTERM

import pytest
from matplotlib.figure import Figure
from truth import CAMERA, DATA, STACK

import comptonpol as cp
from comptonpol.io import cache

BEAM = ["--source", "local:30,0", "--photons", 1000]
ARRAY = ["--instrument", "germanium-array", *BEAM]
MODEL = ["--instrument", "model.geo.setup", *BEAM[:2]]
SPECTRUM = "energy,flux\n100,1\n300,0.3\n1000,0.01\n"
STORED = DATA.parent / "release" / "files"


def contents(folder="."):
    return {str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*.*")}


def names(folder):
    return {path.name for path in Path(folder).iterdir()}


@pytest.fixture
def inputs(command):
    Path("spectrum.csv").write_text(SPECTRUM)
    Path("curve.csv").write_text("time,rate\n0,1\n1,1\n")
    Path("saved.toml").write_text("seed = 1\n")
    Path("model.geo.setup").write_text("Include part.geo\n")
    shutil.copy(CAMERA, "part.geo")
    shutil.copy(DATA / "unpolarized.tra.gz", "run.tra.gz")
    Path("link.tra.gz").symlink_to("run.tra.gz")
    return contents()


@pytest.mark.parametrize(
    "line",
    [
        ["simulate", *ARRAY, "--spectrum", "spectrum.csv", "-o", "spectrum.csv"],
        ["simulate", *ARRAY, "--spectrum", "mono:300", "--light-curve", "curve.csv", "-o", "./curve.csv"],
        ["response", *ARRAY, "--spectrum", "spectrum.csv", "-o", "spectrum.csv"],
        ["response", *ARRAY, "--spectrum", "mono:300", "--config", "saved.toml", "-o", "saved.toml"],
        ["response", *MODEL, "--photons", 10_000, "--spectrum", "mono:300", "-o", "part.geo"],
        ["response", "--source", "local:43.5,294", "--unpolarized", "run.tra.gz", "-o", "link.tra.gz"],
        ["convert", "link.tra.gz", "run.tra.gz"],
    ],
    ids=lambda line: f"{line[0]} {line[-1]}",
)
def test_no_command_replaces_an_input(command, inputs, line):
    assert "is an input itself" in command.error(*line)
    assert contents() == inputs


def test_no_function_replaces_an_input(inputs):
    events = cp.read_events("run.tra.gz")
    beam = "germanium-array", "local:30,0", "spectrum.csv"
    for call in (
        lambda: cp.write_events(events[events.energy > 200], "run.tra.gz"),
        lambda: cp.write_response(cp.make_response("run.tra.gz", "local:43.5,294"), "run.tra.gz"),
        lambda: cp.simulate(*beam, photons=1000, output="spectrum.csv"),
        lambda: cp.simulate(*beam, photons=1000, output="spectrum.csv", true_hits=True),
    ):
        with pytest.raises(cp.InputError, match="is an input itself"):
            call()
    assert contents() == inputs


def test_a_combination_does_not_displace_a_run_that_it_reads(command):
    for seed, folder in enumerate("ab"):
        events = cp.simulate("germanium-array", "local:30,0", "mono:300", photons=5000, seed=seed)
        Path(folder).mkdir()
        analysis = cp.analyse(cp.Observation(events), "ideal", source="local:30,0", method="mlm", trials=0)
        Path(folder, "result.json").write_text(analysis.to_json())
    before, done = contents(), command("combine", "a", "b", "--out", "a")
    assert done.exit_code == 2 and "a/result.json is an input itself" in done.stderr
    assert contents() == before


def users_files(folder, *names):
    Path(folder).mkdir(exist_ok=True)
    for name in names:
        if name.endswith((".pdf", ".png")):
            Figure().savefig(Path(folder, name))
        else:
            Path(folder, name).write_text('{"mine": 1}')
    return contents(folder)


@pytest.mark.parametrize("is_marked", [True, False], ids=["now", "as 0.1.0 wrote"])
def test_only_an_earlier_runs_files_move_aside(command, monkeypatch, is_marked):
    mine = users_files(
        "run", "spectrum.pdf", "scan-of-logbook.pdf", "observation.png", "scan.ecsv", "dead-channels.toml"
    )
    with monkeypatch.context() as patch:
        if not is_marked:
            save, undated = Figure.savefig, {".pdf": {"CreationDate": None}}
            patch.setattr(
                Figure, "savefig", lambda self, path, **_: save(self, path, metadata=undated.get(path.suffix))
            )
        cp.write_report(cp.read_analysis(STORED / "mdp"), "run")
        command.json("info", "scatterer-absorber", "--out", "run")
    shutil.copy("run/instrument.pdf", "run/contours-final.pdf")
    command.json("info", DATA / "events-v1.fits", "--out", "run")
    assert names("run/earlier-1") == {"result.json", "report.html", "figures.json"}
    assert names("run/earlier-2") == {"result.json", "report.html", "instrument.png", "instrument.pdf"}
    assert mine.items() <= contents("run").items() and Path("run/contours-final.pdf").exists()


@pytest.mark.slow
def test_every_file_of_a_report_is_known_again(command, binned_analysis):
    scan = ["scan", *ARRAY[:4], "--photons", 20_000, "--over", "energy=300,500", "--fluence", 30]
    cp.write_report(binned_analysis, "run")
    of_the_fit = names("run")
    command.json(*scan, "--method", "standard", "--out", "run")
    of_the_scan = names("run") - {"earlier-1"}
    Path("run/report.html").unlink()
    command.json("info", DATA / "events-v1.fits", "--out", "run")
    assert names("run/earlier-1") == of_the_fit
    assert names("run/earlier-2") == of_the_scan - {"report.html"} >= {"scan.ecsv", "scan-energy.pdf"}


@pytest.mark.parametrize(("name", "is_known_early"), [("result.json", True), ("instrument.pdf", False)])
def test_a_users_file_whose_name_is_needed_stays(command, name, is_known_early):
    mine = users_files("run", name)
    done = command("info", "scatterer-absorber", "--out", "run")
    assert done.exit_code == 2 and f"run already holds {name}" in done.stderr
    assert contents("run") == mine
    # Work that was done is not lost.
    assert bool(done.stdout) != is_known_early


def test_cosimas_folder_keeps_the_users_files(command):
    mine = users_files("runs", "observed.source", "spectrum.dat")
    line = ["simulate", "--instrument", CAMERA, *BEAM, "--cosima", "runs", "--spectrum"]
    for _ in range(2):
        command.json(*line, "mono:300")
    assert names("runs/earlier-1") == {"unpolarized.source", "polarized-1.source", "polarized-2.source"}
    assert "already holds spectrum.dat" in command.error(*line, "band:-1,-2.3,300,100,1000")
    assert mine.items() <= contents("runs").items()

    Path("runs/spectrum.dat").unlink()
    command.json(*line, "band:-1,-2.3,300,100,1000")
    assert "is an input itself" in command.error(*line, "runs/spectrum.dat")
    command.json(*line, "mono:300")
    assert "spectrum.dat" in names("runs/earlier-3")


def test_the_cache_drops_only_its_own_files(command, monkeypatch):
    monkeypatch.setenv("COMPTONPOL_CACHE", ".")
    monkeypatch.setenv("COMPTONPOL_CACHE_GB", "0")
    cp.write_events(cp.read_events(DATA / "events-v1.fits"), mine := "0" * 32 + ".fits")
    cp.simulate_response("germanium-array", "local:30,0", "mono:300", photons=5000)
    assert names(cache.cache_folder()) == {mine}


def started(*line, **environment):
    words = [sys.executable, "-m", "comptonpol", *map(str, line)]
    return subprocess.Popen(words, env=os.environ | environment, stdout=subprocess.PIPE, text=True)


def test_a_simulation_that_is_terminated_leaves_nothing(command):
    with started(
        "simulate", *ARRAY[:4], "--spectrum", "mono:300", "--photons", 1e9, "-o", "a.fits"
    ) as process:
        while not list(Path().glob(".partial-*/*")) and process.poll() is None:
            time.sleep(0.05)
        process.terminate()
        assert process.wait() == -SIGTERM
    assert not names(".")


def test_an_accent_is_printed_in_an_ascii_locale(command):
    Path("mine.toml").write_text(f'description = "Caméra"\n{STACK}', "utf-8")
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "PYTHONIOENCODING": ""}
    with started("info", "mine.toml", "--out", "run", **locale) as process:
        assert r"Cam\xe9ra" in process.communicate()[0] and process.returncode == 0
    assert "Caméra" in Path("run/report.html").read_text("utf-8")
