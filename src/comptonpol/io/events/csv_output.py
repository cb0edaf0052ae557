"""Events and hits as CSV."""

import logging
from collections.abc import Iterable
from typing import IO, Any

import numpy as np

from comptonpol.data.events import Events
from comptonpol.data.hits import Hits
from comptonpol.errors import InputError
from comptonpol.physics.compton import scattered_energy

_log = logging.getLogger(__name__)


def write_event_table(chunks: Iterable[Events], file: IO[bytes]) -> None:
    """Write events as CSV. The column e2 is all the energy after the first hit."""
    cut_short, has_attitude = 0, False
    for number, events in enumerate(chunks):
        cut_short += 0 if events.hit_count is None else int(np.count_nonzero(events.hit_count > 2))
        has_attitude |= events.x_axis is not None
        columns: dict[str, Any] = {name: events[name] for name in ("time", "phase") if name in events.columns}
        if events.azimuth is not None:
            columns |= {
                "energy": events.energy,
                "theta [rad],eta [rad]": np.column_stack([events.theta, events.azimuth]),
            }
        elif events.sites is not None:
            first, later = events.sites.start, scattered_energy(events.energy, events.theta)
            columns |= {"x1,y1,z1": events.sites.position[first], "e1": events.energy - later}
            columns |= {"x2,y2,z2": events.sites.position[first + 1], "e2": later}
        else:
            raise InputError(
                f"A table needs the hits' positions, which {events.name} lacks. Write FITS instead."
            )
        if number == 0:
            file.write(f"{','.join(columns)}\n".encode())
        forms = ["%.9f" if name == "time" else "%.7g" for name in ",".join(columns).split(",")]
        np.savetxt(file, np.column_stack(list(columns.values())), forms, ",")
    if cut_short:
        _log.warning(
            "CSV holds two sites of an event, and %s events have more. `weighted` is less sensitive without "
            "them. FITS keeps all.",
            f"{cut_short:,}",
        )
    if has_attitude:
        _log.warning("CSV does not hold the events' attitudes. FITS keeps them.")


def write_hit_table(chunks: Iterable[Hits], file: IO[bytes]) -> None:
    file.write(b"event,x,y,z,energy\n")
    written = 0
    for hits in chunks:
        event = np.repeat(written + np.arange(len(hits)), hits.count)
        np.savetxt(file, np.column_stack([event, hits.position, hits.energy]), ["%d"] + ["%.7g"] * 4, ",")
        written += len(hits)
