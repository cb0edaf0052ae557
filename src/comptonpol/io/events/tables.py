"""Events or hits from the rows of any table."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from comptonpol.data.events import Events
from comptonpol.data.hits import HitChunk, Hits
from comptonpol.data.kinematics import events_from_sites, usable
from comptonpol.errors import InputError
from comptonpol.frames.conventions import working_basis
from comptonpol.frames.source import Source
from comptonpol.io.events.azimuth_tables import azimuths_of
from comptonpol.io.events.columns import DISMISSAL, Layout, other_sites, quantity_of
from comptonpol.io.events.hit_tables import INCOMPLETE, hit_chunks
from comptonpol.io.tables.headings import spelt
from comptonpol.io.tables.table import Chunk, Table
from comptonpol.io.tables.text import Geant4Table
from comptonpol.io.tables.unused import Meaning, require_harmless
from comptonpol.runtime.arrays import Array

_ENOUGH_TO_JUDGE = 20
_LEAST_TYPICAL_ENERGY = 10.0  # keV
_MOST_TYPICAL_ENERGY = 2e4  # keV
_OTHER_UNITS = {
    "length": "mm|um|millimet(?:er|re)s",
    "time": "ms|ns|msec|(?:milli|micro|nano)seconds|days|mjd",
}
_COUNTS = Meaning(r"^(n|num|number|rate)$", "counts", "If so, map it with `columns` counts=NAME")
_GEANT4_UNITS = {"energy": "MeV", "length": "mm", "time": "ns"}


def records_of(table: Table, layout: Layout) -> Iterator[Events | HitChunk]:
    origin = table.origin
    if layout.kind == "histogram":
        raise InputError(
            f"{origin} is a histogram of azimuths, with no scatter angles. It can only be fitted, with "
            "`modulation_factor`. Give it alone, with no times, and with any background as its column of "
            "that name."
        )
    if isinstance(table, Geant4Table):
        layout = _in_geant4s_units(table, layout)
    meanings = (
        other_sites(table, layout) if layout.kind == "sites" else [_COUNTS] * (layout.kind == "azimuths")
    )
    require_harmless(table, layout.known, meanings, DISMISSAL)
    _check_mentioned_units(table, layout)
    for name, place in layout.places.items():
        if quantity_of(name) in ("energy", "time"):
            table.require_no_thousands_marks(place)
    notes = (layout.note(table),)
    chunks = _converted(table, layout)
    if layout.kind == "hits":
        yield from hit_chunks(table, layout, chunks, notes)
        return
    for rows, cut_short, _ in chunks:
        skipped = {INCOMPLETE: cut_short}
        if layout.kind == "sites":
            events = _of_sites(origin, rows, layout.site_count, skipped)
        else:
            events = (
                azimuths_of(origin, rows, skipped) if layout.kind == "azimuths" else _of_angles(rows, skipped)
            )
        yield replace(events, notes=notes)


def _converted(table: Table, layout: Layout) -> Iterator[Chunk]:
    """The table's rows in our units."""
    for chunk in table.chunks(layout.places, with_lists=layout.kind == "hits"):
        _check_assumed_units(table.origin, layout, chunk.columns)
        with np.errstate(over="ignore"):
            rows = {name: chunk.columns[name] * column.factor for name, column in layout.columns.items()}
        if "time" in rows:
            rows["time"] += table.time_zero
        yield chunk._replace(columns=rows)


def _in_geant4s_units(table: Table, layout: Layout) -> Layout:
    """The layout with mm and ns as its defaults, if the energies are in Geant4's MeV."""
    if (column := layout.columns.get("energy") or layout.columns.get("e2")) is None:
        return layout
    if column.is_stated:
        return layout.assuming(_GEANT4_UNITS) if column.unit == "MeV" else layout
    chunks = (chunk.columns["energy"] for chunk in table.chunks({"energy": column.index}, with_lists=True))
    energy = next((values for values in chunks if np.any(values > 0)), np.ones(1))
    energy = energy[energy > 0]
    if energy.max() <= _LEAST_TYPICAL_ENERGY:
        return layout.assuming(_GEANT4_UNITS)
    if np.quantile(energy, 0.9) <= _LEAST_TYPICAL_ENERGY:
        raise InputError(
            f"{table.origin}: its energies could be in keV or in MeV. State the units with `columns`, as in "
            "energy=NAME[MeV],x=NAME[mm]."
        )
    return layout


def _check_mentioned_units(table: Table, layout: Layout) -> None:
    """Refuse a title such as "positions in mm", which may or may not speak of the columns."""
    for name, column in layout.columns.items():
        if column.is_stated or (units := _OTHER_UNITS.get(quantity_of(name))) is None:
            continue
        mention = re.search(
            rf"(?:\bin|\bunits?\b.{{0,80}}?)[ :=,(\[]+({units})\b", table.remarks, re.IGNORECASE
        )
        if mention and spelt(mention[1]) != column.unit:
            raise InputError(
                f"{table.origin} speaks of {mention[1]} above its rows, and {name} states no unit. State the "
                f"units in the header, as in '{name} [{column.unit}]', or with `columns`."
            )


def _check_assumed_units(origin: str, layout: Layout, stored: dict[str, Array]) -> None:
    """Refuse a default unit that the numbers contradict."""
    for name, column in layout.columns.items():
        if column.is_stated or name not in ("energy", "e2", "theta", "eta", "azimuth", "phase"):
            continue
        values = np.abs(stored[name][np.isfinite(stored[name])])
        if len(values) >= _ENOUGH_TO_JUDGE and (doubt := _contradiction(name, column.unit, values)):
            raise InputError(
                f"{origin}: {name} has no unit and {doubt[0]}, so it is hardly in {column.unit}. State the "
                f"units in the header, as in '{name} [{doubt[1]}]', or with `columns`."
            )


def _contradiction(name: str, unit: str, values: Array) -> tuple[str, str] | None:
    """What speaks against a column's default unit, and the unit that it is more likely in."""
    largest = values.max() / 1.001
    if unit == "keV" and largest <= _LEAST_TYPICAL_ENERGY:
        return f"never exceeds {_LEAST_TYPICAL_ENERGY:g}", "MeV"
    if unit == "keV" and np.mean(values > _MOST_TYPICAL_ENERGY) > 0.5:
        return f"mostly exceeds {_MOST_TYPICAL_ENERGY:g}", "eV"
    if unit == "deg" and largest <= (limit := np.pi if name == "theta" else 2 * np.pi):
        return f"never exceeds {limit:.3g}", "rad"
    # A count of whole cycles soon passes 360.
    if unit == "cycles" and 2 < largest <= 360:
        return f"reaches {values.max():.3g}", "rad" if largest <= 2 * np.pi else "deg"
    return None


def _of_angles(rows: dict[str, Array], skipped: dict[str, int]) -> Events:
    # The directions are provisional: the source and the convention give them their meaning.
    with np.errstate(invalid="ignore"):
        direction = working_basis(Source(0, 0)).scattered(rows["theta"], rows["eta"])
    angles = Events(
        energy=rows["energy"], theta=rows["theta"], azimuth=rows["eta"], direction=direction, skipped=skipped
    )
    return usable(replace(angles, time=rows.get("time"), phase=rows.get("phase")))


@np.errstate(over="ignore", invalid="ignore")
def _of_sites(origin: str, rows: dict[str, Array], count: int, skipped: dict[str, int]) -> Events:
    """Events from rows of up to `count` sites. An event with fewer has no energy in the other columns."""
    numbers = range(1, count + 1)
    position = np.column_stack([rows[f"{axis}{n}"] for n in numbers for axis in "xyz"]).reshape(-1, count, 3)
    energy = np.column_stack([rows[f"e{n}"] for n in numbers])
    later, is_site = energy[:, 1], np.ones(energy.shape, bool)
    if count > 2:
        is_placed = np.isfinite(position[:, 2:]).all(axis=2)
        is_site[:, 2:] = (energy[:, 2:] > 0) | (np.isnan(energy[:, 2:]) & is_placed)
        # A site that lacks a number leaves its event with no energy, and so among the skipped.
        later = later + np.where(is_placed, energy[:, 2:], np.nan).sum(axis=1, where=is_site[:, 2:])
    if "total" in rows:
        _check_total(origin, rows["total"], energy[:, 0] + later)
    kept = is_site.ravel() if count > 2 else slice(None)
    sites = Hits(
        is_site.sum(axis=1, dtype=np.int32),
        position.reshape(-1, 3)[kept].astype(np.float32),
        energy.ravel()[kept].astype(np.float32),
    )
    return events_from_sites(
        position[:, 0],
        position[:, 1],
        energy[:, 0],
        later,
        time=rows.get("time"),
        phase=rows.get("phase"),
        hit_count=sites.count.astype(np.int16) if count > 2 else None,
        sites=sites,
        skipped=skipped,
    )


def _check_total(origin: str, total: Array, summed: Array) -> None:
    """Refuse a total energy that is not the sites' sum: sites are left out, or e2 holds later ones too."""
    if (differs := np.abs(total - summed) > 0.01 * summed + 2).any():
        row = np.argmax(differs)
        raise InputError(
            f"{origin}: an event's total energy is {total[row]:.5g} keV, and its sites add up to "
            f"{summed[row]:.5g} keV. Give all sites, or let e2 be all the energy after the first. If the "
            f"total is something else, such as the photon's true energy, {DISMISSAL.format('NAME')}."
        )
