"""Running a job for the command line: progress, notices, output and the exit code."""

import dataclasses
import logging
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer
from numba.core import event
from rich.console import Console
from rich.progress import Progress
from rich.text import Text

from comptonpol.errors import InputError
from comptonpol.io.output import check_writable
from comptonpol.report.terminal import bins_report, facts_table, methods_report
from comptonpol.runtime import progress
from comptonpol.runtime.cluster import on_cluster
from comptonpol.workflow.options import Options
from comptonpol.workflow.outcome import Outcome

_PIPED_WIDTH = 160
_log = logging.getLogger("comptonpol")


def run(command: str, job: Callable[[Options], Outcome], arguments: Mapping[str, Any]) -> None:
    """`arguments` are the command's own, by name."""
    fields = {field.name for field in dataclasses.fields(Options)}
    given = {name: value for name, value in arguments.items() if name in fields and value is not None}
    out: Path | None = arguments.get("out")
    messages = Console(stderr=True, soft_wrap=True)
    try:
        with _reporting_to(messages):
            if out:
                check_writable(out)
            options = Options(**given)
            with on_cluster(options.scheduler):
                outcome = job(options)
            if out:
                outcome.save(out, options.command_line(command, arguments))
    except InputError as error:
        messages.print(Text.assemble(("Error: ", "bold red"), str(error)))
        raise typer.Exit(2) from None
    if arguments["json"]:
        typer.echo(outcome.to_json())
    else:
        page = (
            methods_report(outcome.facts, outcome.results) if outcome.results else facts_table(outcome.facts)
        )
        Console(width=None if sys.stdout.isatty() else _PIPED_WIDTH).print(
            page, *map(bins_report, outcome.binned)
        )
    for warning in outcome.warnings:
        messages.print(Text.assemble(("Warning: ", "bold yellow"), warning))
    if out:
        messages.print(Text(f"The report is {out / 'report.html'}, with the JSON and the figures beside it."))


class _CompilationNotice(event.Listener):  # type: ignore[misc]
    shown = False

    def on_start(self, _: object) -> None:
        if not self.shown:
            self.shown = True
            _log.info("Compiling the fast loops for this machine. That is done once, and takes some seconds.")

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def _reporting_to(console: Console) -> Iterator[None]:
    class Notices(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            console.print(Text(record.getMessage()))

    bars = Progress(console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False)

    @contextmanager
    def bar(label: str, total: float | None) -> Iterator[progress.Advance]:
        task = bars.add_task(label.replace("[", r"\["), total=total)
        try:
            yield lambda amount: bars.advance(task, amount)
        finally:
            bars.remove_task(task)

    handler, level = Notices(), _log.level
    _log.addHandler(handler)
    _log.setLevel(logging.INFO)
    try:
        with bars, progress.shown_by(bar), event.install_listener("numba:compile", _CompilationNotice()):
            yield
    finally:
        _log.removeHandler(handler)
        _log.setLevel(level)
