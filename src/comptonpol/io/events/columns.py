"""The names and units of a table's columns, and what kind of table they make."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from comptonpol.errors import InputError
from comptonpol.io.tables.headings import UNITS, spelt, split_unit
from comptonpol.io.tables.table import ROW_NUMBER, Table
from comptonpol.io.tables.text import Geant4Table

LAYOUTS = {
    "sites": ("x1", "y1", "z1", "e1", "x2", "y2", "z2", "e2"),
    "angles": ("energy", "theta", "eta"),
    "hits": ("event", "x", "y", "z", "energy"),
    "histogram": ("azimuth", "counts"),
    "azimuths": ("azimuth",),
}
_WORDS = {"sites": "two sites", "angles": "angles", "hits": "hits", "histogram": "counts by azimuth"}
WHOLE_EVENTS = ("sites", "angles", "hits")
SEARCHES = (WHOLE_EVENTS, ("histogram",), ("azimuths",))
"""The kinds to look for in a file, in turn: a word or two could also be part of something else."""
_OPTIONAL, _OF_HISTOGRAM = ("time", "phase"), ("error", "background", "unpolarized")
_QUANTITIES = {
    **dict.fromkeys(("event", "counts", *_OF_HISTOGRAM), ""),
    **dict.fromkeys(("theta", "eta", "azimuth"), "angle"),
    "time": "time",
    "phase": "phase",
}
NAMES = {*_OPTIONAL, *_OF_HISTOGRAM, *(name for layout in LAYOUTS.values() for name in layout)}
_SYNONYMS = {"phase": ("pulse_phase",)}
"""As pulsar timing programs call it."""
_GEANT4_NAMES = {
    "event": ("evt", "eventid", "event_id", "evtid", "fevent"),
    "energy": ("edep", "de", "fedep"),
    **{axis: (f"pos{axis}", f"pos_{axis}", f"{axis}pos", f"f{axis}") for axis in "xyz"},
}
HOW_TO_NAME = (
    f"A table needs the columns {'; or '.join(' '.join(layout) for layout in LAYOUTS.values())}. Map other "
    "names with `columns`, such as x1=NAME,...; for a file with no header, list the names in order."
)


@dataclass(frozen=True)
class Column:
    index: int
    unit: str
    factor: float
    is_stated: bool


@dataclass(frozen=True)
class Layout:
    kind: str
    columns: dict[str, Column]
    mapped: frozenset[str]
    """The keys of the user's mapping that were found."""
    unused: tuple[str, ...] = ()
    """The other headings."""

    @property
    def places(self) -> dict[str, int]:
        return {name: column.index for name, column in self.columns.items()}

    def assuming(self, units: Mapping[str, str]) -> "Layout":
        """With other defaults for some quantities."""
        columns = dict(self.columns)
        for name, column in self.columns.items():
            if not column.is_stated and (unit := units.get(quantity := quantity_of(name))):
                columns[name] = replace(column, unit=unit, factor=UNITS[quantity][unit])
        return replace(self, columns=columns)

    def units_taken(self) -> str:
        units = {
            (quantity_of(name), column.unit, column.is_stated)
            for name, column in self.columns.items()
            if column.unit
        }
        return ", ".join(
            f"{quantity} in {unit}{'' if stated else ' (assumed)'}"
            for quantity, unit, stated in sorted(units)
        )


def quantity_of(name: str) -> str:
    return _QUANTITIES.get(name, "energy" if name[0] == "e" else "length")


def parse_mapping(text: str) -> dict[str, str] | list[str]:
    """From `ours=theirs,...`, or the names in order."""
    entries = [entry.strip() for entry in text.split(",")]
    if not any("=" in entry for entry in entries):
        return entries
    return {ours.strip(): theirs.strip() for ours, _, theirs in (entry.partition("=") for entry in entries)}


def find_layout(
    table: Table, mapping: Mapping[str, str] | None = None, kinds: Iterable[str] = LAYOUTS
) -> Layout | None:
    """None if the columns make no table of those kinds."""
    origin, wanted = table.origin, _wanted(table, mapping)
    kind = next((kind for kind in kinds if all(name in wanted for name in LAYOUTS[kind])), None)
    if kind is None:
        return None
    columns, optional = {}, _OF_HISTOGRAM if kind == "histogram" else _OPTIONAL
    for name in (*LAYOUTS[kind], *(name for name in optional if name in wanted)):
        (index, *others), stated, _ = wanted[name]
        if others:
            heading = split_unit(table.headings[index])[0]
            raise InputError(f"{origin} has {len(others) + 1} columns called {heading}. Rename all but one.")
        if index != ROW_NUMBER:
            stated = {*stated, split_unit(table.headings[index])[1], spelt(table.units[index])} - {""}
        if name == "time" and not stated and table.time_unit:
            stated = {table.time_unit}
        columns[name] = _column(origin, name, index, stated)
    for quantity, known in UNITS.items():
        alike = {name: column for name, column in columns.items() if quantity_of(name) == quantity}
        bare = [name for name, column in alike.items() if not column.is_stated]
        if bare and {column.unit for column in alike.values()} != {next(iter(known))}:
            raise InputError(
                f"{origin}: {', '.join(bare)} came with no unit, while other columns of {quantity} do. "
                "State it for all."
            )
    used = {column.index for column in columns.values()}
    unused = tuple(heading for index, heading in enumerate(table.headings) if index not in used)
    return Layout(kind, columns, frozenset(one.key for one in wanted.values() if one.key), unused)


def missing_columns(table: Table, mapping: Mapping[str, str] | None) -> str:
    """For the kind of table that it comes nearest to."""
    wanted, count = _wanted(table, mapping), len(table.headings)
    kind = max(
        (*WHOLE_EVENTS, "histogram"),
        key=lambda kind: (
            sum(name in wanted for name in LAYOUTS[kind]),
            count in range(len(LAYOUTS[kind]), len(LAYOUTS[kind]) + 2),
        ),
    )
    missing = (name for name in LAYOUTS[kind] if name not in wanted)
    return f"For a table of {_WORDS[kind]} it lacks {', '.join(missing)}."


class _Found(NamedTuple):
    places: list[int]
    units: set[str]
    """As the user's mapping states."""
    key: str = ""
    """In that mapping."""


def _wanted(table: Table, mapping: Mapping[str, str] | None) -> dict[str, _Found]:
    """Our names that the table has a column for."""
    theirs: dict[str, list[int]] = {}
    for index, heading in enumerate(table.headings):
        theirs.setdefault(split_unit(heading)[0], []).append(index)
    found = {}
    for name in NAMES:
        others = _GEANT4_NAMES.get(name, ()) if isinstance(table, Geant4Table) else ()
        if known := [one for one in (*_SYNONYMS.get(name, ()), name) if one in theirs]:
            found[name] = _Found(theirs[known[0]], set())
        elif len(headings := [one for one in others if one in theirs]) == 1:
            found[name] = _Found(theirs[headings[0]], set())
    for ours, heading in (mapping or {}).items():
        (name, unit), (other, other_unit) = split_unit(ours), split_unit(heading)
        if name not in NAMES or not other:
            raise InputError(f"Cannot use `columns` {ours}={heading}. {HOW_TO_NAME}")
        if other in theirs:
            found[name] = _Found(theirs[other], {unit or other_unit}, ours)
    # A row that holds lists of hits is an event, and needs no number.
    if "event" not in found and "x" in found and table.has_lists(found["x"].places[0]):
        found["event"] = _Found([ROW_NUMBER], set())
    return found


def _column(origin: str, name: str, index: int, stated: set[str]) -> Column:
    if not quantity_of(name):
        return Column(index, "", 1, is_stated=True)
    known = UNITS[quantity_of(name)]
    matches = [unit for unit in known if not stated or {unit.lower()} == stated]
    if not matches:
        raise InputError(
            f"{origin}: the column {name} is in {' and '.join(sorted(stated))}. Give it in one of "
            f"{', '.join(known)}."
        )
    return Column(index, matches[0], known[matches[0]], bool(stated))
