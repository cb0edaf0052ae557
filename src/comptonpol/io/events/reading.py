"""Reading any supported input, told apart by content."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from comptonpol.data.events import Events, describe_skipped
from comptonpol.data.hits import HitChunk
from comptonpol.errors import InputError
from comptonpol.io import streams
from comptonpol.io.events import binary_tables, megalib_scan, own_table, polpy
from comptonpol.io.events.columns import HOW_TO_NAME
from comptonpol.io.events.cosipy import is_cosipy, read_cosipy
from comptonpol.io.events.delimited import open_text_table
from comptonpol.io.events.megalib import megalib_type, read_megalib
from comptonpol.io.events.tables import records_of
from comptonpol.io.good_times import good_time_in
from comptonpol.io.instruments.loading import instrument_language
from comptonpol.runtime.parallel import random_stream
from comptonpol.simulation.detector.external_hits import events_from_hits
from comptonpol.simulation.instrument import Instrument

FilePath = str | PathLike[str]
NO_TIME = "no time"
_EFFECTS = "detector effects"
_MAGIC = {b"\x89HDF\r\n\x1a\n": "hdf5", b"root\0": "root", b"PK\3\4": "zip"}
_NOT_EVENTS = {
    "response": "a response. Use `read_response`",
    "prsp": "a response. Give it as `response`",
    "instrument": "an instrument. Use `read_instrument`",
    "orientation": "an orientation. Pass it as `orientation`",
    "zip": "a zip archive or a workbook. Unpack it, or save the sheet as CSV",
}


def file_format(path: Path) -> str:
    """tra, sim, evta, text, hdf5, root, fits, our own `events`, or one of _NOT_EVENTS."""
    start = streams.head(path)
    if form := next((form for magic, form in _MAGIC.items() if start.startswith(magic)), None):
        return form
    if start.startswith(b"SIMPLE  ="):
        ours = re.search(rb"CONTENT = 'comptonpol (events|response)", start[:2880])
        return ours[1].decode() if ours else "prsp" if b"'INEBOUNDS" in start else "fits"
    text = streams.decode(start).encode()
    if not text.strip():
        raise InputError(f"{path} is empty. Check that the program that wrote it ran to its end.")
    declared = megalib_type(text) or ""
    if declared in ("tra", "sim", "evta"):
        return declared
    return (
        "orientation"
        if declared.startswith("orientation")
        else "instrument"
        if instrument_language(text.decode())
        else "text"
    )


@dataclass(frozen=True)
class Reader:
    """How tables and hits are to be understood."""

    columns: Mapping[str, str] | Sequence[str] | None = None
    effects: Instrument | None = None
    seed: int = 0
    _used: set[str] = field(default_factory=set)

    def require_all_used(self) -> None:
        """A name or an option that applied to no file is a slip, and something else was read in its place."""
        for ours, theirs in self.columns.items() if isinstance(self.columns, Mapping) else ():
            if ours not in self._used:
                raise InputError(
                    f"No table has the column {theirs!r} that is given for {ours}. Check its spelling."
                )
        if self.effects is not None and _EFFECTS not in self._used:
            raise InputError(
                "Detector effects apply to hits, and no input holds any. Drop `detector_effects`."
            )

    def read(self, *inputs: Any) -> Events:
        return Events.concatenate(map(self._whole, inputs))

    def _whole(self, origin: Any) -> Events:
        if isinstance(origin, Events):
            return origin
        with streams.recorded() as files:
            events = _with_times(Events.concatenate(self.chunks(origin)))
        return replace(events, files=(*files, *(self.effects.files if self.effects else ())))

    def chunks(self, origin: Any, hit_counts: list[int] | None = None) -> Iterator[Events]:
        """The events of a file or a table, a piece at a time. Having none is an error."""
        if isinstance(origin, Events):
            yield origin
            return
        name = str(origin) if isinstance(origin, str | PathLike) else "the table"
        count, skipped = 0, Counter[str]()
        for chunk in self._records(origin):
            if isinstance(chunk, HitChunk):
                self._used.add(_EFFECTS)
                if hit_counts is not None:
                    hit_counts.append(len(chunk.hits.energy))
                # Seeded by the hits, so that no two files share their noise.
                rng = random_stream(self.seed, f"effects on {chunk.hits.energy[:8].tobytes().hex()}")
                chunk = replace(events_from_hits(name, chunk, self.effects, rng), good_time=chunk.good_time)
            count += len(chunk)
            skipped.update(chunk.skipped)
            yield replace(chunk, name=name)
        if count == 0:
            raise InputError(
                f"{name} has no usable Compton events ({describe_skipped(+skipped) or 'no records'}). "
                "Check how it was made, and its units."
            )

    def _records(self, origin: Any) -> Iterator[Events | HitChunk]:
        if not isinstance(origin, str | PathLike):
            yield from self._table("the table", [binary_tables.in_memory(origin)])
            return
        path = Path(origin)
        form = file_format(path)
        if form in _NOT_EVENTS:
            raise InputError(f"{path} is no list of events, but {_NOT_EVENTS[form]}.")
        if form == "text" and (own := own_table.from_ecsv(path)) is not None:
            yield from self._table(str(path), [binary_tables.in_memory(own)])
        elif form == "text":
            if (table := open_text_table(path, self.columns)) is None:
                raise InputError(f"{path} is no event or response file that comptonpol knows. {HOW_TO_NAME}")
            self._used.update(table.layout.mapped)
            yield from records_of(str(path), table.layout, table.chunks())
        elif form in ("fits", "events"):
            yield from self._fits(path, is_ours=form == "events")
        elif form == "hdf5":
            import h5py

            with streams.opened(path) as content, _undamaged(path, "HDF5"), h5py.File(content, "r") as file:
                names = [key for key in file if isinstance(file[key], h5py.Dataset)]
                yield from (
                    read_cosipy(path, file, names)
                    if is_cosipy(names)
                    else self._table(str(path), binary_tables.in_hdf5(file))
                )
        elif form == "root":
            with _undamaged(path, "ROOT"), binary_tables.open_root(path) as file:
                yield from self._table(str(path), binary_tables.in_root(file))
        else:
            hits = megalib_scan.HITS_AND_GUARD_RINGS if self.effects else megalib_scan.HITS
            yield from read_megalib(path, megalib_scan.EVENTS if form == "tra" else hits)

    def _fits(self, path: Path, *, is_ours: bool) -> Iterator[Events | HitChunk]:
        from comptonpol.io.stored import fits

        with fits.opened_fits(path) as hdus:
            if polpy.TABLE in hdus:
                yield polpy.read_pevt(str(path), hdus)
                return
            tables = [] if is_ours else binary_tables.in_fits(hdus)
            chunks: Iterator[Events | HitChunk]
            if is_ours:
                chunks = fits.read_events(hdus)
            elif tables and is_cosipy(tables[0].columns):
                chunks = read_cosipy(path, tables[0].columns, tables[0].columns)
            else:
                chunks = self._table(str(path), tables)
            good_time = None if is_ours else good_time_in(str(path), hdus)
            for chunk in chunks:
                fits.release_pages(hdus)
                yield chunk if good_time is None else replace(chunk, good_time=good_time)

    def _table(self, origin: str, candidates: list[binary_tables.Candidate]) -> Iterator[Events | HitChunk]:
        if (events := own_table.events_among(origin, candidates)) is not None:
            return iter([events])
        layout, chunks = binary_tables.choose_table(origin, candidates, self.columns)
        self._used.update(layout.mapped)
        return records_of(origin, layout, chunks)


@contextmanager
def _undamaged(path: Path, form: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError) as error:
        raise InputError(f"{path} is a damaged or incomplete {form} file ({error}). Copy it again.") from None


def _with_times(events: Events) -> Events:
    """Either every event of a file has a time, or the file has no such column."""
    if events.time is None or not np.isfinite(events.time).any():
        return replace(events, time=None)
    return events.without({NO_TIME: ~np.isfinite(events.time)})
