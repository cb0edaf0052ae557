"""The rows of a table that is text. `text_search.py` finds where they begin, and what parts their fields."""

import csv
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from comptonpol.errors import InputError
from comptonpol.io import streams
from comptonpol.io.tables.table import ROW_NUMBER, Chunk, Table, flattened
from comptonpol.limits import MOST_LINE_BYTES

NUMBER = re.compile(r'[\s"]*([-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?|nan?|[-+]?inf)?[\s"]*', re.IGNORECASE)
_THOUSANDS = re.compile(r"(?<![\d.])[1-9]\d{0,2}[.,]\d{3}(?!\d)")
_LONGEST_SPLIT = 100_000
_TIDYING = tuple(
    re.compile(pattern, re.MULTILINE)
    for pattern in (
        # MEGAlib puts DP before each point, and EN after the last.
        rb"()^[ \t\"]*(DP[ \t]|EN[ \t,;\"]*$)",
        # HEASARC rules its tables, and closes them with a word.
        rb"()^[ \t]*([|+]?[-=]{3}[-=+|: \t]*|BatchEnd[ \t]*|<END>[ \t]*)$",
        # A comment after a row of numbers.
        rb"^([ \t\",;]*[-+.\d][-+.\deE \t\",;]*)#.*",
    )
)


def tidied(lines: bytes) -> bytes:
    """The lines without what people and programs put around a small table's rows. None changes its number."""
    for pattern in _TIDYING:
        lines = pattern.sub(rb"\1", lines)
    return lines


def plain_lines(text: bytes, *, is_last: bool) -> bytes:
    """The text with plain line ends. A last carriage return waits to see whether a line feed follows."""
    held = b"\r" if text.endswith(b"\r") and not is_last else b""
    text = text.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return streams.without_error_cells(text).replace("\N{MINUS SIGN}".encode(), b"-") + held


def fields_of(line: str, delimiter: str) -> list[str]:
    line = line.lstrip("#").replace("\0", "")[:_LONGEST_SPLIT]
    if delimiter == " ":
        # A unit in brackets belongs to the name before it.
        return re.findall(r'"[^"]*"|\S+(?:\s{1,9}(?:\[[^]]{0,99}\]|\([^)]{0,99}\)))?', line)
    fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    while fields and not fields[-1].strip():
        fields.pop()
    return fields


@dataclass(frozen=True, kw_only=True, eq=False)
class TextTable(Table):
    path: Path
    delimiter: str
    lines_before: int
    sample: tuple[str, ...]
    """The first rows."""
    is_small: bool
    """Whether its lines are to be `tidied`, which would slow the reading of events."""
    other_delimiters: bytes = b""
    """Further characters that count as blanks."""
    has_data_points: bool = False
    """Whether its rows begin with MEGAlib's DP."""

    @property
    def is_in_order(self) -> bool:
        return True

    def chunks(self, places: Mapping[str, int], *, with_lists: bool = False) -> Iterator[Chunk]:
        from comptonpol.io.tables.text_scan import scan_rows

        wanted = sorted(set(places.values()))
        target = np.full(len(self.headings), -1)
        target[wanted] = range(len(wanted))
        has_commas = self._has_decimal_commas(wanted)
        # With decimal commas a point would be a thousands mark, which is refused, not guessed at.
        before, after = (
            (b",.", b".?") if has_commas else (self.other_delimiters, b" " * len(self.other_delimiters))
        )
        spelling = bytes.maketrans(before, after) if before else None
        for text, lines, is_last in self._whole_lines():
            # A row has at least a byte for each field, which bounds the memory for a file of empty lines.
            rows = np.empty((min(text.count(b"\n"), len(text) // len(target)) + 1, len(wanted)))
            filled, fault = scan_rows(
                np.frombuffer(text.translate(spelling), np.uint8),
                len(text),
                ord(self.delimiter),
                target,
                rows,
            )
            is_cut_short = (
                fault >= 0 and is_last and text.count(self.delimiter.encode(), fault) < len(target) - 1
            )
            if fault >= 0 and (self.is_small or not is_cut_short):
                line = text[fault:].partition(b"\n")[0]
                raise self._unreadable(lines + text.count(b"\n", 0, fault) + 1, line, wanted, has_commas)
            columns = {name: rows[:filled, wanted.index(place)] for name, place in places.items()}
            yield Chunk(columns, int(is_cut_short))

    def words(self, place: int) -> Iterator[str]:
        return ("".join(row[place : place + 1]).strip('" \t') for _, row in self._numbered_rows())

    def row_name(self, row: int) -> str:
        number, _ = next(itertools.islice(self._numbered_rows(), row, None))
        return f"line {number}"

    def require_no_thousands_marks(self, place: int, *, even_in_all_rows: bool = False) -> None:
        if not _THOUSANDS.search(sample := "\n".join(self.sample)):
            return
        rows = (fields_of(line, self.delimiter) for line in self.sample)
        cells = [cell for row in rows if (cell := "".join(row[place : place + 1]).strip('" \t+-'))]
        marked = [cell for cell in cells if _THOUSANDS.fullmatch(cell)]
        whole = [int(cell) for cell in cells if re.fullmatch(r"\d{1,3}", cell)]
        if not marked or len(marked) + len(whole) < len(cells):
            return
        stands_out = max(whole, default=0) > 10 * max(int(cell[:-4]) + 1 for cell in marked) + 100
        # Between semicolons a point is as likely a thousands mark, and so is a comma anywhere.
        is_unusual = self.delimiter == ";" or "," in marked[0]
        has_decimals = re.search(r"\d[.,]\d", _THOUSANDS.sub("", sample))
        if even_in_all_rows or stands_out or (is_unusual and not has_decimals):
            first, name = marked[0], self.headings[place].strip() or "the number"
            raise InputError(
                f"{self.origin}, row {cells.index(first) + 1}: {name} "
                f"{first} seems to mean {first[:-4]}{first[-3:]}, and is ambiguous. Write numbers without "
                f"thousands marks; or, if these are decimals, add a fourth one, as in {first}0."
            )

    def _numbered_rows(self) -> Iterator[tuple[int, list[str]]]:
        """The number of each row's line, and its fields."""
        for text, before, _ in self._whole_lines():
            for number, line in enumerate(text.decode(errors="replace").split("\n"), before + 1):
                if not line.lstrip(' \t"').startswith("#") and (row := fields_of(line, self.delimiter)):
                    yield number, row

    def _whole_lines(self) -> Iterator[tuple[bytes, int, bool]]:
        """Blocks of whole lines, with the count of lines before each, and whether it is an open last one."""
        text, lines = b"", 0
        with closing(streams.text_chunks(self.path)) as chunks:
            for chunk in itertools.chain(chunks, [None]):
                text = plain_lines(text + (chunk or b""), is_last=chunk is None)
                *titles, text = text.split(b"\n", max(self.lines_before - lines, 0))
                lines += len(titles)
                end = (
                    0 if lines < self.lines_before else len(text) if chunk is None else text.rfind(b"\n") + 1
                )
                if len(text) - end > MOST_LINE_BYTES:
                    raise InputError(
                        f"{self.path}, line {lines + text.count(10, 0, end) + 1}: it is longer than "
                        f"{MOST_LINE_BYTES >> 20} MB, which is the limit. The file is damaged."
                    )
                whole, text = text[:end], text[end:]
                yield tidied(whole) if self.is_small else whole, lines, chunk is None
                lines += whole.count(b"\n")

    def _has_decimal_commas(self, places: list[int]) -> bool:
        if self.delimiter == "," or self.other_delimiters:
            return False
        rows = (fields_of(line, self.delimiter) for line in self.sample if "," in line)
        cells = (row[place] for row in rows for place in places if place < len(row))
        return any("." not in cell and re.search(r"\d,\d", cell) for cell in cells)

    def _unreadable(
        self, number: int, line: bytes, places: Sequence[int] = (), has_commas: bool = False
    ) -> InputError:
        text = line.decode(errors="replace")
        shown, cells = repr(text[:100]), fields_of(text, self.delimiter)
        # The beginning of a long row may not show the fault.
        if len(text) > 100 and len(cells) <= len(self.headings):
            odd = (
                place for place in places if place < len(cells) and not NUMBER.fullmatch(cells[place][:100])
            )
            shown = next(
                (f"{cells[place].strip()[:40]!r} under {self.headings[place].strip()!r}" for place in odd),
                shown,
            )
        return InputError(
            f"{self.path}, line {number}: cannot read {shown}. Each row "
            f"needs {len(self.headings)} fields, and plain numbers with a decimal "
            f"{'comma' if has_commas else 'point'} and no thousands marks. Mend the line, or begin it with #."
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Geant4Table(TextTable):
    """The CSV of Geant4's analysis manager, whose cells may hold lists."""

    lists: frozenset[int]
    list_delimiter: str

    def has_lists(self, place: int) -> bool:
        return place in self.lists

    def chunks(self, places: Mapping[str, int], *, with_lists: bool = False) -> Iterator[Chunk]:
        if self.lists.isdisjoint(places.values()):
            yield from super().chunks(places)
            return
        if not with_lists:
            raise InputError(
                f"{self.path} holds lists, which only a table of hits may. Give a number in each cell."
            )
        for text, lines, is_last in self._whole_lines():
            parts: dict[str, list[float | list[float]]] = {name: [] for name in places}
            cut_short = 0
            for number, line in enumerate(text.split(b"\n"), lines + 1):
                if not line.strip(b", \t") or line.startswith(b"#"):
                    continue
                try:
                    for name, cell in self._row(number, line, places).items():
                        parts[name].append(cell)
                except InputError:
                    if not is_last:
                        raise
                    cut_short = 1
            yield flattened(parts, with_lists=True)._replace(cut_short=cut_short)

    def _row(self, number: int, line: bytes, places: Mapping[str, int]) -> dict[str, float | list[float]]:
        cells, row = line.split(self.delimiter.encode()), dict[str, float | list[float]]()
        try:
            for name, place in places.items():
                if place in self.lists:
                    row[name] = [
                        float(item) for item in cells[place].split(self.list_delimiter.encode()) if item
                    ]
                else:
                    row[name] = number if place == ROW_NUMBER else float(cells[place])
        except (ValueError, IndexError):
            raise self._unreadable(number, line) from None
        if len(cells) < len(self.headings) or any(map(bytes.strip, cells[len(self.headings) :])):
            raise self._unreadable(number, line)
        if len({len(cell) for cell in row.values() if isinstance(cell, list)}) > 1:
            raise InputError(
                f"{self.path}, line {number}: its lists differ in length. Give each hit in all of them."
            )
        return row
