"""Events as a MEGAlib .tra file.

The uncertainties are written as zeros, since they are not kept. TB and TE give the start and the end of the
run, from which MEGAlib takes the duration.
"""

import itertools
import math
from collections.abc import Iterable
from typing import IO

import numpy as np

from comptonpol.data.events import Events
from comptonpol.errors import InputError
from comptonpol.physics.compton import scattered_energy


def write_tra(chunks: Iterable[Events], file: IO[bytes]) -> None:
    """Write events as MEGAlib's .tra. Uncertainties are not known here, and are written as zeros."""
    file.write(b"Type      tra\nVersion   1\n\n")
    # The start is known only at the end, so its line is written twice.
    place, written, ends = file.tell(), 0, list[float]()
    file.write(_start_line(0))
    for events in chunks:
        _write_records(events, written + 1, file)
        written += len(events)
        ends += events.good_time.span if events.good_time else ()
        if events.time is not None and len(times := events.time[np.isfinite(events.time)]):
            ends += times.min(), times.max()
    # Without a closing TE, MEGAlib takes the last event's, which is an energy, for the end of the run.
    file.write(f"EN\n\nTE {max(ends, default=0):.9f}\n".encode())
    file.seek(place)
    file.write(_start_line(min(ends, default=0)))


def _start_line(time: float) -> bytes:
    return f"TB {time:<30.9f}"[:33].encode() + b"\n\n"


def _write_records(events: Events, first_id: int, file: IO[bytes]) -> None:
    if events.sites is None:
        raise InputError(
            f"A .tra file needs the hits' positions, which {events.name} lacks. Write FITS instead."
        )
    later = scattered_energy(events.energy, events.theta)
    sites = np.column_stack([events.sites.position, events.sites.energy])
    for row, (start, count) in enumerate(zip(events.sites.start, events.sites.count, strict=True)):
        hits = sites[start : start + count].tolist()
        lines = ["SE", "ET CO", f"ID {first_id + row}"]
        if events.time is not None:
            lines.append(f"TI {events.time[row]:.9f}")
        for key, axis in (("GX", events.x_axis), ("GZ", events.z_axis)):
            if axis is not None and np.isfinite(axis[row, 0]):
                lines.append("{} {:.9g} {:.9g}".format(key, *np.degrees(axis[row])))
        first_energy = events.energy[row] - later[row]
        hit_count = count if events.hit_count is None else events.hit_count[row]
        lines += [f"SQ {hit_count}", "CT 0 1", "TL 1", f"TE {first_energy:.9g}"]
        lines.append(f"CE {later[row]:.9g} 0   {first_energy:.9g} 0")
        lines.append(
            "CD "
            + "".join("{:.7g} {:.7g} {:.7g}   0 0 0   ".format(*hit) for hit in hits[:2])
            + "0 0 0   0 0 0"
        )
        lines.append(f"LA {min(math.dist(a[:3], b[:3]) for a, b in itertools.pairwise(hits)):.6g}")
        if hit_count == count:
            lines += [
                "CH {} {:.7g} {:.7g} {:.7g} {:.7g} 0 0 0 0 0 1e+15".format(i, *hit)
                for i, hit in enumerate(hits)
            ]
        file.write("\n".join([*lines, ""]).encode())
