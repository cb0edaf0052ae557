"""Weights and flags that were added to a format with fixed columns."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from truth import DATA

import comptonpol as cp


def test_they_are_refused_until_they_are_dismissed(tmp_path):
    own = cp.read_events(DATA / "events-v1.fits").to_table()
    weights = np.arange(len(own))
    own["weight"] = weights
    with fits.open(DATA / "events-v1.fits") as hdus:
        columns = hdus["EVENTS"].columns + fits.Column("WEIGHT", "D", array=weights)
        hdus["EVENTS"] = fits.BinTableHDU.from_columns(columns, hdus["EVENTS"].header)
        hdus.writeto(tmp_path / "own.fits")
    ones = np.ones(len(own))
    cosipy = {"Energies": 300 * ones, "Phi": ones, "Psi local": ones, "Chi local": ones, "weight": weights}
    polpy = Table({"TIME": weights, "SABIN": weights % 2, "WEIGHT": weights})
    polpy.meta.update(EXTNAME="POLEVENTS", SABINS=8)
    polpy.write(tmp_path / "a.pevt", format="fits")
    for origin in (own, tmp_path / "own.fits", cosipy, tmp_path / "a.pevt"):
        with pytest.raises(cp.InputError, match="seems to hold weights"):
            cp.read_events(origin)
        assert len(cp.read_events(origin, columns="ignore=weight")) == len(own)
