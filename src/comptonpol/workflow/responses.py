"""Responses: from the simulator, from files of events, or ideal."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from comptonpol.analysis.attitude.frame import too_much_motion
from comptonpol.analysis.attitude.resampling import AttitudeResampling, restricted
from comptonpol.analysis.attitude.sample import AttitudeSample
from comptonpol.analysis.checks.attitude import occultation_warnings
from comptonpol.analysis.checks.beam import require_credible_beam
from comptonpol.analysis.reduction.self_background import equivalent_counts
from comptonpol.analysis.reduction.source_data import SourceData
from comptonpol.analysis.reduction.visibility import in_view, planned_time
from comptonpol.analysis.samples.contrast import USUAL_WIDTH, closeness, contrast
from comptonpol.analysis.samples.response import MIN_REFERENCE_EVENTS, Response, angles_of_runs, beam_fraction
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.arguments import FilePath, Number, NumberPair, Numbers, listed, positive, require_kind
from comptonpol.data.attitude import has_attitude, in_frame_of
from comptonpol.data.events import Events
from comptonpol.data.exposure import Exposure
from comptonpol.data.orientation import Orientation
from comptonpol.data.steps import Steps
from comptonpol.data.track import Track
from comptonpol.errors import InputError
from comptonpol.frames.conventions import working_basis, working_convention
from comptonpol.frames.source import Source, SourceLike
from comptonpol.io import streams
from comptonpol.runtime.arrays import thinned
from comptonpol.simulation.beams import PointSource
from comptonpol.simulation.light_curves import flat
from comptonpol.simulation.run import Illumination
from comptonpol.workflow.files import as_events
from comptonpol.workflow.measured import calibrated_by, without_background
from comptonpol.workflow.objects import (
    GoodTimesLike,
    InstrumentLike,
    SpectrumLike,
    as_good_times,
    as_orientation,
    as_photons,
    as_simulated,
    as_spectrum,
)
from comptonpol.workflow.observation import Observation, source_of
from comptonpol.workflow.references import (
    SimulatedResponse,
    reference_photons,
    simulate_references,
    steady_run,
)

_USUAL_COUNTS = 20_000
# The mean contrast of a source's events in the ARM.
_USUAL_CONTRAST = 0.25
# This limit keeps a month's analysis within 2 GB.
_MOST_COUNTS_THAT_MATTER = 80_000
_HAS_ITS_OWN = (
    "The observation has its own attitudes and times. Give the times and `max_off_axis_deg` to it alone."
)


def simulate_response(
    instrument: InstrumentLike,
    source: SourceLike,
    spectrum: SpectrumLike,
    *,
    observation: Observation | None = None,
    counts: Number | None = None,
    fluence: Number | None = None,
    photons: Number | None = None,
    orientation: FilePath | None = None,
    duration: Number | None = None,
    good_times: GoodTimesLike | None = None,
    max_off_axis_deg: Number | None = None,
    engine: str = "builtin",
    seed: int = 0,
) -> Response:
    """Simulate four fully polarized runs, whose sum is the unpolarized run. They are cached on disk.

    The sum has about ten times the events of the observation, which is taken to have 20,000 unless
    `observation`, `counts` or `fluence` says otherwise.

    Args:
        instrument: An Instrument, its name or its file.
        source: A Source, its text or a SkyCoord. With an observation, "auto" finds it from the events.
        spectrum: The source's spectrum: a Spectrum, its text or a file.
        observation: The Observation to be analysed. For a source on the sky, the runs follow its attitudes,
            its exposure and the source's measured light curve.
        counts: The source's events in a planned observation, before any cut.
        fluence: The source's photons per cm2 over the whole spectrum, in place of `counts`.
        photons: The photons to throw in the unpolarized run, whatever the observation's size.
        orientation: A file of the attitude against time, for a source on the sky and no observation.
        duration: How long to follow that file from its start, s. By default to its end.
        good_times: The good time intervals of `orientation`, as in `Observation`.
        max_off_axis_deg: Follow `orientation` only while the source is this near +z, deg.
        engine: "builtin" or "geant4".
        seed: The seed of all random numbers.
    """
    require_kind("observation", observation, Observation, optional=True)
    counts, fluence = positive("counts", counts, ""), positive("fluence", fluence, "cm-2")
    photons, duration = as_photons(photons), positive("duration", duration, "s")
    if (observation is not None) + (counts is not None) + (fluence is not None) > 1:
        raise InputError("Give at most one of `observation`, `counts` and `fluence`.")
    planned = orientation, duration, good_times, max_off_axis_deg
    if observation and any(given is not None for given in planned):
        raise InputError(_HAS_ITS_OWN)
    if orientation is None and (duration or good_times is not None):
        raise InputError(
            "`duration` and `good_times` say when to follow `orientation`, and do nothing without it."
        )
    stated = source_of(source, observation)
    with streams.recorded() as files:
        instrument, spectrum = as_simulated(instrument, engine, stated), as_spectrum(spectrum)
        attitude = as_orientation(orientation, stated)
        good = as_good_times(good_times, attitude.clock if attitude else None)
    data = observation.towards(stated) if observation else None
    beam, exposure = PointSource(_source_in_frame(stated, data), spectrum), None
    light, warnings = Illumination(beam), list(attitude.warnings if attitude else ())
    if not beam.source.is_on_sky:
        in_view(Exposure.over(flat(0, 1)), beam.source, None, max_off_axis_deg)
    elif observation and data:
        attitude, exposure = observation.data.orientation or Orientation.of(data.events), data.exposure
        assert exposure is not None
        light = Illumination(beam, 0, exposure.live, attitude)
        steady = steady_run(instrument, light, data.counts, photons, seed)
        curve, warnings = _light_curve(data, steady)
        light = replace(light, light_curve=curve)
    elif time := planned_time(attitude, duration, good):
        exposure = in_view(time, stated, attitude, max_off_axis_deg)
        light = Illumination(beam, 0, exposure.live, attitude)
    else:
        raise InputError(
            "To simulate a source on the sky, give `orientation`; or give it as local:ZENITH,AZIMUTH."
        )

    def sized_for(counts: float) -> SimulatedResponse:
        thrown = photons or reference_photons(instrument, light, counts, seed)
        response = simulate_references(instrument, replace(light, photons=thrown), seed)
        return response if exposure is None else response.during(exposure)

    if fluence and not photons:
        # The smallest references tell how large they should be.
        counts = fluence * (sized_for(0).effective_area_cm2 or 0)
    if data:
        counts = _counts_that_matter(data) if data.has_own_background else data.counts
    response = sized_for(counts or _USUAL_COUNTS)
    return replace(
        response,
        warnings=(*response.warnings, *warnings),
        stated_source=stated,
        files=(*instrument.files, *files),
        seed=seed if observation and not photons else None,
    )


def _light_curve(data: SourceData, steady: Events) -> tuple[Steps, list[str]]:
    """The source's light curve, and any warnings of an occultation.

    The steady run shows how the area changes; what the data do beyond that is the source's.
    """
    source = data.source
    if len(steady) < MIN_REFERENCE_EVENTS and data.live:
        return data.live, []
    events = in_frame_of(replace(data.events, sites=None), source, None)
    resampling = AttitudeResampling(
        AttitudeSample.of(events, data.live),
        source,
        working_basis(source),
        Response(source, in_frame_of(steady, source, None)),
        data.held_background,
        data.has_background,
    )
    curve, rate = resampling.light_curve()
    return curve, [one.message for one in occultation_warnings(resampling, rate)]


def _counts_that_matter(data: SourceData) -> float:
    """The counts for which to size the references under self-background, where few are the source's."""
    events = in_frame_of(thinned(replace(data.events, sites=None), 200_000), data.source, None)
    values = contrast(Scatters.of(events, working_basis(data.source)).arm, USUAL_WIDTH)
    purity = (values.mean() + 2 * values.std() / np.sqrt(len(values))) / _USUAL_CONTRAST
    return min(max(equivalent_counts(min(purity, 1) * data.counts, data.counts), 1), _MOST_COUNTS_THAT_MATTER)


def make_response(
    unpolarized: Events | FilePath,
    source: SourceLike,
    *,
    polarized: Events | FilePath | Sequence[Events | FilePath] | Response = (),
    polarized_angles_deg: Numbers | None = None,
    convention: str | None = None,
    polarized_fraction: Number | NumberPair | None = None,
    unpolarized_background: Events | FilePath | None = None,
    unpolarized_background_scale: Number | None = None,
    observation: Observation | None = None,
    orientation: FilePath | None = None,
    good_times: GoodTimesLike | None = None,
    max_off_axis_deg: Number | None = None,
) -> Response:
    """A response from your own simulations or measurements of the source, with its spectrum.

    Args:
        unpolarized: An unpolarized run: Events or a file.
        source: A Source, its text or a SkyCoord. With an observation, "auto" finds it from the events.
        polarized: Fully polarized runs; or a Response from `simulate_response`, which then supplies them.
            Without one, results are uncorrected.
        polarized_angles_deg: The polarized runs' angles, deg. They are optional, and let two runs 45 deg
            apart also correct a turn of the angle.
        convention: The convention of those angles.
        polarized_fraction: The beam's fraction in the polarized runs: a number, or (fraction, its error). By
            default 1, if the runs bear that out.
        unpolarized_background: A run with no source to subtract from measured runs, as Events or a file.
        unpolarized_background_scale: The unpolarized run's live time over that one's. It can be left out if
            both state their good time.
        observation: The Observation to be analysed. If a source on the sky stays put in its instrument's
            frame, runs for that direction will do, and need no attitude.
        orientation: A file of the attitude against time, for runs that have none. By default the
            observation's. The runs are cut to its live time, and to the times at which the source is in view.
        good_times: The times to which the runs are cut, for a source on the sky and no observation.
        max_off_axis_deg: Cut the runs to the times at which the source is this near +z, deg.
    """
    require_kind("observation", observation, Observation, optional=True)
    source = stated = source_of(source, observation)
    simulated = polarized if isinstance(polarized, Response) else None
    runs = [as_events("unpolarized", unpolarized)]
    runs += [as_events("polarized", run) for run in listed(() if simulated else polarized)]
    fraction, _ = beam_fraction(polarized_fraction, len(runs) - 1)
    angles = angles_of_runs(polarized_angles_deg, len(runs) - 1)
    with streams.recorded() as files:
        observed = observation.data.orientation if observation else None
        attitude = as_orientation(orientation, source) or observed
        clock = (attitude and attitude.clock) or runs[0].clock if source.is_on_sky else None
        runs, good = [run.on_clock(clock) for run in runs], as_good_times(good_times, clock)
    if observation and (good is not None or max_off_axis_deg is not None):
        raise InputError(_HAS_ITS_OWN)
    track = observation.towards(source).track if observation else None
    if track and track.stays and not _is_made_on_the_sky(runs[0], source, track.mean):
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
    if observation is None and any(given is not None for given in (attitude, good, max_off_axis_deg)):
        runs = _in_planned_time(runs, source, attitude, good, max_off_axis_deg)
    runs = without_background(runs, source, unpolarized_background, unpolarized_background_scale, fraction)
    response = Response.from_events(
        runs[0],
        source,
        polarized=runs[1:],
        polarized_angles_deg=angles,
        convention=convention,
        polarized_fraction=polarized_fraction,
    )
    require_credible_beam(response)
    response = calibrated_by(response, simulated) if simulated else response
    return replace(response, stated_source=stated, files=(*response.files, *files))


def _is_made_on_the_sky(run: Events, source: Source, local: Source) -> bool:
    """Whether the instrument turns under that source in the run. A polarized one is then fixed on the sky."""
    if not has_attitude(run) or run.azimuth is not None:
        return False
    run = thinned(replace(run, sites=None))
    if (track := Track.of(run, source)).stays:
        return track.roll is not None
    on_sky, fixed = (
        closeness(Scatters.of(in_frame_of(run, place, None), working_basis(place)).arm, USUAL_WIDTH).mean()
        for place in (source, local)
    )
    return bool(on_sky > fixed)


def _in_planned_time(
    runs: list[Events],
    source: Source,
    attitude: Orientation | None,
    good: Steps | None,
    max_off_axis_deg: Number | None,
) -> list[Events]:
    if not source.is_on_sky:
        if good is not None:
            raise InputError("In the instrument frame a response does not depend on time. Drop `good_times`.")
        in_view(Exposure.over(flat(0, 1)), source, None, max_off_axis_deg)
        return runs
    attitude = attitude or Orientation.of(runs[0])
    time = planned_time(attitude, None, good)
    assert time is not None
    exposure = in_view(time, source, attitude, max_off_axis_deg)
    return [restricted(run, exposure.live) for run in runs] if exposure.lost else runs


def ideal_response(source: SourceLike | None, observation: Observation | None = None) -> Response:
    """The Response that `response="ideal"` stands for."""
    if source is None:
        raise InputError("An ideal polarimeter needs `source`.")
    stated = source_of(source, observation)
    data = observation.towards(stated) if observation else None
    return replace(Response.ideal(_source_in_frame(stated, data)), stated_source=stated)


def _source_in_frame(source: Source, data: SourceData | None) -> Source:
    """The source in the instrument frame if it stays put there, and else as it was given."""
    track = data.track if data else None
    return track.mean if track and track.stays else source
