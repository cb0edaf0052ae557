"""What the figures show of a result, reduced to a few numbers that can be stored."""

import math
from dataclasses import dataclass

import numpy as np

from comptonpol.arguments import Interval
from comptonpol.runtime.arrays import Array

_CONTOUR_LEVELS = (0.68, 0.9, 0.99)
_BINS = 60


@dataclass(frozen=True)
class Truth:
    """The polarization that was simulated, in the results' convention."""

    fraction: float
    angle_deg: float

    @property
    def stokes(self) -> Interval:
        turn = 2 * math.radians(self.angle_deg)
        return self.fraction * math.cos(turn), self.fraction * math.sin(turn)


@dataclass(frozen=True, eq=False)
class Distribution:
    """A histogram of fractions. Its outer bins also hold all that lies beyond them."""

    edges: Array
    counts: Array

    @classmethod
    def of(cls, fractions: Array, span: Interval) -> "Distribution":
        counts, edges = np.histogram(np.clip(fractions, *span), _BINS, span)
        return cls(edges, counts)


@dataclass(frozen=True, eq=False)
class Contours:
    """The confidence regions of (q, u), from the covariance that gives the intervals."""

    lines: dict[float, Array]
    """A closed line of (q, u), shape (2, n), for each confidence level."""

    @classmethod
    def from_covariance(cls, best: Array, covariance: Array, north: Array) -> "Contours":
        """Ellipses about `best`, bent by `north`, the part of the covariance that turns the angle."""
        turn = np.linspace(0, 2 * np.pi, 181)
        variances, axes = np.linalg.eigh(covariance)
        # The covariance times each of these is a point of the ellipse at one sigma.
        normals = axes / np.sqrt(np.maximum(variances, 1e-300)) @ [np.cos(turn), np.sin(turn)]
        sideways = np.array([-best[1], best[0]]) / max(best @ best, 1e-300)

        def line(level: float) -> Array:
            steps = math.sqrt(-2 * math.log(1 - level)) * normals
            q, u = best[:, None] + (covariance - north) @ steps
            turned = (q + 1j * u) * np.exp(1j * np.clip(sideways @ north @ steps, -np.pi, np.pi))
            return np.array([turned.real, turned.imag])

        return cls({level: line(level) for level in _CONTOUR_LEVELS})
