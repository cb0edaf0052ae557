"""Responses: from the simulator, from files of events, or ideal."""

from dataclasses import replace
from typing import Any

import numpy as np

from comptonpol.analysis.samples.frame import too_much_motion
from comptonpol.analysis.samples.response import Response, angles_of_runs
from comptonpol.arguments import Number, listed, positive, require_kind
from comptonpol.data.attitude import Orientation, has_attitude
from comptonpol.data.track import Track
from comptonpol.errors import InputError
from comptonpol.frames.conventions import working_basis, working_convention
from comptonpol.frames.source import Source
from comptonpol.io import streams
from comptonpol.io.events.reading import FilePath
from comptonpol.simulation.beams import PointSource
from comptonpol.simulation.light_curves import flat
from comptonpol.simulation.run import Illumination
from comptonpol.workflow.files import as_events
from comptonpol.workflow.objects import as_orientation, as_photons, as_simulated, as_spectrum
from comptonpol.workflow.observation import Observation, source_of
from comptonpol.workflow.references import observed_span, reference_photons, simulate_references

_USUAL_COUNTS = 20_000


def simulate_response(
    instrument: Any,
    source: Any,
    spectrum: Any,
    *,
    observation: Observation | None = None,
    counts: Number | None = None,
    fluence: Number | None = None,
    photons: Number | None = None,
    orientation: FilePath | None = None,
    duration: Number | None = None,
    engine: str = "builtin",
    seed: int = 0,
) -> Response:
    """Simulate an unpolarized run and two fully polarized ones. They are cached on disk.

    The first has about ten times the events of the observation, which is taken to have 20,000 unless
    `observation`, `counts` or `fluence` says otherwise.

    Args:
        instrument: An Instrument, its name or its file.
        source: A Source, its text or a SkyCoord. With an observation, "auto" finds it from the events.
        spectrum: The source's: a Spectrum, its text or a file.
        observation: The one to be analysed. For a source on the sky, the runs follow its attitudes.
        counts: The source's events in a planned observation, before any cut.
        fluence: Or its photons per cm2, over the whole spectrum.
        photons: To throw in the unpolarized run, whatever the observation's size.
        orientation: For a source on the sky and no observation: a file of the attitude against time.
        duration: How long to follow that file from its start, s. By default to its end.
        engine: "builtin" or "geant4".
        seed: Of all random numbers.
    """
    require_kind("observation", observation, Observation, optional=True)
    counts, fluence = positive("counts", counts, ""), positive("fluence", fluence, "cm-2")
    photons, duration = as_photons(photons), positive("duration", duration, "s")
    if (observation is not None) + (counts is not None) + (fluence is not None) > 1:
        raise InputError("Give at most one of `observation`, `counts` and `fluence`.")
    if observation and (orientation or duration):
        raise InputError(
            "The observation has its own attitudes and times. Drop `orientation` and `duration`."
        )
    if duration and orientation is None:
        raise InputError("`duration` says how far to follow `orientation`, and does nothing without it.")
    stated = source_of(source, observation)
    with streams.recorded() as files:
        instrument, spectrum = as_simulated(instrument, engine), as_spectrum(spectrum)
        attitude = as_orientation(orientation, stated)
    source = _source_in_frame(stated, observation)
    light = _steady_light(PointSource(source, spectrum), observation, attitude, duration)

    def sized_for(counts: float) -> Response:
        thrown = photons or reference_photons(instrument, light, counts, seed)
        return simulate_references(instrument, replace(light, photons=thrown), seed)

    if fluence and not photons:
        # The smallest references tell how large they should be.
        counts = fluence * (sized_for(0).effective_area_cm2 or 0)
    response = sized_for(len(observation.events) if observation else counts or _USUAL_COUNTS)
    return replace(response, stated_source=stated, files=(*instrument.files, *files))


def _steady_light(
    beam: PointSource, observation: Observation | None, attitude: Orientation | None, duration: float | None
) -> Illumination:
    """A source on the sky shines for the time of the events, or else along the orientation."""
    if not beam.source.is_on_sky:
        return Illumination(beam)
    if observation is not None:
        attitude = observation.orientation or Orientation.of(observation.events)
        time = observation.events["time"]
        return Illumination(beam, 0, flat(time.min(), time.max()), attitude)
    if attitude is None:
        raise InputError(
            "To simulate a source on the sky, give `orientation`; or give it as local:ZENITH,AZIMUTH."
        )
    return Illumination(beam, 0, flat(*observed_span(attitude, duration)), attitude)


def make_response(
    unpolarized: Any,
    source: Any,
    *,
    polarized: Any = (),
    polarized_angles_deg: Any = None,
    convention: str | None = None,
    observation: Observation | None = None,
    orientation: FilePath | None = None,
) -> Response:
    """A response from your own simulations of the source, with its spectrum and no background.

    Args:
        unpolarized: An unpolarized run: Events or a file.
        source: A Source, its text or a SkyCoord. With an observation, "auto" finds it from the events.
        polarized: Fully polarized runs. Without one, results are uncorrected.
        polarized_angles_deg: Their angles, deg. They are optional, and let two runs 45 deg apart also
            correct a turn of the angle.
        convention: Of those angles.
        observation: The one to be analysed. If a source on the sky stays put in its instrument's frame,
            runs for that direction will do, and need no attitude.
        orientation: A file of the attitude against time, for runs that have none. By default the
            observation's.
    """
    require_kind("observation", observation, Observation, optional=True)
    source = stated = source_of(source, observation)
    runs = [
        as_events("unpolarized", unpolarized),
        *(as_events("polarized", run) for run in listed(polarized)),
    ]
    angles = angles_of_runs(polarized_angles_deg, len(runs) - 1)
    with streams.recorded() as files:
        attitude = as_orientation(orientation, source) or (observation.orientation if observation else None)
    track = observation.track(source) if observation else None
    rolled_alike = (
        track
        and track.roll is not None
        and has_attitude(runs[0])
        and track.resembles(Track.of(runs[0], source))
    )
    if track and track.stays and not rolled_alike:
        source = track.mean
        if convention in (None, "iau"):
            # Stated on the sky, and so true of the observation's mean attitude.
            own, convention = working_basis(source), working_convention(source)
            angles = [
                None if angle is None else float(np.degrees(own.azimuth(track.iau.vector(np.radians(angle)))))
                for angle in angles
            ]
    elif source.is_on_sky:
        if attitude is not None:
            runs = [run if has_attitude(run) else attitude.applied_to(run) for run in runs]
        if track and not all(map(has_attitude, runs)):
            raise InputError(too_much_motion(track))
    response = Response.from_events(
        runs[0], source, polarized=runs[1:], polarized_angles_deg=angles, convention=convention
    )
    return replace(response, stated_source=stated, files=(*response.files, *files))


def ideal_response(source: Any, observation: Observation | None = None) -> Response:
    """What `response="ideal"` stands for."""
    if source is None:
        raise InputError("An ideal polarimeter needs `source`.")
    stated = source_of(source, observation)
    return replace(Response.ideal(_source_in_frame(stated, observation)), stated_source=stated)


def _source_in_frame(source: Source, observation: Observation | None) -> Source:
    """In the instrument frame, if it stays put there."""
    track = observation.track(source) if observation else None
    return track.mean if track and track.stays else source
