"""cosipy's unbinned events, in HDF5 or FITS.

The X and Z pointings are read under their old or their new names. The Galactic columns differ between
cosipy's versions, and are not used.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from comptonpol.data.events import Events
from comptonpol.data.kinematics import usable
from comptonpol.errors import InputError
from comptonpol.frames.vectors import from_polar
from comptonpol.io.tables.stored import CHUNK_ROWS, StoredTable
from comptonpol.io.tables.table import Table
from comptonpol.runtime.arrays import Array

_REQUIRED = ("Energies", "Phi", "Psi local", "Chi local")


def is_cosipy(table: Table) -> bool:
    return isinstance(table, StoredTable) and all(name in table.headings for name in _REQUIRED)


def read_cosipy(table: StoredTable) -> Iterator[Events]:
    length = len(table.columns[table.headings.index("Energies")])
    for first in range(0, length, CHUNK_ROWS):
        events = _chunk(table, slice(first, first + CHUNK_ROWS), length)
        yield events if events.time is None else replace(events, time=events.time + table.time_zero)


def _chunk(table: StoredTable, rows: slice, length: int) -> Events:
    path, names = table.origin, table.headings

    def required(name: str, *width: int) -> Array:
        column = table.columns[names.index(name)]
        if (shape := getattr(column, "shape", None) or np.shape(column[:])) != (length, *width):
            raise InputError(f"{path}: the column {name} has shape {shape}, for {length} events.")
        return np.ma.asarray(column[rows], float).filled(np.nan)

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
