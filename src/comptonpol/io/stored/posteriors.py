"""posterior-NAME.nc: a posterior's samples as ArviZ stores them. docs/formats.md gives the layout.

A netCDF-4 file is an HDF5 file whose dimensions are HDF5's dimension scales, so h5py can write it.
"""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from comptonpol.analysis.results.analysis import Analysis
from comptonpol.io.stored.figure_data import digest_of
from comptonpol.runtime.arrays import Array

CONTENT = "comptonpol posterior"
_GROUP, _DIMENSIONS = "posterior", ("chain", "draw")
_log = logging.getLogger(__name__)


def file_name(model: str) -> str:
    return f"posterior-{model}.nc"


def write_samples(analysis: Analysis, folder: Path) -> None:
    """Write a file for each model that has samples. They are independent draws, and form one chain."""
    for name, model in analysis._fitted_models.items():
        if not (model.posterior and (samples := model.posterior.samples)):
            continue
        with h5py.File(folder / file_name(name), "w") as file:
            file.attrs.update(content=CONTENT, result_sha256=digest_of(analysis.to_dict()))
            group = file.create_group(_GROUP, track_order=True)
            for dimension, size in zip(_DIMENSIONS, (1, len(next(iter(samples.values())))), strict=True):
                group.create_dataset(dimension, data=np.arange(size)).make_scale(dimension)
            for parameter, draws in samples.items():
                variable = group.create_dataset(_variable(parameter), data=draws[None])
                for axis, dimension in zip(variable.dims, _DIMENSIONS, strict=True):
                    axis.attach_scale(group[dimension])


def read_samples(path: Path, parameters: Sequence[str], document: Mapping[str, Any]) -> dict[str, Array]:
    """The samples of those parameters; or none, with a notice, if the file cannot serve `document`."""
    try:
        with h5py.File(path) as file:
            if file.attrs["result_sha256"] == digest_of(document):
                draws = np.array([file[_GROUP][_variable(name)][0] for name in parameters], float)
                return dict(zip(parameters, draws, strict=True))
            fault = "belongs to another result, or to this one before it was edited"
    except FileNotFoundError:
        return {}
    except (OSError, RuntimeError, ValueError, LookupError, TypeError):
        fault = "is damaged"
    _log.warning("%s %s. It is ignored, so that posterior has no samples.", path, fault)
    return {}


def _variable(parameter: str) -> str:
    """A parameter's name in the file, where the dimensions have theirs already."""
    return f"{parameter}_" if parameter in _DIMENSIONS else parameter
