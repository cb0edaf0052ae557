"""Where in time and attitude the data have more events than a sample leads one to expect, or fewer.

It is a regression tree: a leaf is split where the ratio differs most clearly, as long as it differs at all.
So a sample that matches stays whole, a burst is cut up in time, and an occultation that repeats is cut out by
attitude.
"""

import heapq
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from comptonpol.analysis.samples.grid import bin_index, quantile_edges
from comptonpol.analysis.samples.references import without_negatives
from comptonpol.arguments import Interval
from comptonpol.runtime.arrays import Array, thinned

_BINS, _MOST_LEAVES = 64, 32
# In standard deviations, for a cut in two and for one that takes out a middle. Chance passes the first pair
# once in a hundred times. Once the ratio is known to vary, following some noise does less harm than missing a
# slope.
_TO_BEGIN, _TO_GO_ON = (3.9, 4.4), (2.9, 4.2)
_LEAST_LEAF_SIGMAS, _FEWEST_MODEL_POINTS = 3, 10
# No simulation is better than this.
_TOLERATED_SHARE = 0.01
_LEAST_RATIO = 0.01
# Each band of energy needs so many standard deviations of the source.
_SIGMAS_PER_BAND, _MOST_BANDS = 10, 8
_LOW, _HIGH = np.triu_indices(_BINS + 1, 1)
_LOW, _HIGH = _LOW[_HIGH < _BINS], _HIGH[_HIGH < _BINS]
# The sums over a leaf's points.
_DATA, _VARIANCE, _SLACK, _MODEL, _SQUARES, _NOISE, _POINTS = range(7)


class Data(NamedTuple):
    features: Array
    values: Array
    """What each point adds to the count. Those of a background that is subtracted are negative."""
    slack: Array
    """What each may add wrongly, all in one direction."""
    energy: Array

    @property
    def significance(self) -> float:
        """The source's net counts over their error."""
        return float(self.values.sum() / np.linalg.norm(self.values))

    def within(self, low: float, high: float) -> "Data":
        rows = (self.energy >= low) & (self.energy < high)
        return Data(*(column[..., rows] for column in self))


class Model(NamedTuple):
    features: Array
    values: Array
    squares: Array
    """The variance of data that follow it one for one."""
    energy: Array | None
    """None if the points are no events, but exact shares."""

    def within(self, low: float, high: float) -> "Model":
        if self.energy is None:
            return self
        rows = (self.energy >= low) & (self.energy < high)
        return Model(self.features[:, rows], self.values[rows], self.squares[rows], self.energy[rows])

    def times(self, rate: "RelativeRate") -> "Model":
        ratio = rate.at(self.features)
        return self._replace(values=ratio * self.values, squares=ratio * self.squares)


class _Split(NamedTuple):
    leaf: int
    feature: int
    low: int
    high: int


@dataclass(frozen=True, eq=False)
class RelativeRate:
    edges: list[Array]
    splits: list[_Split]
    ratios: Array
    """In each leaf, over their mean."""
    errors: Array
    shares: Array
    """Of the model, in each leaf."""
    significance: float
    """Of the clearest split."""

    @classmethod
    def of(cls, data: Data, model: Model, *, expects_variation: bool) -> "RelativeRate":
        """Where following costs nothing, it `expects_variation` and takes the ratio to vary."""
        edges = [
            np.unique([quantile_edges(thinned(values), _BINS // 2) for values in pair])
            for pair in zip(data.features, model.features, strict=True)
        ]
        noise = model.values**2 * (model.energy is not None)
        of_data = np.array([data.values, data.values**2, data.slack])
        of_model = np.array([model.values, model.squares, noise, np.ones_like(noise)])
        leaves = [_Leaf((_binned(edges, data.features), of_data), (_binned(edges, model.features), of_model))]
        waiting = [(*leaves[0].best_split(_TO_GO_ON if expects_variation else _TO_BEGIN), 0)]
        splits, significance = [], 0.0
        while len(leaves) < _MOST_LEAVES and waiting[0][0] < 0:
            negated, where, number = heapq.heappop(waiting)
            splits.append(_Split(number, *where))
            significance = max(significance, -negated)
            leaves[number], inner = leaves[number].split(*where)
            leaves.append(inner)
            for one in (number, len(leaves) - 1):
                heapq.heappush(waiting, (*leaves[one].best_split(_TO_GO_ON), one))
        sums = np.array([leaf.sums for leaf in leaves]).T
        if not splits:
            return cls.even()
        shares, counts = sums[_MODEL] / sums[_MODEL].sum(), sums[_DATA] / sums[_DATA].sum()
        errors = np.sqrt(sums[_VARIANCE]) / sums[_DATA].sum() / shares
        return cls(edges, splits, counts / shares, errors, shares, significance)

    @classmethod
    def even(cls) -> "RelativeRate":
        return cls([], [], np.ones(1), np.zeros(1), np.ones(1), 0.0)

    def leaf(self, features: Array) -> Array:
        leaf = np.zeros(features.shape[1], np.uint8)
        for number, split in enumerate(self.splits, 1):
            in_bin = bin_index(self.edges[split.feature], features[split.feature])
            leaf[(leaf == split.leaf) & (in_bin >= split.low) & (in_bin < split.high)] = number
        return leaf

    def at(self, features: Array) -> Array:
        """It is above zero."""
        ratios = without_negatives(self.ratios * self.shares, self.ratios) / self.shares
        return np.maximum(ratios, _LEAST_RATIO)[self.leaf(features)]


def rates_by_energy(data: Data, model: Model, source_energy: Array) -> list[tuple[Interval, RelativeRate]]:
    """Each band of energy with its rate over the model's, or no band if none differs from the model.

    A source whose spectrum changes has another light curve in each band. Each rate has the mean 1, and so
    leaves the spectrum as it is.
    """
    count = min(int(data.significance / _SIGMAS_PER_BAND), _MOST_BANDS)
    if count < 2:
        return []
    edges, bands = np.unique(quantile_edges(thinned(source_energy), count)), []
    for band in itertools.pairwise([-np.inf, *edges, np.inf]):
        own, expected = data.within(*band), model.within(*band)
        is_filled = len(own.values) and len(expected.values)
        bands.append(
            (
                band,
                RelativeRate.of(own, expected, expects_variation=False) if is_filled else RelativeRate.even(),
            )
        )
    return bands if any(rate.splits for _, rate in bands) else []


def _binned(edges: list[Array], features: Array) -> Array:
    return np.array([bin_index(*pair) for pair in zip(edges, features, strict=True)], np.uint8)


class _Leaf:
    def __init__(self, *sides: tuple[Array, Array]) -> None:
        """For the data and then the model: each point's bins, and what is summed."""
        self.sides = sides
        self.sums = np.concatenate([numbers.sum(axis=1, dtype=float) for _, numbers in sides])

    def split(self, feature: int, low: int, high: int) -> tuple["_Leaf", "_Leaf"]:
        outer, inner = [], []
        for bins, numbers in self.sides:
            inside = (bins[feature] >= low) & (bins[feature] < high)
            outer.append((bins[:, ~inside], numbers[:, ~inside]))
            inner.append((bins[:, inside], numbers[:, inside]))
        return _Leaf(*outer), _Leaf(*inner)

    def best_split(self, thresholds: tuple[float, float]) -> tuple[float, tuple[int, int, int]]:
        """Minus its significance, or 0 if there is none; and where. Equation 9.2."""
        if self.sums[_DATA] <= 0 or self.sums[_MODEL] <= 0:
            return 0.0, (0, 0, 0)
        histograms = [
            [np.bincount(row, one, _BINS) for row in bins] for bins, numbers in self.sides for one in numbers
        ]
        running = np.pad(np.cumsum(histograms, axis=2), ((0, 0), (0, 0), (1, 0)))
        inner = running[..., _HIGH] - running[..., _LOW]
        outer, ratio = self.sums[:, None, None] - inner, self.sums[_DATA] / self.sums[_MODEL]

        is_allowed, variance = np.ones(inner.shape[1:], bool), np.zeros(inner.shape[1:])
        for part, rest in ((inner, outer), (outer, inner)):
            expected = ratio * part[_MODEL]
            own = np.maximum(part[_VARIANCE], ratio * part[_SQUARES]) + ratio**2 * part[_NOISE]
            is_allowed &= (part[_POINTS] >= _FEWEST_MODEL_POINTS) & (expected > 0)
            is_allowed &= np.maximum(part[_DATA], expected) ** 2 >= _LEAST_LEAF_SIGMAS**2 * own
            own += part[_SLACK] ** 2 + (_TOLERATED_SHARE * expected) ** 2
            variance += own * (rest[_MODEL] / self.sums[_MODEL]) ** 2
        sigmas = np.abs(inner[_DATA] - ratio * inner[_MODEL]) / np.sqrt(np.maximum(variance, 1e-30))
        margins = np.where(is_allowed, sigmas - np.where(_LOW == 0, *thresholds), -1)
        feature, place = np.unravel_index(np.argmax(margins), margins.shape)
        found = -float(sigmas[feature, place]) if margins[feature, place] > 0 else 0.0
        return found, (int(feature), int(_LOW[place]), int(_HIGH[place]))
