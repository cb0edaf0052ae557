"""What the figures show of a result, reduced to a few numbers that can be stored."""

from dataclasses import dataclass

import numpy as np

from comptonpol.arguments import Interval
from comptonpol.runtime.arrays import Array

_BINS = 60


@dataclass(frozen=True)
class Truth:
    """The polarization that was simulated, in the results' convention."""

    fraction: float
    angle_deg: float


@dataclass(frozen=True, eq=False)
class Distribution:
    """A histogram of fractions. Its outer bins also hold all that lies beyond them."""

    edges: Array
    counts: Array

    @classmethod
    def of(cls, fractions: Array, span: Interval) -> "Distribution":
        counts, edges = np.histogram(np.clip(fractions, *span), _BINS, span)
        return cls(edges, counts)
