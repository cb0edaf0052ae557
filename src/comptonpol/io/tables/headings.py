"""The name and the unit in a column's heading."""

import math
import re

from comptonpol.errors import InputError

# The units that are understood, with their sizes in keV, cm, s and rad. Each quantity's first is its default.
UNITS = {
    "length": {"cm": 1, "mm": 0.1, "m": 100, "um": 1e-4},
    "energy": {"keV": 1, "MeV": 1e3, "eV": 1e-3, "GeV": 1e6},
    "angle": {"deg": math.pi / 180, "rad": 1},
    "time": {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ks": 1e3, "min": 60, "h": 3600, "d": 86_400},
    "phase": {"cycles": 1, "deg": 1 / 360, "rad": 1 / (2 * math.pi)},
}
# At the end of a name, as in e_min, these are seldom units.
_PLAIN_UNITS = {unit.lower() for units in UNITS.values() for unit in units} - {"ks", "min", "h", "d"}
_SPELLINGS = {
    **dict.fromkeys(("degree", "degrees", "\N{DEGREE SIGN}"), "deg"),
    **dict.fromkeys(("radian", "radians"), "rad"),
    **dict.fromkeys(("sec", "second", "seconds"), "s"),
    **dict.fromkeys(("minute", "minutes"), "min"),
    **dict.fromkeys(("hour", "hours"), "h"),
    **dict.fromkeys(("day", "days"), "d"),
    "msec": "ms",
    "cycle": "cycles",
}
_UNIT_IN_NAME = re.compile(r"(.*?)(?:\[(.*)\]|\((.*)\)|/\s*(\S+))")
_LONGEST_HEADING = 200


def spelt(unit: str) -> str:
    """A unit in lower case, and in the spelling of UNITS."""
    unit = re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", unit.strip().lower())
    return _SPELLINGS.get(unit, unit)


def is_unit(word: str) -> bool:
    return spelt(word) in _PLAIN_UNITS


def unit_factor(origin: str, heading: str, stated: str | None, ours: str) -> float:
    """What turns a FITS column from the unit that it states, if any, into ours."""
    from astropy.units import Unit

    for spelling in (stated or ours, spelt(stated or ours)):
        unit = Unit(ours if spelling == ours.lower() else spelling, parse_strict="silent")
        if unit.is_equivalent(ours):
            return float(unit.to(ours))
    raise InputError(f"{origin}: the column {heading} is in {stated}. Give it in {ours}.")


def split_unit(heading: str) -> tuple[str, str]:
    """A heading's name and unit: `x1 [mm]`, `x1 (mm)`, `x1/mm` and `x1_mm` all give ("x1", "mm")."""
    heading = heading.strip(" \t\"'#\N{NO-BREAK SPACE}").lower()[:_LONGEST_HEADING]
    if match := _UNIT_IN_NAME.fullmatch(heading):
        return match[1].rstrip(), spelt(match[2] or match[3] or match[4] or "")
    name, _, ending = heading.replace(" ", "_").rpartition("_")
    return (heading[: len(name)], spelt(ending)) if name and is_unit(ending) else (heading, "")


def listing(headings: tuple[str, ...], most: int = 24) -> str:
    """The first headings, as text for a message."""
    named = [heading.strip()[:40] for heading in headings if heading.strip()]
    return ", ".join(named[:most]) + (f" and {len(named) - most} more" if len(named) > most else "")
