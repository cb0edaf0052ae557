"""Finding the table in a text file, however a program, a spreadsheet or a person saved it.

The text may be UTF-8, UTF-16 or a single-byte code page, with any line ending and letter case. It may have
quotes, title rows, empty rows, comments that begin with #, and the quoted row names of R. It may have decimal
commas, unless commas also part the fields. An empty cell, NA, null, nan or -- is a missing number.

Text that could be read in two ways is refused: numbers such as 23.517 whose mark could part thousands, a
first line 0,1,2 that could be the headings which pandas gives to unnamed columns, and rows with more fields
than there are headings.
"""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from comptonpol.errors import InputError
from comptonpol.io import streams
from comptonpol.io.tables.headings import UNITS, is_unit, spelt
from comptonpol.io.tables.stored import in_memory
from comptonpol.io.tables.table import Table
from comptonpol.io.tables.text import NUMBER, Geant4Table, TextTable, fields_of, plain_lines, tidied
from comptonpol.limits import MOST_TITLE_LINES, require_room

Test = Callable[[Table], bool]
"""Whether a table's headings are those that are sought."""

_DELIMITERS = ("\t", ";", ",", "|", " ")
_SAMPLE_BYTES, _SAMPLE_ROWS = 1 << 19, 500
_STARTS_NUMBER = re.compile(r'\s*"?[-+]?[.,]?\d')
_ONLY_NUMBERS = re.compile(r'[-+.\s",;|]*\d[-+.\deE\s",;|]*')
_EMPTY = ("", "null", "nan", "na", "n/a", "--")
_MOST_WORDS_IN_A_HEADING = 3
# R's write.table gives each row a name in quotes, and that column no heading.
_NAMED_ROW = re.compile(r'"[^"]*"([ \t;,])')
_DATA_POINT = re.compile(rb"^[ \t]*DP[ \t]", re.MULTILINE)
# Python's objects for a cell take many times its bytes.
_ECSV_GROWTH = 10


def text_table(
    path: Path, tests: Sequence[Test], *, is_small: bool, width: int | None = None
) -> Table | None:
    """The table whose headings pass the earliest test; failing that, the rows of numbers, if there are any.

    `width` is the number of columns, if the user has named them.
    """
    start = plain_lines(streams.decode(streams.head(path, _SAMPLE_BYTES)).encode(), is_last=True)
    lines = (tidied(start) if is_small else start).decode().split("\n")
    text = _Text(path, _with_heading_for_row_names(lines), is_small, bool(_DATA_POINT.search(start)))
    if declared := text.geant4() or text.heasarc() or text.ecsv():
        return declared
    candidates = list(text.candidates())
    for test, table in itertools.product(tests, filter(text.is_above_numbers, candidates)):
        if test(table):
            return text.completed(table)
    # The headings may be right and the first rows spoilt. Words between blanks are more likely a title.
    guess = text.guess(width)
    for test, table in itertools.product(tests, candidates):
        count = len(table.headings)
        is_credible = guess is None or count == len(guess.headings) or (table.delimiter != " " and count > 1)
        if is_credible and not (is_small and guess) and test(table):
            return text.completed(table)
    if guess and not any(guess.headings) and not text.has_data_points:
        text.require_no_numbered_headings(guess)
        if width is None:
            text.require_no_short_headings(guess, tests)
    return guess and text.completed(guess)


@dataclass(frozen=True)
class _Text:
    path: Path
    lines: list[str]
    is_small: bool
    has_data_points: bool

    def candidates(self) -> Iterator[TextTable]:
        """A table for each line near the top, as if that held the headings."""
        top = list(enumerate(self.lines[:MOST_TITLE_LINES]))
        if self.is_small:
            # Its headings are everyday words, so only those nearest above the numbers count.
            top = list(itertools.takewhile(lambda one: not _ONLY_NUMBERS.fullmatch(one[1]), top))[::-1]
        for (number, line), delimiter in itertools.product(top, _DELIMITERS):
            if line.strip() and not _is_row(line) and (delimiter in line or delimiter in "\t "):
                yield self._headed(number, delimiter)

    def is_above_numbers(self, table: TextTable) -> bool:
        delimiter, count = table.delimiter, len(table.headings)
        lines = [line for line in self._rows(table.lines_before, 20) if line.strip(f'{delimiter} \t"')]
        first, second = (fields_of(line, delimiter) for line in [*lines, "", ""][:2])
        if self.is_small:
            has_gap = len(first) < count or any(cell.strip().lower() in _EMPTY for cell in first)
            return (
                bool(lines) and _fills(lines[0], table) and (has_gap or any(map(_STARTS_NUMBER.match, first)))
            )
        if any(map(_STARTS_NUMBER.match, first)):
            return min(2, count) <= len(first) <= count
        # One spoilt row may come first.
        return len(second) == count and all(map(_STARTS_NUMBER.match, second)) and len(first) <= count

    def guess(self, width: int | None) -> TextTable | None:
        """The first rows of numbers, under the nearest line that has a word for each of their columns."""
        for number, line in enumerate(self.lines[:MOST_TITLE_LINES]):
            if line.lstrip().startswith("#") or not (_is_row(line) or (width and _STARTS_NUMBER.match(line))):
                continue
            splits = {one: fields for one in _DELIMITERS if (fields := fields_of(line, one))}
            splits = {one: fields for one, fields in splits.items() if width in (None, len(fields))}
            if splits:
                delimiter = max(splits, key=lambda one: _merit(splits[one], one))
                table = self._table(("",) * len(splits[delimiter]), delimiter, number)
                return self._with_nearest_headings(table)
        return None

    def require_no_numbered_headings(self, table: TextTable) -> None:
        """Refuse the numbers that pandas gives to columns with no names, which look like a row."""
        line, count = self.lines[table.lines_before].strip(" "), len(table.headings)
        numbered = (list(map(str, range(count))), ["", *map(str, range(count - 1))])
        is_numbered = count > 1 and line.replace('"', "").split(table.delimiter) in numbered
        if is_numbered and self._rows(table.lines_before + 1, 1):
            raise InputError(
                f"{self.path}, line {table.lines_before + 1}: {line[:40]!r} could be a row, or the headings "
                "that pandas gives to unnamed columns. If they are headings, put the columns' names in "
                "their place; if it is a row, write 0.0 for its 0."
            )

    def require_no_short_headings(self, table: TextTable, tests: Sequence[Test]) -> None:
        """Refuse rows with more fields than headings: nothing tells which of them the headings belong to."""
        number = table.lines_before - 1
        if number < 0 or self.lines[number].lstrip().startswith("#"):
            return
        headed = self._headed(number, table.delimiter)
        if 1 < len(headed.headings) < len(table.headings) and any(test(headed) for test in tests):
            raise InputError(
                f"{self.path}, line {number + 2}: cannot read a row of {len(table.headings)} fields under "
                f"{len(headed.headings)} headings. Give every column a heading, and write numbers without "
                "thousands marks."
            )

    def completed(self, table: TextTable) -> TextTable:
        """The table with its sample, remarks and delimiters, which candidates go without."""
        sample = self._rows(table.lines_before, _SAMPLE_ROWS)
        table = replace(table, sample=sample, remarks="\n".join(self.lines[: table.lines_before]))
        is_mixed = table.delimiter == " " or not all(table.delimiter in line for line in sample)
        counts = {len(re.findall(r"[^,;\s]+", line)) for line in sample if line.strip(",; \t")}
        if self.is_small and is_mixed and counts == {len(table.headings)}:
            return replace(table, delimiter=" ", other_delimiters=b",;")
        return table

    def geant4(self) -> Table | None:
        if not self.lines[0].startswith("#class tools::wcsv::ntuple"):
            return None
        header = "\n".join(self._comments)
        columns = re.findall(r"^#column (\S+(?: \S+)*?) ([^\s,]+)[ ,]*$", header, re.MULTILINE)
        codes = dict(re.findall(r"^#(\w*separator) (9|[3-9]\d|1[01]\d|12[0-6])\b", header, re.MULTILINE))
        plain = self._table(
            [name for _, name in columns], chr(int(codes.get("separator", 44))), len(self._comments)
        )
        return Geant4Table(
            **vars(self.completed(plain)),
            lists=frozenset(
                place for place, (kind, _) in enumerate(columns) if "[]" in kind or "vector" in kind
            ),
            list_delimiter=chr(int(codes.get("vector_separator", 59))),
        )

    def heasarc(self) -> Table | None:
        """The table, if the text is in the HEASARC's transportable form, TDAT."""
        if not self.lines[0].startswith("<HEADER>") or "<DATA>" not in self.lines:
            return None
        header = "\n".join(self.lines[: (first := self.lines.index("<DATA>") + 1)])
        names = " ".join(re.findall(r"^line\[1\] *=(.*)", header, re.MULTILINE)).split()
        units = dict(re.findall(r"^field\[(\w+)\] *= *[^\s_]+_(\S+)", header, re.MULTILINE))
        return self.completed(self._table(names, "|", first, [units.get(name, "") for name in names]))

    def ecsv(self) -> Table | None:
        if not self.lines[0].startswith("# %ECSV"):
            return None
        first = len(self._comments) + 1
        # Only astropy can read arrays, dates and other objects.
        if re.search(r"subtype|__serialized_columns__.*Time|datetime64", "".join(self._comments)):
            with streams.opened(self.path) as content:
                size = content.seek(0, 2)
                require_room(str(self.path), _ECSV_GROWTH * size, "Write it as FITS.")
                content.seek(0)
                return in_memory(self._astropy(streams.decode(content.read()).splitlines()), str(self.path))
        empty = self._astropy(self.lines[:first])
        delimiter = (
            "," if re.search(r"^# delimiter: *['\"]?,", "\n".join(self._comments), re.MULTILINE) else " "
        )
        names = [name.strip('"') for name in fields_of(self.lines[first - 1], delimiter)]
        units = [str(getattr(empty.columns.get(name), "unit", None) or "") for name in names]
        return replace(
            self.completed(self._table(names, delimiter, first, units)), meta=empty.meta, remarks=""
        )

    def _astropy(self, lines: list[str]) -> Any:
        from astropy.table import Table

        try:
            return Table.read(lines, format="ascii.ecsv")
        except Exception as error:  # astropy and its YAML parser raise many kinds
            reason = str(error).partition("\n")[0]
            raise InputError(
                f"{self.path} is a damaged or incomplete ECSV file ({reason}). Write it again."
            ) from None

    @cached_property
    def _comments(self) -> list[str]:
        """The comment lines at the top."""
        return list(itertools.takewhile(lambda line: line.startswith("#"), self.lines))

    def _rows(self, first: int, most: int) -> tuple[str, ...]:
        lines = itertools.islice(self.lines, first, None)
        return tuple(itertools.islice((line for line in lines if line.strip()[:1] not in ("", "#")), most))

    def _table(
        self, headings: Sequence[str], delimiter: str, first: int, units: Sequence[str] = ()
    ) -> TextTable:
        return TextTable(
            origin=str(self.path),
            headings=tuple(headings),
            units=tuple(units) or ("",) * len(headings),
            path=self.path,
            delimiter=delimiter,
            lines_before=first,
            sample=(),
            is_small=self.is_small,
            has_data_points=self.has_data_points,
        )

    def _headed(self, number: int, delimiter: str) -> TextTable:
        headings = [name.strip('"') for name in fields_of(self.lines[number], delimiter)]
        below = self.lines[number + 1 : number + 2]
        units = [
            cell.strip('[]() "') if cell[:1] in '[( "' else cell
            for cell in fields_of("".join(below), delimiter)
        ]
        # Blanks cannot show which cells are empty.
        fits = len(units) == len(headings) or (delimiter != " " and len(units) < len(headings))
        if fits and _are_units(units) and not _is_row(below[0]):
            units = [unit if unit.strip("- ") else "" for unit in units]
            return self._table(headings, delimiter, number + 2, units + [""] * (len(headings) - len(units)))
        return self._table(headings, delimiter, number + 1)

    def _with_nearest_headings(self, table: TextTable) -> TextTable:
        above = [number for number in range(table.lines_before) if self.lines[number].strip('#,;| \t"')]
        # The line before the last has the headings if the last has the units.
        for number, delimiter in itertools.product(above[-2:], (table.delimiter, *_DELIMITERS)):
            headed, is_alike = self._headed(number, delimiter), delimiter == table.delimiter
            words = len(fields_of("".join(headed.headings[:1]), " "))
            is_sentence = words > (_MOST_WORDS_IN_A_HEADING if is_alike else 1)
            fits = len(headed.headings) == len(table.headings) or (
                is_alike and _fills(self.lines[table.lines_before], headed)
            )
            if fits and headed.lines_before > above[-1] and not is_sentence:
                return replace(table, headings=headed.headings, units=headed.units)
        return table


def _with_heading_for_row_names(lines: list[str]) -> list[str]:
    """The lines, with an empty heading for the row names of R's write.table."""
    if len(lines) < 2 or not lines[0].startswith('"') or not (row := _NAMED_ROW.match(lines[1])):
        return lines
    delimiter = row[1]
    headings, cells = (fields_of(line, delimiter) for line in lines[:2])
    # A quoted title above quoted headings has no numbers below it, and R puts no quotes round numbers.
    has_numbers = re.search(rf"{delimiter}[-+.\d]", lines[1])
    if len(cells) != len(headings) + 1 or not has_numbers:
        return lines
    return [f'""{delimiter}{lines[0]}', *lines[1:]]


def _are_units(cells: Sequence[str]) -> bool:
    """Whether a row holds units. Beside "max", "min" is a heading; a dash stands for no unit."""
    words = set(map(spelt, cells))
    has_time = "max" not in words and not words.isdisjoint({*UNITS["time"], "mjd"})
    return has_time or words == {"-"} or any(map(is_unit, cells))


def _fills(row: str, table: TextTable) -> bool:
    """Whether it has a cell for each column, though the last ones may be empty."""
    # Those are decimal commas.
    if table.delimiter == "," and re.fullmatch(r"[^.]*\d,\d[^.]*", row) and re.search(r"\d[;\t]", row):
        return False
    filled, count = len(fields_of(row, table.delimiter)), len(table.headings)
    return filled == count or (table.delimiter != " " and filled < count <= row.count(table.delimiter) + 1)


def _is_row(line: str) -> bool:
    """Whether half of a line's words begin as numbers do. A spoilt row then does not pass for a title."""
    words = re.findall(r'[^,;|\s"]+', line[:1000])
    return bool(words) and 2 * sum(bool(_STARTS_NUMBER.match(word)) for word in words) >= len(words)


def _merit(fields: list[str], delimiter: str) -> tuple[bool, bool, int]:
    """The rank of a way to split a row. Blanks also stand within text, and so come last."""
    are_numbers = [bool(NUMBER.fullmatch(field[:100])) for field in fields]
    is_whole = len(fields) > 1 and all(are_numbers)
    return is_whole, len(fields) > 1, 0 if is_whole or delimiter == " " else 1 + sum(are_numbers)
