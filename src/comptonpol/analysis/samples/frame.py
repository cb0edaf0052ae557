"""The frame in which an observation is analysed, and the way from there to the reported angle."""

from dataclasses import dataclass, replace

from comptonpol.analysis.samples.response import Response
from comptonpol.data.attitude import in_frame_of
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.data.track import MOST_MOTION_DEG, Track
from comptonpol.errors import InputError
from comptonpol.frames.conventions import Basis, convention_basis, default_convention
from comptonpol.frames.source import Source
from comptonpol.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class Frame:
    source: Source
    """In the frame of the analysis: the instrument's, or for a response on the sky the Galactic one."""
    convention: str
    reported: Basis
    """The convention's axes in that frame."""
    is_fixed: bool = True
    """Whether that frame is the instrument's, and the polarization stands still in it."""
    roll: Array | None = None
    """Of each observed event, if the instrument rolls about the line of sight."""
    warnings: tuple[str, ...] = ()
    stated: Source | None = None
    """The source as it was given, where that was on the sky."""

    @classmethod
    def towards(cls, source: Source, convention: str | None = None) -> "Frame":
        convention = convention or default_convention(source)
        return cls(source, convention, convention_basis(source, convention), is_fixed=not source.is_on_sky)


def align(
    events: Events, response: Response, background: Background | None, source: Source, convention: str | None
) -> tuple[Events, Background | None, Frame]:
    """The events and the background in the response's frame."""
    if len(events) == 0:
        raise InputError(f"There are no events to fit in {events.name}. Check the interval and the masks.")
    if response.source.is_on_sky and not source.is_on_sky:
        raise InputError(f"The response is for {response.source} on the sky. Give the source there too.")
    if source.is_on_sky and not response.source.is_on_sky:
        return _in_instrument_frame(events, background, source, convention or "iau")
    frame, warnings = Frame.towards(source, convention), []
    if source.is_on_sky and events.azimuth is None:
        track = Track.of(events, source)
        for other in (*response.runs, *([background.events] if background else [])):
            if other.x_axis is not None and not track.resembles(Track.of(other, source)):
                warnings.append(
                    f"The attitudes in {other.name} differ from the observation's, which can fake a "
                    "polarization. Take it along the same attitudes, with the same light curve."
                )
    background = background and replace(background, events=in_frame_of(background.events, source, convention))
    return in_frame_of(events, source, convention), background, replace(frame, warnings=tuple(warnings))


def _in_instrument_frame(
    events: Events, background: Background | None, source: Source, convention: str
) -> tuple[Events, Background | None, Frame]:
    """The background is taken to be fixed to the instrument, and is not turned."""
    if events.azimuth is not None:
        raise InputError(f"{events.name} has ready-made azimuths, which need references in the same frame.")
    track = Track.of(events, source)
    if not track.stays:
        raise InputError(too_much_motion(track))
    if track.roll is not None and convention != "iau":
        raise InputError(
            f"The {convention} convention is undefined while the instrument rolls. Use `convention='iau'`."
        )
    reported = track.iau if convention == "iau" else convention_basis(track.mean, convention)
    return (
        track.steadied(events),
        background,
        Frame(track.mean, convention, reported, track.roll is None, track.roll, stated=source),
    )


def too_much_motion(track: Track) -> str:
    return (
        f"The source moves {track.motion_deg:.1f} deg from its mean direction in the instrument frame; a "
        f"response in that frame serves for {MOST_MOTION_DEG:g} deg. Fit a shorter interval, or use "
        "references that were simulated along the same attitudes and carry them, as those of "
        "`simulate_response` do."
    )
