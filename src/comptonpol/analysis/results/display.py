"""One layout for people, shown by the command line, by `print` and in a notebook."""

import html
import io
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from comptonpol.findings import UNLISTED, Finding

if TYPE_CHECKING:
    from rich.console import RenderableType

_WIDTH = 100
_CELL = 'style="text-align: left; vertical-align: top"'
_WARNING = 'style="border-left: 4px solid #E69F00; padding-left: 0.6em"'


@dataclass(frozen=True)
class Grid:
    """The first cell of each row is its label."""

    rows: Sequence[Sequence[str]]
    headings: Sequence[str] = ()


@dataclass(frozen=True)
class Sentence:
    text: str
    is_bold: bool = False


Block = Grid | Sentence


class Displayed:
    """It prints as its blocks, and then its warnings and notes."""

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def _shown_findings(self) -> Sequence[Finding]:
        raise NotImplementedError

    def __repr__(self) -> str:
        from rich.console import Console

        text = io.StringIO()
        console = Console(
            file=text, width=_WIDTH, height=1, color_system=None, force_jupyter=False, legacy_windows=False
        )
        for block in self._blocks():
            console.print(_renderable(block, is_ruled=False), *[""] * isinstance(block, Grid))
        lines = [line.rstrip() for line in text.getvalue().splitlines()]
        for finding in self._shown_findings():
            lines += textwrap.wrap(
                f"{label_of(finding)} {finding.message}",
                _WIDTH,
                subsequent_indent="  ",
                break_long_words=False,
                break_on_hyphens=False,
            )
        return "\n".join(lines).rstrip()

    def _repr_html_(self) -> str:
        parts = [_html(block) for block in self._blocks()]
        parts += [
            f"<p {_WARNING * (not one.is_note)}><b>{html.escape(label_of(one))}</b> "
            f"{html.escape(one.message)}</p>"
            for one in self._shown_findings()
        ]
        # Without these classes a notebook sets whatever lies between two dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def label_of(finding: Finding) -> str:
    return (
        ("Note" if finding.is_note else "Warning") + f" [{finding.code}]" * (finding.code != UNLISTED) + ":"
    )


def for_terminal(shown: Displayed) -> list["RenderableType"]:
    """Without the warnings, which the command line sends to standard error."""
    return [_renderable(block, is_ruled=True) for block in shown._blocks()]


def _renderable(block: Block, *, is_ruled: bool) -> "RenderableType":
    from rich.table import Table
    from rich.text import Text

    if isinstance(block, Sentence):
        return Text(block.text, style="bold" if block.is_bold else "")
    if block.headings:
        # Rules are not ASCII, which `print` cannot write everywhere.
        table = Table() if is_ruled else Table(box=None, pad_edge=False)
        for number, heading in enumerate(block.headings):
            table.add_column(Text(heading), overflow="fold", no_wrap=number == 0 and not is_ruled)
    else:
        table = Table.grid(padding=(0, 2))
        table.add_column(style="dim", no_wrap=True)
        table.add_column(overflow="fold")
    for row in block.rows:
        table.add_row(*map(Text, row))
    return table


def _html(block: Block) -> str:
    def cells(tag: str, texts: Sequence[str]) -> str:
        return "".join(f"<{tag} {_CELL}>{html.escape(text)}</{tag}>" for text in texts)

    if isinstance(block, Sentence):
        return ("<p><b>{}</b></p>" if block.is_bold else "<p>{}</p>").format(html.escape(block.text))
    head = f"<thead><tr>{cells('th', block.headings)}</tr></thead>" if block.headings else ""
    body = "".join(f"<tr>{cells('th', row[:1])}{cells('td', row[1:])}</tr>" for row in block.rows)
    return f"<table>{head}<tbody>{body}</tbody></table>"
