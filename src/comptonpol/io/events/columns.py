"""The names and units of a table's columns, and what kind of table they make."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from comptonpol.errors import InputError

LAYOUTS = {
    "sites": ("x1", "y1", "z1", "e1", "x2", "y2", "z2", "e2"),
    "angles": ("energy", "theta", "eta"),
    "hits": ("event", "x", "y", "z", "energy"),
    "histogram": ("azimuth", "counts"),
    "azimuths": ("azimuth",),
}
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
# The units that are understood, with their sizes in keV, cm, s and rad. Each quantity's first is its default.
UNITS = {
    "length": {"cm": 1, "mm": 0.1, "m": 100, "um": 1e-4},
    "energy": {"keV": 1, "MeV": 1e3, "eV": 1e-3, "GeV": 1e6},
    "angle": {"deg": math.pi / 180, "rad": 1},
    "time": {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "phase": {"cycles": 1, "deg": 1 / 360, "rad": 1 / (2 * math.pi)},
}
_SPELLINGS = {
    "degree": "deg",
    "degrees": "deg",
    "\N{DEGREE SIGN}": "deg",
    "radian": "rad",
    "radians": "rad",
    "sec": "s",
    "cycle": "cycles",
}
_UNIT_IN_NAME = re.compile(r"(.*?)\s*(?:\[(.*)\]|\((.*)\)|/\s*(\S+))")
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


def _spelt(unit: str) -> str:
    unit = re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", unit.strip().lower())
    return _SPELLINGS.get(unit, unit)


def split_unit(heading: str) -> tuple[str, str]:
    """`x1 [mm]`, `x1 (mm)`, `x1/mm` and `x1_mm` all give ("x1", "mm")."""
    heading = heading.strip(" \t\"'#\N{NO-BREAK SPACE}").lower()
    if match := _UNIT_IN_NAME.fullmatch(heading):
        return match[1], _spelt(match[2] or match[3] or match[4] or "")
    name, _, ending = heading.replace(" ", "_").rpartition("_")
    is_unit = name and any(_spelt(ending) == unit.lower() for units in UNITS.values() for unit in units)
    return (heading[: len(name)], _spelt(ending)) if is_unit else (heading, "")


def parse_mapping(text: str) -> dict[str, str] | list[str]:
    """From `ours=theirs,...`, or the names in order."""
    entries = [entry.strip() for entry in text.split(",")]
    if not any("=" in entry for entry in entries):
        return entries
    return {ours.strip(): theirs.strip() for ours, _, theirs in (entry.partition("=") for entry in entries)}


def find_layout(
    origin: str,
    headings: Sequence[str],
    units: Sequence[str] = (),
    mapping: Mapping[str, str] | None = None,
    kinds: Iterable[str] = LAYOUTS,
) -> Layout | None:
    """`units` are those that the file states apart from the headings. None if the columns make no table."""
    theirs = [split_unit(heading) for heading in headings]
    wanted = {name: (name, "") for name in NAMES}
    # As pulsar timing programs call it.
    if any(name == "pulse_phase" for name, _ in theirs):
        wanted["phase"] = "pulse_phase", ""
    mapped = set()
    for ours, heading in (mapping or {}).items():
        (name, unit), (other, other_unit) = split_unit(ours), split_unit(heading)
        if name not in NAMES or not other:
            raise InputError(f"Cannot use `columns` {ours}={heading}. {HOW_TO_NAME}")
        if any(found == other for found, _ in theirs):
            wanted[name] = other, unit or other_unit
            mapped.add(ours)
    places = {
        name: [index for index, (found, _) in enumerate(theirs) if found == other]
        for name, (other, _) in wanted.items()
    }
    kind = next((kind for kind in kinds if all(places[name] for name in LAYOUTS[kind])), None)
    if kind is None:
        return None
    columns, optional = {}, _OF_HISTOGRAM if kind == "histogram" else _OPTIONAL
    for name in (*LAYOUTS[kind], *(name for name in optional if places[name])):
        index, *others = places[name]
        if others:
            raise InputError(
                f"{origin} has {len(others) + 1} columns called {wanted[name][0]}. Rename all but one."
            )
        columns[name] = _column(
            origin,
            name,
            index,
            {wanted[name][1], theirs[index][1], _spelt(units[index]) if units else ""} - {""},
        )
    for quantity, known in UNITS.items():
        alike = {name: column for name, column in columns.items() if quantity_of(name) == quantity}
        bare = [name for name, column in alike.items() if not column.is_stated]
        if bare and {column.unit for column in alike.values()} != {next(iter(known))}:
            raise InputError(
                f"{origin}: {', '.join(bare)} came with no unit, while other columns of {quantity} do. "
                "State it for all."
            )
    unused = [
        heading
        for index, heading in enumerate(headings)
        if index not in {one.index for one in columns.values()}
    ]
    return Layout(kind, columns, frozenset(mapped), tuple(unused))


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
