"""The command line. It only parses and calls; the heavy imports wait until a command runs."""

from typing import Annotated

import typer

from comptonpol.cli import convert, demo, fit, info, mdp, response
from comptonpol.version import __version__

app = typer.Typer(
    help="Measure gamma-ray polarization with a Compton telescope.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (demo.demo, fit.fit, response.response, mdp.mdp, info.info, convert.convert):
    app.command()(command)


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
    app(prog_name="comptonpol")
