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
from comptonpol.simulation.light_curves import binned_light_curve, tabulated_light_curve

_NAMES = curves.CurveNames(
    point=r"(t|time|times|met|s|sec|seconds|ms)(mid|cent(re|er))?",
    low=START,
    high=STOP,
    value=r"rate|counts?|cts|flux|intensity|photons",
    wanted="a column of time, or two of start and stop, and one of the rate",
)
_log = logging.getLogger(__name__)


def read_light_curve(text: str) -> Steps:
    with small_table(text, [_NAMES.are_in]) as table:
        curve = _NAMES.curve_in(table) or _by_order(table)
        axis = [curves.seconds_in(table, place) for place in curve.axis]
        (rate,) = whole_columns(table, [curve.value])
        joining = curves.joining_of(table) or "linlin"
        name, unit = curves.name_of(table, curve.value), unit_of(table, curve.value)
    if len(axis) == 1 and joining != "none":
        if joining.startswith("log") and np.any(axis[0] <= 0):
            raise InputError(f"{text}: IP {joining.upper()} needs times above 0. Write IP LINLIN.")
        return tabulated_light_curve(
            text, axis[0], rate, log_x=joining.startswith("log"), log_y=joining.endswith("log")
        )
    start, stop = axis if len(axis) == 2 else curves.around(axis[0])
    is_count = re.search("count|cts|photons", name) and not re.search(r"rate|pers|\bs\b", f"{name} {unit}")
    if len(axis) == 2 and is_count:
        with np.errstate(all="ignore"):
            rate = rate / (stop - start)
    return binned_light_curve(text, *curves.with_gaps(text, start, stop, rate))


def _by_order(table: Table) -> curves.Curve:
    places = _NAMES.in_order(table, 2, 3)
    if len(places) == 2:
        return curves.Curve((places[0],), places[1])
    first, second, third = whole_columns(table, places)
    if len(first) > 2 and curves.are_bins(first, second):
        curve, words = curves.Curve((places[0], places[1]), places[2]), "start, stop and rate"
    # The second column of some programs is half a bin's width.
    elif len(first) > 2 and not curves.are_even(second) and np.mean(third <= second) > 0.5:
        curve, words = curves.Curve((places[0],), places[1]), "time, rate and error"
    else:
        raise _NAMES.lacking(table)
    _log.warning(
        "The columns of %s are taken as %s. Give them headings if they are not.", table.origin, words
    )
    return curve
