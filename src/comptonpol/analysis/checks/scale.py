"""A background whose stated scale is not the one that the events show."""

import math
from dataclasses import dataclass

import numpy as np

from comptonpol.analysis.methods.estimator import Estimator
from comptonpol.analysis.samples.references import References, Sample
from comptonpol.analysis.samples.scale_fit import ScaleFit
from comptonpol.analysis.uncertainty.matching import Correction
from comptonpol.findings import Finding

# Under less background, the fit mostly sees how the simulation's ARM differs from the data's.
_LEAST_BACKGROUND_SHARE = 0.3
_TOLERATED_SHARE_OF_SOURCE = 0.1


def can_test_scale(references: References, counts: float) -> bool:
    """Whether an observation of so many events has a stated scale that its ARM can test."""
    is_slight = references.background_counts < _LEAST_BACKGROUND_SHARE * counts
    return not (references.ideal or references.scale_fit or is_slight)


def tested_scale(sample: Sample) -> ScaleFit | None:
    """The background's scale as fitted to the ARM; None where the stated one cannot be tested."""
    observed, references = sample
    if not can_test_scale(references, len(observed)):
        return None
    return ScaleFit.of(observed.arm, references.unpolarized.arm, references.background.arm)


@dataclass(frozen=True)
class ScaleMismatch:
    """A stated scale of the background that the events' ARM contradicts. Either may be the wrong one."""

    text: str
    excess: float
    """The share by which the ARM shows more background than the scale gives."""

    @classmethod
    def of(cls, sample: Sample) -> "ScaleMismatch | None":
        return cls.of_fit(tested_scale(sample), sample.references, len(sample.observed))

    @classmethod
    def of_fit(cls, fit: ScaleFit | None, references: References, counts: float) -> "ScaleMismatch | None":
        """The mismatch, if any, between the references' scale and the one fitted to so many events."""
        if fit is None:
            return None
        stated = references.background_counts
        error = math.hypot(fit.counts_error, references.scale_error * stated)
        allowed = 3.5 * error + _TOLERATED_SHARE_OF_SOURCE * (counts - min(stated, fit.counts))
        if abs(fit.counts - stated) <= allowed:
            return None
        # Background that is left in the reference looks just like too much of it in the data.
        cure = (
            "Correct the scale, state its error with `background_scale_error`, or use "
            "`background_scale='fit'`."
            if references.unpolarized.variance is None
            else "Check `background_scale`, and `unpolarized_background_scale` too."
        )
        text = (
            f"the events' ARM shows {fit.counts:,.0f} +- {fit.counts_error:,.0f} of background where its "
            f"scale gives {stated:,.0f}. {cure}"
        )
        return cls(text, fit.counts / stated - 1)

    def weighed(self, method: str, estimator: Estimator, fitted: Correction) -> Finding:
        """The warning, whose size is the distance by which (q, u) would move at the fitted scale."""
        sums = estimator.scores(estimator.background_rows, fitted.about).sum(axis=1, dtype=float)
        shift = self.excess * estimator.references.background_scale * fitted.influence @ sums
        return Finding("background-scale", self.text, method, np.hypot(*shift))
