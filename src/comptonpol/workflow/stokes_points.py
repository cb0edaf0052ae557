"""The analysis of a table of Stokes points, which needs no source and no response."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from comptonpol.analysis.datasets.points import FLOOR, StokesPoints, offsets
from comptonpol.analysis.datasets.table import METHOD, table_dataset
from comptonpol.analysis.fitting.models.result import fit_models
from comptonpol.analysis.fitting.verdict import result_of
from comptonpol.analysis.methods import METHODS
from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.results.binned import AXIS_UNITS
from comptonpol.analysis.samples.fingerprint import fingerprint_of_numbers
from comptonpol.data.origins import InputFile
from comptonpol.errors import InputError
from comptonpol.frames.conventions import CONVENTIONS
from comptonpol.frames.source import as_source
from comptonpol.io.stokes_points import StokesTable
from comptonpol.workflow.features import STOKES_POINTS, require_compatible
from comptonpol.workflow.models import RunPoints, as_models
from comptonpol.workflow.objects import as_settings
from comptonpol.workflow.provenance import invocation, provenance

OWN_CONVENTION = "table"
"""The convention of a table's angles, unless the user names it."""
_COLUMNS = {"time": "start and stop", "energy": "energy_lo and energy_hi", "phase": "phase_lo and phase_hi"}


def analyse_points(table: StokesTable, files: Sequence[InputFile], arguments: Mapping[str, Any]) -> Analysis:
    """The weighted mean of a table's points, and its models, for those arguments of `analyse`."""
    settings, models = as_settings(arguments), as_models(arguments["models"], arguments["posterior"])
    # The command line asks for all methods where the user names none.
    method = None if list(settings.methods) == list(METHODS) else settings.methods
    require_compatible([STOKES_POINTS], {**arguments, "method": method})
    source = None if arguments["source"] is None else as_source(arguments["source"])
    convention = _convention(settings.convention)

    points = _points(table, settings.floor)
    run = RunPoints.of([points], table.clock)
    for model in models.values():
        for axis in model.axes_for(run.photons):
            if axis not in points.axes:
                raise InputError(
                    f"The model {model.name} depends on the {axis}, in which the rows of {table.name} do not "
                    f"differ. Give the table the columns {_COLUMNS[axis]}, with two or more ranges."
                )
    mean = result_of(table_dataset(table.stokes, table.covariances, convention, settings.floor))

    recorded = {**arguments, "models": [str(one) for one in models.values()] or None}
    document = {
        "source": str(source or "not given"),
        "convention": convention,
        "stokes_points": table_entry(table),
        "follows_the_attitude": False,
        "samples": {"events": fingerprint_of_numbers(table.stokes)},
        "provenance": provenance(recorded, files),
    }
    angles = "angles count as the table's do, from +q towards +u"
    if convention != OWN_CONVENTION:
        angles = f"q and u are in the {convention} convention already, so nothing was rotated"
    assumed = f"each row is independent, with Gaussian errors of one standard deviation; {angles}"
    return Analysis(
        document=document,
        facts=({"source": str(source)} if source else {}) | table_facts(table) | {"assumed": assumed},
        invocation=invocation(),
        results={METHOD: mean},
        models=fit_models(models, run.for_model, mean, posterior=arguments["posterior"], seed=settings.seed),
        _points=run,
    )


def table_entry(table: StokesTable) -> dict[str, Any]:
    """What the JSON says of a table: its rows, and their span along each axis."""
    spans = {axis: [float(ends.min()), float(ends.max())] for axis, ends in table.ranges.items()}
    return {"name": table.name, "rows": len(table.stokes), **spans, "notes": list(table.notes)}


def table_facts(table: StokesTable) -> dict[str, str]:
    spans = {
        axis: f"{ends.min():.12g} to {ends.max():.12g} {AXIS_UNITS[axis]}"
        for axis, ends in table.ranges.items()
    }
    clock = {"clock": str(table.clock)} if table.clock else {}
    return {"Stokes points": f"{len(table.stokes):,}", **spans, **clock, "read as": "; ".join(table.notes)}


def _convention(name: str | None) -> str:
    if name not in (None, "iau", *CONVENTIONS):
        raise InputError(f"There is no convention {name!r}. Choose from iau, {', '.join(CONVENTIONS)}.")
    return name or OWN_CONVENTION


def _points(table: StokesTable, floor: float) -> StokesPoints:
    """The rows in the order of their first axis. A range that all rows have is no axis."""
    ranges = {axis: ends for axis, ends in table.ranges.items() if np.ptp(ends, axis=0).any()}
    order = np.lexsort([ends.mean(axis=1) for ends in table.ranges.values()][::-1])
    points = StokesPoints.of_table(
        table.stokes[order], table.covariances[order], {axis: ends[order] for axis, ends in ranges.items()}
    )
    # A model takes phases from 0 to 1, and a row may run through 1.
    points = replace(points, photons=replace(points.photons, phase=points.photons.phase % 1))
    return points.with_errors({FLOOR: offsets(np.full(len(points), floor))})
