"""Events as seen from the source: E, theta, eta and ARM."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from comptonpol.data.events import Events
from comptonpol.data.near_source import as_from_afar
from comptonpol.data.steps import Steps
from comptonpol.frames.conventions import Basis
from comptonpol.frames.trigonometry import arctangent, cosine
from comptonpol.frames.triples import dot, vector_at
from comptonpol.physics.compton import modulation_at
from comptonpol.runtime.arrays import Array, long_empty
from comptonpol.runtime.compiling import compiled
from comptonpol.runtime.parallel import over_blocks

PEAK_WIDTH = math.radians(8)
"""An event with a smaller |ARM| counts as in the peak."""


@dataclass(frozen=True, eq=False)
class Scatters:
    """Events by their energy, scatter angle, azimuth and ARM about one source. Events are the last axis."""

    energy: Array
    theta: Array
    eta: Array
    """Azimuth of the scattered photon about the beam."""
    arm: Array
    """Geometric minus kinematic scatter angle."""
    distance: Array | None
    time: Array | None
    name: str
    phase: Array | None = None
    row: Array | None = None
    """Each event's number in its run, for the unpolarized reference."""
    true_energy: Array | None = None
    variance: Array | None = None
    """The variance for which each event stands, in a reference from which background was subtracted."""
    predictions: Array | None = None
    """The two rows of a and the ratio of the background's density to the source's, from `weighted`."""
    copies: Array | None = None
    """The weight, eta and ARM of each event and of each of its off events, shape (3, k, n).

    The weights pick out the ARM peak, and are negative for off events. A background's add up to zero.
    """
    scores: Array | None = None
    """The two scores and the count weight, less those of any off events. They are zero for a cut event."""
    azimuth_counts: Array | None = None
    """The bin of azimuth and the count weight of each event and of its off events, shape (2, k, n)."""

    @classmethod
    def of(cls, events: Events, basis: Basis) -> "Scatters":
        eta, arm = long_empty((len(events),), float), long_empty((len(events),), np.float32)
        axes = np.array([-basis.towards_source, basis.zero, basis.ninety])
        directions = as_from_afar(events, basis.towards_source, basis.distance)

        def project(block: slice) -> None:
            direction = np.ascontiguousarray(directions[block], float)
            theta = np.ascontiguousarray(events.theta[block], float)
            _project(direction.ravel(), theta, axes, eta[block], arm[block])

        over_blocks(project, len(events), length=4)
        return cls(
            events.energy,
            events.theta,
            eta,
            arm,
            events.distance,
            events.time,
            events.name,
            phase=events.phase,
        )

    @classmethod
    def joined(cls, parts: Sequence["Scatters"]) -> "Scatters":
        """The events of all the parts, which must have the same columns."""
        columns = [one.name for one in fields(cls) if isinstance(getattr(parts[0], one.name), np.ndarray)]
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts], axis=-1) for name in columns
        }
        return replace(parts[0], **arrays)

    def __len__(self) -> int:
        return len(self.energy)

    def __getitem__(self, rows: Array | slice) -> "Scatters":
        """Some of the events, by row numbers or by a slice, which copies nothing. Cached columns stay."""
        assert isinstance(rows, slice) or rows.dtype != bool
        subset = copy.copy(self)
        for key, value in list(vars(subset).items()):
            if isinstance(value, np.ndarray):
                vars(subset)[key] = value[..., rows] if isinstance(rows, slice) else value.take(rows, axis=-1)
        return subset

    def where(self, keep: Array) -> "Scatters":
        return self if keep.all() else self[np.flatnonzero(keep)]

    def during(self, window: Steps | None) -> "Scatters":
        """The events of those times; or all, if they have no times or there is no window."""
        return self if window is None or self.time is None else self.where(window.holds(self.time))

    @property
    def effective_modulation(self) -> Array:
        """The modulation vector a, shape (2, n): Klein-Nishina's, unless a model predicts a better one."""
        return self.mu * self.harmonic if self.predictions is None else self.predictions[:2]

    @property
    def y(self) -> Array:
        """The `scores`, of events that have been given them."""
        assert self.scores is not None
        return self.scores

    @property
    def density_ratio(self) -> Array:
        return np.ones(len(self)) if self.predictions is None else self.predictions[2]

    @property
    def net_weight(self) -> Array:
        """What each event counts for: 1, or with off events its weight in the ARM peak less theirs."""
        return np.ones(len(self)) if self.copies is None else self.copies[0].sum(axis=0, dtype=float)

    @cached_property
    def mu(self) -> Array:
        return _modulations(np.ascontiguousarray(self.energy, float), np.ascontiguousarray(self.theta, float))

    @cached_property
    def harmonic(self) -> Array:
        """v = (cos 2 eta, sin 2 eta), shape (2, n)."""
        return _harmonics(np.ascontiguousarray(self.eta, float))

    def azimuth_bin(self, bins: int) -> Array:
        """The index among `bins` equal bins that start at eta = 0."""
        return _azimuth_bins(np.ascontiguousarray(self.eta), bins)


def peak_and_wings(arm: Array) -> Array:
    """The counts within the ARM peak, and beyond it."""
    return np.bincount(np.abs(arm) > PEAK_WIDTH, minlength=2)


@compiled(vectorised=True, allocates=False)
def _project(directions: Array, theta: Array, axes: Array, eta: Array, arm: Array) -> None:
    beam, zero, ninety = vector_at(axes, 0, 0), vector_at(axes, 1, 0), vector_at(axes, 2, 0)
    for i in range(len(theta)):
        flight = directions[3 * i], directions[3 * i + 1], directions[3 * i + 2]
        x, y = dot(flight, zero), dot(flight, ninety)
        eta[i] = arctangent(y, x)
        arm[i] = arctangent(math.sqrt(x * x + y * y), dot(flight, beam)) - theta[i]


@compiled(vectorised=True)
def _modulations(energy: Array, theta: Array) -> Array:
    mu = np.empty(len(energy), np.float32)
    for i in range(len(energy)):
        mu[i] = modulation_at(energy[i], min(max(1.0 * cosine(theta[i]), -1.0), 1.0))
    return mu


@compiled(vectorised=True)
def _harmonics(eta: Array) -> Array:
    v = np.empty((2, len(eta)), np.float32)
    for i in range(len(eta)):
        v[0, i], v[1, i] = cosine(2 * eta[i]), cosine(2 * eta[i] - math.pi / 2)
    return v


@compiled(vectorised=True)
def _azimuth_bins(eta: Array, bins: int) -> Array:
    index = np.empty(len(eta), np.int32)
    for i in range(len(eta)):
        # Strips put many events exactly on an edge. The nudge keeps rounding from deciding their bin.
        turns = eta[i] / (2 * np.pi) + 1e-10
        index[i] = np.int32(min((turns - np.floor(turns)) * bins, bins - 0.5))
    return index
