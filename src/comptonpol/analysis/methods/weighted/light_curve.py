"""A burst's light curve over a background of known rate, as one more thing that tells them apart.

Times are taken on the background's clock: the share of its events that have arrived. Gaps vanish on it.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from comptonpol.analysis.samples.references import References, without_negatives
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.data.steps import Steps
from comptonpol.runtime.arrays import Array, quasi_random_choice
from comptonpol.runtime.parallel import over_blocks

_BLOCK_CHOICES = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
# More blocks would follow the noise, and take clumps of background for the source.
_SOURCE_COUNTS_PER_BLOCK = 40
_PENALTY_PER_BLOCK = 1.0
_LEAST_BRIGHTNESS = 0.01


@dataclass(frozen=True, eq=False)
class _Blocks:
    edges: Array
    ends: Array
    """The places of the blocks' ends among the events, in order of time."""
    net: Array
    """The events' weights, less the background's."""
    per_weight: Array


@dataclass(frozen=True, eq=False)
class BlockCurve:
    """A source's light curve in blocks of constant brightness."""

    background_rate: Steps
    edges: Array
    brightness: Array
    """The source's rate over the background's in each block, over its mean."""
    observed_brightness: Array
    """The brightness at each event, had it been left out. Else a clump of background would raise its own."""

    @classmethod
    def of(cls, observed: Scatters, references: References, source_counts: float) -> "BlockCurve | None":
        """Blocks of equal weighted counts, as many as the data support; None for a steady source."""
        assert observed.time is not None and references.timeline is not None
        order, background = np.argsort(observed.time), references.background_counts
        rate = references.timeline.background_rate
        time = rate.share_before(observed.time[order])
        odds = background * observed.density_ratio[order].astype(float)
        if time[0] == time[-1]:
            return None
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
            """The gain in ln L over a steady source."""

            def part(rows: slice) -> float:
                return np.log(
                    (source_counts * left_out(blocks, rows) + odds[rows]) / (source_counts + odds[rows])
                ).sum()

            # A block that noise took below zero is raised, which adds counts that the source must pay for.
            added = np.sum(np.maximum(_LEAST_BRIGHTNESS / blocks.per_weight - blocks.net, 0))
            penalty = source_counts * added / max(blocks.net.sum(), 1e-9)
            return sum(over_blocks(part, len(time))) - penalty - _PENALTY_PER_BLOCK * (len(blocks.net) - 1)

        choices = [blocks_of(n) for n in _BLOCK_CHOICES if n * _SOURCE_COUNTS_PER_BLOCK <= source_counts]
        gains = list(map(gain, choices))
        if max(gains, default=0) <= 0:
            return None
        best, observed_brightness = choices[np.argmax(gains)], np.empty(len(time), np.float32)
        over_blocks(lambda rows: observed_brightness.put(order[rows], left_out(best, rows)), len(time))
        return cls(
            rate, best.edges, np.maximum(best.net * best.per_weight, _LEAST_BRIGHTNESS), observed_brightness
        )

    @property
    def source_shares(self) -> Array:
        return without_negatives(self.brightness * np.diff(self.edges) / np.ptp(self.edges), self.brightness)

    @property
    def bright_times(self) -> Steps:
        """1 in the brightest blocks, which hold about half of the source's events."""
        brightest_first = np.argsort(-self.brightness)
        last = np.argmin(np.abs(np.cumsum(self.source_shares[brightest_first])[:-1] - 0.5))
        is_bright = (np.argsort(brightest_first) <= last).astype(float)
        rate = self.background_rate
        return Steps.of(np.r_[rate.edges[0], rate.time_at(self.edges[1:-1]), rate.edges[-1]], is_bright)

    def applied(self, scatters: Scatters, *, is_background: bool, has_own_times: bool) -> Scatters:
        """Other events, each weighed by the brightness of its block.

        An event whose own time does not count is given a block: the source's by this curve, and the
        background's evenly.
        """
        if has_own_times and scatters.time is not None:
            share = self.background_rate.share_before(scatters.time)
            block = np.searchsorted(self.edges[1:-1], share, side="right")
        else:
            block = quasi_random_choice(
                len(scatters), np.diff(self.edges) if is_background else self.source_shares
            )
        return dimmed(scatters, self.brightness[block])

    def on_references(self, references: References) -> References:
        """The references, weighed by this curve. Their times count where the instrument turns."""
        applied = partial(self.applied, is_background=False, has_own_times=references.follow_the_attitude)
        background = applied(references.background, is_background=True)
        return replace(references.with_runs(applied), background=background)


def dimmed(scatters: Scatters, brightness: Array) -> Scatters:
    """The events with their odds of being background divided by the source's brightness at each."""
    ratio = scatters.density_ratio / brightness
    return replace(scatters, predictions=np.vstack([scatters.effective_modulation, ratio], dtype=np.float32))
