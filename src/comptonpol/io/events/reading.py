"""Reading the events of any supported input."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TypeGuard

import numpy as np

from comptonpol.arguments import TableInput
from comptonpol.data.azimuths import Histogram
from comptonpol.data.clock import Clock
from comptonpol.data.events import Events, Joiner, describe_skipped
from comptonpol.data.hits import HitChunk
from comptonpol.data.repeats import without_repeats
from comptonpol.data.steps import Steps, closed
from comptonpol.errors import InputError
from comptonpol.io import streams
from comptonpol.io.clocks import clock_of, file_clock
from comptonpol.io.curves import place_of
from comptonpol.io.events import megalib_scan, polpy
from comptonpol.io.events.azimuth_tables import histogram_of
from comptonpol.io.events.columns import (
    HOW_TO_NAME,
    SEARCHES,
    Layout,
    check_added_columns,
    find_layout,
    missing_columns,
)
from comptonpol.io.events.cosipy import is_cosipy, read_cosipy
from comptonpol.io.events.formats import NOT_EVENTS, file_format
from comptonpol.io.events.megalib import read_megalib
from comptonpol.io.events.own_table import is_own, read_own
from comptonpol.io.events.tables import records_of
from comptonpol.io.good_times import good_time_in, stated_live_share
from comptonpol.io.stokes_points import advice_on_stokes_points, has_stokes_points, holds_stokes_points
from comptonpol.io.tables.fits import in_fits, opened_fits, release_pages
from comptonpol.io.tables.reading import chosen, file_and_table, holdings, opened_table, require_no_name
from comptonpol.io.tables.stored import StoredTable
from comptonpol.io.tables.table import Table
from comptonpol.io.tables.text import Geant4Table
from comptonpol.io.tables.text_search import Test
from comptonpol.limits import memory_bytes, require_room
from comptonpol.runtime.parallel import random_stream
from comptonpol.simulation.detector.external_hits import events_from_hits
from comptonpol.simulation.instrument import Instrument

EventInput = Events | TableInput
"""Events, or a file or a table to read them from."""
NO_TIME = "no time"
_EFFECTS = "detector effects"
_EVENT_FORMATS = ("events", "tra", "sim", "evta")


@dataclass(frozen=True)
class Reader:
    """The reader of events, with the user's choices on how to understand tables and hits."""

    columns: Mapping[str, str] | Sequence[str] | None = None
    effects: Instrument | None = None
    seed: int = 0
    _used: set[str] = field(default_factory=set)

    def require_all_used(self) -> None:
        """Refuse a name or an option that applied to no file. Something else was read in its place."""
        for ours, theirs in self.columns.items() if isinstance(self.columns, Mapping) else ():
            if ours not in self._used:
                raise InputError(
                    f"No table has the column {theirs!r} that is given for {ours}. Check its spelling."
                )
        if self.effects is not None and _EFFECTS not in self._used:
            raise InputError(
                "Detector effects apply to hits, and no input holds any. Drop `detector_effects`."
            )

    def read(self, *inputs: EventInput) -> Events:
        """The events of all the inputs, each once, on the clock of the first input that states one."""
        joiner, sizes = Joiner(), []
        for origin in inputs:
            joiner.add(part := self._whole(origin))
            sizes.append(len(part))
            del part
        return without_repeats(joiner.joined(), sizes)

    def clock(self, *inputs: EventInput) -> Clock | None:
        """The clock that `read` would give the events."""
        for origin in inputs:
            if clock := next(self.chunks(origin)).clock:
                return clock
        return None

    def histogram(self, origin: EventInput) -> Histogram | None:
        """The histogram of azimuths that an input holds, or None. `read` and `chunks` refuse one."""
        if isinstance(origin, Events):
            return None
        tests = self._tests
        if isinstance(origin, str | PathLike):
            if (form := file_format(file_and_table(origin)[0])) in (*NOT_EVENTS, *_EVENT_FORMATS):
                return None
            tests = self._fits_tests if form == "fits" else tests
        with opened_table(origin, tests, width=len(self._in_order) or None) as table:
            if table is None or _has_own_reader(table):
                return None
            table, layout = self._with_layout(table)
            return histogram_of(table, layout) if layout.kind == "histogram" else None

    def _whole(self, origin: EventInput) -> Events:
        if isinstance(origin, Events):
            return origin
        with streams.recorded() as files:
            events = _with_times(
                join_in_memory(
                    self.chunks(origin), "Split the file, or fit it with `on`, which holds only those times."
                )
            )
        return replace(events, files=(*files, *(self.effects.files if self.effects else ())))

    def chunks(self, origin: EventInput, hit_counts: list[int] | None = None) -> Iterator[Events]:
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
                events = events_from_hits(name, chunk, self.effects, rng)
                chunk = replace(events, good_time=chunk.good_time, clock=chunk.clock)
            count += len(chunk)
            skipped.update(chunk.skipped)
            yield replace(chunk, name=name)
        if count == 0:
            raise InputError(
                f"{name} has no usable Compton events ({describe_skipped(+skipped) or 'no records'}). "
                "Check how it was made, and its units."
            )

    def _records(self, origin: TableInput) -> Iterator[Events | HitChunk]:
        if isinstance(origin, str | PathLike):
            path, name = file_and_table(origin)
            if (form := file_format(path)) in NOT_EVENTS:
                raise InputError(f"{path} is no list of events, but {NOT_EVENTS[form]}.")
            if form == "fits":
                yield from self._fits(path, name)
                return
            if form in _EVENT_FORMATS:
                require_no_name(path, name)
                hits = megalib_scan.HITS_AND_GUARD_RINGS if self.effects else megalib_scan.HITS
                content = megalib_scan.EVENTS if form == "tra" else hits
                yield from self._own_fits(path) if form == "events" else read_megalib(path, content)
                return
        with opened_table(origin, self._tests, width=len(self._in_order) or None) as table:
            yield from self._of_table(origin, table)

    def _fits(self, path: Path, name: str) -> Iterator[Events | HitChunk]:
        with opened_fits(path) as hdus:
            tables = in_fits(str(path), hdus)
            table = chosen(path, tables, name, self._fits_tests)
            clock = file_clock(table, tables) if table else None
            good_time = good_time_in(tables, hdus[0].header, clock)
            if (
                table
                and good_time is None
                and (share := stated_live_share(table, tables, hdus[0].header)) < 1
            ):
                good_time = _while_there_are_events(self._of_table(path, table), share)
            for chunk in self._of_table(path, table):
                release_pages(hdus)
                own = chunk.good_time
                both = good_time.combined(own, np.minimum) if good_time and own else good_time or own
                yield replace(chunk, good_time=both, clock=clock)

    @property
    def _mapping(self) -> Mapping[str, str] | None:
        return self.columns if isinstance(self.columns, Mapping) else None

    @property
    def _in_order(self) -> tuple[str, ...]:
        return () if self.columns is None or isinstance(self.columns, Mapping) else tuple(self.columns)

    @property
    def _tests(self) -> list[Test]:
        return [is_cosipy, is_own, *(partial(self._has_layout, kinds) for kinds in SEARCHES)]

    @property
    def _fits_tests(self) -> list[Test]:
        return [lambda table: table.name == polpy.TABLE, *self._tests]

    def _has_layout(self, kinds: Sequence[str], table: Table) -> bool:
        return find_layout(table, self._mapping, kinds) is not None

    def _of_table(self, origin: TableInput, table: Table | None) -> Iterator[Events | HitChunk]:
        if table is None:
            rows = f"rows of {len(self._in_order)} numbers" if self._in_order else "table of numbers"
            raise InputError(
                f"{origin} is no event or response file that comptonpol knows: it holds neither MEGAlib's "
                f"records nor any {rows}. {HOW_TO_NAME}"
            )
        records, time = self._records_of(table)
        clock = clock_of(table, origin, time)
        return (replace(chunk, clock=clock) for chunk in records)

    def _records_of(self, table: Table) -> tuple[Iterable[Events | HitChunk], int | None]:
        """A table's events or hits, and the place of its column of time if that may hold dates."""
        if _has_own_reader(table):
            self._used.update(check_added_columns(table, self._mapping))
            if table.name == polpy.TABLE:
                return [polpy.read_pevt(table)], None
            return (
                (read_cosipy(table), None)
                if is_cosipy(table)
                else ([read_own(table)], place_of(table, "time"))
            )
        table, layout = self._with_layout(table)
        return records_of(table, layout), layout.places.get("time")

    def _with_layout(self, table: Table) -> tuple[Table, Layout]:
        """The table under the user's headings, if those apply, and the meaning of its columns."""
        if has_stokes_points(table):
            raise InputError(
                f"{table.origin} is a table of Stokes points, and holds no events. Give it alone to "
                "`analyse`. To fit several, put their rows in one table, or use `combine`."
            )
        layout = find_layout(table, self._mapping)
        # Geant4's names are only guessed at, so the user's come first.
        if (
            table.is_in_order
            and len(self._in_order) == len(table.headings)
            and (not layout or isinstance(table, Geant4Table))
        ):
            table = replace(table, headings=self._in_order)
            layout = find_layout(table)
        if layout is None and (advice := advice_on_stokes_points(table)):
            raise InputError(advice)
        if layout is None:
            raise InputError(
                f"{table.origin} is no event or response file as it stands: it lacks the columns of events "
                f"or hits. {holdings(table)} {missing_columns(table, self._mapping)} {HOW_TO_NAME}"
            )
        self._used.update(layout.mapped)
        return table, layout

    def _own_fits(self, path: Path) -> Iterator[Events]:
        from comptonpol.io.stored import fits

        with fits.opened_own(path) as hdus:
            for table in in_fits(str(path), [hdus["EVENTS"]]):
                self._used.update(check_added_columns(table, self._mapping))
            for chunk in fits.read_events(hdus):
                release_pages(hdus)
                yield chunk


def is_table_of_stokes_points(origin: EventInput) -> bool:
    """Whether an input holds Stokes points in place of events."""
    if isinstance(origin, Events):
        return False
    if isinstance(origin, str | PathLike) and file_format(Path(origin)) in (*NOT_EVENTS, *_EVENT_FORMATS):
        return False
    return holds_stokes_points(origin)


def _has_own_reader(table: Table) -> TypeGuard[StoredTable]:
    return isinstance(table, StoredTable) and (table.name == polpy.TABLE or is_cosipy(table) or is_own(table))


def _while_there_are_events(chunks: Iterable[Events | HitChunk], share: float) -> Steps | None:
    """The good time of a file that states its live share but no intervals."""
    first, last = np.inf, -np.inf
    for chunk in chunks:
        time = chunk.columns.get("time", np.empty(0))
        time = time[np.isfinite(time)]
        first, last = time.min(initial=first), time.max(initial=last)
    return Steps(closed(first, last).edges, np.array([share])) if first < last else None


def join_in_memory(chunks: Iterable[Events], cure: str) -> Events:
    """The chunks as one Events, unless they would take too much memory. `cure` ends that message."""

    def counted() -> Iterator[Events]:
        size = 0
        for chunk in chunks:
            size += sum(values.nbytes for values in chunk.columns.values())
            size += chunk.sites.position.nbytes + chunk.sites.energy.nbytes if chunk.sites else 0
            require_room(f"The events of {chunk.name}", size, cure)
            yield chunk

    try:
        return Events.concatenate(counted())
    except MemoryError:
        raise InputError(
            f"The events do not fit within the limit of {memory_bytes() / 1e9:.2g} GB of memory. {cure}"
        ) from None


def _with_times(events: Events) -> Events:
    """The events that have a time; or, if none has, all of them without that column."""
    if events.time is None or not np.isfinite(events.time).any():
        return replace(events, time=None)
    return events.without({NO_TIME: ~np.isfinite(events.time)})
