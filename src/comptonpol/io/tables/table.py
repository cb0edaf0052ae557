"""A table in any form: its headings, and its rows a piece at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from comptonpol.errors import InputError
from comptonpol.io.tables.headings import UNITS, spelt
from comptonpol.runtime.arrays import Array

ROW_NUMBER = -1
"""The place of a column that every table has."""


class Chunk(NamedTuple):
    """Numbers as they stand in the table, with NaN for an empty cell."""

    columns: dict[str, Array]
    cut_short: int = 0
    """1 if the table ends within a row, which is left out."""
    empty_lists: int = 0
    """The rows whose lists held nothing."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Table(ABC):
    origin: str
    """What messages call its file."""
    name: str = ""
    """The table's name within a file that may hold several."""
    headings: tuple[str, ...]
    """The columns' headings. One is empty where a column has none."""
    units: tuple[str, ...]
    """The columns' units, where they are stated apart from the headings."""
    meta: Mapping[str, Any] = field(default_factory=dict)
    remarks: str = ""
    """The text above the rows."""
    obstacle: str = ""
    """Why some of its columns cannot be seen, and the cure."""

    @abstractmethod
    def chunks(self, places: Mapping[str, int], *, with_lists: bool = False) -> Iterator[Chunk]:
        """The columns at these places. `with_lists`, a row of lists becomes a row for each of their items."""

    @abstractmethod
    def words(self, place: int) -> Iterator[str]:
        """The cells of a column, as text."""

    def require_no_thousands_marks(self, place: int, *, even_in_all_rows: bool = False) -> None:
        """Refuse a column of text in which 23.517 may stand for 23,517.

        Numbers below a thousand have no mark, and give the others away by standing far above them. Numbers
        that all have a point and three decimals are usual, and are refused only with `even_in_all_rows`, or
        between semicolons.
        """
        return

    def row_name(self, row: int) -> str:
        """What a message calls the row of that index."""
        return f"row {row + 1}"

    def has_lists(self, place: int) -> bool:
        return False

    @property
    def is_in_order(self) -> bool:
        """Whether its columns' order can stand in for their names. A binary format may sort them."""
        return not any(self.headings)

    @property
    def time_unit(self) -> str:
        """The unit that a FITS header states for times that have none of their own."""
        return spelt(str(self.meta.get("TIMEUNIT", "")))

    @property
    def time_zero(self) -> float:
        """The seconds that a FITS header adds to all times."""
        meta = self.meta
        try:
            parts = float(meta.get("TIMEZERI", 0)) + float(meta.get("TIMEZERF", 0))
            zero = float(meta.get("TIMEZERO", parts or meta.get("TIMEOFFS", 0)))
            return zero and zero * UNITS["time"][self.time_unit or "s"]
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"{self.origin}: cannot use its TIMEZERO or TIMEUNIT. Give a number, and one of "
                f"{', '.join(UNITS['time'])}."
            ) from None


def flattened(parts: Mapping[str, Sequence[Any] | Array], *, with_lists: bool) -> Chunk:
    """A chunk from columns of one length, whose cells may be lists. Raises ValueError if not numbers."""
    lists = {name: part for name, part in parts.items() if holds_lists(part)}
    if not lists:
        return Chunk({name: as_floats(part) for name, part in parts.items()})
    if not with_lists:
        raise ValueError(f"{next(iter(lists))} holds lists")
    counts, *others = ([len(cell) for cell in part] for part in lists.values())
    if any(other != counts for other in others):
        raise ValueError("the lists of a row differ in length")
    columns = {
        name: as_floats(_joined(part)) if name in lists else np.repeat(as_floats(part), counts)
        for name, part in parts.items()
    }
    return Chunk(columns, empty_lists=counts.count(0))


def holds_lists(part: Sequence[Any] | Array) -> bool:
    return len(part) > 0 and np.ndim(part[0]) > 0


def _joined(cells: Sequence[Any] | Array) -> Any:
    if getattr(cells, "ndim", 1) == 2:
        return np.ravel(cells)
    return [item for cell in cells for item in cell]


def as_floats(part: Sequence[Any] | Array) -> Array:
    values = np.ma.asarray(np.array(part) if isinstance(part, list) else part)
    if values.ndim != 1 or values.dtype.kind in "Mmc":
        raise ValueError("they are not one real number in each row")
    if values.dtype.kind in "SU":
        text = np.char.strip(np.ma.filled(values, "").astype(str))
        return np.where(np.isin(np.char.lower(text), ("", "null", "na", "--")), "nan", text).astype(float)
    return np.asarray(np.ma.filled(values.astype(float), np.nan))
