"""Files of MEGAlib and cosipy that hold more than their formats did, or no events at all."""

import h5py
import numpy as np
import pytest

import comptonpol as cp

RECORD = "SE\nET CO\nID 1\nTI 0.5\nOI {}\nCE 332.1 0 100 0\nCD 0 0 0 0 0 0 3 0 -2 0 0 0 0 0 0 0 0 0\nEN\n"


@pytest.mark.parametrize("added", ["", " 1", " 1 photon"])
def test_the_true_energy_is_found_before_any_added_field(tmp_path, added):
    (tmp_path / "a.tra").write_text(RECORD.format(f"0 0 50 0 0 -1 1 0 0 432.1{added}"))
    assert cp.read_events(tmp_path / "a.tra").true_energy == pytest.approx([432.1])
    hits = "HTsim 3;0;0;0;100;0\nHTsim 3;3;0;-2;332.1;0\n"
    start = ";".join(["0"] * 22 + ["432.1", *added.split()])
    (tmp_path / "a.sim").write_text(f"SE\nIA INIT {start}\n{hits}EN\n")
    assert cp.read_events(tmp_path / "a.sim").true_energy == pytest.approx([432.1])


@pytest.mark.parametrize(
    ("datasets", "message"),
    [
        (["hist/axes/0", "hist/axes/1", "hist/contents/data"], "cosipy's binned data"),
        (["DRM/AXES/0", "DRM/AXES/1", "DRM/COUNTS", "DRM/EFF_AREA"], "a binned response of cosipy"),
        ([], r"a binned response of MEGAlib \(\.rsp\)"),
    ],
)
def test_binned_files_are_told_what_they_are(tmp_path, datasets, message):
    path = tmp_path / "binned"
    if datasets:
        with h5py.File(path, "w") as file:
            file.update(dict.fromkeys(datasets, np.arange(3.0)))
    else:
        path.write_text("Version 1\nNM a response\nType ResponseMatrixONStream\nStartStream 2\n0 1\n")
    for read in (cp.read_events, cp.describe, cp.read_response):
        with pytest.raises(cp.InputError, match=message):
            read(path)
