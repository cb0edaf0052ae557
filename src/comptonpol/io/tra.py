"""MEGAlib's .tra files of reconstructed events."""

import itertools
import math
import os
import re
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import IO

import numpy as np

from comptonpol.arrays import Array
from comptonpol.errors import InputError
from comptonpol.events import Events
from comptonpol.hits import Hits
from comptonpol.io import tra_scan as layout
from comptonpol.io.streams import text_chunks
from comptonpol.physics.compton import scattered_energy
from comptonpol.physics.kinematics import events_from_sites

MOST_RECORD_BYTES = 1 << 20
MOST_NESTING = 16
_MOST_MALFORMED_SHARE = 0.02
_TYPE_LINE = re.compile(rb"^[ \t]*type[ \t]+(\w+)", re.IGNORECASE | re.MULTILINE)
_TRA_LINE = re.compile(rb"^[ \t]*(ET[ \t]+\w\w\s|(IN|NF)[ \t]+\S+\.tra)", re.IGNORECASE | re.MULTILINE)
_LINE_REST = re.compile(rb"[^\r\n]*")


def megalib_type(text: bytes) -> str | None:
    """What the start of a MEGAlib file says it is: "tra", "sim" and so on."""
    text = text.replace(b"\r", b"\n")
    if declared := _TYPE_LINE.search(text):
        return declared[1].decode().lower()
    return "tra" if _TRA_LINE.search(text) else None


def read_tra(path: Path, parents: tuple[Path, ...] = ()) -> Iterator[Events]:
    """The events in chunks, with those of the files that it includes in their places."""
    if path.resolve() in parents:
        raise InputError(f"{path} includes itself, through {parents[-1]}. Remove that IN or NF line.")
    if len(parents) >= MOST_NESTING:
        raise InputError(f"{path} is included more than {MOST_NESTING} files deep. Flatten the IN lines.")
    following = yield from _Reader(path, (*parents, path.resolve())).chunks()
    # A long run is a chain of files, which may be far longer than the limit on nesting.
    visited = {path.resolve(), *parents}
    while following is not None:
        if following.resolve() in visited:
            raise InputError(f"{path}: its NF lines lead back to {following}. Remove one of them.")
        visited.add(following.resolve())
        following = yield from _Reader(following, (*parents, following.resolve())).chunks()


class _Reader:
    """One file. `text` holds what is not yet scanned, and `lines` counts the lines before it."""

    def __init__(self, path: Path, parents: tuple[Path, ...]) -> None:
        self.path, self.parents = path, parents
        self.text, self.lines = b"", 0
        self.in_footer = False
        self.records = self.malformed = 0
        self.first_fault = ""

    def chunks(self) -> Generator[Events, None, Path | None]:
        """Returns the file that an NF line names."""
        following = None
        with closing(text_chunks(self.path)) as chunks:
            for chunk in itertools.chain(chunks, [None]):
                self.text += chunk or b""
                following = yield from self._scan_text(is_last=chunk is None)
                if following:
                    break
        if (
            self.malformed > max(1, _MOST_MALFORMED_SHARE * self.records)
            or 0 < self.records == self.malformed
        ):
            raise InputError(
                f"{self.malformed} of {self.records} records are malformed, the first at {self.first_fault}. "
                "CE takes 4 numbers, CD 18, GX and GZ 2, and TI and SQ 1, with decimal points and blanks "
                "between them. Write the file again with MEGAlib."
            )
        return following

    def _scan_text(self, *, is_last: bool) -> Generator[Events, None, Path | None]:
        text = self.text
        if self.lines == 0 and b"STARTBINARYSTREAM" in text[:8192]:
            raise InputError(f"{self.path} is in MEGAlib's binary form. Write it again as text.")
        end = len(text) if is_last else max(text.rfind(b"\n"), text.rfind(b"\r")) + 1
        as_array = np.frombuffer(text, np.uint8)
        rows = np.empty((end // layout.LEAST_EVENT_BYTES + 1, layout.COLUMNS))
        sites = np.empty((end // layout.LEAST_SITE_BYTES + 1, 4), np.float32)
        position = 0
        while True:
            skipped = np.zeros(len(layout.SKIP_REASONS), np.int64)
            stop, position, filled, site_count, fault = layout.scan(
                as_array, position, end, is_last, rows, sites, skipped
            )
            if records := filled + int(skipped.sum()):
                self.records, self.malformed = self.records + records, self.malformed + int(skipped[-1])
                self.in_footer = False
                if fault >= 0 and not self.first_fault:
                    self.first_fault = f"{self._place(fault)} ({self._rest_of_line(fault)[:60]!r})"
                yield _events(rows[:filled], sites[:site_count], skipped)
            if stop == layout.NEEDS_TEXT:
                break
            if stop == layout.END_MARK:
                self.in_footer = True
            elif named := self._named_file(position):
                if stop == layout.NEXT_FILE:
                    return named
                yield from read_tra(named, self.parents)
        if len(text) - position > MOST_RECORD_BYTES:
            raise InputError(
                f"{self._place(position)}: a line or a record is longer than {MOST_RECORD_BYTES >> 20} MB. "
                "The file is damaged, or is no .tra file."
            )
        self.text, self.lines = text[position:], self.lines + layout.count_lines(as_array, position)
        return None

    def _named_file(self, position: int) -> Path | None:
        name = self._rest_of_line(position)
        # The footer is free text, where a line may begin with the word "in".
        if self.in_footer and ".tra" not in name:
            return None
        named = self.path.parent / os.path.expandvars(re.sub(r"\$\((\w+)\)", r"${\1}", name))
        for candidate in (named, Path(f"{named}.gz"), Path(str(named).removesuffix(".gz"))):
            if os.path.isfile(candidate):  # noqa: PTH113 (unlike Path's, it never raises on an absurd name)
                return candidate
        raise InputError(
            f"{self._place(position)}: the file {name[:200]!r} that it includes is missing. "
            f"Put it in {self.path.parent.resolve()}, or correct the line."
        )

    def _rest_of_line(self, position: int) -> str:
        rest = _LINE_REST.match(self.text, position)
        return os.fsdecode(rest[0]).strip() if rest else ""

    def _place(self, position: int) -> str:
        line = self.lines + self.text.count(b"\n", 0, position) + 1
        return f"{self.path}, line {line}"


def _events(rows: Array, sites: Array, skipped: Array) -> Events:
    def optional(values: Array) -> Array | None:
        return None if np.isnan(values).all() else values.copy()

    x_axis, z_axis = (
        optional(np.radians(rows[:, axis : axis + 2])) for axis in (layout.X_AXIS, layout.Z_AXIS)
    )
    site_count = rows[:, layout.SITES].astype(np.int32)
    hit_count = np.where(np.abs(rows[:, layout.HIT_COUNT]) < 1e4, rows[:, layout.HIT_COUNT], site_count)
    return events_from_sites(
        rows[:, layout.FIRST : layout.FIRST + 3],
        rows[:, layout.SECOND : layout.SECOND + 3],
        rows[:, layout.FIRST_ENERGY],
        rows[:, layout.LATER_ENERGY],
        time=rows[:, layout.TIME].copy(),
        hit_count=hit_count.astype(np.int16),
        x_axis=x_axis,
        z_axis=z_axis,
        sites=_sites(rows, Hits(site_count, sites[:, :3].copy(), sites[:, 3].copy()), hit_count),
        skipped={reason: int(count) for reason, count in zip(layout.SKIP_REASONS, skipped, strict=True)},
    )


def _sites(rows: Array, listed: Hits, hit_count: Array) -> Hits:
    """The CH lines where an event has them all, and otherwise the two sites of its CD line."""
    is_whole = (listed.count >= 2) & (listed.count == hit_count)
    if is_whole.all():
        return listed
    with np.errstate(over="ignore"):
        pairs = Hits(
            np.full(len(rows), 2, np.int32),
            rows[:, layout.FIRST : layout.FIRST + 6].reshape(-1, 3).astype(np.float32),
            rows[:, [layout.FIRST_ENERGY, layout.LATER_ENERGY]].ravel().astype(np.float32),
        )
    return Hits.concatenate([listed, pairs])[np.arange(len(rows)) + len(rows) * ~is_whole]


def write_tra(chunks: Iterable[Events], file: IO[bytes]) -> None:
    """Uncertainties are not known here, and are written as zeros."""
    file.write(b"Type      tra\nVersion   1\n\n")
    written = 0
    for events in chunks:
        _write_records(events, written + 1, file)
        written += len(events)
    file.write(b"EN\n")


def _write_records(events: Events, first_id: int, file: IO[bytes]) -> None:
    if events.sites is None:
        raise InputError(
            f"A .tra file needs the hits' positions, which {events.name} lacks. Write FITS instead."
        )
    later = scattered_energy(events.energy, events.theta)
    sites = np.column_stack([events.sites.position, events.sites.energy])
    for row, (start, count) in enumerate(zip(events.sites.start, events.sites.count, strict=True)):
        hits = sites[start : start + count].tolist()
        lines = ["SE", "ET CO", f"ID {first_id + row}"]
        if events.time is not None:
            lines.append(f"TI {events.time[row]:.9f}")
        for key, axis in (("GX", events.x_axis), ("GZ", events.z_axis)):
            if axis is not None and np.isfinite(axis[row, 0]):
                lines.append("{} {:.9g} {:.9g}".format(key, *np.degrees(axis[row])))
        first_energy = events.energy[row] - later[row]
        hit_count = count if events.hit_count is None else events.hit_count[row]
        lines += [f"SQ {hit_count}", "CT 0 1", "TL 1", f"TE {first_energy:.9g}"]
        lines.append(f"CE {later[row]:.9g} 0   {first_energy:.9g} 0")
        lines.append(
            "CD "
            + "".join("{:.7g} {:.7g} {:.7g}   0 0 0   ".format(*hit) for hit in hits[:2])
            + "0 0 0   0 0 0"
        )
        lines.append(f"LA {min(math.dist(a[:3], b[:3]) for a, b in itertools.pairwise(hits)):.6g}")
        if hit_count == count:
            lines += [
                "CH {} {:.7g} {:.7g} {:.7g} {:.7g} 0 0 0 0 0 1e+15".format(i, *hit)
                for i, hit in enumerate(hits)
            ]
        file.write("\n".join([*lines, ""]).encode())
