"""The clock of a table's times."""

import datetime
from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np

from comptonpol.arguments import TableInput, is_time
from comptonpol.data.clock import UNIX, Clock
from comptonpol.io.tables.table import Table


def clock_of(table: Table, origin: TableInput | None = None, place: int | None = None) -> Clock | None:
    """The clock that a table's header states, if any.

    If `origin` is a table in memory, its column at `place` may hold dates, which were read as Unix time.
    """
    is_in_memory = origin is not None and not isinstance(origin, str | PathLike)
    if is_in_memory and place is not None and _holds_dates(origin, table.headings[place]):
        return UNIX
    return Clock.of_header(table.origin, table.meta)


def file_clock(table: Table, tables: Sequence[Table]) -> Clock | None:
    """The clock of a table in a FITS file. If it states none, it has that of the file's other tables."""
    return next(filter(None, map(clock_of, (table, *tables))), None)


def _holds_dates(table: Any, heading: str) -> bool:
    index: Any = getattr(table, "index", None)
    column = index if getattr(index, "name", None) == heading else table[heading]
    if is_time(column):
        return True
    return isinstance(next(iter(np.asarray(column[:1])), None), datetime.datetime | np.datetime64)
