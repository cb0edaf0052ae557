"""Tables in FITS, HDF5 and ROOT files, and in memory, each as sliceable columns with their units."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from comptonpol.errors import InputError
from comptonpol.io.events.columns import HOW_TO_NAME, SEARCHES, Layout, find_layout
from comptonpol.io.good_times import time_zero
from comptonpol.runtime.arrays import Array

_CHUNK_ROWS = 1 << 18


@dataclass(frozen=True)
class Candidate:
    name: str
    columns: Mapping[str, Any]
    units: Mapping[str, Any]
    meta: Mapping[str, Any] = field(default_factory=dict)


def choose_table(
    origin: str, candidates: list[Candidate], mapping: Any
) -> tuple[Layout, Iterator[tuple[dict[str, Array], int]]]:
    """The one table that has the columns, and its rows in chunks."""
    mapping = mapping if isinstance(mapping, Mapping) else None

    def of_kinds(kinds: Sequence[str]) -> Iterator[tuple[Candidate, Layout]]:
        for table in candidates:
            units = [_text(table.units.get(name) or "") for name in table.columns]
            if layout := find_layout(origin, list(table.columns), units, mapping, kinds):
                yield table, layout

    fitting = next(filter(None, (list(of_kinds(kinds)) for kinds in SEARCHES)), [])
    if not fitting:
        seen = ", ".join([name for table in candidates for name in table.columns][:12]) or "none"
        raise InputError(f"{origin} lacks the columns of events or hits; it has {seen}. {HOW_TO_NAME}")
    if len(fitting) > 1:
        raise InputError(
            f"{origin} has several such tables: {', '.join(table.name for table, _ in fitting)}. Keep one."
        )
    table, layout = fitting[0]
    stored = list(table.columns.values())
    return layout, _chunks(origin, {name: stored[column.index] for name, column in layout.columns.items()})


def _chunks(origin: str, columns: dict[str, Any]) -> Iterator[tuple[dict[str, Array], int]]:
    if len(lengths := {len(column) for column in columns.values()}) > 1:
        raise InputError(
            f"{origin}: the columns {', '.join(columns)} differ in length. Give a value in each for every "
            "row."
        )
    for first in range(0, lengths.pop(), _CHUNK_ROWS):
        parts = {name: column[first : first + _CHUNK_ROWS] for name, column in columns.items()}
        try:
            yield _flattened(parts), 0
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{origin}: the columns {', '.join(columns)} must hold plain numbers ({error})."
            ) from None


def _flattened(parts: dict[str, Any]) -> dict[str, Array]:
    """A row may hold a whole event's hits, as lists."""
    parts = {name: getattr(part, "value", part) for name, part in parts.items()}
    if "event" in parts and np.ndim(parts["x"][0]) == 1:
        counts = [len(row) for row in parts["x"]]
        parts = {
            name: np.concatenate(part) if np.ndim(part[0]) else np.repeat(part, counts)
            for name, part in parts.items()
        }
    flat = {name: np.ma.filled(np.ma.asarray(part).astype(float), np.nan) for name, part in parts.items()}
    if len({part.shape for part in flat.values()}) > 1 or next(iter(flat.values())).ndim != 1:
        raise ValueError("their shapes differ")
    return flat


def _text(unit: Any) -> str:
    return unit.decode() if isinstance(unit, bytes) else str(unit)


def in_memory(table: Any) -> Candidate:
    """An astropy table, a mapping or data frame of columns, or a structured array."""
    names = (
        getattr(table, "colnames", None)
        or getattr(getattr(table, "dtype", None), "names", None)
        or (list(table.keys()) if hasattr(table, "keys") else None)
    )
    if names is None:
        raise TypeError(f"Expected Events, a file or a table with named columns, not {type(table).__name__}.")
    return Candidate(
        "the table",
        {name: table[name] for name in names},
        {name: getattr(table[name], "unit", None) for name in names},
        table.meta if hasattr(table, "colnames") else {},
    )


def in_fits(hdus: Any) -> list[Candidate]:
    return [
        Candidate(
            hdu.name,
            {c.name: _fits_column(hdu, c) for c in hdu.columns},
            {c.name: c.unit for c in hdu.columns},
            hdu.header,
        )
        for hdu in hdus
        if hasattr(hdu, "columns") and hdu.data is not None
    ]


def _fits_column(hdu: Any, column: Any) -> Array:
    values = hdu.data[column.name]
    # FITS marks a missing integer with a value of the writer's choice.
    if isinstance(column.null, int) and values.dtype.kind in "iu":
        values = np.ma.masked_equal(values, column.null)
    zero = time_zero(hdu.header) if column.name.upper() in ("TIME", "TIMETAGS") else 0
    return values.astype(float) + zero if zero else values


def in_hdf5(file: Any) -> list[Candidate]:
    """A dataset of records, or a group with a dataset for each column."""
    import h5py
    from astropy.io.misc.hdf5 import read_table_hdf5

    nodes = [file]
    file.visititems(lambda _, node: nodes.append(node))
    found = []
    for node in nodes:
        if isinstance(node, h5py.Group):
            columns = {
                name: item for name, item in node.items() if isinstance(item, h5py.Dataset) and item.ndim
            }
            units = {name: item.attrs.get("unit", item.attrs.get("units")) for name, item in columns.items()}
            found.append(Candidate(node.name, columns, units))
        elif f"{node.name}.__table_column_meta__" in file:
            # Only astropy knows where it put the units.
            found.append(in_memory(read_table_hdf5(file, node.name)))
        elif node.dtype.names and node.ndim == 1:
            found.append(Candidate(node.name, {name: node.fields(name) for name in node.dtype.names}, {}))
    return found


@dataclass(frozen=True)
class _Branch:
    tree: Any
    name: str

    def __len__(self) -> int:
        return self.tree.num_entries

    def __getitem__(self, rows: slice) -> Any:
        values = self.tree[self.name].array(entry_start=rows.start, entry_stop=min(rows.stop, len(self)))
        return values.to_numpy() if values.ndim == 1 else values.to_list()


def open_root(path: Path) -> Any:
    try:
        import uproot
    except ImportError:
        raise InputError(
            f"{path} is a ROOT file, which needs the extra `root`. Run: pip install uproot "
            "(or, in a clone, pip install '.[root]')."
        ) from None
    # A Path, unlike a string, is never taken for an address.
    return uproot.open(path.resolve())


def in_root(file: Any) -> list[Candidate]:
    trees = {
        name: file[name]
        for name in file.keys(cycle=False, filter_classname=["TTree", "TNtuple*", "ROOT::RNTuple"])
    }
    return [
        Candidate(name, {key: _Branch(tree, key) for key in tree.keys(recursive=True)}, {})
        for name, tree in trees.items()
    ]
