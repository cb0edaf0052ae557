"""From an observation's sums in cells, its background and its response, to Stokes points: equation 18.4."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from comptonpol.analysis.datasets.dataset import Dataset
from comptonpol.analysis.datasets.points import CHECKS, FLOOR, StokesPoints, even_shares, factors, offsets
from comptonpol.analysis.models.model import Photons
from comptonpol.analysis.reduction.points.cells import BAND, SQUARES, SUMS, TIME, Cells
from comptonpol.analysis.reduction.points.response import CellResponse, centring
from comptonpol.analysis.results.systematic import NORTH
from comptonpol.analysis.uncertainty.matching import POLARIZED_FRACTION, WEIGHT
from comptonpol.errors import InputError
from comptonpol.findings import systematic_error
from comptonpol.runtime.arrays import Array, matrix_root, sandwich

# Weights that follow the noise of the counts dilute the fraction. With this many groups of cells for each
# sigma of the source's counts, that stays under a tenth of its error.
_GROUPS_PER_SIGMA = 0.3
_FEWEST_ENERGIES = 4
_LEAST_LEVEL = 1e-3
_GAIN = 2


@dataclass(frozen=True, eq=False)
class CellBackground:
    """The background in the cells.

    Attributes:
        sums: The sums over its sample: in each cell of time if it has the observation's times, or else in
            one.
        shares: The factor on those in each cell, with the sample's scale.
        scale_error: The relative error of that scale.
        is_exact: Whether the number of the sample's events causes no error.
    """

    sums: Array
    shares: Array
    scale_error: float = 0.0
    is_exact: bool = False

    @property
    def expected(self) -> Array:
        """The sums of y that it gives in each cell."""
        return self.shares[..., None] * self.sums[..., SUMS]


@dataclass(frozen=True, eq=False)
class TrueEnergies:
    """The true energies behind the bands of measured energy.

    Attributes:
        energies: Their values, keV.
        counts: The source's counts at each, up to a factor.
        shares: Each band's shares of its modulation at each.
        variances: The variances of those.
        bin_edges: The edges of any bins of true energy. Each then has the one point of those measured
            energies.
    """

    energies: Array
    counts: Array
    shares: Array
    variances: Array
    bin_edges: Sequence[float] = ()


@dataclass(frozen=True, eq=False)
class CellSums:
    """All that is known of an observation in the cells of a grid, in the axes of the analysis.

    Attributes:
        cells: The grid.
        observed: The sums over the observed events.
        response: What the references say of those.
        background: The background, unless there is none or the scores are net of off events.
        true_energies: They are needed if the grid has an axis of energy.
        turns: If the instrument turns, exp(2i angle) of a direction that is fixed to it, in each cell of
            time.
        mismatches: By the name of a failed check, what it does to the mean scores, in the response's cells.
    """

    cells: Cells
    observed: Array
    response: CellResponse
    background: CellBackground | None = None
    true_energies: TrueEnergies | None = None
    turns: Array | None = None
    mismatches: Mapping[str, Array] = field(default_factory=dict)

    def points(self) -> StokesPoints:
        """The points, with the errors of the references and of the background."""
        levels, squares = self._levels, self._by_point(self._squares)
        covariances = self._smoothed(squares)
        # A cell with no event has no weight.
        covariances[..., :2, :2] += 1e-9 * np.eye(2) * covariances[..., 0, 0].mean()
        turns = None if self.turns is None else np.repeat(self.turns, levels[0].size)
        photons, shares, variances = self._photons()
        points = StokesPoints(
            axes=self.cells.axes,
            photons=photons,
            shares=shares,
            stokes=self._per_level(self._by_point(self._scores)),
            gains=self._per_level(self._by_point(self._slopes)),
            covariances=self._per_level(covariances, 2),
            squares=self._per_level(squares, 2),
            share_variances=variances,
            turns=turns,
            levels=levels.ravel() / levels.sum(),
        )
        return points.with_errors(
            self._reference_errors() | self._background_errors() | self._check_errors(points)
        )

    def mean_of_bands(self, values: Array) -> Array:
        """Each point's mean of a value that is given for each band, less the mean of all points."""
        values = values - np.sum(self._source * values)
        return self._per_level(self._smoothed(self._by_point(self._source * values)))

    def background_pattern(self) -> Array:
        """Each point's background over its source, up to a factor. It is 1 if there is none."""
        if self.background is None:
            return np.ones(self._levels.size)
        return self._per_level(self._smoothed(self._by_point(self.background.expected[..., WEIGHT])))

    @cached_property
    def _net(self) -> Array:
        return self.observed[..., SUMS] - (self.background.expected if self.background else 0)

    @cached_property
    def _to_stokes(self) -> Array:
        """The matrix that turns the sum of all the centred scores into (q, u)."""
        slope = np.sum(self._net[..., WEIGHT, None, None] * self.response.slope, axis=(0, 1, 2))
        if self._net[..., WEIGHT].sum() <= 0 or np.linalg.det(slope) <= 0:
            raise InputError(
                "The source does not stand out from the background, so no model can be fitted. Check the "
                "intervals and the background's scale."
            )
        return np.linalg.inv(slope)

    @cached_property
    def _maps(self) -> Array:
        """In each cell of the response, the matrix that turns y into shares of q, u and the gain."""
        level = np.trace(self._to_stokes @ self.response.slope, axis1=-2, axis2=-1) / 2
        gain = level[..., None, None] * np.eye(3)[None, WEIGHT]
        return np.concatenate([self._to_stokes @ centring(self.response.offset), gain], axis=-2)

    @cached_property
    def _scores(self) -> Array:
        return np.einsum("...ij,...j->...i", self._maps[..., :2, :], self._net)

    @cached_property
    def _slopes(self) -> Array:
        own = self._net[..., WEIGHT, None, None] * (self._to_stokes @ self.response.slope)
        return own + self._scores[..., None] * self.response.asymmetry[..., None, :]

    @cached_property
    def _source(self) -> Array:
        """Each cell's share of the source's modulation."""
        return self._maps[..., _GAIN, WEIGHT] * self._net[..., WEIGHT]

    def _reference_covariance(self, errors: Array) -> Array:
        """The covariance of q, u and the gain that such errors give, for each count weight."""
        maps = np.zeros(self._maps.shape)
        maps[..., :2, :2], maps[..., _GAIN, _GAIN] = self._to_stokes, self._maps[..., _GAIN, WEIGHT]
        return sandwich(maps, errors)

    @cached_property
    def _squares(self) -> Array:
        """The covariance that each cell has alone: from its events, and from samples that have its times."""
        squares, background = self.observed[..., SQUARES], self.background
        if background and len(background.sums) > 1 and not background.is_exact:
            squares = squares + background.shares[..., None, None] ** 2 * background.sums[..., SQUARES]
        squares = sandwich(self._maps, squares)
        for errors in self.response.errors.values():
            if len(errors) > 1:
                squares += self._net[..., WEIGHT, None, None] ** 2 * self._reference_covariance(errors)
        return squares

    @cached_property
    def _groups_per_axis(self) -> float:
        sigmas = 1 / math.sqrt(self._squares[..., _GAIN, _GAIN].sum())
        return max(_GROUPS_PER_SIGMA * sigmas, 1) ** (1 / max(len(self.cells.axes), 1))

    @cached_property
    def _joining(self) -> Array:
        """1 where a band belongs to a point of energy, shape (points, bands)."""
        edges = self.cells.band_edges
        labels: Array = np.zeros(len(edges) + 1)
        if self.true_energies and self.true_energies.bin_edges:
            # With finer points, a change within one bin of true energy would bias its neighbours.
            labels = np.cumsum(np.r_[0, np.isin(edges, self.true_energies.bin_edges)])
        elif self.true_energies:
            count = max(self._groups_per_axis, _FEWEST_ENERGIES)
            labels = np.arange(len(labels)) * min(count / len(labels), 1) // 1
        return (np.unique(labels)[:, None] == labels).astype(float)

    def _by_point(self, values: Array) -> Array:
        values = np.broadcast_to(values, (*self.cells.shape, *values.shape[3:]))
        return np.einsum("pb,tfb...->tfp...", self._joining, values)

    def _smoothed(self, values: Array) -> Array:
        """The sum over each group of neighbouring cells, shared among them as their events are."""
        for axis, cuts in enumerate((self.cells.time, self.cells.phase)):
            labels = (np.cumsum(cuts.counts) - cuts.counts / 2) * round(self._groups_per_axis) // 1
            _, firsts, groups = np.unique(labels, return_index=True, return_inverse=True)
            shares = cuts.counts / np.bincount(groups, cuts.counts)[groups]
            values = np.add.reduceat(values, firsts, axis).take(groups, axis)
            values = values * shares.reshape(-1, *[1] * (values.ndim - axis - 1))
        return values

    @cached_property
    def _levels(self) -> Array:
        """Each point's share of the source's modulation, as its group suggests."""
        smooth = self._smoothed(self._by_point(np.trace(self._slopes, axis1=-2, axis2=-1) / 2))
        return np.maximum(smooth, _LEAST_LEVEL * self.cells.counts / len(self._joining))

    def _per_level(self, values: Array, power: int = 1) -> Array:
        flat = values.reshape(self._levels.size, *values.shape[3:])
        return flat / self._levels.reshape(-1, *[1] * (flat.ndim - 1)) ** power

    def _shared(self, covariances: Array, pattern: Array) -> Array:
        """The shared errors for each band's covariance of q, u and the gain, with that pattern in cells."""
        joining = self._joining
        if not self.true_energies:
            covariances, joining = covariances.sum(axis=0, keepdims=True), np.ones((1, 1))
        shifts = np.einsum("bij,tfp,pb->bjtfpi", matrix_root(covariances), pattern / self._levels, joining)
        shifts = shifts.reshape(-1, self._levels.size, 3)
        errors = np.zeros((*shifts.shape[:2], 2, 3))
        errors[..., 0] = shifts[..., :2]
        errors[..., 0, 1] = errors[..., 1, 2] = -shifts[..., _GAIN]
        return errors

    def _reference_errors(self) -> dict[str, Array]:
        counts = self._net[..., WEIGHT].sum(axis=1, keepdims=True)[..., None, None]
        pattern, shared = self._levels / self._levels.sum(axis=(0, 1)), {}
        for cause, errors in self.response.errors.items():
            each = self._reference_covariance(errors)
            if len(errors) == 1:
                total = counts.sum(axis=TIME, keepdims=True)
                shared[cause] = self._shared(np.sum(counts * total * each, axis=(0, 1)), pattern)
            elif len(self.cells.phase) > 1:
                shared[cause] = self._shared(np.sum(counts**2 * each, axis=(0, 1)), pattern)
        return shared

    def _background_errors(self) -> dict[str, Array]:
        if (background := self.background) is None:
            return {}
        shifts = self._per_level(
            self._smoothed(self._by_point(np.einsum("...ij,...j->...i", self._maps, background.expected)))
        )
        level = np.zeros((1, len(shifts), 2, 3))
        level[..., 0] = shifts[:, :2]
        level[..., 0, 1] = level[..., 1, 2] = -shifts[:, _GAIN]
        errors = {"background scale": background.scale_error * level}
        if len(background.sums) == 1 and not background.is_exact:
            scale = background.shares.sum()
            maps = np.sum(background.shares[..., None, None] * self._maps, axis=(0, 1))
            pattern = self._smoothed(np.broadcast_to(background.shares / scale, self._levels.shape))
            errors["background"] = self._shared(sandwich(maps, background.sums[0, 0, ..., SQUARES]), pattern)
        return errors

    def _check_errors(self, points: StokesPoints) -> dict[str, Array]:
        """How each failed check's false (q, u) differs between energies, and turns with the instrument."""
        turns, errors = np.ones((1, 1, 1)) if self.turns is None else self.turns[:, None, None], {}
        for name, shift in self.mismatches.items():
            sums = self._by_point(self._net[..., WEIGHT] * (shift @ self._to_stokes.T @ [1, 1j]))
            levels = np.sum(np.abs(turns) ** 2 * self._levels, axis=(0, 1))
            pattern = np.broadcast_to(
                turns * np.sum(turns.conj() * sums, axis=(0, 1)) / levels, self._levels.shape
            )
            errors[f"{CHECKS} {name}"] = offsets(_about_mean(pattern.ravel(), points))
        return errors

    def _photons(self) -> tuple[Photons, sparse.csr_array, sparse.csr_array | None]:
        time, phase, true = self.cells.time.photons, self.cells.phase.photons, self.true_energies
        energies, counts, shares, variances = np.full(1, math.nan), np.ones(1), np.ones((1, 1)), None
        in_cells = sparse.kron(even_shares(*time.shape), even_shares(*phase.shape), "csr")
        if true:
            bands = self._joining * np.maximum(self._source.sum(axis=(0, 1)), _LEAST_LEVEL)
            bands /= bands.sum(axis=1, keepdims=True)
            energies, counts, shares = true.energies, true.counts, bands @ true.shares
            variances = sparse.kron(in_cells, bands**2 @ true.variances, "csr")
        weight = np.outer(self._levels.sum(axis=BAND).ravel() @ in_cells, counts).ravel()
        columns = np.meshgrid(time.ravel(), phase.ravel(), energies, indexing="ij")
        step = float(np.median(np.diff(time[:, 0]))) if len(time) > 1 else 0.0
        photons = Photons(
            columns[0].ravel(), columns[2].ravel(), columns[1].ravel(), weight / weight.sum(), step
        )
        return photons, sparse.kron(in_cells, shares, "csr"), variances


def with_errors_of(points: StokesPoints, whole: Dataset, background_pattern: Array) -> StokesPoints:
    """The points in the reported convention, with the stated and systematic errors of the whole observation.

    Nothing tells whether such an error stays on the sky or turns with the instrument, so it may do both.
    """
    ones, reporting, errors = np.ones(len(points)), whole.reporting, {}
    failed = systematic_error(whole.weighed_findings)
    covariances = {
        **whole.fitted.stated_covariances,
        "spectrum": whole.fitted.spectrum_covariance,
        FLOOR: whole.floor**2 * np.eye(2),
        CHECKS: failed**2 * np.eye(2),
    }
    for cause, covariance in covariances.items():
        errors[cause] = offsets(ones, matrix_root(covariance))
        if points.turns is not None:
            errors[f"{cause} turning"] = offsets(_about_mean(points.turns, points)) * math.sqrt(
                np.trace(covariance) / 2
            )
    if mean := np.average(background_pattern, weights=points.weights):
        errors[f"{CHECKS} background"] = failed * offsets(background_pattern / mean - 1)
    if "energy" in points.axes:
        # A fault that a check has found need not be alike at all energies.
        slope = _about_mean(np.log(np.maximum(points.places("energy"), 1)), points)
        bend = _about_mean(slope**2, points)
        for name, pattern in ("slope", slope), ("bend", bend):
            size = math.sqrt(np.average(pattern**2, weights=points.weights))
            errors[f"{CHECKS} {name}"] = offsets(failed * pattern / max(size, 1e-9))
    errors[POLARIZED_FRACTION] = factors(reporting.beam_error * ones)
    errors[NORTH] = factors(2j * reporting.north_error * ones)
    return points.with_errors(errors).rotated(reporting.rotation)


def _about_mean(pattern: Array, points: StokesPoints) -> Array:
    return pattern - np.average(pattern, weights=points.weights)
