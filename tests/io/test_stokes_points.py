"""Reading a table of Stokes points."""

import numpy as np
import pytest
from astropy import units
from astropy.table import QTable, Table

from comptonpol.errors import InputError
from comptonpol.io.stokes_points import holds_stokes_points, read_stokes_points

VALUES = "q,u,q_error,u_error"
TIMED = f"start,stop,{VALUES}"
ROW = "0.1,-0.2,0.03,0.04"
OTHER = "0.2,0.1,0.03,0.04"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "points.csv").write_text(text.replace("|", "\n") + "\n")
        return read_stokes_points(tmp_path / "points.csv")

    return read


@pytest.mark.parametrize(
    ("text", "axis", "ends"),
    [
        (f"{TIMED}|2,5,{ROW}", "time", (2, 5)),
        (f"start [h],stop [h],{VALUES}|2,5,{ROW}", "time", (7200, 18_000)),
        (f"start [d],stop [d],{VALUES}|60000,60001,{ROW}", "time", (5_184_000_000, 5_184_086_400)),
        ("time,q [%],u [%],q_err [%],u_err [%]|3,10,-20,3,4", "time", (3, 3)),
        (f"energy_lo [MeV],energy_hi [MeV],Q/I,U/I,sigma_q,sigma_u|0.2,0.5,{ROW}", "energy", (200, 500)),
        (f"phase_lo,phase_hi,{VALUES}|0.9,0.1,{ROW}", "phase", (0.9, 1.1)),
        (f"phase [deg],{VALUES},counts,angle|90,{ROW},5000,148", "phase", (0.25, 0.25)),
        (f"ENERG_LO,ENERG_HI,MU,I,Q,U,QN,UN,QN_ERR,UN_ERR|2,8,0.3,900,90,-180,{ROW}", "energy", (2, 8)),
    ],
)
def test_headings_and_units(read, text, axis, ends):
    table = read(text)
    assert list(table.ranges) == [axis] and table.ranges[axis][0] == pytest.approx(ends, rel=1e-12)
    assert table.stokes[0] == pytest.approx([0.1, -0.2])
    assert table.covariances[0] == pytest.approx(np.diag([0.03**2, 0.04**2]))


@pytest.mark.parametrize(("heading", "value"), [("qu_covariance", -0.0006), ("qu_correlation", -0.5)])
def test_correlated_errors(read, heading, value):
    covariance = read(f"{TIMED},{heading}|0,1,{ROW},{value}").covariances[0]
    assert covariance == pytest.approx(np.array([[0.0009, -0.0006], [-0.0006, 0.0016]]))


@pytest.mark.parametrize("name", [None, "points.fits", "points.ecsv"])
def test_astropys_units_count(tmp_path, name):
    columns = {"start": [0, 1] * units.h, "stop": [1, 2] * units.h}
    origin = QTable(columns | {one: [10, 20] * units.percent for one in VALUES.split(",")})
    if name:
        Table(origin).write(origin := tmp_path / name)
    table = read_stokes_points(origin)
    assert table.ranges["time"][1].tolist() == [3600, 7200] and table.stokes[1] == pytest.approx([0.2, 0.2])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"# A title|{TIMED}|0,1,{ROW}||# A remark|1,2,0.1,0.1,0,0.1", "line 6: its errors are 0 and 0.1"),
        (f"{TIMED}|0,1,0.1,0.1,0.1,-0.1", "line 2: its errors are 0.1 and -0.1"),
        (f"{TIMED}|0,1,{ROW}|1,2,nan,0,0.1,0.1", "line 3: the column q has no finite number"),
        (f"{TIMED}|0,1,{ROW}|2,2,{OTHER}", "line 3: stop is not above start"),
        (f"{TIMED}|0,1,{ROW}|1,2,{OTHER}|0,1,{ROW}", "line 4: it repeats line 2"),
        (f"phase,{VALUES}|0.3,{ROW}|1.3,{ROW}", "line 3: it repeats line 2"),
        (f"{TIMED}|0,1,{ROW}|1,2,{ROW}|0,2,{OTHER}", "line 4: it overlaps line 2 in time"),
        (f"{TIMED},instrument|0,2,{ROW},A|1,3,{OTHER},A", "line 3: it overlaps line 2"),
        (f"{TIMED}|0,1,{ROW}|1,2,30,2,3,3", r"line 3: q = 30 and u = 2 .* put \[%\]"),
        (f"{TIMED}|0,1,1.1,0.4,1.6,1.6", "could be in per cent"),
        (f"# Stokes parameters in per cent|{TIMED}|0,1,{ROW}", "could be in per cent"),
        ("time,q [%],u [%],q_error,u_error|0,10,20,0.5,0.5", "some of q, u and their errors in per cent"),
        (f"start [MJD],stop [MJD],{VALUES}|60000,60001,{ROW}", "is in mjd"),
        (f"{TIMED}|60000.1,60000.2,{ROW}", "could hold Julian dates"),
        (f"# Times in hours|{TIMED}|0,1,{ROW}", "speaks of hours"),
        (f"start [h],stop,{VALUES}|0,4000,{ROW}", "differ in their unit"),
        (f"start_h,stop_h,{VALUES}|0,1,{ROW}", "does not say where its Stokes points lie"),
        (f"start,energy,{VALUES}|0,100,{ROW}", "not one for the other end of each row's time"),
        (f"time,duration,{VALUES}|0,5,{ROW}|9,2,{OTHER}", "the widths of the rows"),
        (f"energy_lo,energy_hi,{VALUES}|0,100,{ROW}", "line 2: energy_lo is 0"),
        (f"phase_lo,phase_hi,{VALUES}|0,90,{ROW}", "line 2: its phase is not in cycles"),
        (f"{TIMED},qu_covariance|0,1,{ROW},0.5", "line 2: .* a correlation of 417"),
        (f"{TIMED},q_sys|0,1,{ROW},0.02", "a systematic error"),
        (f"{TIMED},I|0,1,{ROW},0.7", "Stokes I"),
        (f"{TIMED},good|0,1,{ROW},1|1,2,{OTHER},0", "a flag"),
    ],
)
def test_a_doubtful_table_is_refused(read, text, words):
    with pytest.raises(InputError, match=f"points.csv.*{words}"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        f"{TIMED},instrument|0,2,{ROW},IXPE|1,3,{OTHER},XL-Calibur",
        f"{TIMED},energy_lo,energy_hi|0,2,{ROW},2,4|0,2,{OTHER},4,8",
        f"{TIMED}|0,1.001,{ROW}|1,2,{ROW}",
    ],
)
def test_rows_of_other_photons_may_meet(read, text):
    assert len(read(text).stokes) == 2


def test_only_a_table_with_errors_holds_stokes_points():
    table = {name: [0.1] for name in TIMED.split(",")}
    assert holds_stokes_points(table)
    assert not holds_stokes_points({name: table[name] for name in ("start", "stop", "q", "u")})
