"""The observation beside its references, before any cut, as binned counts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from comptonpol.analysis.samples.references import Sample
from comptonpol.arguments import Interval
from comptonpol.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class Stretch:
    """The light curve of one interval."""

    is_on: bool
    edges: Array
    """s."""
    counts: Array


@dataclass(frozen=True, eq=False)
class Comparison:
    """The observed counts, and those that the references lead one to expect."""

    edges: Array
    counts: Array
    background: Array
    expected: Array | None
    """Source and background. An ideal response expects nothing."""

    @classmethod
    def of(cls, sample: Sample, column: str, factor: float, edges: Array) -> "Comparison":
        observed, references = sample
        counts, off, source = (
            np.histogram(factor * getattr(scatters, column), edges)[0]
            for scatters in (observed, references.background, references.unpolarized)
        )
        background = references.background_scale * off
        per_event = max(len(observed) - references.background_counts, 0) / len(references.unpolarized)
        return cls(edges, counts, background, None if references.ideal else per_event * source + background)


@dataclass(frozen=True, eq=False)
class Overview:
    light_curve: Sequence[Stretch]
    """Those on source first. It is empty if the events have no times."""
    energy: Comparison
    """keV."""
    arm: Comparison
    """deg."""

    @classmethod
    def of(cls, sample: Sample, on: Interval | None, off: Sequence[Interval]) -> "Overview":
        energy = sample.observed.energy
        energy_edges = np.geomspace(0.9 * energy.min(), 1.1 * np.quantile(energy, 0.999), 31)
        return cls(
            list(_stretches(sample, on, off)),
            Comparison.of(sample, "energy", 1, energy_edges),
            Comparison.of(sample, "arm", 180 / np.pi, np.linspace(-61.5, 61.5, 42)),
        )


def _stretches(sample: Sample, on: Interval | None, off: Sequence[Interval]) -> Iterator[Stretch]:
    time, off_time = sample.observed.time, sample.references.background.time
    if time is None or np.ptp(time) == 0:
        return
    on = on or (time.min(), time.max())
    width = (on[1] - on[0]) / np.clip(len(time) // 60, 4, 40)
    parts = [(True, on, time), *((False, ends, off_time) for ends in off if off_time is not None)]
    for is_on, (start, stop), own in parts:
        counts, edges = np.histogram(own, int(np.clip((stop - start) / width, 1, 100)), (start, stop))
        yield Stretch(is_on, edges, counts)
