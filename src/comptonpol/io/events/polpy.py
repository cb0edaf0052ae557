"""polpy's .pevt: for each event its time and the bin of its azimuth.

The FITS table POLEVENTS gives the TIME, the bin SABIN, and the share DEADFRAC of the time in which the
instrument could not record. Events with a negative SABIN or CHANNEL are skipped. The header gives the number
of bins (SABINS or NSABINS), the source (RAGRB, DECGRB) and the axes (RAX, DECX, RAZ, DECZ), as numbers or as
text.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from comptonpol.data.azimuths import Polarimeter
from comptonpol.data.events import Events, azimuths_alone
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.frames.source import Source, parse_source
from comptonpol.io.tables.stored import StoredTable
from comptonpol.io.tables.table import as_floats
from comptonpol.runtime.arrays import Array

TABLE = "POLEVENTS"
_COLUMNS = ("TIME", "SABIN", "CHANNEL", "DEADFRAC", "ENERGY")
# The dead share is averaged over so many events.
_EVENTS_PER_STEP = 20


def read_pevt(table: StoredTable) -> Events:
    name, header = table.origin, table.meta
    places = {heading.upper(): place for place, heading in enumerate(table.headings)}
    columns = {key: as_floats(table.columns[places[key]]) for key in _COLUMNS if key in places}
    if lacking := [column for column in ("TIME", "SABIN") if column not in columns]:
        raise InputError(
            f"{name} has no column {lacking[0]} in its table {TABLE}. Write it again with polpy."
        )
    time, in_bin = columns["TIME"] + table.time_zero, columns["SABIN"]
    bins = int(float(header.get("NSABINS", header.get("SABINS", 0))))
    if not 0 < bins > in_bin.max(initial=0):
        raise InputError(
            f"{name} has events in bin {in_bin.max(initial=0):.0f}, and its keyword SABINS or NSABINS gives "
            f"{bins} bins, which count from 0. Correct the keyword."
        )
    x_axis, z_axis, source = (_place(header, ending) for ending in ("X", "Z", "GRB"))
    events = azimuths_alone(
        in_bin * (2 * math.pi / bins),
        Polarimeter(bins, source, (x_axis, z_axis) if x_axis and z_axis else None),
        time=time,
        good_time=_live_share(name, time, columns.get("DEADFRAC")),
        **({"energy": columns["ENERGY"]} if "ENERGY" in columns else {}),
    )
    return events.without(
        {"no azimuth": ~(in_bin >= 0), "invalid channel": columns.get("CHANNEL", np.zeros(len(time))) < 0}
    )


def _place(header: Mapping[str, Any], ending: str) -> Source | None:
    with suppress(InputError):
        return parse_source(f"icrs:{header.get(f'RA{ending}')},{header.get(f'DEC{ending}')}")
    return None


def _live_share(name: str, time: Array, dead: Array | None) -> Steps | None:
    if dead is None or not dead.any():
        return None
    if not np.all((dead >= 0) & (dead < 1)):
        raise InputError(
            f"The DEADFRAC of {name} is not always a share from 0 to below 1. Correct that column."
        )
    order = np.argsort(time)[: np.count_nonzero(np.isfinite(time))]
    edges, firsts = np.unique(time[order][::_EVENTS_PER_STEP], return_index=True)
    starts = firsts * _EVENTS_PER_STEP
    mean = np.add.reduceat(dead[order], starts) / np.diff(starts, append=len(order))
    return Steps.of(np.r_[edges, np.nextafter(time[order[-1]], np.inf)], 1 - mean)
