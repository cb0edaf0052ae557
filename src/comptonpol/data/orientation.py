"""The instrument's attitude against time, with the Earth's place and the live time where they are known."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from comptonpol.data.attitude import attitudes_of, axis_angles
from comptonpol.data.clock import Clock, on_clock
from comptonpol.data.events import Events
from comptonpol.data.steps import Steps, closed
from comptonpol.errors import InputError
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.parallel import joined_blocks, over_blocks

OUTSIDE = "outside the orientation's time span"
EARTH_RADIUS_KM = 6378.0
# Between rows that are further apart than this, the source may set and rise unseen.
_FINEST_TURN = math.radians(2)
_FOR_EVER = 1e15


@dataclass(frozen=True, eq=False)
class Orientation:
    """Attitudes at rising times, between which the instrument turns evenly by the shortest way."""

    time: Array
    quaternions: Array
    name: str
    zenith: Array | None = None
    """The direction away from the Earth's centre, as Galactic unit vectors."""
    altitude: Array | None = None
    """The altitude, km. Where it is 0, the Earth's place is not known."""
    live: Steps | None = None
    warnings: tuple[str, ...] = ()
    clock: Clock | None = None
    """The epoch and the time scale of its times, where its file states them."""

    @classmethod
    def of(cls, events: Events) -> "Orientation":
        attitudes = attitudes_of(events)
        time, first = np.unique(np.zeros(1) if events.time is None else events.time, return_index=True)
        if len(time) < 2:
            raise InputError(f"There are no times in {events.name}, so its attitudes cannot be followed.")
        turns = joined_blocks(lambda rows: as_quaternions(attitudes(first[rows])).T, 4, len(time), float)
        return cls(time, np.ascontiguousarray(turns.T), events.name, clock=events.clock)

    def on_clock(self, clock: Clock | None) -> "Orientation":
        """The same attitudes with their times on another clock, if both clocks are known."""
        if clock is None or self.clock is None or self.clock == clock:
            return self
        return replace(
            self,
            time=self.clock.converted(self.name, self.time, clock),
            live=self.live and on_clock(self.name, self.live, self.clock, clock),
            clock=clock,
        )

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(np.ascontiguousarray(self.time).data)
        digest.update(np.ascontiguousarray(self.quaternions).data)
        digest.update(str(self.clock or "").encode())
        return digest.hexdigest()

    @cached_property
    def earth_fingerprint(self) -> str:
        return self.fingerprint + hashlib.sha256(np.ascontiguousarray(self.up(self.time)).data).hexdigest()

    @property
    def span(self) -> Steps:
        return closed(self.time[0], self.time[-1])

    def at(self, time: Array) -> Array:
        """The rotation matrices at those times. Beyond either end the attitude stays as it is there."""
        if len(time) == 0:
            return np.empty((0, 3, 3))
        row, share = self._place(time)
        first, last = self.quaternions[row], self.quaternions[row + 1]
        # A quaternion and its negative are one attitude.
        last *= np.where(np.einsum("ij,ij->i", first, last) < 0, -1, 1)[:, None]
        return Rotation.from_quat(_along_arc(first, last, share)).as_matrix()

    def applied_to(self, events: Events) -> Events:
        """The events with these attitudes. Those outside the span are counted and left out."""
        if events.time is None:
            raise InputError(f"There are no times in {events.name}, so {self.name} cannot be applied to it.")
        if (moved := self.on_clock(events.clock)) is not self:
            return moved.applied_to(events)
        inside = events.without({OUTSIDE: ~self.span.holds(events.time)})
        if len(events) and not len(inside):
            raise self.missing(events.name, events.time)
        x_axis, z_axis = np.empty((2, len(inside), 2))

        def fill(block: slice) -> None:
            attitudes = self.at(inside["time"][block])
            x_axis[block], z_axis[block] = axis_angles(attitudes[:, :, 0]), axis_angles(attitudes[:, :, 2])

        over_blocks(fill, len(inside))
        return replace(inside, x_axis=x_axis, z_axis=z_axis, clock=events.clock or self.clock)

    def missing(self, name: str, time: Array) -> InputError:
        return InputError(
            f"The times in {name}, {time.min():.15g} to {time.max():.15g}, all lie outside those of "
            f"{self.name}, {self.time[0]:.15g} to {self.time[-1]:.15g}. Give the matching orientation."
        )

    def occulted(self, towards: Array) -> Steps:
        """1 while the solid Earth hides that direction."""
        zenith, altitude = self.zenith, self.altitude
        if zenith is None or altitude is None:
            return Steps.over([])

        def depth(time: Array) -> Array:
            row, share = self._place(time)
            up = _along_arc(zenith[row].astype(float), zenith[row + 1].astype(float), share)
            height = altitude[row] + share * (altitude[row + 1] - altitude[row])
            limb = np.pi - np.arcsin(EARTH_RADIUS_KM / (EARTH_RADIUS_KM + height))
            is_known = (altitude[row] > 0) & (altitude[row + 1] > 0)
            return np.where(is_known, np.arccos(np.clip(up @ towards, -1, 1)) - limb, -np.pi)

        return _where_positive(depth, self._fine_times(zenith, 1))

    def up(self, time: Array) -> Array:
        """The zenith in the instrument frame; +z where the Earth's place is not known."""
        if self.zenith is None or self.altitude is None:
            return np.tile([0.0, 0, 1], (len(time), 1))
        row, share = self._place(time)
        zenith = _along_arc(self.zenith[row].astype(float), self.zenith[row + 1].astype(float), share)
        is_known = (self.altitude[row] > 0) & (self.altitude[row + 1] > 0)
        return np.where(is_known[:, None], np.einsum("nij,ni->nj", self.at(time), zenith), [0, 0, 1])

    def off_axis(self, towards: Array, most: float) -> Steps:
        """1 while that direction lies more than `most` from +z, rad."""

        def excess(time: Array) -> Array:
            return np.arccos(np.clip(self.at(time)[:, :, 2] @ towards, -1, 1)) - most

        return _where_positive(excess, self._fine_times(self.quaternions, 2))

    def _place(self, time: Array) -> tuple[Array, Array]:
        """The row before each time, and the share of the way to the next."""
        row = np.clip(np.searchsorted(self.time, time, side="right") - 1, 0, len(self.time) - 2)
        return row, np.clip((time - self.time[row]) / (self.time[row + 1] - self.time[row]), 0, 1)

    def _fine_times(self, vectors: Array, turn_per_arc: int) -> Array:
        cosine = np.einsum("ij,ij->i", vectors[1:], vectors[:-1])
        arc = np.arccos(np.clip(np.abs(cosine) if turn_per_arc == 2 else cosine, -1, 1))
        pieces = np.r_[0, np.cumsum(1 + (turn_per_arc * arc / _FINEST_TURN).astype(int))]
        return np.interp(np.arange(pieces[-1] + 1), pieces, self.time)


def as_quaternions(matrices: Array) -> Array:
    return Rotation.from_matrix(matrices).as_quat() if len(matrices) else np.empty((0, 4))


def _along_arc(first: Array, last: Array, share: Array) -> Array:
    """The points at those shares of the great circle from one unit vector to another."""
    half_chord = np.sqrt(np.einsum("ij,ij->i", last - first, last - first)) / 2
    arc = np.clip(2 * np.arcsin(np.minimum(half_chord, 1)), 1e-9, np.pi - 1e-9)
    return (np.sin((1 - share) * arc)[:, None] * first + np.sin(share * arc)[:, None] * last) / np.sin(arc)[
        :, None
    ]


def _where_positive(function: Callable[[Array], Array], time: Array) -> Steps:
    """1 while a function is positive. It is taken as straight between those times, and constant beyond."""
    (value,) = joined_blocks(lambda block: function(time[block]), 1, len(time), float)
    before = np.flatnonzero(np.diff(value > 0))
    crossings = time[before] + np.diff(time)[before] * value[before] / (value[before] - value[before + 1])
    edges = np.r_[-_FOR_EVER, crossings, _FOR_EVER]
    return Steps.of(edges, (np.arange(len(edges) - 1) + (value[0] > 0)) % 2.0)
