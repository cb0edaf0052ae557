"""Events and hits as CSV."""

from collections.abc import Iterable
from typing import IO

import numpy as np

from comptonpol.errors import InputError
from comptonpol.events import Events
from comptonpol.hits import Hits
from comptonpol.physics.compton import scattered_energy


def write_event_table(chunks: Iterable[Events], file: IO[bytes]) -> None:
    """e2 is all the energy after the first hit."""
    for number, events in enumerate(chunks):
        if events.sites is None:
            raise InputError(
                f"A table needs the hits' positions, which {events.name} lacks. Write FITS instead."
            )
        times = [] if events.time is None else [events.time]
        if number == 0:
            file.write(b"time," * len(times) + b"x1,y1,z1,e1,x2,y2,z2,e2\n")
        first, later = events.sites.start, scattered_energy(events.energy, events.theta)
        position = events.sites.position
        columns = [*times, position[first], events.energy - later, position[first + 1], later]
        np.savetxt(file, np.column_stack(columns), ["%.9f"] * len(times) + ["%.7g"] * 8, ",")


def write_hit_table(chunks: Iterable[Hits], file: IO[bytes]) -> None:
    file.write(b"event,x,y,z,energy\n")
    written = 0
    for hits in chunks:
        event = np.repeat(written + np.arange(len(hits)), hits.count)
        np.savetxt(file, np.column_stack([event, hits.position, hits.energy]), ["%d"] + ["%.7g"] * 4, ",")
        written += len(hits)
