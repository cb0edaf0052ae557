import gzip
import sys
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import uproot
from astropy.table import QTable, Table
from hypothesis import given
from hypothesis import strategies as st
from truth import DATA, REAL_MODULATION, SOURCE, assert_recovers, ideal

import comptonpol as cp
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.frames.conventions import convention_basis
from comptonpol.io import streams
from comptonpol.io.tables import stored

NAMES = ["time", "x1", "y1", "z1", "e1", "x2", "y2", "z2", "e2"]
ROWS = [[0.5, 1, 2, 3, 100.5, 1, 5, -1, 300], [1.5, 0, 0, 0, 50, 3, 4, 0, 250.25]]
CSV = "time,x1,y1,z1,e1,x2,y2,z2,e2\n0.5,1,2,3,100.5,1,5,-1,300\n1.5,0,0,0,50,3,4,0,250.25\n"
BODY = CSV.partition("\n")[2]
IN_MM_AND_MEV = "0.5,10,20,30,0.1005,10,50,-10,0.3\n1.5,0,0,0,0.05,30,40,0,0.25025\n"
HITS = "event,x,y,z,energy\n7,1,2,3,100.5\n7,1,5,-1,300\n8,0,0,0,99\n3,0,0,0,50\n3,3,4,0,250.25\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return cp.read_events(tmp_path / "table", **options)

    return read


def assert_are_the_rows(events):
    assert events.energy == pytest.approx([400.5, 300.25]) and events.distance == pytest.approx([5, 5])


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        CSV.replace(",", "\t"),
        CSV.replace(",", "   ").replace("\n", " \n "),
        CSV.replace(",", " , "),
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace(",", " ").replace(".", ","),
        CSV.upper().replace("\n", "\r\n").encode("utf-8-sig"),
        CSV.replace("\n", "\r").rstrip(),
        CSV.encode("utf-16"),
        ("Messung in G\xf6ttingen, 5 \xb5Ci\n\n" + CSV.replace("\n", ",\n,,,\n\n")).encode("cp1252"),
        "# " + CSV.replace(",", " ") + "# the end\n",
        '"' + CSV.replace(",", '","').replace("\n", '"\n"')[:-1],
        "note," + CSV.replace("\n0", '\n"a, b",0').replace("\n1", "\nc,1"),
        CSV.replace("-", "\N{MINUS SIGN}"),
        gzip.compress(CSV[:40].encode()) + gzip.compress(CSV[40:].encode()),
        "time,x1 [mm],y1 (mm),z1/mm,e1_MeV,x2_mm,y2 [mm],z2 [mm],E2 [MeV]\n" + IN_MM_AND_MEV,
        ("time x1 [mm] y1 [mm] z1 [mm] e1 [MeV] x2_mm y2_mm z2_mm e2_MeV\n" + IN_MM_AND_MEV).replace(
            ",", " "
        ),
        ",".join(NAMES) + "\ns,mm,mm,mm,MeV,mm,mm,mm,MeV\n" + IN_MM_AND_MEV,
    ],
    ids=range(18),
)
def test_an_ordinary_file_gives_the_same_as_a_clean_one(read, content):
    events = read(content)
    assert_are_the_rows(events)
    assert (events.time.tolist(), events.skipped) == ([0.5, 1.5], {})


def test_the_units_that_were_taken_are_said(read):
    assert read(CSV).notes[0].endswith("energy in keV (assumed), length in cm (assumed), time in s (assumed)")
    assert (
        "energy in MeV, "
        in read(
            CSV.replace("e1", "e1_MeV")
            .replace("e2", "e2_keV")
            .replace("100.5", ".1")
            .replace(",50,", ",.05,")
        ).notes[0]
    )


def test_other_names_and_no_header(read):
    assert_are_the_rows(
        read(CSV.replace("e1", "dE").replace("x2", "Xb"), columns={"e1": "dE [keV]", "x2": "xb"})
    )
    assert_are_the_rows(read("A title\n" + BODY, columns=NAMES))


def test_a_spreadsheets_error_in_the_first_column_is_no_comment(read):
    assert read(CSV + "#DIV/0!,0,0,0,50,3,4,0,250\n").skipped == {"no time": 1}


def test_unusable_rows_are_counted(read):
    events = read(
        CSV + "2,0,0,0,NA,1,1,1,9\n3,0,0,0,,1,1,1,9\n4,1,1,1,50,1,1,1,250\n5,0,0,0,900,1,1,1,9\n6,0,0,0,5"
    )
    assert events.skipped == {
        "not a finite number": 2,
        "coincident hits": 1,
        "impossible kinematics": 1,
        "incomplete record": 1,
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (BODY, "no header"),
        (CSV.replace("100.5", "about 100"), "line 2"),
        (CSV.replace("300", '"1,300"'), "line 2"),
        (CSV.replace("100.5", "100,5"), "line 2"),
        (CSV.replace(",", ";").replace(".", ",").replace("300", "1.300"), "no thousands marks"),
        (CSV.replace("x1", "x1 [mm]"), "y1, z1, x2, y2, z2 came with no unit"),
        (CSV.replace("x1", "x1 [inch]"), "x1 is in inch"),
        (CSV.replace("time", "e1"), "2 columns called e1"),
        (",".join(NAMES) + "\n" + IN_MM_AND_MEV * 10, "hardly in keV"),
        ("energy,theta,eta\n" + "300,1.2,2.5\n" * 20, "hardly in deg"),
        (HITS + "7,1,1,1,5\n8,1,1,1,5\n", "Sort the table"),
        (CSV + "1," * 1_000_000, "longer than 1 MB"),
        (b"PK\3\4" + bytes(30), "save the sheet as CSV"),
    ],
    ids=range(13),
)
def test_what_is_ambiguous_is_refused(read, content, message):
    with pytest.raises(cp.InputError, match=f"table.*{message}"):
        read(content)


@given(size=st.integers(4, 80))
def test_the_chunk_size_splits_no_event(read, size):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(streams, "CHUNK_BYTES", size)
        events = read("A title\r\n" + HITS.replace("\n", "\r\n"))
    assert_are_the_rows(events)
    assert events.skipped == {"single-site event": 1}


@given(
    st.sampled_from([CSV, HITS]),
    st.lists(st.tuples(st.integers(0, 90), st.integers(0, 9), st.binary(max_size=4)), max_size=5),
)
def test_damage_gives_sound_events_or_a_refusal(read, text, edits):
    content = text.encode()
    for place, removed, inserted in edits:
        content = content[:place] + inserted + content[place + removed :]
    try:
        assert np.isfinite(read(content).direction).all()
    except cp.InputError as error:
        assert "table" in str(error)


@pytest.fixture
def table():
    table = QTable(rows=ROWS, names=NAMES, units=["s", *["cm", "cm", "cm", "keV"] * 2])
    for name in NAMES[1:]:
        table[name] = table[name].to("MeV" if name[0] == "e" else "mm")
    return table


@pytest.mark.parametrize("form", ["ascii.ecsv", "fits", "hdf5"])
def test_what_astropy_writes_keeps_its_units(tmp_path, table, form):
    table.write(
        tmp_path / "table",
        format=form,
        **({"path": "run/events", "serialize_meta": True} if form == "hdf5" else {}),
    )
    assert_are_the_rows(cp.read_events(tmp_path / "table"))


def test_tables_in_memory(table):
    for held in (
        table,
        Table(table),
        dict(zip(NAMES, np.transpose(ROWS), strict=True)),
        Table(rows=ROWS, names=NAMES).as_array(),
    ):
        assert_are_the_rows(cp.read_events(held))


def test_plain_hdf5(tmp_path, table):
    with h5py.File(tmp_path / "columns", "w") as columns, h5py.File(tmp_path / "records", "w") as records:
        records["events"] = Table(rows=ROWS, names=NAMES).as_array()
        for name in NAMES:
            columns.create_dataset(f"run/{name}", data=table[name].value).attrs["unit"] = str(
                table[name].unit
            )
    assert_are_the_rows(cp.read_events(tmp_path / "columns"))
    assert_are_the_rows(cp.read_events(tmp_path / "records"))


def test_root_trees_flat_and_with_a_list_of_hits_for_each_event(tmp_path, monkeypatch):
    import awkward

    monkeypatch.setattr(stored, "CHUNK_ROWS", 1)
    lists = {
        "x": [[1.0, 1], [0, 3]],
        "y": [[2.0, 5], [0, 4]],
        "z": [[3.0, -1], [0, 0]],
        "energy": [[100.5, 300], [50, 250.25]],
    }
    for columns in (
        dict(zip(NAMES, np.transpose(ROWS), strict=True)),
        {"event": np.arange(2)} | {k: awkward.Array(v) for k, v in lists.items()},
    ):
        with uproot.recreate(tmp_path / "tree") as file:
            file.mktree("events", columns)
        assert_are_the_rows(cp.read_events(tmp_path / "tree"))
    monkeypatch.setitem(sys.modules, "uproot", None)
    with pytest.raises(cp.InputError, match="pip install uproot"):
        cp.read_events(tmp_path / "tree")


@pytest.mark.parametrize("convention", ["stereographic", "relative-y"])
def test_ready_made_angles_are_in_the_convention_asked_for(convention, tmp_path):
    rng = np.random.default_rng(0)

    def angles(count, *polarization):
        seen = Scatters.of(ideal(count, rng, *polarization), convention_basis(SOURCE, "stereographic"))
        return cp.read_events(
            {"energy": seen.energy, "theta [deg]": np.degrees(seen.theta), "eta [rad]": seen.eta}
        )

    cp.write_events(angles(4000, 0.7, 30), tmp_path / "angles.csv")
    measured = cp.Response.from_events(
        angles(20_000), SOURCE, polarized=angles(9000, 1), convention=convention
    )
    for response in (cp.Response.ideal(SOURCE), measured):
        assert_recovers(
            cp.fit(cp.read_events(tmp_path / "angles.csv"), response, convention=convention, trials=0),
            0.7,
            30,
        )


def test_a_table_of_geant4s_events_gives_the_fit_of_its_tra(tmp_path, geant4_response, geant4_burst):
    cp.write_events(geant4_burst[0], tmp_path / "burst.csv")
    table, original = (
        cp.fit(events, geant4_response, geant4_burst[1], method="mlm", trials=0)
        for events in (cp.read_events(tmp_path / "burst.csv"), geant4_burst[0])
    )
    assert (table.q, table.u) == pytest.approx((original.q, original.u), abs=2e-3)


def test_true_hits_of_another_program_become_a_response(command):
    setting = [
        "--instrument",
        "germanium-array",
        "--source",
        "local:43.5,294",
        "--spectrum",
        "powerlaw:1.5,100,1500",
        "--photons",
        100_000,
    ]
    direct = command.json("simulate", *setting, "-o", "direct.fits")["events"]
    for name, polarization in [("0.csv", "0:0"), ("1.csv", "1:30")]:
        command.json("simulate", *setting, "--polarization", polarization, "--true-hits", "-o", name)
    effects = ["--detector-effects", "germanium-array"]
    document = command.json("info", "0.csv", *effects)
    # The same photons, with other noise.
    assert document["kind"] == "hits" and document["events"]["read"] == pytest.approx(direct, rel=0.01)
    fit = [
        "fit",
        DATA / "burst-bright.tra.gz",
        *setting[2:4],
        "--unpolarized",
        "0.csv",
        "--polarized",
        "1.csv",
        "--on",
        "500:510",
        "--off",
        "400:500",
    ]
    assert_recovers(
        SimpleNamespace(**command.json(*fit, *effects, "--trials", 0)["results"]["mlm"]),
        0.8,
        121,
        modulation=REAL_MODULATION,
        references=(direct, direct),
    )
    assert "outside every volume" in command.error(
        "info", "0.csv", *effects, "--columns", "x=x[mm],y=y[mm],z=z[mm]"
    )


def test_an_option_that_applies_to_nothing_is_refused(read):
    with pytest.raises(cp.InputError, match="'e1_calib'"):
        read(CSV, columns={"e1": "e1_calib"})
    with pytest.raises(cp.InputError, match="no input holds any"):
        read(CSV, detector_effects="germanium-array")
