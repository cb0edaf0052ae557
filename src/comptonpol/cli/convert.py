from pathlib import Path
from typing import Annotated

import typer

from comptonpol.cli import options as o


def convert(
    original: Annotated[Path, typer.Argument(metavar="IN", help="Events, in any format that is read.")],
    output: Annotated[
        Path, typer.Argument(metavar="OUT", help="Ends in .fits, .tra or .csv, with or without .gz.")
    ],
    orientation: o.Orientation = None,
    columns: o.Columns = None,
    detector_effects: o.DetectorEffects = None,
    seed: o.Seed = 0,
    json: o.Json = False,
) -> None:
    """Write events in another format."""
    from comptonpol.cli.session import run
    from comptonpol.workflow.inspect_files import convert_file

    run("convert", lambda options: convert_file(original, output, options), locals())
