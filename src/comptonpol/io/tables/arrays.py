"""Tables in NumPy's own files, .npy and .npz."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from comptonpol.io import streams
from comptonpol.io.tables.stored import StoredTable, in_memory
from comptonpol.limits import require_room
from comptonpol.runtime.arrays import Array

_CURE = "Split it, or write it as Parquet."


@contextmanager
def numpy_tables(path: Path) -> Iterator[list[StoredTable]]:
    """The tables of a NumPy file: each array of records, and the plain arrays together."""
    origin = str(path)
    with streams.opened(path) as content:
        require_room(origin, path.stat().st_size, _CURE)
        loaded = np.load(content, allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            yield [in_memory(loaded, origin) if loaded.dtype.names else _headless(origin, loaded)]
            return
        require_room(origin, sum(member.file_size for member in loaded.zip.infolist()), _CURE)
        members = dict(zip(loaded.files, loaded.zip.namelist(), strict=True))
        pickled = [name for name, member in members.items() if _holds_objects(loaded.zip, member)]
        arrays = {name: np.asarray(loaded[name]) for name in members if name not in pickled}
    columns = {name: array for name, array in arrays.items() if array.ndim and not array.dtype.names}
    obstacle = f"It holds {', '.join(pickled)} as pickled objects, which are unsafe to read. Save numbers."
    yield [
        StoredTable.of(origin, "", columns, {}, obstacle=obstacle if pickled else ""),
        *(
            in_memory(array, origin, name)
            for name, array in arrays.items()
            if array.ndim and array.dtype.names
        ),
    ]


def _holds_objects(archive: ZipFile, member: str) -> bool:
    """Whether a member of an .npz file is an array of Python objects, by its header."""
    if not member.endswith(".npy"):
        return False
    with archive.open(member) as file:
        # Versions 2 and 3 differ only in how the names of fields are encoded.
        is_first_version = npy.read_magic(file) == (1, 0)
        _, _, dtype = (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(file)
    return bool(dtype.hasobject)


def _headless(origin: str, array: Array) -> StoredTable:
    columns = dict(enumerate(array.T)) if array.ndim == 2 else {0: np.atleast_1d(array)}
    return replace(StoredTable.of(origin, "", columns, {}), headings=("",) * len(columns))
