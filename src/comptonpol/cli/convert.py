from pathlib import Path
from typing import Annotated

import typer

import comptonpol as cp
from comptonpol.cli import options as o


def convert(
    events: Annotated[Path, typer.Argument(metavar="IN", help="The events, in any format that is read.")],
    output: Annotated[Path, typer.Argument(metavar="OUT", help=o.OUTPUT_HELP)],
    *,
    orientation: o.Orientation = None,
    reading: o.Reading,
    seed: o.Seed = 0,
    json: o.Json = False,
) -> "cp.Description":
    """Write events in another format."""
    from comptonpol.cli.session import written_to

    read = cp.read_events(events, **reading.arguments(), orientation=orientation, seed=seed)
    cp.write_events(read, output)
    return written_to(output, cp.describe(read))
