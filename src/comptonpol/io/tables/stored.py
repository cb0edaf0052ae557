"""A table whose columns are arrays, in memory or in a binary file."""

import datetime
from collections.abc import Iterator, Mapping, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np

from comptonpol.arguments import is_time
from comptonpol.data.clock import UNIX
from comptonpol.errors import InputError
from comptonpol.io.tables.table import ROW_NUMBER, Chunk, Table, flattened, holds_lists

CHUNK_ROWS = 1 << 18


@dataclass(frozen=True, kw_only=True, eq=False)
class StoredTable(Table):
    columns: tuple[Any, ...]
    """The columns, of any library. Each has a length, and can be sliced."""

    @classmethod
    def of(
        cls, origin: str, name: str, columns: Mapping[Any, Any], units: Mapping[Any, Any], **others: Any
    ) -> "StoredTable":
        plain = [_plain(column, units.get(heading)) for heading, column in columns.items()]
        return cls(
            origin=origin,
            name=name,
            headings=tuple(map(str, columns)),
            units=tuple(text_of(unit) for _, unit in plain),
            columns=tuple(column for column, _ in plain),
            **others,
        )

    def chunks(self, places: Mapping[str, int], *, with_lists: bool = False) -> Iterator[Chunk]:
        stored = {name: place for name, place in places.items() if place != ROW_NUMBER}
        first = 0
        try:
            for parts in self._parts(stored):
                count = len(next(iter(parts.values())))
                numbers = {name: np.arange(first, first + count) for name in places if name not in stored}
                yield flattened(parts | numbers, with_lists=with_lists)
                first += count
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{self.origin}: the columns {', '.join(stored)} must hold plain numbers ({error})."
            ) from None

    def words(self, place: int) -> Iterator[str]:
        # A dictionary of arrays may also hold single values, or other dictionaries.
        column = self.columns[place]
        if isinstance(column, Mapping) or not isinstance(column, Sized) or not getattr(column, "ndim", 1):
            return iter(())
        cells = (cell for part in self._parts({"": place}) for cell in part[""])
        return ("" if cell is np.ma.masked else text_of(cell).strip() for cell in cells)

    def has_lists(self, place: int) -> bool:
        return holds_lists(next(self._parts({"": place}), {"": []})[""])

    def _parts(self, places: Mapping[str, int]) -> Iterator[dict[str, Any]]:
        columns = {name: self.columns[place] for name, place in places.items()}
        if len(lengths := {len(column) for column in columns.values()}) > 1:
            raise InputError(
                f"{self.origin}: the columns {', '.join(columns)} differ in length. Give a value in each for "
                "every row."
            )
        for first in range(0, lengths.pop(), CHUNK_ROWS):
            yield {name: column[first : first + CHUNK_ROWS] for name, column in columns.items()}


def text_of(value: object) -> str:
    return "" if value is None else value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def in_memory(table: Any, origin: str = "the table", name: str = "") -> StoredTable:
    """An astropy or Arrow table, a data frame, a mapping of columns, or a structured array."""
    if getattr(getattr(table, "index", None), "name", None) and table.index.name not in table:
        table = table.reset_index()
    names = (
        getattr(table, "colnames", None)
        or getattr(table, "column_names", None)
        or getattr(getattr(table, "dtype", None), "names", None)
        or (list(table.keys()) if hasattr(table, "keys") else None)
    )
    if names is None:
        raise TypeError(f"Expected Events, a file or a table with named columns, not {type(table).__name__}.")
    if len(set(names)) < len(names):
        raise InputError(f"{origin} has several columns of one name. Rename all but one.")
    columns = {heading: table[heading] for heading in names}
    return StoredTable.of(
        origin,
        name,
        {heading: _array(column) for heading, column in columns.items()},
        {heading: _astropy_unit(column) for heading, column in columns.items()},
        meta=table.meta if hasattr(table, "colnames") else {},
    )


def _astropy_unit(column: Any) -> Any:
    return (
        "s"
        if hasattr(column, "jd1")
        else None
        if hasattr(column, "to_numpy")
        else getattr(column, "unit", None)
    )


def _array(column: Any) -> Any:
    """A column without its library's wrapping. An astropy Time counts from the Unix epoch."""
    if hasattr(column, "jd1"):
        column = UNIX.seconds_at(column) if is_time(column) else column.sec
    if hasattr(column, "unmasked"):
        return np.ma.array(np.asarray(column.unmasked), mask=column.mask)
    if not hasattr(column, "to_numpy"):
        return getattr(column, "value", column)
    kind = getattr(getattr(column, "dtype", None), "kind", "")
    if kind == "M" and getattr(column.dtype, "tz", None):
        return np.asarray(column.to_numpy("datetime64[ns]"))
    # pandas has a mark of its own for an empty cell.
    is_nullable = kind in ("i", "u", "f") and hasattr(column.dtype, "na_value")
    return column.to_numpy(float, na_value=np.nan) if is_nullable else np.asarray(column)


def _plain(column: Any, unit: object) -> tuple[Any, Any]:
    """A column and its unit. Dates and durations become seconds, whatever unit is stated."""
    seconds = as_seconds(column) if isinstance(column, np.ndarray | list | tuple) else None
    return (column, unit) if seconds is None else (seconds, "s")


def as_seconds(column: Any) -> Any:
    """Dates or durations in seconds, or else None. Dates count from the Unix epoch, by default in UTC."""
    first = column[0] if getattr(column, "ndim", 1) and len(column) else None
    if isinstance(first, datetime.datetime):
        return np.array([_unix(moment) for moment in column])
    if isinstance(first, datetime.timedelta):
        return np.array([np.nan if span is None else span.total_seconds() for span in column])
    if not isinstance(first, np.datetime64 | np.timedelta64):
        return None
    values = np.asarray(column)
    return (values - np.datetime64(0, "s") if values.dtype.kind == "M" else values) / np.timedelta64(1, "s")


def _unix(moment: datetime.datetime | None) -> float:
    if moment is None or moment != moment:
        return np.nan
    return (moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)).timestamp()
