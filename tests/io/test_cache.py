import os

import pytest
from pools import SOURCE

import comptonpol as cp
from comptonpol.io.cache import reference_run
from comptonpol.simulation.beams import PointSource
from comptonpol.simulation.run import Illumination


def test_it_drops_what_was_used_longest_ago(tmp_path, monkeypatch):
    monkeypatch.setenv("COMPTONPOL_CACHE", str(tmp_path))
    light = Illumination(PointSource(SOURCE, cp.Spectrum.line(300)), 10_000)
    (tmp_path / "mine.fits").write_bytes(bytes(1_000_000))

    def run(seed):
        before = set(tmp_path.glob("*.fits"))
        reference_run(cp.read_instrument("germanium-array"), light, seed, "a test")
        return set(tmp_path.glob("*.fits")) - before

    (first,), (second,) = run(1), run(2)
    for age, path in enumerate((first, second)):
        os.utime(path, (age, age))
    monkeypatch.setenv("COMPTONPOL_CACHE_GB", str(2.5e-9 * first.stat().st_size))
    assert not run(1)
    (third,) = run(3)
    assert set(tmp_path.glob("*.fits")) == {first, third, tmp_path / "mine.fits"}
    monkeypatch.setenv("COMPTONPOL_CACHE_GB", "much")
    with pytest.raises(cp.InputError, match="number of gigabytes"):
        run(1)


def test_a_cached_run_keeps_events_that_look_alike(tmp_path, monkeypatch):
    monkeypatch.setenv("COMPTONPOL_CACHE", str(tmp_path))
    light = Illumination(PointSource(SOURCE, cp.Spectrum.line(300)), 10_000)
    instrument = cp.read_instrument("germanium-array")
    first = reference_run(instrument, light, 0, "a test")
    (path,) = tmp_path.glob("*.fits")
    cp.write_events(first[[0, *range(len(first))]], path)
    assert len(reference_run(instrument, light, 0, "a test")) == len(first) + 1


def test_a_cached_run_is_not_listed_as_an_input(tmp_path, monkeypatch):
    monkeypatch.setenv("COMPTONPOL_CACHE", str(tmp_path))
    options = {"spectrum": "mono:300", "photons": 40_000, "method": "standard"}
    first, second = (
        cp.scan("germanium-array", **options).to_dict()["provenance"]["inputs"] for _ in range(2)
    )
    assert first == second
