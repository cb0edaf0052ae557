"""How far each event's Compton cone reaches from the zenith."""

import math
from dataclasses import dataclass

import numpy as np

from comptonpol.data.attitude import axis_vectors
from comptonpol.data.events import Events
from comptonpol.data.orientation import Orientation
from comptonpol.data.track import MOST_MOTION_DEG
from comptonpol.frames.vectors import angle_between, unit
from comptonpol.runtime.arrays import Array, thinned
from comptonpol.runtime.parallel import joined_blocks

_STEADY = math.radians(MOST_MOTION_DEG)


@dataclass(frozen=True, eq=False)
class Zenith:
    """The direction away from the Earth, in the instrument frame."""

    name: str
    mean: Array
    orientation: Orientation | None = None
    """The attitude against time, if the zenith moves in that frame."""
    times: Array | None = None
    """The observation's times, to lend to events that have none on its clock."""
    source_times: Array | None = None
    """Times that follow the source's light curve, which references are lent in their place."""

    @classmethod
    def of(cls, orientation: Orientation | None = None, times: Array | None = None) -> "Zenith":
        if orientation is None or orientation.altitude is None or times is None:
            return cls("+z", np.array([0.0, 0, 1]))
        times = thinned(times)
        up = orientation.up(times)
        mean = unit(up.sum(axis=0) + 1e-3 * up[0])
        if angle_between(up, mean[None]).max() < _STEADY:
            return cls("the zenith", mean)
        return cls("the zenith", mean, orientation, times)

    def reach_deg(self, events: Events, *, is_reference: bool = False) -> Array:
        """The largest zenith angle on each event's Compton cone. The events are in the instrument frame."""
        if self.times is None:
            return _reach_deg(events.direction @ self.mean, events.theta)
        is_timed = not is_reference and self.has_the_clock(events)
        time = events["time"] if is_timed else self.lent_times(events, is_reference=is_reference)
        return self.reach_at(events.direction, events.theta, time)

    def lent_times(self, events: Events, *, is_reference: bool) -> Array:
        """A time for each event. The last digits of its angle pick it, so it stays the same after any cut."""
        times = self.source_times if is_reference and self.source_times is not None else self.times
        assert times is not None
        return times[(events.theta.astype(float) * 1e4 % 1 * len(times)).astype(int)]

    def reach_at(self, direction: Array, theta: Array, time: Array) -> Array:
        """The largest zenith angle on each cone, deg, for scatters at those times of the orientation."""
        orientation = self.orientation
        assert orientation is not None
        (downwards,) = joined_blocks(
            lambda block: np.sum(direction[block] * orientation.up(time[block]), axis=1), 1, len(time), float
        )
        return _reach_deg(downwards, theta)

    def has_the_clock(self, events: Events) -> bool:
        """Whether the events' times are the orientation's."""
        if self.orientation is None or events.time is None or not len(events):
            return False
        time = thinned(events.time, 500)
        if not self.orientation.span.holds(time).all():
            return False
        if events.z_axis is None:
            return True
        turn = angle_between(axis_vectors(thinned(events.z_axis, 500)), self.orientation.at(time)[:, :, 2])
        return bool(np.median(turn) < _STEADY)


def _reach_deg(downwards: Array, theta: Array) -> Array:
    return np.degrees(np.arccos(np.clip(-downwards, -1, 1)) + theta)
