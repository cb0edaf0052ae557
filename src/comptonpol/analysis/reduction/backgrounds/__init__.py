"""The ways to get an observation's background. A new one is a file here, and a line in `BACKGROUNDS`."""

from comptonpol.analysis.reduction.backgrounds import from_itself, from_sample, off_intervals, off_phase
from comptonpol.analysis.reduction.backgrounds.kind import BackgroundKind

BACKGROUNDS: tuple[BackgroundKind, ...] = (
    off_intervals,
    off_phase,
    from_itself,
    from_sample,
)
"""The first that is asked for is used. `from_sample` takes whatever is left, and so comes last."""
