from pathlib import Path

import pytest

from comptonpol.simulation import run

LINE = ["simulate", "--instrument", "germanium-array", "--source", "local:20,0", "--spectrum", "mono:300"]
LINE += ["--photons", 20_000]
CHUNKS, FINISHED = 10, 4


@pytest.fixture
def thrown(command, monkeypatch):
    """The chunks that were simulated. The first run is interrupted."""
    monkeypatch.setenv("COMPTONPOL_CACHE", "cache")
    monkeypatch.setenv("COMPTONPOL_THREADS", "1")
    monkeypatch.setattr(run, "CHUNK_PHOTONS", 2000)
    chunks, original, interruptions = [], run.Run._thrown, [KeyboardInterrupt]

    def throw(self, piece, rng, **options):
        if len(chunks) == FINISHED and interruptions:
            raise interruptions.pop()
        chunks.append(piece)
        return original(self, piece, rng, **options)

    monkeypatch.setattr(run.Run, "_thrown", throw)
    return chunks


def interrupt(command, thrown, *options):
    done = command(*LINE, *options, "-o", "resumed.csv")
    assert done.exit_code != 0 and f"{FINISHED} of {CHUNKS} chunks are kept" in done.stderr
    assert not Path("resumed.csv").exists()
    thrown.clear()


@pytest.mark.parametrize("options", [[], ["--true-hits"]])
def test_an_interrupted_simulation_resumes_to_the_same_file(command, thrown, options):
    interrupt(command, thrown, *options)
    resumed = command.json(*LINE, *options, "-o", "resumed.csv")
    assert len(thrown) == CHUNKS - FINISHED and not list(Path("cache").rglob("*.npz"))
    assert command.json(*LINE, *options, "-o", "whole.csv")["skipped"] == resumed["skipped"]
    assert Path("resumed.csv").read_text() == Path("whole.csv").read_text()


@pytest.mark.parametrize(
    "damage", [lambda content: content[:-100], lambda content: content[:900] + b"?" + content[901:]]
)
def test_a_damaged_chunk_is_made_again(command, thrown, damage):
    interrupt(command, thrown)
    (chunk,) = Path("cache").rglob("2.npz")
    chunk.write_bytes(damage(chunk.read_bytes()))
    command.json(*LINE, "-o", "resumed.csv")
    assert len(thrown) == CHUNKS - 2
    command.json(*LINE, "-o", "whole.csv")
    assert Path("resumed.csv").read_text() == Path("whole.csv").read_text()


@pytest.mark.parametrize(
    "change", [["--seed", 1], ["--polarization", "1:0"], ["--duration", 5], ["--true-hits"]]
)
def test_another_run_takes_none_of_the_chunks(command, thrown, change):
    interrupt(command, thrown)
    command.json(*LINE, *change, "-o", "other.csv")
    assert len(thrown) == CHUNKS


def test_a_cache_that_cannot_be_written_stops_nothing(command, monkeypatch):
    monkeypatch.setattr(run, "CHUNK_PHOTONS", 2000)
    Path("a file").touch()
    monkeypatch.setenv("COMPTONPOL_CACHE", "a file")
    done = command(*LINE, "-o", "a.csv")
    assert done.exit_code == 0 and done.stderr.count("cannot resume") == 1
