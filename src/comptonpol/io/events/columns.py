"""The names and units of a table's columns, and what kind of table they make.

A table is refused if only some columns of a quantity state a unit other than the default. It is also refused
if a title such as "lengths in mm" contradicts a default, or if its numbers do, as when no energy exceeds 10
keV or a phase reaches 360. A total `energy` beside the sites must be their sum.

Geant4's CSV states no units. If its energies are stated to be in MeV, or none exceeds 10, Geant4's own MeV,
mm and ns are assumed. If they are plainly in keV, the defaults are, and in between the user must say.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from comptonpol.data.events import COLUMN_UNITS, SITE_UNITS
from comptonpol.errors import InputError
from comptonpol.io.tables.headings import UNITS, listing, spelt, split_unit
from comptonpol.io.tables.table import ROW_NUMBER, Table
from comptonpol.io.tables.text import Geant4Table
from comptonpol.io.tables.unused import Meaning, in_words, require_harmless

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
    "total": "energy",
    "time": "time",
    "phase": "phase",
}
_MOST_SITES = 20
_SITES = {number: tuple(f"{letter}{number}" for letter in "xyze") for number in range(1, _MOST_SITES + 1)}
NAMES = {"total", *_OPTIONAL, *_OF_HISTOGRAM}.union(*LAYOUTS.values(), *_SITES.values())
IGNORE = "ignore"
"""The word that marks, in the user's mapping or list of names, the columns that do not matter."""
DISMISSAL = f"say so with `columns` {IGNORE}={{}}"
_SYNONYMS = {
    # As pulsar timing programs call it.
    "phase": ("pulse_phase",),
    "total": ("energy", "etot", "e_tot", "etotal", "e_total", "total_energy", "esum", "e_sum"),
}
_GEANT4_NAMES = {
    "event": ("evt", "eventid", "event_id", "evtid", "fevent"),
    "energy": ("edep", "de", "fedep"),
    **{axis: (f"pos{axis}", f"pos_{axis}", f"{axis}pos", f"f{axis}") for axis in "xyz"},
}
_OF_FIXED_FORMATS = "|".join(
    [
        *(
            f"{name}$"
            for name in (*COLUMN_UNITS, *SITE_UNITS, "energies", "timetags", "sabin", "sa", "deadfrac")
        ),
        "[xyz]pointings|psi |chi |phi$|compton seq",
    ]
)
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
    ignored: frozenset[int] = frozenset()
    """The places of the columns that the user said do not matter."""

    @property
    def places(self) -> dict[str, int]:
        return {name: column.index for name, column in self.columns.items()}

    @property
    def known(self) -> set[int]:
        """The places of the columns that are used or ignored."""
        return {*self.places.values(), *self.ignored}

    @property
    def site_count(self) -> int:
        """The most sites that a row can hold."""
        return sum(names[0] in self.columns for names in _SITES.values())

    def note(self, table: Table) -> str:
        """What the output says about how the table was read."""
        used = self.places.values()
        unused = listing(tuple(heading for place, heading in enumerate(table.headings) if place not in used))
        return f"{table.origin}: {self._units_taken()}" + (unused and f"; not used: {unused}")

    def assuming(self, units: Mapping[str, str]) -> "Layout":
        """The layout with other default units for some quantities."""
        columns = dict(self.columns)
        for name, column in self.columns.items():
            if not column.is_stated and (unit := units.get(quantity := quantity_of(name))):
                columns[name] = replace(column, unit=unit, factor=UNITS[quantity][unit])
        return replace(self, columns=columns)

    def _units_taken(self) -> str:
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
    """The mapping in `ours=theirs,...`, or a list of names. Only `ignore` may be given more than once."""
    entries = [entry.strip() for entry in text.split(",")]
    if not any("=" in entry for entry in entries):
        return entries
    mapping: dict[str, str] = {}
    for ours, _, theirs in (map(str.strip, entry.partition("=")) for entry in entries):
        if ours in mapping and ours != IGNORE:
            raise InputError(f"`columns` gives {ours} twice. Keep one of them.")
        mapping[ours] = f"{mapping[ours]},{theirs}" if ours in mapping else theirs
    return mapping


def find_layout(
    table: Table, mapping: Mapping[str, str] | None = None, kinds: Iterable[str] = LAYOUTS
) -> Layout | None:
    """The kind of a table and the meaning of its columns; None if it is of none of those kinds."""
    origin, wanted = table.origin, _wanted(table, mapping)
    kind = next((kind for kind in kinds if all(name in wanted for name in LAYOUTS[kind])), None)
    if kind is None:
        return None
    columns, optional = {}, _OF_HISTOGRAM if kind == "histogram" else _OPTIONAL
    further = _further_sites(table, wanted) if kind == "sites" else []
    for name in (*LAYOUTS[kind], *further, *(name for name in optional if name in wanted)):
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
    ignored, mapped = _ignored(table, mapping), {one.key for one in wanted.values() if one.key}
    return Layout(kind, columns, frozenset(mapped | ({IGNORE} if ignored else set())), ignored)


def missing_columns(table: Table, mapping: Mapping[str, str] | None) -> str:
    """A sentence on the columns that a table lacks, for the kind that it comes nearest to."""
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
    """The units that the user's mapping states."""
    key: str = ""
    """The column's key in that mapping."""


def _ignored(table: Table, mapping: Mapping[str, str] | None) -> frozenset[int]:
    given = (mapping or {}).get(IGNORE, ())
    names = {IGNORE, *(split_unit(one)[0] for one in (given.split(",") if isinstance(given, str) else given))}
    return frozenset(place for place, one in enumerate(table.headings) if split_unit(one)[0] in names)


def check_added_columns(table: Table, mapping: Mapping[str, str] | None) -> set[str]:
    """Refuse weights or flags that were added to one of the fixed formats: ours, cosipy's or polpy's.

    Returns the keys of the user's mapping that were found.
    """
    ignored = _ignored(table, mapping)
    fixed = [place for place, name in enumerate(table.headings) if re.match(_OF_FIXED_FORMATS, name.lower())]
    require_harmless(table, {*fixed, *ignored}, dismissal=DISMISSAL)
    return {IGNORE} if ignored else set()


def _further_sites(table: Table, wanted: Mapping[str, _Found]) -> list[str]:
    """The names of the columns of the third and later sites, and of the total energy, where there are any."""
    last = max(number for number, names in _SITES.items() if not wanted.keys().isdisjoint(names))
    further = [name for number in range(3, last + 1) for name in _SITES[number]]
    if missing := [name for name in further if name not in wanted]:
        present = next(name for name in _SITES[last] if name in wanted)
        raise InputError(
            f"{table.origin} has the column {present}, of a further site, and lacks {', '.join(missing)}. "
            "Add or map those. If e2 is all the energy after the first site and the column does not matter, "
            f"{DISMISSAL.format(present)}."
        )
    return [*further, *wanted.keys() & {"total"}]


def other_sites(table: Table, layout: Layout) -> list[Meaning]:
    """The headings that would hold the energy of yet another site, judged by those of the known sites."""
    heading = in_words(split_unit(table.headings[layout.places["e2"]])[0])
    like_second = re.sub(r"\d+", r"\\d+", heading).replace(" ", " ?") if re.search(r"\d", heading) else "e ?2"
    has_site_0 = "x0" in (split_unit(one)[0] for one in table.headings)
    # Alone, e0 is the usual name of the photon's true energy.
    exception = "" if has_site_0 else "(?!e 0$)"
    return [
        Meaning(
            rf"^{exception}({like_second}|(e|de|edep|energy) ?(\d+|rest|others?|remaining))( [kmg]? ?e ?v)?$",
            "the energy of another site",
            "Number the sites from 1, and call or map their columns x3, y3, z3, e3 and so on",
            (0,),
        )
    ]


def _wanted(table: Table, mapping: Mapping[str, str] | None) -> dict[str, _Found]:
    """Our names that the table has a column for."""
    theirs: dict[str, list[int]] = {}
    ignored = _ignored(table, mapping)
    for index, heading in enumerate(table.headings):
        if index not in ignored:
            theirs.setdefault(split_unit(heading)[0], []).append(index)
    found = {}
    for name in NAMES:
        others = _GEANT4_NAMES.get(name, ()) if isinstance(table, Geant4Table) else ()
        if known := [one for one in (*_SYNONYMS.get(name, ()), name) if one in theirs]:
            found[name] = _Found(theirs[known[0]], set())
        elif len(headings := [one for one in others if one in theirs]) == 1:
            found[name] = _Found(theirs[headings[0]], set())
    for ours, heading in (mapping or {}).items():
        if ours == IGNORE:
            continue
        (name, unit), (other, other_unit) = split_unit(ours), split_unit(heading)
        if name not in NAMES or not other:
            raise InputError(f"Cannot use `columns` {ours}={heading}. {HOW_TO_NAME}")
        if other in theirs:
            # A heading that the user has mapped no longer stands for the column of its own name.
            found = {key: one for key, one in found.items() if one.key or one.places != theirs[other]}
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
