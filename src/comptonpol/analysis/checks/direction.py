"""Events that come from elsewhere than the source."""

import math

from comptonpol.analysis.samples.direction import DirectionCheck, check_direction
from comptonpol.analysis.samples.response import MAX_SEPARATION_DEG, Response
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.findings import Finding
from comptonpol.frames.source import Source


def direction_mismatch(
    events: Events,
    response: Response,
    background: Background | None,
    source: Source,
    *,
    has_own_background: bool,
) -> DirectionCheck | None:
    """The direction from which the events come, if that is clearly not the source's."""
    check = check_direction(events, source, background, has_own_background=has_own_background)
    is_elsewhere = check.is_significant and check.separation_deg > MAX_SEPARATION_DEG
    return check if is_elsewhere and not _reference_does_the_same(response, check) else None


def direction_warning(check: DirectionCheck, source: Source, north_error: float) -> Finding:
    north = f" The angle's error includes {math.degrees(north_error):.1f} deg for the uncertain north."
    return Finding(
        "direction",
        f"The ARM peak is off zero: the events fit best from {check.best}, {check.separation_deg:.1f} deg "
        f"from the source {source}. Check the direction, or use `source='auto'`." + north * bool(north_error),
    )


def _reference_does_the_same(response: Response, check: DirectionCheck) -> bool:
    """Whether the simulation's ARM peak is off in the same way, as that of a coarse instrument can be."""
    unpolarized = response.unpolarized
    if unpolarized is None:
        return False
    own = check_direction(unpolarized, response.source)
    return own.separation_deg > 0.5 and own.best.separation_deg(check.best) < check.separation_deg / 2
