"""The dataset of counts in bins of azimuth, with the checks that such data allow."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from comptonpol.analysis.azimuths.fit import HistogramFit, ProfileLikelihood
from comptonpol.analysis.checks.limits import RARE
from comptonpol.analysis.checks.references import faintness_warnings
from comptonpol.analysis.datasets.dataset import Dataset, ExpectedDataset, PaperErrors, Reporting
from comptonpol.analysis.methods.estimator import textbook_mdp
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.uncertainty.minuit import minos
from comptonpol.findings import Finding

METHOD = "standard"
"""The one method that azimuths alone allow."""
# A misfit is taken to lie in no more harmonics than the first, the third and the fourth.
_HARMONICS = 6


def expected_azimuths(fit: HistogramFit, floor: float) -> ExpectedDataset:
    counts = fit.counts
    noise = math.sqrt(counts.on.sum() if counts.stated_variance is None else counts.stated_variance.sum())
    return ExpectedDataset(
        method=METHOD,
        selection=Selection(),
        counts=float(counts.on.sum()),
        background_counts=float(counts.scale * counts.off.sum()),
        source_counts=fit.source_counts,
        count_variances=fit.source_count_variances,
        calibration=fit.modulation,
        null=fit.correction(np.zeros(2)),
        mock_trials=fit.trials,
        textbook_mdp=textbook_mdp(noise, fit.modulation * fit.source_counts),
        floor=floor,
    )


def azimuth_dataset(fit: HistogramFit, reporting: Reporting, floor: float) -> Dataset:
    expected, fitted, rotation = expected_azimuths(fit, floor), fit.correction(fit.stokes), reporting.rotation
    # A scaled curve is judged by the events that its errors imply.
    per_count = 1 if fit.counts.stated_variance is None else fit.source_counts / fit.source_count_variances[0]
    counts = per_count * fit.source_counts, per_count * expected.source_counts_error
    findings = [
        *_misfit_warnings(fit, expected.null.error),
        *faintness_warnings(METHOD, expected.null, *counts),
    ]
    # The likelihood allows for the counts on and off source, and takes the background's scale as exact.
    counted = replace(fit, counts=replace(fit.counts, scale_error=0)).correction(fit.stokes)
    curvature = np.linalg.inv(
        rotation @ (counted.data_covariance + counted.background_covariance) @ rotation.T
    )
    likelihood = ProfileLikelihood(fit, rotation, curvature)
    return Dataset(
        **vars(replace(expected, findings=findings)),
        raw=fitted.about,
        fitted=fitted,
        reporting=reporting,
        histogram=fit.histogram(),
        goodness_of_fit=fit.goodness,
        log_likelihood=likelihood,
        paper_errors=lambda *_: PaperErrors(minos(likelihood, rotation @ fit.stokes, fitted.error)),
    )


def _misfit_warnings(fit: HistogramFit, error: float) -> Iterator[Finding]:
    """A histogram that does not follow the fit, with the false fraction of equation 13.5."""
    goodness = fit.goodness
    if goodness.p_value < RARE:
        freedom = goodness.degrees_of_freedom
        text = (
            f"the histogram does not follow the fit: deviance / dof = {goodness}. Check the response or the "
            "unpolarized histogram, the background and any stated errors. If some bins have an efficiency of "
            "their own, give `bin_groups`."
        )
        excess = (goodness.chi_square - freedom) / min(freedom, _HARMONICS)
        yield Finding("harmonics", text, METHOD, error * math.sqrt(excess))
