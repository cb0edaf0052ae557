"""The mean (q, u) of any datasets, with the errors that they share counted once (method.md, section 15)."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares
from scipy.special import chdtrc

from comptonpol.analysis.datasets.dataset import Dataset
from comptonpol.analysis.results.histogram import GoodnessOfFit
from comptonpol.analysis.samples.fingerprint import overlap
from comptonpol.analysis.uncertainty.matching import STATED_CAUSES
from comptonpol.runtime.arrays import Array, matrix_root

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
_SAME = 0.9


@dataclass(frozen=True, eq=False, repr=False)
class Mean:
    """The weighted mean of datasets' (q, u), with the sandwich covariance.

    The datasets must report their (q, u) in one convention.
    """

    datasets: Sequence[Dataset]

    @cached_property
    def stokes(self) -> Array:
        return self._gain @ self._measured

    def covariance_parts(self, *, is_unpolarized: bool = False) -> dict[str, Array]:
        """The covariance of the mean by cause, without systematic errors: as fitted, or with no signal."""
        joint = self._joint(self._null_parts if is_unpolarized else self._parts, self._overlaps)
        return {cause: self._gain @ part @ self._gain.T for cause, part in joint.items()}

    @cached_property
    def goodness_of_fit(self) -> GoodnessOfFit:
        """The test of one (q, u) against one of its own for each dataset: equation 15.4."""
        root = np.linalg.cholesky(self._covariance(are_differences=True))

        def residuals(stokes: Array) -> Array:
            return solve_triangular(
                root, self._residuals(np.tile(stokes, (len(self.datasets), 1))), lower=True
            )

        chi_square = 2 * float(least_squares(residuals, self.stokes, x_scale="jac").cost)
        freedom = 2 * len(self.datasets) - 2
        return GoodnessOfFit(chi_square, freedom, float(chdtrc(freedom, chi_square)) if freedom > 0 else 1.0)

    def correlations(self, cause: str) -> list[Array]:
        """The matrices by which the datasets' errors of that cause are correlated, for a model's fit.

        A systematic or stated error does not average down, and cancels only between datasets with the same
        references. So it counts once in each way.
        """
        if (sample := _SAMPLES.get(cause, _STATED)) != _STATED:
            return [self._overlaps[sample]]
        alike = self._overlaps["unpolarized"]
        return [np.ones(alike.shape), *[alike] * bool(alike.min() < _SAME)]

    def statistic(self, stokes: Array) -> float:
        """-2 ln L of a (q, u) for each dataset, shape (datasets, 2), with all errors: equation 15.5."""
        residuals = self._residuals(stokes)
        return float(residuals @ self._precision @ residuals)

    @property
    def shares_of_weight(self) -> Array:
        """How much each dataset decides of the mean. They add up to 1."""
        return np.einsum("ini->n", self._gain.reshape(2, -1, 2)) / 2

    @property
    def _measured(self) -> Array:
        return np.concatenate([one.stokes for one in self.datasets])

    def _residuals(self, stokes: Array) -> Array:
        return np.concatenate([one.residual(own) for one, own in zip(self.datasets, stokes, strict=True)])

    @cached_property
    def _gain(self) -> Array:
        """The change in the mean for a change in the datasets' (q, u): equation 15.3.

        A dataset's own estimate must not decide its weight, so the weights are those at a first mean.
        """
        return self._gain_at(self._gain_at(np.zeros(2)) @ self._measured)

    def _gain_at(self, mean: Array) -> Array:
        """An error that all datasets share favours none of them, and so is left out."""
        variances = self._systematic_errors**2
        own = np.multiply.outer(variances - variances.min(), np.eye(2))
        each = [
            parts | {"polarized": one.null.relative_calibration_error**2 * np.outer(mean, mean)}
            for one, parts in zip(self.datasets, self._null_parts, strict=True)
        ]
        for cause, sample in _SAMPLES.items():
            parts = np.array([one.get(cause, np.zeros((2, 2))) for one in each])
            sizes = np.trace(parts, axis1=1, axis2=2)
            common = self._overlaps[sample].min() * sizes.min() / np.maximum(sizes, 1e-300)
            own += parts * (1 - common * (sample != "events"))[:, None, None]
        weights = np.linalg.inv(own)
        return np.linalg.solve(weights.sum(axis=0), np.hstack(list(weights)))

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
                roots = np.vstack([matrix_root(own.get(cause, np.zeros((2, 2)))) for own in parts])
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
        roots = {sample: matrix_root(rough) for sample, rough in overlaps.items()}
        roots = {sample: root / np.linalg.norm(root, axis=1, keepdims=True) for sample, root in roots.items()}
        return {sample: root @ root.T for sample, root in roots.items()}


def share_energies(first: Dataset, second: Dataset) -> bool:
    """Whether two datasets' cuts on the energy overlap. Their fingerprints are from before any cut."""
    lows, highs = np.transpose([one.selection.energy or (0, math.inf) for one in (first, second)])
    return bool(lows.max() < highs.min())
