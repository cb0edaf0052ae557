"""The observation beside its references, before any cut."""

from collections.abc import Sequence
from dataclasses import dataclass

from comptonpol.analysis.samples.references import References, Sample
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.arguments import Interval


@dataclass(frozen=True, eq=False)
class Overview:
    observed: Scatters
    references: References
    on: Interval | None
    off: Sequence[Interval]

    @classmethod
    def of(cls, sample: Sample, on: Interval | None, off: Sequence[Interval]) -> "Overview":
        return cls(*sample, on, off)
