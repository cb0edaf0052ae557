"""The table that `Events.to_table` makes, read back from memory, FITS or ECSV, in any units that convert.

Each row has `site_count` sites, and is then filled up with NaN. The metadata EVENTCOL, SKIPPED and NOTES list
the columns that it was made with, the skipped records and what was assumed. GOODTIME has the edges and the
live shares of the good time.
"""

import json
import logging
from dataclasses import replace
from typing import Any

import numpy as np

from comptonpol.data.events import COLUMN_UNITS, SITE_UNITS, Events
from comptonpol.data.hits import Hits
from comptonpol.data.kinematics import NOT_FINITE, usable
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.io.tables.stored import StoredTable
from comptonpol.io.tables.table import Table
from comptonpol.runtime.arrays import Array

_UNITS = COLUMN_UNITS | SITE_UNITS
_REQUIRED = ("energy", "theta", "direction")
_TOGETHER = (tuple(SITE_UNITS), ("x_axis", "z_axis"))
_COUNTS = ("hit_count", "site_count")
_log = logging.getLogger(__name__)


def is_own(table: Table) -> bool:
    names = {name.lower() for name in table.headings}
    # With `eta`, a table from elsewhere is one of angles, whatever its direction may mean.
    is_ours = "EVENTCOL" in table.meta or "eta" not in names
    return isinstance(table, StoredTable) and names >= set(_REQUIRED) and is_ours


def read_own(table: StoredTable) -> Events:
    origin, theirs = table.origin, {name.lower(): place for place, name in enumerate(table.headings)}
    stored = {name: table.columns[theirs[name]] for name in _UNITS if name in theirs}
    for group in _TOGETHER:
        if 0 < len(missing := [name for name in group if name not in stored]) < len(group):
            raise InputError(f"{origin} lacks {', '.join(missing)}. Keep all of {', '.join(group)}, or none.")
    columns = {name: _values(origin, name, stored[name], table.units[theirs[name]]) for name in stored}
    if "time" in columns:
        columns["time"] += table.time_zero
    _check_shapes(origin, columns)

    is_whole = np.ones(len(columns["energy"]), bool)
    for name in columns.keys() & {"energy", "theta", "azimuth", *_COUNTS}:
        is_whole &= np.isfinite(columns[name])
    for name in columns.keys() & _COUNTS:
        kind = np.asarray(stored[name][:0]).dtype
        columns[name] = np.nan_to_num(columns[name]).astype(kind.type if kind.kind in "iu" else np.int32)
    sites = None
    if "site_count" in columns:
        sites, are_sites_whole = _sites(origin, *(columns.pop(name) for name in SITE_UNITS))
        is_whole &= are_sites_whole
    if np.any(np.abs(np.linalg.norm(columns["direction"], axis=1) - 1) > 1e-3):
        raise InputError(f"{origin}: direction must hold unit vectors along the scattered photon's flight.")

    if np.mean(columns["theta"] > np.pi) > 0.5:
        raise InputError(f"{origin}: most of theta exceeds 180 deg. Correct the column's unit.")

    try:
        made_with, skipped, notes = (
            json.loads(table.meta.get(key, empty))
            for key, empty in (("EVENTCOL", "[]"), ("SKIPPED", "{}"), ("NOTES", "[]"))
        )
        lost = [name for name in made_with if name not in stored]
        about: dict[str, Any] = {
            "skipped": {why: int(count) for why, count in skipped.items()},
            "notes": tuple(notes),
        }
        if "GOODTIME" in table.meta:
            about["good_time"] = Steps.of(*map(np.array, json.loads(table.meta["GOODTIME"])))
    except (AttributeError, IndexError, TypeError, ValueError):
        raise InputError(
            f"{origin}: its EVENTCOL, SKIPPED, NOTES or GOODTIME is damaged. Remove them."
        ) from None
    arguments: dict[str, Any] = columns | about
    events = usable(Events(**arguments, sites=sites).without({NOT_FINITE: ~is_whole}))
    if "azimuth" in lost:
        raise InputError(f"{origin} has lost azimuth, without which its directions mean nothing. Keep it.")
    if lost:
        note = f"{origin} has lost {', '.join(lost)}, so a fit may differ from that of the original events"
        _log.warning("%s.", note)
        events = replace(events, notes=(*events.notes, note))
    return events


def _values(origin: str, name: str, column: Array, unit: str) -> Array:
    """Floats in our unit, and NaN where the column is masked."""
    from astropy.units import Unit

    if name == "time" and np.ndim(column) == 2:
        raise InputError(f"{origin} has its times as Julian dates. Write the column as seconds: `time.unix`.")
    ours = _UNITS[name] or ""
    if ours and not unit:
        raise InputError(f"{origin}: the column {name} has no unit. Give it one, such as {ours}.")
    try:
        factor = Unit(unit or "").to(ours)
    except (TypeError, ValueError):
        raise InputError(
            f"{origin}: the column {name} is in {unit}. Give it in {ours or 'no unit'}."
        ) from None
    try:
        whole = column[:]
        plain = np.asarray(whole)
        values = plain.astype(plain.dtype.type if plain.dtype.kind == "f" else float)
    except (TypeError, ValueError):
        raise InputError(f"{origin}: the column {name} must hold plain numbers.") from None
    values[np.broadcast_to(getattr(whole, "mask", False), values.shape)] = np.nan
    return values if factor == 1 else (factor * values.astype(float)).astype(values.dtype)


def _check_shapes(origin: str, columns: dict[str, Array]) -> None:
    most = columns["site_energy"].shape[-1] if "site_energy" in columns else 0
    per_row = {
        "direction": (3,),
        "x_axis": (2,),
        "z_axis": (2,),
        "site_position": (most, 3),
        "site_energy": (most,),
    }
    for name, values in columns.items():
        if values.shape != (expected := (len(columns["energy"]), *per_row.get(name, ()))):
            raise InputError(
                f"{origin}: the column {name} has the shape {values.shape}, not {expected}. Keep the shapes "
                "that `Events.to_table` gives."
            )


def _sites(origin: str, count: Array, position: Array, energy: Array) -> tuple[Hits, Array]:
    """The events' sites, and a mask of the events whose sites are all numbers."""
    if np.any((count < 0) | (count > energy.shape[1])):
        raise InputError(f"{origin}: site_count does not match site_energy. Make the table again.")
    is_site = np.arange(energy.shape[1]) < count[:, None]
    is_known = np.isfinite(energy) & np.isfinite(position).all(axis=2)
    return Hits(count, position[is_site], energy[is_site]), np.asarray((is_known | ~is_site).all(axis=1))
