"""The search of a model's whole ranges. A rate or the place of a step gives the chi-square many minima."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from comptonpol.analysis.datasets.points import StokesPoints
from comptonpol.analysis.fitting.models.chi_square import ChiSquare
from comptonpol.analysis.models.model import Model
from comptonpol.runtime.arrays import Array

# The values that are tried where a model has more than one parameter besides its amplitudes.
_TRIED, _TRIED_ON_FEW_POINTS, _FEW_POINTS = 1024, 2048, 256
_VALUES_AT_ONCE = 1 << 18
# Each round of a scan cuts so many intervals into so many parts.
_ROUNDS, _INTERVALS, _PARTS, _MINIMA = 5, 32, 4, 24


@dataclass(frozen=True, eq=False)
class Scan:
    """Rows of a model's parameters along one of them, in its order, and the chi-square of each."""

    column: int
    rows: Array
    chi_squares: Array

    @property
    def values(self) -> Array:
        return self.rows[:, self.column]

    @property
    def minima(self) -> Array:
        """The numbers of the rows that are local minima, the lowest first."""
        padded = np.r_[np.inf, self.chi_squares, np.inf]
        found = np.flatnonzero((self.chi_squares < padded[:-2]) & (self.chi_squares <= padded[2:]))
        return found[np.argsort(self.chi_squares[found], kind="stable")]

    @property
    def edges(self) -> Array:
        """The edges of the intervals for which the rows stand."""
        return np.r_[self.values[0], (self.values[1:] + self.values[:-1]) / 2, self.values[-1]]

    def quantiles(self, shares: Array | list[float]) -> Array:
        """The values below which those shares of the likelihood lie."""
        likelihood = np.exp((self.chi_squares.min() - self.chi_squares) / 2) * np.diff(self.edges)
        return np.interp(shares, np.r_[0, np.cumsum(likelihood)] / likelihood.sum(), self.edges)


class Search:
    """Values to try for a model's free parameters. Each row has one for each of the model's `ranges`.

    A model's `amplitudes` are solved for, so only its other parameters, those of its shape, are searched.
    """

    def __init__(self, model: Model, points: StokesPoints) -> None:
        self.model, self.points, self.names = model, points, list(model.ranges)
        self.low, self.high = np.reshape(list(model.ranges.values()), (-1, 2)).T
        paired = {name for pair in model.amplitudes for name in pair}
        self.shape = [column for column, name in enumerate(self.names) if name not in paired]
        self.amplitudes = [pair for pair in model.amplitudes if model.fixed.get(pair[0]) != 0]
        if len(self.shape) == 1:
            values = model.grid(self.names[self.shape[0]], points.photons)[:, None]
        else:
            count = _TRIED_ON_FEW_POINTS if len(points) <= _FEW_POINTS else _TRIED
            shares = _even_points(count if self.shape else 1, len(self.shape))
            values = self.low[self.shape] + shares * (self.high - self.low)[self.shape]
        self.rows = np.tile((self.low + self.high) / 2, (len(values), 1))
        self.rows[:, self.shape] = values

    @cached_property
    def templates(self) -> Array:
        """The `patterns` of all the `rows`."""
        return self.patterns(self.rows)

    def patterns(self, rows: Array) -> Array:
        """The q + iu of each point for a unit of each amplitude, shape (rows, amplitudes, points).

        A model with no amplitudes has one pattern, which is its own (q, u).
        """
        return np.stack([self._folded(model, own) for model, own in self._units(rows)], axis=1)

    def solved(self, chi_square: ChiSquare, rows: Array | None = None) -> tuple[Array, Array]:
        """The rows with the best amplitudes that lie within their ranges, and the chi-square of each."""
        patterns = self.templates if rows is None else self.patterns(rows)
        rows = (self.rows if rows is None else rows).copy()
        if not self.amplitudes:
            return rows, np.sum((chi_square.data - chi_square.whitened(patterns[:, 0])) ** 2, axis=1)
        sums, squares = normal_equations(chi_square, patterns)
        # One side of a step may have no points.
        ridge = 1e-9 * np.eye(sums.shape[1]) * (1 + squares.max(axis=(1, 2), keepdims=True))
        best = np.ascontiguousarray(np.linalg.solve(squares + ridge, sums[..., None])[..., 0]).view(complex)
        for number, pair in enumerate(self.amplitudes):
            best[:, number] = self._allowed(best[:, number], *pair, rows)
        x = best.view(float)
        gain = 2 * np.sum(x * sums, axis=1) - np.einsum("ni,nij,nj->n", x, squares, x)
        return rows, chi_square.data @ chi_square.data - gain

    def scan(self, chi_square: ChiSquare, column: int, best: Array, slopes: Array | None = None) -> Scan:
        """The chi-square along one parameter, most finely where it is low.

        The amplitudes are solved for. Other parameters stay at their `best`, but for any small steps along
        those whitened `slopes`.
        """

        def chi_squares(values: Array) -> tuple[Array, Array]:
            rows = np.tile(best, (len(values), 1))
            rows[:, column] = values
            if slopes is None or self.amplitudes:
                return self.solved(chi_square, rows)
            residuals = chi_square.data - chi_square.whitened(self.patterns(rows)[:, 0])
            residuals -= residuals @ np.linalg.pinv(slopes) @ slopes
            return rows, np.sum(residuals**2, axis=1)

        ends = self.low[column], self.high[column]
        values = np.r_[self.model.grid(self.names[column], self.points.photons), best[column], ends]
        scan = Scan(column, *chi_squares(np.unique(values)))
        for _ in range(_ROUNDS):
            values, lower = scan.values, np.minimum(scan.chi_squares[1:], scan.chi_squares[:-1])
            likeliest = np.argsort(lower / 2 - np.log(np.diff(values)))[:_INTERVALS]
            minima = scan.minima[:_MINIMA]
            chosen = np.unique(np.clip(np.r_[likeliest, minima, minima - 1], 0, len(lower) - 1))
            new = np.setdiff1d(np.linspace(values[chosen], values[chosen + 1], _PARTS + 1), values)
            if len(new) == 0:
                break
            rows, found = chi_squares(new)
            order = np.argsort(np.r_[values, new])
            scan = Scan(column, np.vstack([scan.rows, rows])[order], np.r_[scan.chi_squares, found][order])
        return scan

    def _units(self, rows: Array) -> Iterator[tuple[Model, Array]]:
        """For each amplitude, the model in which it is 1 and the others are 0; and the rows for that."""
        if not self.amplitudes:
            yield self.model, rows
        zero = {name: 0.0 for pair in self.model.amplitudes for name in pair}
        for fraction, _ in self.amplitudes:
            yield self.model.with_settings(zero | {fraction: 1.0}), rows[:, self.shape]

    def _folded(self, model: Model, rows: Array) -> Array:
        photons, size = self.points.photons, max(_VALUES_AT_ONCE // len(self.points.photons), 1)
        parts = (model.evaluate(photons, rows[first : first + size]) for first in range(0, len(rows), size))
        return np.concatenate([(self.points.shares @ part.T).T for part in parts])

    def _allowed(self, amplitudes: Array, fraction: str, angle: str, rows: Array) -> Array:
        """The nearest amplitudes within the ranges of that fraction and angle. They are put into the rows."""
        fractions, (low, high) = (
            self.model.ranges.get(name) or (self.model.fixed[name],) * 2 for name in (fraction, angle)
        )
        middle, best = (low + high) / 2, np.angle(amplitudes, deg=True) / 2
        angles = np.clip(middle + (best - middle + 90) % 180 - 90, low, high)
        sizes = np.clip(np.abs(amplitudes) * np.cos(np.radians(2 * (angles - best))), *fractions)
        for name, values in (fraction, sizes), (angle, angles):
            if name in self.names:
                rows[:, self.names.index(name)] = values
        return sizes * np.exp(2j * np.radians(angles))


def design_of(patterns: Array) -> Array:
    """Each pattern for a q of 1 and then for a u of 1, shape (rows, 2 amplitudes, points)."""
    return (patterns[:, :, None] * np.array([1, 1j])[:, None]).reshape(len(patterns), -1, patterns.shape[-1])


def normal_equations(chi_square: ChiSquare, patterns: Array) -> tuple[Array, Array]:
    """The products of each row's whitened design with the data, and with itself."""
    design = design_of(patterns)
    design = chi_square.whitened(design.reshape(-1, design.shape[-1])).reshape(*design.shape[:2], -1)
    return design @ chi_square.data, design @ design.swapaxes(1, 2)


def _even_points(count: int, dimensions: int) -> Array:
    """Points that fill the unit cube evenly: the additive sequence of Roberts (2018)."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    return (0.5 + np.outer(np.arange(count), ratio ** -np.arange(1.0, dimensions + 1))) % 1
