"""Events that stand in two samples, or twice in one. The errors assume that none does."""

from collections.abc import Iterator

import numpy as np

from comptonpol.arrays import Array
from comptonpol.events import Events

# Coarse clocks and energies make a few events look alike by chance.
_CHANCE_SHARE = 0.02
_MOST_COMPARED = 20_000


def _stamps(events: Events) -> Array:
    """What tells one event from another; nothing where the times are too coarse for that."""
    if events.time is None or len(np.unique(events.time[:1000])) < min(len(events), 1000) / 4:
        return np.empty(0)
    return events.time + np.round(events.energy, 1) + np.round(events.theta, 2) / 1000


def have_events_in_common(first: Events, second: Events) -> bool:
    fewer, more = sorted((_stamps(first), _stamps(second)), key=len)
    if len(fewer) == 0:
        return False
    probes, more = np.sort(fewer[:: len(fewer) // _MOST_COMPARED + 1]), np.sort(more)
    nearest = more[np.minimum(np.searchsorted(more, probes - 1e-9), len(more) - 1)]
    return bool(np.mean(np.abs(nearest - probes) <= 1e-9) > _CHANCE_SHARE)


def repetition_warnings(events: Events, references: tuple[Events, ...]) -> Iterator[str]:
    stamps = np.sort(_stamps(events))
    if (repeats := np.count_nonzero(np.diff(stamps) <= 1e-9)) > _CHANCE_SHARE * len(stamps):
        yield f"{repeats:,} events stand twice in {events.name}, so the errors are too small."
    for reference in references:
        if have_events_in_common(events, reference):
            yield f"The fitted events are also in the reference {reference.name}, so this is no measurement."
