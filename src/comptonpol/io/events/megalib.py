"""MEGAlib's files: .tra of reconstructed events, .sim and .evta of hits.

Each event is a record of several lines, and each line begins with a key. These keys are used, and other lines
are ignored:

    SE, EN  SE opens a record, and EN ends the events. The header and EN may be missing, and files may be
            joined end to end.
    ET      The type of event. Only CO, a Compton event, is used. A multiple event, MT, counts as one skipped
            record.
    BD, VT  The event is flagged as bad or as vetoed, and is skipped.
    TI      The time in seconds.
    CE, CD  The energies and the first two sites, as 4 and 18 numbers.
    SQ, CH  The number of sites and each site, where the file has them.
    GX, GZ  The attitude, as the Galactic longitude and latitude of the instrument's x and z axes.
    RX, RZ  The same axes in an outer frame, which is taken as the Galactic one. Beside GX and GZ, this
            rotation follows theirs, and acts in MEGAlib's own Galactic frame, which is mirrored in z.
    IN, NF  IN reads another file in place, and NF goes on in another file. Names are relative to the file
            that holds them, may use $(VARIABLE), and are tried with and without .gz.
    HT      A hit, also as HTsim: the type of detector, x, y, z and the energy. A hit that is marked XO or YO
            (only one side's strip fired) or OF (the energy overflowed) flags its event as bad.
    IA, OI  IA INIT, or else OI, gives the photon's true energy. An event that began with several particles
            has none.

Deposits in guard rings are used only with `detector_effects`. A file is refused if it is in MEGAlib's binary
form, if it includes itself, or if more than 2 % of its records are malformed.

The tests read a .sim and a .tra that cosima and revan wrote. The reading of .evta, MT, RX and RZ follows
MEGAlib's source, and is tested only on files made for the tests.
"""

import itertools
import os
import re
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from comptonpol.data.attitude import axis_angles, axis_vectors, matrices
from comptonpol.data.events import Events
from comptonpol.data.hits import HitChunk, Hits
from comptonpol.data.kinematics import events_from_sites
from comptonpol.errors import InputError
from comptonpol.frames.vectors import unit
from comptonpol.io.events import megalib_scan as layout
from comptonpol.io.streams import text_chunks
from comptonpol.limits import DEEPEST_EVENT_INCLUDE, MOST_LINE_BYTES
from comptonpol.runtime.arrays import Array

_MOST_ROWS = 1 << 15
_MOST_MALFORMED_SHARE = 0.02
_TYPE_LINE = re.compile(rb"^[ \t]*type[ \t]+(tra\b|sim\b|evta\b|orientation)", re.IGNORECASE | re.MULTILINE)
_TRA_LINE = re.compile(rb"^[ \t]*(ET[ \t]+\w\w\s|(IN|NF)[ \t]+\S+\.tra)", re.IGNORECASE | re.MULTILINE)
_HIT_LINE = re.compile(
    rb"^[ \t]*(HT(sim)?[ \t]+\d+[ \t]*;|(IN|NF)[ \t]+\S+\.(sim|evta))", re.IGNORECASE | re.MULTILINE
)
_ORIENTATION_LINE = re.compile(rb"^[ \t]*O[GL]([ \t]+[-+.\d]\S*){5}", re.IGNORECASE | re.MULTILINE)
_LINE_REST = re.compile(rb"[^\r\n]*")


def megalib_type(text: bytes) -> str | None:
    """What the start of a MEGAlib file says it is: "tra", "sim", "evta" or "orientation"."""
    text = text.replace(b"\r", b"\n")
    if declared := _TYPE_LINE.search(text):
        return declared[1].decode().lower()
    lines = {"tra": _TRA_LINE, "sim": _HIT_LINE, "orientation": _ORIENTATION_LINE}
    return next((kind for kind, line in lines.items() if line.search(text)), None)


def read_megalib(path: Path, content: int, parents: tuple[Path, ...] = ()) -> Iterator[Events | HitChunk]:
    """The events in chunks, with those of the files that it includes in their places."""
    if path.resolve() in parents:
        raise InputError(f"{path} includes itself, through {parents[-1]}. Remove that IN or NF line.")
    if len(parents) >= DEEPEST_EVENT_INCLUDE:
        raise InputError(
            f"{path} is included more than {DEEPEST_EVENT_INCLUDE} files deep. Flatten the IN lines."
        )
    following = yield from _Reader(path, content, (*parents, path.resolve())).chunks()
    # A long run is a chain of files, which may be far longer than the limit on nesting.
    visited = {path.resolve(), *parents}
    while following is not None:
        if following.resolve() in visited:
            raise InputError(f"{path}: its NF lines lead back to {following}. Remove one of them.")
        visited.add(following.resolve())
        following = yield from _Reader(following, content, (*parents, following.resolve())).chunks()


class _Reader:
    """The reader of one file. `text` holds what is not yet scanned, and `lines` counts the lines before."""

    def __init__(self, path: Path, content: int, parents: tuple[Path, ...]) -> None:
        self.path, self.content, self.parents = path, content, parents
        self.text, self.lines = b"", 0
        self.in_footer = False
        self.records = self.malformed = 0
        self.first_fault = ""

    def chunks(self) -> Generator[Events | HitChunk, None, Path | None]:
        """The file's records in chunks. The generator returns the file that an NF line names."""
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
                "CE takes 4 numbers, CD 18, GX and GZ 2, TI and SQ 1, and HT 5 or more, with decimal points. "
                "Write the file again with MEGAlib."
            )
        return following

    def _scan_text(self, *, is_last: bool) -> Generator[Events | HitChunk, None, Path | None]:
        text = self.text
        if self.lines == 0 and b"STARTBINARYSTREAM" in text[:8192]:
            raise InputError(f"{self.path} is in MEGAlib's binary form. Write it again as text.")
        end = len(text) if is_last else max(text.rfind(b"\n"), text.rfind(b"\r")) + 1
        as_array = np.frombuffer(text, np.uint8)
        rows = np.empty((_MOST_ROWS, layout.COLUMNS))
        sites = np.empty((end // layout.LEAST_SITE_BYTES + 1, 4), np.float32)
        position = 0
        while True:
            skipped = np.zeros(len(layout.SKIP_REASONS), np.int64)
            stop, position, filled, site_count, fault = layout.scan(
                as_array, position, end, is_last, self.content, rows, sites, skipped
            )
            if records := filled + int(skipped.sum()):
                self.records, self.malformed = self.records + records, self.malformed + int(skipped[-1])
                self.in_footer = False
                if fault >= 0 and not self.first_fault:
                    self.first_fault = f"{self._place(fault)} ({self._rest_of_line(fault)[:60]!r})"
                yield _records(rows[:filled], sites[:site_count], skipped, self.content)
            if stop == layout.NEEDS_TEXT:
                break
            if stop == layout.END_MARK:
                self.in_footer = True
            elif stop != layout.FULL and (named := self._named_file(position)):
                if stop == layout.NEXT_FILE:
                    return named
                yield from read_megalib(named, self.content, self.parents)
        if len(text) - position > MOST_LINE_BYTES:
            raise InputError(
                f"{self._place(position)}: a line or a record is longer than {MOST_LINE_BYTES >> 20} MB. "
                "The file is damaged, or is not MEGAlib's."
            )
        self.text, self.lines = text[position:], self.lines + layout.count_lines(as_array, position)
        return None

    def _named_file(self, position: int) -> Path | None:
        name = self._rest_of_line(position)
        # The footer is free text, where a line may begin with the word "in".
        if self.in_footer and not re.search(r"\.(tra|sim|evta)", name):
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


def _records(rows: Array, sites: Array, skipped: Array, content: int) -> Events | HitChunk:
    listed = Hits(rows[:, layout.SITES].astype(np.int32), sites[:, :3].copy(), sites[:, 3].copy())
    columns = {"time": rows[:, layout.TIME].copy(), **_attitude(rows)}
    if np.any((energy := rows[:, layout.TRUE_ENERGY]) > 0):
        columns["true_energy"] = np.where((energy > 0) & (energy < 1e12), energy, np.nan).astype(np.float32)
    lost = dict(zip(layout.SKIP_REASONS, skipped.tolist(), strict=True))
    if content != layout.EVENTS:
        return HitChunk(listed, columns, lost)
    hit_count = np.where(np.abs(rows[:, layout.HIT_COUNT]) < 1e4, rows[:, layout.HIT_COUNT], listed.count)
    return events_from_sites(
        rows[:, layout.FIRST : layout.FIRST + 3],
        rows[:, layout.SECOND : layout.SECOND + 3],
        rows[:, layout.FIRST_ENERGY],
        rows[:, layout.LATER_ENERGY],
        hit_count=hit_count.astype(np.int16),
        sites=_sites(rows, listed, hit_count),
        skipped=lost,
        **columns,
    )


def _attitude(rows: Array) -> dict[str, Array]:
    """The events' attitude. The outer frame of RX and RZ stands for the Galactic one; any G acts first."""
    axes = [np.radians(rows[:, first : first + 2]) for first in (layout.X_AXIS, layout.Z_AXIS)]
    has_outer, has_galactic = np.isfinite(rows[:, layout.X_VECTOR]), np.isfinite(axes[0][:, 0])
    if has_outer.any():
        with np.errstate(all="ignore"):
            outer = matrices(
                *(unit(rows[:, first : first + 3]) for first in (layout.X_VECTOR, layout.Z_VECTOR))
            )
            mirror = np.array([1, 1, -1])
            outer[has_galactic] *= np.outer(mirror, mirror)
            for axis, own in zip(axes, np.eye(3)[::2], strict=True):
                inner = np.where(has_galactic[:, None], axis_vectors(axis), own)
                axis[has_outer] = axis_angles(np.einsum("nij,nj->ni", outer, inner))[has_outer]
    return {"x_axis": axes[0], "z_axis": axes[1]} if (has_outer | has_galactic).any() else {}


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
