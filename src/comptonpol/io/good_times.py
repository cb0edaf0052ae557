"""Good time: the GTI of a FITS file, or a table of start, stop and optionally the live share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.io import streams
from comptonpol.io.number_table import heading_of, read_numbers
from comptonpol.runtime.arrays import Array

_COLUMNS = ("start (s)", "stop (s)", "the live share")
_HEADINGS = {
    **dict.fromkeys(("start", "tstart", "t_start", "begin"), 0),
    **dict.fromkeys(("stop", "tstop", "t_stop", "end"), 1),
    **dict.fromkeys(("live", "live_share", "deadc"), 2),
}
_SECONDS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_NOT_A_SHARE = ("dead", "livetime", "live_time", "duration", "exposure")


def read_good_times(path: Path) -> Steps:
    if streams.head(path, 9) == b"SIMPLE  =":
        from comptonpol.io.stored.fits import opened_fits

        with opened_fits(path) as hdus:
            if (good := good_time_in(str(path), hdus, any_name=True)) is None:
                raise InputError(f"{path} has no table with the columns START and STOP. Give a GTI file.")
            return good
    table = read_numbers(path, _COLUMNS, optional=1)
    names = [name.lower().removesuffix("_s") for name in heading_of(path)]
    if wrong := [name for name in names if name.startswith(_NOT_A_SHARE) and name not in _HEADINGS]:
        raise InputError(
            f"{path} has the column {wrong[0]!r}. Give start, stop and optionally live, a share from 0 to 1."
        )
    places = [_HEADINGS.get(name, -1) for name in names]
    if sorted(places) == list(range(len(table))):
        table = table[np.argsort(places)]
    return good_time_of(str(path), *table)


def good_time_of(origin: str, start: Array, stop: Array, live: Array | float = 1.0) -> Steps:
    """Rows may come in any order, and overlap."""
    for is_sound, fault in (
        (np.isfinite(start) & np.isfinite(stop) & (start <= stop), "it must start before it stops"),
        (np.broadcast_to((live >= 0) & (live <= 1), len(start)), "its live share must lie from 0 to 1"),
    ):
        if not is_sound.all():
            row = int(np.argmin(is_sound))
            raise InputError(f"{origin}, interval {row + 1} ({start[row]:.15g}:{stop[row]:.15g}): {fault}.")
    if not (good := Steps.over(np.column_stack([start, stop]), live)):
        raise InputError(f"{origin} holds no good time. Give a row of start and stop for each interval.")
    return good


def good_time_in(origin: str, hdus: Any, *, any_name: bool = False) -> Steps | None:
    """By the OGIP convention: TIMEZERO is added, and DEADC is the live share."""
    tables = [hdu for hdu in hdus if {"START", "STOP"} <= {name.upper() for name in _column_names(hdu)}]
    tables = [hdu for hdu in tables if "GTI" in hdu.name.upper()] or tables * any_name
    if not tables:
        return None
    each = [_of_table(origin, hdu, [hdu.header, *(other.header for other in hdus)]) for hdu in tables]
    if len({good.fingerprint for good in each}) > 1:
        raise InputError(
            f"{origin} has several tables of good time that differ: {', '.join(hdu.name for hdu in tables)}. "
            "Keep the one that holds for the events."
        )
    return each[0]


def time_zero(header: Any) -> float:
    """What is to be added to a table's times, in their own unit."""
    return float(header.get("TIMEZERO", header.get("TIMEZERI", 0) + header.get("TIMEZERF", 0)))


def _column_names(hdu: Any) -> Sequence[str]:
    return hdu.columns.names if hasattr(hdu, "columns") else ()


def _of_table(origin: str, hdu: Any, headers: Sequence[Any]) -> Steps:
    unit = (hdu.columns["START"].unit or "s").strip().lower()
    if (factor := _SECONDS.get(unit)) is None:
        raise InputError(f"{origin}: the good time is in {unit}. Give it in the events' own seconds.")
    start, stop = (
        factor * (np.array(hdu.data[name], float) + time_zero(hdu.header)) for name in ("START", "STOP")
    )
    if "LIVE" in map(str.upper, _column_names(hdu)):
        return good_time_of(origin, start, stop, np.array(hdu.data["LIVE"], float))
    shares = (
        header.get("DEADC") or (header.get("ONTIME") and header.get("LIVETIME", 0) / header["ONTIME"])
        for header in headers
    )
    return good_time_of(origin, start, stop, min(float(next(filter(None, shares), 1)), 1))
