import gzip
import tracemalloc
from dataclasses import replace

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import DATA

import comptonpol as cp
from comptonpol.io import streams
from comptonpol.io.scanning import read_number

HEADER = "Type      tra\nVersion   1\n\n"


def record(number, first_energy=100.0, extra=""):
    return (
        f"SE\nET CO\nID {number}\nTI {number}.5\nSQ 2\nTE 99\n{extra}CE 300 -1   {first_energy} 1\n"
        "CD 1 2 3   0 0 0   1 5 -1   0 0 0   0 0 0   0 0 0\nLA 0.1\n"
    )


THREE = HEADER + record(1) + record(2) + record(3) + "EN\n\nTE 0\nFT START\nin all, 3\nFT STOP\n"


@pytest.fixture
def read(tmp_path):
    def read(content, name="events.tra"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return cp.read_events(tmp_path / name)

    return read


def test_the_columns(read):
    events = read(HEADER + record(7, extra="GX 90 0\nGZ 0 -90\nCC a comment\n"))
    assert (events.time[0], events.energy[0], events.distance[0], events.hit_count[0]) == (7.5, 400, 5, 2)
    assert events.direction[0] == pytest.approx([0, 0.6, -0.8])
    assert np.cos(events.theta[0]) == pytest.approx(1 - 510.99895 * (1 / 300 - 1 / 400))
    assert [*events.x_axis[0], *events.z_axis[0]] == pytest.approx([np.pi / 2, 0, 0, -np.pi / 2])
    assert events.sites.energy.tolist() == [100, 300]


@pytest.mark.parametrize(
    "content",
    [
        THREE.replace("\n", "\r\n"),
        THREE.replace("\n", "\r"),
        THREE.replace(" ", "\t"),
        THREE.replace("\n", " \n\n  "),
        THREE.lower(),
        THREE.encode("utf-8-sig"),
        THREE.encode("utf-16"),
        THREE.encode("utf-16-be"),
        ("# Jos\xe9\n" + THREE).encode("cp1252"),
        THREE.removeprefix(HEADER),
        THREE[: THREE.index("EN")].rstrip(),
        gzip.compress(THREE.encode()),
        gzip.compress((HEADER + record(1) + "EN\n").encode())
        + gzip.compress((HEADER + record(2) + record(3)).encode()),
    ],
    ids=range(13),
)
def test_ordinary_variations_change_nothing(read, content):
    events = read(content)
    assert (events.time.tolist(), events.energy.tolist(), events.skipped) == ([1.5, 2.5, 3.5], [400] * 3, {})


def test_every_skipped_record_is_counted_by_reason(read):
    others = "".join(
        f"SE\nET {kind}\nTI 1\nPE 100\nPP 1 2 3\n" for kind in ("PH", "PH", "PA", "MU", "UN", "MT")
    )
    events = read(
        HEADER
        + record(1)
        + others
        + record(2, extra="BD None\n")
        + record(3, 5000).replace("CE 300", "CE 30")
        + record(4, "nan")
        + record(5, "1.2.3")
        + record(6).replace("1 5 -1", "1 2 3")
        + record(7).replace("TI 7.5\n", "")
        + record(8)[:-30]
    )
    assert events.time.tolist() == [1.5]
    assert events.skipped == {
        "single-site event": 2,
        "pair event": 1,
        "charged-particle track": 1,
        "unidentified event": 1,
        "other event type": 1,
        "flagged bad": 1,
        "impossible kinematics": 1,
        "not a finite number": 1,
        "malformed record": 1,
        "coincident hits": 1,
        "no time": 1,
        "incomplete record": 1,
    }


def test_a_lost_separator_merges_no_events_and_loses_none_uncounted(read):
    events = read(HEADER + record(1) + record(2).removeprefix("SE\n") + record(3))
    assert (events.time.tolist(), events.skipped) == ([1.5, 3.5], {"malformed record": 1})


def test_includes_are_read_in_place(read, tmp_path, monkeypatch):
    (tmp_path / "sub dir").mkdir()
    (tmp_path / "sub dir" / "a.tra.gz").write_bytes(gzip.compress((record(2) + "IN b.tra\n").encode()))
    (tmp_path / "sub dir" / "b.tra").write_text(record(3))
    (tmp_path / "next.tra").write_text(record(5))
    monkeypatch.setenv("RUNS", str(tmp_path))
    events = read(HEADER + record(1) + "IN sub dir/a.tra\n" + record(4) + "NF $(RUNS)/next.tra\n")
    assert events.time.tolist() == [1.5, 2.5, 3.5, 4.5, 5.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("Dear colleague,\n", "no event or response file"),
        (HEADER + "EN\n", "no usable Compton events"),
        (HEADER + "SE\nET PH\n", "single-site event: 1"),
        ("Type SIM\nSE\n", "no usable Compton events"),
        (HEADER + "STARTBINARYSTREAM\n", "binary"),
        (HEADER + "IN gone.tra\n", "line 4: the file 'gone.tra'"),
        (HEADER + "IN events.tra\n", "includes itself"),
        (HEADER + "NF events.tra\n", "lead back"),
        (THREE.replace(".5", ",5"), "line 7 .'TI 1,5'"),
        (HEADER + "CC " + "x" * 2_000_000, "longer than 1 MB"),
        (gzip.compress(THREE.encode())[:-20], "cut short"),
        (gzip.compress(THREE.encode())[:-8] + bytes(8), "damaged"),
    ],
    ids=range(13),
)
def test_refusals_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(cp.InputError, match=rf"events\.tra.*{message}"):
        read(content)


@given(size=st.integers(4, 300))
def test_the_chunk_size_changes_nothing(read, size):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(streams, "CHUNK_BYTES", size)
        events = read(THREE.replace("\n", "\r\n") + "SE\nET PH\n" + record(4))
    assert (events.time.tolist(), events.skipped) == ([1.5, 2.5, 3.5, 4.5], {"single-site event": 1})


compiled_read_number = numba.njit(read_number)


@given(
    st.floats(-1e30, 1e30).filter(lambda x: x == 0 or abs(x) > 1e-30),
    st.sampled_from(["{!r}", "{:.9f}", "{:+.6E}", "{:g}"]),
)
def test_numbers_read_as_python_reads_them(value, form):
    text = form.format(value).encode()
    assert compiled_read_number(np.frombuffer(text, np.uint8), 0, len(text)) == (
        pytest.approx(float(text), rel=1e-15, abs=0),
        len(text),
    )


@given(
    edits=st.lists(
        st.tuples(st.integers(0, len(THREE)), st.integers(0, 9), st.binary(max_size=4)), max_size=5
    )
)
def test_damage_gives_sound_events_or_a_refusal(read, edits):
    content = THREE.encode()
    for place, removed, inserted in edits:
        content = content[:place] + inserted + content[place + removed :]
    try:
        events = read(content)
    except cp.InputError as error:
        assert ".tra" in str(error)
        return
    assert np.isfinite(events.theta).all() and np.linalg.norm(events.direction, axis=1) == pytest.approx(1)


def test_written_events_read_back(tmp_path):
    events = cp.read_events(DATA / "burst-bright.tra.gz")[:300]
    events = replace(events, x_axis=np.full((300, 2), 0.3), z_axis=np.full((300, 2), -1.0))
    cp.write_events(events, tmp_path / "copy.tra.gz")
    copy = cp.read_events(tmp_path / "copy.tra.gz")
    for name, values in events.columns.items():
        assert copy[name] == pytest.approx(values, abs=1e-6)
    assert np.array_equal(copy.sites.energy, events.sites.energy)


def test_megalibs_own_includes(reference_data):
    for name in ("complete", "incomplete"):
        events = cp.read_events(reference_data / "megalib" / "tra" / f"ObsTime_Xsec_{name}.tra.gz")
        assert len(events) + events.skipped["impossible kinematics"] == 19 + 27 + 57


def test_an_outer_frame_turns_within_megalibs_mirrored_one(read):
    events = read(HEADER + record(1, extra="GX 0 0\nGZ 0 90\nRX 1 0 0\nRZ 0 -0.5 0.8660254\n"))
    assert np.degrees(events.z_axis[0]) == pytest.approx([90, 60])


@pytest.mark.parametrize("gap", ["", "\n"])
def test_a_multiple_event_is_one_record(read, gap):
    part = f"SI{gap}{record(9).removeprefix('SE').lstrip()}SF{gap}"
    multiple = f"SE\nET MT\nID 2\n{part * 2}"
    events = read(HEADER + record(1) + multiple + record(3) + multiple + "EN\n")
    assert (len(events), events.skipped) == (2, {"other event type": 2})


@pytest.mark.parametrize("flag", [";XO", ";YO", ";OF", "; XO OF"])
def test_a_flagged_hit_spoils_its_event(read, flag):
    hits = "SE\nHT 1;0;0;0;50;0.1;0.1;0.1;1\nHT 2;1;0;-5;250;0.1;0.1;0.1;1{}\n"
    events = read("Type evta\n" + hits.format(flag) + hits.format("") + "EN\n")
    assert (len(events), events.skipped) == (1, {"flagged bad": 1})


def test_a_written_file_states_its_start_and_its_end(read, tmp_path):
    events = read(HEADER + record(7) + record(3))
    cp.write_events(events, tmp_path / "copy.tra")
    header, _, rest = (tmp_path / "copy.tra").read_text().partition("SE\n")
    assert header.split()[-2:] == ["TB", f"{events.time.min():.9f}"]
    assert rest.split()[-3:] == ["EN", "TE", f"{events.time.max():.9f}"]


def test_the_axes_of_an_outer_frame_serve_as_the_attitude(read):
    events = read(
        HEADER
        + record(1, extra="RX 0 2 0\nRZ 1 0 0\n")
        + record(2, extra="RX 0 1 0\nRZ 0 0 1\nGX 10 0\nGZ 100 0\n")
    )
    assert np.degrees(np.hstack([events.x_axis, events.z_axis])) % 360 == pytest.approx(
        np.array([[90, 0, 0, 0], [100, 0, 190, 0]])
    )


SIM = (
    "# a comment\nType       SIM\nVersion    101\n\nTB 0\nSE\nID 1 7\nTI 0.5\nGX 90 0\nGZ 0 0\nED 400\n"
    "IA INIT  1; 0;0;0.0e+00;   1.0;   2.0; 3.0;0;0;0;0;0;0;0;0;1;0;0;-1;0;0;0;400\n"
    "HTsim 3;   5.10000;   5.10000;   2.50000;  100.00000;1.0e-09;2\n"
    "HTsim 3;   3.10000;   6.10000;  -0.10000;  300.00000;1.2e-09;3;4\n"
    "SE\nID 2 9\nTI 0.7\nHTsim 3;5;5;0;77;0;1\nSE\nID 3 12\nTI 0.8\nVT\nSE\nID 4 15\nTI 0.9\nEN\n\nTE "
    "1\nTS 20\n"
)


@pytest.mark.parametrize(
    "content",
    [
        SIM,
        SIM[SIM.index("SE") :],
        SIM.replace("\n", "\r\n"),
        SIM.replace("SIM", "EVTA").replace("HTsim", "HT").replace(";", " ; "),
    ],
    ids=range(4),
)
def test_hits_are_reconstructed(read, content):
    events = read(content)
    assert (events.time.tolist(), events.energy.tolist(), events.hit_count.tolist()) == ([0.5], [400], [2])
    assert events.x_axis[0] == pytest.approx([np.pi / 2, 0]) and events.distance == pytest.approx(
        [np.sqrt(5 + 2.6**2)]
    )
    assert events.skipped == {"single-site event": 1, "flagged bad": 1, "no deposit in a detector": 1}


def test_a_last_hit_that_is_cut_short_loses_its_event(read):
    events = read(SIM[: SIM.index("SE\nID 2")] + "SE\nTI 1\nHTsim 3;5;5;0;77;0\nHTsim 3;1;5;0;17")
    assert (len(events), events.skipped) == (1, {"incomplete record": 1})


def test_includes_are_limited_in_depth(read, tmp_path):
    for depth in range(20):
        (tmp_path / f"{depth}.tra").write_text(f"IN {depth + 1}.tra\n")
    with pytest.raises(cp.InputError, match="more than 16 files deep"):
        read(HEADER + "IN 0.tra\n")


def test_a_file_is_never_held_whole(tmp_path, command, monkeypatch):
    monkeypatch.setattr(streams, "CHUNK_BYTES", 1 << 16)
    peaks = []
    for copies in (1, 1, 8):
        (tmp_path / "big.tra.gz").write_bytes((DATA / "unpolarized.tra.gz").read_bytes() * copies)
        tracemalloc.start()
        assert command.json("info", "big.tra.gz")["events"]["read"] == copies * 15_000
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]
