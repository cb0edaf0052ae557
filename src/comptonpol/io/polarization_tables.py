"""A source's polarization from a table, for the simulator."""

import math

import numpy as np

from comptonpol.arguments import TableInput
from comptonpol.data.clock import Clock
from comptonpol.errors import InputError
from comptonpol.io import curves
from comptonpol.io.clocks import clock_of
from comptonpol.io.polarization_columns import (
    AXIS_COLUMNS,
    INTENSITY,
    PHASE_SLACK,
    along_axis,
    axis_places,
    finite_column,
    fractions,
    places_of,
)
from comptonpol.io.tables.reading import holdings, size_of, small_table, unit_of
from comptonpol.io.tables.table import Table
from comptonpol.io.tables.unused import require_harmless
from comptonpol.runtime.arrays import Array
from comptonpol.simulation.polarization import LARGEST_FRACTION
from comptonpol.simulation.polarization_table import PolarizationTable

_POLARIZATION = "(pol|polari[sz]ation)?"
_STOKES = "(stokes)?qn?", "(stokes)?un?"
_FRACTION_AND_ANGLE = f"{_POLARIZATION}(frac|fraction|degree)|p[df]?", f"{_POLARIZATION}(ang|angle)|(ev)?pa"
# Two ways to state one polarization may differ by so much in q and u, since their digits are rounded.
_AGREEMENT = 0.02


def read_polarization_table(origin: TableInput, clock: Clock | None = None) -> PolarizationTable:
    """The polarization in a file or a table. If its times state their clock, they are put on `clock`."""
    with small_table(origin, [lambda table: bool(axis_places(table) and _value_places(table))]) as table:
        axes, pairs = axis_places(table), _value_places(table)
        if not axes or not pairs:
            raise InputError(
                f"{table.origin} needs the columns q and u, or fraction and angle; and {AXIS_COLUMNS}. "
                f"{holdings(table)}"
            )
        if len(axes) > 1:
            raise InputError(
                f"{table.origin} has columns of {' and of '.join(axes)}. Keep those of one. In Python, a "
                "`models.Function` can depend on several."
            )
        ((axis, places),) = axes.items()
        used = [*places, *(place for pair in pairs.values() for place in pair)]
        errors = [place for place in range(len(table.headings)) if "err" in curves.name_of(table, place)]
        require_harmless(table, [*used, *errors], [INTENSITY])
        ends = np.array([along_axis(table, place, axis) for place in places])
        if axis == "time" and clock and (own := clock_of(table, origin, places[0])):
            ends = np.array([own.converted(table.origin, column, clock) for column in ends])
        values, has_angles = _values(table, pairs)
    order = np.argsort(ends[0], kind="stable")
    ends, values = ends[:, order], values[:, order]
    if len(ends) == 2:
        return _in_bins(table.origin, axis, ends[0], ends[1], values, has_angles=has_angles)
    return _at_points(table.origin, axis, ends[0], values, has_angles=has_angles)


def _value_places(table: Table) -> dict[tuple[str, str], list[int]]:
    return {names: places for names in (_STOKES, _FRACTION_AND_ANGLE) if (places := places_of(table, *names))}


def _values(table: Table, pairs: dict[tuple[str, str], list[int]]) -> tuple[Array, bool]:
    """The rows of q and u, or else of the fraction and the angle; and whether it is the latter."""
    if _FRACTION_AND_ANGLE in pairs:
        fraction_place, angle_place = pairs[_FRACTION_AND_ANGLE]
        fraction, angle = fractions(table, fraction_place), _angles(table, angle_place)
        _require_possible(table, fraction)
        if _STOKES not in pairs:
            return np.array([fraction, angle]), True
    q, u = (fractions(table, place) for place in pairs[_STOKES])
    _require_possible(table, np.hypot(q, u))
    if _FRACTION_AND_ANGLE in pairs:
        differs = np.abs(q + 1j * u - fraction * np.exp(2j * angle)) > _AGREEMENT
        if differs.any():
            raise InputError(
                f"{table.origin}, {table.row_name(int(np.argmax(differs)))}: its q and u differ from its "
                "fraction and angle. Keep one pair of columns."
            )
    return np.array([q, u]), False


def _angles(table: Table, place: int) -> Array:
    angles, heading = finite_column(table, place), table.headings[place].strip()
    if not unit_of(table, place) and np.abs(angles).max() < 3.15 and np.any(angles % 1):
        raise InputError(
            f"{table.origin}: the column {heading} states no unit, and could be in rad. Head it "
            "'angle [deg]' or 'angle [rad]'."
        )
    return angles * size_of(table, place, "angle")


def _require_possible(table: Table, fraction: Array) -> None:
    if (is_wrong := (fraction < 0) | (fraction > LARGEST_FRACTION)).any():
        row = int(np.argmax(is_wrong))
        raise InputError(
            f"{table.origin}, {table.row_name(row)}: the fraction is {fraction[row]:.4g}, and must lie from "
            "0 to 1. If it is in per cent, put [%] in the heading."
        )


def _in_bins(
    origin: str, axis: str, starts: Array, stops: Array, values: Array, *, has_angles: bool
) -> PolarizationTable:
    if axis == "phase":
        # As in `off_phase`, 0.9 to 0.1 runs through 1.
        stops = stops + (stops < starts)
        _require_one_cycle(origin, stops[-1] - starts[0])
        if stops[-1] - starts[0] > 1 - PHASE_SLACK:
            stops[-1] = starts[0] + 1
    # This checks the bins, and closes the gaps that come from rounding their edges.
    edges, is_bin = curves.with_gaps(origin, starts, stops, np.ones(len(starts)))
    return PolarizationTable(origin, axis, starts, edges[1:][is_bin > 0], values, has_angles)


def _at_points(
    origin: str, axis: str, points: Array, values: Array, *, has_angles: bool
) -> PolarizationTable:
    if len(points) < 2 or not np.all(np.diff(points) > 0):
        raise InputError(
            f"{origin} needs two or more rows, each at its own {axis}. For a jump, give the edges of bins."
        )
    if has_angles and (is_far := np.abs(np.diff(values[1])) > math.pi - 1e-9).any():
        first, second = np.degrees(values[1, np.argmax(is_far) :][:2])
        raise InputError(
            f"{origin}: its angle goes from {first:g} to {second:g} deg between two rows, which would be "
            "joined the short way round 180 deg. Add rows that are under 90 deg apart if it turns so far, "
            "and otherwise give the angles from 0 to 180 deg."
        )
    if axis == "phase":
        _require_one_cycle(origin, points[-1] - points[0])
        # The last point is joined to the first of the next cycle, if they are as near as others are.
        if 0 < points[0] + 1 - points[-1] <= np.diff(points).max() + PHASE_SLACK:
            points, values = np.r_[points, points[0] + 1], np.c_[values, values[:, 0]]
    if has_angles:
        # A step of just 90 deg goes as it is written, whatever the rounding.
        values = np.array([values[0], np.unwrap(values[1], math.pi / 2 + 1e-9, period=math.pi)])
    return PolarizationTable(origin, axis, points, None, values, has_angles)


def _require_one_cycle(origin: str, span: float) -> None:
    if span > 1 + PHASE_SLACK:
        raise InputError(
            f"{origin}: its phases span {span:g} cycles. Keep one cycle, or state their unit, as in "
            "'phase [deg]'."
        )
