"""The checks of the events as a whole, which hold for every method."""

from comptonpol.analysis.attitude.frame import Frame
from comptonpol.analysis.attitude.resampling import AttitudeResampling
from comptonpol.analysis.checks.attitude import attitude_warnings, resampling_warnings
from comptonpol.analysis.samples.response import Response
from comptonpol.data.events import Events
from comptonpol.data.repeats import share_events
from comptonpol.errors import InputError
from comptonpol.findings import Finding, coded


def event_warnings(
    events: Events, response: Response, frame: Frame, resampling: AttitudeResampling | None
) -> list[Finding]:
    # The references are compared with their own times, before any resampling.
    _require_other_references(events, resampling.given_response if resampling else response)
    warnings = coded("references", response.warnings)
    if resampling:
        warnings += resampling_warnings(resampling)
    if not (frame.source.is_on_sky or frame.stated):
        warnings += attitude_warnings(events)
    return warnings


def _require_other_references(events: Events, response: Response) -> None:
    """Refuse events that stand in a reference too. Such a fit would measure nothing."""
    # The simulator's unpolarized run holds the events of all its others.
    for run in response.runs[:1] if response.is_summed else response.runs:
        if share_events(events, run, in_one_frame=False):
            raise InputError(
                f"The events to fit, from {events.name}, are also in the reference {run.name}. Make the "
                "references from other events, or fit only those that they do not hold."
            )
