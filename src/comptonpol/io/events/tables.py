"""Events or hits from the rows of any table."""

from collections.abc import Iterable, Iterator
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
from comptonpol.runtime.arrays import Array

_ENOUGH_TO_JUDGE = 20
_LEAST_TYPICAL_ENERGY = 10.0  # keV


def records_of(
    origin: str, layout: Layout, chunks: Iterable[tuple[dict[str, Array], int]]
) -> Iterator[Events | HitChunk]:
    if layout.kind == "histogram":
        raise IsHistogram(histogram_of(origin, layout, chunks))
    notes, waiting = (f"{origin}: {layout.units_taken()}",), None
    for stored, cut_short in chunks:
        _check_assumed_units(origin, layout, stored)
        with np.errstate(over="ignore"):
            rows = {name: stored[name] * column.factor for name, column in layout.columns.items()}
        skipped = {"incomplete record": cut_short}
        if layout.kind == "azimuths":
            yield replace(azimuths_of(origin, rows, skipped), notes=notes)
            continue
        if layout.kind != "hits":
            yield replace(_events(layout.kind, rows, skipped), notes=notes)
            continue
        # The last event may go on in the next chunk.
        rows = (
            rows if waiting is None else {name: np.r_[waiting[name], values] for name, values in rows.items()}
        )
        last = _event_starts(rows["event"])[-1:].sum()
        # An event that lost a row is lost whole.
        waiting = None if cut_short else {name: values[last:] for name, values in rows.items()}
        yield _hits(origin, {name: values[:last] for name, values in rows.items()}, skipped, notes)
    if waiting is not None:
        yield _hits(origin, waiting, {}, notes)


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


def _event_starts(numbers: Array) -> Array:
    return np.flatnonzero(np.r_[True, numbers[1:] != numbers[:-1]][: len(numbers)])


def _hits(origin: str, rows: dict[str, Array], skipped: dict[str, int], notes: tuple[str, ...]) -> HitChunk:
    starts = _event_starts(rows["event"])
    numbers = rows["event"][starts]
    if not np.isfinite(numbers).all():
        raise InputError(f"{origin}: some hits have no event number. Give one in every row.")
    # Runs that were joined may each count from zero again; hits in any other disorder cannot be grouped.
    if len(np.unique(numbers)) < len(numbers) and np.mean(np.diff(numbers) < 0) > 0.01:
        raise InputError(
            f"{origin}: the hits of an event are not in consecutive rows. Sort the table by event."
        )
    hits = Hits(
        np.diff(starts, append=len(rows["x"])).astype(np.int32),
        np.column_stack([rows[axis] for axis in "xyz"]),
        rows["energy"],
    )
    return HitChunk(
        hits, {name: rows[name][starts] for name in ("time", "phase") if name in rows}, skipped, notes
    )
