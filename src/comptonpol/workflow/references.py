"""References from the built-in simulator, sized for the observation."""

import math

from comptonpol.analysis.background import Background
from comptonpol.analysis.response import MIN_REFERENCE_EVENTS, Response
from comptonpol.errors import InputError
from comptonpol.frames.source import Source
from comptonpol.physics.spectra import Spectrum
from comptonpol.simulation.beams import PointSource, Sky
from comptonpol.simulation.instrument import Instrument
from comptonpol.simulation.run import Exposure, photons_for
from comptonpol.workflow.cache import reference_run

_RESPONSE_EVENTS = (50_000, 1_600_000)
_BACKGROUND_EVENTS = (10_000, 320_000)
# References this much larger than the observation add 5 % to its errors.
_REFERENCE_RATIO = 10
_POLARIZED_ANGLES = (0.0, math.pi / 4)


def _events_wanted(counts: float, least: int, most: int) -> int:
    """In doublings, so that observations of like size share one cached run."""
    return min(least * 2 ** math.ceil(math.log2(max(_REFERENCE_RATIO * counts / least, 1))), most)


def simulate_response(
    instrument: Instrument,
    source: Source,
    spectrum: Spectrum,
    *,
    counts: float,
    photons: int | None,
    seed: int,
) -> Response:
    """An unpolarized run of `photons`, or one that suits `counts`, and two polarized runs of half that."""
    beam = PointSource(source, spectrum)
    photons = photons or photons_for(instrument, beam, _events_wanted(counts, *_RESPONSE_EVENTS), seed)
    unpolarized = reference_run(instrument, Exposure(beam, photons), seed, "the unpolarized run")
    polarized = tuple(
        reference_run(
            instrument,
            Exposure(PointSource(source, spectrum, 1.0, angle), math.ceil(photons / 2)),
            seed,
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
    photons_per_event = photons_for(instrument, sky, 1000, seed) / 1000
    photons = round(
        photons_per_event * _events_wanted(observed_photons / photons_per_event, *_BACKGROUND_EVENTS)
    )
    events = reference_run(instrument, Exposure(sky, photons), seed, "the background run")
    return Background.from_events(events, scale=observed_photons / photons)
