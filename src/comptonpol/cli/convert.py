from pathlib import Path
from typing import Annotated

import typer

from comptonpol.cli import options as o


def convert(
    original: Annotated[Path, typer.Argument(metavar="IN", help="Events, in any format that is read.")],
    output: Annotated[
        Path, typer.Argument(metavar="OUT", help="Ends in .fits, .tra or .csv, with or without .gz.")
    ],
    json: o.Json = False,
) -> None:
    """Write events in another format."""
    from comptonpol.cli.session import run
    from comptonpol.workflow.inspect_files import convert_file

    run(lambda _: convert_file(original, output), locals())
