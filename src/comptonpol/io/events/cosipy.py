"""cosipy's unbinned events, in HDF5 or FITS."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from comptonpol.data.events import Events
from comptonpol.data.kinematics import usable
from comptonpol.errors import InputError
from comptonpol.frames.vectors import from_polar
from comptonpol.runtime.arrays import Array

_REQUIRED = ("Energies", "Phi", "Psi local", "Chi local")
_CHUNK_ROWS = 1 << 18


def is_cosipy(names: Collection[str]) -> bool:
    return all(name in names for name in _REQUIRED)


def read_cosipy(path: Path, columns: Any, names: Collection[str]) -> Iterator[Events]:
    """`columns` gives a sliceable column for each of `names`: an HDF5 file or a FITS table."""
    length = len(columns["Energies"])
    for first in range(0, length, _CHUNK_ROWS):
        yield _chunk(path, columns, names, slice(first, first + _CHUNK_ROWS), length)


def _chunk(path: Path, columns: Any, names: Collection[str], rows: slice, length: int) -> Events:
    def required(name: str, *width: int) -> Array:
        if columns[name].shape != (length, *width):
            raise InputError(
                f"{path}: the column {name} has shape {columns[name].shape}, for {length} events."
            )
        return np.asarray(columns[name][rows], float)

    def optional(name: str) -> Array | None:
        return required(name) if name in names else None

    def pointing(axis: str) -> Array | None:
        spellings = (f"{axis}pointings (glon,glat)", f"{axis}pointings")
        return next((required(name, 2) for name in spellings if name in names), None)

    x_axis, z_axis = pointing("X"), pointing("Z")
    # cosipy fills both with zeros where the events had no attitude.
    if x_axis is None or z_axis is None or np.array_equal(x_axis, z_axis):
        x_axis = z_axis = None
    polar, theta, hit_count = required("Psi local"), required("Phi"), optional("Compton Seq")
    if np.mean((polar > 3.2) | (theta > 3.2)) > 0.5:
        raise InputError(f"{path}: Phi and Psi local exceed pi. cosipy stores them in radians; convert them.")
    with np.errstate(invalid="ignore"):
        # cosipy's vector points from the second site back to the first.
        direction = -from_polar(polar, required("Chi local"))
    return usable(
        Events(
            energy=required("Energies"),
            theta=theta,
            direction=direction,
            time=optional("TimeTags"),
            distance=optional("Distance"),
            hit_count=None if hit_count is None else np.nan_to_num(hit_count).astype(np.int16),
            x_axis=x_axis,
            z_axis=z_axis,
            phase=next((required(name) for name in names if name.lower() in ("phase", "pulse_phase")), None),
        )
    )
