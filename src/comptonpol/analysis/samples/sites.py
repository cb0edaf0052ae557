"""Events with the detector and the channel of each site."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from comptonpol.data.events import Events
from comptonpol.data.hits import Hits
from comptonpol.data.layout import Layout, Places
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import compiled

# In pitches. A site between two channels' centres was seen by both.
TOUCHING = 0.98


@dataclass(frozen=True, eq=False)
class Sites:
    hits: Hits
    layout: Layout
    places: Places

    @classmethod
    def of(cls, events: Events, layout: Layout | None) -> "Sites | None":
        """The sites of events in the instrument frame, or None without sites or a layout."""
        if events.sites is None or layout is None:
            return None
        return cls(events.sites, layout, layout.places(events.sites.position))

    @cached_property
    def is_on_strips(self) -> Array:
        return np.r_[self.layout.has_strips, False][self.places.detector]

    @cached_property
    def strips_apart(self) -> Array:
        """For each event, the fewest strips between two of its sites in one detector, up to 2."""
        detector = np.where(self.is_on_strips, self.places.detector, -1)
        return _strips_apart(self.hits.count.astype(np.int32), detector, self.places.channel).round(2)

    def of_events(self, is_marked: Array) -> Array:
        """Whether each event has a site that is marked."""
        return np.bincount(self.hits.event[is_marked], minlength=len(self.hits)) > 0


@compiled()
def _strips_apart(count: Array, detector: Array, channel: Array) -> Array:
    fewest, first = np.full(len(count), 2.0), 0
    for event in range(len(count)):
        for a in range(first, first + count[event]):
            for b in range(first, a):
                if detector[a] == detector[b] >= 0:
                    fewest[event] = min(
                        fewest[event], abs(channel[0, a] - channel[0, b]), abs(channel[1, a] - channel[1, b])
                    )
        first += count[event]
    return fewest
