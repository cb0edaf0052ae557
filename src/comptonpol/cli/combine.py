from pathlib import Path
from typing import Annotated

import typer

from comptonpol.cli import options as o


def combine(
    runs: Annotated[
        list[Path], typer.Argument(metavar="RUN...", help="Folders of fits, or their result.json.")
    ],
    out: o.Out = None,
    json: o.Json = False,
) -> None:
    """Combine several fits into one polarization."""
    arguments = dict(locals())
    from comptonpol.cli.session import run
    from comptonpol.workflow.combine import combine

    run("combine", lambda: combine(runs), arguments)
