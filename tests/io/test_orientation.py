import numpy as np
import pytest
from truth import DATA

import comptonpol as cp
from comptonpol.data.attitude import axis_angles
from comptonpol.io.orientation import read_orientation

ORI = "Type OrientationsGalactic\nOG 400 0 359 90 0\nOG 500 0 1 90 0\nEN\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "attitude.ori"


@pytest.mark.parametrize(
    "text",
    [
        ORI,
        "\n \n" + ORI.replace("Orientations", "Orientation").removesuffix("\nEN\n"),
        ORI.replace("90 0", "90 0 550 1 2"),
        ORI.replace("90 0", "90 0 550 1 2 15.0 ").replace("\n", "\r\n"),
        ORI.replace("90 0", "90 0 550 1 2 15 extra").lower(),
        ORI.replace("359", "-1"),
        "Type OrientationsLocal\nOL 400 0 0 0 90 359 0 0\nOL 500 0 0 0 90 1 0 0\n",
    ],
    ids=range(7),
)
def test_every_row_length_gives_the_short_way_across_zero(path, text):
    path.write_bytes(text.encode())
    x_axis = axis_angles(read_orientation(path).at(np.array([425.0, 450]))[:, :, 0])
    assert np.degrees(x_axis) == pytest.approx(np.array([[-0.5, 0], [0, 0]]), abs=1e-9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ORI.replace("500", "400"), "line 3: the time does not rise"),
        (ORI.replace("0 1 90 0", "40 1 90 0"), "line 3: the x and z axes"),
        (ORI.replace("1 90 0", "1 90"), "line 3: a row OG"),
        (ORI.replace("359", "nan"), "line 2"),
        ("Type OrientationsGalactic\nEN\n", "has 0 attitudes"),
    ],
)
def test_a_bad_orientation_is_refused(path, text, message):
    path.write_text(text)
    with pytest.raises(cp.InputError, match=message):
        read_orientation(path)


def test_local_rows_come_with_a_warning(path):
    path.write_text("Type OrientationsLocal\nOL 0 0 0 0 90 0 0 0\nOL 10 0 0 0 90 0 0 0\nEN\n")
    assert "cosima mirrors y" in " ".join(cp.describe(path).warnings)


def test_events_outside_its_span_are_counted(path):
    path.write_text(ORI)
    events = cp.read_events(DATA / "burst-bright.tra.gz", orientation=path)
    assert events.skipped["outside the orientation's time span"] == len(
        cp.read_events(DATA / "burst-bright.tra.gz").between(500, 600)
    )


def test_cosipys_files_agree_with_one_another_and_with_the_events(reference_data):
    folder = reference_data / "cosipy"
    text, binary = (read_orientation(folder / f"20280301_first_10sec.{ending}") for ending in ("ori", "fits"))
    assert text.at(text.time) == pytest.approx(binary.at(binary.time))
    own, given = (
        cp.read_events(folder / "crab-621.tra.gz", orientation=file)
        for file in (None, folder / "20280301_first_10sec.ori")
    )
    # cosima takes the next row, a second away at most, and does not interpolate.
    assert np.degrees(np.abs(own.z_axis[:, 1] - given.z_axis[:, 1])).max() < 0.06
