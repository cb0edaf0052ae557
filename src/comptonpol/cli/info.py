from pathlib import Path
from typing import Annotated

import typer

from comptonpol.cli import options as o


def info(
    file: Annotated[str, typer.Argument(metavar="FILE", help="Or the name of a built-in instrument.")],
    out: Annotated[
        Path | None, o.option("DIR", "Write result.json here, and a drawing of an instrument.")
    ] = None,
    columns: o.Columns = None,
    detector_effects: o.DetectorEffects = None,
    json: o.Json = False,
) -> None:
    """Show what a file of events, a response or an instrument holds."""
    from comptonpol.cli.session import run
    from comptonpol.workflow.describe import describe

    arguments = {
        "events": [file],
        "columns": columns,
        "detector_effects": detector_effects,
        "out": out,
        "json": json,
    }
    run("info", lambda: describe(file, columns=columns, detector_effects=detector_effects), arguments)
