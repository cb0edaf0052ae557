"""The checks of the events as a whole, which hold for every method."""

from comptonpol.analysis.checks.attitude import attitude_warnings, placement_warnings
from comptonpol.analysis.checks.repetition import repetition_warnings
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.turning.frame import Frame
from comptonpol.analysis.turning.placement import Placement
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.findings import Finding, coded


def event_warnings(
    events: Events,
    response: Response,
    background: Background | None,
    frame: Frame,
    placement: Placement | None,
) -> list[Finding]:
    """They hold for every method."""
    warnings = [
        *coded("references", response.warnings),
        *(placement_warnings(placement) if placement else ()),
    ]
    # With their own times, not those that they were dealt.
    own, sample = (
        (placement.given_response, placement.given_background) if placement else (response, background)
    )
    warnings += repetition_warnings(events, sample.events if sample else None, own.runs)
    if not (frame.source.is_on_sky or frame.stated):
        warnings += attitude_warnings(events)
    return warnings
