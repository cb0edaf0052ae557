"""Headings, rows and units that could be taken for one another."""

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st

import comptonpol as cp
from comptonpol.io.beams import load_light_curve, load_spectrum
from comptonpol.io.good_times import read_good_times
from comptonpol.io.skies import load_sky
from comptonpol.workflow.objects import as_orientation

IN_MEV = "".join(f"{energy} {energy**-1.8}\n" for energy in (0.1, 0.3, 1, 3, 10, 30, 100))
ORI = "".join(f"OG {time} 0 {time} 90 0 530 80 0 4.5\n" for time in (0, 5, 10, 15))


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("delimiter", ",;\t ")
@pytest.mark.parametrize("load", [read_good_times, load_light_curve, load_spectrum])
def test_the_numbered_headings_of_pandas_are_no_row(file, load, delimiter, index):
    with pytest.raises(cp.InputError, match=r"line 1: .* headings that pandas gives"):
        load(file(pd.DataFrame([[10, 20], [30, 40]]).to_csv(index=index, sep=delimiter)))


def test_nor_are_they_an_event(file):
    text = pd.DataFrame([[300, 80, 10]]).to_csv(index=False)
    with pytest.raises(cp.InputError, match="headings that pandas gives"):
        cp.read_events(file(text), columns="energy,theta,eta")


@pytest.mark.parametrize("text", ["0.0,1\n10,20\n", "start,stop\n0,1\n10,20\n"])
def test_a_first_row_of_0_and_1_can_be_given(file, text):
    assert read_good_times(file(text)).intervals.tolist() == [[0, 1], [10, 20]]


@pytest.mark.parametrize("delimiter", ", ;\t")
def test_the_row_names_of_r(file, delimiter):
    def written(*lines):
        return file("\n".join(lines).replace(" ", delimiter) + "\n")

    events = cp.read_events(written('"energy" "theta" "eta"', '"1" 300 80 10', '"5" 400 70 20'))
    assert (events.energy.tolist(), np.degrees(events.azimuth)) == ([300, 400], pytest.approx([10, 20]))
    good = read_good_times(written('"V1" "V2"', '"1" 0 10', '"2" 30 40'))
    assert good.intervals.tolist() == [[0, 10], [30, 40]]
    curve = load_light_curve(written('"time" "rate"', '"1" 10 0', '"2" 12 4'))
    assert curve.share_before(11) == pytest.approx(0.25)
    histogram = written('"azimuth" "counts"', '"1" 30 5', '"2" 90 7', '"3" 150 9')
    assert cp.describe(histogram).to_dict()["counts"] == 21


@pytest.mark.parametrize(
    ("load", "text"),
    [
        (load_light_curve, "time rate\n1 10 5\n2 11 7\n3 15 2\n"),
        (read_good_times, "start,stop\n0,10,1\n30,40,0\n"),
        (cp.read_events, "energy theta eta\n1 300 80 10\n2 400 70 20\n"),
    ],
)
def test_more_fields_than_headings_are_refused(file, load, text):
    with pytest.raises(cp.InputError, match=r"line 2: cannot read a row of \d fields under"):
        load(file(text))


def test_a_row_of_units_may_have_empty_cells(file):
    rows = "".join(f"{azimuth},50,7,3\n" for azimuth in (30, 90, 150))
    described = cp.describe(file(f"azimuth,counts,error,background\ndeg,,,\n{rows}"))
    assert described.to_dict()["counts"] == 150 and "angle in deg" in " ".join(str(described).split())
    events = cp.read_events(file("energy,theta,eta,run\nMeV,-,,\n0.3,80,10,a\n"))
    assert events.energy == pytest.approx([300])
    assert not cp.read_events(file("time,azimuth\n-,-\n5,10\n")).skipped
    for units in ("h,", "h,counts/s"):
        assert load_light_curve(file(f"time,rate\n{units}\n1,5\n2,5\n")).span == pytest.approx((3600, 7200))


@pytest.mark.parametrize(
    ("load", "text", "message"),
    [
        (load_spectrum, IN_MEV, "0.1 to 100 with no unit, which could be MeV"),
        (load_spectrum, "e_low,e_high,counts\n0,1,5\n1,30,2\n", "could be MeV"),
        (load_light_curve, "hours,rate\n1,5\n2,5\n", "speaks of hours"),
        (load_light_curve, "time,rate\nMJD,\n60000,5\n60001,5\n", "is in mjd"),
        (load_sky, "0 180 0.1 1\n0 180 30 1\n", "could be MeV"),
        (load_sky, "0 3.1416 100 1\n0 3.1416 300 1\n", "radians or cosines"),
        (load_sky, "from,to,keV,ph/m2/s/sr/keV\n0,90,100,1\n0,90,300,1\n", "not converted"),
        (load_sky, "from,to,flux,energy\n0,90,20,100\n0,90,30,300\n", "in that order"),
        (cp.read_events, "# lengths in mm\nevent,x,y,z,energy\n1,0,0,0,60\n1,30,0,0,200\n", "speaks of mm"),
        (cp.read_events, "# Units: deg, ms\ntime,azimuth\n5,10\n", "speaks of ms"),
        (cp.read_events, "energy,theta,eta\n" + "300000,80,10\n" * 20, r"energy \[eV\]"),
        (cp.read_events, "azimuth,phase\n" + "80,350\n" * 20, r"phase \[deg\]"),
    ],
    ids=range(12),
)
def test_a_unit_that_is_in_doubt_is_refused(file, load, text, message):
    with pytest.raises(cp.InputError, match=message):
        load(file(text))


def test_a_stated_unit_settles_a_spectrum(file):
    for unit, lowest in (("MeV", 100), ("keV", 0.1)):
        assert load_spectrum(file(f"energy [{unit}] dN/dE\n{IN_MEV}")).energy[0] == pytest.approx(lowest)
        assert cp.Spectrum.from_table([0.1, 100] * u.Unit(unit), [9, 1]).energy[0] == pytest.approx(lowest)
    with pytest.raises(cp.InputError, match="could be MeV"):
        cp.Spectrum.from_table([0.1, 100], [9, 1])


@given(st.lists(st.integers(1000, 999_999), min_size=3, max_size=3), st.sampled_from(["", "0.5", "48"]))
def test_counts_with_thousands_marks_are_never_read_as_decimals(file, counts, error):
    rows = (
        f"{30 + 60 * n},{count:_}".replace("_", ".") + (error and f",{error}")
        for n, count in enumerate(counts)
    )
    with pytest.raises(cp.InputError, match=f"seems to mean {counts[0]}, and is ambiguous"):
        cp.describe(file("\n".join(["azimuth,counts" + (error and ",error"), *rows])))


@pytest.mark.parametrize(
    ("load", "text"),
    [
        (load_light_curve, "time,rate\n10,987\n11,1.003\n12,950\n"),
        (read_good_times, "start;stop\n900;950\n1.300;1.450\n"),
        (load_spectrum, "keV\tdN/dE\n1,000\t90\n2,000\t20\n"),
        (cp.read_events, "energy;theta;eta\n300;80;10\n1,250;70;20\n"),
    ],
)
def test_nor_are_those_of_other_tables(file, load, text):
    with pytest.raises(cp.InputError, match=r"row [12]: .* seems to mean"):
        load(file(text))


def test_an_orientation_needs_no_line_of_its_type(file):
    titled = "columns: t xb xl zb zl height up_b up_l live\n" + "".join(
        f"OG {time} 0 {time} 90 0 530 80 0 {int(time < 2)}\n" for time in range(3)
    )
    described = cp.describe(file(titled + "EN\n")).to_dict()
    assert (described["kind"], described["attitudes"]) == ("orientation", 3)
    assert described["live_s"] == pytest.approx(2)
    assert as_orientation(file(ORI.replace("\n", " # a remark\n"))).live.total == pytest.approx(13.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ORI.replace("4.5", "4,5"), "line 1: a row OG .* with decimal points"),
        (ORI.replace("530", "530km"), "line 1: a row OG"),
        (ORI.replace(" 530 80 0", ""), "line 1: a row OG has 5 numbers"),
        (ORI.replace("OG 5", "0G 5"), "line 2: cannot read"),
        (ORI.replace("OG 5", "5"), "line 2: cannot read"),
        (ORI.replace("4.5\nOG 10", "4.5 SAA\nOG 10"), "line 2: .* could be a flag"),
        (ORI.replace(" 4.5\nOG 10", "\nOG 10"), "line 2: the live time is missing"),
        (ORI.replace("4.5", "7"), "line 1: the live time .* longer than the step"),
        (ORI.replace("4.5", "0.9"), "could be a share or a flag"),
        (ORI.replace("5 90 0 530", "5 90 0 0"), "line 2: it lacks the altitude"),
        (ORI.replace("530", "530000"), "beyond the Moon"),
        (ORI.replace("80 0", "120 0"), "latitude beyond 90"),
    ],
    ids=range(12),
)
def test_no_part_of_an_orientation_is_dropped(file, text, message):
    with pytest.raises(cp.InputError, match=message):
        cp.read_events({"time": [1.0], "azimuth": [10.0]}, orientation=file(text))


def test_the_units_of_an_orientation_in_fits(tmp_path):
    axes = {"TimeStamp": [0.0, 10], "XPointings": [[0.0, 0]] * 2, "ZPointings": [[0.0, 90]] * 2}
    for name, unit in (("ms.fits", "ms"), ("percent.fits", "%")):
        Table(axes | {"LiveTime": [9000.0, 0]}, units={"LiveTime": unit}).write(tmp_path / name)
    assert as_orientation(tmp_path / "ms.fits").live.total == pytest.approx(9)
    with pytest.raises(cp.InputError, match="livetime is in"):
        as_orientation(tmp_path / "percent.fits")
