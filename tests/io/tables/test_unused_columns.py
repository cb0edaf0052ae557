"""A column that could change the answer is used or refused, and any other is named."""

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st

import comptonpol as cp
from comptonpol.io import streams
from comptonpol.io.beams import load_light_curve, load_spectrum

KINDS = {
    "sites": {"x1": [0] * 4, "y1": [0] * 4, "z1": [0] * 4, "e1": [60] * 4}
    | {"x2": [3, 4, 5, 6], "y2": [0] * 4, "z2": [2] * 4, "e2": [200] * 4},
    "angles": {"energy": [300] * 4, "theta": [80, 70, 60, 90], "eta": [10, 50, 20, 170]},
    "hits": {"event": [7, 7, 8, 8], "x": [0, 3, 0, 4], "y": [0] * 4, "z": [0] * 4, "energy": [60, 200] * 2},
    "azimuths": {"azimuth": [10, 200, 45, 47]},
}
# An unpolarized source, in an instrument whose own pattern is the third column.
CURVE = """azimuth,counts,reference
15,1032,21679
45,1030,20066
75,866,18144
105,912,18187
135,1022,20094
165,1076,21891
195,1080,21811
225,980,19971
255,931,18450
285,895,18427
315,1046,19992
345,1084,21818
"""
THREE_SITES = "x1,y1,z1,e1,x2,y2,z2,e2,x3,y3,z3,e3\n0,0,0,60,3,0,-2,200,4,1,-3,240\n"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("weight", [0.5, 2, 1, 1]),
        ("evtWeight", [0.5, 2, 1, 1]),
        ("W", [0.5, 2, 1, 1]),
        ("QUALITY_FLAG", [0, 0, 4, 0]),
        ("good", [0, 0, 0, 0]),
        ("veto", [1, 1, 1, 1]),
        ("status", ["fine", "fine", "noisy", "fine"]),
        ("nevents", [2, 2, 2, 2]),
        ("fiducial", [1, 0, 1, 1]),
        ("fiducial", [True, False, True, True]),
    ],
)
def test_weights_flags_and_counts_are_refused_until_they_are_dismissed(file, kind, heading, values):
    frame = pd.DataFrame(KINDS[kind] | {heading: values})
    for origin in (frame, file(frame.to_csv())):
        with pytest.raises(cp.InputError, match=f"'{heading}', which would not be used.*ignore={heading}"):
            cp.read_events(origin)
        events = cp.read_events(origin, columns=f"ignore={heading}")
        assert len(events) == len(cp.read_events(KINDS[kind]))
        assert events.notes[0].endswith(f"not used: {heading}")


def test_columns_that_change_nothing_are_named():
    others = {"weight": [2.5] * 4, "good": [True] * 4, "veto": [0] * 4, "detectorID": [0, 1, 1, 0]}
    events = cp.read_events(KINDS["angles"] | others | {"note": list("abcd"), "flag": [np.nan] * 4})
    assert len(events) == 4 and events.notes[0].endswith("weight, good, veto, detectorID, note, flag")


def test_a_dictionary_may_hold_more_than_columns():
    assert len(cp.read_events(KINDS["angles"] | {"seed": 5, "meta": {"a": 1}, "weight": None})) == 4


@given(row=st.integers(0, 299), heading=st.sampled_from(["weight", "fiducial", "ok"]))
def test_one_odd_row_is_found_wherever_it_stands(file, row, heading):
    rows = "".join(f"300,80,{number},{int(number != row)}\n" for number in range(300))
    with pytest.MonkeyPatch.context() as patch, pytest.raises(cp.InputError, match=heading):
        patch.setattr(streams, "CHUNK_BYTES", 1000)
        cp.read_events(file(f"energy,theta,eta,{heading}\n{rows}"))


def test_several_columns_are_dismissed_by_name_or_by_place(file):
    table = KINDS["angles"] | {"weight": [1, 2, 3, 4], "flag": [0, 1, 0, 0]}
    for columns in ("ignore=weight,ignore=flag", {"ignore": ["weight", "flag"]}):
        assert len(cp.read_events(table, columns=columns)) == 4
    bare = file(pd.DataFrame(table).to_csv(header=False, index=False))
    assert len(cp.read_events(bare, columns="energy,theta,eta,ignore,ignore")) == 4
    with pytest.raises(cp.InputError, match="'weight', which would not be used"):
        cp.read_events(bare, columns="energy,theta,eta,weight,ignore")
    with pytest.raises(cp.InputError, match="gives energy twice"):
        cp.read_events(table, columns="energy=a,energy=b")


def test_a_weight_for_each_hit_in_a_list():
    lists = {name: [values[:2], values[2:]] for name, values in KINDS["hits"].items() if name != "event"}
    assert len(cp.read_events(lists | {"weight": [[1, 1], [1, 1]]})) == 2
    with pytest.raises(cp.InputError, match="seems to hold weights"):
        cp.read_events(lists | {"weight": [[1, 1], [1, 3]]})


def test_a_histogram_with_an_unknown_column_of_counts(file):
    def fit(**options):
        observation = cp.Observation(file(CURVE), **options)
        return cp.analyse(observation, modulation_factor=0.4, trials=0).results["standard"]

    with pytest.raises(cp.InputError, match=r"'reference', which would not be used.*unpolarized=reference"):
        fit()
    assert not fit(columns="unpolarized=reference").detected
    assert fit(columns="ignore=reference").detected


def test_a_histogram_may_number_and_bound_its_bins(file):
    azimuth = np.arange(15, 360, 30)
    frame = pd.DataFrame({"low": azimuth - 15, "azimuth": azimuth, "width": 30, "counts": 50, "run": "a"})
    assert cp.describe(file(frame.to_csv())).to_dict()["counts"] == 600
    with pytest.raises(cp.InputError, match="'off', which would not be used"):
        cp.describe(frame.assign(off=20))


def test_a_histogram_under_other_names_is_no_list_of_events():
    azimuth = np.random.default_rng(0).permutation(np.arange(15, 360, 30))
    with pytest.raises(cp.InputError, match="as a histogram's do"):
        cp.read_events({"azimuth": azimuth, "y": 50 + azimuth})
    with pytest.raises(cp.InputError, match="counts=NAME"):
        cp.read_events({"azimuth": np.tile(azimuth, 2), "N": np.arange(24)})


def test_a_third_site_counts(file):
    events = cp.read_events(file(THREE_SITES + "0,0,0,60,3,0,-2,200,,,,\n0,0,0,60,3,0,-2,200,0,0,0,0\n"))
    assert (events.energy.tolist(), events.hit_count.tolist()) == ([500, 260, 260], [3, 2, 2])
    assert np.cos(events.theta[0]) == pytest.approx(1 - 511 * (1 / 440 - 1 / 500), abs=1e-5)
    assert events.sites.position[2].tolist() == [4, 1, -3]
    damaged = THREE_SITES + "0,0,0,60,3,0,-2,200,4,1,-3,\n0,0,0,60,3,0,-2,200,4,,-3,240\n"
    assert cp.read_events(file(damaged)).skipped == {"not a finite number": 2}


@given(st.lists(st.lists(st.integers(100, 200), min_size=2, max_size=6), min_size=1, max_size=5))
def test_any_number_of_sites_add_up(deposits):
    table = {
        f"{letter}{site + 1}": [
            (row[site] / (5 if site == 0 else 1) if letter == "e" else site) if site < len(row) else np.nan
            for row in deposits
        ]
        for site in range(6)
        for letter in "xyze"
    }
    events = cp.read_events(table)
    assert events.energy == pytest.approx([row[0] / 5 + sum(row[1:]) for row in deposits])
    assert events.sites.count.tolist() == list(map(len, deposits))


@pytest.mark.parametrize(
    ("others", "columns", "message"),
    [
        ({"e3": 240}, None, "lacks x3, y3, z3"),
        ({"x4": 1, "y4": 1, "z4": 1, "e4": 240}, None, "lacks x3, y3, z3, e3"),
        ({"x0": 1, "y0": 1, "z0": 1, "e0": 240}, None, "'e0'.*another site"),
        ({"E_rest [keV]": 240}, None, "another site"),
        ({"dep2": 200, "dep3": 240}, "e2=dep2,ignore=e2", "'dep3'.*another site"),
        ({"energy": 500}, None, "total energy is 500 keV, and its sites add up to 260"),
    ],
)
def test_sites_that_cannot_be_used_are_refused(others, columns, message):
    with pytest.raises(cp.InputError, match=message):
        cp.read_events(pd.DataFrame(KINDS["sites"]).assign(**others), columns=columns)


def test_a_total_that_agrees_and_a_true_energy_are_welcome():
    assert len(cp.read_events(pd.DataFrame(KINDS["sites"]).assign(energy=260.4, e0=662))) == 4


@pytest.mark.parametrize(
    ("load", "text", "message"),
    [
        (load_light_curve, "time,rate,good\n10,5,1\n11,900,0\n12,6,1\n", "a flag"),
        (load_light_curve, "time,rate,background\n10,5,4\n11,9,4\n", "a background"),
        (load_light_curve, "time,counts,exposure\n10,5,1\n11,9,0.5\n", "each bin's exposure"),
        (load_light_curve, "time,counts,width\n10,5,1\n11,9,0.5\n", "each bin's width"),
        (load_light_curve, "time,counts\n10,5\n11,9\n15,20\n", "counts at uneven times"),
        (load_light_curve, "0 1 0.5\n1 2 0.7\n3 4 0.2\n7 1 0.1\n", "3 columns and no header"),
        (load_light_curve, "1 20 5\n2 21 9\n3 25 2\n", "3 columns and no header"),
        (load_spectrum, "energy,dN/dE,is_ul\n100,5,False\n300,1,True\n", "a flag"),
        (load_spectrum, "energy,flux,polarization\n100,5,0.1\n300,1,0.6\n", "one polarization"),
        (load_spectrum, "e_low,e_high,counts,area\n100,200,5,3\n200,300,1,9\n", "an area"),
        (load_spectrum, "keV,counts\n100,5\n200,5\n400,5\n", "e_low and e_high"),
    ],
)
def test_a_curve_whose_other_columns_matter_is_refused(file, load, text, message):
    with pytest.raises(cp.InputError, match=message):
        load(file(text))


def test_a_net_rate_may_stand_beside_its_background(file):
    curve = load_light_curve(file("time,net rate,background,exposure\n10,0,4,1\n12,4,5,0.5\n"))
    assert curve.share_before(11) == pytest.approx(0.25)


def test_a_flag_in_an_orientation(tmp_path):
    axes = {"TimeStamp": [0.0, 1, 2], "XPointings": [[0.0, 0]] * 3, "ZPointings": [[0.0, 90]] * 3}
    Table(axes | {"SAA": [0, 1, 0]}).write(tmp_path / "a.fits")
    with pytest.raises(cp.InputError, match="'SAA', which would not be used"):
        cp.describe(tmp_path / "a.fits")
