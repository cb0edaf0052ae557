"""Good time: the GTI of a FITS file, or a table of start, stop and optionally the live share."""

import math
import operator
import os
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from comptonpol.arguments import TableInput
from comptonpol.data.clock import Clock, on_clock
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.io.clocks import clock_of, file_clock
from comptonpol.io.curves import filled_places, name_of, place_of, seconds_in
from comptonpol.io.file_kinds import kind_of
from comptonpol.io.tables.fits import in_fits, opened_fits
from comptonpol.io.tables.reading import chosen, file_and_table, holdings, small_table, whole_columns
from comptonpol.io.tables.table import Table
from comptonpol.io.tables.unused import require_harmless
from comptonpol.runtime.arrays import Array

START = r"(t|time)?(start|begin|min|lo|low|from)(time)?|t0"
STOP = r"(t|time)?(stop|end|max|hi|high|to)(time)?"
_LIVE = r"live|(live)?(share|frac|fraction)|deadc|dtcor"
_GOOD = r"(is)?(good|ok|valid|usable|use|keep)"
_TRUTH = dict.fromkeys(("1", "true", "t", "yes"), 1) | dict.fromkeys(("0", "false", "f", "no"), 0)
# Keywords are printed with few digits.
_ROUNDING = 1e-3
_NOT_A_SHARE = ("dead", "live", "exposure", "eff", "weight")


def read_good_times(origin: TableInput, clock: Clock | None = None) -> Steps:
    """The good time in a file or a table. If that states its own clock, it is converted to `clock`."""
    if not isinstance(origin, str | os.PathLike) or kind_of(file_and_table(origin)[0]) != "fits":
        with small_table(origin, [_has_ends]) as table:
            own = clock_of(table, origin, place_of(table, START))
            return on_clock(table.origin, _of_table(table), own, clock)
    path, name = file_and_table(origin)
    with opened_fits(path) as hdus:
        tables = in_fits(str(path), hdus)
        if not name and (good := good_time_in(tables, hdus[0].header, clock)) is not None:
            return good
        if (found := chosen(path, tables, name, [_has_ends])) is None or not _has_ends(found):
            raise InputError(f"{path} has no table with the columns START and STOP. Give a GTI file.")
        return _of_fits_table(found, tables, hdus[0].header, clock)


def good_time_of(origin: str, start: Array, stop: Array, live: Array | float = 1.0) -> Steps:
    """The good time from its rows, which may come in any order, and overlap."""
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


def good_time_in(
    tables: Sequence[Table], primary: Mapping[str, Any] | None = None, clock: Clock | None = None
) -> Steps | None:
    """The good time of a FITS file, on `clock`. TIMEZERO is added, and DEADC is the live share."""
    found = [table for table in tables if _is_good_time(table)]
    each = [_of_fits_table(table, tables, primary or {}, clock) for table in found]
    if len({good.fingerprint for good in each}) > 1:
        raise InputError(
            f"{found[0].origin} has several tables of good time that differ: "
            f"{', '.join(table.name for table in found)}. Keep the one that holds for the events."
        )
    return each[0] if each else None


def stated_live_share(table: Table, tables: Sequence[Table], primary: Mapping[str, Any]) -> float:
    """The live share in a table's header, or failing that in another of its file. A 0 is a placeholder."""
    for header in (table.meta, primary, *(other.meta for other in tables)):
        stated = [{key: header[key]} for key in ("DEADC", "DTCOR") if header.get(key)]
        if not stated and header.get("LIVETIME") and header.get("ONTIME"):
            stated = [{key: header[key] for key in ("LIVETIME", "ONTIME")}]
        if not stated:
            continue
        try:
            shares = [reduce(operator.truediv, map(float, cards.values())) for cards in stated]
        except (ValueError, ZeroDivisionError):
            shares = [math.nan]
        if not (min(shares) > 0 and max(shares) <= min(*shares, 1) + _ROUNDING):
            cards = " and ".join(f"{key} = {value}" for one in stated for key, value in one.items())
            raise InputError(
                f"{table.origin} has {cards}, which gives no one live share from 0 to 1. Correct the header: "
                "10 % of dead time is DEADC = 0.9."
            )
        return min(shares[0], 1)
    return 1.0


def _is_good_time(table: Table) -> bool:
    name, kind = table.name.upper(), str(table.meta.get("HDUCLAS1", "")).strip().upper()
    return kind == "GTI" or name in ("GTI", "STDGTI") or ("GTI" in name and _has_ends(table))


def _has_ends(table: Table) -> bool:
    return place_of(table, START) is not None and place_of(table, STOP) is not None


def _of_fits_table(
    table: Table, tables: Sequence[Table], primary: Mapping[str, Any], clock: Clock | None
) -> Steps:
    good = _of_table(table, stated_live_share(table, tables, primary))
    return on_clock(table.origin, good, file_clock(table, tables), clock)


def _of_table(table: Table, stated_share: float | None = None) -> Steps:
    start, stop, live = _places(table, has_stated_share=stated_share is not None)
    good = place_of(table, _GOOD)
    require_harmless(table, [place for place in (start, stop, live, good) if place is not None])
    share: Any = (stated_share or 1.0) if live is None else whole_columns(table, [live])[0]
    if good is not None and good != live:
        share = share * _is_good(table, good)
    return good_time_of(table.origin, seconds_in(table, start), seconds_in(table, stop), share)


def _is_good(table: Table, place: int) -> Array:
    cells = [cell.lower().removesuffix(".0") for cell in table.words(place)]
    if unclear := [cell for cell in cells if cell not in _TRUTH]:
        raise InputError(
            f"{table.origin}: the column {table.headings[place].strip()} holds {unclear[0]!r}. Give 1 for a "
            "good interval and 0 for a bad one."
        )
    return np.array([_TRUTH[cell] for cell in cells])


def _places(table: Table, *, has_stated_share: bool) -> tuple[int, int, int | None]:
    """The places of the columns start, stop and live: by their names, or else by their order."""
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
