"""points.npz: a run's Stokes points, to which `combine` fits models. docs/formats.md gives the layout."""

import json
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from comptonpol.analysis.datasets.points import BY_POINT, StokesPoints
from comptonpol.analysis.models.model import AXES, Photons
from comptonpol.data.clock import Clock
from comptonpol.errors import InputError
from comptonpol.io.stored.figure_data import digest_of
from comptonpol.runtime.arrays import Array

FILE_NAME = "points.npz"
FORMAT_VERSION = 1
CONTENT = "comptonpol Stokes points"
_HEADER, _ERRORS = "header", "errors/"
_MATRICES, _MATRIX_PARTS = ("shares", "share_variances"), ("data", "indices", "indptr")


def write_points(
    path: Path, each: Sequence[StokesPoints], clock: Clock | None, document: Mapping[str, Any]
) -> None:
    """Write the points of the run whose result.json holds that document."""
    header = {
        "content": CONTENT,
        "format_version": FORMAT_VERSION,
        "result_sha256": digest_of(document),
        "clock": clock and asdict(clock),
        "points": [
            {"axes": one.axes, "is_table": one.is_table, "time_step": one.photons.time_step} for one in each
        ],
    }
    arrays: dict[str, Any] = {_HEADER: json.dumps(header)}
    for number, points in enumerate(each):
        arrays |= {f"{number}/{name}": values for name, values in _arrays(points).items()}
    np.savez_compressed(path, **arrays)


def read_points(path: Path, document: Mapping[str, Any]) -> tuple[list[StokesPoints], Clock | None]:
    """The points of the run whose result.json holds that document, and the clock of their times."""
    cure = "Copy the run's whole folder again, or repeat the run."
    if (header := header_of(path)) is None:
        raise InputError(f"{path} is damaged, or is not comptonpol's. {cure}")
    if header["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {header['format_version']}, and this comptonpol reads up to "
            f"{FORMAT_VERSION}. Upgrade comptonpol."
        )
    if header["result_sha256"] != digest_of(document):
        raise InputError(f"{path} belongs to another run than the result beside it. {cure}")
    try:
        with np.load(path) as file:
            each = [
                _points(
                    entry, {key.partition("/")[2]: file[key] for key in file if key.startswith(f"{number}/")}
                )
                for number, entry in enumerate(header["points"])
            ]
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}). {cure}") from None
    return each, header["clock"] and Clock(**header["clock"])


def header_of(path: Path) -> dict[str, Any] | None:
    """The header of a file of points, or None if it is none."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open(f"{_HEADER}.npy") as member:
            header = json.loads(np.load(member).item())
        return header if header["content"] == CONTENT else None
    except (OSError, zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError):
        return None


def _arrays(points: StokesPoints) -> dict[str, Array]:
    arrays = {name: getattr(points, name) for name in BY_POINT}
    arrays |= {f"photons/{name}": getattr(points.photons, name) for name in (*AXES, "weight")}
    arrays |= {_ERRORS + key: errors for key, errors in points.errors.items()}
    for name in _MATRICES:
        if (matrix := getattr(points, name)) is not None:
            arrays |= {f"{name}/{part}": getattr(matrix, part) for part in _MATRIX_PARTS}
    return arrays if points.turns is None else arrays | {"turns": points.turns}


def _points(entry: Mapping[str, Any], arrays: Mapping[str, Array]) -> StokesPoints:
    columns = {name: arrays[f"photons/{name}"] for name in (*AXES, "weight")}
    photons = Photons(**columns, time_step=entry["time_step"])
    matrices = {
        name: sparse.csr_array(
            tuple(arrays[f"{name}/{part}"] for part in _MATRIX_PARTS), (len(arrays["stokes"]), len(photons))
        )
        for name in _MATRICES
        if f"{name}/data" in arrays
    }
    return StokesPoints(
        axes=tuple(entry["axes"]),
        photons=photons,
        shares=matrices["shares"],
        share_variances=matrices.get("share_variances"),
        stokes=arrays["stokes"],
        gains=arrays["gains"],
        covariances=arrays["covariances"],
        squares=arrays["squares"],
        errors={key.removeprefix(_ERRORS): one for key, one in arrays.items() if key.startswith(_ERRORS)},
        turns=arrays.get("turns"),
        is_table=entry["is_table"],
    )
