"""The choices that every fit and forecast has."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from comptonpol.analysis.methods import METHODS
from comptonpol.analysis.samples.selection import Selection


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
    """The checked arguments of `analyse` that have these names. `floor` is `systematic_floor`."""

    methods: Sequence[str] = tuple(METHODS)
    selection: Selection = field(default_factory=Selection)
    convention: str | None = None
    binning: str = "adaptive"
    horizon_deg: float | None = None
    floor: float = 0.0
    mend: bool = True
    trials: int = 0
    seed: int = 0
