"""The checks of the events as a whole, which hold for every method."""

from comptonpol.analysis.checks.attitude import attitude_warnings
from comptonpol.analysis.checks.direction import direction_warnings
from comptonpol.analysis.checks.repetition import repetition_warnings
from comptonpol.analysis.inputs import FitInputs
from comptonpol.data.events import Events


def event_warnings(setting: FitInputs, events: Events) -> list[str]:
    """Like the `shape_warnings`, they hold for every method."""
    response, background = setting.response, setting.background
    warnings = [*response.warnings, *setting.view.warnings]
    warnings += repetition_warnings(events, background.events if background else None, response.runs)
    if not (setting.source.is_on_sky or setting.view.stated):
        warnings += attitude_warnings(events)
    return [*warnings, *direction_warnings(setting, events)]
