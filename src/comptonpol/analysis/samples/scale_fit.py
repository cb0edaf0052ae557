"""The background's scale, fitted from how the events lie about the ARM peak.

Equations are in docs/method.md.
"""

import math
from dataclasses import dataclass

import numpy as np

from comptonpol.analysis.samples.grid import bin_index
from comptonpol.runtime.arrays import Array, thinned
from comptonpol.runtime.parallel import over_blocks

# Few bins, so that the noise in the sample biases nothing. Polarization hardly changes the ARM.
_QUANTILES = (0.08, 0.16, 0.25, 0.35, 0.45, 0.55, 0.7, 0.85)
_PASSES = 3
_LEAST_SEPARATION = 5


@dataclass(frozen=True, eq=False)
class ScaleFit:
    edges: Array
    """Of |ARM|."""
    leverages: Array
    """k of equation 10.3 in each bin: what one more event there adds to the background's counts."""
    scale: float
    counts: float
    counts_error: float

    @classmethod
    def of(cls, observed: Array, source: Array, background: Array) -> "ScaleFit | None":
        """From each sample's ARM. None if that does not tell the source from the background."""
        edges = arm_edges(source)
        counts = (arm_histogram(edges, arm) for arm in (observed, source, background))
        return cls.of_histograms(edges, *counts)

    @classmethod
    def of_histograms(cls, edges: Array, on: Array, own: Array, off: Array) -> "ScaleFit | None":
        """The same from the counts in bins of |ARM| of the observation, the source and the background."""
        if not off.any():
            return None
        own_share, off_share, purity = own / own.sum(), off / off.sum(), 0.5
        for _ in range(_PASSES):
            weight = own_share / (purity * own_share + (1 - purity) * (off + 0.5) / (off + 0.5).sum())
            gap = weight @ (own_share - off_share)
            spread = sum(
                weight**2 @ counts / counts.sum() ** 2 - (weight @ counts) ** 2 / counts.sum() ** 3
                for counts in (own, off + 0.5)
            )
            if gap <= _LEAST_SEPARATION * math.sqrt(max(spread, 1e-12)):
                return None
            leverages = (weight @ own_share - weight) / gap
            counts = float(leverages @ on)
            purity = float(np.clip(1 - counts / on.sum(), 0.01, 0.99))
        scales = max(counts, 0) / off.sum(), max(on.sum() - counts, 0) / own.sum()
        error = math.sqrt(leverages**2 @ (on + scales[0] ** 2 * off + scales[1] ** 2 * own))
        # No background is less than none, and its error is kept as a share of it.
        counts = max(counts, error / 100)
        return cls(edges, leverages, counts / off.sum(), counts, error)

    def leverage(self, arm: Array) -> Array:
        return self.leverages[bin_index(self.edges, np.abs(arm))]


def arm_edges(source: Array) -> Array:
    """The edges of |ARM| for a source whose events have those ARMs."""
    return np.unique(np.quantile(np.abs(thinned(source)), _QUANTILES).round(4)) + 5e-5


def arm_histogram(edges: Array, arm: Array) -> Array:
    def in_block(block: slice) -> Array:
        return np.bincount(bin_index(edges, np.abs(arm[block])), minlength=len(edges) + 1)

    return np.sum(over_blocks(in_block, len(arm)), axis=0, dtype=float)
