"""A file that cannot be used is told what it seems to be, and what it lacks."""

import bz2
import json
import lzma
import pickle
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from truth import DATA

import comptonpol as cp
from comptonpol.io.stored import fits as stored


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 123\n", "a Git LFS pointer"),
        (b"\n<!DOCTYPE html>\n<title>404</title>", "a web page"),
        (b'[{"x1": 1}]', "JSON"),
        (bz2.compress(b"x"), "bzip2"),
        (lzma.compress(b"x"), "xz"),
        (pickle.dumps({}), "pickle"),
        (np.arange(99.0).tobytes(), "binary data of no known format"),
    ],
    ids=range(7),
)
def test_what_a_file_seems_to_be(tmp_path, content, message):
    (path := tmp_path / "file").write_bytes(content)
    for read in (cp.read_events, cp.describe, cp.read_response, cp.read_instrument):
        with pytest.raises(cp.InputError, match=message):
            read(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "xa,ya,za,ea,xb,yb,zb,eb\n0,0,1,100,2,0,0,200\n",
            "are xa, ya, za, ea, xb, yb, zb, eb.* lacks x1, y1",
        ),
        ("event,x,y,z,edep\n0,0,1,100,2\n", r"table of hits it lacks energy\."),
        ("azimuth,counts\nlow,few\nhigh,many\n", "line 2: cannot read"),
        ("azimuth,counts\n30,23,517\n90,21,003\n150,22,100\n", "line 2: cannot read"),
        ("azimuth,counts\n30,23.517\n90,21.003\n150,22.100\n", "23.517 seems to mean 23517"),
        ("azimuth;counts;error\n30;23,517;153\n90;21,003;145\n150;22,100;149\n", "seems to mean 23517"),
        ("azimuth,counts,error\n30,987,31\n90,1.003,32\n150,950,31\n", "row 2: counts 1.003 seems"),
        ("azimuth,counts,unpolarized\n30,98,5.123\n90,100,5.001\n150,95,4.870\n", "unpolarized 5.123 seems"),
    ],
    ids=range(8),
)
def test_what_a_table_lacks(tmp_path, text, message):
    (tmp_path / "table").write_text(text)
    with pytest.raises(cp.InputError, match=message):
        cp.describe(tmp_path / "table")


def test_a_fourth_decimal_shows_that_rates_are_no_thousands(tmp_path):
    (tmp_path / "table").write_text("azimuth,counts,error\n30,23.5170,0.5\n90,21.003,0.5\n150,22.100,0.5\n")
    assert cp.describe(tmp_path / "table").to_dict()["counts"] == pytest.approx(66.62)


@pytest.mark.parametrize("as_released", [False, True])
@pytest.mark.parametrize("name", ["/students'/a.tra", "x" * 64 + "'' / &" * 30])
def test_an_apostrophe_in_a_stored_name(tmp_path, monkeypatch, name, as_released):
    if as_released:
        monkeypatch.setattr(stored, "_as_card", json.dumps)
    response = cp.read_response(DATA / "response-v1.fits")
    response = replace(response, unpolarized=replace(response.unpolarized, name=name), warnings=(name,))
    cp.write_response(response, tmp_path / "response.fits")
    again = cp.read_response(tmp_path / "response.fits")
    assert (again.unpolarized.name, again.warnings) == (name, (name,))
    assert fits.getval(tmp_path / "response.fits", "LONGSTRN", "UNPOLARIZED") == "OGIP 1.0"


def test_a_line_break_in_a_path_for_cosima(tmp_path):
    (model := tmp_path / "two\nlines.geo.setup").write_text("Volume World\n")
    with pytest.raises(cp.InputError, match="line break"):
        cp.write_cosima_runs(model, "local:0,0", "mono:300", tmp_path / "runs")
