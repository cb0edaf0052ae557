from pathlib import Path
from typing import Annotated

import typer

import comptonpol as cp
from comptonpol.cli import options as o


def combine(
    runs: Annotated[
        list[Path], typer.Argument(metavar="RUN...", help="The folders of the fits, or their result.json.")
    ],
    models: o.Models,
    seed: o.Seed = 0,
    out: o.Out = None,
    json: o.Json = False,
) -> "cp.Analysis":
    """Combine several fits into one polarization."""
    return cp.combine(runs, **models.arguments(), seed=seed)
