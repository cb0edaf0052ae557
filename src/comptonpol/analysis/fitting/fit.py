"""One model fitted to any datasets, with the errors that they share counted once (method.md, section 15)."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.optimize import least_squares
from scipy.special import chdtrc

from comptonpol.analysis.datasets.dataset import Dataset
from comptonpol.analysis.models.constant import Constant
from comptonpol.analysis.models.model import Model
from comptonpol.analysis.results.histogram import GoodnessOfFit
from comptonpol.analysis.samples.fingerprint import overlap
from comptonpol.analysis.uncertainty.matching import STATED_CAUSES
from comptonpol.errors import InputError
from comptonpol.runtime.arrays import Array

# Nothing tells whether two runs have their position, spectrum or calibration from one place.
_STATED = "stated"
_SAMPLES = {
    "counts": "events",
    "background": "background",
    "unpolarized": "unpolarized",
    "polarized": "polarized",
    "spectrum": "events",
    **dict.fromkeys(STATED_CAUSES, _STATED),
}
"""The sample whose events cause each part of a covariance."""
# A parameter with a finite range is tried at so many values, of which the best are refined.
_TRIED, _REFINED = 1024, 32
_STEP = 1e-5


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A model's weighted least-squares fit to datasets, with the sandwich covariance.

    The datasets must report their (q, u) in one convention.
    """

    datasets: Sequence[Dataset]
    model: Model = field(default_factory=Constant)

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {value:.4g}" for name, value in self.parameters.items())
        return f"<Fit of {type(self.model).__name__} to {len(self.datasets)} datasets: {values}>"

    @property
    def parameters(self) -> dict[str, float]:
        """The best value of each parameter that was fitted."""
        return dict(zip(self.model.ranges, self.values.tolist(), strict=True))

    @property
    def errors(self) -> dict[str, float]:
        """The standard error of each, with the systematic errors, which are taken as shared."""
        covariance = self._gain @ self._covariance(are_differences=False) @ self._gain.T
        return dict(zip(self.model.ranges, np.sqrt(np.diag(covariance)).tolist(), strict=True))

    @cached_property
    def values(self) -> Array:
        """The best values, in the order of the model's `ranges`."""
        return self._weighted_fit(self._weights)

    def covariance_parts(self, *, is_unpolarized: bool = False) -> dict[str, Array]:
        """The covariance of the values by cause, without systematic errors: as fitted, or with no signal."""
        joint = self._joint(self._null_parts if is_unpolarized else self._parts, self._overlaps)
        return {cause: self._gain @ part @ self._gain.T for cause, part in joint.items()}

    @cached_property
    def goodness_of_fit(self) -> GoodnessOfFit:
        """The test of the model against a (q, u) of its own for each dataset: equation 15.4."""
        root = np.linalg.cholesky(self._covariance(are_differences=True))

        def residuals(values: Array) -> Array:
            return solve_triangular(root, self._residuals(self.predicted(values)), lower=True)

        chi_square = float(np.sum(residuals(self._minimum(residuals, self.values)) ** 2))
        freedom = 2 * len(self.datasets) - len(self.values)
        return GoodnessOfFit(chi_square, freedom, float(chdtrc(freedom, chi_square)) if freedom > 0 else 1.0)

    def statistic(self, stokes: Array) -> float:
        """-2 ln L of a (q, u) for each dataset, shape (datasets, 2), with all errors: equation 15.5."""
        residuals = self._residuals(stokes)
        return float(residuals @ self._precision @ residuals)

    def predicted(self, values: Array) -> Array:
        """The model's (q, u) in each dataset."""
        return np.array([self.model.mean_stokes(one.photons(), values) for one in self.datasets])

    @property
    def shares_of_weight(self) -> Array:
        """How much each dataset decides of the fit. They add up to 1."""
        leverages = np.einsum("ij,ji->i", self._slopes(self.values), self._gain)
        return leverages.reshape(-1, 2).sum(axis=1) / len(self.values)

    def _residuals(self, stokes: Array) -> Array:
        return np.concatenate([one.residual(own) for one, own in zip(self.datasets, stokes, strict=True)])

    @cached_property
    def _weights(self) -> Array:
        """The inverse of each D of equation 15.3. A dataset's own estimate must not decide its weight."""
        first = self._weighted_fit(self._weights_at(np.zeros((len(self.datasets), 2))))
        return self._weights_at(self.predicted(first))

    def _weights_at(self, stokes: Array) -> Array:
        """An error that all datasets share favours none of them, and so is left out."""
        variances = self._systematic_errors**2
        own = np.multiply.outer(variances - variances.min(), np.eye(2))
        each = [
            parts | {"polarized": one.null.relative_calibration_error**2 * np.outer(mean, mean)}
            for one, parts, mean in zip(self.datasets, self._null_parts, stokes, strict=True)
        ]
        for cause, sample in _SAMPLES.items():
            parts = np.array([one.get(cause, np.zeros((2, 2))) for one in each])
            sizes = np.trace(parts, axis1=1, axis2=2)
            common = self._overlaps[sample].min() * sizes.min() / np.maximum(sizes, 1e-300)
            own += parts * (1 - common * (sample != "events"))[:, None, None]
        return block_diag(*np.linalg.inv(own))

    def _weighted_fit(self, weights: Array) -> Array:
        root, measured = np.linalg.cholesky(weights).T, np.array([one.stokes for one in self.datasets])

        def residuals(values: Array) -> Array:
            return root @ (measured - self.predicted(values)).ravel()

        # A rate or a time of a model gives many minima, so its whole range is searched.
        low, high = np.transpose(list(self.model.ranges.values()))
        is_finite = np.isfinite(high - low)
        starts = np.tile(np.clip(0, low, high), (_TRIED if is_finite.any() else 1, 1))
        shares = np.random.default_rng(0).random((len(starts), is_finite.sum()))
        starts[:, is_finite] = low[is_finite] + shares * (high - low)[is_finite]
        best = sorted(starts, key=lambda start: np.sum(residuals(start) ** 2))[:_REFINED]
        return min(
            (self._minimum(residuals, start) for start in best), key=lambda x: np.sum(residuals(x) ** 2)
        )

    def _minimum(self, residuals: Callable[[Array], Array], start: Array) -> Array:
        bounds = np.transpose(list(self.model.ranges.values()))
        return least_squares(residuals, start, bounds=bounds, x_scale="jac").x

    def _slopes(self, values: Array) -> Array:
        steps = _STEP * np.eye(len(values))
        changes = [(self.predicted(values + step) - self.predicted(values - step)).ravel() for step in steps]
        return np.transpose(changes) / (2 * _STEP)

    @cached_property
    def _gain(self) -> Array:
        """The change in the values for a change in the datasets' (q, u)."""
        slopes = self._slopes(self.values)
        for (name, (low, high)), value in zip(self.model.ranges.items(), self.values, strict=True):
            if min(value - low, high - value) < _STEP:
                raise InputError(f"The best `{name}` lies at an end of its range. Widen that, or fix it.")
        if np.linalg.matrix_rank(slopes, tol=1e-8) < len(self.values):
            name = list(self.model.ranges)[np.abs(np.linalg.svd(slopes)[2][-1]).argmax()]
            raise InputError(
                f"These data do not constrain `{name}` of the model, or it acts by jumps. Fix it, or give "
                "more bins."
            )
        return np.linalg.solve(slopes.T @ self._weights @ slopes, slopes.T @ self._weights)

    @cached_property
    def _precision(self) -> Array:
        return np.linalg.inv(self._covariance(are_differences=False))

    def _covariance(self, *, are_differences: bool) -> Array:
        """The covariance of all the datasets' (q, u) in a row.

        Systematic and stated errors do not average down, and so are taken as shared. But in a difference they
        cancel only between datasets with the same references.
        """
        sizes, overlaps = self._systematic_errors, self._overlaps
        systematic = np.outer(sizes, sizes)
        if are_differences:
            overlaps = overlaps | {_STATED: overlaps["unpolarized"]}
            systematic = overlaps["unpolarized"] * np.minimum.outer(sizes, sizes) ** 2
        return sum(self._joint(self._parts, overlaps).values(), np.kron(systematic, np.eye(2)))

    @staticmethod
    def _joint(parts: Sequence[Mapping[str, Array]], overlaps: Mapping[str, Array]) -> dict[str, Array]:
        """By cause, the covariance of all the datasets' (q, u) in a row: equation 15.2."""
        joint = {}
        for cause, sample in _SAMPLES.items():
            if any(cause in own for own in parts):
                roots = np.vstack([_root(own.get(cause, np.zeros((2, 2)))) for own in parts])
                joint[cause] = np.kron(overlaps[sample], np.ones((2, 2))) * (roots @ roots.T)
        return joint

    @cached_property
    def _parts(self) -> list[dict[str, Array]]:
        return [one.covariance_parts(one.fitted) for one in self.datasets]

    @cached_property
    def _null_parts(self) -> list[dict[str, Array]]:
        return [one.covariance_parts(one.null) for one in self.datasets]

    @property
    def _systematic_errors(self) -> Array:
        return np.array([one.systematic_error for one in self.datasets])

    @cached_property
    def _overlaps(self) -> dict[str, Array]:
        """For each sample, the correlation of its means in any two datasets: equation 15.1."""
        count, fingerprints = len(self.datasets), [one.samples() for one in self.datasets]
        overlaps = {sample: np.eye(count) for sample in _SAMPLES.values()} | {
            _STATED: np.ones((count, count))
        }
        for i, j in itertools.combinations(range(count), 2):
            if share_energies(self.datasets[i], self.datasets[j]):
                for sample in fingerprints[i].keys() & overlaps.keys():
                    overlaps[sample][[i, j], [j, i]] = overlap(fingerprints[i], fingerprints[j], sample)
        # Overlaps that were estimated pair by pair need not fit together.
        roots = {sample: _root(rough) for sample, rough in overlaps.items()}
        roots = {sample: root / np.linalg.norm(root, axis=1, keepdims=True) for sample, root in roots.items()}
        return {sample: root @ root.T for sample, root in roots.items()}


def share_energies(first: Dataset, second: Dataset) -> bool:
    """Whether two datasets' cuts on the energy overlap. Their fingerprints are from before any cut."""
    lows, highs = np.transpose([one.selection.energy or (0, math.inf) for one in (first, second)])
    return bool(lows.max() < highs.min())


def _root(matrix: Array) -> Array:
    values, axes = np.linalg.eigh(matrix)
    return axes * np.sqrt(np.maximum(values, 0)) @ axes.T
