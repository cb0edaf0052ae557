import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st
from truth import DATA

import comptonpol as cp
from comptonpol.io.orientation import read_orientation
from comptonpol.workflow.objects import as_good_times


def steps(good):
    return good.edges.tolist(), good.values.tolist()


def gti(name="GTI", **cards):
    table = fits.BinTableHDU(Table({"START": [0.0, 30], "STOP": [10.0, 40]}), name=name)
    table.header.update(cards)
    return table


@pytest.mark.parametrize(
    "text",
    [
        "0 10 1\n30 40 0.5\n",
        "# my run\nstart,stop,live\n30,40,0.5\n0,10,1\n",
        "live;STOP [s];START [s]\r\n1;10;0\r\n0,5;40;30\r\n",
        "t_start [ms],t_stop [ms],live\n0,10000,1\n30000,40000,0.5\n",
        "run,start,stop,live,note\n1,0,10,1,fine\n2,30,40,0.5,noisy\n",
        "first last share\n0 10 1\n30 40 0.5\n",
        "0 6 1\n4 10 1\n20 20 1\n10 30 0\n30 40 0.5",
    ],
)
def test_a_table_in_any_order(tmp_path, text):
    (tmp_path / "good").write_bytes(text.encode())
    assert steps(as_good_times(tmp_path / "good")) == ([0, 10, 30, 40], [1, 0, 0.5])


@given(
    st.lists(
        st.integers(0, 2 * 10**15).map(lambda microseconds: microseconds / 1e6),
        min_size=2,
        max_size=20,
        unique=True,
    )
)
def test_any_intervals_come_back(tmp_path, ends):
    intervals = np.sort(ends)[: len(ends) // 2 * 2].reshape(-1, 2).tolist()
    (tmp_path / "good").write_text("\n".join(f"{start!r} {stop!r}" for start, stop in intervals))
    assert as_good_times(tmp_path / "good").intervals == pytest.approx(np.array(intervals), rel=1e-15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 10\n40 30\n", r"interval 2 \(40:30\): it must start before"),
        ("0 10 95\n", "live share must lie from 0 to 1"),
        ("start stop deadtime\n0 10 0.1\n", "the column 'deadtime'"),
        ("start,stop,live %\n0,10,95\n", "the column 'live%'"),
        ("start duration\n0 10\n", "the column 'duration'"),
        ("0 10\n30 40 0.5\n", "line 2"),
        ("start stop\n", "holds no good time"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, message):
    (tmp_path / "good").write_text(text)
    with pytest.raises(cp.InputError, match=message):
        as_good_times(tmp_path / "good")


def test_rows_in_python():
    table = Table({"start": [0, 0.5] * u.min, "stop": [10, 40] * u.s})
    for given_as in ([(0, 10), (30, 40)], table, Time([[0, 10], [30, 40]], format="unix")):
        assert steps(as_good_times(given_as)) == ([0, 10, 30, 40], [1, 0, 1])
    assert steps(as_good_times((5, 8))) == ([5, 8], [1])


def test_a_data_frame_of_dates():
    import pandas as pd

    start = pd.to_datetime([0, 30], unit="s", utc=True)
    frame = pd.DataFrame({"stop": start + pd.Timedelta(seconds=10), "start": start})
    assert steps(as_good_times(frame)) == ([0, 10, 30, 40], [1, 0, 1])


def test_an_event_files_gti_with_its_time_zero_and_dead_time(tmp_path):
    events = fits.BinTableHDU(
        Table({"TIME": [1.0, 35], "ENERGY": [300.0] * 2, "THETA": [80.0] * 2, "ETA": [0.0] * 2})
    )
    events.header.update(TIMEZERO=5000, DEADC=0.8)
    fits.HDUList([fits.PrimaryHDU(), events, gti("STDGTI", TIMEZERO=5000)]).writeto(tmp_path / "a.fits")
    read = cp.read_events(tmp_path / "a.fits")
    assert read.time.tolist() == [5001, 5035]
    assert (
        steps(read.good_time)
        == steps(as_good_times(tmp_path / "a.fits"))
        == ([5000, 5010, 5030, 5040], [0.8, 0, 0.8])
    )


def test_tables_of_good_time_that_differ_are_refused(tmp_path):
    fits.HDUList([fits.PrimaryHDU(), gti("GTI1"), gti("GTI2", TIMEZERO=1)]).writeto(tmp_path / "a.fits")
    with pytest.raises(cp.InputError, match="GTI1, GTI2"):
        as_good_times(tmp_path / "a.fits")


def test_format_version_2_opens_and_is_written_alike(tmp_path):
    stored = cp.read_events(DATA / "events-v2.fits")
    cp.write_events(stored, tmp_path / "again.fits")
    for events in (stored, cp.read_events(tmp_path / "again.fits"), cp.read_events(stored.to_table())):
        assert steps(events.good_time) == ([0, 10, 30, 40], [1, 0, 0.5])
        assert events.phase == pytest.approx(events.time * 3 % 1)
    assert steps(stored.between(5, 35).good_time) == ([5, 10, 30, 35], [1, 0, 0.5])
    assert steps(cp.read_response(DATA / "response-v2.fits.gz").unpolarized.good_time) == steps(
        stored.good_time
    )


@pytest.mark.parametrize(
    ("ending", "live", "has_earth"), [("530 10 20 80", 80, True), ("0 0 0 0", None, False)]
)
def test_the_earth_and_the_live_time_of_an_orientation(tmp_path, ending, live, has_earth):
    (tmp_path / "a.ori").write_text(f"OG 0 0 0 90 0 {ending}\nOG 100 0 0 90 0 {ending}\n")
    orientation = read_orientation(tmp_path / "a.ori")
    assert (orientation.live and round(orientation.live.total), orientation.altitude is not None) == (
        live,
        has_earth,
    )
    assert not orientation.warnings
