"""A model's best parameters for some Stokes points, and their intervals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq, least_squares

from comptonpol.analysis.datasets.points import StokesPoints
from comptonpol.analysis.fitting.models.chi_square import ChiSquare, about_a_constant
from comptonpol.analysis.fitting.models.search import Scan, Search
from comptonpol.analysis.models.model import Model, Photons
from comptonpol.analysis.uncertainty.intervals import ONE_SIGMA, fraction_interval
from comptonpol.arguments import Interval
from comptonpol.runtime.arrays import Array

CENTRAL = [(1 - ONE_SIGMA) / 2, (1 + ONE_SIGMA) / 2]
"""The quantiles at the ends of a 68 % interval."""
_STARTS_ALONG_ONE, _STARTS = 4, 12
_PILOT_PASSES = 2
# The share of a peak's gain that the grid can miss.
_GRID_LOSS = 0.05
# Another minimum fits as well if its chi-square is higher by less than this.
_AS_GOOD = 6
# As a share of a parameter's range.
_STEP = 1e-6
# A wider search is taken if it lowers the chi-square by so much. Chance does that once in several thousand.
_CLEAR_GAIN = 20
# Within so many errors of zero, a fraction's chi-square has not one degree of freedom.
_NEAR_ZERO = 4
# Where one error by the slopes is this near to one sigma, a parabola gives the rest of the way.
_NEARLY_PARABOLIC = 0.1


@dataclass(frozen=True, eq=False)
class Parameters:
    """A model's free parameters, in the order of its `ranges`.

    Attributes:
        search: The values that are tried.
        is_periodic: Whether each comes back to its start at the end of its range, as an angle does.
        is_jump: Whether each acts by jumps, as the time of a step does.
    """

    search: Search
    is_periodic: Array
    is_jump: Array

    @classmethod
    def of(cls, model: Model, points: StokesPoints) -> "Parameters":
        """The parameters, whose kinds the model shows at a few arbitrary values."""
        search, photons = Search(model, points), points.photons
        low, width = search.low, search.high - search.low
        some = low + width * np.random.default_rng(0).uniform(0.1, 0.9, (5, len(low)))
        is_periodic, is_jump = np.zeros((2, len(low)), bool)
        for column, unit in enumerate(np.diag(width)):
            first = some * (unit == 0) + low * (unit > 0)
            here, near, start, end = (
                model.evaluate(photons, rows) for rows in (some, some + _STEP * unit, first, first + unit)
            )
            is_used = not np.allclose(here, start, atol=1e-12)
            is_jump[column] = is_used and np.sum(np.any(here != near, axis=1)) <= 1
            if is_used and not is_jump[column] and np.allclose(start, end, atol=1e-9):
                is_periodic[column] = np.allclose(here, model.evaluate(photons, some + unit), atol=1e-9)
        return cls(search, is_periodic, is_jump)

    @property
    def smooth(self) -> Array:
        return np.flatnonzero(~self.is_jump)

    @property
    def widths(self) -> Array:
        return self.search.high - self.search.low

    def bounds(self, about: Array) -> tuple[Array, Array]:
        """The ranges, with those of periodic parameters centred on these values."""
        low = np.where(self.is_periodic, about - self.widths / 2, self.search.low)
        return low, np.where(self.is_periodic, about + self.widths / 2, self.search.high)

    def wrapped(self, values: Array) -> Array:
        return np.where(self.is_periodic, self.search.low + (values - self.search.low) % self.widths, values)


@dataclass(frozen=True, eq=False)
class BestFit:
    """The `values` of a model's free parameters at which the chi-square is least.

    Attributes:
        rivals: Other minima that the search found.
    """

    parameters: Parameters
    chi_square: ChiSquare
    values: Array
    rivals: Sequence[Array] = ()

    @classmethod
    def of(cls, model: Model, points: StokesPoints) -> "BestFit":
        """The best fit anywhere in the model's ranges, or in its wider ones if the data call for those."""
        model, chi_square = model.for_photons(points.photons), about_a_constant(points)
        model.require_within(points.photons)
        fit = cls.searched(model, chi_square)
        wider = model.wider(points.photons)
        if wider and Search(wider, points).solved(chi_square)[1].min() < fit.least - _CLEAR_GAIN:
            fit = cls.searched(wider, chi_square)
        for _ in range(_PILOT_PASSES):
            fit = replace(fit, chi_square=ChiSquare(points, fit.stokes))._polished()
        return replace(fit, values=fit.parameters.wrapped(fit.values))

    @classmethod
    def searched(cls, model: Model, chi_square: ChiSquare) -> "BestFit":
        parameters = Parameters.of(model, chi_square.points)
        search = parameters.search
        rows, found = search.solved(chi_square)
        if len(search.shape) == 1:
            scan = Scan(search.shape[0], rows, found)
            # Aliases can differ by less than the grid misses of their peaks.
            if (
                np.sum(found[scan.minima] < found.min() + _GRID_LOSS * np.ptp(found)) > 1
                and not parameters.is_jump.any()
            ):
                scan = search.scan(chi_square, scan.column, rows[found.argmin()])
            starts = scan.rows[scan.minima[:_STARTS_ALONG_ONE]]
        else:
            starts = rows[np.argsort(found)[:_STARTS]]
        fits = [cls(parameters, chi_square, row).refitted(parameters.smooth) for row in starts]
        best, *others = sorted(fits, key=lambda one: one.least)
        return replace(best, rivals=[one.values for one in others])._polished()

    @property
    def model(self) -> Model:
        return self.parameters.search.model

    @property
    def points(self) -> StokesPoints:
        return self.chi_square.points

    @cached_property
    def stokes(self) -> Array:
        """The q + iu of each of the points' photons."""
        return self.model.evaluate(self.points.photons, self.values)

    @cached_property
    def least(self) -> float:
        """The chi-square at the `values`."""
        return float(np.sum(self.chi_square.residuals(self.stokes) ** 2))

    def refitted(self, columns: Array) -> "BestFit":
        """The nearest minimum in those parameters, with the others held."""
        if len(columns) == 0:
            return self
        widths, photons = self.parameters.widths[columns], self.points.photons

        def moved(shares: Array) -> Array:
            values = self.values.copy()
            values[columns] += shares * widths
            return values

        # In shares of the ranges and from here, since a time can be 1e9 s and need a step of 1e-3.
        low, high = ((end - self.values)[columns] / widths for end in self.parameters.bounds(self.values))
        found = least_squares(
            lambda shares: self.chi_square.residuals(self.model.evaluate(photons, moved(shares))),
            np.zeros(len(columns)),
            lambda shares: -(self.slopes(moved(shares), columns) * widths[:, None]).T,
            bounds=(np.minimum(low, 0), np.maximum(high, 0)),
            method="dogbox",
            ftol=3e-3 / max(self.least, 1),
            max_nfev=60,
        )
        return replace(self, values=moved(found.x))

    def photon_slopes(self, values: Array, columns: Array, photons: Photons) -> Array:
        """The slopes of the photons' q + iu in those parameters. No step leaves a range."""
        steps = _STEP * np.where(values > self.parameters.search.high - 1e-3 * self.parameters.widths, -1, 1)
        rows = np.vstack([values, values + np.diag(steps * self.parameters.widths)[columns]])
        stokes = self.model.evaluate(photons, rows)
        return (stokes[1:] - stokes[0]) / (rows[1:] - values).sum(axis=1, keepdims=True)

    def slopes(self, values: Array, columns: Array) -> Array:
        """The whitened slopes of the model in those parameters."""
        slopes = self.photon_slopes(values, columns, self.points.photons)
        return self.chi_square.whitened(self.chi_square.folded(slopes))

    @cached_property
    def covariance(self) -> Array:
        """The covariance of the smooth parameters, from their slopes. None is wider than its range."""
        smooth = self.parameters.smooth
        widths = self.parameters.widths[smooth]
        slopes = self.slopes(self.values, smooth) * widths[:, None] if len(smooth) else np.empty((0, 0))
        return np.linalg.inv(slopes @ slopes.T + 12 * np.eye(len(smooth))) * np.outer(widths, widths)

    @cached_property
    def jumps(self) -> dict[int, Scan]:
        """The scan along each parameter that acts by jumps."""
        smooth = self.parameters.smooth
        slopes = self.slopes(self.values, smooth) if len(smooth) else None
        return {
            column: self.parameters.search.scan(self.chi_square, column, self.values, slopes)
            for column in np.flatnonzero(self.parameters.is_jump).tolist()
        }

    @cached_property
    def scan(self) -> Scan | None:
        """The scan along the parameter that the search is about: a jump, or the only one of the shape."""
        search = self.parameters.search
        if self.jumps or len(search.shape) != 1:
            return next(iter(self.jumps.values()), None)
        return search.scan(self.chi_square, search.shape[0], self.values)

    def _polished(self) -> "BestFit":
        """The fit after one more step in each jump, to the middle of its best stretch, and in the rest."""
        values = self.values
        for column, scan in self.jumps.items():
            first = last = int(np.argmin(scan.chi_squares))
            while last + 1 < len(scan.rows) and scan.chi_squares[last + 1] < scan.chi_squares[first] + 1e-6:
                last += 1
            # With one jump the scan's row has its amplitudes, and else the best values as they were.
            values = (scan.rows[first] if len(self.jumps) == 1 else values).copy()
            values[column] = (scan.values[first] + scan.values[last]) / 2
        return replace(self, values=values).refitted(self.parameters.smooth)

    @cached_property
    def aliases(self) -> list[tuple[int, Array]]:
        """Other minima that fit about as well: a parameter in which each differs, and its row."""
        parameters, scan = self.parameters, self.scan
        if self.jumps or not parameters.search.shape:
            return []
        if scan:
            minima = scan.minima[scan.chi_squares[scan.minima] < scan.chi_squares.min() + _AS_GOOD]
            rows = list(scan.rows[minima])
        else:
            rivals = (replace(self, values=row).refitted(parameters.smooth) for row in self.rivals)
            rows = [one.values for one in rivals if one.least < self.least + _AS_GOOD]
        widths, found = np.ptp(list(self._local_intervals.values()), axis=1), []
        for row in rows:
            row = np.where(
                parameters.is_periodic, self.values + self._within_a_period(row - self.values), row
            )
            far = [
                one for one in parameters.search.shape if abs(row[one] - self.values[one]) > 2 * widths[one]
            ]
            found += [(far[0], row)] if far else []
        return found

    def _within_a_period(self, differences: Array) -> Array:
        widths = self.parameters.widths
        return (differences + widths / 2) % widths - widths / 2

    @cached_property
    def intervals(self) -> dict[str, Interval]:
        """The 68 % interval of each parameter (method.md, section 19), which spans any aliases."""
        if not self.aliases:
            return self._local_intervals
        shifts = np.array([self.values, *(row for _, row in self.aliases)]) - self.values
        ends = np.transpose(list(self._local_intervals.values())) + np.array(
            [shifts.min(axis=0), shifts.max(axis=0)]
        )
        lows, highs = np.clip(ends, *self.parameters.bounds(self.values)).tolist()
        return dict(zip(self.model.ranges, zip(lows, highs, strict=True), strict=True))

    @cached_property
    def _local_intervals(self) -> dict[str, Interval]:
        parameters, ends = self.parameters, np.tile(self.values, (2, 1))
        for column, error in zip(parameters.smooth, np.sqrt(np.diag(self.covariance)), strict=True):
            ends[:, column] = [self._profile_end(column, side * error) for side in (-1, 1)]
        widths = np.abs(ends - self.values)
        for column, scan in self.jumps.items():
            ends[:, column] = scan.quantiles(CENTRAL)
            # The other parameters move with the jump.
            rows = [
                np.where(np.arange(len(self.values)) == column, end, self.values) for end in ends[:, column]
            ]
            first, last = (replace(self, values=row).refitted(parameters.smooth).values for row in rows)
            widths = np.hypot(widths, (last - first) / 2)
        smooth = np.clip(self.values + widths * [[-1], [1]], *parameters.bounds(self.values))
        # A jump's likelihood is ragged, so its best value can lie outside the middle of it.
        jumps = np.minimum(ends[0], self.values), np.maximum(ends[1], self.values)
        ends = np.where(parameters.is_jump, jumps, smooth)
        found = {
            name: (float(low), float(high))
            for name, (low, high) in zip(self.model.ranges, ends.T, strict=True)
        }
        for fraction, angle in self.model.amplitudes:
            if {fraction, angle} <= found.keys():
                found |= self._near_zero(fraction, angle, found[fraction])
        return found

    def _profile_end(self, column: int, step: float) -> float:
        """Where the chi-square has risen by 1, with the other parameters fitted; or the range's end."""
        others, best = np.setdiff1d(self.parameters.smooth, column), self.values[column]
        end = self.parameters.bounds(self.values)[int(step > 0)][column]
        room, row = float(end - best), int(np.searchsorted(self.parameters.smooth, column))
        along = np.zeros(len(self.values))
        along[self.parameters.smooth] = self.covariance[row] / self.covariance[row, row]
        known = {0.0: (self.values, 0.0)}

        def sigmas(offset: float) -> float:
            if offset not in known:
                nearest = min(known, key=lambda other: abs(other - offset))
                start = known[nearest][0] + (offset - nearest) * along
                fit = replace(self, values=np.clip(start, *self.parameters.bounds(self.values))).refitted(
                    others
                )
                known[offset] = fit.values, math.sqrt(max(fit.least - self.least, 0))
            return known[offset][1]

        near, far = 0.0, min(step, room, key=abs)
        if abs(sigmas(far) - 1) < _NEARLY_PARABOLIC:
            return float(best + min(far / sigmas(far), room, key=abs))
        while sigmas(far) < 1 and far != room:
            near, far = far, min(2 * far, room, key=abs)
        if sigmas(far) < 1:
            return float(end)
        return float(best + brentq(lambda offset: sigmas(offset) - 1, near, far, xtol=0.02 * abs(far)))

    def _near_zero(self, fraction: str, angle: str, profile: Interval) -> dict[str, Interval]:
        """A faint amplitude's intervals, by Feldman and Cousins. If it may be zero, any angle will do."""
        names = list(self.model.ranges)
        size, turn, place = self.values[names.index(fraction)], names.index(angle), names.index(fraction)
        row = int(np.searchsorted(self.parameters.smooth, place))
        error = max(profile[1] - size, math.sqrt(self.covariance[row, row]))
        if size > _NEAR_ZERO * error or not self.parameters.is_periodic[turn]:
            return {}
        ends = fraction_interval(np.array([size, 0.0]), lambda _: error**2 * np.eye(2), ONE_SIGMA)
        low, high = np.clip(ends, *self.model.ranges[fraction]).tolist()
        best = float(self.values[turn])
        return {fraction: (low, high)} | ({} if ends[0] > 0 else {angle: (best - 90, best + 90)})
