"""The path of a sky source through the instrument frame."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from comptonpol.arrays import Array
from comptonpol.events import Events
from comptonpol.frames.attitude import attitudes_of, rotated
from comptonpol.frames.conventions import Basis, convention_basis
from comptonpol.frames.source import Source, source_along
from comptonpol.frames.vectors import angle_between, unit

MOST_MOTION_DEG = 2.0
"""How far the source may stray from its mean direction while a response in the instrument frame serves."""
_MOST_ROLL_DEG = 1.0


@dataclass(frozen=True, eq=False)
class Track:
    """The source, and celestial north beside it, in the instrument frame at each event."""

    towards: Array
    north: Array

    @classmethod
    def of(cls, events: Events, source: Source) -> "Track":
        attitudes, iau = attitudes_of(events), convention_basis(source, "iau")
        return cls(iau.towards_source @ attitudes, iau.zero @ attitudes)

    @cached_property
    def mean(self) -> Source:
        return source_along(self.towards.mean(axis=0))

    @cached_property
    def motion_deg(self) -> float:
        return math.degrees(angle_between(self.towards, self.mean.vector).max())

    @property
    def stays(self) -> bool:
        return self.motion_deg <= MOST_MOTION_DEG

    @cached_property
    def _steadying(self) -> Array:
        """The least turn that takes each event's source to the mean."""
        axis = np.cross(self.towards, self.mean.vector)
        return Rotation.from_quat(np.column_stack([axis, 1 + self.towards @ self.mean.vector])).as_matrix()

    def steadied(self, events: Events) -> Events:
        """As if the source had stood at its mean, so that each event keeps its true ARM."""
        return rotated(events, self._steadying, with_sites=False)

    @cached_property
    def _steady_north(self) -> Array:
        return np.einsum("nij,nj->ni", self._steadying, self.north)

    @cached_property
    def iau(self) -> Basis:
        """At the mean attitude; after a whole roll, at the first."""
        return Basis(self.mean.vector, unit(self._steady_north.sum(axis=0) + 1e-3 * self._steady_north[0]))

    @cached_property
    def roll(self) -> Array | None:
        """What to add to each event's azimuth so that north stays put; None if it does so anyway."""
        roll = -self.iau.azimuth(self._steady_north)
        return roll if math.degrees(np.abs(roll).max()) > _MOST_ROLL_DEG else None

    def resembles(self, other: "Track") -> bool:
        """Whether two samples were taken along much the same attitudes, in much the same shares."""
        mine, theirs = (np.hstack([track.towards, track.north]) for track in (self, other))
        error = np.sqrt(mine.var(axis=0) / len(mine) + theirs.var(axis=0) / len(theirs))
        differences = mine.mean(axis=0) - theirs.mean(axis=0), mine.std(axis=0) - theirs.std(axis=0)
        return bool(np.all(np.abs(differences) < math.radians(MOST_MOTION_DEG) + 4 * error))
