"""Text for a terminal: harmless, and broken into lines where that parts no number from its meaning."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import zip_longest

GAP = "  "
# This character stands for a space at which no line may end. `visible` lets no real one through.
_TIE = "\0"
_NUMBER = r"-?\d[\d,.]*(?:e[-+]?\d+)?"
_TIED_SPACES = re.compile(
    rf"""(?<=\d)\ (?:to|\+-|/)\ (?={_NUMBER})
    | (?<=\d)\ (?=(?:%|deg|keV|cm2?|s|kg|sigma)(?!\w))
    | (?:(?<=\bp)\ =|\ [<>])\ (?={_NUMBER})
    | (?<=\bno)\ (?=limit)
    | (?:(?<=[<>])|(?<=\btheta))\ (?={_NUMBER})
    | (?<=\d)\ at\ (?=\d+\ %)""",
    re.VERBOSE,
)


def visible(text: str) -> str:
    """The text with its control characters spelt out, since a terminal would obey those of a file's."""
    return "".join(
        one
        if one.isprintable() or unicodedata.category(one) == "Zs"
        else one.encode("unicode_escape").decode()
        for one in text
    )


def in_words(items: Sequence[str]) -> str:
    """A list as a sentence has it: a, b and c."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def wrapped(text: str, width: int, indent: str = "") -> list[str]:
    """The text in lines, all but the first after `indent`. A long word, such as a path, stays whole."""
    lines = textwrap.wrap(
        _tied(text), max(width, 1), subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return [line.replace(_TIE, " ") for line in lines]


def in_columns(rows: Sequence[Sequence[str]], width: int) -> Iterator[list[list[list[str]]]]:
    """Tables of rows of lines of padded cells. Columns that do not fit go to a next table, with the first."""
    labels, *others = zip_longest(*rows, fillvalue="")
    groups = [[labels]]
    for column in others:
        if len(groups[-1]) > 1 and _total(list(map(_narrowest, [*groups[-1], column]))) > width:
            groups.append([labels])
        groups[-1].append(column)
    for columns in groups:
        widths = _widths(columns, width)
        yield [_lines(row, widths) for row in zip(*columns, strict=True)]


def _tied(text: str) -> str:
    return _TIED_SPACES.sub(lambda match: match[0].replace(" ", _TIE), visible(text))


def _narrowest(column: Sequence[str]) -> int:
    return max((len(word) for cell in column for word in _tied(cell).split(" ")), default=0)


def _total(widths: Sequence[int]) -> int:
    return sum(widths) + len(GAP) * (len(widths) - 1)


def _widths(columns: Sequence[Sequence[str]], width: int) -> list[int]:
    """The columns' widths. The widest gives way, down to its longest word; only the last may stick out."""
    widths = [min(max(len(visible(cell)) for cell in column), width) for column in columns]
    least = list(map(_narrowest, columns))
    least[-1] = min(least[-1], width // 2)
    widths = list(map(max, widths, least))
    while _total(widths) > width and (loose := [i for i, own in enumerate(widths) if own > least[i]]):
        widths[max(loose, key=widths.__getitem__)] -= 1
    return widths


def _lines(row: Sequence[str], widths: Sequence[int]) -> list[list[str]]:
    cells = map(wrapped, row, widths)
    return [list(map(str.ljust, line, widths)) for line in zip_longest(*cells, fillvalue="")]
