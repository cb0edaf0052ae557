"""Reconstructed Compton events, an array per column."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from comptonpol.arrays import Array
from comptonpol.errors import InputError
from comptonpol.hits import Hits

if TYPE_CHECKING:
    from astropy.table import Table

COLUMN_UNITS = {
    "time": "s",
    "energy": "keV",
    "theta": "rad",
    "direction": None,
    "azimuth": "rad",
    "distance": "cm",
    "hit_count": None,
    "x_axis": "rad",
    "z_axis": "rad",
}


def describe_skipped(skipped: Mapping[str, int]) -> str:
    return ", ".join(f"{reason}: {count:,}" for reason, count in skipped.items())


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Events:
    """Compton events in the instrument frame. A column that the input lacks is None.

    Index with a mask, a slice or row numbers for a subset, or with a name for a column.
    """

    energy: Array
    """Sum of all deposits, keV."""
    theta: Array
    """Compton scatter angle from the energies, rad."""
    direction: Array
    """Unit vectors (n, 3) along the flight of the scattered photon."""
    time: Array | None = None
    azimuth: Array | None = None
    """From a table of ready-made angles, rad. It replaces `direction` once the source is known."""
    distance: Array | None = None
    """From the first site to the second, cm."""
    hit_count: Array | None = None
    x_axis: Array | None = None
    """Galactic (l, b) of the instrument's +x axis, rad."""
    z_axis: Array | None = None
    sites: Hits | None = None
    """The sites in their reconstructed order."""
    skipped: Mapping[str, int] = field(default_factory=dict)
    """Records of the input that gave no event, by reason."""
    notes: tuple[str, ...] = ()
    """What was assumed in reading the input."""
    name: str = "the events"
    """What messages call these events."""

    def __len__(self) -> int:
        return len(self.energy)

    def __repr__(self) -> str:
        return f"<Events: {len(self):,} from {self.name}; columns {', '.join(self.columns)}>"

    @property
    def columns(self) -> dict[str, Array]:
        return {name: values for name in COLUMN_UNITS if (values := getattr(self, name)) is not None}

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return self.columns[key]
        rows = key if isinstance(key, slice) else np.atleast_1d(key)
        changes: dict[str, Any] = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, sites=None if self.sites is None else self.sites[rows], **changes)

    def between(self, start: float, stop: float) -> "Events":
        """The events with start <= time < stop."""
        if self.time is None:
            raise InputError(f"There are no times in {self.name}, so no interval can be chosen from them.")
        if not start < stop:
            raise InputError(f"The interval {start:g}:{stop:g} is empty. Give the earlier time first.")
        return self[(self.time >= start) & (self.time < stop)]

    def without(self, unusable: Mapping[str, Array]) -> "Events":
        """Drop the rows in each mask, counting every row once, under the first reason that applies."""
        keep = np.ones(len(self), bool)
        skipped = Counter(self.skipped)
        for reason, mask in unusable.items():
            skipped[reason] += int(np.count_nonzero(mask & keep))
            keep &= ~mask
        return replace(self if keep.all() else self[keep], skipped=dict(+skipped))

    def to_table(self) -> "Table":
        """An astropy table of the columns, with units."""
        from astropy.table import Table

        return Table(self.columns, units={name: COLUMN_UNITS[name] for name in self.columns})

    def _with_attitude(self) -> "Events":
        if self.x_axis is not None and self.z_axis is not None:
            return self
        unknown = np.full((len(self), 2), np.nan)
        return replace(self, x_axis=unknown, z_axis=unknown)

    @staticmethod
    def concatenate(parts: Sequence["Events"]) -> "Events":
        """All the parts' events, with the columns that every part has. A missing attitude becomes NaN."""
        if len(parts) == 1:
            return parts[0]
        filled = [part for part in parts if len(part)] or parts[:1]
        if len({part.azimuth is None for part in filled}) > 1:
            raise InputError("A table of ready-made angles cannot be joined to events of another kind.")
        if any(part.x_axis is not None for part in filled):
            filled = [part._with_attitude() for part in filled]
        shared = [name for name in COLUMN_UNITS if all(name in part.columns for part in filled)]
        sites = [part.sites for part in filled if part.sites is not None]
        return Events(
            **{name: np.concatenate([part[name] for part in filled]) for name in shared},
            sites=Hits.concatenate(sites) if len(sites) == len(filled) else None,
            skipped=dict(sum((Counter(part.skipped) for part in parts), Counter[str]())),
            notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
            name=", ".join(dict.fromkeys(part.name for part in parts)),
        )
