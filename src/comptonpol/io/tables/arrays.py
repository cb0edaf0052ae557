"""Tables in NumPy's own files, .npy and .npz."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from comptonpol.io import streams
from comptonpol.io.tables.stored import StoredTable, in_memory
from comptonpol.limits import require_room
from comptonpol.runtime.arrays import Array

_CURE = "Split it, or write it as Parquet."


@contextmanager
def numpy_tables(path: Path) -> Iterator[list[StoredTable]]:
    """An array of records is a table, and so are the plain arrays together."""
    origin = str(path)
    with streams.opened(path) as content:
        require_room(origin, path.stat().st_size, _CURE)
        loaded = np.load(content, allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            yield [in_memory(loaded, origin) if loaded.dtype.names else _headless(origin, loaded)]
            return
        require_room(origin, sum(member.file_size for member in loaded.zip.infolist()), _CURE)
        arrays, pickled = {}, []
        for name in loaded.files:
            try:
                arrays[name] = np.asarray(loaded[name])
            except ValueError as error:
                if "pickle" not in str(error):
                    raise
                pickled.append(name)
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


def _headless(origin: str, array: Array) -> StoredTable:
    columns = dict(enumerate(array.T)) if array.ndim == 2 else {0: np.atleast_1d(array)}
    return replace(StoredTable.of(origin, "", columns, {}), headings=("",) * len(columns))
