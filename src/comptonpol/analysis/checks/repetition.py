"""Events that stand in two samples, or twice in one. The errors assume that none does."""

from collections.abc import Iterator, Sequence

import numpy as np

from comptonpol.analysis.samples.stamps import CHANCE_SHARE, have_events_in_common, stamps_of
from comptonpol.data.events import Events
from comptonpol.errors import InputError
from comptonpol.findings import Finding


def repetition_warnings(
    events: Events, background: Events | None, runs: Sequence[Events]
) -> Iterator[Finding]:
    stamps = stamps_of(events)
    if background and have_events_in_common(stamps, stamps_of(background)):
        raise InputError(
            f"The background sample shares events with those to fit, from {events.name}. "
            "Fit the source's interval alone, and take the background from other times."
        )
    if (repeats := np.count_nonzero(np.diff(stamps) <= 1e-9)) > CHANCE_SHARE * len(stamps):
        yield Finding(
            "repeated-events",
            f"{repeats:,} events stand twice in {events.name}, so the errors are too small.",
        )
    for run in runs if len(stamps) else ():
        if have_events_in_common(stamps, stamps_of(run)):
            yield Finding(
                "fitted-reference",
                f"The fitted events are also in the reference {run.name}, so this is no measurement.",
            )
