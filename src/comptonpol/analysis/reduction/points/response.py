"""What the references say of the scores in each cell: their offset, and their slope in (q, u)."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from comptonpol.analysis.azimuths.response import AzimuthResponse
from comptonpol.analysis.reduction.points.cells import PRODUCTS, SQUARES, SUMS, TIME, Cells
from comptonpol.analysis.samples.references import References
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.uncertainty.calibration import Calibration
from comptonpol.analysis.uncertainty.matching import SCORES, WEIGHT, MatchedPolarization
from comptonpol.runtime.arrays import Array, matrix_root

# A cell whose references are worth fewer events than this, as in a burst's tail, is filled up with its
# band's.
_FEWEST_REFERENCES = 6
# A band of true energy with a smaller share of the modulation than this is not unfolded.
_WEAKEST_BAND = 0.01


@dataclass(frozen=True, eq=False)
class CellResponse:
    """The source's scores for each count weight in the cells, which are the first three axes: equation 18.2.

    Cells that share their references have one entry.

    Attributes:
        offset: The mean score of an unpolarized source, shape (..., 2).
        slope: Its slope in the source's (q, u), shape (..., 2, 2).
        asymmetry: The share of the count weights that is lost for each unit of q and of u, shape (..., 2).
        errors: By reference, the covariance of the offset and of a factor on the slope, shape (..., 3, 3).
    """

    offset: Array
    slope: Array
    asymmetry: Array
    errors: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def of_azimuths(cls, response: AzimuthResponse) -> "CellResponse":
        """The response of a polarimeter whose events score the `relative` modulation of their bin."""
        levels = response.levels / response.levels[0].sum()
        offset = response.relative @ levels[0]
        centred = response.relative - offset[:, None]
        noise = centred * response.variance(np.zeros(2)) @ centred.T / response.levels[0].sum() ** 2
        errors = {
            "unpolarized": np.pad(noise, (0, 1)),
            "polarized": np.diag([0, 0, response.modulation_error**2]),
        }
        cell = (np.newaxis,) * 3
        return cls(
            offset[cell],
            (centred @ levels[1:].T)[cell],
            -levels[1:].sum(axis=1)[cell],
            {cause: one[cell] for cause, one in errors.items()},
        )


def centring(offset: Array) -> Array:
    """The matrix that takes the offset's share from the scores of y, shape (..., 2, 3)."""
    return np.concatenate([np.broadcast_to(np.eye(2), (*offset.shape, 2)), -offset[..., None]], axis=-1)


@dataclass(frozen=True, eq=False)
class _Baseline:
    """An unpolarized run in cells: its response to z, the polarization that the weights 1 - a.z stand for."""

    sums: Array
    weight: Array
    response: CellResponse
    noise: Array
    """The covariance of the offset."""

    @classmethod
    def of(cls, run: Scatters, cells: Cells) -> "_Baseline":
        sums = cells.sums(run, run.y, run.effective_modulation)
        band = sums.sum(axis=TIME, keepdims=True)
        total = np.maximum(band[..., WEIGHT, SUMS], 1e-12)
        least = _FEWEST_REFERENCES * band[..., WEIGHT, SQUARES][..., WEIGHT] / total
        weight = np.maximum(sums[..., WEIGHT, SUMS], least + 1e-12)
        missing = (weight - sums[..., WEIGHT, SUMS]) / total
        means = (sums + missing[..., None, None] * band) / weight[..., None, None]
        centre = centring(offset := means[..., SCORES, SUMS])
        response = CellResponse(offset, -centre @ means[..., PRODUCTS], means[..., WEIGHT, PRODUCTS])
        # About the band's offset, since a cell's own few events would hide their scatter.
        wide = centring(band[..., SCORES, SUMS] / total[..., None])
        noise = wide @ sums[..., SQUARES] @ wide.swapaxes(-1, -2) / weight[..., None, None] ** 2
        return cls(sums, weight, response, noise)

    @property
    def band_slope(self) -> Array:
        weights = self.weight / self.weight.sum(axis=TIME, keepdims=True)
        return np.sum(weights[..., None, None] * self.response.slope, axis=TIME, keepdims=True)

    @property
    def whole(self) -> Array:
        """The sums of y (1, a)^T over all events."""
        return np.delete(self.sums.sum(axis=(0, 1, 2)), SQUARES, axis=1)


class ScoredReferences:
    """References whose events have their `scores`, summed in the cells of a grid."""

    def __init__(self, references: References, cells: Cells) -> None:
        self.references = references
        has_own_times = references.follow_the_attitude and not references.ideal
        self.cells = cells.for_sample(has_own_times=has_own_times)
        self._unpolarized = _Baseline.of(references.unpolarized, self.cells)
        # Under a roll the polarized runs are not turned, and so have no times.
        run_cells = cells.for_sample(has_own_times=has_own_times and references.unturned is None)
        self._baseline_run = references.baseline or references.unpolarized
        self._baseline = (
            _Baseline.of(references.baseline, run_cells) if references.baseline else self._unpolarized
        )
        self._runs = [run_cells.sums(run, run.y) for run in references.polarized]
        self._matches = [
            MatchedPolarization(
                run[..., SUMS].sum(axis=(0, 1, 2)), self._baseline.whole, references.polarized_fraction
            )
            for run in self._runs
        ]
        self.calibration = Calibration(self._matches, references)

    @property
    def sums(self) -> Array:
        """The unpolarized run's sums in its `cells`."""
        return self._unpolarized.sums

    @property
    def weight(self) -> Array:
        """The sum of its count weights in each, which is never zero."""
        return self._unpolarized.weight

    def response(self) -> CellResponse:
        own, matrix = self._unpolarized.response, np.linalg.inv(self.calibration.inverse)
        excess, variance, through_offset = self._excess_modulation()
        slope = own.slope + excess[..., None, None] * self._unpolarized.band_slope
        if "energy" not in self.cells.axes:
            slope = slope * self._unfolding(slope)[:, None, None]
        errors = {"polarized": variance[..., None, None] * np.diag([0, 0, 1])}
        if not self.references.ideal:
            # An offset that is too high lowers the source's scores, and the polarized runs' too.
            moves = np.broadcast_to(np.eye(2), (*own.offset.shape, 2))
            through_offset = np.broadcast_to(through_offset, own.offset.shape)
            moves = np.concatenate([moves, through_offset[..., None, :]], axis=-2)
            errors["unpolarized"] = moves @ self._unpolarized.noise @ moves.swapaxes(-1, -2)
        return CellResponse(own.offset, slope @ matrix, own.asymmetry @ matrix, errors)

    def redistribution(self, edges: Array) -> tuple[Array, Array]:
        """Each band's shares of its modulation by true energy, between those edges; and their variances.

        A photon that leaves only part of its energy shows less of its polarization, so these are not its
        shares of the counts: equation 18.3.
        """
        bands, baseline = self.cells.shape[-1], self._baseline
        band = baseline.sums.sum(axis=(0, 1))
        offset = band[:, SCORES, SUMS] / np.maximum(band[:, WEIGHT, SUMS, None], 1e-12)

        def projected(run: Scatters, along: Array) -> tuple[Array, Array]:
            assert run.true_energy is not None
            in_band, y = np.searchsorted(self.cells.band_edges, run.energy, "right"), run.y
            values = np.einsum("ni,ni->n", along[in_band], y[SCORES].T - offset[in_band] * y[WEIGHT, :, None])
            cell = in_band * (len(edges) - 1) + np.searchsorted(edges[1:-1], run.true_energy, "right")
            size = bands * (len(edges) - 1)
            return np.bincount(cell, values, size), np.bincount(cell, values**2, size)

        sums, against = np.zeros((2, bands * (len(edges) - 1))), np.zeros((bands, 2))
        for run, own, (_, along) in zip(self.references.polarized, self._runs, self._beams(), strict=True):
            sums += projected(run, along[0, 0])
            share = own[..., WEIGHT, SUMS].sum(axis=(0, 1)) / np.maximum(band[:, WEIGHT, SUMS], 1e-12)
            against -= share[:, None] * along[0, 0]
        shares, variances = (sums + projected(self._baseline_run, against)).reshape(2, bands, -1)
        totals = np.maximum(shares.sum(axis=1, keepdims=True), 1e-12)
        return shares / totals, variances / totals**2

    @property
    def can_unfold(self) -> bool:
        """Whether the references show how the true energies are spread over the bands."""
        runs = self.references.unpolarized, *self.references.polarized
        return len(runs) > 1 and self.cells.shape[-1] > 1 and all(run.true_energy is not None for run in runs)

    def _unfolding(self, slope: Array) -> Array:
        """Factors on the bands' slopes, with which their sum is right for photons of any true energy.

        A hard spectrum puts more weakly modulated events into the soft bands. The hard bands count those
        photons, and so can answer for them. For the references' own spectrum nothing changes.
        """
        run, bands = self.references.unpolarized, self.cells.shape[-1]
        if not self.can_unfold or run.true_energy is None:
            return np.ones(bands)
        edges = np.r_[0, self.cells.band_edges, np.inf]
        counts = np.histogram2d(run.energy, run.true_energy, edges, weights=run.y[WEIGHT].astype(float))[0]
        sums = np.sum(self.weight[..., None, None] * slope, axis=(0, 1))
        levels = np.trace(np.linalg.solve(sums.sum(axis=0), sums), axis1=1, axis2=2)
        assumed = levels[:, None] * counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-12)
        missing = levels @ self.redistribution(edges)[0] - assumed.sum(axis=0)
        return 1 + np.linalg.lstsq(assumed.T, missing, rcond=_WEAKEST_BAND)[0]

    def through_run(self, run: int, shifts: Array) -> Array:
        """What each of those shifts of a polarized run's z does to the source, as a matrix on its (q, u).

        The part that is a mere factor is left out, since each cell has its own.
        """
        calibration = self.calibration
        shares = np.array([calibration.shares(unit)[run] for unit in np.eye(2)])
        changes = -np.einsum("ik,jkl,ml->mij", calibration.inverse, shares, shifts)
        return changes - np.trace(changes, axis1=1, axis2=2)[:, None, None] * np.eye(2) / 2

    def matrix_errors(self) -> Array:
        """The same for the errors of all the polarized runs."""
        errors = []
        for number, (match, sums) in enumerate(zip(self._matches, self._runs, strict=True)):
            squares = (
                match.sample_influence @ sums[..., SQUARES].sum(axis=(0, 1, 2)) @ match.sample_influence.T
            )
            errors.append(self.through_run(number, matrix_root(squares)))
        return np.concatenate(errors)

    def _beams(self) -> Iterator[tuple[Array, Array]]:
        """Each polarized run's z, and in each band the direction in which it moves the scores."""
        for beam in self.calibration.beams:
            z = self.references.polarized_fraction * np.linalg.solve(self.calibration.inverse, beam)
            yield z, self._baseline.band_slope @ z

    def _excess_modulation(self) -> tuple[Array, Array, Array]:
        """By how much of its band's slope a cell's polarized runs exceed the whole's calibration.

        Returns that, its variance, and its slope in the error of the offset.
        """
        baseline, shape = self._baseline, self._baseline.weight.shape
        excess, variance, expected, through_offset = *np.zeros((3, *shape)), np.zeros((*shape, 2))
        centre = centring(baseline.response.offset)
        for sums, (z, along) in zip(self._runs, self._beams(), strict=True):
            weight, direction = sums[..., WEIGHT, SUMS], np.einsum("...i,...ij->...j", along, centre)
            measured = np.sum(direction * sums[..., SUMS], axis=-1) * (1 - baseline.response.asymmetry @ z)
            excess += measured - weight * np.sum(along * (baseline.response.slope @ z), axis=-1)
            variance += np.einsum("...i,...ij,...j", direction, sums[..., SQUARES], direction)
            share = baseline.weight / baseline.weight.sum(axis=TIME, keepdims=True)
            expected += share * weight.sum(axis=TIME, keepdims=True) * np.sum(along**2, axis=-1)
            through_offset += weight[..., None] * along
        expected = np.where(expected > 0, expected, np.inf)
        return excess / expected, variance / expected**2, through_offset / expected[..., None]


def weighted_runs(references: References, weights_at: Callable[[Array], Array]) -> References:
    """The references with each event weighted by that function of its true energy."""

    def weighted(run: Scatters) -> Scatters:
        assert run.true_energy is not None
        return replace(run, scores=run.y * weights_at(run.true_energy))

    return references.with_runs(weighted)
