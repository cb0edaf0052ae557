"""A burst's light curve over a steady background, as one more thing that tells them apart."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from comptonpol.analysis.samples.references import References, deal
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.parallel import over_blocks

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
class _Blocks:
    edges: Array
    ends: Array
    """Among the events in order of time."""
    net: Array
    """The events' weights, less the background's."""
    per_weight: Array


@dataclass(frozen=True, eq=False)
class BlockCurve:
    edges: Array
    brightness: Array
    """The source's rate in each block, over its mean."""
    observed_brightness: Array
    """At each observed event, had it been left out: else a clump of background would vouch for itself."""

    @classmethod
    def of(cls, observed: Scatters, references: References, source_counts: float) -> "BlockCurve | None":
        """Blocks of equal weighted counts, as many as the data support; None for a steady source."""
        assert observed.time is not None
        order, background = np.argsort(observed.time), references.background_counts
        time, odds = observed.time[order], background * observed.density_ratio[order].astype(float)
        cumulative = np.cumsum(source_counts / (source_counts + odds))
        off_odds = background * references.background.density_ratio.astype(float)
        off_weight = references.background_scale * np.sum(source_counts / (source_counts + off_odds))

        def blocks_of(count: int) -> _Blocks:
            edges = np.unique(np.interp(np.linspace(0, cumulative[-1], count + 1), cumulative, time))
            ends, share = np.r_[np.searchsorted(time, edges[1:-1]), len(time)], np.diff(edges) / np.ptp(edges)
            net = np.diff(np.where(ends > 0, cumulative[ends - 1], 0), prepend=0) - off_weight * share
            return _Blocks(edges, ends, net, 1 / (max(net.sum(), 1e-9) * share))

        def left_out(blocks: _Blocks, rows: slice) -> Array:
            block = np.searchsorted(blocks.ends, np.arange(*rows.indices(len(time))), side="right")
            others = blocks.net[block] - source_counts / (source_counts + odds[rows])
            return np.maximum(others * blocks.per_weight[block], _LEAST_BRIGHTNESS)

        def gain(blocks: _Blocks) -> float:
            """In ln L, over a steady source."""

            def part(rows: slice) -> float:
                return np.log(
                    (source_counts * left_out(blocks, rows) + odds[rows]) / (source_counts + odds[rows])
                ).sum()

            return sum(over_blocks(part, len(time))) - _PENALTY_PER_BLOCK * (len(blocks.net) - 1)

        choices = [blocks_of(n) for n in _BLOCK_CHOICES if n * _SOURCE_COUNTS_PER_BLOCK <= source_counts]
        gains = list(map(gain, choices))
        if max(gains, default=0) <= 0:
            return None
        best, observed_brightness = choices[np.argmax(gains)], np.empty(len(time), np.float32)
        over_blocks(lambda rows: observed_brightness.put(order[rows], left_out(best, rows)), len(time))
        return cls(best.edges, np.maximum(best.net * best.per_weight, _LEAST_BRIGHTNESS), observed_brightness)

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
        scatters,
        learnt=np.vstack(
            [scatters.effective_modulation, scatters.density_ratio / brightness], dtype=np.float32
        ),
    )
