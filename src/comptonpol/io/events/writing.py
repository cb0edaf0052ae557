"""Writing events and hits, in the format that the name's ending asks for."""

import logging
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

from comptonpol.data.azimuths import only_azimuths
from comptonpol.data.clock import UNIX
from comptonpol.data.events import Events
from comptonpol.data.hits import Hits
from comptonpol.errors import InputError
from comptonpol.io.events.csv_output import write_event_table, write_hit_table
from comptonpol.io.events.tra_output import write_tra
from comptonpol.io.output import new_file

_MOST_ROWS = 1 << 18
_log = logging.getLogger(__name__)


def write_event_chunks(
    chunks: Iterable[Events], path: Path, provenance: dict[str, Any], inputs: Iterable[Path] = ()
) -> None:
    from comptonpol.io.stored import fits

    writers: dict[str, Callable[[Iterable[Events], IO[bytes]], None]] = {
        ".fits": partial(fits.write_events, provenance=provenance),
        ".tra": write_tra,
        ".csv": write_event_table,
    }
    ending, lost = _ending(path, writers), set()

    def pieces() -> Iterator[Events]:
        for chunk in chunks:
            if chunk.polarimeter:
                raise InputError(only_azimuths(chunk.name))
            if (good := chunk.good_time) and ending != ".fits" and good.values.min() < 1:
                lost.add("the good time and the dead time")
            if chunk.clock not in (None, UNIX) and ending != ".fits":
                lost.add("the epoch and the time scale")
            if chunk.phase is not None and ending == ".tra":
                lost.add("the phases")
            yield from _pieces(chunk)

    with new_file(path, inputs) as file:
        writers[ending](pieces(), file)
    for what in sorted(lost):
        _log.warning("%s does not hold %s. FITS keeps them.", path, what)


def _pieces(events: Events) -> Iterator[Events]:
    """The events in small pieces, since the writers copy what they are given."""
    yield events[:_MOST_ROWS]
    for first in range(_MOST_ROWS, len(events), _MOST_ROWS):
        yield replace(events[first : first + _MOST_ROWS], skipped={})


def write_hit_chunks(chunks: Iterable[Hits], path: Path) -> None:
    _ending(path, [".csv"])
    with new_file(path) as file:
        write_hit_table(chunks, file)


def _ending(path: Path, allowed: Collection[str]) -> str:
    ending = Path(path.name.lower().removesuffix(".gz")).suffix
    if ending not in allowed:
        raise InputError(
            f"Cannot tell a format from {path}. End it in {' or '.join(allowed)}, with or without .gz."
        )
    return ending
