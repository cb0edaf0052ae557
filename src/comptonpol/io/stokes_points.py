"""A table of Stokes points: q and u with their errors, as any instrument measured them."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from comptonpol.arguments import TableInput
from comptonpol.data.clock import Clock
from comptonpol.errors import InputError
from comptonpol.io import curves
from comptonpol.io.clocks import clock_of
from comptonpol.io.polarization_columns import (
    AXIS_COLUMNS,
    AXIS_NAMES,
    INTENSITY,
    PHASE_SLACK,
    along_axis,
    axis_places,
    finite_column,
    fraction_unit,
    fractions,
    places_of,
)
from comptonpol.io.tables.headings import UNITS, listing
from comptonpol.io.tables.reading import holdings, small_table, unit_of
from comptonpol.io.tables.table import Table
from comptonpol.io.tables.unused import Meaning, require_harmless
from comptonpol.limits import MOST_STOKES_POINTS
from comptonpol.runtime.arrays import Array

_ERROR = "(error|err|e|sigma|sig|unc|uncertainty)"
# ixpeobssim's tables have Q and U in counts, and then the fractions as QN and UN. So those come first.
_STOKES_NAMES = ("qn", "un"), ("(stokes)?q", "(stokes)?u")
_PAIR = "(qun?|qnun)"
_COVARIANCE = f"{_PAIR}?cov(ariance)?|cov(ariance)?{_PAIR}"
_CORRELATION = f"{_PAIR}?(corr|correlation|rho)|(corr|correlation|rho){_PAIR}"
_INSTRUMENT = "instrument|detector|telescope|mission|du"
# These say how a row was measured, which its errors already allow for.
_BOOKKEEPING = re.compile(r"count|weight|live|expos|neff|prob|confid")
_MEANINGS = [
    Meaning(r"\bsys", "a systematic error", "Add it to the errors, or give it as `systematic_floor`", (0,)),
    Meaning(r"cov|\bcorr|\brho", "a covariance", "Call it qu_covariance or qu_correlation", (0,)),
]
_MODULATION = Meaning(r"\bmu\b|modulation", "a modulation factor", "Divide q, u and their errors by it", (1,))
_WIDTH = Meaning(
    r"width|duration|timedel|^d(t|e|phase)$|^(t|time|e|energy|phase) err",
    "the widths of the rows",
    "Give both ends of each row instead, such as start and stop",
    (0,),
)
_PER_CENT = re.compile(r"[(\[]%[)\]]|in %|per ?cent", re.IGNORECASE)
_MODIFIED_JULIAN_DATES, _JULIAN_DATES = (40_000, 70_000), (2_440_000, 2_470_000)
# A row's fraction may exceed 1 by so many of its errors.
_SIGMAS = 5
# Printed edges are rounded, so two rows may overlap by this share of the narrower one.
_SLACK = 0.01


@dataclass(frozen=True, eq=False)
class StokesTable:
    """The rows of a table of Stokes points. Their errors are independent of each other.

    Attributes:
        name: What messages call the table.
        stokes: The q and u of each row, as fractions; shape (rows, 2).
        covariances: Their covariance, shape (rows, 2, 2).
        ranges: By axis, the two ends of each row in s, keV or cycles; shape (rows, 2).
        clock: The clock of the times, if the table states one.
        notes: What was assumed in reading it.
    """

    name: str
    stokes: Array
    covariances: Array
    ranges: Mapping[str, Array]
    clock: Clock | None
    notes: tuple[str, ...]


def has_stokes_points(table: Table) -> bool:
    return bool(_stokes_places(table))


def holds_stokes_points(origin: TableInput) -> bool:
    """Whether a file or a table has the headings of Stokes points."""
    # If it cannot be opened as such a table, the reader of events says what is wrong with it.
    with suppress(InputError), small_table(origin, [has_stokes_points]) as table:
        return has_stokes_points(table)
    return False


def advice_on_stokes_points(table: Table) -> str:
    """For a table that has q and u but is no table of Stokes points, what it lacks. Otherwise nothing."""
    if not any(places_of(table, *names) for names in _STOKES_NAMES):
        return ""
    return (
        f"{table.origin} has q and u. To fit them as Stokes points, give their standard errors in one column "
        f"q_error and one column u_error. {holdings(table)}"
    )


def read_stokes_points(origin: TableInput) -> StokesTable:
    with small_table(origin, [has_stokes_points]) as table:
        values, axes = _stokes_places(table), _required_axes(table)
        pair = {names: places_of(table, names) for names in (_COVARIANCE, _CORRELATION)}
        instrument = places_of(table, _INSTRUMENT)
        used = [*values, *instrument, *(one for each in (*axes.values(), *pair.values()) for one in each)]
        unused = [place for place in curves.filled_places(table) if place not in used]
        _require_harmless_others(table, unused, has_points=any(len(one) == 1 for one in axes.values()))

        stokes, errors = _stokes_and_errors(table, values)
        correlation = _correlation(table, errors, values[0], pair[_COVARIANCE], pair[_CORRELATION])
        ranges = {axis: _range(table, axis, places) for axis, places in axes.items()}
        labels = np.array([*table.words(instrument[0])] if instrument else [""] * len(stokes))
        if len({len(one) for one in (labels, stokes, *ranges.values())}) > 1:
            raise InputError(f"{table.origin} has columns of different lengths. Fill every row.")
        _require_independent_rows(table, np.hstack([stokes, errors]), ranges, labels)

        clock = clock_of(table, origin, axes["time"][0]) if "time" in axes else None
        notes = _notes(table, values[0], axes, unused, is_correlated=any(pair.values()))
    covariances = errors[:, :, None] * errors[:, None, :]
    covariances[:, [0, 1], [1, 0]] *= correlation[:, None]
    return StokesTable(table.origin, stokes, covariances, ranges, clock, notes)


def _stokes_places(table: Table) -> list[int]:
    """The places of q, u and their errors. The list is empty unless the table has all four."""
    for names in _STOKES_NAMES:
        if places := places_of(table, *names, *(f"{one}{_ERROR}|({_ERROR}|d){one}" for one in names)):
            return places
    return []


def _required_axes(table: Table) -> dict[str, list[int]]:
    axes = axis_places(table)
    for axis, (_, *ends) in AXIS_NAMES.items():
        found = [place for pattern in ends for place in places_of(table, pattern)]
        if len(found) == 1:
            raise InputError(
                f"{table.origin} has the column {table.headings[found[0]].strip()}, and not one for the "
                f"other end of each row's {axis}. Give {AXIS_COLUMNS}."
            )
    if not axes:
        raise InputError(
            f"{table.origin} does not say where its Stokes points lie. Give {AXIS_COLUMNS}. Put a unit in "
            f"brackets, as in 'start [d]'. {holdings(table)}"
        )
    return axes


def _require_harmless_others(table: Table, unused: list[int], *, has_points: bool) -> None:
    doubtful = [place for place in unused if not _BOOKKEEPING.search(curves.name_of(table, place))]
    # Beside QN and UN stand I and the modulation factor, by which they were already divided.
    meanings = _MEANINGS if places_of(table, *_STOKES_NAMES[0]) else [*_MEANINGS, _MODULATION, INTENSITY]
    known = set(range(len(table.headings))) - set(doubtful)
    require_harmless(table, known, [*meanings, *[_WIDTH] * has_points])


def _refuse_first(table: Table, is_wrong: Array, words: Callable[[int], str]) -> None:
    """Refuse the table at its first wrong row, with the `words` for that row."""
    if is_wrong.any():
        row = int(np.argmax(is_wrong))
        raise InputError(f"{table.origin}, {table.row_name(row)}: {words(row)}")


def _stokes_and_errors(table: Table, places: list[int]) -> tuple[Array, Array]:
    units = {fraction_unit(table, place) for place in places}
    if "%" in units and len(units) > 1:
        raise InputError(
            f"{table.origin} has some of q, u and their errors in per cent, and some not. Give all four in "
            "one unit, and state it in each heading."
        )
    columns = [fractions(table, place) for place in places]
    if len(columns[0]) > MOST_STOKES_POINTS:
        raise InputError(
            f"{table.origin} has more than {MOST_STOKES_POINTS:,} Stokes points, which is the limit. Join "
            "neighbouring rows."
        )
    if len({len(column) for column in columns}) > 1:
        raise InputError(f"{table.origin} has columns of different lengths. Fill every row.")
    stokes, errors = np.hsplit(np.column_stack(columns), 2)
    _refuse_first(
        table,
        (errors.min(axis=1) < 1e-9) | (errors.max(axis=1) > 1e9),
        lambda row: (
            "its errors are {:g} and {:g}. Give the standard errors of q and of u, which are above 0, or "
            "remove the row.".format(*errors[row])
        ),
    )
    fraction, error = np.hypot(*stokes.T), errors.max(axis=1)
    _refuse_first(
        table,
        fraction > 1 + _SIGMAS * error,
        lambda row: (
            "q = {:g} and u = {:g} give a fraction far above 1. If they are in per cent, put [%] in the "
            "headings of q, u and their errors. If they are counts, divide them by I.".format(*stokes[row])
        ),
    )
    seems_per_cent = (
        np.median(error) > 1 or np.median(fraction - error) > 1 or _PER_CENT.search(table.remarks)
    )
    if units == {""} and seems_per_cent:
        raise InputError(
            f"{table.origin}: q and u state no unit, and could be in per cent. If they are, put [%] in the "
            "headings of q, u and their errors. If they are fractions, head them q/I and u/I."
        )
    return stokes, errors


def _correlation(
    table: Table, errors: Array, q_place: int, covariance: list[int], correlation: list[int]
) -> Array:
    """Each row's correlation of q and u, from a column at one of those places. Without one it is 0."""
    if covariance and correlation:
        raise InputError(f"{table.origin} has both a covariance and a correlation of q and u. Keep one.")
    if not (places := covariance or correlation):
        return np.zeros(len(errors))
    heading = table.headings[places[0]].strip()
    if unit_of(table, places[0]) or (covariance and fraction_unit(table, q_place) == "%"):
        raise InputError(
            f"{table.origin}: the unit of the column {heading} is not clear. Give the correlation of q and "
            "u, from -1 to 1, in a column qu_correlation with no unit."
        )
    values = finite_column(table, places[0]) / (errors.prod(axis=1) if covariance else 1)
    _refuse_first(
        table,
        np.abs(values) >= 1,
        lambda row: (
            f"the column {heading} gives q and u a correlation of {values[row]:.3g}. Correct it, so that the "
            "correlation lies between -1 and 1."
        ),
    )
    return values


def _range(table: Table, axis: str, places: list[int]) -> Array:
    """The two ends of each row along an axis. They are the same if the table has one column for it."""
    low, high = (along_axis(table, place, axis) for place in (places[0], places[-1]))
    first, last = (table.headings[place].strip() for place in (places[0], places[-1]))
    if unit_of(table, places[0]) != unit_of(table, places[-1]):
        raise InputError(f"{table.origin}: the columns {first} and {last} differ in their unit. State one.")
    if axis == "time" and not (unit_of(table, places[0]) or table.time_unit):
        _require_no_dates(table, low, first)
    if axis == "energy":
        _refuse_first(table, low <= 0, lambda row: f"{first} is {low[row]:g}. Give an energy above 0.")
    if axis == "phase":
        # As in `off_phase`, 0.9 to 0.1 runs through 1.
        high = high + (high < low)
        _refuse_first(
            table,
            (high - low > 1 + PHASE_SLACK) | (np.abs(low) > 2),
            lambda _: f"its phase is not in cycles. State the unit, as in '{first} [deg]'.",
        )
    if len(places) == 2:
        _refuse_first(table, high <= low, lambda _: f"{last} is not above {first}. Give the lower end first.")
    return np.column_stack([low, high])


def _require_no_dates(table: Table, times: Array, heading: str) -> None:
    for first, last in (_MODIFIED_JULIAN_DATES, _JULIAN_DATES):
        if first < times.min() and times.max() < last:
            raise InputError(
                f"{table.origin}: the column {heading} states no unit, and could hold Julian dates. Put [d] "
                "or [s] in the headings of the times."
            )


def _require_independent_rows(
    table: Table, values: Array, ranges: Mapping[str, Array], labels: Array
) -> None:
    """Refuse rows that would count the same photons twice, such as a total beside its parts."""
    for row in range(1, len(values)):
        overlaps = np.all([_overlap(axis, ends[:row], ends[row]) for axis, ends in ranges.items()], axis=0)
        earlier = np.flatnonzero(overlaps)
        if len(repeated := earlier[np.all(values[earlier] == values[row], axis=1)]):
            raise InputError(
                f"{table.origin}, {table.row_name(row)}: it repeats {table.row_name(repeated[0])}, which "
                "would count twice. Remove one of them."
            )
        if len(shared := earlier[labels[earlier] == labels[row]]):
            raise InputError(
                f"{table.origin}, {table.row_name(row)}: it overlaps {table.row_name(shared[0])} in "
                f"{' and '.join(ranges)}, so the same photons could count twice. Remove one of them. If they "
                "are independent measurements, tell them apart in a column 'instrument'."
            )


def _overlap(axis: str, others: Array, ends: Array) -> Array:
    """Whether each of the other ranges overlaps that one. Ranges of no width do so if they coincide."""
    widths, width = others[:, 1] - others[:, 0], ends[1] - ends[0]
    apart = others.mean(axis=1) - ends.mean()
    if axis == "phase":
        apart = np.round((apart + 0.5) % 1 - 0.5, 9)
    return np.abs(apart) <= (widths + width) / 2 - _SLACK * np.minimum(widths, width)


def _notes(
    table: Table, q_place: int, axes: Mapping[str, list[int]], unused: list[int], *, is_correlated: bool
) -> tuple[str, ...]:
    notes = ["q and u in per cent" if fraction_unit(table, q_place) == "%" else "q and u as fractions"]
    notes += [] if is_correlated else ["their errors as uncorrelated"]
    for axis, places in axes.items():
        unit = unit_of(table, places[0]) or (axis == "time" and table.time_unit) or next(iter(UNITS[axis]))
        unit = next((name for name in UNITS[axis] if name.lower() == unit), unit)
        notes.append(f"{axis} in {unit}" + ", as points with no width" * (len(places) == 1))
    if others := listing(tuple(table.headings[place] for place in unused)):
        notes.append(f"not used: {others}")
    return tuple(notes)
