"""Reconstructed Compton events, an array per column."""

import json
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from comptonpol.arguments import Number, in_seconds, pair, require_kind
from comptonpol.data.azimuths import Polarimeter
from comptonpol.data.clock import Clock, on_clock, to_seconds
from comptonpol.data.hits import Hits
from comptonpol.data.origins import InputFile
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.runtime.arrays import Array, GrowingArray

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
    "phase": None,
    "true_energy": "keV",
    "variance": None,
}
SITE_UNITS = {"site_count": None, "site_position": "cm", "site_energy": "keV"}
"""The columns in which `Events.to_table` has the sites."""
OVERLAPPING = "joined from parts of the same time"
_MOST_NAMES = 10
READ_FIRST = "`read_events` makes them from files and tables."


def describe_skipped(skipped: Mapping[str, int]) -> str:
    return ", ".join(f"{reason}: {count:,}" for reason, count in skipped.items())


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Events:
    """Compton events in the instrument frame. A column that the input lacks is None.

    Index with a mask, a slice or row numbers for a subset, or with a name for a column.

    Attributes:
        energy: The sum of all deposits, keV.
        theta: The Compton scatter angle from the energies, rad.
        direction: Unit vectors (n, 3) along the flight of the scattered photon.
        time: The arrival time, in the input's own seconds.
        clock: The epoch and the time scale of those seconds, where the input states them.
        azimuth: The azimuth from a table of ready-made angles, rad. It replaces `direction` once the source
            is known.
        distance: The lever arm from the first site to the second, cm.
        hit_count: The number of sites.
        x_axis: Galactic (l, b) of the instrument's +x axis, rad.
        z_axis: Galactic (l, b) of its +z axis, rad.
        phase: A pulsar's phase, in cycles.
        true_energy: The energy of a simulated event's photon, keV.
        variance: Each event's noise over that of one count, in a reference whose background was subtracted.
        sites: The hits in their reconstructed order: a `count` for each event, and `position` (cm) and
            `energy` (keV).
        columns: The arrays above that are known, by name.
        skipped: The number of the input's records that gave no event, by reason.
        notes: What was assumed in reading the input.
        is_resampled: Set it on events that were drawn with replacement, as in a bootstrap. Each row then
            counts as an event of its own, however often it stands here or in another sample.
    """

    energy: Array
    theta: Array
    direction: Array
    time: Array | None = None
    azimuth: Array | None = None
    distance: Array | None = None
    hit_count: Array | None = None
    x_axis: Array | None = None
    z_axis: Array | None = None
    phase: Array | None = None
    true_energy: Array | None = None
    variance: Array | None = None
    sites: Hits | None = None
    clock: Clock | None = None
    good_time: Steps | None = None
    """The instrument's live share against time, where the input states it."""
    true_fraction: float | None = None
    """The polarization with which the simulator made a run of one source alone."""
    polarimeter: Polarimeter | None = None
    """What the file says of events that have only an azimuth. Their `theta` and `direction` are NaN."""
    skipped: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    is_resampled: bool = False
    name: str = "the events"
    """What messages call these events."""
    files: tuple[InputFile, ...] = ()

    def __len__(self) -> int:
        return len(self.energy)

    def __repr__(self) -> str:
        return f"<Events: {len(self):,} from {self.name}; columns {', '.join(self.columns)}>"

    @property
    def columns(self) -> dict[str, Array]:
        return {name: values for name in COLUMN_UNITS if (values := getattr(self, name)) is not None}

    @property
    def lists_all_sites(self) -> bool:
        """Whether `sites` has every site of each event. Some files list only the first two."""
        sites, count = self.sites, self.hit_count
        return (
            sites is not None
            and count is not None
            and (not len(self) or np.mean(sites.count == count) > 0.99)
        )

    def __getitem__(self, key: str | slice | int | Array | Sequence[int]) -> Any:
        if isinstance(key, str):
            if key not in self.columns:
                raise KeyError(f"There is no column {key!r}. Choose from {', '.join(self.columns)}.")
            return self.columns[key]
        rows = key if isinstance(key, slice) else np.atleast_1d(key)
        changes: dict[str, Any] = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, sites=None if self.sites is None else self.sites[rows], **changes)

    def between(self, start: Number, stop: Number) -> "Events":
        """The events with start <= time < stop.

        Args:
            start: The first time, in the events' own seconds, or a Time. That is Unix time, unless they state
                their clock.
            stop: The end of the interval, in the same form.
        """
        start, stop = pair("(start, stop)", in_seconds((start, stop), to_seconds(self.clock)), "s")
        if self.time is None:
            raise InputError(f"There are no times in {self.name}, so no interval can be chosen from them.")
        if not start < stop:
            raise InputError(f"The interval {start:g}:{stop:g} is empty. Give the earlier time first.")
        inside = (self.time >= start) & (self.time < stop)
        chosen = self if inside.all() else self[inside]
        return (
            chosen
            if self.good_time is None
            else replace(chosen, good_time=self.good_time.within(start, stop))
        )

    def on_clock(self, clock: Clock | None) -> "Events":
        """The events with their times and their good time on another clock, if both clocks are known."""
        if clock is None or self.clock in (None, clock):
            return self
        assert self.clock is not None
        return replace(
            self,
            time=None if self.time is None else self.clock.converted(self.name, self.time, clock),
            good_time=self.good_time and on_clock(self.name, self.good_time, self.clock, clock),
            clock=clock,
        )

    def without(self, unusable: Mapping[str, Array]) -> "Events":
        """Drop the rows in each mask, counting every row once, under the first reason that applies."""
        keep = np.ones(len(self), bool)
        skipped = Counter(self.skipped)
        for reason, mask in unusable.items():
            skipped[reason] += int(np.count_nonzero(mask & keep))
            keep &= ~mask
        return replace(self if keep.all() else self[keep], skipped=dict(+skipped))

    def to_table(self) -> "Table":
        """An astropy table with a row for each event, which `read_events` reads back.

        Its rows may be chosen or sorted and its units converted, and it may be written as FITS or ECSV.
        The sites are in `site_position` and `site_energy`: `site_count` of them in each row, and then NaN.
        """
        from astropy.table import Table

        columns = self.columns
        if (sites := self.sites) is not None:
            is_site = np.arange(sites.count.max(initial=2)) < sites.count[:, None]
            columns["site_count"] = sites.count
            for name, values in (("site_position", sites.position), ("site_energy", sites.energy)):
                columns[name] = np.full((*is_site.shape, *values.shape[1:]), np.nan, values.dtype)
                columns[name][is_site] = values
        # As text, since that is all that a FITS header keeps.
        about: dict[str, Any] = {
            "EVENTCOL": list(columns),
            "SKIPPED": dict(self.skipped),
            "NOTES": self.notes,
        }
        if self.good_time is not None:
            about["GOODTIME"] = [self.good_time.edges.tolist(), self.good_time.values.tolist()]
        return Table(
            columns,
            units={name: (COLUMN_UNITS | SITE_UNITS)[name] for name in columns},
            meta={key: json.dumps(value) for key, value in about.items()}
            | (self.clock.keywords if self.clock else {}),
        )

    @staticmethod
    def concatenate(parts: Iterable["Events"]) -> "Events":
        """All the parts' events, with the columns that every part has. A missing attitude becomes NaN.

        Their times come onto the clock of the first part that states one.

        Args:
            parts: The Events to join, in order.
        """
        joiner = Joiner()
        for part in parts:
            require_kind("parts", part, Events, hint=READ_FIRST)
            joiner.add(part)
        return joiner.joined()


class CommonClock:
    """The clock of the first part that states one, onto which the later parts are brought."""

    def __init__(self) -> None:
        self.clock: Clock | None = None
        self._unstated = self._moved = ""
        self._good_times: dict[tuple[Steps | None, Clock], Steps | None] = {}

    def __call__(self, part: Events) -> Events:
        if part.clock is None:
            if part.time is not None and not self._unstated and np.isfinite(part.time).any():
                self._unstated = part.name
        elif part.clock != (clock := self.clock or part.clock):
            moved = part.on_clock(clock)
            if part.time is not None and not np.array_equal(part.time[:1], moved["time"][:1]):
                self._moved = part.name
            # The chunks of a file go on sharing one good time, which is how a Joiner counts it once.
            good_time = self._good_times.setdefault((part.good_time, part.clock), moved.good_time)
            part = replace(moved, good_time=good_time)
        else:
            self.clock = clock
        if self._moved and self._unstated:
            raise InputError(
                f"{self._unstated} does not state the epoch of its times, and the other inputs differ in "
                f"theirs, as {self._moved} does from the first. Give it as FITS, with MJDREF."
            )
        return part


class Joiner:
    """The events of several parts, joined as they come so that no event is held twice."""

    def __init__(self) -> None:
        self._first: Events | None = None
        self._common, self._is_resampled = CommonClock(), False
        self._columns: dict[str, GrowingArray] = {}
        self._skipped = Counter[str]()
        self._notes: dict[str, None] = {}
        self._names: dict[str, None] = {}
        self._files: dict[InputFile, None] = {}
        self._good_times: dict[Steps | None, None] = {}
        self._true_fractions: set[float | None] = set()

    def add(self, part: Events) -> None:
        part = self._common(part)
        self._skipped.update(part.skipped)
        self._notes |= dict.fromkeys(part.notes)
        self._is_resampled |= part.is_resampled
        self._names[part.name] = None
        self._files |= dict.fromkeys(part.files)
        self._good_times[part.good_time] = None
        self._true_fractions.add(part.true_fraction)
        if self._first is None or (len(part) and not len(self._first)):
            self._first = part
        elif len(part):
            self._append(self._first, part)

    def _append(self, first: Events, part: Events) -> None:
        if (first.azimuth is None) != (part.azimuth is None):
            raise InputError("A table of ready-made angles cannot be joined to events of another kind.")
        if first.polarimeter != part.polarimeter:
            raise InputError(
                f"{first.name} and {part.name} differ in their kind of azimuth, their source or their "
                "attitude. Fit each, and `combine` the results."
            )
        columns, new = self._columns, _arrays(part)
        if not columns:
            columns |= {name: GrowingArray(values) for name, values in _arrays(first).items()}
            self._first = first[[0]]
        for axis in {"x_axis", "z_axis"} & (columns.keys() ^ new.keys()):
            if axis in new:
                columns[axis] = GrowingArray(np.full((columns["energy"].length, 2), np.nan))
            else:
                new[axis] = np.full((len(part), 2), np.nan)
        self._columns = {name: column for name, column in columns.items() if name in new}
        for name, column in self._columns.items():
            column.append(new[name])

    def _good_times_overlap(self, joined: Steps | None) -> bool:
        return (
            joined is not None
            and sum(part.total for part in self._good_times if part) > 1.000001 * joined.total
        )

    def joined(self) -> Events:
        if self._first is None:
            raise InputError("There are no events to join.")
        good_time = joined_good_time(self._good_times)
        about: dict[str, Any] = {
            "skipped": dict(+self._skipped),
            "notes": tuple(self._notes | dict.fromkeys([OVERLAPPING] * self._good_times_overlap(good_time))),
            "name": _listed_names(list(self._names)),
            "files": tuple(self._files),
            "clock": self._common.clock,
            "is_resampled": self._is_resampled,
            "good_time": good_time,
            "true_fraction": next(iter(self._true_fractions)) if len(self._true_fractions) == 1 else None,
        }
        if not self._columns:
            return replace(self._first, **about)
        arrays: dict[str, Any] = {name: column.whole() for name, column in self._columns.items()}
        sites = [arrays.pop(name) for name in SITE_UNITS if name in arrays]
        return Events(
            **arrays, sites=Hits(*sites) if sites else None, polarimeter=self._first.polarimeter, **about
        )


def azimuths_alone(azimuth: Array, polarimeter: Polarimeter, **others: Any) -> Events:
    unknown = np.full(len(azimuth), np.nan, np.float32)
    others.setdefault("energy", unknown)
    return Events(
        **others,
        theta=unknown,
        direction=np.full((len(azimuth), 3), np.nan, np.float32),
        azimuth=azimuth,
        polarimeter=polarimeter,
    )


def joined_good_time(parts: Collection[Steps | None]) -> Steps | None:
    """The union of the parts' good times; None unless every part states its own."""
    stated = [part for part in parts if part is not None]
    if len(stated) < len(parts):
        return None
    # In pairs, or thousands of files would each be merged with all before them.
    while len(stated) > 1:
        pairs = zip(stated[::2], stated[1::2], strict=False)
        stated = [one.combined(other, np.maximum) for one, other in pairs] + stated[len(stated) // 2 * 2 :]
    return stated[0]


def _listed_names(names: list[str]) -> str:
    if len(names) <= _MOST_NAMES:
        return ", ".join(names)
    return f"{', '.join(names[: _MOST_NAMES // 2])} and {len(names) - _MOST_NAMES // 2:,} more"


def _arrays(events: Events) -> dict[str, Array]:
    if (sites := events.sites) is None:
        return events.columns
    return events.columns | dict(zip(SITE_UNITS, (sites.count, sites.position, sites.energy), strict=True))
