"""The dataset of a table of Stokes points: the weighted mean of its rows."""

import math

import numpy as np
from scipy.special import chdtrc

from comptonpol.analysis.checks.limits import RARE
from comptonpol.analysis.datasets.dataset import Dataset, Reporting
from comptonpol.analysis.results.histogram import GoodnessOfFit
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.uncertainty.matching import Correction
from comptonpol.findings import Finding
from comptonpol.runtime.arrays import Array

METHOD = "table"
"""The name under which a table's result stands in `Analysis.results`."""


def table_dataset(stokes: Array, covariances: Array, convention: str, floor: float) -> Dataset:
    """The mean of independent (q, u) with those covariances. A table has no counts, so they are NaN."""
    weights = np.linalg.inv(covariances)
    covariance = np.linalg.inv(weights.sum(axis=0))
    mean = covariance @ np.einsum("nij,nj->i", weights, stokes)
    chi_square = float(np.einsum("ni,nij,nj->", stokes - mean, weights, stokes - mean))
    freedom = 2 * len(stokes) - 2
    goodness = GoodnessOfFit(chi_square, freedom, float(chdtrc(freedom, chi_square)) if freedom else 1.0)
    varying = (
        f"the points do not agree on one polarization: chi2 / dof = {goodness}. So this is only their "
        "weighted mean, whose errors do not allow for their scatter. Describe the change with `models`."
    )
    return Dataset(
        method=METHOD,
        selection=Selection(),
        counts=math.nan,
        background_counts=math.nan,
        source_counts=math.nan,
        count_variances=(math.nan, 0),
        calibration=1.0,
        null=Correction.stated(np.zeros(2), {"counts": covariance}),
        floor=floor,
        findings=[Finding("varying-polarization", varying, METHOD)] if goodness.p_value < RARE else [],
        raw=mean,
        fitted=Correction.stated(mean, {"counts": covariance}),
        reporting=Reporting(convention),
        goodness_of_fit=goodness,
    )
