"""The frame in which an observation is analysed, and the way from there to the reported angle."""

from dataclasses import dataclass

from comptonpol.analysis.samples.response import Response
from comptonpol.data.attitude import in_frame_of
from comptonpol.data.events import Events
from comptonpol.data.track import MOST_MOTION_DEG, Roll, Track
from comptonpol.errors import InputError
from comptonpol.frames.conventions import Basis, convention_basis, default_convention
from comptonpol.frames.source import Source


@dataclass(frozen=True, eq=False)
class Frame:
    source: Source
    """The source in the instrument frame or, for a response on the sky, in the Galactic one."""
    convention: str
    reported: Basis
    """The convention's axes in that frame."""
    roll: Roll | None = None
    """The instrument's roll about the line of sight, if it rolls."""
    stated: Source | None = None
    """The source as it was given, where that was on the sky and the analysis is not."""

    @classmethod
    def towards(cls, source: Source, convention: str | None = None) -> "Frame":
        convention = convention or default_convention(source)
        return cls(source, convention, convention_basis(source, convention))

    @property
    def is_fixed(self) -> bool:
        """Whether the frame is the instrument's, and the polarization stands still in it."""
        return self.roll is None and not self.source.is_on_sky

    def holding(self, events: Events) -> Events:
        """Events of the observation, brought into this frame."""
        if self.stated is None:
            return in_frame_of(events, self.source, self.convention)
        return Track.of(events, self.stated).steadied(events, self.source)


def frame_for(events: Events, response: Response, source: Source, convention: str | None) -> Frame:
    if len(events) == 0:
        raise InputError(f"There are no events to fit in {events.name}. Check the interval and the masks.")
    if response.source.is_on_sky and not source.is_on_sky:
        raise InputError(f"The response is for {response.source} on the sky. Give the source there too.")
    if response.source.is_on_sky or not source.is_on_sky:
        return Frame.towards(source, convention)
    if events.azimuth is not None:
        raise InputError(f"{events.name} has ready-made azimuths, which need references in the same frame.")
    track, convention = Track.of(events, source), convention or "iau"
    if not track.stays:
        raise InputError(too_much_motion(track))
    if track.roll is not None and convention != "iau":
        raise InputError(
            f"The {convention} convention is undefined while the instrument rolls. Use `convention='iau'`."
        )
    reported = track.iau if convention == "iau" else convention_basis(track.mean, convention)
    return Frame(track.mean, convention, reported, track.roll, stated=source)


def too_much_motion(track: Track) -> str:
    return (
        f"The source moves {track.motion_deg:.1f} deg from its mean direction in the instrument frame; a "
        f"response in that frame serves for {MOST_MOTION_DEG:g} deg. Fit a shorter interval, or use "
        "references that were simulated along the same attitudes and carry them, as those of "
        "`simulate_response` do."
    )
