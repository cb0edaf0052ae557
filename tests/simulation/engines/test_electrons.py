from dataclasses import replace

import numpy as np
import pytest
import xraylib
from truth import SOURCE, STACK, assert_rate

import comptonpol as cp
from comptonpol.simulation.beams import PointSource
from comptonpol.simulation.detector.effects import detect
from comptonpol.simulation.detector.readout import compile_readout
from comptonpol.simulation.detector.reconstruction import reconstruct
from comptonpol.simulation.detector.tracks import join_tracks
from comptonpol.simulation.engines.transport import transport

# Every part is a detector, and the lead around them lets nothing out.
NESTED = """
detectors = { whole = {}, fine = { channels = [30, 30], guard_ring = 0.1 } }
[materials]
lead = { formula = "Pb", density = 11.35 }
gas = { formula = "Xe", density = 0.05 }
silicon = { formula = "Si", density = 2.33 }
""" + "".join(
    f'[[volumes]]\nname = "{name}"\nmaterial = "{material}"\n{rest}\n'.replace(";", "\n")
    for name, material, rest in [
        ("wall", "lead", 'detector = "whole";box = [300, 300, 300]'),
        ("room", "gas", 'detector = "whole";inside = "wall";sphere.radius = 3'),
        ("hole", "vacuum", 'inside = "room";cylinder = { radius = 2, height = 2 }'),
        (
            "wafer",
            "silicon",
            'detector = "fine";inside = "hole";box = [2, 2, 0.1];rotation = [9, 0, 30];grid.z = [-0.4, 0.4]',
        ),
    ]
)
SLAB = """
materials.germanium = { formula = "Ge", density = 5.323 }
detectors.whole = {}
volumes = [{ name = "slab", material = "germanium", detector = "whole", box = [9, 9, 1] }]
"""


def pencil(count, energy, start):
    return np.tile([energy, 0, 0, start, 0, 0, 1, 1, 0, 0.0], (count, 1))


def totals(hits):
    return np.add.reduceat(hits.energy, hits.start)


@pytest.mark.parametrize("energy", [60, 700, 6000])
def test_no_energy_is_lost_at_any_kind_of_surface(build, energy):
    instrument = build(NESTED)
    true = transport(instrument, pencil(10_000, energy, -0.8), np.random.default_rng(0))
    assert totals(true.hits) == pytest.approx(np.full(10_000, energy))
    assert {instrument.volumes[number].name for number in true.volume} == {
        "wall",
        "room",
        "wafer[0]",
        "wafer[1]",
    }


def test_x_rays_escape_a_thick_crystal_as_the_closed_form_says(build):
    hits = transport(build(SLAB), pencil(40_000, 20, -1), np.random.default_rng(0)).hits
    line, shell = xraylib.LineEnergy(32, xraylib.KA_LINE), xraylib.K_SHELL
    ratio = xraylib.CS_Photo(32, line) / xraylib.CS_Photo(32, 20.0)
    emitted = (1 - 1 / xraylib.JumpFactor(32, shell)) * xraylib.FluorYield(32, shell)
    escapes = emitted * xraylib.RadRate(32, xraylib.KA_LINE) * (1 - ratio * np.log1p(1 / ratio)) / 2
    assert_rate(np.isclose(totals(hits), 20 - line), escapes)


@pytest.fixture
def stack_run(build):
    instrument, rng = build(STACK), np.random.default_rng(0)
    photons = PointSource(SOURCE, cp.Spectrum.line(1000)).photons(600_000, instrument, rng)

    def measured(follows_electrons):
        true = transport(replace(instrument, follows_electrons=follows_electrons), photons, rng)
        return true, detect(compile_readout(instrument), true.hits, true.volume, rng)

    return instrument, measured


def test_a_track_is_not_taken_for_a_second_scatter(stack_run):
    instrument, measured = stack_run
    tracked, still = (measured(follows)[1] for follows in (True, False))
    # Without tracks, the events of several sites are the true second scatters.
    scatters, several = (np.count_nonzero(one.hits.count > 1) for one in (still, tracked))
    events = reconstruct(instrument, tracked)
    assert several > 5 * scatters and len(events) < 0.1 * several + scatters
    assert events.skipped["electron track alone"] > 0.7 * several
    assert len(events) + sum(events.skipped.values()) == len(tracked.hits) + sum(tracked.skipped.values())


def test_a_track_keeps_its_energy_and_mostly_begins_where_it_did(stack_run):
    instrument, measured = stack_run
    true, sites = measured(True)
    joined = join_tracks(instrument, sites)
    assert totals(joined.hits) == pytest.approx(totals(sites.hits))
    is_track = (joined.hits.count == 1) & (sites.hits.count > 1)
    began = true.volume[true.hits.start[sites.event]] == joined.volume[joined.hits.start]
    assert began[is_track].mean() > 0.5


def test_events_keep_the_energy_of_their_photon():
    events = cp.simulate("germanium-array", SOURCE, "powerlaw:1,100,1000", photons=30_000)
    assert np.all(events.energy < events.true_energy + 15)
    assert np.mean(np.abs(events.energy - events.true_energy) < 5) > 0.5


@pytest.mark.parametrize(("spectrum", "words"), [("mono:6000", "above 3000 keV"), ("mono:300", None)])
def test_simulate_says_where_the_engine_is_out_of_its_depth(command, spectrum, words):
    line = "simulate --instrument germanium-array --source local:0,0 --photons 3000 -o a.fits"
    warnings = command.json(*line.split(), "--spectrum", spectrum)["warnings"]
    assert [words in text and "--engine geant4" in text for text in warnings] == [True] * bool(words)


def test_a_gas_is_out_of_its_depth(build, caplog):
    cp.simulate(build(STACK.replace("2.33", "0.2")), SOURCE, "mono:100", photons=300_000)
    assert "has a gas" in caplog.text
