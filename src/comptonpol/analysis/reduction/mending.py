"""Making the data, their background and the references alike, where they plainly differ."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from comptonpol.analysis.mending.cuts import Cut, horizon_cut
from comptonpol.analysis.mending.horizon import Zenith
from comptonpol.analysis.mending.samples import InstrumentEvents, SampleCorrection
from comptonpol.analysis.reduction.source_data import SourceData
from comptonpol.analysis.samples.response import MIN_REFERENCE_EVENTS, Response
from comptonpol.data.attitude import has_attitude, in_frame_of, in_instrument_frame
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.data.layout import Layout
from comptonpol.data.stream import CHUNK_EVENTS
from comptonpol.errors import InputError
from comptonpol.findings import Finding
from comptonpol.frames.source import Source


@dataclass(frozen=True, eq=False)
class Mending:
    """The cuts and channel masks that every sample is to be given.

    Attributes:
        source: The source.
        layout: The detectors. None if the sites of the data cannot be compared with the references'.
        corrections: The cuts and masks, in their order.
        findings: What was found, whether it is mended or not.
        dead_channels: The dead channels of the data, as sections for the instrument's file.
        horizon_deg: The user's own cut at the horizon, which is then the first correction.
    """

    source: Source
    layout: Layout | None = None
    corrections: Sequence[SampleCorrection] = ()
    findings: Sequence[Finding] = ()
    dead_channels: str | None = None
    horizon_deg: float | None = None

    @classmethod
    def declared(
        cls, source: Source, zenith: Zenith, horizon_deg: float | None, data: Events | None = None
    ) -> "Mending":
        """The user's cut at the horizon alone. The `data` tell whether they have had it already."""
        seen = None if data is None else InstrumentEvents(data, source, None)
        cuts = [] if horizon_deg is None else [horizon_cut(zenith, horizon_deg, seen)]
        return cls(source, corrections=cuts, horizon_deg=horizon_deg)

    def __str__(self) -> str:
        found = len(self.corrections) - (self.horizon_deg is not None)
        causes = [f"the horizon at {self.horizon_deg:g} deg"] if self.horizon_deg is not None else []
        return " and ".join(causes + [f"{found} mended difference{'s' * (found > 1)}"] * bool(found))

    @property
    def moving_horizon(self) -> Cut | None:
        """The tightest cut at a zenith that moves in the instrument frame, if there is one."""
        cuts = [one for one in self.corrections if isinstance(one, Cut) and one.quantity.zenith]
        moving = [one for one in cuts if one.quantity.zenith and one.quantity.zenith.orientation]
        return min(moving, key=lambda one: one.value, default=None)

    def of_events(self, events: Events, corrections: Sequence[SampleCorrection] | None = None) -> Events:
        """Events in the instrument frame, after the corrections. Each takes several times their memory."""
        if len(events) > 2 * CHUNK_EVENTS:
            bare = replace(events, skipped={})
            pieces = (bare[first : first + CHUNK_EVENTS] for first in range(0, len(events), CHUNK_EVENTS))
            mended = (self.of_events(piece, corrections) for piece in pieces)
            return Events.concatenate(itertools.chain([events[:0]], mended))
        seen = InstrumentEvents(events, self.source, self.layout)
        for correction in self.corrections if corrections is None else corrections:
            seen = correction(seen)
        return seen.events

    def of_response(self, response: Response) -> Response:
        if not (self.corrections and response.runs):
            return response
        source, own = response.source, replace(self, source=response.source)

        def mended(run: Events) -> Events:
            kept = own.of_events(in_instrument_frame(run, source))
            if len(kept) < MIN_REFERENCE_EVENTS:
                raise InputError(
                    f"Only {len(kept)} events of {run.name} pass the cuts that the data have had. Simulate "
                    f"more."
                )
            return in_frame_of(kept, source, None) if source.is_on_sky and has_attitude(run) else kept

        return response.with_runs(map(mended, response.runs), stated_layout=response.layout)

    def of_background(self, background: Background | None) -> Background | None:
        if background is None or not self.corrections:
            return background
        stream, scale = background.stream.selected(self.of_events), background.event_scale
        if not len(stream.sample):
            raise InputError(
                f"None of the events of the background sample from {stream.sample.name} pass the cuts that "
                "the data have had. Give a sample that was processed like the data."
            )
        if background.is_counted:
            # Its counts were stated for the data as they came.
            as_data = partial(self.of_events, corrections=[one for one in self.corrections if one.is_in_data])
            scale *= background.stream.count / background.stream.selected(as_data).count
        return background.with_stream(stream, scale)

    def of_data(self, data: SourceData) -> SourceData:
        if not self.corrections:
            return data
        if not len((stream := data.stream.selected(self.of_events)).sample):
            raise InputError(
                f"No event of {data.events.name} has its whole cone within `horizon_deg`. Raise it."
            )
        return replace(data, stream=stream, background=self.of_background(data.background))


def within_horizon(
    response: Response, background: Background | None, zenith: Zenith, horizon_deg: float | None
) -> tuple[Response, Background | None, float]:
    """A response and a background after a cut at the horizon, and the share of the source that is kept."""
    if horizon_deg is None:
        return response, background, 1.0
    mending = Mending.declared(response.source, zenith, horizon_deg)
    cut = mending.of_response(response)
    return cut, mending.of_background(background), len(cut.runs[0]) / len(response.runs[0])
