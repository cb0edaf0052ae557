"""The results in bins of time or energy."""

import itertools
from dataclasses import dataclass

from comptonpol.analysis.results.result import Result
from comptonpol.arguments import Interval


@dataclass(frozen=True)
class Constancy:
    """Twice the gain in ln L from giving each group of bins its own (q, u), and its probability."""

    statistic: float
    degrees_of_freedom: int
    p_value: float
    groups: int
    """Fewer than the bins where faint neighbours had to be joined."""


@dataclass(frozen=True, eq=False)
class BinnedResult:
    """One method's results between `edges`. A bin that cannot be fitted has None, and why in `failed`."""

    method: str
    axis: str
    edges: tuple[float, ...]
    results: tuple[Result | None, ...]
    failed: tuple[str | None, ...]
    constancy: Constancy | None
    warnings: tuple[str, ...] = ()

    @property
    def bins(self) -> list[Interval]:
        return list(itertools.pairwise(self.edges))
