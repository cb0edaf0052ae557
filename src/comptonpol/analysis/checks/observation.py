"""The checks of the events as a whole, which hold for every method."""

from comptonpol.analysis.checks.attitude import attitude_warnings
from comptonpol.analysis.checks.direction import direction_warnings
from comptonpol.analysis.checks.repetition import repetition_warnings
from comptonpol.analysis.samples.frame import Frame
from comptonpol.analysis.samples.response import Response
from comptonpol.data.background import Background
from comptonpol.data.events import Events


def event_warnings(
    events: Events, response: Response, background: Background | None, frame: Frame
) -> list[str]:
    """Like the `shape_warnings`, they hold for every method."""
    warnings = [*response.warnings, *frame.warnings]
    warnings += repetition_warnings(events, background.events if background else None, response.runs)
    if not (frame.source.is_on_sky or frame.stated):
        warnings += attitude_warnings(events)
    return [*warnings, *direction_warnings(events, response, background, frame.source)]
