"""Good time: the GTI of a FITS file, or a table of start, stop and optionally the live share."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.io.curves import filled_places, place_of, seconds_in
from comptonpol.io.file_kinds import kind_of
from comptonpol.io.tables.fits import in_fits, opened_fits
from comptonpol.io.tables.headings import split_unit
from comptonpol.io.tables.reading import chosen, file_and_table, holdings, small_table, unit_of, whole_columns
from comptonpol.io.tables.table import Table
from comptonpol.runtime.arrays import Array

START = r"(t|time)?(start|begin|min|lo|low|from)(time)?|t0"
STOP = r"(t|time)?(stop|end|max|hi|high|to)(time)?"
_LIVE = r"live(share|frac|fraction)?|deadc"
_NOT_A_SHARE = ("dead", "livetime", "live_time", "duration", "exposure")


def read_good_times(origin: Any) -> Steps:
    """From a file, or a table in memory."""
    if not isinstance(origin, str | os.PathLike):
        with small_table(origin, []) as table:
            # A Time is kept in days, and comes back a hair off. Intervals that touch would then overlap.
            return _of_table(table, decimals=6)
    path, name = file_and_table(origin)
    if kind_of(path) != "fits":
        with small_table(origin, [_has_ends]) as table:
            return _of_table(table)
    with opened_fits(path) as hdus:
        tables = in_fits(str(path), hdus)
        if not name and (good := good_time_in(tables, hdus[0].header)) is not None:
            return good
        if (found := chosen(path, tables, name, [_has_ends])) is None or not _has_ends(found):
            raise InputError(f"{path} has no table with the columns START and STOP. Give a GTI file.")
        return _of_table(found, _live_share(found, tables, hdus[0].header))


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


def good_time_in(tables: Sequence[Table], primary: Mapping[str, Any] | None = None) -> Steps | None:
    """Of a FITS file, by the OGIP convention: TIMEZERO is added, and DEADC is the live share."""
    found = [table for table in tables if "GTI" in table.name.upper() and _has_ends(table)]
    each = [_of_table(table, _live_share(table, tables, primary or {})) for table in found]
    if len({good.fingerprint for good in each}) > 1:
        raise InputError(
            f"{found[0].origin} has several tables of good time that differ: "
            f"{', '.join(table.name for table in found)}. Keep the one that holds for the events."
        )
    return each[0] if each else None


def _has_ends(table: Table) -> bool:
    return place_of(table, START) is not None and place_of(table, STOP) is not None


def _live_share(table: Table, tables: Sequence[Table], primary: Mapping[str, Any]) -> float:
    shares = (
        header.get("DEADC") or (header.get("ONTIME") and header.get("LIVETIME", 0) / header["ONTIME"])
        for header in (table.meta, primary, *(other.meta for other in tables))
    )
    return min(float(next(filter(None, shares), 1)), 1)


def _of_table(table: Table, stated_share: float | None = None, decimals: int | None = None) -> Steps:
    """A file that states its live share in a header may have any further columns."""
    origin, filled = table.origin, filled_places(table)
    start, stop, live = (place_of(table, pattern) for pattern in (START, STOP, _LIVE))
    others = [place for place in filled if place not in (start, stop, live)]
    names = [split_unit(table.headings[place])[0] for place in others]
    if (
        stated_share is None
        and decimals is None
        and (wrong := [one for one in names if one.startswith(_NOT_A_SHARE)])
    ):
        raise InputError(
            f"{origin} has the column {wrong[0]!r}. Give start, stop and optionally live, a share from 0 to "
            "1."
        )
    if start is None or stop is None:
        in_order = dict(zip(("start", "stop", "live"), filled, strict=False))
        is_named_otherwise = any(
            place not in (None, in_order.get(name))
            for name, place in (("start", start), ("stop", stop), ("live", live))
        )
        if len(filled) not in (2, 3) or is_named_otherwise or not table.is_in_order:
            raise InputError(
                f"{origin} needs the columns start and stop, and optionally live. {holdings(table)}"
            )
        start, stop, live = in_order["start"], in_order["stop"], in_order.get("live")
    elif live is None and table.is_in_order and len(others) == 1 and others[0] > max(start, stop):
        live = others[0]
    ends = [seconds_in(table, place) for place in (start, stop)]
    if decimals is not None:
        ends = [np.round(end, decimals) if unit_of(table, start) == "s" else end for end in ends]
    share = (
        (1.0 if stated_share is None else stated_share) if live is None else whole_columns(table, [live])[0]
    )
    return good_time_of(origin, ends[0], ends[1], share)
