"""Events as seen from the source: E, theta, eta and ARM."""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from comptonpol.arrays import Array
from comptonpol.events import Events
from comptonpol.frames.conventions import Basis
from comptonpol.physics.compton import modulation


@dataclass(frozen=True, eq=False)
class Scatters:
    energy: Array
    theta: Array
    eta: Array
    """Azimuth of the scattered photon about the beam."""
    arm: Array
    """Geometric minus kinematic scatter angle."""
    distance: Array | None
    time: Array | None
    name: str
    roll: Array | None = None
    """Still to be added to `eta`, for an instrument that rolls."""
    learnt: Array | None = None
    """For `weighted`: the two rows of a, and the ratio of the background's density to the source's."""

    @classmethod
    def of(cls, events: Events, basis: Basis) -> "Scatters":
        geometric = np.arccos(np.clip(events.direction @ -basis.towards_source, -1, 1))
        eta = basis.azimuth(events.direction)
        return cls(
            events.energy,
            events.theta,
            eta,
            geometric - events.theta,
            events.distance,
            events.time,
            events.name,
        )

    def __len__(self) -> int:
        return len(self.energy)

    def __getitem__(self, rows: Array | slice) -> "Scatters":
        """What is cached stays so: sines and cosines are the dearest part of a small fit."""
        indices = np.arange(len(self))[rows]
        subset = copy.copy(self)
        vars(subset).update(
            {
                key: value.take(indices, axis=-1)
                for key, value in vars(self).items()
                if isinstance(value, np.ndarray)
            }
        )
        return subset

    @property
    def effective_modulation(self) -> Array:
        """a, shape (2, n): Klein-Nishina's, unless a better one has been learnt."""
        return self.mu * self.harmonic if self.learnt is None else self.learnt[:2]

    @property
    def density_ratio(self) -> Array:
        return np.ones(len(self)) if self.learnt is None else self.learnt[2]

    @cached_property
    def mu(self) -> Array:
        return modulation(self.energy, self.theta)

    @cached_property
    def harmonic(self) -> Array:
        """v = (cos 2 eta, sin 2 eta), shape (2, n)."""
        return np.array([np.cos(2 * self.eta), np.sin(2 * self.eta)])

    def azimuth_bin(self, bins: int) -> Array:
        """The index among `bins` equal bins that start at eta = 0."""
        # Strips put many events exactly on an edge. The nudge keeps rounding from deciding their bin.
        return np.floor(self.eta * (bins / (2 * np.pi)) + 1e-9).astype(np.intp) % bins
