"""References from the simulator, sized for the observation."""

import math
from dataclasses import dataclass, replace

from comptonpol.analysis.samples.response import MIN_REFERENCE_EVENTS, Response
from comptonpol.arguments import Interval
from comptonpol.data.attitude import Orientation, in_frame_of
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.errors import InputError
from comptonpol.physics.spectra import Spectrum
from comptonpol.simulation.beams import PointSource, Sky
from comptonpol.simulation.instrument import Instrument
from comptonpol.simulation.run import Illumination, photons_for
from comptonpol.workflow.cache import reference_run

_RESPONSE_EVENTS = (50_000, 1_600_000)
_BACKGROUND_EVENTS = (10_000, 320_000)
# References this much larger than the observation add 5 % to its errors.
_REFERENCE_RATIO = 10
_POLARIZED_ANGLES = (0.0, math.pi / 4)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SimulatedResponse(Response):
    """It knows how it was made, so that it can be made again for another direction or spectrum."""

    instrument: Instrument
    illumination: Illumination
    """Of the unpolarized run."""

    @property
    def spectrum(self) -> Spectrum:
        assert isinstance(self.illumination.beam, PointSource)
        return self.illumination.beam.spectrum


def observed_span(orientation: Orientation | None, duration: float | None) -> Interval:
    """Of a simulated observation: from time 0, or from the orientation's start."""
    if orientation is None:
        return 0, duration or 1
    start, stop = orientation.time[[0, -1]]
    if duration and start + duration > stop:
        raise InputError(f"{orientation.name} covers only {stop - start:g} s. Lower `duration`.")
    return start, start + duration if duration else stop


def _events_wanted(counts: float, least: int, most: int) -> int:
    """In doublings, so that observations of like size share one cached run."""
    return min(least * 2 ** math.ceil(math.log2(max(_REFERENCE_RATIO * counts / least, 1))), most)


def reference_photons(instrument: Instrument, illumination: Illumination, counts: float, seed: int) -> int:
    """Of the unpolarized run, for an observation of so many events."""
    return photons_for(instrument, illumination, _events_wanted(counts, *_RESPONSE_EVENTS), seed)


def simulate_references(instrument: Instrument, illumination: Illumination, seed: int) -> SimulatedResponse:
    """That unpolarized run, and two polarized runs of half its size."""
    beam, photons = illumination.beam, illumination.photons
    assert isinstance(beam, PointSource)

    def run(beam: PointSource, photons: int, purpose: str) -> Events:
        events = reference_run(instrument, replace(illumination, beam=beam, photons=photons), seed, purpose)
        return in_frame_of(events, beam.source, None)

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
            f"{photons:,} photons give only {len(unpolarized)} events in {instrument.name}. Raise `photons`."
        )
    return SimulatedResponse(
        beam.source,
        unpolarized,
        polarized,
        _POLARIZED_ANGLES,
        warnings=(*beam.warnings, *instrument.warnings),
        fluence=photons / instrument.beam_area,
        instrument=instrument,
        illumination=illumination,
    )


def simulate_background(instrument: Instrument, sky: Sky, exposure: float, seed: int) -> Background:
    """A sample of the sky's events, scaled to an observation of `exposure` seconds."""
    observed_photons = sky.flux * instrument.beam_area * exposure
    photons_per_event = photons_for(instrument, Illumination(sky), 1000, seed) / 1000
    photons = round(
        photons_per_event * _events_wanted(observed_photons / photons_per_event, *_BACKGROUND_EVENTS)
    )
    events = reference_run(instrument, Illumination(sky, photons), seed, "the background run")
    return Background.from_events(events, scale=observed_photons / photons)
