import math
from dataclasses import replace

import numpy as np
import pytest
from against_geant4 import compare, our_run
from truth import REAL_MODULATION, SIGMAS, SOURCE, assert_rate, assert_recovers

import comptonpol as cp
from comptonpol.io.instruments.loading import read_instrument
from comptonpol.physics.compton import ELECTRON_MASS
from comptonpol.physics.spectra import named_spectrum
from comptonpol.simulation.beams import Band, PointSource, Sky
from comptonpol.simulation.engines.transport import transport
from comptonpol.simulation.run import Illumination, Run

BLOCK = """
materials.germanium = {{ formula = "Ge", density = 5.323 }}
detectors.whole = {{}}
volumes = [{{ name = "block", material = "germanium", detector = "whole", {} }}]
"""


def pencil(count, energy, start):
    return np.tile([energy, 0, 0, start, 0, 0, 1, 1, 0, 0.0], (count, 1))


def test_a_slab_attenuates_as_beer_says(build):
    true = transport(
        build(BLOCK.format("box = [50, 50, 2]")), pencil(100_000, 1000, -5), np.random.default_rng(0)
    )
    # Rayleigh scatters, 1 % of all, leave no hit and hardly turn the photon.
    assert_rate(np.arange(100_000) < len(true.hits), 1 - math.exp(-2 * 5.323 * (0.05727 - 0.00060)))


@pytest.mark.parametrize("energy", [10, 300, 10_000])
def test_an_endless_block_absorbs_every_kev(build, energy):
    hits = transport(
        build(BLOCK.format("box = [900, 900, 900]")), pencil(5000, energy, 0), np.random.default_rng(0)
    ).hits
    assert np.add.reduceat(hits.energy, hits.start) == pytest.approx(np.full(5000, energy))
    assert hits.energy.min() > 0


def test_pair_production_gives_a_double_escape_peak(build):
    needle = replace(build(BLOCK.format("box = [0.02, 0.02, 1]")), follows_electrons=False)
    hits = transport(needle, pencil(100_000, 5000, -1), np.random.default_rng(0)).hits
    # XCOM at 5 MeV, cm2/g: pair production 0.00946 of 0.03158 in all.
    assert_rate(np.isclose(hits.energy[hits.start], 5000 - 2 * ELECTRON_MASS), 0.00946 / 0.03158)


def test_a_black_sphere_has_its_cross_section_for_area_under_any_sky(build):
    instrument, rng = build(BLOCK.format("sphere.radius = 3, position = [5, 1, 2]")), np.random.default_rng(0)
    line = named_spectrum("mono:12")
    sky = Sky((Band((0, 60), line), Band((90, 180), line)))
    for beam in (PointSource(SOURCE, line), sky):
        photons = beam.photons(20_000, instrument, rng)
        assert_rate(
            np.arange(20_000) < len(transport(instrument, photons, rng).hits),
            np.pi * 9 / instrument.beam_area,
        )
    assert_rate(photons[:, 6] < 0, 1 / 3)


def test_the_totals_of_a_geant4_run():
    totals = our_run(PointSource(cp.Source.local(0, 0), named_spectrum("mono:300")), 300_000).totals()
    expected = [33_638 / 120_000 * np.pi * 13.2**2, 0.801, 2.99]
    assert [value for value, _ in totals.values()] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("name", ["mono300_pol100_a030", "mono1000_unpol", "grb_pol050_a150"])
def test_against_geant4s_hits(reference_data, name):
    ours, theirs, tests = compare(reference_data / "geant4" / "hits" / f"{name}.json", 500_000)
    for key, (value, _) in ours.items():
        assert value == pytest.approx(theirs[key][0], rel=0.02)
    assert min(test.pvalue for test in tests.values()) > 1e-4


@pytest.mark.parametrize("name", ["germanium-array", "cosi-balloon", "scatterer-absorber", "silicon-tracker"])
def test_each_built_in_instrument_recovers_its_own_beam(name):
    def run(photons, fraction=0, angle_deg=0):
        beam = PointSource(SOURCE, named_spectrum("mono:250"), fraction, math.radians(angle_deg))
        return Run(read_instrument(name), [Illumination(beam, photons)], 0, "test").events()

    size = {"cosi-balloon": 1_000_000, "silicon-tracker": 300_000}.get(name, 200_000)
    response = cp.Response.from_events(run(2 * size), SOURCE, polarized=[run(size, 1, 20)])
    result = cp.fit(run(size, 0.7, 140), response, trials=0)
    assert_recovers(
        result, 0.7, 140, modulation=REAL_MODULATION, references=[len(one) for one in response.runs]
    )
    # These references are only twice the size of the data.
    assert result.detected and all(one.code.startswith(("small", "one-angle")) for one in result.findings)


def test_the_thread_count_changes_no_event(monkeypatch):
    def energies(threads, seed):
        monkeypatch.setenv("COMPTONPOL_THREADS", str(threads))
        exposure = Illumination(PointSource(SOURCE, named_spectrum("powerlaw:2,100,900")), 250_000)
        return Run(read_instrument("germanium-array"), [exposure], seed, "test").events().energy

    first, other = energies(1, 0), energies(3, 1)
    assert np.array_equal(first, energies(3, 0))
    assert first[0] != other[0] and len(other) == pytest.approx(
        len(first), abs=SIGMAS * math.sqrt(2 * len(first))
    )
