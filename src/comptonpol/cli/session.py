"""Running a job for the command line: progress, notices, output and the exit code."""

import logging
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from inspect import signature
from pathlib import Path
from typing import Any

import typer
from rich.console import Console
from rich.markup import escape
from rich.progress import Progress
from rich.text import Text

from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.results.outcome import Invocation
from comptonpol.analysis.results.scan import Scan
from comptonpol.arguments import listed
from comptonpol.cli import COMMANDS
from comptonpol.cli.spelling import command_line, with_flags
from comptonpol.display.blocks import WIDTH, Line, block_lines, finding_lines
from comptonpol.display.text import visible, wrapped
from comptonpol.errors import InputError
from comptonpol.io.output import check_file
from comptonpol.io.tables.reading import file_and_table
from comptonpol.runtime import progress
from comptonpol.runtime.cluster import on_cluster
from comptonpol.workflow.describe import Description
from comptonpol.workflow.provenance import invoked_as
from comptonpol.workflow.reports import check_report_folder, write_report

# These options say where the output goes, and do not change it.
_UNRECORDED = ("out", "output", "json", "config", "cosima")
# Schema 1 has these among the options of every command.
_ALWAYS_RECORDED = {"binning": "adaptive", "trials": 10_000, "seed": 0}
_log = logging.getLogger("comptonpol")

Outcome = Analysis | Scan | Description


def run(
    command: str,
    job: Callable[[], Outcome],
    arguments: Mapping[str, Any],
    implied: Mapping[str, object] | None = None,
) -> None:
    """Run a command's job and show its outcome. What is `implied` is recorded with its `arguments`."""
    given = _given(arguments)
    invocation = Invocation(
        command_line(command, given), {**_ALWAYS_RECORDED, **(implied or {}), **given}, _spelt
    )
    out: Path | None = arguments.get("out")
    messages = Console(stderr=True, soft_wrap=True)
    with _failures_told_to(messages):
        outcome = None
        try:
            with _reporting_to(messages), invoked_as(invocation):
                if out:
                    check_report_folder(out)
                if output := arguments.get("output"):
                    check_file(output, _named_files(arguments))
                with on_cluster(arguments.get("scheduler")):
                    outcome = job()
                if out:
                    write_report(outcome, out)
        finally:
            # The numbers may have taken hours, so they are shown even if their report cannot be written.
            if outcome is not None:
                _show(outcome, messages, as_json=arguments["json"])
    if out:
        _tell(messages, f"The report is {out / 'report.html'}, with the JSON and the figures beside it.")


def _show(outcome: Outcome, messages: Console, *, as_json: bool) -> None:
    try:
        if as_json:
            typer.echo(outcome.to_json())
        else:
            output = Console(soft_wrap=True)
            lines = block_lines(outcome._blocks(), _width(output))
            _print(output, lines[:-1] if lines and not lines[-1] else lines)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write to standard output: {error.strerror}.") from None
    for finding in (*outcome.findings, *outcome.notes):
        _print(messages, finding_lines(finding, _width(messages)))


@contextmanager
def _failures_told_to(console: Console) -> Iterator[None]:
    """Ends the command with one line in place of a traceback, for bad input or a lack of memory."""
    try:
        yield
    except InputError as error:
        _tell(console, f"Error: {_spelt(str(error))}")
        raise typer.Exit(2) from None
    except MemoryError as error:
        _tell(console, f"Error: Memory ran out. {error} Give the run more, or fewer events or photons.")
        raise typer.Exit(1) from None


def _named_files(arguments: Mapping[str, Any]) -> list[Path]:
    """Whatever the options may name as an input. The writers also check the files that those include."""
    return [
        file_and_table(value)[0]
        for name, values in arguments.items()
        for value in listed(values)
        if name != "output" and isinstance(value, str | Path)
    ]


def written_to(path: Path, description: Description) -> Description:
    facts = {label: text for label, text in description.facts.items() if label != "kind"}
    return replace(
        description,
        document={**description.document, "file": str(path)},
        facts=facts | {"written": str(path)},
    )


def _given(arguments: Mapping[str, Any]) -> dict[str, Any]:
    given = {
        name: value
        for name, value in arguments.items()
        if name not in _UNRECORDED and value is not False and value not in (None, (), [], "")
    }
    # The JSON's schema has the event files as a list, and a single interval as text.
    if "events" in given:
        given["events"] = listed(given["events"])
    if len(given.get("on", ())) == 1:
        given["on"] = given["on"][0]
    if "instrument" not in given:
        given.pop("engine", None)
    if math.isfinite(given.get("photons", math.nan)):
        given["photons"] = math.ceil(given["photons"])
    return given


def _width(console: Console) -> int:
    return console.width if console.is_terminal or "COLUMNS" in os.environ else WIDTH


def _print(console: Console, lines: Iterable[Line]) -> None:
    for line in lines:
        console.print(Text.assemble(*line))


def _tell(console: Console, message: str) -> None:
    """An error or a notice. In a log it stays on one line, where a script can find it."""
    text = Text("\n".join(wrapped(message, console.width, "  ")) if console.is_terminal else visible(message))
    text.highlight_regex("^Error:", "bold red")
    console.print(text)


@cache
def _option_names() -> set[str]:
    return {name for command in COMMANDS for name in signature(command).parameters} - {"events", "runs"}


def _spelt(message: str) -> str:
    return with_flags(message, _option_names())


@contextmanager
def _reporting_to(console: Console) -> Iterator[None]:
    class Notices(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            _tell(console, _spelt(record.getMessage()))

    bars = Progress(console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False)

    @contextmanager
    def bar(label: str, total: float | None) -> Iterator[progress.Advance]:
        task = bars.add_task(escape(visible(label)), total=total)
        try:
            yield lambda amount: bars.advance(task, amount)
        finally:
            bars.remove_task(task)

    handler, level = Notices(), _log.level
    _log.addHandler(handler)
    _log.setLevel(logging.INFO)
    try:
        with bars, progress.shown_by(bar):
            yield
    finally:
        _log.removeHandler(handler)
        _log.setLevel(level)
