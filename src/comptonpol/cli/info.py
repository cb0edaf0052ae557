from pathlib import Path
from typing import Annotated

import typer

from comptonpol.cli import options as o


def info(file: Annotated[Path, typer.Argument(metavar="FILE")], json: o.Json = False) -> None:
    """Show what a file of events or a response holds."""
    from comptonpol.cli.session import run
    from comptonpol.workflow.inspect_files import describe_file

    run(lambda _: describe_file(file), locals())
