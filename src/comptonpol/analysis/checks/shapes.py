"""Data whose spectrum, ARM or lever arms are not those of the references."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.special import chdtrc

from comptonpol.analysis.checks.limits import COUNTS_PER_BIN, RARE
from comptonpol.analysis.samples.grid import bin_index
from comptonpol.analysis.samples.references import References, Sample
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.runtime.arrays import Array, thinned
from comptonpol.runtime.parallel import over_blocks

_MOST_DISTANCE_RATIO = 4
_MOST_BINS = 8
# No simulation is better than this, and so small a difference does no harm.
_TOLERATED_SHARE = 0.02


def shape_warnings(sample: Sample, selection: Selection) -> Iterator[str]:
    if sample.references.ideal:
        return
    observed, references = selection.apply(sample.observed), sample.references.select(selection)
    if len(observed) and observed.distance is not None and references.unpolarized.distance is not None:
        ratio = np.median(thinned(observed.distance)) / np.median(thinned(references.unpolarized.distance))
        if not 1 / _MOST_DISTANCE_RATIO < ratio < _MOST_DISTANCE_RATIO:
            yield f"The data's hits lie {ratio:.2g} times as far apart as the response's. Is either in mm?"
    advice = (
        "the background" if len(references.background) else "whether there is background (`on` and `off`)"
    )
    if (p_value := _shape_p_value(observed, references, lambda scatters: scatters.energy)) < RARE:
        yield (
            f"The data's spectrum disagrees with response plus background (p = {p_value:.1g}), which biases "
            f"the result. Check the simulated spectrum, and {advice}."
        )
    if (p_value := _shape_p_value(observed, references, lambda scatters: np.abs(scatters.arm))) < RARE:
        yield (
            f"The data's ARM distribution disagrees with response plus background (p = {p_value:.1g}), which "
            f"biases the result. Check the direction, the simulated instrument, and {advice}."
        )


def _shape_p_value(observed: Scatters, references: References, value: Callable[[Scatters], Array]) -> float:
    """Chi-square of the net counts against the unpolarized run's shape, whose height is free."""
    bins = min(_MOST_BINS, len(observed) // COUNTS_PER_BIN)
    if bins < 2:
        return 1.0
    # Rounded, so that no edge runs through a line or through the ARM of exact events.
    edges = np.unique(np.quantile(value(thinned(observed)), np.arange(1, bins) / bins).round(3)) + 5e-4

    def counts(sample: Scatters) -> Array:
        def in_block(block: slice) -> Array:
            return np.bincount(bin_index(edges, value(sample[block])), minlength=len(edges) + 1)

        return np.sum(over_blocks(in_block, len(sample)), axis=0)

    on, off, source = map(counts, (observed, references.background, references.unpolarized))
    scale, share = references.background_scale, source / source.sum()
    net = on - scale * off
    height = max(net.sum(), 0)
    model = height * share
    variance = (
        (on + model + scale * off) / 2
        + scale**2 * off
        + (references.scale_error * scale * off) ** 2
        + model**2 * (1 / np.maximum(source, 1) + _TOLERATED_SHARE**2)
    )
    variance = np.maximum(variance, 1)
    height = np.sum(net * share / variance) / np.sum(share**2 / variance)
    return float(chdtrc(len(edges), np.sum((net - height * share) ** 2 / variance)))


def spectrum_changes(parts: Sequence[Sample]) -> bool:
    """Whether any part of an observation has another spectrum than the response."""
    return any(
        not part.references.ideal
        and _shape_p_value(*part, lambda scatters: scatters.energy) < RARE / len(parts)
        for part in parts
    )
