"""Events that come from elsewhere than the source."""

from collections.abc import Iterator

from comptonpol.analysis.samples.direction import DirectionCheck, check_direction
from comptonpol.analysis.samples.response import MAX_SEPARATION_DEG, Response
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.findings import Finding
from comptonpol.frames.source import Source


def direction_warnings(
    events: Events, response: Response, background: Background | None, source: Source
) -> Iterator[Finding]:
    check = check_direction(events, source, background)
    if (
        not check.is_significant
        or check.separation_deg <= MAX_SEPARATION_DEG
        or _reference_does_the_same(response, check)
    ):
        return
    yield Finding(
        "direction",
        f"The ARM peak is off zero: the events fit best from {check.best}, {check.separation_deg:.1f} deg "
        f"from the source {source}. Check the direction, or use `source='auto'`.",
    )


def _reference_does_the_same(response: Response, check: DirectionCheck) -> bool:
    """A coarse instrument puts the peak a little off for its own simulation too."""
    unpolarized = response.unpolarized
    if unpolarized is None:
        return False
    own = check_direction(unpolarized, response.source)
    return own.separation_deg > 0.5 and own.best.separation_deg(check.best) < check.separation_deg / 2
