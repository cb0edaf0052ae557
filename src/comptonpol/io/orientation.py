"""Orientation files: MEGAlib's .ori, and cosipy's FITS."""

from pathlib import Path
from typing import Any

import numpy as np

from comptonpol.data.attitude import Orientation, are_perpendicular, axis_vectors, matrices
from comptonpol.errors import InputError
from comptonpol.frames.vectors import from_polar
from comptonpol.io import streams
from comptonpol.runtime.arrays import Array

_MOST_BYTES = 1 << 31
_LEAST_NUMBERS = {"OG": 5, "OL": 8}


def read_orientation(path: Path) -> Orientation:
    is_fits = streams.head(path, 9) == b"SIMPLE  ="
    time, x, z, places = _read_fits(path) if is_fits else _read_text(path)
    if len(time) < 2:
        raise InputError(f"{path} has {len(time)} attitudes. An orientation needs two or more rows OG or OL.")
    for is_sound, fault in (
        (
            np.isfinite(time) & np.r_[True, np.diff(time) > 0],
            "the time does not rise. Sort the rows, and keep each time once",
        ),
        (
            are_perpendicular(x, z),
            "the x and z axes are not perpendicular. In a row OG, latitude comes first",
        ),
    ):
        if not is_sound.all():
            raise InputError(
                f"{path}, {'row' if is_fits else 'line'} {places[np.argmin(is_sound)]}: {fault}."
            )
    return Orientation(time, matrices(x, z), str(path))


def _read_text(path: Path) -> tuple[Array, Array, Array, Array]:
    """Only the time and the two axes are used, so a row may have any number of further columns."""
    rows, lines = [], streams.read_text(path, _MOST_BYTES).split("\n")
    for number, line in enumerate(lines, 1):
        key, *fields = line.upper().split() or [""]
        if key not in _LEAST_NUMBERS:
            continue
        try:
            time, *values = (float(fields[index]) for index in range(_LEAST_NUMBERS[key]))
        except (ValueError, IndexError):
            raise InputError(
                f"{path}, line {number}: a row {key} starts with {_LEAST_NUMBERS[key]} numbers, with decimal "
                "points. Mend or remove the line."
            ) from None
        x_first, x_azimuth, z_first, z_azimuth = values[-4:]
        # OG gives latitudes, and OL angles from the pole.
        x_polar, z_polar = (90 - x_first, 90 - z_first) if key == "OG" else (x_first, z_first)
        rows.append((number, time, x_polar, x_azimuth, z_polar, z_azimuth))
    table = np.array(rows).reshape(-1, 6).T
    with np.errstate(invalid="ignore"):
        x, z = (from_polar(*np.radians(table[first : first + 2])) for first in (2, 4))
    return table[1], x, z, table[0].astype(int)


def _read_fits(path: Path) -> tuple[Array, Array, Array, Array]:
    from comptonpol.io.stored.fits import opened_fits

    with opened_fits(path) as hdus:
        table: Any = hdus[1].data if len(hdus) > 1 else None
        if not {"timestamp", "xpointings", "zpointings"} <= {
            name.lower() for name in getattr(table, "names", [])
        }:
            raise InputError(
                f"{path} lacks the columns TimeStamp, XPointings and ZPointings of an orientation."
            )
        x, z = (
            axis_vectors(
                np.array(table[name], np.float64) * (1 if table.columns[name].unit == "rad" else np.pi / 180)
            )
            for name in ("XPointings", "ZPointings")
        )
        return np.array(table["TimeStamp"], float), x, z, np.arange(1, len(x) + 1)
