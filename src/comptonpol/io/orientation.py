"""Orientation files: MEGAlib's .ori, and cosipy's FITS."""

import math
import re
from array import array
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from comptonpol.data.attitude import are_perpendicular, axis_vectors, matrices
from comptonpol.data.clock import Clock
from comptonpol.data.orientation import Orientation, as_quaternions
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.io import streams
from comptonpol.io.clocks import clock_of
from comptonpol.io.file_kinds import kind_of
from comptonpol.io.tables.fits import in_fits, opened_fits
from comptonpol.io.tables.headings import unit_factor
from comptonpol.io.tables.reading import size_of
from comptonpol.io.tables.unused import require_harmless
from comptonpol.limits import MOST_ORIENTATION_LINES
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.parallel import over_blocks

# How many numbers a row may have: OG may go on with the Earth's place, and then with the live time.
_NUMBERS = {"OG": (5, 8, 9), "OL": (8,)}
_ROW_FORMS = {
    "OG": "5 numbers (the time and two axes), 8 (with the altitude and the zenith) or 9 (with the live time)",
    "OL": "8 numbers (the time, an offset and two axes)",
}
_FITS_COLUMNS = ("timestamp", "xpointings", "zpointings", "altitude", "earthzenith", "livetime")
# Times and live times are printed with few digits.
_ROUNDING = 0.02
# The Moon's distance. An altitude beyond it is most likely in metres.
_HIGHEST_KM = 3.8e5


class _Rows(NamedTuple):
    """The rows of an orientation file. Directions are Galactic (l, b) in degrees; what one lacks is NaN."""

    place: Array
    time: Array
    x: Array
    z: Array
    altitude: Array
    zenith: Array
    live: Array
    clock: Clock | None = None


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
    altitude = _altitude(rows, zenith, require)
    earth = None if altitude is None else zenith
    live = _live_share(time, rows.live[:-1], require)
    return Orientation(time, quaternions, str(path), earth, altitude, live, tuple(warnings), rows.clock)


def _altitude(rows: _Rows, zenith: Array, require: Callable[[Array, str], None]) -> Array | None:
    """The altitudes, or None if no row gives the Earth's place. Zeros throughout are placeholders."""
    if not np.any(np.nan_to_num(rows.altitude)) or not np.isfinite(zenith).any():
        return None
    require(
        (rows.altitude > 0) & np.isfinite(zenith[:, 0]),
        "it lacks the altitude or the zenith, which other rows have. Give both in all rows or in none",
    )
    require(rows.altitude <= _HIGHEST_KM, "the altitude lies beyond the Moon. Give it in km")
    require(
        np.abs(rows.zenith[:, 1]) <= 90,
        "the zenith has a latitude beyond 90 deg. In a row OG, latitude comes first",
    )
    return rows.altitude.astype(np.float32)


def _live_share(time: Array, live: Array, require: Callable[[Array, str], None]) -> Steps | None:
    """The live share. A row's holds for the interval that starts at it; all zeros are placeholders."""
    if not np.any(np.nan_to_num(live)):
        return None
    with np.errstate(over="ignore"):
        share = live / (steps := np.diff(time))
    require(
        (share >= 0) & (share <= 1 + _ROUNDING),
        "the live time is missing, negative or longer than the step to the next row. Give the live seconds "
        "of the step that starts at each row",
    )
    if live.max() <= 1 and np.median(steps) > 2:
        require(
            live == 0,
            f"no live time exceeds 1, and the steps are {np.median(steps):.3g} s, so it could be a share "
            "or a flag. Give the live seconds of each step; or leave them out, and give `good_times`",
        )
    # Rounding in large times would otherwise show as dead time.
    share[share > 1 - 1e-5] = 1
    return Steps.of(np.r_[time[:-1], np.nextafter(time[-1], np.inf)], share)


def _read_text(path: Path, warnings: list[str]) -> _Rows:
    numbers, missing, has_local_rows = array("d"), [math.nan] * 4, False
    endings: dict[str, list[str]] = {}
    for number, line in enumerate(streams.text_lines(path), 1):
        if number > MOST_ORIENTATION_LINES:
            raise InputError(
                f"{path} has more than {MOST_ORIENTATION_LINES:,} lines, which is the limit. Keep those of "
                "the observation."
            )
        key, *fields = line.partition("#")[0].partition("//")[0].upper().split() or [""]
        if key not in _NUMBERS:
            _require_no_row(path, number, [key, *fields])
            continue
        fields, rest = fields[: max(_NUMBERS[key])], fields[max(_NUMBERS[key]) :]
        if endings.setdefault(key, rest) != rest:
            raise InputError(
                f"{path}, line {number}: the fields after the first {max(_NUMBERS[key])} differ from row to "
                "row, and could be a flag. Remove them, and give any lost time as `good_times`."
            )
        try:
            time, *values = map(float, fields if len(fields) in _NUMBERS[key] else ())
        except ValueError:
            raise InputError(
                f"{path}, line {number}: a row {key} has {_ROW_FORMS[key]}, with decimal points. Mend "
                f"{line.strip()[:200]!r}."
            ) from None
        x_first, x_longitude, z_first, z_longitude, *further = values if key == "OG" else values[3:]
        # OG gives latitudes, and OL angles from the pole.
        x_latitude, z_latitude = (x_first, z_first) if key == "OG" else (90 - x_first, 90 - z_first)
        altitude, latitude, longitude, live, *_ = (*further, *missing)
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


def _require_no_row(path: Path, number: int, words: list[str]) -> None:
    """Refuse a row whose key is spoilt or missing. Passed over like a title, it would leave a gap."""
    line = " ".join(words)
    cells = re.split(r'[\s,;"]+', line)
    if sum(bool(re.fullmatch(r"[-+]?[.\d]+(E[-+]?\d+)?", cell)) for cell in cells) >= min(_NUMBERS["OG"]):
        raise InputError(
            f"{path}, line {number}: cannot read {line[:60]!r}. A row begins with OG or OL, and has blanks "
            "between its numbers. Mend the line, or begin it with #."
        )


def _read_fits(path: Path) -> _Rows:
    with opened_fits(path) as hdus:
        table: Any = hdus[1].data if len(hdus) > 1 else None
        names = {name.lower() for name in getattr(table, "names", [])}
        if not {"timestamp", "xpointings", "zpointings"} <= names:
            raise InputError(
                f"{path} lacks the columns TimeStamp, XPointings and ZPointings of an orientation."
            )

        stored = in_fits(str(path), hdus)[0]
        time = [name.lower() for name in stored.headings].index("timestamp")
        require_harmless(
            stored, [i for i, name in enumerate(stored.headings) if name.lower() in _FITS_COLUMNS]
        )

        def column(name: str, unit: str, *width: int) -> Array:
            if name not in names:
                return np.full((len(table), *width), np.nan)
            factor = unit_factor(str(path), name, table.columns[name].unit, unit)
            return factor * np.array(table[name], np.float64).reshape(len(table), *width)

        return _Rows(
            np.arange(1, len(table) + 1),
            np.array(table["timestamp"], float) * size_of(stored, time, "time") + stored.time_zero,
            column("xpointings", "deg", 2),
            column("zpointings", "deg", 2),
            column("altitude", "km"),
            column("earthzenith", "deg", 2),
            column("livetime", "s"),
            clock_of(stored),
        )
