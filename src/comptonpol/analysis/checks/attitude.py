"""An instrument that turns under a source which is taken to stand still."""

import math
from collections.abc import Iterator

import numpy as np

from comptonpol.data.attitude import axis_vectors
from comptonpol.data.events import Events
from comptonpol.frames.vectors import angle_between
from comptonpol.runtime.arrays import thinned

_MOST_TURN_DEG = 1.0


def attitude_warnings(events: Events) -> Iterator[str]:
    if events.x_axis is None or events.z_axis is None:
        return
    turn = 0.0
    for axis in (events.x_axis, events.z_axis):
        vectors = axis_vectors(axis[thinned(np.flatnonzero(np.isfinite(axis[:, 0])))])
        turn = max(turn, math.degrees(angle_between(vectors, vectors[:1]).max(initial=0)))
    if turn > _MOST_TURN_DEG:
        yield (
            f"The instrument turns by {turn:.1f} deg during the events of {events.name}, but the source is "
            "fixed in the instrument frame. Give a source on the sky as galactic:L,B or icrs:RA,DEC."
        )
