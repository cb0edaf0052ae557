import numpy as np
import pytest

import comptonpol as cp
from comptonpol.io.tables import stored

GEANT4 = "#class tools::wcsv::ntuple\n#title deposits\n#separator 44\n#vector_separator 59\n#column int evt\n"
NAMES = ("dE", "posX", "posY", "posZ")
DEPOSITS = GEANT4 + "".join(f"#column double {name}\n" for name in NAMES)
DEPOSITS += "0,0.1,0,0,10\n0,0.2,20,0,10\n1,0.08,5,5,10\n1,0.22,5,25,10\n"
LISTS = GEANT4 + "".join(f"#column double[] {name}\n" for name in NAMES)
LISTS += "0,0.1;0.2,0;20,0;0,10;10\n1,0.08;0.22,5;5,5;25,10;10\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "hits").write_text(text)
        return cp.read_events(tmp_path / "hits", **options)

    return read


@pytest.mark.parametrize(
    "text", [DEPOSITS, LISTS, LISTS.rstrip().replace("double[]", "vector<double>")], ids=range(3)
)
@pytest.mark.parametrize(
    "columns", [None, "event,energy,x,y,z", "event=evt,energy=dE[MeV],x=posX[mm],y=posY[mm],z=posZ[mm]"]
)
def test_geant4s_ntuples_are_in_mm_and_mev(read, text, columns):
    events = read(text, columns=columns)
    assert events.energy == pytest.approx([300, 300]) and events.distance == pytest.approx([2, 2])
    assert "energy in MeV" in events.notes[0] and "length in mm" in events.notes[0]


def test_an_ntuple_in_kev_has_the_usual_units(read):
    events = read(
        DEPOSITS.replace("0.1,", "100,").replace("0.2,", "200,").replace("0.08", "80").replace("0.22", "220")
    )
    assert events.energy == pytest.approx([300, 300]) and events.distance == pytest.approx([20, 20])


def test_rows_of_lists_need_no_number_and_the_lost_ones_are_counted(read):
    events = read((LISTS + "2,,,,\n3,0.1;0.2,0;2").replace("int evt", "int thread"))
    assert (len(events), events.skipped) == (2, {"incomplete record": 1, "no deposit in a detector": 1})
    with pytest.raises(cp.InputError, match="line 11: its lists differ"):
        read(LISTS.replace("5;5,", "5,"))


def scatters(count, rng):
    """A hit in a rod, and one in a ring around it."""
    angle, event = rng.uniform(0, 2 * np.pi, count), np.arange(count)
    rod = np.column_stack([event, rng.uniform(-1, 1, (count, 3)), np.full(count, 100)])
    ring = np.column_stack([event, 5 * np.cos(angle), 5 * np.sin(angle), rod[:, 3], np.full(count, 300)])
    return rod, ring


def hits(rows):
    return dict(zip(("event", "x", "y", "z", "energy"), np.vstack(rows).T, strict=True))


@pytest.mark.parametrize("rows", [70, 1 << 18])
def test_hits_that_are_listed_by_detector_are_joined(monkeypatch, rows):
    monkeypatch.setattr(stored, "CHUNK_ROWS", rows)
    events = cp.read_events(hits(scatters(150, np.random.default_rng(0))))
    assert events.energy == pytest.approx([400] * 150) and "are one event" in events.notes[1]


def test_joined_runs_stay_apart_with_a_message(caplog):
    rng = np.random.default_rng(0)
    runs = [np.hstack(scatters(count, rng)).reshape(-1, 5) for count in (400, 120, 150)]
    events = cp.read_events(hits(runs))
    assert events.energy == pytest.approx([400] * 670) and "separate runs" in caplog.text


def test_joined_runs_that_are_each_listed_by_detector_are_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(cp.InputError, match="either several runs or one run"):
        cp.read_events(hits([*scatters(150, rng), scatters(150, rng)[0]]))
