"""A burst's light curve over a steady background, as one more thing that tells them apart."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from comptonpol.analysis.references import References, deal
from comptonpol.analysis.scatters import Scatters
from comptonpol.arrays import Array

_BLOCK_CHOICES = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
# More blocks would follow the noise, and take clumps of background for the source.
_SOURCE_COUNTS_PER_BLOCK = 40
_PENALTY_PER_BLOCK = 1.0
_LEAST_BRIGHTNESS = 0.01
_STEADINESS_GROUPS = 10


def background_is_steady(on: Array | None, off: Array | None, scale: float) -> bool:
    """Whether the off-source times are a steady stream, beside the others and scaled to their span."""
    if on is None or off is None or len(off) < 20 * _STEADINESS_GROUPS or np.ptp(on) == 0:
        return False
    off, start, stop = np.sort(off), on.min(), on.max()
    waits = np.diff(off)
    # A far longer wait is the step from one interval to the next.
    waits = waits[waits < 25 * np.median(waits)]
    if len(waits) < len(off) / 2 or np.any((off > start) & (off < stop)):
        return False
    is_adjacent = max(off[0] - stop, start - off[-1]) < waits.sum()
    mismatch = abs(scale * waits.sum() / (stop - start) - 1)
    means = np.array([group.mean() for group in np.array_split(waits, _STEADINESS_GROUPS)])
    chi_square = len(waits) * np.mean((means / waits.mean() - 1) ** 2)
    return bool(is_adjacent and mismatch < 0.1 and chdtrc(_STEADINESS_GROUPS - 1, chi_square) > 1e-3)


@dataclass(frozen=True, eq=False)
class LightCurve:
    edges: Array
    brightness: Array
    """The source's rate in each block, over its mean."""
    observed_brightness: Array
    """At each observed event, had it been left out: else a clump of background would vouch for itself."""

    @classmethod
    def of(cls, observed: Scatters, references: References, source_counts: float) -> "LightCurve | None":
        """Blocks of equal weighted counts, as many as the data support; None for a steady source."""
        assert observed.time is not None
        order = np.argsort(observed.time)
        time, ratio, background = (
            observed.time[order],
            observed.density_ratio[order],
            references.background_counts,
        )

        def purity(ratio: Array) -> Array:
            return source_counts / (source_counts + background * ratio)

        weight = purity(ratio)
        cumulative, span = np.cumsum(weight), time[-1] - time[0]
        off_weight = references.background_scale * purity(references.background.density_ratio).sum()
        best, best_score = None, np.log(source_counts + background * ratio).sum()
        for blocks in (n for n in _BLOCK_CHOICES if n * _SOURCE_COUNTS_PER_BLOCK <= source_counts):
            edges = np.unique(np.interp(np.linspace(0, cumulative[-1], blocks + 1), cumulative, time))
            share = np.diff(edges) / span
            block = np.searchsorted(edges[1:-1], time)
            net = np.bincount(block, weight, len(share)) - off_weight * share
            per_weight = 1 / (max(net.sum(), 1e-9) * share)
            brightness = np.maximum(net * per_weight, _LEAST_BRIGHTNESS)
            left_out = np.maximum((net[block] - weight) * per_weight[block], _LEAST_BRIGHTNESS)
            score = np.log(source_counts * left_out + background * ratio).sum()
            if (score := score - _PENALTY_PER_BLOCK * (blocks - 1)) > best_score:
                best, best_score = cls(edges, brightness, left_out[np.argsort(order)]), score
        return best

    def on_observed(self, observed: Scatters) -> Scatters:
        """For the events from which the curve was made."""
        return dimmed(observed, self.observed_brightness)

    @property
    def source_shares(self) -> Array:
        """Blocks that fell below zero were raised. The faintest make up for it, not the bright ones."""
        brightest_first = np.argsort(-self.brightness)
        shares = (self.brightness * np.diff(self.edges) / np.ptp(self.edges))[brightest_first]
        return np.diff(np.minimum(np.cumsum(shares), 1), prepend=0)[np.argsort(brightest_first)]

    def on_references(self, references: References) -> References:
        """Each reference event is dealt to a block: the source's by this curve, the background's evenly."""

        def dealt(scatters: Scatters, shares: Array) -> Scatters:
            return dimmed(scatters, self.brightness[deal(len(scatters), shares)])

        return replace(
            references,
            unpolarized=dealt(references.unpolarized, self.source_shares),
            polarized=tuple(dealt(run, self.source_shares) for run in references.polarized),
            background=dealt(references.background, np.diff(self.edges)),
        )


def dimmed(scatters: Scatters, brightness: Array) -> Scatters:
    return replace(
        scatters, learnt=np.vstack([scatters.effective_modulation, scatters.density_ratio / brightness])
    )
