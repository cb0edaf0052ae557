"""polpy's .prsp: the counts in each bin of azimuth, for beams of each energy and polarization angle."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from comptonpol.analysis.azimuths.response import BinnedResponse
from comptonpol.errors import InputError
from comptonpol.io.tables.fits import opened_fits
from comptonpol.io.tables.headings import unit_factor
from comptonpol.runtime.arrays import Array

if TYPE_CHECKING:
    from astropy.io.fits import BinTableHDU


def read_prsp(path: Path) -> BinnedResponse:
    with opened_fits(path) as hdus:
        low, high = (_column(path, hdus["INEBOUNDS"], name, "keV") for name in ("ENERG_LO", "ENERG_HI"))
        angles = _column(path, hdus["INPAVALS"], "PA_IN", "deg")
        first, last = (_column(path, hdus["SABOUNDS"], name, "deg") for name in ("SA_MIN", "SA_MAX"))
        polarized, unpolarized = (
            np.array(hdus[f"SPECRESP {name}"].data, float) for name in ("POLMATRIX", "UNPOLMATRIX")
        )
    shape = len(first), len(angles), len(low)
    # Some files have their axes the other way round.
    orders = [
        (runs, plain)
        for runs, plain in ((polarized, unpolarized), (polarized.T, unpolarized.T))
        if runs.shape == shape and plain.shape == shape[::2]
    ]
    if not orders:
        raise InputError(
            f"The matrices of {path} have the shapes {polarized.shape} and {unpolarized.shape}, and its "
            f"tables list {shape[0]} azimuths, {shape[1]} angles and {shape[2]} energies. Write it again."
        )
    # If both fit: a sum over the energies keeps the modulation, and one over the azimuths does not.
    polarized, unpolarized = max(orders, key=lambda order: order[0].sum(axis=2).var(axis=1).sum())
    values = np.r_[
        polarized.ravel(), unpolarized.ravel(), low, high - low, np.diff(low + high), np.diff(first)
    ]
    if not (np.all(np.isfinite(np.r_[values, angles, last])) and values.min() >= 0 and polarized.any()):
        raise InputError(
            f"{path} has numbers that are negative or not finite, or bins that do not rise. Write it again."
        )
    return BinnedResponse(
        name=str(path),
        energy_edges=_energy_edges(low, high),
        angles=np.radians(angles),
        azimuth=np.radians((first + last) / 2),
        span_deg=180 if last[-1] - first[0] < 181 else 360,
        polarized=polarized,
        unpolarized=unpolarized,
    )


def _column(path: Path, hdu: "BinTableHDU", name: str, unit: str) -> Array:
    return np.array(hdu.data[name], float) * unit_factor(str(path), name, hdu.columns[name].unit, unit)


def _energy_edges(low: Array, high: Array) -> Array:
    """The edges of the runs' energies. Where bins overlap, each run stands for the energies nearest it."""
    centres = (low + high) / 2
    is_tiled = np.allclose(low[1:], high[:-1], rtol=1e-4)
    return np.r_[low[0], low[1:] if is_tiled else (centres[1:] + centres[:-1]) / 2, high[-1]]
