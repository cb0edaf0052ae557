"""Tables as text: CSV, TSV, blank-separated and ECSV, however a spreadsheet or a person saved them."""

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
from comptonpol.io.events.columns import SEARCHES, UNITS, WHOLE_EVENTS, Layout, find_layout
from comptonpol.io.events.delimited_scan import scan_rows
from comptonpol.runtime.arrays import Array

_DELIMITERS = ("\t", ";", ",", "|", " ")
_MOST_TITLE_LINES = 200
_SAMPLE_BYTES = 1 << 18
_NUMBER = re.compile(r'\s*"?[-+\N{MINUS SIGN}]?[.,]?\d')
_UNIT_NAMES = {unit.lower() for units in UNITS.values() for unit in units}


@dataclass(frozen=True)
class TextTable:
    path: Path
    layout: Layout
    delimiter: str
    fields: int
    lines_before: int
    has_decimal_commas: bool

    def chunks(self) -> Iterator[tuple[dict[str, Array], int]]:
        """The wanted columns as they stand in the file, and the number of rows that are cut short."""
        target = np.full(self.fields, -1)
        target[[column.index for column in self.layout.columns.values()]] = range(len(self.layout.columns))
        # With decimal commas a point would be a thousands mark, which is refused, not guessed at.
        spelling = bytes.maketrans(b",.", b".?") if self.has_decimal_commas else None
        text, lines = b"", 0
        with closing(streams.text_chunks(self.path)) as chunks:
            for chunk in itertools.chain(chunks, [None]):
                text = _plain_lines(text + (chunk or b""), is_last=chunk is None)
                while lines < self.lines_before and b"\n" in text:
                    text, lines = text.partition(b"\n")[2], lines + 1
                end = (
                    0 if lines < self.lines_before else len(text) if chunk is None else text.rfind(b"\n") + 1
                )
                if len(text) - end > streams.MOST_LINE_BYTES:
                    raise InputError(
                        f"{self.path}, line {lines + 1}: it is longer than 1 MB. The file is damaged."
                    )
                line_count = text.count(b"\n", 0, end)
                rows = np.empty((line_count + 1, len(self.layout.columns)))
                filled, fault = scan_rows(
                    np.frombuffer(text.translate(spelling), np.uint8), end, ord(self.delimiter), target, rows
                )
                is_cut_short = (
                    fault >= 0
                    and chunk is None
                    and text.count(self.delimiter.encode(), fault) < self.fields - 1
                )
                if fault >= 0 and not is_cut_short:
                    raise self._unreadable(
                        lines + text.count(b"\n", 0, fault) + 1, text[fault:].partition(b"\n")[0]
                    )
                yield dict(zip(self.layout.columns, rows[:filled].T, strict=True)), int(is_cut_short)
                text, lines = text[end:], lines + line_count

    def _unreadable(self, number: int, line: bytes) -> InputError:
        mark = "comma" if self.has_decimal_commas else "point"
        return InputError(
            f"{self.path}, line {number}: cannot read {line[:100].decode(errors='replace')!r}. Each row "
            f"needs {self.fields} fields, and plain numbers with a decimal {mark} and no thousands marks. "
            "Mend the line, or begin it with #."
        )


def _plain_lines(text: bytes, *, is_last: bool) -> bytes:
    """A carriage return at the very end waits to see whether a line feed follows."""
    held = b"\r" if text.endswith(b"\r") and not is_last else b""
    text = text.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return streams.without_error_cells(text).replace("\N{MINUS SIGN}".encode(), b"-") + held


def open_text_table(path: Path, names: Mapping[str, str] | Sequence[str] | None) -> TextTable | None:
    """None if no line near the top names the columns of a table. `names` as from `parse_mapping`."""
    lines = streams.decode(streams.head(path, _SAMPLE_BYTES)).split("\n")
    units = _ecsv_units(path, lines) if lines[0].startswith("# %ECSV") else {}
    mapping = names if isinstance(names, Mapping) else None
    top = list(enumerate(lines[:_MOST_TITLE_LINES]))
    for kinds, (number, line), delimiter in itertools.product(SEARCHES, top, _DELIMITERS):
        headings = _fields(line, delimiter)
        stated, first_row = [units.get(heading, "") for heading in headings], number + 1
        below = _fields(lines[first_row], delimiter) if first_row < len(lines) else []
        if len(below) == len(headings) and {cell.strip("[]() ").lower() for cell in below} & _UNIT_NAMES:
            stated, first_row = [cell.strip("[]() ") for cell in below], first_row + 1
        may_head = kinds is WHOLE_EVENTS or _is_above_numbers(
            lines[first_row : first_row + 20], delimiter, len(headings)
        )
        if may_head and (layout := find_layout(str(path), headings, stated, mapping, kinds)):
            return _table(path, layout, delimiter, len(headings), lines, first_row)
    if names is None or isinstance(names, Mapping) or not (layout := find_layout(str(path), names)):
        return None
    for (number, line), delimiter in itertools.product(top, _DELIMITERS):
        if len(_fields(line, delimiter)) == len(names) and _NUMBER.match(line):
            return _table(path, layout, delimiter, len(names), lines, number)
    return None


def _is_above_numbers(below: list[str], delimiter: str, fields: int) -> bool:
    """A row of units may come first."""
    rows = filter(None, (_fields(line, delimiter) for line in below if not line.startswith("#")))
    first, second = next(rows, []), next(rows, [])
    if any(map(_NUMBER.match, first)):
        return min(2, fields) <= len(first) <= fields
    return len(second) == fields and all(map(_NUMBER.match, second)) and len(first) <= fields


def _table(
    path: Path, layout: Layout, delimiter: str, fields: int, lines: list[str], first_row: int
) -> TextTable:
    rows = (_fields(line, delimiter) for line in lines[first_row : first_row + 500] if line[:1] != "#")
    cells = (row[column.index] for row in rows if len(row) >= fields for column in layout.columns.values())
    has_commas = delimiter != "," and any(re.fullmatch(r"[^.]*\d,\d[^.]*", cell) for cell in cells)
    return TextTable(path, layout, delimiter, fields, first_row, has_commas)


def _fields(line: str, delimiter: str) -> list[str]:
    line = line.lstrip("#").replace("\0", "")[:10_000]
    if delimiter == " ":
        # A unit in brackets belongs to the name before it.
        return re.findall(r'"[^"]*"|\S+(?:\s+(?:\[[^]]*\]|\([^)]*\)))?', line)
    fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    while fields and not fields[-1].strip():
        fields.pop()
    return fields


def _ecsv_units(path: Path, lines: list[str]) -> dict[str, str]:
    from astropy.table import Table

    header = list(itertools.takewhile(lambda line: line.startswith("#"), lines))
    try:
        table = Table.read(lines[: len(header) + 1], format="ascii.ecsv")
    except Exception as error:  # astropy and its YAML parser raise many kinds
        raise InputError(f"{path}: its ECSV header cannot be read ({error}). Write the file again.") from None
    return {name: str(table[name].unit or "") for name in table.colnames}
