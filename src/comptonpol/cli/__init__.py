"""The command line. It only parses and calls; the heavy imports wait until a command runs."""

import atexit
import gc
import io
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from comptonpol.cli import combine, convert, demo, fit, info, mdp, response, scan, simulate
from comptonpol.cli.command import as_command
from comptonpol.display.text import visible
from comptonpol.version import __version__

_OBJECTS_BETWEEN_COLLECTIONS = 50_000


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Refuses a repeated option, where the last would silently win."""
        given = [argument.partition("=")[0] for argument in args]
        for parameter in self.params:
            names = [name for name in parameter.opts if name.startswith("-")]
            if not parameter.multiple and sum(map(given.count, names)) > 1:
                raise typer.BadParameter(f"{names[0]} is given more than once. It takes one value.")
        try:
            return super().parse_args(ctx, args)
        except typer.BadParameter as error:
            error.message = visible(error.message)
            raise

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Lists each group of options under its heading, which Typer does only in its boxed style of help."""
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            heading = getattr(parameter, "rich_help_panel", None) or f"{parameter.param_type_name.title()}s"
            if row := parameter.get_help_record(ctx):
                sections.setdefault(heading, []).append(row)
        for heading, rows in sections.items():
            with formatter.section(heading):
                formatter.write_dl(rows)


app = typer.Typer(
    help="Measure gamma-ray polarization with a Compton telescope.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
COMMANDS = (
    as_command(demo.demo, implied=demo.burst_options),
    as_command(fit.fit),
    as_command(combine.combine),
    as_command(response.response),
    as_command(mdp.mdp),
    as_command(scan.scan),
    as_command(simulate.simulate),
    as_command(info.info),
    as_command(convert.convert),
)
for command in COMMANDS:
    app.command(cls=_Command)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"comptonpol {__version__}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version)
    ] = False,
) -> None:
    pass


def main() -> None:
    # The libraries make many objects that live to the end. Looking through them is a fifth of a short run.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    # A character that the terminal's encoding lacks is spelt out, as it is on standard error.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="comptonpol")
