"""The polarization in bins of true energy, which are fitted together: equation 19.4."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from comptonpol.analysis.datasets.dataset import Dataset
from comptonpol.analysis.datasets.points import CHECKS, FLOOR, StokesPoints, cause_of
from comptonpol.analysis.fitting.binned import binned_result
from comptonpol.analysis.fitting.models.chi_square import ChiSquare
from comptonpol.analysis.fitting.models.search import design_of
from comptonpol.analysis.fitting.verdict import result_of
from comptonpol.analysis.results.binned import BinnedResult
from comptonpol.analysis.results.constancy import Constancy
from comptonpol.analysis.results.histogram import GoodnessOfFit
from comptonpol.analysis.results.result import Result
from comptonpol.analysis.results.systematic import NORTH
from comptonpol.analysis.samples.bins import TRUE_ENERGY, Axis
from comptonpol.analysis.uncertainty.matching import POLARIZED_FRACTION, Correction
from comptonpol.runtime.arrays import Array

# The q and the u of photons outside the bins are fitted too, and lie within the unit circle.
_OUTSIDE_ERROR = 0.5
# A bin with a larger error of q and u says nothing. A prior of a hundred times that keeps the fit solvable.
_USELESS_ERROR = 1.5
_PILOT_PASSES = 3


class _LinearFit:
    """One (q, u) for the photons of each bin, and for those below and above all bins."""

    def __init__(self, points: StokesPoints, members: Array, pilot: Array) -> None:
        self.chi_square = chi_square = ChiSquare(points, pilot @ members)
        self._design = design = chi_square.whitened(design_of(chi_square.folded(members)[None])[0])
        errors = np.r_[_OUTSIDE_ERROR, np.full(len(members) - 2, 100 * _USELESS_ERROR), _OUTSIDE_ERROR]
        self._prior = np.diag(np.repeat(errors, 2) ** -2.0)
        self.covariance = np.linalg.inv(design @ design.T + self._prior)
        self.values = self.covariance @ design @ chi_square.data

    @property
    def goodness_of_fit(self) -> GoodnessOfFit:
        residuals = self.chi_square.data - self.values @ self._design
        freedom = round(len(residuals) - np.trace(self.covariance @ self._design @ self._design.T))
        chi_square = float(residuals @ residuals)
        return GoodnessOfFit(chi_square, freedom, float(chdtrc(freedom, chi_square)) if freedom > 0 else 1.0)

    @cached_property
    def parts(self) -> dict[str, Array]:
        """The covariance by cause. The prior's share counts as that of the counts."""
        chi_square = self.chi_square
        gain = chi_square.damped(self.covariance @ self._design)
        parts = {"counts": gain @ gain.T + self.covariance @ self._prior @ self.covariance}
        for key, shifts in chi_square.shifts.items():
            moved = gain @ chi_square.scaled(shifts).T
            parts[cause_of(key)] = parts.get(cause_of(key), 0) + moved @ moved.T
        return parts


def fit_true_energies(points: StokesPoints, edges: Sequence[float], whole: Dataset) -> BinnedResult:
    """The result in each bin, for the points along energy of the `whole` observation's dataset."""
    places = np.searchsorted(edges, points.photons.energy, side="right")
    members, pilot = (
        (np.arange(len(edges) + 1)[:, None] == places).astype(float),
        np.zeros(len(edges) + 1, complex),
    )
    for _ in range(_PILOT_PASSES):
        fit = _LinearFit(points, members, pilot)
        pilot = fit.values.view(complex) / np.maximum(np.abs(fit.values.view(complex)), 1)
    outcomes: list[Result | str] = []
    for number in range(1, len(edges)):
        own, share = slice(2 * number, 2 * number + 2), float(members[number] @ points.photons.weight)
        if not members[number].any():
            outcomes.append("The references have no photons of these energies. Keep within their spectrum.")
        elif np.trace(fit.covariance[own, own]) > 2 * _USELESS_ERROR**2:
            outcomes.append("The data do not tell these photons from those of other bins. Give wider bins.")
        else:
            null = _LinearFit(points, members, pilot * (np.arange(len(pilot)) != number))
            outcomes.append(result_of(_dataset(whole, fit, null, own, share)))
    is_fitted = np.repeat([isinstance(one, Result) for one in outcomes], 2)
    covariance = np.sum(list(fit.parts.values()), axis=0)[2:-2, 2:-2]
    constancy = _constancy(fit.values[2:-2][is_fitted], covariance[np.ix_(is_fitted, is_fitted)])
    binned = binned_result(whole.method, Axis(TRUE_ENERGY, edges), outcomes, constancy)
    return replace(binned, covariance=np.where(np.outer(is_fitted, is_fitted), covariance, math.nan))


def _dataset(whole: Dataset, fit: _LinearFit, null: _LinearFit, own: slice, share: float) -> Dataset:
    """One bin as a dataset, whose photons give that share of the counts."""
    calibration = whole.calibration or 1
    error = calibration * whole.null.relative_calibration_error

    def correction(of: _LinearFit, value: Array) -> Correction:
        # The verdict adds these itself.
        parts = {
            cause: part[own, own]
            for cause, part in of.parts.items()
            if cause not in (NORTH, POLARIZED_FRACTION)
        }
        return Correction.stated(value, parts, calibration, error)

    floor, failed = (
        math.sqrt(np.trace(fit.parts[cause][own, own]) / 2) if cause in fit.parts else 0
        for cause in (FLOOR, CHECKS)
    )
    doubts = [one for one in whole.weighed_findings if one.casts_doubt and one.code != "no-maximum"]
    factor = failed / max(math.hypot(*(one.false_fraction for one in doubts)), 1e-300)
    fitted = correction(fit, fit.values[own])
    return Dataset(
        method=whole.method,
        selection=whole.selection,
        counts=share * whole.counts,
        background_counts=share * whole.background_counts,
        source_counts=share * whole.source_counts,
        count_variances=(share**2 * whole.source_counts_error**2, 0),
        calibration=whole.calibration,
        null=correction(null, np.zeros(2)),
        floor=floor,
        findings=[replace(one, false_fraction=factor * one.false_fraction) for one in doubts],
        raw=fitted.about,
        fitted=fitted,
        reporting=replace(whole.reporting, rotation=np.eye(2)),
        goodness_of_fit=fit.goodness_of_fit,
    )


def _constancy(values: Array, covariance: Array) -> Constancy | None:
    if (bins := len(values) // 2) < 2:
        return None
    differences = np.kron(np.diff(np.eye(bins), axis=0), np.eye(2))
    steps = differences @ values
    statistic = float(steps @ np.linalg.solve(differences @ covariance @ differences.T, steps))
    return Constancy(statistic, len(steps), float(chdtrc(len(steps), statistic)), bins)
