"""A spectrum that changes in time."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from comptonpol.analysis.checks.limits import RARE
from comptonpol.analysis.samples.references import Sample

# A difference in the mean of ln E that is of no consequence.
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
    samples = observed, references.background, references.unpolarized
    on, off, run = (one.net_weight for one in samples)
    off = references.background_scale * off
    if (counts := on.sum() - off.sum()) < _CLEAR_EXCESS * (on @ on + off @ off) ** 0.5 + 1:
        return None
    on_energy, off_energy, run_energy = (np.log(one.energy, dtype=float) for one in samples)
    mean, expected = (on @ on_energy - off @ off_energy) / counts, np.average(run_energy, weights=run)
    on, off = on * (on_energy - mean), off * (off_energy - mean)
    run = run * (run_energy - expected) / run.sum()
    variance = (on @ on + off @ off + (references.scale_error * off.sum()) ** 2) / counts**2
    return float(mean - expected), float(variance + run @ run + _TOLERATED**2)
