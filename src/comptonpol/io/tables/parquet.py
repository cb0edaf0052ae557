"""The table of a Parquet file."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from comptonpol.io import streams
from comptonpol.io.file_kinds import needs_extra
from comptonpol.io.tables.stored import CHUNK_ROWS, StoredTable, as_seconds, text_of

if TYPE_CHECKING:
    import pyarrow
    from pyarrow.parquet import ParquetFile


@dataclass(frozen=True)
class _WholeColumn:
    file: "ParquetFile"
    name: str

    def __len__(self) -> int:
        return self.file.metadata.num_rows

    def __getitem__(self, rows: slice) -> Any:
        return _values(self.file.read([self.name], use_threads=False)[self.name].combine_chunks())[rows]


@dataclass(frozen=True, kw_only=True, eq=False)
class _ParquetTable(StoredTable):
    file: "ParquetFile"

    def _parts(self, places: Mapping[str, int]) -> Iterator[dict[str, Any]]:
        """The columns in batches, since Parquet can be read in order and not in slices."""
        wanted = list({self.headings[place] for place in places.values()})
        for batch in self.file.iter_batches(CHUNK_ROWS, columns=wanted, use_threads=False):
            yield {name: _values(batch[self.headings[place]]) for name, place in places.items()}


def _values(column: "pyarrow.Array") -> Any:
    values = column.to_numpy(zero_copy_only=False)
    if hasattr(column.type, "list_size") and len(values) and not column.null_count:
        return np.stack(values)
    return values if (seconds := as_seconds(values)) is None else seconds


@contextmanager
def parquet_tables(path: Path) -> Iterator[list[StoredTable]]:
    try:
        import pyarrow.parquet
    except ImportError:
        raise needs_extra(path, "Parquet", "pyarrow") from None
    with streams.opened(path) as content, pyarrow.parquet.ParquetFile(content, pre_buffer=False) as file:
        schema = file.schema_arrow
        units, meta = _as_astropy_wrote((schema.metadata or {}).get(b"table_meta_yaml"))
        for field in schema:
            stated = field.metadata or {}
            units.setdefault(field.name, stated.get(b"unit", stated.get(b"units")))
            if pyarrow.types.is_timestamp(field.type) or pyarrow.types.is_duration(field.type):
                units[field.name] = "s"
        columns = {name: _WholeColumn(file, name) for name in schema.names}
        yield [_ParquetTable.of(str(path), "", columns, units, meta=meta, file=file)]


def _as_astropy_wrote(yaml: bytes | None) -> tuple[dict[str, Any], Mapping[str, Any]]:
    """The units and the metadata."""
    if yaml is None:
        return {}, {}
    from astropy.table.meta import get_header_from_yaml

    header = get_header_from_yaml(text_of(yaml).split("\n"))
    return {column["name"]: column.get("unit") for column in header["datatype"]}, header.get("meta", {})
