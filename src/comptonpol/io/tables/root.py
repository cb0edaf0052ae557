"""The trees of a ROOT file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from comptonpol.io import streams
from comptonpol.io.file_kinds import needs_extra
from comptonpol.io.tables.stored import StoredTable

if TYPE_CHECKING:
    from uproot import TTree


@dataclass(frozen=True)
class _Branch:
    tree: "TTree"
    name: str

    def __len__(self) -> int:
        return self.tree.num_entries

    def __getitem__(self, rows: slice) -> Any:
        values = self.tree[self.name].array(entry_start=rows.start, entry_stop=min(rows.stop, len(self)))
        return values.to_numpy() if values.ndim == 1 else values.to_list()


@contextmanager
def root_tables(path: Path) -> Iterator[list[StoredTable]]:
    try:
        import uproot
    except ImportError:
        raise needs_extra(path, "ROOT", "uproot") from None
    # A Path, unlike a string, is never taken for an address.
    with (
        streams.opened(path) as content,
        uproot.open(content if streams.is_gzip(path) else path.resolve()) as file,
    ):
        names = file.keys(cycle=False, filter_classname=["TTree", "TNtuple*", "ROOT::RNTuple"])
        trees = {name: file[name] for name in names}
        yield [
            StoredTable.of(
                str(path), name, {key: _Branch(tree, key) for key in tree.keys(recursive=True)}, {}
            )
            for name, tree in trees.items()
        ]
