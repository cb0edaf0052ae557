"""Good time: the GTI of a FITS file, or a table of start, stop and optionally the live share."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.io.curves import filled_places, name_of, place_of, seconds_in
from comptonpol.io.file_kinds import kind_of
from comptonpol.io.tables.fits import in_fits, opened_fits
from comptonpol.io.tables.reading import chosen, file_and_table, holdings, small_table, whole_columns
from comptonpol.io.tables.table import Table
from comptonpol.runtime.arrays import Array

START = r"(t|time)?(start|begin|min|lo|low|from)(time)?|t0"
STOP = r"(t|time)?(stop|end|max|hi|high|to)(time)?"
_LIVE = r"live|(live)?(share|frac|fraction)|deadc"
_NOT_A_SHARE = ("dead", "live", "exposure", "eff", "weight")


def read_good_times(origin: Any) -> Steps:
    """From a file, or a table in memory."""
    if not isinstance(origin, str | os.PathLike) or kind_of(file_and_table(origin)[0]) != "fits":
        with small_table(origin, [_has_ends]) as table:
            return _of_table(table)
    path, name = file_and_table(origin)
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


def _of_table(table: Table, stated_share: float | None = None) -> Steps:
    start, stop, live = _places(table, has_stated_share=stated_share is not None)
    share = stated_share if live is None else whole_columns(table, [live])[0]
    return good_time_of(
        table.origin, seconds_in(table, start), seconds_in(table, stop), 1.0 if share is None else share
    )


def _places(table: Table, *, has_stated_share: bool) -> tuple[int, int, int | None]:
    """Of start, stop and live: by their names, or else by their order."""
    filled = filled_places(table)
    start, stop, live = named = [place_of(table, pattern) for pattern in (START, STOP, _LIVE)]
    others = [name_of(table, place) for place in filled if place not in named]
    prefixes = _NOT_A_SHARE if stop is not None else (*_NOT_A_SHARE, "duration", "length")
    if not has_stated_share and (wrong := [name for name in others if name.startswith(prefixes)]):
        raise InputError(
            f"{table.origin} has the column {wrong[0]!r}. Give start, stop and optionally live, a share "
            "from 0 to 1."
        )
    if start is not None and stop is not None:
        return start, stop, live
    names_agree = all(place in (None, *filled[order : order + 1]) for order, place in enumerate(named))
    if len(filled) not in (2, 3) or not names_agree or not table.is_in_order:
        raise InputError(
            f"{table.origin} needs the columns start and stop, and optionally live. {holdings(table)}"
        )
    return filled[0], filled[1], filled[2] if len(filled) == 3 else None
