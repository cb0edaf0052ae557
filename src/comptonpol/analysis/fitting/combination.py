"""One polarization from several datasets, as a dataset of its own."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from comptonpol.analysis.checks.limits import RARE
from comptonpol.analysis.datasets.dataset import Dataset, Reporting
from comptonpol.analysis.fitting.mean import Mean
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.uncertainty.matching import Correction
from comptonpol.errors import InputError
from comptonpol.findings import Finding

# In errors of q and u.
_HARMLESS_BIAS = 0.3


def combined(fit: Mean, method: str, reporting: Reporting, names: Sequence[str], floor: float) -> Dataset:
    """The fit of a constant to runs of those names, whose mean `systematic_floor` was `floor`."""
    runs, shares = fit.datasets, fit.shares_of_weight
    calibration = float(shares @ [one.calibration or 1 for one in runs])
    error = float(shares @ [(one.calibration or 0) * one.null.relative_calibration_error for one in runs])
    fitted = Correction.stated(fit.stokes, fit.covariance_parts(), calibration, error)
    dataset = Dataset(
        method=method,
        selection=_widest([one.selection for one in runs]),
        counts=sum(one.counts for one in runs),
        background_counts=sum(one.background_counts for one in runs),
        source_counts=sum(one.source_counts for one in runs),
        count_variances=(sum(one.source_counts_error**2 for one in runs), 0),
        calibration=None if runs[0].calibration is None else calibration,
        null=Correction.stated(np.zeros(2), fit.covariance_parts(is_unpolarized=True), calibration, error),
        floor=floor,
        findings=list(_findings(fit, method, names, floor)),
        raw=fitted.about,
        fitted=fitted,
        reporting=reporting,
        goodness_of_fit=fit.goodness_of_fit,
        time_average="brightness" if any(one.time_average == "brightness" for one in runs) else "counts",
    )
    _require_clear_sources(fit, dataset)
    return dataset


def _require_clear_sources(fit: Mean, mean: Dataset) -> None:
    """A run's (q, u) is its modulation over its source counts, whose noise so dilutes a weighted mean."""
    noise = [
        max(one.source_counts_error**2 / one.source_counts - 1, 0) / one.source_counts for one in fit.datasets
    ]
    # A table of Stokes points has no counts, and so no such noise.
    dilution, error = (
        fit.shares_of_weight @ np.nan_to_num(noise),
        mean.fitted.widened(mean.systematic_error).error,
    )
    if len(noise) > 1 and dilution * max(np.hypot(*mean.stokes), error) > _HARMLESS_BIAS * error:
        raise InputError(
            f"The source stands out too little in each run, so their mean in {mean.method} would be about "
            f"{100 * dilution:.0f} % too low. Fit their events together, or in fewer runs."
        )


def _widest(selections: Sequence[Selection]) -> Selection:
    """The narrowest cuts that hold all those."""
    cuts = [one.to_dict() for one in selections]
    energies, angles = ([one[name] for one in cuts] for name in ("energy", "scatter_angle_deg"))
    return Selection(
        energy=(min(low for low, _ in energies), max(high or math.inf for _, high in energies)),
        scatter_angle_deg=(np.min(angles), np.max(angles)),
        arm_deg=max(one["arm_deg"] for one in cuts),
        min_distance=min(one["min_distance"] for one in cuts),
    )


def _findings(fit: Mean, method: str, names: Sequence[str], floor: float) -> Iterator[Finding]:
    for name, run in zip(names, fit.datasets, strict=True):
        for one in run.findings:
            yield replace(one, text=f"{name}: {one.text}", method=one.method and method, subject=name)
    # Nothing tells whether two runs suffer from one fault, so their errors do not average down.
    systematic = fit.shares_of_weight @ [one.systematic_error for one in fit.datasets]
    if (failed := systematic**2 - floor**2) > 1e-10:
        yield Finding("inherited", "the runs have failed checks of their own.", method, math.sqrt(failed))
    if (p_value := fit.goodness_of_fit.p_value) < RARE:
        text = (
            f"the runs do not agree on one polarization (p = {p_value:.1g}), so this is only their weighted "
            "mean. Quote them apart."
        )
        yield Finding("varying-polarization", text, method)
