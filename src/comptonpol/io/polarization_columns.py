"""The columns of time, energy, phase, q and u, which simulated and measured polarizations' tables share."""

import re

import numpy as np

from comptonpol.errors import InputError
from comptonpol.io import curves
from comptonpol.io.good_times import START, STOP
from comptonpol.io.tables.reading import size_of, unit_of, whole_columns
from comptonpol.io.tables.table import Table
from comptonpol.io.tables.unused import Meaning
from comptonpol.runtime.arrays import Array

_LOW, _HIGH, _MIDDLE = "(lo|low|min|start|from)", "(hi|high|max|stop|end|to)", "(mid|cent(re|er))?"
_ENERGY, _PHASE = "(e|(true)?energy)", "(pulse)?phase"
AXIS_NAMES = {
    "time": (f"(t|time|met){_MIDDLE}", START, STOP),
    "energy": (_ENERGY + _MIDDLE, f"({_ENERGY}|energ){_LOW}", f"({_ENERGY}|energ){_HIGH}"),
    "phase": (_PHASE + _MIDDLE, _PHASE + _LOW, _PHASE + _HIGH),
}
"""Patterns for the names of each axis's points, lower edges and upper edges."""
AXIS_COLUMNS = (
    "time, energy or phase, or else start and stop, energy_lo and energy_hi, or phase_lo and phase_hi"
)
INTENSITY = Meaning(r"^(stokes )?i$", "Stokes I", "Divide Q and U by it, and leave it out", (1,))
PHASE_SLACK = 1e-3
"""How far the rounding of a printed phase may move it, cycles."""
# A heading such as Q/I reads as q in units of I.
_FRACTION_UNITS = {"": 1.0, "i": 1.0, "%": 0.01}
# FITS has no per cent, so astropy writes the second.
_PER_CENT_UNITS = "percent", "10**-2"


def axis_places(table: Table) -> dict[str, list[int]]:
    """For each axis in the table, the places of its bins' two edges, or else that of its points."""
    found = {
        axis: places_of(table, low, high) or places_of(table, point)
        for axis, (point, low, high) in AXIS_NAMES.items()
    }
    return {axis: places for axis, places in found.items() if places}


def places_of(table: Table, *patterns: str) -> list[int]:
    """The places of the columns with such names. The list is empty unless the table has them all."""
    found = (curves.place_of(table, f"({pattern})(%|percent)?") for pattern in patterns)
    places = [place for place in found if place is not None]
    return places if len(places) == len(patterns) else []


def along_axis(table: Table, place: int, axis: str) -> Array:
    """A column of times in s, of energies in keV, or of phases in cycles."""
    if axis == "time":
        return _finite(table, place, curves.seconds_in(table, place))
    if axis == "energy":
        return _finite(table, place, curves.in_our_unit(table, place, "energy"))
    return finite_column(table, place) * size_of(table, place, "phase")


def finite_column(table: Table, place: int) -> Array:
    return _finite(table, place, whole_columns(table, [place])[0])


def fraction_unit(table: Table, place: int) -> str:
    """The unit of a column of fractions, which is empty if it states none."""
    heading = table.headings[place].strip()
    unit = "%" if re.search("%|percent", heading.lower()) else unit_of(table, place)
    unit = "%" if unit in _PER_CENT_UNITS else unit
    if unit not in _FRACTION_UNITS:
        raise InputError(f"{table.origin}: the column {heading} is in {unit}. Divide it by the intensity.")
    return unit


def fractions(table: Table, place: int) -> Array:
    """A column of fractions, which the table may give in per cent."""
    return _FRACTION_UNITS[fraction_unit(table, place)] * finite_column(table, place)


def _finite(table: Table, place: int, values: Array) -> Array:
    if not len(values):
        raise InputError(f"{table.origin} has headings and no rows. Export it again.")
    if not (is_finite := np.isfinite(values)).all():
        raise InputError(
            f"{table.origin}, {table.row_name(int(np.argmin(is_finite)))}: the column "
            f"{table.headings[place].strip()} has no finite number. Give one, or remove the row."
        )
    return values
