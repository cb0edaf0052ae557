"""Whatever a table holds, it may come in any form."""

import gzip
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import uproot
from astropy import units as u
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time, TimeDelta
from hypothesis import given
from hypothesis import strategies as st
from truth import DATA

import comptonpol as cp
from comptonpol.io.beams import load_light_curve, load_spectrum
from comptonpol.io.good_times import read_good_times
from comptonpol.io.tables.reading import read_columns

EVENTS = {"energy": [300.0, 400], "theta": [80.0, 70], "eta": [10.0, 20]}


def write_root(table, path):
    with uproot.recreate(path) as file:
        file.mktree("tree", {name: np.array(table[name]) for name in table.colnames})


def write_numpy(save):
    def write(table, path):
        with path.open("wb") as file:
            save(file, table)

    return write


def write_gzipped(table, path):
    table.write(path, format="parquet")
    path.write_bytes(gzip.compress(path.read_bytes()))


WITH_UNITS = {
    "ecsv": lambda table, path: table.write(path, format="ascii.ecsv"),
    "ecsv with commas": lambda table, path: table.write(path, format="ascii.ecsv", delimiter=","),
    "fits": lambda table, path: table.write(path, format="fits"),
    "hdf5": lambda table, path: table.write(path, format="hdf5", path="a/b", serialize_meta=True),
    "parquet": lambda table, path: table.write(path, format="parquet"),
    "gzipped parquet": write_gzipped,
}
WITHOUT_UNITS = {
    "csv of pandas": lambda table, path: table.to_pandas().to_csv(path),
    "parquet of pandas": lambda table, path: table.to_pandas().to_parquet(path),
    "root": write_root,
    "npy": write_numpy(lambda file, table: np.save(file, table.as_array())),
    "npz": write_numpy(lambda file, table: np.savez_compressed(file, **dict(table.columns))),
    "npz of records": write_numpy(lambda file, table: np.savez(file, rows=table.as_array(), seed=1)),
}


@pytest.mark.parametrize("form", WITH_UNITS | WITHOUT_UNITS)
def test_events_spectra_light_curves_and_good_times_take_the_same_forms(tmp_path, form):
    def written(name, **columns):
        table = Table(columns)
        for column in table.colnames if form in WITH_UNITS else ():
            if other := {u.keV: u.MeV, u.s: u.ms}.get(table[column].unit):
                table[column] = table[column].to(other)
        (WITH_UNITS | WITHOUT_UNITS)[form](table, tmp_path / name)
        return str(tmp_path / name)

    events = cp.read_events(written("events", **EVENTS | {"energy": [300, 400] * u.keV}, time=[1, 2] * u.s))
    assert (events.energy, events.time) == (pytest.approx([300, 400]), pytest.approx([1, 2]))
    spectrum = load_spectrum(written("spectrum", nuFnu=[5.0, 5], energy=[100, 1000] * u.keV))
    assert spectrum.shares(np.array([100, 200])) == pytest.approx([5 / 9], rel=1e-5)
    curve = load_light_curve(written("curve", RATE=[0.0, 4], ERROR=[1.0, 1], TIME=[10, 12] * u.s))
    assert curve.share_before(11) == pytest.approx(0.25)
    good = read_good_times(written("good", stop=[10, 40] * u.s, start=[0, 30] * u.s))
    assert good.intervals == pytest.approx(np.array([[0, 10], [30, 40]]))


def test_parquet_names_its_extra(tmp_path, monkeypatch):
    pd.DataFrame(EVENTS).to_parquet(tmp_path / "events")
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(cp.InputError, match="pip install pyarrow"):
        cp.read_events(tmp_path / "events")


@pytest.mark.parametrize("form", ["root", "hdf5", "fits"])
def test_one_of_several_tables_is_named_after_a_colon(tmp_path, form):
    path = tmp_path / "both"
    tables = {
        name: {key: np.array(values[:count]) for key, values in EVENTS.items()}
        for name, count in (("ONE", 1), ("TWO", 2))
    }
    if form == "fits":
        hdus = [fits.BinTableHDU(Table(columns), name=name) for name, columns in tables.items()]
        fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path)
    else:
        with uproot.recreate(path) if form == "root" else h5py.File(path, "w") as file:
            for name, columns in tables.items():
                file.mktree(name, columns) if form == "root" else file.create_group(name).update(columns)
    with pytest.raises(cp.InputError, match=r"ONE, /?TWO.*both:/?ONE"):
        cp.read_events(path)
    with pytest.raises(cp.InputError, match="no table 'THREE'"):
        cp.read_events(f"{path}:THREE")
    assert len(cp.read_events(f"{path}:ONE")) == 1
    assert cp.describe(f"{path}:TWO").to_dict()["events"]["read"] == 2


SPANS = pd.to_timedelta([1.5, 2], unit="s")
DATES = pd.Timestamp(0) + SPANS


@pytest.mark.parametrize(
    "time",
    [
        SPANS,
        SPANS.as_unit("ms"),
        DATES,
        DATES.tz_localize("UTC").tz_convert("Etc/GMT-2"),
        pd.array([1.5, 2], "Float64"),
    ],
    ids=range(5),
)
def test_a_data_frames_dates_and_durations_become_seconds(tmp_path, time):
    frame = pd.DataFrame(EVENTS | {"time": time}, index=[7, 3])
    frame.to_parquet(tmp_path / "events")
    for origin in (frame, frame.set_index("time"), tmp_path / "events"):
        assert cp.read_events(origin).time.tolist() == [1.5, 2]


@pytest.mark.parametrize(
    "time",
    [
        SPANS.to_numpy(),
        list(DATES.to_pydatetime()),
        Time(Time([1.5, 2], format="unix"), format="mjd"),
        TimeDelta([1.5, 2] * u.s),
    ],
    ids=range(4),
)
def test_so_do_those_of_numpy_python_and_astropy(time):
    assert cp.read_events(EVENTS | {"time": time}).time == pytest.approx([1.5, 2])


def test_the_hdf5_of_pandas():
    for name in ("fixed", "named"):
        events = cp.read_events(f"{DATA / 'pandas.h5.gz'}:{name}")
        assert (events.energy.tolist(), events.time.tolist()) == ([300, 400], [1.5, 2])
    with pytest.raises(cp.InputError, match="pandas wrote it with format='table'"):
        cp.read_events(f"{DATA / 'pandas.h5.gz'}:table")


@pytest.mark.parametrize(
    ("cards", "unit", "times"),
    [
        ({"TIMEZERO": 5000}, None, [5001, 5002]),
        ({"TIMEZERI": 5000, "TIMEZERF": 0.5}, "s", [5001.5, 5002.5]),
        ({"TIMEZERO": 5000}, "ms", [5000.001, 5000.002]),
        ({"TIMEZERO": 1, "TIMEUNIT": "d"}, None, [2 * 86_400, 3 * 86_400]),
        ({"TSCAL4": 0.5, "TZERO4": 100}, "s", [100.5, 101]),
    ],
)
def test_a_fits_headers_time_applies_under_any_name(tmp_path, cards, unit, times):
    Table(EVENTS | {"T": np.array([1, 2], np.int32)}, units={"T": unit}).write(tmp_path / "a.fits")
    for key, value in cards.items():
        fits.setval(tmp_path / "a.fits", key, value=value, ext=1)
    assert cp.read_events(tmp_path / "a.fits", columns="time=T").time == pytest.approx(times, abs=1e-9)


@pytest.mark.parametrize("scaling", [{}, {"TSCAL3": 0.01}, {"TZERO3": 32768}, {"TSCAL3": 0.5, "TZERO3": 7}])
def test_a_null_in_fits_is_no_number_however_it_is_scaled(tmp_path, scaling):
    Table(EVENTS | {"eta": np.array([10, -32768], np.int16)}).write(tmp_path / "a.fits")
    for key, value in {"TNULL3": -32768, **scaling}.items():
        fits.setval(tmp_path / "a.fits", key, value=value, ext=1)
    assert cp.read_events(tmp_path / "a.fits").skipped == {"not a finite number": 1}


ROWS = "|GRB1 #2|02 47 36.0|  5.376|1.2e-06|\n|GRB2   |03 00 00.0|   null|       |\n"
CATALOGUES = [
    "name,ra,T90 [s],fluence\n" + ROWS.replace("|\n|", "\n").strip("|\n").replace("|", ",") + "\n",
    "Results from heasarc: 2 bursts\nCoordinate system:  Equatorial\n|name   |ra        |t90 "
    f"[s]|fluence|\n{ROWS}",
    f"BatchStart\n|name|ra|t90 [s]|fluence|\n+----+--+---+---+\n{ROWS}BatchEnd\n",
    "<HEADER>\nfield[t90] = float8:.3f_s (index) // Duration\nline[1] = name ra t90 fluence\n<DATA>\n"
    + ROWS.replace("|G", "G")
    + "<END>\n",
    "name,ra,t90_s,fluence\nGRB1,x,5.376,1.2e-06\nGRB2,y,--,N/A\n",
]


def assert_is_the_catalogue(origin):
    columns = read_columns(origin, ["t90", "Fluence"], optional=["epeak"])
    assert list(columns) == ["t90", "Fluence"] and columns["t90"].unit == "s"
    np.testing.assert_allclose([one.values for one in columns.values()], [[5.376, np.nan], [1.2e-6, np.nan]])


@pytest.mark.parametrize("text", CATALOGUES, ids=range(5))
def test_a_catalogue_with_text_and_empty_cells(tmp_path, text):
    (tmp_path / "bursts").write_text(text)
    assert_is_the_catalogue(tmp_path / "bursts")
    with pytest.raises(cp.InputError, match=r"lacks the columns epeak\. Its headings are name, ra"):
        read_columns(tmp_path / "bursts", ["t90", "epeak"])


def test_a_fault_in_a_long_row_is_named(tmp_path):
    (tmp_path / "bursts").write_text(f"|note|t90|ra|\n|{'x' * 200}|1.5|02 47 36.0|\n")
    with pytest.raises(cp.InputError, match=r"line 2: cannot read '02 47 36\.0' under 'ra'"):
        read_columns(tmp_path / "bursts", ["t90", "ra"])


def test_a_catalogue_in_either_kind_of_fits_table(tmp_path):
    columns = {"NAME": ["a", "b"], "T90": [5.376, np.nan], "FLUENCE": ["1.2e-06", ""]}
    Table(columns, units={"T90": "s"}).write(tmp_path / "binary.fits")
    assert_is_the_catalogue(tmp_path / "binary.fits")
    fits.TableHDU.from_columns(
        [
            fits.Column("T90", "F8.3", "s", array=[5.376, 7.777]),
            fits.Column("FLUENCE", "E10.2", array=[1.2e-6, np.nan]),
        ]
    ).writeto(path := tmp_path / "text.fits")
    path.write_bytes(path.read_bytes().replace(b"7.777", b"     "))
    assert_is_the_catalogue(path)


@given(
    st.lists(
        st.tuples(*[st.floats(-1e9, 1e9, allow_subnormal=False) | st.none()] * 2), min_size=1, max_size=6
    ),
    st.sampled_from(",;|\t"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["", "My bursts\n", "# a\n\n"]),
)
def test_any_numbers_come_back_from_text(tmp_path, rows, delimiter, ending, title):
    lines = [
        ["name", "a", "b"],
        *(["x y", *("" if cell is None else f"{cell:.12g}" for cell in row)] for row in rows),
    ]
    (tmp_path / "table").write_bytes(
        (title + "".join(delimiter.join(line) + ending for line in lines)).encode()
    )
    columns = read_columns(tmp_path / "table", "ab")
    np.testing.assert_allclose(
        [columns[name].values for name in "ab"], np.array(rows, float).T, 1e-11, 1e-290
    )


def test_pickled_arrays_are_named_and_never_loaded(tmp_path):
    np.savez(tmp_path / "events.npz", energy=np.ones(3), labels=np.array([{}, {}, {}]))
    with pytest.raises(cp.InputError, match="holds labels as pickled objects"):
        cp.read_events(tmp_path / "events.npz")
