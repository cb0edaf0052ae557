"""Events that stand both in the data and in a reference. Such a fit would measure nothing."""

from comptonpol.analysis.samples.response import Response
from comptonpol.data.events import Events
from comptonpol.data.repeats import share_events
from comptonpol.errors import InputError


def require_other_references(events: Events, response: Response) -> None:
    # The simulator's unpolarized run holds the events of all its others.
    for run in response.runs[:1] if response.is_summed else response.runs:
        if share_events(events, run, in_one_frame=False):
            raise InputError(
                f"The events to fit, from {events.name}, are also in the reference {run.name}. Make the "
                "references from other events, or fit only those that they do not hold."
            )
