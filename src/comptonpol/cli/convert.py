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
    arguments = {"events": [original], **locals(), "original": None}
    from comptonpol.cli.session import run, written_to
    from comptonpol.workflow.describe import Description, describe
    from comptonpol.workflow.files import read_events, write_events

    def job() -> Description:
        events = read_events(
            original, columns=columns, detector_effects=detector_effects, orientation=orientation, seed=seed
        )
        write_events(events, output)
        return written_to(output, describe(events))

    run("convert", job, arguments)
