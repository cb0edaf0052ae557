"""What the small tables share: columns known by their names or their order, bins, and ways to join points."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from comptonpol.errors import InputError
from comptonpol.io.tables.headings import split_unit
from comptonpol.io.tables.reading import holdings, size_of, unit_of, whole_columns
from comptonpol.io.tables.table import Table
from comptonpol.io.tables.text import TextTable, fields_of
from comptonpol.io.tables.unused import Meaning, require_harmless
from comptonpol.runtime.arrays import Array

_ERROR = re.compile(r"err|sigma|^sig$|^unc|std|^d(y|flux|rate|counts)$|delta|\+-|\N{PLUS-MINUS SIGN}")
_OTHER_UNIT = {
    "energy": re.compile(r"\b[MGT]?eV\b", re.IGNORECASE),
    "time": re.compile(
        r"\b(ms|msec|milliseconds|m?jd|(t|time) (h|hr|d))\b|(?<!\d )\b(ks|ns|minutes|hours|days)\b",
        re.IGNORECASE,
    ),
}
_BACKGROUND = Meaning(
    r"bkg|background|\b(bg|back|backv)\b",
    "a background",
    "Subtract it if the values include it, and call their column 'net' or 'source', as in 'net rate'",
    (0,),
)
_POLARIZATION = Meaning(
    r"polari[sz]|^(pd|pa)$", "a polarization", "A source has one polarization, which `polarization` gives", ()
)
# MEGAlib's names: the first half is for the x axis.
_JOININGS = {"lin": "linlin", "log": "loglog", "no": "none"} | {
    name: name for name in ("linlin", "linlog", "loglin", "loglog", "none")
}
# Of a bin's width. Printed edges are rounded.
_SLACK = 0.01


def name_of(table: Table, place: int) -> str:
    """A column's name without its unit, and with nothing between its words."""
    return re.sub(r"[\s_.-]", "", split_unit(table.headings[place])[0])


def place_of(table: Table, pattern: str) -> int | None:
    """The place of the one column with such a name, or None."""
    places = [place for place in range(len(table.headings)) if re.fullmatch(pattern, name_of(table, place))]
    return places[0] if len(places) == 1 else None


def filled_places(table: Table) -> list[int]:
    """The places of all columns but a spreadsheet's empty margin, and pandas's unnamed index."""
    places = range(len(table.headings))
    if not isinstance(table, TextTable):
        return list(places)
    if not table.headings[0].strip() and len(places) > 2 and all(map(str.strip, table.headings[1:])):
        return list(places[1:])
    if table.other_delimiters:
        return list(places)
    rows = [fields_of(line, table.delimiter) for line in table.sample[:20]]
    is_empty = [
        bool(rows) and not any("".join(row[place : place + 1]).strip() for row in rows) for place in places
    ]
    return [place for place in places if table.headings[place].strip() or not is_empty[place]]


def in_our_unit(table: Table, place: int, quantity: str) -> Array:
    """A column in our unit. A unit that is only mentioned above the rows is refused as doubtful."""
    if not unit_of(table, place) and not is_megalibs(table):
        for number, line in enumerate(table.remarks.split("\n"), 1):
            if mention := _OTHER_UNIT[quantity].search(line.replace("_", " ")):
                raise InputError(
                    f"{table.origin}, line {number}: it speaks of {mention[0]}, and the column of "
                    f"{quantity} states no unit. Head that column '{quantity} "
                    f"[{'keV' if quantity == 'energy' else 's'}]', or with the unit that it has."
                )
    table.require_no_thousands_marks(place)
    with np.errstate(over="ignore"):
        return whole_columns(table, [place])[0] * size_of(table, place, quantity)


def seconds_in(table: Table, place: int) -> Array:
    return in_our_unit(table, place, "time") + table.time_zero


def is_megalibs(table: Table) -> bool:
    return isinstance(table, TextTable) and table.has_data_points


def values_in(table: Table, curve: "Curve", meanings: Sequence[Meaning] = ()) -> Array:
    """A curve's values, once it is clear that no other column changes their meaning."""
    errors = [place for place in range(len(table.headings)) if _ERROR.search(name_of(table, place))]
    is_net = re.search("net|source|src", name_of(table, curve.value))
    meanings = [*meanings, _POLARIZATION, *([] if is_net else [_BACKGROUND])]
    if any(table.headings):
        require_harmless(table, [*curve.axis, curve.value, *errors], meanings)
    table.require_no_thousands_marks(curve.value)
    return whole_columns(table, [curve.value])[0]


def joining_of(table: Table) -> str | None:
    """linlin, linlog, loglin, loglog or none, from MEGAlib's line IP."""
    if not (named := re.findall(r"^[ \t]*IP[ \t]+([^\s,;]+)", table.remarks, re.MULTILINE | re.IGNORECASE)):
        return None
    if (joining := _JOININGS.get(named[-1].lower())) is None:
        raise InputError(
            f"{table.origin}: there is no IP {named[-1][:20]}. Give LINLIN, LINLOG, LOGLIN, LOGLOG or NONE."
        )
    return joining


@dataclass(frozen=True)
class Curve:
    """The places of a table's columns."""

    axis: tuple[int, ...]
    """The place of the column of its points, or those of its bins' two edges."""
    value: int


@dataclass(frozen=True)
class CurveNames:
    """Patterns for the names of a curve's columns."""

    point: str
    low: str
    high: str
    value: str
    wanted: str
    """The columns that are needed, in words for a message."""

    def are_in(self, table: Table) -> bool:
        return bool(axis := self._axis(table)) and bool(self._values(table, axis))

    def curve_in(self, table: Table) -> Curve | None:
        """The places of a curve's columns, or None if their names do not tell."""
        if not (axis := self._axis(table)):
            return None
        values, others = self._values(table, axis), self._others(table, axis)
        # "Photon energy" may be a title, and no pair of headings.
        may_be_title = isinstance(table, TextTable) and table.delimiter == " "
        if not values and len(others) == 1 and (others[0] > max(axis) or not may_be_title):
            values = others
        if len(values) > 1:
            raise InputError(
                f"{table.origin} has several columns that could be meant. {holdings(table)} Keep "
                f"{self.wanted}."
            )
        return Curve(axis, values[0]) if values else None

    def in_order(self, table: Table, *counts: int) -> list[int]:
        """The places of its columns, where their order has to tell and no name speaks against that."""
        places = filled_places(table)
        if len(places) not in counts or not table.is_in_order:
            raise self.lacking(table)
        if len(self._axis(table)) == 2 or _ERROR.search(name_of(table, places[1])):
            raise self.lacking(table)
        return places

    def lacking(self, table: Table) -> InputError:
        return InputError(f"{table.origin} needs {self.wanted}. {holdings(table)}")

    def _axis(self, table: Table) -> tuple[int, ...]:
        low, high, point = (place_of(table, pattern) for pattern in (self.low, self.high, self.point))
        return (low, high) if low is not None and high is not None else () if point is None else (point,)

    def _others(self, table: Table, axis: tuple[int, ...]) -> list[int]:
        places = [place for place in range(len(table.headings)) if place not in axis]
        names = {place: name for place in places if (name := name_of(table, place))}
        return [
            place
            for place, name in names.items()
            if not _ERROR.search(name)
            and not re.search("bkg|back", name)
            and not re.fullmatch(self.point, name)
        ]

    def _values(self, table: Table, axis: tuple[int, ...]) -> list[int]:
        return [place for place in self._others(table, axis) if re.search(self.value, name_of(table, place))]


def with_gaps(origin: str, low: Array, high: Array, values: Array) -> tuple[Array, Array]:
    """Edges, and the values between them, which are 0 from one bin to the next."""
    if not len(low) or not are_bins(low, high):
        raise InputError(
            f"{origin}: its bins must rise, each from its low edge to its high one, and not overlap."
        )
    high = np.where(np.abs(np.r_[low[1:], np.inf] - high) <= _SLACK * (high - low), np.r_[low[1:], 0], high)
    edges, levels = (
        np.column_stack([low, high]).ravel(),
        np.column_stack([values, np.zeros(len(low))]).ravel(),
    )
    has_width = np.diff(edges) > 0
    return np.r_[edges[:-1][has_width], edges[-1]], levels[:-1][has_width]


@np.errstate(over="ignore", invalid="ignore")
def are_bins(low: Array, high: Array) -> bool:
    width = high - low
    return bool(
        np.all(np.isfinite(width) & (width > 0)) and np.all(np.diff(low) >= (1 - _SLACK) * width[:-1])
    )


@np.errstate(over="ignore", invalid="ignore")
def are_even(widths: Array) -> bool:
    return len(widths) == 0 or bool(np.ptp(widths) <= _SLACK * widths.mean())


@np.errstate(over="ignore", invalid="ignore")
def around(points: Array) -> tuple[Array, Array]:
    """The bins within which each point is the nearest."""
    middles = (points[1:] + points[:-1]) / 2
    return np.r_[points[:1], middles], np.r_[middles, points[-1:]]
