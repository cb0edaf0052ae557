"""The data and the unpolarized reference side by side, in the instrument frame."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.sites import Sites
from comptonpol.data.attitude import has_attitude, in_frame_of
from comptonpol.data.events import Events
from comptonpol.data.hits import Hits
from comptonpol.data.layout import Layout
from comptonpol.frames.conventions import working_basis
from comptonpol.frames.source import Source
from comptonpol.runtime.arrays import Array

Reconstruction = Callable[[Hits], tuple[Events, Array]]
"""Puts each event's sites in order. It gives the events that it keeps, and their numbers."""


@dataclass(frozen=True, eq=False)
class InstrumentEvents:
    """Events in the instrument frame, with the source and detectors that give angles and channels."""

    events: Events
    source: Source
    layout: Layout | None

    def __len__(self) -> int:
        return len(self.events)

    def holding(self, events: Events) -> "InstrumentEvents":
        return self if events is self.events else replace(self, events=events)

    def where(self, keep: Array) -> "InstrumentEvents":
        return self if keep.all() else self.holding(self.events[keep])

    @cached_property
    def sites(self) -> Sites | None:
        return Sites.of(self.events, self.layout)

    @cached_property
    def scatters(self) -> Scatters | None:
        """The events as seen from the source. None if there are none, or their directions are not known."""
        events = self.events
        lacks_attitude = self.source.is_on_sky and not has_attitude(events)
        if not len(events) or events.azimuth is not None or lacks_attitude:
            return None
        if self.source.is_on_sky:
            events = in_frame_of(replace(events, sites=None), self.source, None)
        return Scatters.of(events, working_basis(self.source))


class SampleCorrection(Protocol):
    """A cut, channel mask or reordering that gives any sample the fault which data or reference has."""

    @property
    def code(self) -> str: ...

    @property
    def is_in_data(self) -> bool:
        """Whether the data had the fault. Otherwise the references had."""

    @property
    def fault(self) -> str:
        """The fault in words: a sentence without its full stop."""

    def __call__(self, seen: InstrumentEvents) -> InstrumentEvents: ...


@dataclass(frozen=True, eq=False)
class DataAndReference:
    on: InstrumentEvents
    off: InstrumentEvents
    scale: float
    """The factor that turns counts in `off` into background counts in `on`."""
    run: InstrumentEvents
    has_background: bool
    """Whether the data hold background, which they can without there being a sample of it."""
    is_counted: bool = False
    """Whether the background's counts were stated, for the data as they came."""

    @property
    def source_counts(self) -> float:
        if self.has_background and not self.scale:
            return 0.0
        return max(len(self.on) - self.scale * len(self.off), 0.0)

    def after(self, correction: SampleCorrection) -> "DataAndReference":
        off = correction(self.off)
        factor = len(self.off) / max(len(off), 1) if self.is_counted and correction.is_in_data else 1
        return replace(
            self, on=correction(self.on), off=off, scale=factor * self.scale, run=correction(self.run)
        )


def reordered(events: Events, rows: Array, sites: Hits, reconstruction: Reconstruction) -> Events:
    """The events, with those in `rows` reconstructed from `sites`. Any that then fail are left out."""
    made, kept = reconstruction(sites)
    is_old = np.ones(len(events), bool)
    is_old[rows] = False
    places = np.r_[np.flatnonzero(is_old), rows[kept]]
    order, old = np.argsort(places), events[is_old]
    assert old.sites is not None and made.sites is not None
    columns = {
        name: np.concatenate([old[name], values])[order]
        for name, values in made.columns.items()
        if name in old.columns
    }
    return replace(events[places[order]], sites=Hits.concatenate([old.sites, made.sites])[order], **columns)
