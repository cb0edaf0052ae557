"""A real scheduler and worker processes, on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest
from truth import DATA

from comptonpol import InputError, models, on_cluster, simulate
from comptonpol.runtime import cluster
from comptonpol.runtime.parallel import remote_pool
from comptonpol.simulation import run

distributed = pytest.importorskip("distributed")
# All on one process of pytest-xdist, which so starts one cluster.

BEAM = ["--instrument", "germanium-array", "--source", "local:43.5,294", "--spectrum", "mono:300"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def dask(folder, *arguments, **environment):
    words = [sys.executable, "-m", "dask", *arguments, *LOOPBACK, "--scheduler-file", "scheduler.json"]
    with subprocess.Popen(words, cwd=folder, env=os.environ | environment) as process:
        try:
            yield process
        finally:
            process.kill()


def address_in(folder):
    for _ in range(600):
        try:
            return json.loads((folder / "scheduler.json").read_text())["address"]
        except (OSError, ValueError):
            time.sleep(0.1)
    raise TimeoutError("The scheduler did not start.")


@pytest.fixture(scope="module")
def machines(tmp_path_factory, stand_in_folder):
    folder = tmp_path_factory.mktemp("cluster")
    with ExitStack() as stack:
        scheduler = stack.enter_context(dask(folder, "scheduler", "--port", "0"))
        workers = {
            name: stack.enter_context(
                dask(folder, "worker", "--no-nanny", "--nthreads", "1", "--name", name, **stand_in_folder)
            )
            for name in ("first", "second")
        }
        address = address_in(folder)
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield SimpleNamespace(address=address, scheduler=scheduler, workers=workers)


@pytest.fixture
def results(monkeypatch):
    """Counts what came back from the cluster, and calls `after(client)` on each."""
    seen, original = SimpleNamespace(count=0, after=lambda client: None), cluster._Remote.result

    def result(pool, future):
        value = original(pool, future)
        seen.count += 1
        seen.after(pool.client)
        return value

    monkeypatch.setattr(cluster._Remote, "result", result)
    return seen


def assert_same_simulation(command, machines, *options):
    command.json("simulate", *BEAM, *options, "-o", "here.csv")
    command.json("simulate", *BEAM, *options, "-o", "there.csv", "--scheduler", machines.address)
    assert Path("here.csv").read_text() == Path("there.csv").read_text()


def test_trials_give_the_same_numbers(command, machines, results):
    fit = ["fit", DATA / "burst-bright.tra.gz", "--source", "local:43.5,294", "--trials", 1000]
    fit += ["--unpolarized", DATA / "unpolarized.tra.gz", "--on", "500:510", "--off", "400:500"]
    assert command.json(*fit, "--scheduler", machines.address)["results"] == command.json(*fit)["results"]
    # Trials of three methods, and bootstraps of two.
    assert results.count >= 5


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["grid", "catalogue"])
def test_a_scan_gives_the_same_numbers(command, machines, results, monkeypatch, kind):
    bursts = ["--catalogue", DATA.parents[1] / "examples" / "bursts.csv", "--years", 1]
    line = ["scan", *BEAM[:4], "--photons", 100_000, "--method", "standard"]
    line += bursts if kind == "catalogue" else ["--over", "energy=300", "--fluence", 30]
    monkeypatch.setenv("COMPTONPOL_CACHE", "cache")
    monkeypatch.setenv("COMPTONPOL_CACHE_GB", "0")
    assert command.json(*line, "--scheduler", machines.address)["rows"] == command.json(*line)["rows"]
    assert results.count >= 4


def test_from_python_with_a_client(machines, results):
    beam = "germanium-array", "local:30,0", "mono:300"
    with distributed.Client(machines.address, set_as_default=False) as client, on_cluster(client):
        there = simulate(*beam, photons=2000)
    assert results.count == 1 and there.energy.tolist() == simulate(*beam, photons=2000).energy.tolist()


def test_a_users_function_travels_to_the_workers(machines, results):
    beam, slope = ("germanium-array", "local:30,0", "mono:300"), 0.9
    options = {"photons": 2000, "polarization": models.Function(lambda time, *_: (slope * time, 0))}
    with on_cluster(machines.address):
        there = simulate(*beam, **options)
    assert results.count == 1 and there.energy.tolist() == simulate(*beam, **options).energy.tolist()


def test_geant4_gives_the_same_events(command, machines, results, geant4, monkeypatch):
    monkeypatch.setattr(run, "CHUNK_PHOTONS", 1000)
    assert_same_simulation(command, machines, "--engine", "geant4", "--photons", 4000)
    assert results.count == 4


def test_workers_with_other_code_are_refused(command, machines, monkeypatch):
    monkeypatch.setattr(cluster, "package_hash", lambda: "other")
    line = ["simulate", *BEAM, "--photons", 1000, "-o", "a.csv", "--scheduler", machines.address]
    assert "another version" in command.error(*line) and not Path("a.csv").exists()


def test_work_of_another_version_is_refused_before_it_is_unpickled():
    with pytest.raises(InputError, match=r"On the worker at .*: It has another version"):
        cluster._call(b"no pickle", b"no pickle", "other")


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        ("OSError(28, 'No space left on device')", "No space left on device"),
        ("MemoryError", "Memory ran out"),
        ("ModuleNotFoundError('No module named geant4_pybind')", "It lacks a package"),
        ("__import__('comptonpol').InputError('No data set.')", "No data set"),
    ],
)
def test_a_workers_failure_is_named_with_its_machine(machines, error, cause):
    # A worker cannot import the tests, so its work is Python's own `exec`.
    with (
        pytest.raises(InputError, match=f"On the worker at .+: .*{cause}"),
        on_cluster(machines.address),
        remote_pool.get()(exec) as pool,
    ):
        pool.result(pool.submit(f"raise {error}"))


def test_a_worker_that_is_killed_at_work_changes_nothing(command, machines, results, monkeypatch):
    monkeypatch.setattr(run, "CHUNK_PHOTONS", 20_000)
    killed_at = []

    def kill(client):
        busy = [address for address, tasks in client.processing().items() if tasks]
        if busy and not killed_at:
            machines.workers[client.scheduler_info()["workers"][busy[0]]["name"]].kill()
            killed_at.append(results.count)

    results.after = kill
    assert_same_simulation(command, machines, "--photons", 400_000)
    assert killed_at[0] < results.count == 20


def test_a_lost_scheduler_is_named_and_the_run_resumes_without_it(command, machines, results, monkeypatch):
    monkeypatch.setattr(run, "CHUNK_PHOTONS", 10_000)
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 1)
    results.after = lambda client: results.count == 3 and machines.scheduler.kill()
    line = ["simulate", *BEAM, "--photons", 200_000, "-o", "a.csv"]
    assert f"{machines.address} is lost" in command.error(*line, "--scheduler", machines.address)
    assert "Resuming" in command(*line).stderr


def test_an_address_without_a_scheduler(command, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{unanswered.getsockname()[1]}", "nonsense://"):
            line = ["simulate", *BEAM, "--photons", 1000, "-o", "a.csv", "--scheduler", address]
            assert "No scheduler answers" in command.error(*line)


def test_without_dask(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    line = ["simulate", *BEAM, "--photons", 1000, "-o", "a.csv"]
    assert ".[cluster]" in command.error(*line, "--scheduler", "tcp://127.0.0.1:1")
    assert command.json(*line)["events"] > 0


def test_a_cluster_that_cannot_load_this_version_is_named(command, tmp_path):
    (package := tmp_path / "other" / "comptonpol").mkdir(parents=True)
    (package / "__init__.py").touch()
    other = {"PYTHONPATH": str(tmp_path / "other")}
    with (
        dask(tmp_path, "scheduler", "--port", "0", **other),
        dask(tmp_path, "worker", "--no-nanny", "--nthreads", "1", **other),
    ):
        line = ["simulate", *BEAM, "--photons", 1000, "-o", "a.csv", "--scheduler", address_in(tmp_path)]
        assert "It has none, or another version" in command.error(*line)


def test_an_encrypted_address_needs_certificates():
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"tls://127.0.0.1:{server.getsockname()[1]}"
        with pytest.raises(InputError, match="no certificates"), on_cluster(address):
            pass
