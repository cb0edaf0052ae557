"""The Geant4 engine, on stand-in tables, and on CERN's data sets where they are installed."""

import os
import shutil
import signal
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xraylib
from geant4_rays import both_lengths
from truth import BALLOON, CAMERA, SHAPES, STACK, part

from comptonpol import InputError, Source
from comptonpol.frames.conventions import working_basis
from comptonpol.io.instruments.loading import read_instrument
from comptonpol.physics.spectra import named_spectrum
from comptonpol.simulation.beams import PointSource
from comptonpol.simulation.engines.geant4 import engine
from comptonpol.simulation.engines.transport import transport
from comptonpol.simulation.run import Illumination, Run

SOURCE = Source.local(30, 40)
SIMULATE = "simulate --engine geant4 --instrument germanium-array --source local:0,0 --spectrum mono:300"
SIMULATE = [*SIMULATE.split(), "--photons", 2000, "-o", "a.csv"]


def throw(instrument, spectrum, count, name="geant4", seed=0):
    rng = np.random.default_rng(seed)
    photons = PointSource(SOURCE, named_spectrum(spectrum)).photons(count, instrument, rng)
    return transport(replace(instrument, engine=name), photons, rng)


def test_rays_have_the_same_lengths_in_every_shape(geant4, geomega):
    text = "Shape SPHE S\nS.Parameters 0 2\nShape TRD1 T\nT.Parameters 1 2 1 2\n"
    text += "Orientation O\nO.Position 1 0.5 0\n"
    text += "O.Rotation 20 30 40\n" + part("Room", "BRIK 99 99 99", Material="Nothing", Rotation="10 20 30")
    booleans = [f"{operation} S T O" for operation in ("Union", "Subtraction", "Intersection")]
    for n, shape in enumerate([*SHAPES, *booleans]):
        text += f"Ge.Copy M{n}\nM{n}.Density {1 + n / 10}\n"
        place = {"Position": f"{n % 5 * 14} {n // 5 * 14} 0", "Rotation": f"{n * 17} {n * 29} {n * 7}"}
        text += part(f"V{n}", shape, "Room", Material=f"M{n}", **place)
    ours, theirs = both_lengths(geomega(text), 2000)
    assert np.all(np.count_nonzero(theirs, axis=0) > 15)
    assert ours == pytest.approx(theirs, abs=1e-6)


def test_rays_have_the_same_lengths_in_the_full_balloon(geant4, reference_data):
    ours, theirs = both_lengths(read_instrument(str(reference_data / BALLOON)), 1000)
    assert theirs.any(axis=0).all() and ours == pytest.approx(theirs, abs=1e-6)


@pytest.mark.parametrize(("tables", "count"), [("geant4", 120_000), ("cern_data", 60_000)])
@pytest.mark.slow
def test_the_engines_agree_on_the_area_and_on_the_polarization(tables, count, request):
    request.getfixturevalue(tables)
    beam, basis = PointSource(SOURCE, named_spectrum("powerlaw:1.5,100,1500"), 1, 0.5), working_basis(SOURCE)
    figures = []
    for name, photons in (("builtin", 600_000), ("geant4", count)):
        camera = replace(read_instrument(str(CAMERA)), engine=name, follows_electrons=tables == "cern_data")
        events = Run(camera, [Illumination(beam, photons)], 0, "").events()
        wave = np.exp(2j * (basis.azimuth(events["direction"]) - 0.5))
        figures.append(np.array([len(events) / photons, wave.real.mean(), wave.imag.mean()]))
    errors = np.array([figures[1][0], *[np.sqrt(0.5)] * 2]) * np.sqrt(1.2 / len(events))
    # The polarization is at least twice what the engines may differ by.
    assert figures[0][1] < -2 * 4 * errors[1]
    assert np.all(np.abs(figures[0] - figures[1]) < 4 * errors)


def test_the_engines_agree_where_pairs_are_made(geant4):
    instrument = replace(read_instrument("germanium-array"), follows_electrons=False)
    ours, theirs = (throw(instrument, "mono:5000", 20_000, name).hits for name in ("builtin", "geant4"))
    assert len(theirs) == pytest.approx(len(ours), abs=4 * np.sqrt(2 * len(ours)))
    for quantity in (lambda hits: hits.count, lambda hits: np.add.reduceat(hits.energy, hits.start)):
        error = quantity(ours).std() * np.sqrt(2 / len(ours))
        assert quantity(theirs).mean() == pytest.approx(quantity(ours).mean(), abs=4 * error)


def test_the_same_seed_gives_the_same_hits_in_a_used_worker_and_a_new_one(geant4):
    instrument = read_instrument("germanium-array")
    other, used = (throw(instrument, "mono:400", 1000, seed=seed).hits.energy for seed in (1, 2))
    engine.stop_workers()
    assert np.array_equal(throw(instrument, "mono:400", 1000, seed=2).hits.energy, used)
    assert not np.array_equal(other, used)


def test_deposits_along_an_electrons_track_add_up(cern_data):
    instrument = read_instrument("germanium-array")
    true = throw(instrument, "mono:1000", 3000)
    totals = np.add.reduceat(true.hits.energy, true.hits.start)
    assert totals.max() == pytest.approx(1000) and np.isclose(totals, 1000).sum() > 50
    assert true.hits.count.mean() > 2 * throw(instrument, "mono:1000", 3000, "builtin").hits.count.mean()
    offsets = true.hits.position - instrument.placements[1][true.volume]
    assert np.all(np.abs(offsets) <= np.array([4, 4, 0.75]) + 1e-6)


@pytest.mark.slow
def test_the_engines_agree_on_the_electrons_that_leave_a_wafer(cern_data, build):
    stack, figures = build(STACK), []
    for name, photons in (("builtin", 1_000_000), ("geant4", 100_000)):
        true = throw(stack, "mono:1000", photons, name)
        wafers = np.bincount(np.unique(np.column_stack([true.hits.event, true.volume]), axis=0)[:, 0])
        figures.append((wafers, np.add.reduceat(true.hits.energy, true.hits.start)))
    assert figures[0][0].mean() > 1.3
    for ours, theirs in zip(*figures, strict=True):
        assert ours.mean() == pytest.approx(theirs.mean(), abs=4 * ours.std() * np.sqrt(1.1 / len(theirs)))


def test_fluorescence_escapes_from_germanium(cern_data):
    hits = throw(read_instrument("germanium-array"), "mono:15", 5000).hits
    escaped = 15 - np.add.reduceat(hits.energy, hits.start)
    # Geant4's lines come from calculated binding energies, and lie up to 1 % below the measured ones.
    assert np.median(escaped[escaped > 1]) == pytest.approx(xraylib.LineEnergy(32, xraylib.KA_LINE), abs=0.1)


def test_the_command_says_that_electrons_are_not_followed(geant4, command):
    document = command.json(*SIMULATE)
    assert document["engine"] == "geant4" and document["events"] > 200
    assert "no tables for electrons" in document["warnings"][0]


def test_without_data_sets_it_says_how_to_get_them(geant4, command, monkeypatch, tmp_path):
    for variable in ("GEANT4_DATA_DIR", "G4LEDATA", "G4ENSDFSTATEDATA"):
        monkeypatch.delenv(variable)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("CI", "true")
    assert "set GEANT4_DATA_DIR" in command.error(*SIMULATE)
    assert list(tmp_path.iterdir()) == []


def test_without_the_package_it_says_how_to_install_it(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "geant4_pybind", None)
    assert "pip install '.[geant4]'" in command.error(*SIMULATE)


@pytest.mark.parametrize("folder", ["G4EMLOW8.8", "EMLOW8.8"])
def test_a_missing_table_is_named(folder, geant4, command, monkeypatch, tmp_path):
    shutil.copytree(os.environ["G4LEDATA"], tmp_path / folder, ignore=shutil.ignore_patterns("ce-cs-32.*"))
    monkeypatch.delenv("G4LEDATA")
    monkeypatch.setenv("GEANT4_DATA_DIR", str(tmp_path))
    message = command.error(*SIMULATE)
    assert "Geant4 crashed on germanium-array" in message and "ce-cs-32" in message
    assert not Path("a.csv").exists()


def test_a_killed_worker_is_a_clear_error_and_is_replaced(geant4):
    instrument = read_instrument("germanium-array")
    throw(instrument, "mono:400", 10)
    engine._idle[-1]._process.send_signal(signal.SIGKILL)
    with pytest.raises(InputError, match="signal 9"):
        throw(instrument, "mono:400", 10)
    assert len(throw(instrument, "mono:400", 100).hits) > 10
