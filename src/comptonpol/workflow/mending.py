"""Making the data, their background and the references alike, where they plainly differ."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from comptonpol.analysis.mending.cuts import horizon_cut
from comptonpol.analysis.mending.horizon import Zenith
from comptonpol.analysis.mending.samples import InstrumentEvents, SampleCorrection
from comptonpol.analysis.samples.response import MIN_REFERENCE_EVENTS, Response
from comptonpol.arguments import Number, number
from comptonpol.data.attitude import has_attitude, in_frame_of, in_instrument_frame
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.data.layout import Layout
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.findings import Finding
from comptonpol.frames.source import Source
from comptonpol.workflow.references import SimulatedResponse
from comptonpol.workflow.view import View

_MOST_AT_ONCE = 500_000


def as_horizon(horizon_deg: Number) -> float | None:
    deg = None if horizon_deg is None else number("horizon_deg", horizon_deg, "deg")
    if deg is not None and not 0 < deg <= 180:
        raise InputError("`horizon_deg` counts from the zenith, and must be above 0 and at most 180 deg.")
    return deg


@dataclass(frozen=True, eq=False)
class Mending:
    source: Source
    layout: Layout | None = None
    """None if the sites of the data cannot be compared with the references'."""
    corrections: Sequence[SampleCorrection] = ()
    findings: Sequence[Finding] = ()
    dead_channels: str | None = None
    """Sections for the instrument's file."""
    horizon_deg: float | None = None

    @classmethod
    def declared(
        cls, source: Source, zenith: Zenith, horizon_deg: float | None, data: Events | None = None
    ) -> "Mending":
        """The `data` tell whether they have had that cut already."""
        seen = None if data is None else InstrumentEvents(data, source, None)
        cuts = [] if horizon_deg is None else [horizon_cut(zenith, horizon_deg, seen)]
        return cls(source, corrections=cuts, horizon_deg=horizon_deg)

    def of_events(self, events: Events, corrections: Sequence[SampleCorrection] | None = None) -> Events:
        """Of the observation or its background, in the instrument frame."""
        if len(events) > _MOST_AT_ONCE:
            return self._in_pieces(events, corrections)
        seen = InstrumentEvents(events, self.source, self.layout)
        for correction in self.corrections if corrections is None else corrections:
            seen = correction(seen)
        return seen.events

    def _in_pieces(self, events: Events, corrections: Sequence[SampleCorrection] | None) -> Events:
        """A correction takes several times its events' memory. Events that need none are not even copied."""
        bare = replace(events, skipped={})
        pieces = [bare[start : start + _MOST_AT_ONCE] for start in range(0, len(events), _MOST_AT_ONCE)]
        mended = (self.of_events(piece, corrections) for piece in pieces)
        for done, piece in enumerate(mended):
            if piece is not pieces[done]:
                return Events.concatenate(itertools.chain([events[:0], *pieces[:done], piece], mended))
        return events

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
        events, scale = self.of_events(background.events), background.scale
        if not len(events):
            raise InputError(
                f"None of the events of the background sample from {events.name} pass the cuts that the data "
                "have had. Give a sample that was processed like the data."
            )
        if background.is_counted:
            # Its counts were stated for the data as they came.
            as_data = self.of_events(background.events, [one for one in self.corrections if one.is_in_data])
            scale *= len(background.events) / len(as_data)
        return replace(background, events=events, scale=scale)

    def of_view(self, view: View) -> View:
        if not self.corrections:
            return view
        events, reread = self.of_events(view.events), view.reread
        if not len(events):
            raise InputError(f"No event of {events.name} has its whole cone within `horizon_deg`. Raise it.")

        def chunks(live: Steps | None) -> Iterator[Events]:
            assert reread is not None
            return filter(len, map(self.of_events, reread(live)))

        return replace(
            view,
            events=events,
            counts=round(view.counts * len(events) / len(view.events)),
            background=self.of_background(view.background),
            reread=reread and chunks,
        )

    def applied(self, view: View, response: Response) -> "Mended":
        own, references = self.of_view(view), self.of_response(response)
        kept = len(references.runs[0]) / len(response.runs[0]) if response.runs else 1.0
        if isinstance(response, SimulatedResponse) and (
            larger := response.enlarged(kept, own.counts / view.counts)
        ):
            response, references = larger, self.of_response(larger)
        document = {
            "horizon_deg": self.horizon_deg,
            "events_left_out": view.counts - own.counts,
            "share_of_references_left_out": 1 - kept,
            "dead_channels": self.dead_channels,
        }
        found = len(self.corrections) - (self.horizon_deg is not None)
        causes = [f"the horizon at {self.horizon_deg:g} deg"] if self.horizon_deg is not None else []
        causes += [f"{found} mended difference{'s' * (found > 1)}"] * bool(found)
        lost = f"{view.counts - own.counts:,} events and {100 * (1 - kept):.1f} % of the references"
        facts = {"left out": f"{lost}, for {' and '.join(causes)}"} if causes else {}
        return Mended(own, references, response, document, facts)


class Mended(NamedTuple):
    view: View
    response: Response
    whole_response: Response
    """Before the mending. It was simulated anew if too little was left of the first."""
    document: dict[str, Any]
    facts: dict[str, str]


def require_references(response: Response) -> None:
    if response.unpolarized is None:
        raise InputError(
            "A cut at the horizon is uneven in azimuth, so `horizon_deg` needs simulated references."
        )


def within_horizon(
    response: Response, background: Background | None, zenith: Zenith, horizon_deg: Number
) -> tuple[Response, Background | None, float]:
    """And the share of the source's events that is kept."""
    if (deg := as_horizon(horizon_deg)) is None:
        return response, background, 1.0
    require_references(response)
    mending = Mending.declared(response.source, zenith, deg)
    cut = mending.of_response(response)
    return cut, mending.of_background(background), len(cut.runs[0]) / len(response.runs[0])
