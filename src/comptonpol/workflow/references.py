"""References from the built-in simulator, sized for the observation."""

import math
from dataclasses import replace

import numpy as np

from comptonpol.analysis.samples.response import MIN_REFERENCE_EVENTS, Response
from comptonpol.data.attitude import Orientation, in_frame_of
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.errors import InputError
from comptonpol.frames.source import Source
from comptonpol.physics.spectra import Spectrum
from comptonpol.simulation.beams import PointSource, Sky
from comptonpol.simulation.instrument import Instrument
from comptonpol.simulation.light_curves import flat
from comptonpol.simulation.run import Illumination, photons_for
from comptonpol.workflow.cache import reference_run
from comptonpol.workflow.options import Options

_RESPONSE_EVENTS = (50_000, 1_600_000)
_BACKGROUND_EVENTS = (10_000, 320_000)
# References this much larger than the observation add 5 % to its errors.
_REFERENCE_RATIO = 10
_POLARIZED_ANGLES = (0.0, math.pi / 4)


def _events_wanted(counts: float, least: int, most: int) -> int:
    """In doublings, so that observations of like size share one cached run."""
    return min(least * 2 ** math.ceil(math.log2(max(_REFERENCE_RATIO * counts / least, 1))), most)


def reference_exposure(
    source: Source, spectrum: Spectrum, options: Options, events: Events | None
) -> Illumination:
    """A source on the sky shines steadily for the time of the events, or else for the options' span."""
    if not source.is_on_sky:
        return Illumination(PointSource(source, spectrum))
    orientation = options.attitude or (Orientation.of(events) if events else None)
    if orientation is None:
        raise InputError(
            "To simulate a source on the sky, give --orientation FILE; or give it as local:ZENITH,AZIMUTH."
        )
    time = np.array(options.span()) if events is None else events["time"]
    return Illumination(PointSource(source, spectrum), 0, flat(time.min(), time.max()), orientation)


def simulate_response(
    instrument: Instrument, exposure: Illumination, *, counts: float, photons: int | None, seed: int
) -> Response:
    """An unpolarized run of `photons`, or one that suits `counts`, and two polarized runs of half that."""
    beam = exposure.beam
    assert isinstance(beam, PointSource)
    source = beam.source
    photons = photons or photons_for(instrument, exposure, _events_wanted(counts, *_RESPONSE_EVENTS), seed)

    def run(beam: PointSource, photons: int, purpose: str) -> Events:
        events = reference_run(instrument, replace(exposure, beam=beam, photons=photons), seed, purpose)
        return in_frame_of(events, source, None)

    unpolarized = run(beam, photons, "the unpolarized run")
    polarized = tuple(
        run(
            replace(beam, fraction=1.0, angle=angle),
            math.ceil(photons / 2),
            f"the run polarized at {math.degrees(angle):g} deg",
        )
        for angle in _POLARIZED_ANGLES
    )
    if min(map(len, polarized)) < MIN_REFERENCE_EVENTS:
        raise InputError(
            f"{photons:,} photons give only {len(unpolarized)} events in {instrument.name}. Raise --photons."
        )
    return Response(source, unpolarized, polarized, _POLARIZED_ANGLES, fluence=photons / instrument.beam_area)


def simulate_background(instrument: Instrument, sky: Sky, exposure: float, seed: int) -> Background:
    """A sample of the sky's events, scaled to an observation of `exposure` seconds."""
    observed_photons = sky.flux * instrument.beam_area * exposure
    photons_per_event = photons_for(instrument, Illumination(sky), 1000, seed) / 1000
    photons = round(
        photons_per_event * _events_wanted(observed_photons / photons_per_event, *_BACKGROUND_EVENTS)
    )
    events = reference_run(instrument, Illumination(sky, photons), seed, "the background run")
    return Background.from_events(events, scale=observed_photons / photons)
