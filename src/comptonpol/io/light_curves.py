"""A light curve from a table."""

import logging
import re

import numpy as np

from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.io import curves
from comptonpol.io.good_times import START, STOP
from comptonpol.io.tables.reading import small_table, unit_of, whole_columns
from comptonpol.io.tables.table import Table
from comptonpol.io.tables.unused import Meaning
from comptonpol.runtime.arrays import Array
from comptonpol.simulation.light_curves import binned_light_curve, tabulated_light_curve

_NAMES = curves.CurveNames(
    point=r"(t|time|times|met|s|sec|seconds|ms)(mid|cent(re|er))?",
    low=START,
    high=STOP,
    value=r"rate|counts?|cts|flux|intensity|photons",
    wanted="a column of time, or two of start and stop, and one of the rate",
)
_DIVIDE = "Divide the counts by each bin's seconds, and call the column 'rate'"
_EXPOSURE = Meaning(r"expos|fracexp|\blive", "each bin's exposure", _DIVIDE)
_WIDTH = Meaning(r"width|duration|timedel|^dt$", "each bin's width", _DIVIDE)
_log = logging.getLogger(__name__)


def read_light_curve(text: str) -> Steps:
    with small_table(text, [_NAMES.are_in]) as table:
        curve = _NAMES.curve_in(table) or _by_order(table)
        axis = [curves.seconds_in(table, place) for place in curve.axis]
        name, unit = curves.name_of(table, curve.value), unit_of(table, curve.value)
        is_count = re.search("count|cts|photons", name) and not re.search(
            r"rate|pers|\bs\b", f"{name} {unit}"
        )
        meanings = [_EXPOSURE, *[_WIDTH] * (len(axis) == 1)] if is_count else []
        rate, joining = curves.values_in(table, curve, meanings), curves.joining_of(table) or "linlin"
    if is_count and len(axis) == 1 and not _are_equal_bins(axis[0]):
        raise InputError(
            f"{text} has counts at uneven times, which could be rates or the counts of unequal bins. Call "
            "the column 'rate', or give the bins' edges as the columns start and stop."
        )
    if len(axis) == 1 and joining != "none":
        if joining.startswith("log") and np.any(axis[0] <= 0):
            raise InputError(f"{text}: IP {joining.upper()} needs times above 0. Write IP LINLIN.")
        return tabulated_light_curve(
            text, axis[0], rate, log_x=joining.startswith("log"), log_y=joining.endswith("log")
        )
    start, stop = axis if len(axis) == 2 else curves.around(axis[0])
    if len(axis) == 2 and is_count:
        with np.errstate(all="ignore"):
            rate = rate / (stop - start)
    return binned_light_curve(text, *curves.with_gaps(text, start, stop, rate))


@np.errstate(all="ignore")
def _are_equal_bins(time: Array) -> bool:
    """Whether the times are those of equal bins, of which a few may be missing."""
    steps = np.diff(time)
    if not len(steps) or not np.all(steps > 0):
        return True
    return bool(np.mean(steps < 1.05 * steps.min()) > 0.9)


@np.errstate(all="ignore")
def _are_rates(first: Array, second: Array, third: Array) -> bool:
    """Whether the second of three columns holds rates. It could also hold widths, half widths or times."""
    steps = np.diff(first)
    widths = (second[:-1], second[:-1] + second[1:], (second[:-1] + second[1:]) / 2)
    are_widths = curves.are_even(second) or any(np.allclose(one, steps, rtol=0.02) for one in widths)
    are_times = first[0] in (0, 1) and np.all(steps == 1) and np.all(np.diff(second) > 0)
    return bool(not are_widths and not are_times and np.mean(third <= second) > 0.5)


def _by_order(table: Table) -> curves.Curve:
    places = _NAMES.in_order(table, 2, 3)
    if len(places) == 2:
        return curves.Curve((places[0],), places[1])
    first, second, third = whole_columns(table, places)
    if len(first) > 2 and curves.are_bins(first, second):
        curve, words = curves.Curve((places[0], places[1]), places[2]), "start, stop and rate"
    elif len(first) > 2 and _are_rates(first, second, third):
        curve, words = curves.Curve((places[0],), places[1]), "time, rate and error"
    else:
        raise _NAMES.lacking(table)
    _log.warning(
        "The columns of %s are taken as %s. Give them headings if they are not.", table.origin, words
    )
    return curve
