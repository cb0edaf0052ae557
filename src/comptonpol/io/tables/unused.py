"""The check that a table's unused columns could not change the answer.

Tables often carry columns that do not matter, such as the number of a detector. Weights, flags and counts do
matter, and are recognised by their headings or their values: a column of only 0 and 1, or of true and false,
is a flag unless its heading shows a label such as "detector" or "run". A weight that is the same in every row
does no harm, and neither does a flag that passes every row.
"""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from comptonpol.errors import InputError
from comptonpol.io.tables.table import Table

_TRUTH_VALUES = {"true": 1.0, "t": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "f": 0.0, "no": 0.0, "n": 0.0}
_EMPTY = ("", "nan", "na", "n/a", "null", "none", "--")
_FIRST_ROWS = 100
_LABEL = re.compile(
    r"id$|^unnamed|\b(index|idx|row|bin|no|nr|nb|num|number|evt|event|run|thread|det|detector|layer|module"
    r"|plane|side|crystal|volume|copy|channel|strip|pixel|hit|order)\b"
)


class Meaning(NamedTuple):
    """What a column is likely to hold, if its heading matches the pattern."""

    pattern: str
    holds: str
    cure: str
    harmless: Collection[float] | None = None
    """The values that change nothing if every row has the same one. None stands for any value."""


_SELECT = "Keep only the rows that should count"
_FLAG = Meaning(
    r"flag|quality|status|mask|trigger(ed)?$|\b(qual|cuts?|grade)\b|^(is|has) ", "a flag", _SELECT
)
_MEANINGS = (
    Meaning(
        r"^values block \d",
        "columns whose names pandas has hidden",
        "Write the table with format='fixed' or data_columns=True",
        (),
    ),
    Meaning(
        r"weight|prescale|probabilit|efficienc|(live|dead) ?(time|frac)|\b(wt|wgt|wght|prob|eff)\b|^w$",
        "weights",
        "Rows cannot be weighted, so keep each at random with a chance in proportion to its weight",
    ),
    Meaning(
        r"^(counts?|cts|entries|n ?(events|evts?|counts)|freq|frequency|occurrences|repeats)$",
        "counts",
        "Give each event a row of its own",
        (1,),
    ),
    Meaning(
        r"veto|reject|invalid|exclu|pile ?up|saturat|overflow|\b(bad|saa|skip|discard|drop|noise)\b",
        "a flag",
        _SELECT,
        (0,),
    ),
    Meaning(
        r"\b(good|ok|valid|keep|use|used|usable|accept(ed)?|pass(ed)?|selected)\b", "a flag", _SELECT, (1,)
    ),
    _FLAG,
)


def require_harmless(
    table: Table,
    known: Collection[int],
    meanings: Sequence[Meaning] = (),
    dismissal: str = "remove the column",
) -> None:
    """Refuse a table if a column that is not among the `known` places could change the answer.

    `meanings` are those that matter in this kind of table alone. `dismissal` tells the user how to say that a
    column does not matter; {} in it stands for the heading.
    """
    for place in sorted(set(range(len(table.headings))) - set(known)):
        if meaning := _meaning(table, place, (*meanings, *_MEANINGS)):
            heading = table.headings[place].strip(' \t"')
            column = f"a column {heading!r}" if heading else f"an unnamed column, number {place + 1}"
            raise InputError(
                f"{table.origin} has {column}, which would not be used and seems to hold {meaning.holds}. "
                f"{meaning.cure}. If it does not matter, "
                f"{dismissal.format(heading) if heading else 'remove the column'}."
            )


def first_values(table: Table, place: int) -> list[float | str]:
    """The first cells of a column. Numbers and truth values are floats, and an empty cell is NaN."""
    return [_value(cell) for cell in islice(table.words(place), _FIRST_ROWS)]


def _meaning(table: Table, place: int, meanings: Sequence[Meaning]) -> Meaning | None:
    """What an unused column is likely to hold; None if it is harmless."""
    name = in_words(table.headings[place])
    if meaning := next((one for one in meanings if re.search(one.pattern, name)), None):
        values = _distinct(table, place, 1)
        is_even = len(values) == 1 and (meaning.harmless is None or values <= set(meaning.harmless))
        return None if is_even or values <= {""} else meaning
    if _LABEL.search(name):
        return None
    first = first_values(table, place)
    # The row numbers of a table of two rows are no flag.
    if first == [0, 1] or not set(first) <= {0, 1}:
        return None
    return _FLAG._replace(holds="a flag, being only 0 or 1") if _distinct(table, place, 2) == {0, 1} else None


def in_words(heading: str) -> str:
    """A heading as words: `evtWeight` and `EVT_WEIGHT` both give "evt weight"."""
    bare = re.sub(r"[\[(].*", "", heading[:200])
    return " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", bare)).lower()


def _distinct(table: Table, place: int, most: int) -> set[float | str]:
    """A column's different values, with "" for an empty cell. The search ends once there are over `most`."""
    found: set[float | str] = set()
    for value in _values(table, place):
        found.add("" if value != value else value)
        if len(found) > most:
            break
    return found


def _values(table: Table, place: int) -> Iterator[float | str]:
    """The values of a column, each at least once."""
    try:
        for chunk in table.chunks({"values": place}, with_lists=True):
            yield from np.unique(chunk.columns["values"]).tolist()
    except InputError:
        # The column holds text, which is far slower to read.
        yield from map(_value, table.words(place))


def _value(cell: str) -> float | str:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan if cell.lower() in _EMPTY else _TRUTH_VALUES.get(cell.lower(), cell)
