"""The checks of the events as a whole, which hold for every method."""

from comptonpol.analysis.checks.attitude import attitude_warnings, placement_warnings
from comptonpol.analysis.checks.repetition import require_other_references
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.turning.frame import Frame
from comptonpol.analysis.turning.placement import Placement
from comptonpol.data.events import Events
from comptonpol.findings import Finding, coded


def event_warnings(
    events: Events,
    response: Response,
    frame: Frame,
    placement: Placement | None,
) -> list[Finding]:
    """They hold for every method."""
    # With their own times, not those that they were dealt.
    require_other_references(events, placement.given_response if placement else response)
    warnings = [
        *coded("references", response.warnings),
        *(placement_warnings(placement) if placement else ()),
    ]
    if not (frame.source.is_on_sky or frame.stated):
        warnings += attitude_warnings(events)
    return warnings
