"""The dataset to which models are fitted: q and u at many points of time, energy or phase.

A point is a row of a table, or a few events. Equations are in docs/method.md, section 18.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from comptonpol.analysis.models.model import AXES, Photons
from comptonpol.runtime.arrays import Array, quasi_random

FLOOR, CHECKS = "floor", "checks"
"""The causes of the user's own systematic error, and of that from failed checks."""
BY_POINT = "stokes", "gains", "covariances", "squares"
"""The arrays that have a row for each point."""
# A table's rows are each averaged over so many photons, and all of them over so many at most.
_PHOTONS_PER_ROW, _MOST_TABLE_PHOTONS = 64, 4096


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class StokesPoints:
    """Measurements of q and u, each of a known mix of the source's photons. Points are the first axis.

    A point's expected `stokes` is its `gains` times the mean (q, u) of its photons: equation 18.1.

    Attributes:
        axes: Those of time, energy and phase along which the points lie.
        photons: The photons at which a model is evaluated.
        shares: Each photon's share of each point, shape (points, photons). A row adds up to 1.
        stokes: The measured q and u, shape (points, 2).
        gains: Shape (points, 2, 2). For events it is the source's counts in a point over those that its
            neighbours suggest, which is noisy but has a mean of 1. For a table it is the unit matrix.
        covariances: The expected covariance of q, u and the gain, shape (points, 3, 3).
        squares: The same from the point's own events alone, which is rough but needs no assumption.
        errors: The errors that points share. A key starts with the cause, such as "background". Each error
            is the shift of each point for one standard deviation, as a matrix on the source's (1, q, u);
            shape (errors, points, 2, 3).
        share_variances: The variances of `shares`, if they come from simulated events.
        turns: If the instrument turns, exp(2i angle) of a direction that is fixed to it, at each point.
        levels: For one observation's events, each point's share of the source's modulation. The mean of the
            points with these weights is what the method measures for the whole.
        is_table: Whether each point is a measurement with Gaussian errors, which can be shown as it is.
    """

    axes: tuple[str, ...]
    photons: Photons
    shares: sparse.csr_array
    stokes: Array
    gains: Array
    covariances: Array
    squares: Array
    errors: Mapping[str, Array] = field(default_factory=dict)
    share_variances: sparse.csr_array | None = None
    turns: Array | None = None
    levels: Array | None = None
    is_table: bool = False

    @classmethod
    def of_table(cls, stokes: Array, covariances: Array, ranges: Mapping[str, Array]) -> "StokesPoints":
        """Points with those (q, u) and 2 x 2 covariances, whose photons are spread evenly over their ranges.

        `ranges` has the two ends of each point, by axis. Energies are spread evenly in their logarithm.
        """
        count = len(stokes)
        each = int(np.clip(_MOST_TABLE_PHOTONS // count, 4, _PHOTONS_PER_ROW)) if ranges else 1
        columns = {axis: np.full(count * each, math.nan) for axis in AXES}
        for number, (axis, ends) in enumerate(ranges.items()):
            # Ranked, so that the places along every axis are even, but not in step.
            ranks = np.argsort(np.argsort(quasi_random(each, step=(1 + number) ** 0.5 + 1e-9)))
            spread = np.geomspace if axis == "energy" else np.linspace
            columns[axis] = spread(ends[:, 0], ends[:, 1], 2 * each + 1, axis=1)[:, 2 * ranks + 1].ravel()
        weights = np.repeat(1 / np.trace(covariances, axis1=1, axis2=2), each)
        middles = np.unique(ranges["time"].mean(axis=1)) if "time" in ranges else np.empty(0)
        step = float(np.median(np.diff(middles))) if len(middles) > 1 else 0.0
        padded = np.pad(covariances, ((0, 0), (0, 1), (0, 1)))
        return cls(
            axes=tuple(axis for axis in AXES if axis in ranges),
            photons=Photons(**columns, weight=weights / weights.sum(), time_step=step),
            shares=even_shares(count, each),
            stokes=stokes,
            gains=np.tile(np.eye(2), (count, 1, 1)),
            covariances=padded,
            squares=padded,
            is_table=True,
        )

    @classmethod
    def joined(
        cls, runs: Sequence["StokesPoints"], correlations: Callable[[str], list[Array]]
    ) -> "StokesPoints":
        """The points of several observations, in one convention.

        `correlations` gives, for a cause, the matrices by which the runs' errors of that cause are
        correlated.
        """
        ends = np.cumsum([0, *map(len, runs)])
        errors = {}
        for key in dict.fromkeys(key for run in runs for key in run.errors):
            stacked = np.zeros(
                (max(len(run.errors.get(key, ())) for run in runs), ends[-1], 2, 3), np.float32
            )
            for run, first in zip(runs, ends, strict=False):
                own = run.errors.get(key, stacked[:0, : len(run)])
                stacked[: len(own), first : first + len(run)] = own
            sizes, patterns = np.linalg.eigh(np.array(correlations(cause_of(key))))
            patterns = (patterns.swapaxes(1, 2) * np.sqrt(np.abs(sizes))[..., None])[sizes > 1e-3]
            by_point = np.repeat(patterns.astype(np.float32), np.diff(ends), axis=1)
            errors[key] = np.concatenate([stacked * one[:, None, None] for one in by_point])
        weights = np.concatenate([run.photons.weight * run.weights.sum() for run in runs])
        columns = {axis: np.concatenate([getattr(run.photons, axis) for run in runs]) for axis in AXES}
        variances = [
            sparse.csr_array(run.shares.shape) if run.share_variances is None else run.share_variances
            for run in runs
        ]
        turns = [np.zeros(len(run)) if run.turns is None else run.turns for run in runs]
        return cls(
            axes=runs[0].axes,
            photons=Photons(
                **columns,
                weight=weights / weights.sum(),
                time_step=min(run.photons.time_step for run in runs),
            ),
            shares=sparse.block_diag([run.shares for run in runs], "csr"),
            **{name: np.concatenate([getattr(run, name) for run in runs]) for name in BY_POINT},
            errors=errors,
            share_variances=sparse.block_diag(variances, "csr")
            if any(one.nnz for one in variances)
            else None,
            turns=np.concatenate(turns) if any(run.turns is not None for run in runs) else None,
            is_table=all(run.is_table for run in runs),
        )

    def __len__(self) -> int:
        return len(self.stokes)

    def __repr__(self) -> str:
        return f"<StokesPoints: {len(self):,} along {' and '.join(self.axes) or 'no axis'}>"

    @cached_property
    def weights(self) -> Array:
        """One over each point's variance of q and of u."""
        return 2 / (self.covariances[:, 0, 0] + self.covariances[:, 1, 1])

    def places(self, axis: str) -> Array:
        """The mean time, true energy or phase of each point's photons."""
        return self.shares @ getattr(self.photons, axis)

    def merged(self, labels: Array) -> "StokesPoints":
        """The weighted mean of all points that have the same label, in the order of the labels."""
        _, rows = np.unique(labels, return_inverse=True)
        factors = self.weights / np.bincount(rows, self.weights)[rows]
        mean = sparse.csr_array((factors, (rows, np.arange(len(self)))))

        def mixed(matrix: sparse.csr_array, values: Array) -> Array:
            return (matrix @ values.reshape(len(self), -1)).reshape(-1, *values.shape[1:])

        return replace(
            self,
            shares=mean @ self.shares,
            stokes=mixed(mean, self.stokes),
            gains=mixed(mean, self.gains),
            covariances=mixed(mean**2, self.covariances),
            squares=mixed(mean**2, self.squares),
            errors={key: mixed(mean, one.swapaxes(0, 1)).swapaxes(0, 1) for key, one in self.errors.items()},
            share_variances=None if self.share_variances is None else mean**2 @ self.share_variances,
            turns=None if self.turns is None else mean @ self.turns,
            levels=None if self.levels is None else np.bincount(rows, self.levels),
        )

    def in_bins(self, axis: str, count: int) -> "StokesPoints":
        """The points merged along an axis, into up to so many bins of about equal weight."""
        order, labels = np.argsort(self.places(axis), kind="stable"), np.empty(len(self), int)
        weights = self.weights[order] / self.weights.sum()
        labels[order] = (np.cumsum(weights) - weights / 2) * count if len(self) > count else range(len(self))
        return self.merged(labels)

    def rotated(self, rotation: Array) -> "StokesPoints":
        """The points in another convention, into which that matrix turns (q, u)."""
        first, last = np.eye(3), np.eye(3)
        first[:2, :2] = last[1:, 1:] = rotation
        return replace(
            self,
            stokes=self.stokes @ rotation.T,
            gains=rotation @ self.gains @ rotation.T,
            covariances=first @ self.covariances @ first.T,
            squares=first @ self.squares @ first.T,
            errors={key: rotation @ one @ last.T for key, one in self.errors.items()},
            turns=None if self.turns is None else self.turns * complex(*rotation[:, 0]),
        )

    def with_errors(self, errors: Mapping[str, Array]) -> "StokesPoints":
        """The points with more shared errors. Those that are zero are left out."""
        return replace(self, errors={**self.errors, **{key: one for key, one in errors.items() if one.any()}})

    def without(self, *causes: str) -> "StokesPoints":
        """The points without the shared errors of those causes."""
        return replace(self, errors={k: one for k, one in self.errors.items() if cause_of(k) not in causes})


def cause_of(key: str) -> str:
    """The cause of the shared errors under that key."""
    return key.partition(" ")[0]


def even_shares(points: int, each: int) -> sparse.csr_array:
    """The shares of points that have so many photons each, one after the other."""
    return sparse.kron(sparse.eye_array(points), np.full((1, each), 1 / each), "csr")


def offsets(pattern: Array, root: Array | None = None) -> Array:
    """Shared errors of a false (q, u), which each point has times its complex `pattern`.

    `root` is the root of that false (q, u)'s covariance. By default it is the unit matrix.
    """
    shifts = np.multiply.outer(np.array([1, 1j]) @ (np.eye(2) if root is None else root), pattern)
    errors = np.zeros((*shifts.shape, 2, 3))
    errors[..., 0, 0], errors[..., 1, 0] = shifts.real, shifts.imag
    return errors


def factors(pattern: Array, *, of_mirror_image: bool = False) -> Array:
    """The shared error that shifts each point by its complex `pattern` times q + iu, or times q - iu."""
    errors, sign = np.zeros((1, len(pattern), 2, 3)), -1 if of_mirror_image else 1
    errors[..., 0, 1], errors[..., 0, 2] = pattern.real, -sign * pattern.imag
    errors[..., 1, 1], errors[..., 1, 2] = pattern.imag, sign * pattern.real
    return errors
