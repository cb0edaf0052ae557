"""Times from files with different epochs and time scales come onto one clock."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from astropy.utils import iers
from hypothesis import given
from hypothesis import strategies as st
from truth import DATA, OPEN, SOURCE, assert_recovers, ideal

import comptonpol as cp
from comptonpol.data.clock import UNIX, Clock
from comptonpol.workflow.objects import as_good_times

EPOCH = Time(60000, format="mjd", scale="tt")
TT = {"MJDREFI": 60000, "MJDREFF": 0.0, "TIMESYS": "TT"}
TIMES = np.arange(10) + 0.5
# TT runs ahead of TAI by 32.184 s, which in 2023 was 37 s ahead of UTC and 19 s ahead of GPS.
TT_LESS_UTC, TT_LESS_GPS = 69.184, 51.184
UNIX_EPOCH = (60000 - 40587) * 86400 - TT_LESS_UTC


def later(seconds):
    return TT | {"MJDREFF": seconds / 86400}


def table(name, columns, cards):
    hdu = fits.BinTableHDU(Table(columns), name=name)
    hdu.header.update(cards)
    return hdu


def events_table(cards=TT, time=TIMES):
    row = {"X1": 0.0, "Y1": 0.0, "Z1": 0.0, "E1": 100.0, "X2": 3.0, "Y2": 0.0, "Z2": -1.0, "E2": 200.0}
    return table("EVENTS", {"TIME": time} | {key: [value] * len(time) for key, value in row.items()}, cards)


def gti(cards, name="GTI", shift=0.0):
    return table(name, {"START": np.array([0.0, 8]) + shift, "STOP": np.array([2.0, 10]) + shift}, cards)


@pytest.fixture
def write(tmp_path):
    def write(name, *tables, **first):
        primary = fits.PrimaryHDU()
        primary.header.update(first)
        fits.HDUList([primary, *tables]).writeto(tmp_path / name, overwrite=True)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("cards", "shift"),
    [
        (later(500), 500),
        ({"MJDREF": 60001.5, "TIMESYS": "TT"}, 129_600),
        ({"MJDREFI": 60000, "MJDREFF": "5.D-1"}, 43_200),
        ({"JDREF": 2460001.0, "TIMESYS": "TDT"}, 43_200),
        ({"DATEREF": "2023-02-25T00:10:00", "TIMESYS": "TT"}, 600),
        (TT | {"TIMESYS": "UTC"}, TT_LESS_UTC),
        (TT | {"TIMESYS": "GPS"}, TT_LESS_GPS),
        (later(500) | {"TIMEZERO": 20}, 520),
        ({"MJDREF": 40587.0, "TIMESYS": "UTC", "TIMEZERO": UNIX_EPOCH + 30}, 30),
    ],
)
def test_files_with_other_epochs_do_not_lie_over_each_other(write, cards, shift):
    files = write("early.fits", events_table()), write("late.fits", events_table(cards))
    expected = pytest.approx(np.r_[TIMES, TIMES + shift], rel=0, abs=2e-6)
    assert cp.read_events(*files).time == expected
    assert cp.Events.concatenate(map(cp.read_events, files)).time == expected
    assert cp.Observation(files, on=[(0, 10), (shift, shift + 10)]).events.time == expected


def test_the_first_header_holds_for_every_table(write):
    path = write("a.fits", events_table({}, TIMES * 1000), **TT, TIMEZERO=7000, TIMEUNIT="ms")
    events = cp.read_events(path)
    assert events.time == pytest.approx(TIMES + 7) and events.clock == Clock(60000, 0, "TT")
    events = cp.read_events(write("b.fits", events_table({"TIMEZERO": 1}), gti({}), TIMEZERO=100))
    assert (events.time[0], events.good_time.span) == (1.5, (100, 110))


def test_a_copy_keeps_the_epoch_and_the_scale(write, tmp_path, caplog):
    events = cp.read_events(write("a.fits", events_table(later(500)), gti({})))
    cp.write_events(events, tmp_path / "copy.fits")
    header = fits.getheader(tmp_path / "copy.fits", "EVENTS")
    assert (header["MJDREFI"], header["TIMESYS"]) == (60000, "TT")
    events.to_table().write(tmp_path / "table.fits")
    for copy in (tmp_path / "copy.fits", tmp_path / "table.fits", events.to_table()):
        joined = cp.read_events(write("first.fits", events_table(), gti({})), copy)
        assert np.ptp(joined.time) == 509 and joined.good_time.span == (0, 510)
    cp.write_events(events, tmp_path / "copy.csv")
    assert "the epoch and the time scale" in caplog.text


def test_an_older_file_states_no_clock_and_a_time_is_unix_time():
    events = cp.read_events(DATA / "events-v2.fits")
    assert events.clock is None
    assert len(events.between(*Time([0, 10], format="unix"))) == len(events.between(0, 10)) > 0


def test_good_time_comes_onto_the_events_clock(write):
    path = write("a.fits", events_table())
    dates = EPOCH + [[0, 2], [8, 10]] * u.s
    for good in (
        write("gti.fits", gti(later(500), shift=-500)),
        write("first.fits", gti({}, shift=-500), **later(500)),
        write("unscaled.fits", gti({"MJDREF": 60000.0})),
        write("unstated.fits", gti({})),
        dates,
        dates.utc,
        Table({"start": dates[:, 0], "stop": dates[:, 1]}),
    ):
        observation = cp.Observation(path, good_times=good)
        assert observation.events.time.tolist() == [0.5, 1.5, 8.5, 9.5]
        assert observation.data.exposure.live.total == pytest.approx(3, abs=1e-5)
    inside = cp.read_events(write("b.fits", events_table(), gti(later(500), shift=-500)))
    assert inside.good_time.intervals.tolist() == [[0, 2], [8, 10]]


def test_an_orientation_comes_onto_the_events_clock(write):
    # The x axis moves along the Galactic plane by 1 deg a second.
    rows = {
        "TimeStamp": [-510.0, -480],
        "XPointings": [[0.0, 0], [30, 0]],
        "ZPointings": [[0.0, 90], [0, 90]],
        "LiveTime": [15.0, 0],
    }
    path, orientation = write("a.fits", events_table()), write("o.fits", table("", rows, later(500)))
    observation = cp.Observation(path, orientation=orientation)
    for events in (observation.events, cp.read_events(path, orientation=orientation)):
        assert np.degrees(events.x_axis[:, 0]) == pytest.approx(TIMES + 10)
    assert observation.data.exposure.live.total == pytest.approx(4.5)


@pytest.mark.slow
def test_an_unpolarized_source_on_the_sky_with_every_input_on_its_own_clock(write, tmp_path):
    def orientation(name, epoch):
        time = np.arange(0, 101.0)
        rows = {
            "TimeStamp": time - epoch,
            "XPointings": np.column_stack([2 * time, 0 * time]),
            "ZPointings": np.tile([0.0, 90], (len(time), 1)),
        }
        return write(name, table("", rows, later(epoch)))

    beam = "germanium-array", "galactic:0,50", "mono:300"
    cp.simulate(*beam, fluence=100, orientation=orientation("a.fits", 0), output=tmp_path / "events.fits")
    made = cp.simulate_response(*beam, orientation=orientation("b.fits", 40), photons=2e5)
    cp.write_response(made, tmp_path / "response.fits")
    observation = cp.Observation(
        tmp_path / "events.fits", on=EPOCH + [50, 90] * u.s, orientation=orientation("c.fits", 700)
    )
    own = cp.read_events(tmp_path / "events.fits").between(50, 90)
    assert np.cos(observation.events.x_axis - own.x_axis) == pytest.approx(1)
    analysis = cp.analyse(observation, tmp_path / "response.fits", method="standard", trials=0)
    assert_recovers(analysis.results["standard"], 0, 0)
    used = int(analysis.facts["of which used"].split()[0].replace(",", ""))
    assert used == pytest.approx(0.4 * len(made.unpolarized), rel=0.1)


def test_a_background_sample_comes_onto_the_events_clock(write):
    path, sample = write("a.fits", events_table()), write("b.fits", events_table(later(500)))
    observation = cp.Observation(path, background=sample, background_scale=1)
    assert observation.background.events.time == pytest.approx(TIMES + 500)


def test_an_astropy_time_works_wherever_seconds_do(tmp_path):
    rng = np.random.default_rng(0)
    events = replace(ideal(4000, rng), time=np.sort(rng.uniform(0, 100, 4000)), clock=Clock(60000, 0, "TT"))
    cp.write_events(events, tmp_path / "a.fits")
    at = (EPOCH + [0, 20, 50, 100] * u.s).utc
    assert np.array_equal(events.between(at[1], at[2]).time, events.between(20, 50).time)
    observation = cp.Observation(tmp_path / "a.fits", on=at[2:], off=[(at[0], at[1])], fold=(at[1], 3))
    assert (observation.data.on, observation.data.off, observation.data.ephemeris.epoch) == (
        [(50, 100)],
        [(0, 20)],
        20,
    )

    quick = {"method": "standard", "selection": OPEN, "trials": 0, "time_bins": at}
    analysis = cp.analyse(cp.Observation(events, on=at[::3]), "ideal", source=SOURCE, **quick)
    for binned in (
        analysis.bins["time"]["standard"],
        cp.fit_bins(events, cp.Response.ideal(SOURCE), **quick),
    ):
        assert list(binned.edges) == [0, 20, 50, 100]
    assert_recovers(analysis.results["standard"], 0, 0)


def test_leap_seconds_count_on_a_missions_clock_and_not_in_unix_time(monkeypatch):
    def refuse(*_, **__):
        raise AssertionError("astropy went to the network")

    monkeypatch.setattr(iers.iers, "download_file", refuse)
    # MJD 57754 is the first day of 2017, and followed a leap second.
    before, after = Clock(57753, 0, "UTC"), Clock(57754, 0, "UTC")
    assert after.converted("it", np.array([0.0]), before) == [86_401]
    unix = (57754 - 40587) * 86400 + np.array([-200_000.25, 10.5])
    assert UNIX.converted("it", unix, after).tolist() == [-200_001.25, 10.5]
    assert Clock(80000, 0, "UTC").seconds_at(Time(80001, format="mjd", scale="tai")) < 86_400


CLOCKS = st.builds(
    Clock, st.integers(50_000, 61_000), st.floats(0, 0.999), st.sampled_from(["TT", "TAI", "UTC", "GPS"])
)


@given(CLOCKS, CLOCKS, st.floats(0, 1e8))
def test_two_clocks_agree_on_a_moment(first, second, seconds):
    moment = EPOCH + seconds * u.s
    converted = first.converted("it", first.seconds_at(moment), second)
    assert converted == pytest.approx(second.seconds_at(moment), rel=0, abs=3e-6)
    assert Clock.of_header("it", first.keywords) == first


@pytest.mark.parametrize(
    ("others", "message"),
    [
        ([TT | {"TIMESYS": "TDB"}], "1.fits are seconds since MJD 60000 .TDB."),
        ([later(500), {}], "2.fits does not state the epoch"),
        ([{"MJDREF": "soon"}], "cannot use the epoch MJDREF = 'soon'"),
    ],
)
def test_clocks_that_cannot_be_joined_are_refused(write, others, message):
    files = [write(f"{number}.fits", events_table(cards)) for number, cards in enumerate([TT, *others])]
    with pytest.raises(cp.InputError, match=message):
        cp.read_events(files)


def test_a_table_is_good_time_by_its_class(write):
    path = write("a.fits", events_table(), gti({"HDUCLAS1": "GTI"}, "GOODTIME"))
    assert cp.describe(path).to_dict()["live_s"] == 4


@pytest.mark.parametrize("cards", [{"DTCOR": 0.5}, {"DEADC": 0.5}, {"LIVETIME": 2, "ONTIME": 4}])
def test_the_live_share_in_a_header_is_used(write, cards):
    assert cp.read_events(write("a.fits", events_table(cards), gti({}))).good_time.total == 2
    assert cp.read_events(write("b.fits", events_table(), **cards)).good_time.total == pytest.approx(4.5)


@pytest.mark.parametrize(
    "cards",
    [
        {"DEADC": 50},
        {"DTCOR": -1},
        {"DEADC": "half"},
        {"DEADC": 0.1, "DTCOR": 0.9},
        {"LIVETIME": 9, "ONTIME": 4},
    ],
)
@pytest.mark.parametrize("has_intervals", [True, False])
def test_a_live_share_that_is_none_is_refused(write, cards, has_intervals):
    with pytest.raises(cp.InputError, match=f"{next(iter(cards))} = .* no one live share"):
        cp.read_events(write("a.fits", events_table(cards), *[gti({})] * has_intervals))


@pytest.mark.parametrize(
    "text",
    [
        "start,stop,good\n0,10,1\n10,20,0\n20,26,1\n",
        "valid,start,stop,live\nTrue,0,10,1\nFalse,10,20,1\nTrue,20,26,1\n",
    ],
)
def test_a_row_that_is_not_good_is_left_out(tmp_path, text):
    (tmp_path / "good-flag.csv").write_text(text)
    assert as_good_times(tmp_path / "good-flag.csv").intervals.tolist() == [[0, 10], [20, 26]]


def test_a_flag_that_is_neither_good_nor_bad_is_refused():
    with pytest.raises(cp.InputError, match="the column good holds '2'"):
        as_good_times({"start": [0, 10], "stop": [10, 20], "good": [1, 2]})
    with pytest.raises(cp.InputError, match="seems to hold a flag"):
        as_good_times({"start": [0, 10], "stop": [10, 20], "saa": [1, 0]})
