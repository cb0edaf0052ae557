import gzip

import h5py
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from truth import DATA

import comptonpol as cp
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.frames.conventions import working_basis

COSIPY = {
    "Energies": [400.0, 0.0],
    "TimeTags": [5.0, 6.0],
    "Phi": [1.0, np.nan],
    "Psi local": [np.pi / 2, 0.0],
    "Chi local": [np.pi / 2, 0.0],
    "Distance": [2.0, 1.0],
    "Xpointings (glon,glat)": [[0.0, 0.0]] * 2,
    "Zpointings (glon,glat)": [[0.0, 0.0]] * 2,
}


def write_hdf5(path, columns):
    with h5py.File(path, "w") as file:
        file.update(columns)


def write_cosipy_fits(path, columns):
    Table(columns).write(path, format="fits")


@pytest.mark.filterwarnings("ignore::astropy.io.fits.verify.VerifyWarning")
@pytest.mark.parametrize("write", [write_hdf5, write_cosipy_fits])
@pytest.mark.parametrize("packed", [False, True])
def test_cosipy_columns(tmp_path, write, packed):
    path = tmp_path / "unbinned"
    write(path, COSIPY)
    if packed:
        path.write_bytes(gzip.compress(path.read_bytes()))
    events = cp.read_events(path)
    assert events.direction == pytest.approx(np.array([[0, -1, 0]]))
    assert (events.time[0], events.x_axis, events.skipped) == (5, None, {"impossible kinematics": 1})


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"counts": [1]}, "lacks the columns"),
        (COSIPY | {"Phi": [60.0, 70.0]}, "radians"),
        (COSIPY | {"Phi": [1.0]}, "shape"),
    ],
)
def test_other_hdf5_is_refused(tmp_path, columns, message):
    write_hdf5(tmp_path / "other.hdf5", columns)
    with pytest.raises(cp.InputError, match=message):
        cp.read_events(tmp_path / "other.hdf5")


def test_cosipys_file_holds_the_events_of_its_tra(reference_data):
    ours, theirs = (
        cp.read_events(reference_data / "cosipy" / f"crab-4676.{ending}") for ending in ("tra.gz", "hdf5")
    )
    for name in ("time", "energy", "direction", "distance"):
        assert np.allclose(ours[name], theirs[name], rtol=1e-15, atol=1e-12)
    # cosipy rounds the electron's mass.
    assert np.allclose(np.cos(ours.theta), np.cos(theirs.theta), atol=1e-5)
    arm = np.degrees(Scatters.of(ours, working_basis(cp.Source.local(43.3, 118.4))).arm)
    assert np.mean(np.abs(arm) < 6) == pytest.approx(0.46, abs=0.01)


@pytest.mark.parametrize("name", ["copy.fits", "copy.fits.gz"])
def test_events_survive_fits_exactly(tmp_path, name):
    events = cp.read_events(DATA / "burst-bright.tra.gz")
    events = events.without({"a reason": events.time < 450})
    cp.write_events(events, tmp_path / name)
    copy = cp.read_events(tmp_path / name)
    assert copy.skipped == events.skipped and copy.columns.keys() == events.columns.keys()
    assert all(np.array_equal(copy[key], values) for key, values in events.columns.items())
    assert np.array_equal(copy.sites.position, events.sites.position)
    assert Table.read(tmp_path / name, hdu="EVENTS")["ENERGY"].unit == "keV"


def test_a_stored_response_gives_the_same_fit(tmp_path, geant4_response, geant4_burst):
    cp.write_response(geant4_response, tmp_path / "response.fits")
    direct, stored = (
        cp.fit(geant4_burst[0], response, geant4_burst[1], trials=200).to_dict()
        for response in (geant4_response, cp.read_response(tmp_path / "response.fits"))
    )
    assert direct == stored


def test_format_version_1_opens(geant4_response):
    events, response = cp.read_events(DATA / "events-v1.fits"), cp.read_response(DATA / "response-v1.fits")
    for stored, original in [
        (events, geant4_response.unpolarized[:20]),
        (response.polarized[0], geant4_response.polarized[0][:100]),
    ]:
        for name, values in original.columns.items():
            assert stored[name] == pytest.approx(values)
        assert np.array_equal(stored.sites.position, original.sites.position)
    assert (response.source, len(response.unpolarized)) == (geant4_response.source, 120)
    assert np.degrees(response.polarized_angles) == pytest.approx([46])


def test_a_later_format_is_refused(tmp_path):
    with fits.open(DATA / "events-v1.fits") as hdus:
        hdus[0].header["FORMATV"] = 99
        hdus.writeto(tmp_path / "later.fits")
    with pytest.raises(cp.InputError, match="Upgrade"):
        cp.read_events(tmp_path / "later.fits")


@pytest.mark.parametrize("share", [0.01, 0.2, 0.45, 0.7, 0.9])
def test_a_truncated_file_is_refused(tmp_path, share):
    write_hdf5(tmp_path / "whole.hdf5", COSIPY)
    for whole in (DATA / "events-v1.fits", tmp_path / "whole.hdf5"):
        content = whole.read_bytes()
        (tmp_path / "cut").write_bytes(content[: int(share * len(content))])
        with pytest.raises(cp.InputError, match="cut"):
            cp.read_events(tmp_path / "cut")
