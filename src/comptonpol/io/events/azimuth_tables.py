"""A histogram of azimuths, or a table of them alone, from the rows of any table."""

import math

import numpy as np

from comptonpol.data.azimuths import Histogram, Polarimeter
from comptonpol.data.events import Events, azimuths_alone
from comptonpol.data.kinematics import NOT_FINITE
from comptonpol.errors import InputError
from comptonpol.io.events.columns import Layout
from comptonpol.io.tables.table import Table
from comptonpol.io.tables.text import TextTable
from comptonpol.limits import MOST_HISTOGRAM_BINS
from comptonpol.runtime.arrays import Array

# Of a bin's width. Published centres are rounded.
_SLACK = 0.05
_IF_DECIMALS = {
    "counts": "give their true errors in the column 'error'",
    "background": "give them a fourth decimal that is not 0",
    "unpolarized": "divide the column by its mean",
}
_LIKE_OURS = ("err", "sig", "unc", "std", "bkg", "bg", "back", "unpol")


def azimuths_of(origin: str, rows: dict[str, Array], skipped: dict[str, int]) -> Events:
    azimuth = rows["azimuth"]
    if len(azimuth) > 2 and _is_even(azimuth):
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
    if isinstance(table, TextTable):
        _check_thousands(origin, columns)
    _check_values(origin, layout, columns)
    azimuth = columns.pop("azimuth") * layout.columns["azimuth"].factor
    order = np.argsort(azimuth)
    counts, error, background, unpolarized = (
        columns[name][order] if name in columns else None
        for name in ("counts", "error", "background", "unpolarized")
    )
    assert counts is not None
    span_deg, unused = _span_deg(origin, azimuth[order]), ", ".join(layout.unused)
    note = f"{origin}: {layout.units_taken()}" + (unused and f"; not used: {unused}")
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


@np.errstate(over="ignore", invalid="ignore")
def _check_thousands(origin: str, columns: dict[str, Array]) -> None:
    """23.517 may stand for 23,517. Such a value is at least 1, and has three decimals."""
    for name, values in columns.items():
        is_marked = values != np.round(values)
        marked = values[is_marked]
        could_be = np.all((marked >= 1) & (marked < 1000)) and np.allclose(
            1000 * marked, np.round(1000 * marked), 0, 1e-6
        )
        if name in ("azimuth", "error") or not len(marked) or not could_be:
            continue
        needs_three = not np.allclose(100 * marked, np.round(100 * marked), 0, 1e-6)
        # Those below a thousand have no mark, and then stand far above the others.
        is_telling = not is_marked.all() and values[~is_marked].min() > 10 * marked.max()
        if name == "counts":
            # The error of 23,517 counts is 153, which would leave nothing of 23.517.
            is_telling |= (
                np.all(columns["error"][is_marked] ** 2 > 300 * marked) if "error" in columns else needs_three
            )
        if is_telling or (name == "unpolarized" and needs_three):
            raise InputError(
                f"{origin}, bin {np.argmax(is_marked) + 1}: {name} {marked[0]:.3f} seems to mean "
                f"{1000 * marked[0]:.0f}. Write numbers without thousands marks; or, if these are decimals, "
                f"{_IF_DECIMALS[name]}."
            )


def _check_values(origin: str, layout: Layout, columns: dict[str, Array]) -> None:
    for heading in layout.unused:
        if any(word in heading.lower() for word in _LIKE_OURS):
            raise InputError(
                f"{origin} has a column {heading!r}, which would not be used. Call it error, background or "
                "unpolarized, map it with `columns`, or remove it."
            )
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
