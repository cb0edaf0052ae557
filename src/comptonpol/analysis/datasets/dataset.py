"""What every kind of dataset gives to a fit, a verdict and a forecast."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from comptonpol.analysis.methods.likelihood import StokesLikelihood
from comptonpol.analysis.results.constancy import Constancy
from comptonpol.analysis.results.histogram import AzimuthHistogram, GoodnessOfFit
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.uncertainty.bootstrap import Bootstrap
from comptonpol.analysis.uncertainty.matching import Correction
from comptonpol.analysis.uncertainty.minuit import Minos
from comptonpol.analysis.uncertainty.stated import Shift
from comptonpol.analysis.uncertainty.tail import NullDistribution
from comptonpol.analysis.uncertainty.trials import Trials
from comptonpol.findings import Finding, in_order, systematic_error
from comptonpol.frames.conventions import Basis
from comptonpol.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class Reporting:
    """How a (q, u) is to be stated.

    Attributes:
        convention: The convention of the angles.
        rotation: The matrix that brings (q, u) from the axes of the analysis into that convention.
        axes: The convention's axes, if they stand still in the instrument frame.
        north_error: The error of the direction called 0 deg, rad. It leaves the fraction alone.
        beam_error: The relative error of the fraction in the polarized runs.
    """

    convention: str
    rotation: Array = field(default_factory=lambda: np.eye(2))
    axes: Basis | None = None
    north_error: float = 0.0
    beam_error: float = 0.0


class PaperErrors(NamedTuple):
    """The errors as Lowell et al. (2017) find them, and what went wrong on the way."""

    minos: Minos | None = None
    bootstrap: Bootstrap | None = None
    findings: Sequence[Finding] = ()


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ExpectedDataset:
    """What is known of an observation without its azimuths. That is all that a forecast needs.

    Attributes:
        method: The name of the method.
        selection: The cuts.
        counts: The events that pass them.
        background_counts: The background expected among those.
        source_counts: The source's events among them.
        count_variances: The variance of `source_counts` from the source's events, and from the background.
        calibration: Pi_100, or mu_100. None if there is no polarized run.
        null: The correction and the errors for an unpolarized source.
        null_distribution: The distribution of such a source's fraction, without trials.
        mock_trials: Fits mock data of such a source, given its errors, the number of trials and a seed.
        textbook_mdp: Equation 8 of the paper, where the method has it.
        floor: The user's own systematic error of q and of u.
        findings: What the checks found.
    """

    method: str
    selection: Selection
    counts: float
    background_counts: float
    source_counts: float
    count_variances: tuple[float, float]
    calibration: float | None
    null: Correction
    null_distribution: NullDistribution = field(default_factory=NullDistribution)
    mock_trials: Callable[[Correction, int, int], Trials] | None = None
    textbook_mdp: float | None = None
    floor: float = 0.0
    findings: Sequence[Finding] = ()

    @property
    def source_counts_error(self) -> float:
        return math.sqrt(sum(self.count_variances))

    @cached_property
    def weighed_findings(self) -> tuple[Finding, ...]:
        """The findings in order, as warnings or notes. Where a code comes twice, the larger effect stays."""
        largest_first = sorted(self.findings, key=lambda one: -one.false_fraction)
        return in_order(one.beside(self.null.error) for one in largest_first)

    @property
    def systematic_error(self) -> float:
        """The error of q and of u from the floor, and from what the failed checks could fake."""
        return math.hypot(self.floor, systematic_error(self.weighed_findings))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Dataset(ExpectedDataset):
    """An observation, a bin or a stored run, reduced to what it says about (q, u).

    Attributes:
        raw: The method's best constant (q, u), before its correction.
        fitted: The correction there, with the error that each sample causes.
        reporting: How the corrected (q, u) is stated.
        goodness_of_fit: How well that constant describes the data.
        log_likelihood: ln L of the reported (q, u), from the observation's counts. None if it is Gaussian.
        histogram: The azimuths with the fitted model.
        shifts: What the stated errors of the position and the index do to (q, u).
        paper_errors: Finds those, given the number of bootstrap samples and a seed.
        samples: Gives the fingerprints of the samples that it used. A `Mean` counts a shared one once.
        is_linear_fit: Whether a linear fit took the likelihood's place.
        time_average: Whether all "counts" weigh alike, or by their "brightness".
        brightness_constancy: For the second, the test of one polarization at bright and at faint times.
    """

    raw: Array
    fitted: Correction
    reporting: Reporting
    goodness_of_fit: GoodnessOfFit
    log_likelihood: StokesLikelihood | None = None
    histogram: AzimuthHistogram | None = None
    shifts: Mapping[str, Shift] = field(default_factory=dict)
    paper_errors: Callable[[int, int], PaperErrors] | None = None
    samples: Callable[[], Mapping[str, str]] = dict
    is_linear_fit: bool = False
    time_average: str = "counts"
    brightness_constancy: Constancy | None = None

    @cached_property
    def stokes(self) -> Array:
        """The best constant (q, u), corrected and in the reported convention."""
        return self.reporting.rotation @ self.fitted(self.raw)

    def covariance_parts(self, correction: Correction) -> dict[str, Array]:
        """The covariance of `fitted` or of `null` by cause, in the reported convention."""
        rotation = self.reporting.rotation
        return {cause: rotation @ part @ rotation.T for cause, part in correction.covariance_parts.items()}

    def residual(self, stokes: Array) -> Array:
        """How far the data lie from a model's (q, u).

        It is the plain difference, lengthened or shortened as far as the likelihood is no parabola: the
        vertical adjustment of Chandler and Bate (2007), equation 15.5.
        """
        difference, likelihood = self.stokes - stokes, self.log_likelihood
        if likelihood is None or not difference.any():
            return difference
        fall = self._highest_likelihood - likelihood(*stokes.tolist())
        return difference * math.sqrt(2 * max(fall, 0) / (difference @ likelihood.curvature @ difference))

    def without_references(self) -> "Dataset":
        """The dataset for a `Mean` alone, which takes little memory."""
        return replace(self, null_distribution=NullDistribution(), mock_trials=None, paper_errors=None)

    @cached_property
    def _highest_likelihood(self) -> float:
        assert self.log_likelihood is not None
        return self.log_likelihood(*self.stokes.tolist())
