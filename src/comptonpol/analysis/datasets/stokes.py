"""The dataset of a finished result, such as a stored run: a Stokes point with its covariance."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from comptonpol.analysis.datasets.dataset import Dataset, Reporting
from comptonpol.analysis.results.result import Result
from comptonpol.analysis.uncertainty.matching import POLARIZED_FRACTION, Correction
from comptonpol.analysis.uncertainty.tail import gaussian_mdp
from comptonpol.runtime.arrays import Array


def stokes_dataset(result: Result, samples: Mapping[str, str], rotation: Array | None = None) -> Dataset:
    """The result as a dataset, whose `floor` is its whole systematic error.

    `samples` are its run's fingerprints, and `rotation` brings its (q, u) into another convention.
    """
    parts = {cause: np.array(part) for cause, part in (result.covariance_parts or {}).items()}
    calibration = result.calibration or 1, result.calibration_error or 0
    fitted = Correction.stated(np.array([result.q, result.u]), parts, *calibration)
    reporting = Reporting(result.convention)
    return Dataset(
        method=result.method,
        selection=result.selection,
        counts=result.counts,
        background_counts=result.background_counts,
        source_counts=result.source_counts,
        count_variances=(result.source_counts_error**2, 0),
        calibration=result.calibration,
        null=Correction.stated(np.zeros(2), _null_parts(result, fitted), *calibration),
        floor=result.systematic_error,
        findings=[
            replace(one, false_fraction=0, text=replace(one, method=None).message) for one in result.findings
        ],
        raw=fitted.about,
        fitted=fitted,
        reporting=reporting if rotation is None else replace(reporting, rotation=rotation),
        goodness_of_fit=result.goodness_of_fit,
        time_average=result.time_average,
        samples=lambda: samples,
    )


def _null_parts(result: Result, fitted: Correction) -> dict[str, Array]:
    """The covariance with no polarization: without the calibration's, and scaled to the run's MDP."""
    parts = {
        cause: part
        for cause, part in fitted.covariance_parts.items()
        if cause not in ("polarized", POLARIZED_FRACTION)
    }
    statistical, systematic = np.sum(list(parts.values()), axis=0), result.systematic_error**2
    variance = np.trace(statistical) / 2
    growth = result.mdp99_closed_form / gaussian_mdp(statistical + systematic * np.eye(2))
    factor = np.clip(((variance + systematic) * growth**2 - systematic) / variance, 0.1, 10)
    return {cause: factor * part for cause, part in parts.items()}
