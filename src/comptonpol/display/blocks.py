"""One layout for people, shown by the command line, by `print` and in a notebook."""

import html
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from comptonpol.display.text import GAP, in_columns, visible, wrapped
from comptonpol.findings import UNLISTED, Finding

WIDTH = 100
"""The characters in a line, where no terminal sets their number."""
_CELL = 'style="text-align: left; vertical-align: top"'
_WARNING = 'style="border-left: 4px solid #E69F00; padding-left: 0.6em"'


@dataclass(frozen=True)
class Grid:
    """A table of text. The first cell of each row is its label."""

    rows: Sequence[Sequence[str]]
    headings: Sequence[str] = ()


@dataclass(frozen=True)
class Sentence:
    text: str
    is_bold: bool = False


Block = Grid | Sentence
Line = list[tuple[str, str]]
"""Pieces of text, each with its style on a terminal."""


class Displayed:
    """A base for results that print as their tables and sentences, and then their warnings and notes."""

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def _shown_findings(self) -> Sequence[Finding]:
        raise NotImplementedError

    def __repr__(self) -> str:
        lines = block_lines(self._blocks(), WIDTH)
        lines += [line for finding in self._shown_findings() for line in finding_lines(finding, WIDTH)]
        return "\n".join("".join(text for text, _ in line) for line in lines).rstrip()

    def _repr_html_(self) -> str:
        parts = [_html(block) for block in self._blocks()]
        parts += [
            f"<p {_WARNING * (not one.is_note)}><b>{_escaped(label_of(one))}</b> {_escaped(one.message)}</p>"
            for one in self._shown_findings()
        ]
        # Without these classes a notebook sets whatever lies between two dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def label_of(finding: Finding) -> str:
    return (
        ("Note" if finding.is_note else "Warning") + f" [{finding.code}]" * (finding.code != UNLISTED) + ":"
    )


def block_lines(blocks: Sequence[Block], width: int) -> list[Line]:
    """The blocks as lines for a terminal, with an empty one on either side of a table."""
    lines: list[Line] = []
    for block in blocks:
        if isinstance(block, Sentence):
            lines += [[(line, "bold" * block.is_bold)] for line in wrapped(block.text, width)]
        elif block.rows:
            if lines and lines[-1]:
                lines.append([])
            lines += _grid_lines(block, width)
    return lines


def finding_lines(finding: Finding, width: int) -> list[Line]:
    label = visible(label_of(finding))
    first, *others = wrapped(f"{label} {finding.message}", width, "  ")
    style = "dim" if finding.is_note else "bold yellow"
    return [[(first[: len(label)], style), (first[len(label) :], "")], *([(line, "")] for line in others)]


def _grid_lines(grid: Grid, width: int) -> Iterator[Line]:
    for rows in in_columns([grid.headings, *grid.rows] if grid.headings else grid.rows, width):
        if grid.headings and (headings := rows.pop(0)):
            yield from ([(GAP.join(cells).rstrip(), "bold")] for cells in headings)
            yield [(GAP.join("-" * len(cell) for cell in headings[0]).rstrip(), "dim")]
        for cells in (cells for row in rows for cells in row):
            line, end = GAP.join(cells).rstrip(), len(cells[0])
            yield [(line[:end], "" if grid.headings else "dim"), (line[end:], "")]
        yield []


def _escaped(text: str) -> str:
    return html.escape(visible(text))


def _html(block: Block) -> str:
    def cells(tag: str, texts: Sequence[str]) -> str:
        return "".join(f"<{tag} {_CELL}>{_escaped(text)}</{tag}>" for text in texts)

    if isinstance(block, Sentence):
        return ("<p><b>{}</b></p>" if block.is_bold else "<p>{}</p>").format(_escaped(block.text))
    head = f"<thead><tr>{cells('th', block.headings)}</tr></thead>" if block.headings else ""
    body = "".join(f"<tr>{cells('th', row[:1])}{cells('td', row[1:])}</tr>" for row in block.rows)
    return f"<table>{head}<tbody>{body}</tbody></table>"
