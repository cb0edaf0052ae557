"""The data of a polarimeter that measures only azimuths."""

from dataclasses import dataclass

from comptonpol.frames.source import Source
from comptonpol.runtime.arrays import Array


@dataclass(frozen=True)
class Polarimeter:
    """The facts in the header of a file of azimuths."""

    bins: int | None = None
    """The number of bins, if the file gives only each event's bin. Bin i lies at i / bins of a turn."""
    source: Source | None = None
    axes: tuple[Source, Source] | None = None
    """The directions of the instrument's +x and +z."""


@dataclass(frozen=True, eq=False)
class Histogram:
    """A histogram of azimuths: equal bins over half a turn or a whole one, in rising order."""

    name: str
    azimuth: Array
    """The bins' centres, rad."""
    span_deg: int
    counts: Array
    error: Array | None
    background: Array | None
    unpolarized: Array | None
    note: str


def only_azimuths(name: str) -> str:
    return (
        f"{name} holds azimuths alone, with no scatter angles. It can only be fitted, with "
        "`modulation_factor` or, for a .pevt, with its .prsp as `response`."
    )
