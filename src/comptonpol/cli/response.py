from pathlib import Path
from typing import Annotated

import comptonpol as cp
from comptonpol.cli import options as o
from comptonpol.cli.command import Without
from comptonpol.cli.references import References, at_distance


def response(
    *,
    source: Annotated[str, o.option("S", o.SOURCE_HELP)],
    output: Annotated[Path, o.option("FILE", "The file to write.", "--output", "-o")],
    distance: o.Distance = None,
    references: Annotated[References, Without("response", "ideal", "modulation_factor")],
    exposure: o.Exposure,
    reading: o.Reading,
    running: Annotated[o.Running, Without("out")],
) -> "cp.Description":
    """Build a response once, for reuse."""
    from comptonpol.cli.session import written_to
    from comptonpol.workflow.files import reader_for

    references.check()
    reader = reader_for(**reading.arguments(), seed=running.seed)
    built = references.load(at_distance(source, distance), reader, exposure)
    assert isinstance(built, cp.Response)
    reader.require_all_used()
    cp.write_response(built, output)
    return written_to(output, cp.describe(built))
