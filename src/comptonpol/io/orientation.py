"""Orientation files: MEGAlib's .ori, and cosipy's FITS."""

import math
from array import array
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from comptonpol.data.attitude import are_perpendicular, axis_vectors, matrices
from comptonpol.data.orientation import Orientation, as_quaternions
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.io import streams
from comptonpol.io.file_kinds import kind_of
from comptonpol.io.tables.fits import opened_fits
from comptonpol.limits import MOST_ORIENTATION_LINES
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.parallel import over_blocks

_LEAST_NUMBERS = {"OG": 5, "OL": 8}
# Times and live times are printed with few digits.
_ROUNDING = 0.02
# The Moon's distance. An altitude beyond it is most likely in metres.
_HIGHEST_KM = 3.8e5


class _Rows(NamedTuple):
    """Directions are Galactic (l, b) in degrees. What a row lacks is NaN."""

    place: Array
    time: Array
    x: Array
    z: Array
    altitude: Array
    zenith: Array
    live: Array


def read_orientation(path: Path) -> Orientation:
    is_fits, warnings = kind_of(path) == "fits", list[str]()
    rows = _read_fits(path) if is_fits else _read_text(path, warnings)
    time = np.array(rows.time)
    if len(time) < 2:
        raise InputError(f"{path} has {len(time)} attitudes. An orientation needs two or more rows OG or OL.")

    def require(is_sound: Array, fault: str, first: int = 0) -> None:
        if not is_sound.all():
            place = int(rows.place[first + np.argmin(is_sound)])
            raise InputError(f"{path}, {'row' if is_fits else 'line'} {place}: {fault}.")

    rises = np.isfinite(time) & np.r_[True, np.diff(time) > 0]
    require(rises, "the time does not rise. Sort the rows, and keep each time once")
    quaternions, zenith = np.empty((len(time), 4)), np.empty((len(time), 3), np.float32)

    def convert(block: slice) -> None:
        with np.errstate(invalid="ignore"):
            x, z, zenith[block] = (
                axis_vectors(np.radians(part[block])) for part in (rows.x, rows.z, rows.zenith)
            )
        fault = "the x and z axes are not perpendicular. In a row OG, latitude comes first"
        require(are_perpendicular(x, z), fault, block.start)
        quaternions[block] = as_quaternions(matrices(x, z))

    over_blocks(convert, len(time))
    altitude = _altitude(path, rows, zenith, warnings)
    earth = None if altitude is None else np.nan_to_num(zenith, copy=False, nan=1 / math.sqrt(3))
    live = _live_share(path, time, rows.live[:-1], warnings)
    return Orientation(time, quaternions, str(path), earth, altitude, live, tuple(warnings))


def _altitude(path: Path, rows: _Rows, zenith: Array, warnings: list[str]) -> Array | None:
    is_known = (rows.altitude > 0) & np.isfinite(zenith[:, 0])
    if not is_known.any():
        return None
    if np.any(np.abs(rows.zenith[is_known, 1]) > 90) or np.any(rows.altitude[is_known] > _HIGHEST_KM):
        warnings.append(
            f"{path} has a zenith with a latitude beyond 90 deg, or an altitude beyond the Moon, so the "
            "Earth is ignored. After the axes, give the altitude in km and the zenith's latitude and "
            "longitude."
        )
        return None
    if not is_known.all():
        warnings.append(
            f"{np.count_nonzero(~is_known):,} rows of {path} lack the altitude or the zenith, and the source "
            "is taken to be in view during them. Give both in every row."
        )
    return np.where(is_known, rows.altitude, 0).astype(np.float32)


def _live_share(path: Path, time: Array, live: Array, warnings: list[str]) -> Steps | None:
    """A row's live time is that of the interval that starts at it. Zeros throughout are placeholders."""
    if not np.any(live > 0):
        return None
    with np.errstate(over="ignore"):
        share = live / np.diff(time)
    if not np.all(is_sound := (share >= 0) & (share <= 1 + _ROUNDING)):
        warnings.append(
            f"In {path} the live time at {time[np.argmin(is_sound)]:.15g} s is missing, negative or longer "
            "than the step to the next row, so all live times are ignored. Give the live seconds of each "
            "step."
        )
        return None
    # Rounding in large times would otherwise show as dead time.
    share[share > 1 - 1e-5] = 1
    return Steps.of(np.r_[time[:-1], np.nextafter(time[-1], np.inf)], share)


def _read_text(path: Path, warnings: list[str]) -> _Rows:
    """A row may have any number of further columns."""
    numbers, missing, has_local_rows = array("d"), [math.nan] * 4, False
    for number, line in enumerate(streams.text_lines(path), 1):
        if number > MOST_ORIENTATION_LINES:
            raise InputError(
                f"{path} has more than {MOST_ORIENTATION_LINES:,} lines, which is the limit. Keep those of "
                "the observation."
            )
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
        x_first, x_longitude, z_first, z_longitude = values[-4:]
        # OG gives latitudes, and OL angles from the pole.
        x_latitude, z_latitude = (x_first, z_first) if key == "OG" else (90 - x_first, 90 - z_first)
        altitude, latitude, longitude, live, *_ = (*map(_optional, fields[5:9] * (key == "OG")), *missing)
        numbers.extend(
            (
                number,
                time,
                x_longitude,
                x_latitude,
                z_longitude,
                z_latitude,
                altitude,
                longitude,
                latitude,
                live,
            )
        )
        has_local_rows |= key == "OL"
    if has_local_rows:
        warnings.append(
            f"{path} has rows OL, which are read as a plain turn of the instrument, with no offset. cosima "
            "mirrors y for such rows and stores no attitude in its events, so for a run of cosima they give "
            "wrong directions and angles. Simulate with rows OG."
        )
    table = np.frombuffer(numbers).reshape(-1, 10)
    return _Rows(
        table[:, 0], table[:, 1], table[:, 2:4], table[:, 4:6], table[:, 6], table[:, 7:9], table[:, 9]
    )


def _optional(field: str) -> float:
    try:
        return float(field)
    except ValueError:
        return math.nan


def _read_fits(path: Path) -> _Rows:
    from astropy.units import Unit

    with opened_fits(path) as hdus:
        table: Any = hdus[1].data if len(hdus) > 1 else None
        names = {name.lower() for name in getattr(table, "names", [])}
        if not {"timestamp", "xpointings", "zpointings"} <= names:
            raise InputError(
                f"{path} lacks the columns TimeStamp, XPointings and ZPointings of an orientation."
            )

        def column(name: str, unit: str, *width: int) -> Array:
            if name not in names:
                return np.full((len(table), *width), np.nan)
            stated = Unit(table.columns[name].unit or unit, parse_strict="silent")
            factor = stated.to(unit) if stated.is_equivalent(unit) else 1
            return factor * np.array(table[name], np.float64).reshape(len(table), *width)

        return _Rows(
            np.arange(1, len(table) + 1),
            column("timestamp", "s"),
            column("xpointings", "deg", 2),
            column("zpointings", "deg", 2),
            column("altitude", "km"),
            column("earthzenith", "deg", 2),
            column("livetime", "s"),
        )
