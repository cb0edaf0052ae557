"""The outcome of a test of whether the polarization is constant."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Constancy:
    """The likelihood-ratio test of one (q, u) for all bins against one for each group of bins."""

    statistic: float
    degrees_of_freedom: int
    p_value: float
    groups: int
    """The number of groups. It is below that of the bins where faint neighbours had to be joined."""
