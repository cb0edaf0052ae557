import math

import numpy as np
import pytest
from astropy.io import fits
from scipy import stats
from truth import DATA, SIGMAS, SOURCE

import comptonpol as cp

WIDE, OTHER = "powerlaw:1.5,100,1500", "band:-1,-2.5,250,120,1200"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("responses") / "wide.fits"
    cp.write_response(cp.simulate_response("germanium-array", SOURCE, WIDE, photons=400_000), path)
    return path


def test_a_thinned_response_is_the_one_simulated_for_that_spectrum(stored):
    thinned = cp.read_response(stored, spectrum=OTHER)
    direct = cp.simulate_response("germanium-array", SOURCE, OTHER, photons=400_000)
    error = math.sqrt(sum(1 / len(one.unpolarized) for one in (thinned, direct)))
    assert thinned.effective_area_cm2 == pytest.approx(direct.effective_area_cm2, rel=SIGMAS * error)
    for ours, theirs in zip(thinned.runs, direct.runs, strict=True):
        assert stats.ks_2samp(ours.energy, theirs.energy).pvalue > 1e-4
    assert len(cp.read_response(stored, spectrum=WIDE).unpolarized) == len(
        cp.read_response(stored).unpolarized
    )


def test_the_command_says_which_spectrum_it_assumed(command, stored):
    line = [
        "mdp",
        "--source",
        SOURCE,
        "--response",
        stored,
        "--fluence",
        20,
        "--method",
        "mlm",
        "--trials",
        0,
    ]
    assert WIDE in command(*line).stdout and OTHER in command(*line, "--spectrum", OTHER).stdout


def test_a_spectrum_that_it_cannot_serve_is_refused(stored):
    for path, spectrum, words in (
        (stored, "powerlaw:2,50,1000", "% of the events of powerlaw:2,50,1000"),
        (stored, "mono:300", "cannot serve"),
        (DATA / "response-v1.fits", OTHER, "does not hold its spectrum"),
    ):
        with pytest.raises(cp.InputError, match=words):
            cp.read_response(path, spectrum=spectrum)


def thinned(tmp_path, simulated, spectrum):
    cp.write_response(
        cp.simulate_response("germanium-array", SOURCE, simulated, photons=150_000), tmp_path / "a.fits"
    )
    return cp.read_response(tmp_path / "a.fits", spectrum=spectrum)


def test_a_tail_of_few_photons_and_many_events_is_not_lost(tmp_path):
    with pytest.raises(cp.InputError, match="lacks"):
        thinned(tmp_path, "powerlaw:2.2,10,500", "powerlaw:2.2,10,10000")


def test_the_engines_limits_are_those_of_the_new_spectrum(tmp_path):
    assert not thinned(tmp_path, "powerlaw:1,200,10000", "powerlaw:2,200,1000").warnings
    assert "100 % of" in thinned(tmp_path, "powerlaw:1,200,10000", "powerlaw:1,3100,10000").warnings[0]


def test_a_modulation_that_drowns_in_noise_is_not_blamed_on_its_angle():
    response = cp.simulate_response("germanium-array", SOURCE, "mono:9000", photons=8000)
    with pytest.raises(cp.InputError, match="no clear polarization"):
        cp.forecast(response, 5000, method="standard", trials=0)


def test_cosimas_files_give_the_energy_of_a_lone_primary(tmp_path):
    def record(*energies):
        lines = [
            f"IA INIT {n};0;0;0;0;0;9;0;0;0;0;0;0;0;0;1;0;0;-1;1;0;0; {e}\n" for n, e in enumerate(energies)
        ]
        lines.append("IA COMP 2;1;3;0;0;0;0;1;0;0;0;0;0;0;200;3;0;0;-1;1;0;0;100\n")
        return "SE\nTI 1\n" + "".join(lines) + "HTsim 3;0;0;0;100;0\nHTsim 3;2;0;0;200;0\n"

    (tmp_path / "a.sim").write_text("Type SIM\n" + record(412.5) + record() + record(300, 511) + "EN\n")
    assert cp.read_events(tmp_path / "a.sim").true_energy == pytest.approx(
        [412.5, np.nan, np.nan], nan_ok=True
    )


@pytest.mark.parametrize("has_keyword", [True, False], ids=["with-the-keyword", "from-before-the-keyword"])
def test_a_warning_about_hard_photons_lapses_with_a_softer_spectrum(has_keyword, tmp_path):
    hard = cp.simulate_response("germanium-array", SOURCE, "powerlaw:1,200,8000", photons=100_000)
    (warning,) = hard.warnings
    assert "above 3000 keV" in warning
    cp.write_response(hard, path := tmp_path / "response.fits")
    if not has_keyword:
        fits.delval(path, "ENERWARN")
    assert cp.read_response(path).warnings == (warning,)
    assert cp.read_response(path, spectrum="powerlaw:1,200,2000").warnings == ()
