"""Tables in HDF5: a dataset of records, a group with a dataset for each column, or a frame of pandas."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from comptonpol.errors import InputError
from comptonpol.io import streams
from comptonpol.io.file_kinds import GIVE_REFERENCES
from comptonpol.io.tables.stored import StoredTable, in_memory, text_of
from comptonpol.limits import require_room
from comptonpol.runtime.arrays import Array

if TYPE_CHECKING:
    from h5py import Dataset, File, Group


@contextmanager
def hdf5_tables(path: Path) -> Iterator[list[StoredTable]]:
    import h5py

    with streams.opened(path) as content, h5py.File(content, "r") as file:
        _require_no_matrix(path, file)
        nodes = [file]
        file.visititems(lambda _, node: nodes.append(node))
        tables = []
        for node in nodes:
            # PyTables keeps its indices in groups like that.
            if "/_i_" in node.name or text_of(node.attrs.get("pandas_type")) == "frame_table":
                continue
            if isinstance(node, h5py.Group):
                datasets = {
                    name: one for name, one in node.items() if isinstance(one, h5py.Dataset) and one.ndim
                }
                is_frame = text_of(node.attrs.get("pandas_type")) == "frame"
                tables.append((_frame if is_frame else _group)(str(path), node, datasets))
            elif isinstance(node, h5py.Dataset) and node.dtype.names and node.ndim == 1:
                tables.append(_records(str(path), node))
        yield tables


def require_no_matrix(path: Path) -> None:
    """Refuse cosipy's binned data and its response, whose axes would pass for a table's columns."""
    import h5py

    # The reader of tables says what is wrong with a damaged file.
    with (
        streams.opened(path) as content,
        suppress(OSError, KeyError, RuntimeError),
        h5py.File(content, "r") as file,
    ):
        _require_no_matrix(path, file)


def _require_no_matrix(path: Path, file: "File") -> None:
    if "DRM/AXES" in file:
        raise InputError(f"{path} is a binned response of cosipy, which holds no events. {GIVE_REFERENCES}.")
    if len(file) and all(f"{name}/axes" in file and f"{name}/contents" in file for name in file):
        raise InputError(
            f"{path} is a histogram of histpy, such as cosipy's binned data, which holds no single events. "
            "Give cosipy's unbinned file, or the .tra that it was made from."
        )


def _group(origin: str, group: "Group", datasets: dict[str, "Dataset"]) -> StoredTable:
    units = {name: one.attrs.get("unit", one.attrs.get("units")) for name, one in datasets.items()}
    return StoredTable.of(origin, group.name, datasets, units)


def _records(origin: str, records: "Dataset") -> StoredTable:
    if f"{records.name}.__table_column_meta__" in records.file:
        from astropy.io.misc.hdf5 import read_table_hdf5

        # Only astropy knows where it put the units.
        return in_memory(read_table_hdf5(records.file, _whole(origin, records).name), origin, records.name)
    columns = {name: records.fields(name) for name in records.dtype.names}
    if "pandas_type" not in records.parent.attrs:
        return StoredTable.of(origin, records.name, columns, {})
    for name in columns:
        if _is_time(kind := text_of(records.attrs.get(f"{name}_dtype"))):
            columns[name] = _as_times(_whole(origin, records)[name], kind)
    # The other columns' names are pickled, and to unpickle a file is to run it.
    lack = (
        "pandas wrote it with format='table', which hides the names of its columns. Write it with "
        "format='fixed', with data_columns=True, or as Parquet."
    )
    obstacle = lack if "values_block_0" in columns else ""
    return StoredTable.of(origin, records.parent.name, columns, {}, obstacle=obstacle)


def _frame(origin: str, group: "Group", datasets: dict[str, "Dataset"]) -> StoredTable:
    """The table of a pandas frame, which keeps the columns of each type together in a block."""
    columns = {}
    if text_of(getattr(index := datasets.get("axis1"), "attrs", {}).get("name")) not in ("", "N."):
        assert index is not None
        columns[text_of(index.attrs["name"])] = _as_times(
            _whole(origin, index)[:], text_of(index.attrs["kind"])
        )
    for number in range(int(group.attrs["nblocks"])):
        block, names = group[f"block{number}_values"], datasets[f"block{number}_items"][:]
        if block.ndim == 2 and block.shape[1] == len(names) and "shape" not in block.attrs:
            values = _as_times(_whole(origin, block)[:], text_of(block.attrs.get("value_type")))
            columns |= dict(zip(map(text_of, names), values.T, strict=True))
    return StoredTable.of(origin, group.name, columns, {})


def _is_time(kind: str) -> bool:
    return kind.startswith(("datetime64", "timedelta64"))


def _as_times(values: "Dataset | Array", kind: str) -> "Dataset | Array":
    """The dates or durations that pandas stored as integers, in UTC, with the name of their type."""
    name, _, unit = kind.partition("[")
    return values.view(f"{name}[{unit.rstrip(']').partition(',')[0] or 'ns'}]") if _is_time(kind) else values


def _whole(origin: str, dataset: "Dataset") -> "Dataset":
    require_room(f"The table in {origin}", dataset.nbytes, "Split it, or write it as Parquet.")
    return dataset
