"""A background that changes between its intervals."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtrc

from comptonpol.analysis.checks.limits import COUNTS_PER_BIN, RARE
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.arguments import Interval, show
from comptonpol.data.events import Events
from comptonpol.frames.conventions import Basis


def interval_warnings(background: Events, intervals: Sequence[Interval], basis: Basis) -> Iterator[str]:
    """A lone interval is held against itself."""
    (start, stop), *others = intervals
    intervals = intervals if others else [(start, (start + stop) / 2), ((start + stop) / 2, stop)]
    parts = [Scatters.of(background.between(*ends), basis) for ends in intervals]
    return off_interval_warnings(parts, [high - low for low, high in intervals], list(map(show, intervals)))


def off_interval_warnings(
    parts: Sequence[Scatters], durations: Sequence[float], names: Sequence[str]
) -> Iterator[str]:
    """A background that differs between its intervals is unknown during the observation."""
    counts = np.array([len(part) for part in parts])
    if counts.sum() < COUNTS_PER_BIN * len(parts):
        return
    expected = counts.sum() * np.array(durations) / sum(durations)
    advice = "Choose off intervals nearer to the observation, and free of the source."
    if chdtrc(len(parts) - 1, np.sum((counts - expected) ** 2 / expected)) < RARE:
        rates = ", ".join(
            f"{count / time:.4g} in {name}"
            for count, time, name in zip(counts, durations, names, strict=True)
        )
        yield f"The off-source intervals disagree in rate: events a second are {rates}. {advice}"
    waves = [np.vstack([np.cos(part.eta), np.sin(part.eta), part.harmonic]) for part in parts if len(part)]
    pooled = np.hstack(waves)
    inverse, mean = np.linalg.pinv(np.cov(pooled)), pooled.mean(axis=1)
    chi_square = sum(wave.shape[1] * (shift := wave.mean(axis=1) - mean) @ inverse @ shift for wave in waves)
    if len(waves) > 1 and (p_value := chdtrc(len(pooled) * (len(waves) - 1), chi_square)) < RARE:
        yield (
            f"The off-source intervals {', '.join(names)} disagree in azimuth (p = {p_value:.1g}), "
            f"which can fake a polarization. {advice}"
        )
