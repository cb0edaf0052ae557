"""What an input file holds, told by its content."""

import re
from pathlib import Path

from comptonpol.io import streams
from comptonpol.io.events.megalib import megalib_type
from comptonpol.io.file_kinds import kind_of
from comptonpol.io.instruments.loading import instrument_language
from comptonpol.io.tables.hdf5 import require_no_matrix
from comptonpol.io.tables.reading import file_and_table

NOT_EVENTS = {
    "response": "a response. Use `read_response`",
    "prsp": "a response. Give it as `response`",
    "instrument": "an instrument. Use `read_instrument`",
    "orientation": "an orientation. Pass it as `orientation`",
}


def file_format(path: Path) -> str:
    """A file's format: tra, sim, evta, our own `events`, one of NOT_EVENTS, or a kind of table file."""
    path = file_and_table(path)[0]
    if (kind := kind_of(path)) == "hdf5":
        require_no_matrix(path)
    if kind not in ("text", "fits"):
        return kind
    start = streams.head(path)
    if kind == "fits":
        if ours := re.search(rb"CONTENT = 'comptonpol (events|response)", start[:2880]):
            return ours[1].decode()
        is_orientation = all(name in start.lower() for name in (b"'timestamp", b"'xpointings"))
        return "prsp" if b"'INEBOUNDS" in start else "orientation" if is_orientation else "fits"
    text = streams.decode(start)
    return megalib_type(text.encode()) or ("instrument" if instrument_language(text) else "text")
