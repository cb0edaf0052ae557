import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.table import QTable
from astropy.time import Time

from comptonpol import InputError, Spectrum
from comptonpol.data.clock import Clock
from comptonpol.io.polarization_tables import read_polarization_table
from comptonpol.simulation.light_curves import flat


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "table.csv").write_text(text.replace("|", "\n") + "\n")
        return read_polarization_table(tmp_path / "table.csv")

    return read


def at(table, where):
    """The fraction and the angle in deg."""
    (stokes,) = table(*[np.array([float(where)])] * 3)
    return abs(stokes), np.degrees(np.angle(stokes)) / 2 % 180


@pytest.mark.parametrize(
    ("text", "where", "expected"),
    [
        ("time,q,u|0,0.5,0|2,-0.5,0.4", 1, (0.2, 45)),
        ("time,fraction,angle|0,0.2,170|2,0.6,30", 1, (0.4, 10)),
        ("time,fraction,angle|2,0.6,170|0,0.2,30", 0.5, (0.3, 20)),
        ("time,fraction,angle|0,1,0|1,1,90|2,1,180|3,1,270", 2.5, (1, 45)),
        ("time,fraction,angle|0,1,100|1,1,10", 0.5, (1, 55)),
        ("Energy [MeV];PD (%);PA [rad]|0,1;10;0,5|0,3;30;0,5", 200, (0.2, np.degrees(0.5))),
        ("t_ms Q/I U/I|0 0 0.1|1000 0 0.3", 0.5, (0.2, 45)),
        ("start,stop,q,u,q_error,u_error|0,1,0.1,0,1,1|1,2,0,-0.3,0,1", 1, (0.3, 135)),
        ("energy_lo,energy_hi,fraction,angle_deg|400,900,0.7,40|100,400,0,0", 900, (0.7, 40)),
        ("phase_lo,phase_hi,fraction,angle|0.1,0.9,0.2,10|0.9,0.1,0.6,70", 0.05, (0.6, 70)),
        ("phase [deg],fraction,angle|45,0.2,20|135,0.2,60|225,0.2,110|315,0.4,170", 0, (0.3, 5)),
        ("time,q,u,pd,pa|0,0,0.5,0.5,45|1,0,0.5,0.5,45", 0.5, (0.5, 45)),
    ],
)
def test_a_table_gives_its_polarization(read, text, where, expected):
    assert at(read(text), where) == pytest.approx(expected)


def test_tables_in_memory_keep_their_units():
    columns = {"energy": [0.1, 0.3] * units.MeV, "fraction": [10, 30] * units.percent}
    table = QTable(columns | {"angle": [0.5, 0.5] * units.rad})
    assert at(read_polarization_table(table), 200) == pytest.approx((0.2, np.degrees(0.5)))
    frame = pd.DataFrame({"time": [0, 1], "q": [0, 0], "u": [0.2, 0.4]})
    for table in (frame, frame.set_index("time"), frame.to_records(index=False)):
        assert at(read_polarization_table(table), 0.5) == pytest.approx((0.3, 45))


def test_dates_are_put_on_the_clock_of_the_simulation():
    clock = Clock.of_header("the orientation", {"MJDREF": 60000, "TIMESYS": "TT"})
    dates = Time(60000, [0, 0.5], format="mjd", scale="tt")
    table = read_polarization_table(QTable({"time": dates, "q": [0, 1], "u": [0, 0]}), clock)
    assert table.starts == pytest.approx([0, 43_200], abs=1e-3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0,0.1,0.2|1,0.2,0.3", "needs the columns q and u"),
        ("time,q,angle|0,0.1,20|1,0.2,30", "Its headings are time, q, angle"),
        ("time,energy,q,u|0,100,0,0|1,200,0,0", "columns of time and of energy"),
        ("time,fraction,angle|0,0.3,20|1,30,30", "line 3: the fraction is 30"),
        ("time,fraction,angle|0,-0.3,20|1,0.3,30", "line 2: the fraction is -0.3"),
        ("time,q,u|0,0.8,0.8|1,0,0", "line 2: the fraction is 1.131"),
        ("time,q,u|0,0.1,0|1,,0|2,0,0", "line 3: the column q has no finite number"),
        ("time,q,u|0,0.1,0", "two or more rows"),
        ("time,q,u|0,0.1,0|0,0.2,0", "each at its own time"),
        ("start,stop,q,u|0,2,0.1,0|1,3,0.2,0", "not overlap"),
        ("time,fraction,angle|0,0.5,0|1,0.5,180", "from 0 to 180 deg between two rows"),
        ("time,fraction,angle|0,0.5,0.2|1,0.5,1.4", "could be in rad"),
        ("phase,q,u|0,0.1,0|90,0.2,0", "span 90 cycles"),
        ("time,I,Q,U|0,0.5,0.1,0|1,0.7,0.2,0", "Stokes I"),
        ("time,q [counts],u [counts]|0,0.1,0|1,0.2,0", "is in counts"),
        ("time,q,u,pd,pa|0,0,0.5,0.5,45|1,0,0.5,0.5,90", "line 3: its q and u differ"),
    ],
)
def test_a_doubtful_table_is_refused(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@pytest.mark.parametrize(
    ("text", "missing"),
    [
        ("phase,q,u|0.2,0,0|0.3,0,0|0.4,0,0", "0.4 to 1.2 cycles"),
        ("phase_lo,phase_hi,q,u|0,0.3,0,0|0.5,1,0,0", "0.3 to 0.5 cycles"),
        ("phase_lo,phase_hi,q,u|0,0.333,0,0|0.334,0.9999,0,0", None),
        ("energy,q,u|100,0,0|200,0,0", "300 to 300 keV"),
        ("energy [MeV],q,u|0.1,0,0|0.3,0,0", None),
    ],
)
def test_a_table_must_cover_the_source(read, text, missing):
    table, source = read(text), (flat(0, 1), Spectrum.line(300))
    if missing is None:
        table.require_covers(*source)
        assert at(table, 300)[0] == 0
    else:
        with pytest.raises(InputError, match=missing):
            table.require_covers(*source)
