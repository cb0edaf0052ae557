import numpy as np
import pytest

from comptonpol import InputError
from comptonpol.io.beams import load_light_curve, load_spectrum
from comptonpol.io.skies import load_sky


@pytest.mark.parametrize(
    "text",
    [
        "100 1.0\n1000 0.01\n",
        "# a comment\nenergy [keV],flux\r\n100,1.0\r\n\r\n1000,0.01,\r\n",
        "100;1,0\n1000;0,01",
        "IP LOGLOG\nDP 100 1\nDP 1000 1e-2\nEN\n",
    ],
)
def test_a_table_is_a_power_law_between_its_points(tmp_path, text):
    (tmp_path / "spectrum").write_text(text)
    spectrum = load_spectrum(str(tmp_path / "spectrum"))
    assert np.interp(200, spectrum.energy, spectrum.cumulative) == pytest.approx(
        (1 / 100 - 1 / 200) / (1 / 100 - 1 / 1000), rel=1e-5
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("100 1\n200 x\n", "line 2"),
        ("E_MeV flux\n1 1\n2 1\n", "keV"),
        ("100 1\n", "two or more"),
        ("100 1\n200 -1\n", "negative"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, message):
    (tmp_path / "spectrum").write_text(text)
    with pytest.raises(InputError, match=message):
        load_spectrum(str(tmp_path / "spectrum"))


@pytest.mark.parametrize(
    "text",
    ["flux,energy\n1.5,100\n0.01,1000\n", "100;1,5\n1.000;0,01\n", "#N/A,1\n2,1\n3,1\n", "nan 1\n2 1\n3 1\n"],
)
def test_swapped_columns_thousands_points_and_spoilt_first_cells_are_refused(tmp_path, text):
    (tmp_path / "spectrum").write_text(text)
    with pytest.raises(InputError):
        load_spectrum(str(tmp_path / "spectrum"))


def test_a_sky_has_the_flux_of_its_bands(tmp_path):
    (tmp_path / "sky").write_text("0 60 100 1\n0 60 200 1\n90 180 100 4\n90 180 400 0.25\n")
    assert load_sky(str(tmp_path / "sky")).flux == pytest.approx(100 * np.pi + 300 * 2 * np.pi, rel=1e-5)


def test_a_light_curve_is_straight_between_its_points(tmp_path):
    (tmp_path / "curve").write_text("time,rate\n10,0\n12,4\n")
    assert load_light_curve(str(tmp_path / "curve")).share_before(11) == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("load", "text"),
    [
        (load_spectrum, "100,1\n300,1e308\n1000,0\n"),
        (load_spectrum, "100,1\n300,0.1e308\n1000,0\n"),
        (load_light_curve, "0 0\n11e-320 5\n3 1\n"),
        (load_sky, "0 90 100 1e308\n0 90 900 1e308\n"),
    ],
)
def test_numbers_that_overflow_are_refused(tmp_path, load, text):
    (tmp_path / "table").write_text(text)
    with pytest.raises(InputError, match="Rescale"):
        load(str(tmp_path / "table"))
