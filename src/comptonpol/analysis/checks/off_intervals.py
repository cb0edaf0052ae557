"""A background that changes between its intervals."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtrc

from comptonpol.analysis.checks.limits import COUNTS_PER_BIN, RARE
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.arguments import Interval, show
from comptonpol.data.background import Background
from comptonpol.frames.conventions import Basis

_ADVICE = "Choose off intervals nearer to the observation, and free of the source."


def interval_warnings(background: Background, intervals: Sequence[Interval], basis: Basis) -> Iterator[str]:
    """In the instrument frame. A lone interval is held against itself."""
    if background.rate and background.rate.p_value < RARE:
        yield (
            f"The off-source intervals disagree in rate: a polynomial of order {background.rate.order} does "
            f"not follow them (p = {background.rate.p_value:.1g}). {_ADVICE} Or use "
            "`background_scale='fit'`."
        )
    (start, stop), *others = intervals
    intervals = intervals if others else [(start, (start + stop) / 2), ((start + stop) / 2, stop)]
    parts = [Scatters.of(background.events.between(*ends), basis) for ends in intervals]
    yield from azimuth_warnings(parts, list(map(show, intervals)))


def azimuth_warnings(parts: Sequence[Scatters], names: Sequence[str]) -> Iterator[str]:
    """A background that differs between its intervals is unknown during the observation."""
    if sum(map(len, parts)) < COUNTS_PER_BIN * len(parts):
        return
    waves = [np.vstack([np.cos(part.eta), np.sin(part.eta), part.harmonic]) for part in parts if len(part)]
    pooled = np.hstack(waves)
    inverse, mean = np.linalg.pinv(np.cov(pooled)), pooled.mean(axis=1)
    chi_square = sum(wave.shape[1] * (shift := wave.mean(axis=1) - mean) @ inverse @ shift for wave in waves)
    if len(waves) > 1 and (p_value := chdtrc(len(pooled) * (len(waves) - 1), chi_square)) < RARE:
        yield (
            f"The off-source intervals {', '.join(names)} disagree in azimuth (p = {p_value:.1g}), "
            f"which can fake a polarization. {_ADVICE}"
        )
