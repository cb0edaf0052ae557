"""A background that changes between its intervals."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtrc

from comptonpol.analysis.checks.limits import COUNTS_PER_BIN, RARE, USUAL_MODULATION
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.arguments import Interval, show
from comptonpol.data.background import Background
from comptonpol.findings import Finding
from comptonpol.frames.conventions import Basis
from comptonpol.runtime.arrays import Array

_ADVICE = "Choose off intervals nearer to the observation, and free of the source."


def interval_warnings(
    background: Background, intervals: Sequence[Interval], basis: Basis | None, counts: float
) -> Iterator[Finding]:
    """Warnings of off intervals that disagree in rate or in azimuth. A lone one is split in two.

    The events are in the instrument frame; those that have only an azimuth need no `basis`. `counts` are
    those on source.
    """
    if background.rate and background.rate.p_value < RARE:
        yield Finding(
            "background-rate",
            f"The off-source intervals disagree in rate: a polynomial of order {background.rate.order} does "
            f"not follow them (p = {background.rate.p_value:.1g}). {_ADVICE} Or use "
            "`background_scale='fit'`.",
        )
    (start, stop), *others = intervals
    intervals = intervals if others else [(start, (start + stop) / 2), ((start + stop) / 2, stop)]
    each = (background.events.between(*ends) for ends in intervals)
    parts = [Scatters.of(events, basis).eta if basis else events["azimuth"] for events in each]
    per_source_event = background.counts / max(counts - background.counts, math.sqrt(counts))
    yield from _azimuth_warnings(parts, list(map(show, intervals)), per_source_event)


def _azimuth_warnings(
    parts: Sequence[Array], names: Sequence[str], per_source_event: float
) -> Iterator[Finding]:
    """A warning if the intervals differ in azimuth, which leaves the background on source unknown."""
    if sum(map(len, parts)) < COUNTS_PER_BIN * len(parts):
        return
    waves = [
        np.array([wave(n * eta) for n in (1, 2) for wave in (np.cos, np.sin)]) for eta in parts if len(eta)
    ]
    pooled, sizes = np.hstack(waves), np.array([wave.shape[1] for wave in waves])
    shifts = np.array([wave.mean(axis=1) for wave in waves]) - pooled.mean(axis=1)
    chi_square = sizes @ np.sum(shifts @ np.linalg.pinv(np.cov(pooled)) * shifts, axis=1)
    if len(waves) > 1 and (p_value := chdtrc(len(pooled) * (len(waves) - 1), chi_square)) < RARE:
        # Each interval's second harmonic is this far from the mean, rms; on source it is likely as far.
        stray = np.sqrt(np.average(shifts[:, 2:] ** 2, axis=0, weights=sizes).mean())
        false_fraction = float(2 * stray * per_source_event / USUAL_MODULATION)
        yield Finding(
            "off-azimuth",
            f"The off-source intervals {', '.join(names)} disagree in azimuth (p = {p_value:.1g}). {_ADVICE}",
            false_fraction=false_fraction,
        )
