"""The path of a sky source through the instrument frame."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from comptonpol.data.attitude import ByRows, attitudes_of, rotated
from comptonpol.data.events import Events
from comptonpol.frames.conventions import Basis, convention_basis
from comptonpol.frames.source import Source, source_along
from comptonpol.frames.vectors import angle_between, unit
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.parallel import joined_blocks, over_blocks

MOST_MOTION_DEG = 2.0
"""How far the source may stray from its mean direction while a response in the instrument frame serves."""
_MOST_ROLL_DEG = 1.0


@dataclass(frozen=True, eq=False)
class Roll:
    """The roll about the line of sight of an instrument that keeps a source in one direction."""

    on_sky: Basis
    mean: Basis
    """The same axes in the instrument frame, at the mean attitude."""

    def of(self, events: Events) -> Array:
        """What to add to each event's azimuth so that north stays put."""
        return self.along(attitudes_of(events), len(events))

    def along(self, attitudes: ByRows, count: int) -> Array:
        def turn(block: slice) -> Array:
            return -self.mean.azimuth(_steady_north(self.on_sky, attitudes(block), self.mean.towards_source))

        return joined_blocks(turn, 1, count, float)[0] if count else np.empty(0)


@dataclass(frozen=True, eq=False)
class Track:
    """The source, and celestial north beside it, in the instrument frame at each event."""

    on_sky: Basis
    attitudes: ByRows
    count: int

    @classmethod
    def of(cls, events: Events, source: Source) -> "Track":
        return cls(convention_basis(source, "iau"), attitudes_of(events), len(events))

    def _vectors(self, rows: Array | slice) -> tuple[Array, Array]:
        """The unit vectors towards the source, and towards north."""
        attitudes = self.attitudes(rows)
        return self.on_sky.towards_source @ attitudes, self.on_sky.zero @ attitudes

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """The mean and the variance of the six components of those vectors."""

        def sums(block: slice) -> Array:
            both = np.hstack(self._vectors(block))
            return np.array([both.sum(axis=0), (both**2).sum(axis=0)])

        mean, square = np.sum(over_blocks(sums, self.count), axis=0) / self.count
        return mean, np.maximum(square - mean**2, 0)

    @cached_property
    def mean(self) -> Source:
        return source_along(self._moments[0][:3])

    @cached_property
    def motion_deg(self) -> float:
        mean = self.mean.vector
        farthest = over_blocks(lambda block: angle_between(self._vectors(block)[0], mean).max(), self.count)
        return math.degrees(max(farthest))

    @property
    def stays(self) -> bool:
        return self.motion_deg <= MOST_MOTION_DEG

    def steadied(self, events: Events, at: Source) -> Events:
        """The events as if the source had stood still there, so that each keeps its true ARM."""
        mean = at.vector
        return rotated(events, lambda rows: least_turns(self._vectors(rows)[0], mean), with_sites=False)

    def _steady_north(self, rows: slice) -> Array:
        return _steady_north(self.on_sky, self.attitudes(rows), self.mean.vector)

    @cached_property
    def iau(self) -> Basis:
        """The IAU axes in the instrument frame: at the mean attitude, or after a whole roll at the first."""
        first = self._steady_north(slice(1))[0]
        sums = over_blocks(lambda block: self._steady_north(block).sum(axis=0), self.count)
        return Basis(self.mean.vector, unit(np.sum(sums, axis=0) + 1e-3 * first))

    @cached_property
    def roll(self) -> Roll | None:
        """The instrument's roll, or None if north stays put."""
        roll = Roll(self.on_sky, self.iau)
        turn = roll.along(self.attitudes, self.count)
        return roll if math.degrees(max(turn.max(), -turn.min())) > _MOST_ROLL_DEG else None

    def resembles(self, other: "Track") -> bool:
        """Whether two samples were taken along much the same attitudes, in much the same shares."""
        (my_mean, mine), (their_mean, theirs) = self._moments, other._moments
        error = np.sqrt(mine / self.count + theirs / other.count)
        differences = my_mean - their_mean, np.sqrt(mine) - np.sqrt(theirs)
        return bool(np.all(np.abs(differences) < math.radians(MOST_MOTION_DEG) + 4 * error))


def _steady_north(on_sky: Basis, attitudes: Array, mean: Array) -> Array:
    return np.einsum(
        "nij,nj->ni", least_turns(on_sky.towards_source @ attitudes, mean), on_sky.zero @ attitudes
    )


def least_turns(starts: Array, end: Array) -> Array:
    return Rotation.from_quat(np.column_stack([np.cross(starts, end), 1 + starts @ end])).as_matrix()
