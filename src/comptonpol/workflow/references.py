"""References from the simulator, sized for the observation."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from comptonpol.analysis.reduction.differences import find_mending
from comptonpol.analysis.reduction.mending import Mending
from comptonpol.analysis.reduction.settings import Settings
from comptonpol.analysis.reduction.source_data import SourceData
from comptonpol.analysis.samples.other_spectrum import thinned_to
from comptonpol.analysis.samples.response import MIN_REFERENCE_EVENTS, Response
from comptonpol.data.attitude import in_frame_of
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.data.exposure import Exposure
from comptonpol.errors import InputError
from comptonpol.io.cache import reference_run
from comptonpol.physics.spectra import Spectrum
from comptonpol.simulation.beams import PointSource, Sky
from comptonpol.simulation.detector.external_hits import ordered
from comptonpol.simulation.detector.readout import layout_of
from comptonpol.simulation.engines.limits import Tally, energy_limits, limits
from comptonpol.simulation.instrument import Instrument
from comptonpol.simulation.run import Illumination, photons_for

_RESPONSE_EVENTS = (50_000, 1_600_000)
_STEADY_PHOTONS, _STEADY_EVENTS = 200_000, (10_000, 100_000)
BACKGROUND_EVENTS = (10_000, 320_000)
# References this much larger than the observation add 5 % to its errors.
REFERENCE_RATIO = 10
# Together they are an unpolarized beam. In opposite pairs, their differences share no noise with their sum.
_POLARIZED_ANGLES = tuple(quarter * math.pi / 4 for quarter in range(4))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SimulatedResponse(Response):
    """A response from our simulator, which can be made again for another direction, spectrum or size."""

    instrument: Instrument
    illumination: Illumination
    """The beam and the photons of the unpolarized run."""
    exposure: Exposure | None = None
    """The time that the runs follow, for a source on the sky."""
    seed: int | None = None
    """The runs' seed if their size was chosen for an observation, and so may be chosen anew."""

    def enlarged(self, kept: float, kept_of_data: float) -> "SimulatedResponse | None":
        """A larger response, for cuts that keep those shares of it and of the data; None if this will do."""
        least, most = _RESPONSE_EVENTS
        size = len(self.runs[0])
        factor = min(max(least, size * kept_of_data) / (size * kept), most / size)
        if self.seed is None or factor < 2:
            return None
        photons = self.illumination.photons << int(math.log2(factor))
        return self.again(replace(self.illumination, photons=photons), self.seed)

    def again(self, illumination: Illumination, seed: int) -> "SimulatedResponse":
        other = simulate_references(self.instrument, illumination, seed)
        other = other if self.exposure is None else other.during(self.exposure)
        other = other.on_clock(self.runs[0].clock)
        return replace(
            other,
            warnings=self.warnings,
            energy_warnings=self.energy_warnings,
            stated_source=self.stated_source,
            files=self.files,
        )

    def lit_by(self, spectrum: Spectrum) -> Illumination:
        beam = self.illumination.beam
        assert isinstance(beam, PointSource)
        return replace(self.illumination, beam=replace(beam, spectrum=spectrum))

    def during(self, exposure: Exposure) -> "SimulatedResponse":
        """The response of runs that were made in that live time. Its fluence counts the lost times too."""
        return self.with_runs(
            (replace(run, good_time=exposure.live) for run in self.runs),
            fluence=self.fluence and self.fluence / exposure.live_share,
            exposure=exposure,
        )


def for_spectrum(response: Response, spectrum: Spectrum, seed: int) -> Response:
    """The response thinned to another spectrum, with the warnings that hold for that."""
    if (thinned := thinned_to(response, spectrum, seed)) is response:
        return response
    if isinstance(thinned, SimulatedResponse):
        thinned = replace(thinned, illumination=thinned.lit_by(spectrum))
        if thinned.instrument.engine != "builtin":
            return thinned
    others = [warning for warning in thinned.warnings if warning not in thinned.energy_warnings]
    own = tuple(energy_limits(Tally.of(thinned.runs[0])))
    return replace(thinned, warnings=(*others, *own), energy_warnings=own)


def mending_for(data: SourceData, response: Response, settings: Settings) -> Mending:
    """The corrections that make data and references alike. Sites are ordered as the simulator does it."""
    instrument = response.instrument if isinstance(response, SimulatedResponse) else None
    return find_mending(
        data, response, settings, lambda layout: partial(ordered, instrument=instrument if layout else None)
    )


def _events_wanted(counts: float, least: int, most: int) -> int:
    """The size of a reference for so many counts. It goes in doublings, so that cached runs serve again."""
    return min(least * 2 ** math.ceil(math.log2(max(REFERENCE_RATIO * counts / least, 1))), most)


def reference_photons(instrument: Instrument, illumination: Illumination, counts: float, seed: int) -> int:
    """The photons that the unpolarized run needs, for an observation of so many events."""
    return photons_for(instrument, illumination, _events_wanted(counts, *_RESPONSE_EVENTS), seed)


def steady_run(
    instrument: Instrument, illumination: Illumination, counts: float, most_photons: int | None, seed: int
) -> Events:
    """A steady source's events: about so many `counts`, from no more photons than the references have."""

    def run(photons: int) -> Events:
        lit = replace(illumination, photons=min(photons, most_photons or photons))
        return replace(reference_run(instrument, lit, seed, "the steady run"), good_time=lit.light_curve)

    first = run(_STEADY_PHOTONS)
    doublings = math.ceil(math.log2(float(np.clip(counts, *_STEADY_EVENTS)) / max(len(first), 10)))
    may_grow = (most_photons or math.inf) > _STEADY_PHOTONS
    return run(_STEADY_PHOTONS << doublings) if doublings > 0 and may_grow else first


def simulate_references(instrument: Instrument, illumination: Illumination, seed: int) -> SimulatedResponse:
    """A response of four polarized runs, each of a quarter of the photons. Their sum is unpolarized."""
    beam, each = illumination.beam, math.ceil(illumination.photons / len(_POLARIZED_ANGLES))
    photons = each * len(_POLARIZED_ANGLES)
    assert isinstance(beam, PointSource)

    def run(angle: float) -> Events:
        lit = replace(illumination, beam=replace(beam, fraction=1.0, angle=angle), photons=each)
        return reference_run(instrument, lit, seed, f"the run polarized at {math.degrees(angle):g} deg")

    def stated(events: Events, fraction: float) -> Events:
        return in_frame_of(replace(events, true_fraction=fraction), beam.source, None)

    quarters = list(map(run, _POLARIZED_ANGLES))
    joined = replace(Events.concatenate(quarters), name=f"the unpolarized run of {instrument.name}")
    # The order of time mixes the quarters, so that any stretch of the events is a fair sample.
    unpolarized = stated(joined[np.argsort(joined["time"])], 0.0)
    polarized = tuple(stated(quarter, 1.0) for quarter in quarters)
    if len(unpolarized) < 2 * MIN_REFERENCE_EVENTS:
        raise InputError(
            f"{photons:,} photons give only {len(unpolarized)} events in {instrument.name}. Raise `photons`."
        )
    return SimulatedResponse(
        beam.source,
        unpolarized,
        polarized[:2],
        _POLARIZED_ANGLES,
        opposite=polarized[2:],
        warnings=(*beam.warnings, *instrument.warnings, *limits(instrument, Tally.of(unpolarized))),
        energy_warnings=tuple(energy_limits(Tally.of(unpolarized))) if instrument.engine == "builtin" else (),
        fluence=photons / beam.area(*instrument.bounding_sphere),
        spectrum=beam.spectrum,
        stated_layout=layout_of(instrument),
        instrument=instrument,
        illumination=illumination,
    )


def simulate_background(
    instrument: Instrument,
    sky: Sky,
    exposure: float,
    seed: int,
    light: Illumination | None = None,
    most: int = BACKGROUND_EVENTS[1],
) -> Background:
    """A sample of the sky's events, scaled to `exposure` seconds.

    A sky that follows the Earth needs the `light` that has the orientation. The sample has about `most`
    events or fewer.
    """
    observed_photons = sky.flux * instrument.beam_area * exposure
    photons_per_event = photons_for(instrument, Illumination(sky), 1000, seed) / 1000
    wanted = _events_wanted(observed_photons / photons_per_event, BACKGROUND_EVENTS[0], most)
    photons = round(photons_per_event * wanted)
    light = replace(light or Illumination(sky), photons=photons)
    events = reference_run(instrument, light, seed, "the background run")
    return Background.from_events(events, scale=observed_photons / photons)
