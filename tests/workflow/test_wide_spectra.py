"""A fluence counts the whole of a table, though only its part from 10 keV to 10 MeV is simulated."""

import math
import re
from pathlib import Path

import numpy as np
import pytest

import comptonpol as cp
from comptonpol.physics.energy_fluence import KEV_PER_ERG

INSTRUMENT, SOURCE = "germanium-array", "local:30,0"
MODEL = Path(__file__).parents[2] / "examples" / "camera.geo.setup"


def table(low, high):
    """dN/dE goes as 1 / E, so each decade has as many photons."""
    return cp.Spectrum.from_table([low, high], [1 / low, 1 / high])


NARROW, WIDE, SHARE = table(10, 1e4), table(1, 1e5), 3 / 5


@pytest.mark.parametrize("source", [SOURCE, f"{SOURCE},40"])
@pytest.mark.parametrize(("wide", "share"), [(table(1, 1e4), 3 / 4), (table(10, 1e5), 3 / 4), (WIDE, SHARE)])
def test_simulate_throws_only_the_photons_in_range(tmp_path, source, wide, share):
    def simulated(spectrum, **brightness):
        return cp.simulate(INSTRUMENT, source, spectrum, output=tmp_path / "a.fits", **brightness).to_dict()

    whole, part = simulated(wide, fluence=4), simulated(NARROW, fluence=4 * share)
    assert whole["photons"] == pytest.approx(part["photons"], abs=1)
    assert whole["fluence_per_cm2"] == pytest.approx(4, rel=1e-3)
    assert whole["events"] == pytest.approx(part["events"], abs=4 * math.sqrt(2 * part["events"]))


@pytest.fixture(scope="module")
def responses():
    return [cp.simulate_response(INSTRUMENT, SOURCE, one, photons=40_000) for one in (WIDE, NARROW)]


def counts(response, **brightness):
    return cp.sensitivity(response, method="standard", trials=0, **brightness).to_dict()["source_counts"]


def test_a_forecast_from_a_simulated_stored_or_thinned_response(responses, tmp_path):
    wide, narrow = responses
    expected = counts(narrow, fluence=100 * SHARE)
    cp.write_response(wide, tmp_path / "wide.fits")
    cp.write_response(narrow, tmp_path / "narrow.fits")
    stored, thinned = (
        cp.read_response(tmp_path / "wide.fits"),
        cp.read_response(tmp_path / "narrow.fits", spectrum=WIDE),
    )
    noise = 4 * math.sqrt(2 / len(narrow.unpolarized))
    for response in (wide, stored, thinned):
        assert counts(response, fluence=100) == pytest.approx(expected, rel=noise)
    back = cp.read_response(tmp_path / "wide.fits", spectrum=NARROW)
    assert counts(back, fluence=100 * SHARE) == pytest.approx(expected, rel=noise)
    # 100 photons of the wide table hold this much energy from 2 to 500 keV.
    erg = 100 * (500 - 2) / math.log(1e5) / KEV_PER_ERG
    assert counts(stored, energy_fluence=erg, band=(2, 500)) == pytest.approx(
        counts(wide, fluence=100), rel=1e-3
    )


def test_a_scan():
    wide, narrow = (
        cp.scan(INSTRUMENT, SOURCE, one, over={"fluence": [fluence]}, photons=40_000, method="standard").rows[
            0
        ]
        for one, fluence in ((WIDE, 100), (NARROW, 100 * SHARE))
    )
    # Over a tenth of the photons give an event.
    assert wide["source_counts"] == pytest.approx(narrow["source_counts"], rel=4 * math.sqrt(2 / 4000))


def test_cosima_gets_the_whole_table(tmp_path):
    for name, size, stop in (("a", {"fluence": 7}, "Time 7"), ("b", {"photons": 2999.5}, "Events 500[01]")):
        cp.write_cosima_runs(MODEL, SOURCE, WIDE, tmp_path / name, **size)
        assert re.search(stop.replace(" ", " +") + "\n", (tmp_path / name / "unpolarized.source").read_text())
    energy, density = np.loadtxt(tmp_path / "a" / "spectrum.dat", usecols=(1, 2), comments=("IP", "EN")).T
    assert energy[[0, -1]] == pytest.approx([1, 1e5])
    assert density == pytest.approx(1 / energy / math.log(1e5), rel=0.01)
