import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from comptonpol import InputError
from comptonpol.io.beams import load_light_curve, load_spectrum
from comptonpol.io.skies import load_sky
from comptonpol.workflow.objects import as_spectrum


@pytest.mark.parametrize(
    "text",
    [
        "100 1.0\n1000 0.01\n",
        "# a comment\nenergy [keV],flux\r\n100,1.0\r\n\r\n1000,0.01,\r\n",
        "100;1,0\n1000;0,01",
        "IP LOGLOG\nDP 100 1\nDP 1000 1e-2\nEN\n",
        "flux,energy\n1,100\n0.01,1000\n",
        "energy,flux\n1000,0.01\n100,1\n",
        "E_MeV flux\n0.1 1\n1 0.01\n",
        "MeV,flux\n0.1,1\n1,0.01\n",
        "energy,flux\nMeV,ph/cm2/s/MeV\n0.1,1\n1,0.01\n",
        "Run 12\n\nenergy,flux,flux_err\n100,1,0.1\n1000,0.01,0.1\n",
        "# Photon energy\n100\t1 # the first\n1000, 0.01\n",
        "# Crab spectrum (Toor 1974), from the paper\n100 1\n1000 0.01\n",
        "# a fluence of 1e-5 erg/cm2\n100 1\n1000 0.01\n",
        "# columns: E dN/dE\n100 1\n1000 0.01\n",
        "# E F(E)\n100 1\n1000 0.01\n",
        "E,E*E*dN/dE\n100,5\n1000,5\n",
        ",100,1\n,1000,0.01\n",
        ",energy,dN/dE\n0,100,1\n1,1000,0.01\n",
        "# keV  photons/keV/cm2/s, from a fit\n100,0 1,0\n1000,0 0,01\n",
        "keV,flux_ph_cm2_s_keV\n100,1\n1000,0.01\n",
        "Energy (keV),Flux (ph cm^-2 s^-1 keV^-1)\n100,1\n1000,0.01\n",
        "Energy [keV],E^2 dN/dE [keV/cm2/s]\n100,5\n1000,5\n",
        "E,E\N{SUPERSCRIPT TWO}dN/dE\n100,5\n1000,5\n",
        "E,$E^{2}\\times dN/dE$\n100,5\n1000,5\n",
        "E,E**2*N(E)\n100,5\n1000,5\n",
        "energy,\u03bdF\u03bd\n100,5\n1000,5\n",
        "# energy nuFnu\n100 5\n1000 5\n",
        "energy,flux [erg/cm2/s]\n100,5\n1000,5\n",
        "energy,flux (erg cm-2 s-1)\n100,5\n1000,5\n",
        "energy,flux [keV^2 (ph/cm2/s/keV)]\n100,5\n1000,5\n",
        "e_ref,e2dnde,e2dnde_err\n100,5,1\n1000,5,1\n",
        "energy,E dN/dE\n100,10\n1000,1\n",
        "energy,dN/dlogE\n100,10\n1000,1\n",
        "energy,flux [keV/(cm2 s keV)]\n100,10\n1000,1\n",
        "energy,flux [mJy]\n100,10\n1000,1\n",
    ],
)
def test_a_table_is_a_power_law_between_its_points(tmp_path, text):
    (tmp_path / "spectrum").write_text(text, "utf-8")
    spectrum = load_spectrum(str(tmp_path / "spectrum"))
    assert np.interp(200, spectrum.energy, spectrum.cumulative) == pytest.approx(
        (1 / 100 - 1 / 200) / (1 / 100 - 1 / 1000), rel=1e-5
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("100 1\n200 x\n", "line 2"),
        ("# energies in MeV\n1 1\n2 1\n", "line 1: it speaks of MeV"),
        ("# digitised from a plot of nuFnu\n100 1\n200 1\n", r"speaks of E\^2 dN/dE"),
        ("# in keV and erg/cm2/s, as published\n100 1\n200 1\n", "an energy flux"),
        ("# Energy  E dN/dE\n100 1\n200 1\n", "speaks of E dN/dE"),
        ("E,E^2.7 dN/dE\n100,1\n200,1\n", "cannot tell"),
        ("energy,energy flux\n100,1\n200,1\n", "cannot tell"),
        ("energy,dN/dE [erg/cm2/s]\n100,1\n200,1\n", "cannot tell"),
        ("energy,flux_keV_cm2_s\n100,1\n200,1\n", "cannot tell"),
        ("energy,flux A,flux B\n100,1,1\n200,1,1\n", "several columns"),
        ("energy [nm],flux\n100,1\n200,1\n", "is in nm"),
        ("e_low,e_high\n100,200\n200,400\n", "one of dN/dE"),
        ("100 200 1\n200 400 1\n", "3 columns and no header"),
        ("e_min,e_max,flux\n100,200,1\n200,400,1\n", "a density or the sum"),
        ("e_min,e_max,counts\n100,300,1\n200,400,1\n", "not overlap"),
        ("IP SPLINE\nDP 100 1\nDP 200 1\n", "no IP SPLINE"),
        ("1O0 1\n200 1\n300 1\n", "line 1"),
        ("100 1\n200 1\n300", "line 3"),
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
    ["1.5,100\n0.01,1000\n", "100;1,5\n1.000;0,01\n", "#N/A,1\n2,1\n3,1\n", "nan 1\n2 1\n3 1\n"],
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


def median(spectrum):
    return np.interp(0.5, spectrum.cumulative, spectrum.energy)


@pytest.mark.parametrize(
    ("joining", "density"),
    [
        ("LINLIN", lambda e: 1 - 0.99 * (e - 100) / 900),
        ("lin", lambda e: 1 - 0.99 * (e - 100) / 900),
        ("LINLOG", lambda e: 0.01 ** ((e - 100) / 900)),
        ("LOGLIN", lambda e: 1 - 0.99 * np.log10(e / 100)),
        ("LOG", lambda e: (e / 100) ** -2),
        ("NONE", lambda e: 1 if e < 550 else 0.01),
    ],
)
def test_megalibs_ways_to_join_points(file, joining, density):
    name = file(f"# up to 1 MeV\nIP {joining}\nDP 100 1\nDP 1000 0.01\nEN\n")
    share = quad(density, 100, 300)[0] / quad(density, 100, 1000, points=[550])[0]
    assert load_spectrum(name).shares(np.array([100, 300])) == pytest.approx([share], rel=1e-5)
    assert load_light_curve(name).share_before(300) == pytest.approx(share, rel=0.03)


def test_megalibs_points_are_joined_by_straight_lines_unless_it_says_otherwise(file):
    assert median(load_spectrum(file("DP 100 2\nDP 200 1\n"))) == pytest.approx(300 - 25_000**0.5, rel=1e-4)
    assert median(load_spectrum(file("IP LINLIN\nDP 0 1\nDP 100 1\n"))) == pytest.approx(50, rel=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "e_low,e_high,counts\n100,200,10\n200,600,30\n",
        "ENERG_LO [MeV],ENERG_HI [MeV],flux [ph/cm2/s]\n0.1,0.2,10\n0.2,0.6,30\n",
        "e_min,e_max,dN/dE,error\n100,200,0.1,1\n200,600,0.075,1\n",
        "Emin Emax flux\n100 200 1\n300 400 3\n",
    ],
)
def test_a_spectrum_in_bins(file, text):
    assert load_spectrum(file(text)).shares(np.array([100, 200, 600])) == pytest.approx([0.25, 0.75])


def test_a_wide_table_is_cut_and_says_what_is_lost(file):
    spectrum = as_spectrum(file("IP LOGLOG\nDP 100 1\nDP 1000 0.01\nDP 20000 0.000025\nEN\n"))
    assert spectrum.simulated.energy[-1] == 10_000 and median(spectrum.simulated) == pytest.approx(
        2 / (1 / 100 + 1 / 10_000), rel=1e-5
    )
    assert "loses 0.503 % of its photons" in spectrum.warnings[0]
    with pytest.raises(InputError, match="next to no photons"):
        as_spectrum(file("keV flux\n0.1 1\n5 1\n"))
    sky = load_sky(file("# keV\n0 180 5 1\n0 180 25 1\n"))
    assert sky.flux == pytest.approx(15 * 4 * np.pi) and "loses 25 %" in sky.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "time,rate,error\n10,0,1\n12,4,7\n",
        "Time (s since trigger),background\n10,0\n12,4\n",
        "time,rate\n10;0,0\n12;4,0\n",
        "rate,time\n0,10\n4,12\n",
        "error;Rate [counts/s];Time [ms]\n1;0;10000\n1;4;12000\n",
        "10 0 0\n11 2 1\n12 4 1\n",
        "tstart,tstop,counts\n10,11,5\n11,11.5,5\n11.5,12,10\n",
        "start,stop,rate\n10,11,1\n11.5,12,6\n",
        "10 11 1\n11 11.5 3\n11.5 12 3\n",
    ],
)
def test_a_light_curve_with_more_columns_or_in_bins(file, text):
    assert load_light_curve(file(text)).share_before(11) == pytest.approx(0.25)


def test_half_widths_do_not_pass_for_rates(file):
    with pytest.raises(InputError, match="3 columns and no header"):
        load_light_curve(file("10 0.5 0.1\n11 0.5 0.3\n12 0.5 0.2\n"))


@given(
    st.sampled_from(
        ["IP LINLOG\nDP 100 1\nDP 200 3\nEN\n", "emin,emax,E^2 dN/dE\n1,2,3\n2,4,1\n", "t,rate\n1,2\n3,4\n"]
    ),
    st.lists(
        st.tuples(st.integers(0, 40), st.integers(0, 4), st.text("0159.,;-e#\n [", max_size=4)), max_size=4
    ),
)
def test_damage_gives_a_sound_curve_or_a_refusal(file, text, edits):
    for place, removed, inserted in edits:
        text = text[:place] + inserted + text[place + removed :]
    for shares in (
        lambda name: np.diff(load_spectrum(name).cumulative),
        lambda name: [load_light_curve(name).total],
    ):
        try:
            assert np.sum(shares(file(text))) == pytest.approx(1)
        except InputError as error:
            assert "table" in str(error)
