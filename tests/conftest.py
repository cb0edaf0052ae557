import importlib.util
import json
import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from stand_ins import write_stand_ins
from truth import DATA, GEOMEGA_WORLD, SOURCE
from typer.testing import CliRunner

import comptonpol as cp
from comptonpol.cli import app
from comptonpol.io.instruments.loading import read_instrument
from comptonpol.simulation.engines.geant4.datasets import find_data_sets

matplotlib.use("Agg")
settings.register_profile(
    "quick",
    max_examples=60,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("COMPTONPOL_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def build(tmp_path):
    """An instrument from TOML text."""

    def build(text):
        (tmp_path / "mine.toml").write_text(text)
        return read_instrument(str(tmp_path / "mine.toml"))

    return build


@pytest.fixture
def geomega(tmp_path):
    """An instrument from Geomega text, to which a world and two materials are added."""

    def load(text, **other_files):
        for name, content in {"model.geo.setup": text + GEOMEGA_WORLD, **other_files}.items():
            (tmp_path / name).write_text(content)
        return read_instrument(str(tmp_path / "model.geo.setup"))

    return load


@pytest.fixture(scope="session")
def stand_in_folder(tmp_path_factory):
    # Importing it here would ask for its data sets.
    if importlib.util.find_spec("geant4_pybind") is None:
        pytest.skip("geant4-pybind is not installed")
    return write_stand_ins(tmp_path_factory.mktemp("stand-ins"))


@pytest.fixture
def geant4(stand_in_folder, monkeypatch):
    """Geant4 finds stand-ins for its data sets."""
    for variable, folder in stand_in_folder.items():
        monkeypatch.setenv(variable, folder)


@pytest.fixture
def cern_data():
    """Geant4 finds the data sets that are installed."""
    try:
        has_electrons = find_data_sets().has_electrons
    except cp.InputError as error:
        pytest.skip(str(error))
    if not has_electrons:
        pytest.skip("the installed G4EMLOW is not CERN's")


@pytest.fixture(scope="session")
def reference_data():
    """The large and the public files, which are not part of the repository."""
    folder = Path(os.environ.get("COMPTONPOL_REFERENCE_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no reference data; set COMPTONPOL_REFERENCE_DATA to its folder")
    return folder


@pytest.fixture(scope="session")
def geant4_response():
    polarized = [cp.read_events(DATA / f"polarized-{number}.tra.gz") for number in (1, 2)]
    return cp.Response.from_events(cp.read_events(DATA / "unpolarized.tra.gz"), SOURCE, polarized=polarized)


@pytest.fixture(scope="session")
def geant4_burst():
    """The events on source, and their background."""
    events = cp.read_events(DATA / "burst-bright.tra.gz")
    return events.between(500, 510), cp.Background.from_events(events.between(400, 500), scale=0.1)


@pytest.fixture(scope="session")
def binned_analysis(geant4_response):
    observation = cp.Observation(DATA / "burst-bright.tra.gz", on=(500, 510), off=(400, 500))
    return cp.analyse(observation, geant4_response, method=["weighted", "mlm"], time_bins=2, trials=200)


class Command:
    def __call__(self, *arguments):
        return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)

    def json(self, *arguments):
        done = self(*arguments, "--json")
        assert done.exit_code == 0, done.stderr
        return json.loads(done.stdout)

    def error(self, *arguments):
        done = self(*arguments)
        assert (done.exit_code, done.stdout) == (2, "")
        return done.stderr


@pytest.fixture
def command(tmp_path, monkeypatch):
    """The command line, run in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return Command()
