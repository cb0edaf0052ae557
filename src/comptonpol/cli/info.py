from pathlib import Path
from typing import Annotated

import typer

import comptonpol as cp
from comptonpol.cli import options as o


def info(
    events: Annotated[str, typer.Argument(metavar="FILE", help="A file, or a built-in instrument's name.")],
    *,
    out: Annotated[
        Path | None, o.option("DIR", "Write result.json here, and a drawing of an instrument.")
    ] = None,
    reading: o.Reading,
    json: o.Json = False,
) -> "cp.Description":
    """Show what a file of events, a response or an instrument holds."""
    return cp.describe(events, **reading.arguments())
