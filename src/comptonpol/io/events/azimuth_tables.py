"""A histogram of azimuths, or a table of them alone, from the rows of any table."""

import math

import numpy as np

from comptonpol.data.azimuths import Histogram, Polarimeter
from comptonpol.data.events import Events, azimuths_alone
from comptonpol.data.kinematics import NOT_FINITE
from comptonpol.errors import InputError
from comptonpol.io.events.columns import DISMISSAL, Layout
from comptonpol.io.tables.table import Table
from comptonpol.io.tables.unused import first_values, require_harmless
from comptonpol.limits import MOST_HISTOGRAM_BINS
from comptonpol.runtime.arrays import Array

# Of a bin's width. Published centres are rounded.
_SLACK = 0.05


def azimuths_of(origin: str, rows: dict[str, Array], skipped: dict[str, int]) -> Events:
    azimuth = rows["azimuth"]
    if len(azimuth) > 2 and _is_even(np.sort(azimuth) if len(azimuth) > 5 else azimuth):
        raise InputError(
            f"The azimuths of {origin} rise in equal steps, as a histogram's do. Call its column of counts "
            "'counts', or map that with `columns` counts=NAME."
        )
    others = {name: rows[name] for name in ("time", "phase") if name in rows}
    events = azimuths_alone(azimuth, Polarimeter(), **others, skipped=skipped)
    return events.without({NOT_FINITE: ~np.isfinite(azimuth)})


def histogram_of(table: Table, layout: Layout) -> Histogram:
    origin, columns = table.origin, {name: np.empty(0) for name in layout.columns}
    for stored, cut_short, _ in table.chunks(layout.places):
        columns = {name: np.r_[values, stored[name]] for name, values in columns.items()}
        if cut_short:
            raise InputError(f"The last row of {origin} is cut short. Complete it.")
        if len(columns["counts"]) > MOST_HISTOGRAM_BINS:
            raise InputError(
                f"{origin} has more than {MOST_HISTOGRAM_BINS:,} bins, which is the limit. Join them."
            )
    _check_thousands(table, layout, columns)
    _check_unused(table, layout, columns["azimuth"])
    _check_values(origin, columns)
    azimuth = columns.pop("azimuth") * layout.columns["azimuth"].factor
    order = np.argsort(azimuth)
    counts, error, background, unpolarized = (
        columns[name][order] if name in columns else None
        for name in ("counts", "error", "background", "unpolarized")
    )
    assert counts is not None
    span_deg, note = _span_deg(origin, azimuth[order]), layout.note(table)
    return Histogram(origin, azimuth[order], span_deg, counts, error, background, unpolarized, note)


def _is_even(values: Array) -> bool:
    steps = np.diff(values)
    with np.errstate(invalid="ignore"):
        return bool(steps.min() > 0 and np.ptp(steps) < 2 * _SLACK * steps.mean())


def _span_deg(origin: str, azimuth: Array) -> int:
    if len(azimuth) < 3 or not _is_even(azimuth):
        raise InputError(
            f"The {len(azimuth)} azimuths of {origin} are not the centres of three or more equal bins. Give "
            "every bin once."
        )
    step = math.degrees(np.ptp(azimuth)) / (len(azimuth) - 1)
    for span in (180, 360):
        if abs(len(azimuth) * step - span) < 2 * _SLACK * step:
            return span
    raise InputError(
        f"The {len(azimuth)} bins of {origin} span {len(azimuth) * step:.4g} deg, and must span 180 or 360. "
        "Give the centre of every bin once; if they are radians, call the column 'azimuth [rad]'."
    )


def _check_thousands(table: Table, layout: Layout, columns: dict[str, Array]) -> None:
    """Refuse counts that may have thousands marks. If any is 1000 or more without, no column has them."""
    if columns["counts"].max(initial=0) < 1000:
        for name in ("counts", "background", "unpolarized"):
            if name in columns:
                table.require_no_thousands_marks(layout.places[name], even_in_all_rows=True)


def _check_unused(table: Table, layout: Layout, azimuth: Array) -> None:
    """Refuse an unused column of numbers, which could be a background, unless it describes the bins."""
    for place in sorted(set(range(len(table.headings))) - layout.known):
        cells = first_values(table, place)
        values = np.array([cell if isinstance(cell, float) else np.nan for cell in cells])
        if not np.isfinite(values).any() or _describes_bins(table.headings[place], values, azimuth):
            continue
        heading = table.headings[place].strip() or "NAME"
        raise InputError(
            f"{table.origin} has a column {table.headings[place].strip() or place + 1!r}, which would not be "
            "used. Call it error, background or unpolarized if it is one of those, or map it, as with "
            f"`columns` unpolarized={heading}. If it does not matter, {DISMISSAL.format(heading)}."
        )
    require_harmless(table, layout.known, dismissal=DISMISSAL)


@np.errstate(over="ignore", invalid="ignore")
def _describes_bins(heading: str, values: Array, azimuth: Array) -> bool:
    """Whether a column holds the bins' numbers, their edges or their width."""
    if len(values) < 2 or len(azimuth) < len(values):
        return False
    steps, width = np.diff(values), np.ptp(azimuth) / (len(azimuth) - 1)
    are_edges = np.all(np.abs(steps - np.diff(azimuth[: len(values)])) < 2 * _SLACK * width)
    return bool(np.all(steps == 1) or are_edges or ("width" in heading.lower() and not steps.any()))


def _check_values(origin: str, columns: dict[str, Array]) -> None:
    counts = columns["counts"]
    faults = [
        (name, ~(np.abs(values) < 1e13), "is no finite number. Fill it in")
        for name, values in columns.items()
    ]
    if "error" in columns:
        faults.append(
            ("error", columns["error"] <= 0, "is not positive. For raw counts, leave that column out")
        )
    else:
        cure = "is no count of events. For scaled or net counts, add the column 'error'"
        faults.append(("counts", (counts < 0) | (counts != np.round(counts)), cure))
    faults += [
        (name, columns[name] < 0, "is negative. Correct it")
        for name in ("background", "unpolarized")
        if name in columns
    ]
    for name, is_wrong, words in faults:
        if is_wrong.any():
            row = int(np.argmax(is_wrong))
            raise InputError(f"{origin}, bin {row + 1}: {name} {columns[name][row]:g} {words}.")
