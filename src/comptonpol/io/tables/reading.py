"""Opening a table in any form, and reading a small one whole."""

import os
import re
import traceback
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from comptonpol.arguments import TableInput
from comptonpol.errors import InputError
from comptonpol.io.file_kinds import kind_of
from comptonpol.io.tables.arrays import numpy_tables
from comptonpol.io.tables.fits import in_fits, opened_fits
from comptonpol.io.tables.hdf5 import hdf5_tables
from comptonpol.io.tables.headings import UNITS, is_unit, listing, spelt, split_unit
from comptonpol.io.tables.parquet import parquet_tables
from comptonpol.io.tables.root import root_tables
from comptonpol.io.tables.stored import StoredTable, in_memory
from comptonpol.io.tables.table import Table
from comptonpol.io.tables.text_search import Test, text_table
from comptonpol.limits import MOST_TABLE_ROWS
from comptonpol.runtime.arrays import Array

SomeTable = TypeVar("SomeTable", bound=Table)
# What may stand in brackets beside a unit, or in its place.
_REMARK = re.compile(r"[ ,]*\b(since|from|after|rel|met|utc|tt|bin|cent(er|re)|mid)(ative)?\b.*")
_LIBRARIES = ("astropy", "h5py", "numpy.lib", "pyarrow", "uproot", "zipfile")


@contextmanager
def _fits_tables(path: Path) -> Iterator[list[StoredTable]]:
    with opened_fits(path) as hdus:
        yield in_fits(str(path), hdus)


_OPENERS: dict[str, tuple[str, Callable[[Path], AbstractContextManager[list[StoredTable]]]]] = {
    "fits": ("FITS", _fits_tables),
    "hdf5": ("HDF5", hdf5_tables),
    "root": ("ROOT", root_tables),
    "parquet": ("Parquet", parquet_tables),
    "npy": ("NumPy", numpy_tables),
    "npz": ("NumPy", numpy_tables),
}


class MissingColumns(InputError):
    """A table lacks columns that were asked for. A caller that lets the user rename them can say how."""


@dataclass(frozen=True)
class Column:
    heading: str
    unit: str
    """The unit in lower case; empty if none is stated."""
    values: Array
    """The values as they stand in the table. An empty cell is NaN."""


def read_columns(
    origin: TableInput, names: Collection[str], optional: Collection[str] = (), words: Collection[str] = ()
) -> dict[str, Column]:
    """The columns with these headings, from a file or a table in memory. All but `words` hold numbers.

    Letter case and a unit in the heading do not matter, nor does what the other columns hold.
    """
    wanted = {name: split_unit(name)[0] for name in (*names, *optional)}

    def places(table: Table) -> dict[str, list[int]]:
        theirs = [split_unit(heading)[0] for heading in table.headings]
        found = {name: [i for i, one in enumerate(theirs) if one == bare] for name, bare in wanted.items()}
        return {name: indices for name, indices in found.items() if indices}

    tests = [
        lambda table: places(table).keys() >= set(names) and bool(places(table)),
        lambda one: bool(places(one)),
    ]
    with small_table(origin, tests) as table:
        found = places(table)
        if (missing := [name for name in names if name not in found]) or not found:
            raise MissingColumns(
                f"{table.origin} lacks the columns {', '.join(missing or optional)}. {holdings(table)}"
            )
        if twice := [name for name, indices in found.items() if len(indices) > 1]:
            raise InputError(f"{table.origin} has several columns called {twice[0]}. Rename all but one.")
        numeric = {name: place for name, (place,) in found.items() if name not in words}
        if not (numbers := whole_columns(table, list(numeric.values()))).size:
            raise InputError(f"{table.origin} has headings and no rows. Export it again.")
        values = dict(zip(numeric, numbers, strict=True))
        values |= {name: np.array([*table.words(found[name][0])]) for name in found.keys() - numeric.keys()}
        if len({len(column) for column in values.values()}) > 1:
            raise InputError(f"{table.origin} has lines that are no rows of it. Begin them with #.")
        return {
            name: Column(table.headings[place], unit_of(table, place) or split_unit(name)[1], values[name])
            for name, (place,) in found.items()
        }


@contextmanager
def small_table(origin: TableInput, tests: Sequence[Test]) -> Iterator[Table]:
    """Open a table that is to be read whole, and may have been typed by hand."""
    with opened_table(origin, tests, is_small=True) as table:
        if table is None:
            raise InputError(f"{origin} holds no table of numbers. Give a row of them in each line.")
        yield table


@contextmanager
def opened_table(
    origin: TableInput, tests: Sequence[Test], *, is_small: bool = False, width: int | None = None
) -> Iterator[Table | None]:
    """The table that passes the earliest test; failing that the likeliest, if there is any."""
    if not isinstance(origin, str | os.PathLike):
        yield in_memory(origin)
        return
    path, name = file_and_table(origin)
    if (kind := kind_of(path)) == "text":
        require_no_name(path, name)
        yield text_table(path, tests, is_small=is_small, width=width)
        return
    label, opener = _OPENERS[kind]
    try:
        with opener(path) as tables:
            yield chosen(path, tables, name, tests)
    except InputError:
        raise
    except Exception as error:
        # Each library has errors of its own for a damaged file, so they are known by where they arise.
        modules = (frame.f_globals["__name__"] for frame, _ in traceback.walk_tb(error.__traceback__))
        is_theirs = any(module.startswith(_LIBRARIES) for module in modules)
        if isinstance(error, MemoryError) or not (
            is_theirs or isinstance(error, OSError | LookupError | ValueError)
        ):
            raise
        reason = str(error).partition("\n")[0]
        raise InputError(
            f"{path} is a damaged or incomplete {label} file ({reason}). Copy it again."
        ) from None


def file_and_table(origin: str | os.PathLike[str]) -> tuple[Path, str]:
    """The file and the table that FILE:TABLE names, unless a file has that whole name."""
    file, _, name = os.fspath(origin).rpartition(":")
    # Unlike Path's, these never raise on an absurd name.
    is_split = not os.path.lexists(origin) and os.path.isfile(file)  # noqa: PTH113
    return (Path(file), name) if is_split else (Path(origin), "")


def require_no_name(path: Path, name: str) -> None:
    if name:
        raise InputError(f"{path} has no tables to choose from. Leave out ':{name}'.")


def chosen(path: Path, tables: Sequence[SomeTable], name: str, tests: Sequence[Test]) -> SomeTable | None:
    tables = [table for table in tables if table.headings or table.obstacle]
    if name:
        named = [table for table in tables if table.name.strip("/") == name.strip("/")]
        named = named or [table for table in tables if table.name.lower() == name.lower()]
        if len(named) != 1:
            names = listing(tuple(table.name for table in tables))
            raise InputError(
                f"{path} has no table {name!r}. " + (f"Choose from {names}." if names else "Name none.")
            )
        return named[0]
    fitting = next(filter(None, (list(filter(test, tables)) for test in tests)), [])
    if len(fitting) > 1:
        raise InputError(
            f"{path} has several such tables: {listing(tuple(table.name or '/' for table in fitting))}. "
            f"Name one after the file, as in {path}:{fitting[0].name or '/'}."
        )
    if fitting or len(tables) < 2:
        return next(iter(fitting or tables), None)
    widest = max(tables, key=lambda table: (bool(table.obstacle), len(table.headings)))
    others = listing(tuple(table.name for table in tables if table is not widest))
    several = f"That is its table {widest.name or '/'}; name another after a colon: {others}."
    return replace(widest, obstacle=f"{widest.obstacle} {several}".strip())


def holdings(table: Table) -> str:
    """A sentence on the columns that a table has, for the message on what it lacks."""
    named, count = listing(table.headings), len(table.headings)
    has = (
        f"Its headings are {named}." if named else f"It has {count} column{'s' * (count != 1)} and no header."
    )
    return f"{has} {table.obstacle}".strip()


def whole_columns(table: Table, places: Sequence[int]) -> Array:
    """All values of the columns at those places; shape (places, rows)."""
    parts, rows = [np.empty((len(places), 0))], 0
    labels = [f"{place + 1} ({table.headings[place]})" for place in places]
    for chunk in table.chunks(dict(zip(labels, places, strict=True))):
        parts.append(np.array([chunk.columns[label] for label in labels]))
        if (rows := rows + parts[-1].shape[1]) > MOST_TABLE_ROWS:
            raise InputError(
                f"{table.origin} has more than {MOST_TABLE_ROWS:,} rows, which is the limit. Keep fewer."
            )
    return np.hstack(parts)


def unit_of(table: Table, place: int) -> str:
    """A column's unit, from the file's metadata or from its heading, which may be a unit and no more."""
    heading = table.headings[place].strip('# "')
    in_heading = spelt(heading) if is_unit(heading) else split_unit(heading)[1]
    if len(stated := {spelt(table.units[place]), in_heading} - {""}) > 1 and is_unit(in_heading):
        raise InputError(
            f"{table.origin}: the column {heading} is in {' and '.join(sorted(stated))}. State one unit."
        )
    return spelt(table.units[place]) or in_heading


def size_of(table: Table, place: int, quantity: str) -> float:
    """The size of a column's unit in keV, cm, s or rad."""
    known = UNITS[quantity]
    unit = spelt(_REMARK.sub("", unit_of(table, place))) or (table.time_unit if quantity == "time" else "")
    if not (sizes := [size for name, size in known.items() if unit in ("", name.lower())]):
        raise InputError(
            f"{table.origin}: the column {table.headings[place].strip()} is in {unit}. Give it in one of "
            f"{', '.join(known)}."
        )
    return sizes[0]
