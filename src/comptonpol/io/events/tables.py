"""Events or hits from the rows of any table."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from comptonpol.data.azimuths import IsHistogram
from comptonpol.data.events import Events
from comptonpol.data.hits import HitChunk, Hits
from comptonpol.data.kinematics import events_from_sites, usable
from comptonpol.errors import InputError
from comptonpol.frames.conventions import working_basis
from comptonpol.frames.source import Source
from comptonpol.io.events.azimuth_tables import azimuths_of, histogram_of
from comptonpol.io.events.columns import Layout
from comptonpol.io.events.hit_tables import INCOMPLETE, hit_chunks
from comptonpol.io.tables.table import Chunk, Table
from comptonpol.io.tables.text import Geant4Table
from comptonpol.runtime.arrays import Array

_ENOUGH_TO_JUDGE = 20
_LEAST_TYPICAL_ENERGY = 10.0  # keV
_GEANT4_UNITS = {"energy": "MeV", "length": "mm", "time": "ns"}


def records_of(table: Table, layout: Layout) -> Iterator[Events | HitChunk]:
    origin = table.origin
    if layout.kind == "histogram":
        raise IsHistogram(histogram_of(table, layout))
    if isinstance(table, Geant4Table):
        layout = _in_geant4s_units(table, layout)
    notes = (f"{origin}: {layout.units_taken()}",)
    chunks = _converted(table, layout)
    if layout.kind == "hits":
        yield from hit_chunks(table, layout, chunks, notes)
        return
    for rows, cut_short, _ in chunks:
        skipped = {INCOMPLETE: cut_short}
        events = (
            azimuths_of(origin, rows, skipped)
            if layout.kind == "azimuths"
            else _events(layout.kind, rows, skipped)
        )
        yield replace(events, notes=notes)


def _converted(table: Table, layout: Layout) -> Iterator[Chunk]:
    """In our units."""
    for chunk in table.chunks(layout.places, with_lists=layout.kind == "hits"):
        _check_assumed_units(table.origin, layout, chunk.columns)
        with np.errstate(over="ignore"):
            rows = {name: chunk.columns[name] * column.factor for name, column in layout.columns.items()}
        if "time" in rows:
            rows["time"] += table.time_zero
        yield chunk._replace(columns=rows)


def _in_geant4s_units(table: Table, layout: Layout) -> Layout:
    """A program that leaves its energies in MeV is taken to leave its lengths in mm and its times in ns."""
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


def _check_assumed_units(origin: str, layout: Layout, stored: dict[str, Array]) -> None:
    """A default that the numbers contradict is never taken."""
    for name, limit, unit in (
        ("energy", _LEAST_TYPICAL_ENERGY, "MeV"),
        ("e2", _LEAST_TYPICAL_ENERGY, "MeV"),
        ("theta", np.pi, "rad"),
        ("eta", 2 * np.pi, "rad"),
        ("azimuth", 2 * np.pi, "rad"),
    ):
        values = stored.get(name, np.empty(0))
        values = np.abs(values[np.isfinite(values)])
        if (
            len(values) >= _ENOUGH_TO_JUDGE
            and not layout.columns[name].is_stated
            and layout.columns[name].unit != unit
            and values.max() <= limit * 1.001
        ):
            raise InputError(
                f"{origin}: {name} has no unit and never exceeds {limit:.3g}, so it is hardly in "
                f"{layout.columns[name].unit}. State the units in the header, as in '{name} [{unit}]', or "
                "with `columns`."
            )


def _events(kind: str, rows: dict[str, Array], skipped: dict[str, int]) -> Events:
    if kind == "angles":
        # The directions are provisional: the source and the convention give them their meaning.
        with np.errstate(invalid="ignore"):
            direction = working_basis(Source(0, 0)).scattered(rows["theta"], rows["eta"])
        angles = Events(
            energy=rows["energy"],
            theta=rows["theta"],
            azimuth=rows["eta"],
            direction=direction,
            skipped=skipped,
        )
        return usable(replace(angles, time=rows.get("time"), phase=rows.get("phase")))
    first, second = (np.column_stack([rows[axis + site] for axis in "xyz"]) for site in "12")
    with np.errstate(over="ignore"):
        sites = Hits(
            np.full(len(first), 2, np.int32),
            np.hstack([first, second]).reshape(-1, 3).astype(np.float32),
            np.column_stack([rows["e1"], rows["e2"]]).ravel().astype(np.float32),
        )
    return events_from_sites(
        first,
        second,
        rows["e1"],
        rows["e2"],
        time=rows.get("time"),
        phase=rows.get("phase"),
        sites=sites,
        skipped=skipped,
    )
