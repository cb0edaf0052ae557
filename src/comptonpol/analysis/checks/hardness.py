"""A spectrum that changes in time."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from comptonpol.analysis.checks.limits import RARE
from comptonpol.analysis.samples.references import Sample

# In ln E.
_TOLERATED = 0.005
_CLEAR_EXCESS = 5


def spectrum_changes(parts: Sequence[Sample]) -> bool:
    """Whether the parts differ in hardness. A response that is wrong for all alike does not count."""
    measured = [found for part in parts if not part.references.ideal and (found := _hardness(part))]
    if len(measured) < 2:
        return False
    values, variances = np.transpose(measured)
    residuals = values - np.average(values, weights=1 / variances)
    return bool(chdtrc(len(values) - 1, np.sum(residuals**2 / variances)) < RARE)


def _hardness(part: Sample) -> tuple[float, float] | None:
    """The source's mean ln E less the response's, and its variance."""
    observed, references = part
    on, off, run = (
        np.log(one.energy, dtype=float) for one in (observed, references.background, references.unpolarized)
    )
    scale = references.background_scale
    counts = len(on) - references.background_counts
    if counts < _CLEAR_EXCESS * (len(on) + scale * references.background_counts) ** 0.5 + 1:
        return None
    mean = (on.sum() - scale * off.sum()) / counts
    on, off = on - mean, scale * (off - mean)
    variance = (on @ on + off @ off + (references.scale_error * off.sum()) ** 2) / counts**2
    return float(mean - run.mean()), float(variance + run.var() / len(run) + _TOLERATED**2)
