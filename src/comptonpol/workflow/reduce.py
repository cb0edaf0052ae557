"""Making an observation of Compton events ready for a fit: the steps that may need the simulator."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cache, partial

import numpy as np

from comptonpol.analysis.checks.control_variables import CONTROL_VARIABLES
from comptonpol.analysis.checks.scale import tested_scale
from comptonpol.analysis.reduction.events import EventReduction, FramedEvents
from comptonpol.analysis.reduction.inputs import FitInputs
from comptonpol.analysis.reduction.light_curve import interval_findings, whole_light_curve
from comptonpol.analysis.reduction.mending import Mending
from comptonpol.analysis.reduction.off_events import off_events_for
from comptonpol.analysis.reduction.self_background import with_fewer_references
from comptonpol.analysis.reduction.settings import Settings
from comptonpol.analysis.reduction.source_data import SourceData
from comptonpol.analysis.results.overview import Overview
from comptonpol.analysis.samples.bins import Axis
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.spectra.fit import SpectralResponse
from comptonpol.analysis.uncertainty.position import displaced
from comptonpol.analysis.uncertainty.stated import PolarizedRuns, StatedErrors
from comptonpol.data.attitude import has_attitude
from comptonpol.errors import InputError
from comptonpol.findings import Finding
from comptonpol.frames.conventions import working_basis
from comptonpol.simulation.beams import PointSource
from comptonpol.workflow.record import (
    Record,
    observation_record,
    response_entry,
    response_facts,
    sample_fingerprints,
)
from comptonpol.workflow.references import SimulatedResponse, for_spectrum, mending_for

# Thinning serves while it keeps this share of the references, or so many for each event of the data.
_ENOUGH_SHARE, _ENOUGH_RATIO = 0.5, 10
_FEWEST_CYCLES = 100


@dataclass(frozen=True, eq=False)
class Prepared:
    """An observation and a response that were made alike and brought into one frame.

    Attributes:
        data: The observation before the mending.
        response: The response before the mending. It was simulated anew if too little was left of the first.
        mending: What both were given.
        mended: The response after that.
        framed: The observation after that, with its references.
    """

    data: SourceData
    response: Response
    mending: Mending
    mended: Response
    framed: FramedEvents

    @classmethod
    def of(cls, data: SourceData, response: Response, settings: Settings) -> "Prepared":
        response = response.on_clock(data.events.clock)
        mending = mending_for(data, response, settings)
        own, mended = mending.of_data(data), mending.of_response(response)
        if larger := response.enlarged(_share(mended, response), own.counts / data.counts):
            response, mended = larger, mending.of_response(larger)
        events, inputs = FitInputs.of(own, mended, settings)
        if mending.moving_horizon and inputs.frame.is_fixed and inputs.timeline:
            # The references were cut at times that they do not carry, so no event may be weighed by its time.
            inputs = replace(inputs, timeline=replace(inputs.timeline, is_on_other_clock=True))
        off_events = None
        if data.has_own_background:
            inputs = with_fewer_references(inputs, events, own.counts)
            off_events = off_events_for(inputs, mending.moving_horizon)
        spectral = _spectral_response(own, mended, _share(inputs.response, mended))
        return cls(
            data,
            response,
            mending,
            mended,
            FramedEvents(own, events, inputs, off_events, spectral, unmended=data),
        )

    @classmethod
    def with_fitted_spectrum(cls, data: SourceData, response: Response, settings: Settings) -> "Prepared":
        """The same with references for the spectrum that fits the data: thinned to it, or simulated anew."""
        fitted, thinned = cls.of(data, response, settings).framed.spectra.whole(), None
        if isinstance(response, SimulatedResponse):
            with suppress(InputError):
                thinned = for_spectrum(response, fitted.spectrum, settings.seed)
            enough = min(_ENOUGH_SHARE * len(response.runs[0]), _ENOUGH_RATIO * data.counts)
            if thinned is None or len(thinned.runs[0]) < enough:
                again = response.again(response.lit_by(fitted.spectrum), settings.seed)
                response, thinned = replace(again, seed=response.seed), None
                fitted = cls.of(data, response, settings).framed.spectra.whole()
        prepared = cls.of(data, thinned or for_spectrum(response, fitted.spectrum, settings.seed), settings)
        framed, spectral = prepared.framed, prepared.framed.spectral_response
        inputs = replace(framed.inputs, spectrum_errors=fitted.errors)
        spectral = spectral and replace(spectral, is_fitted=True)
        return replace(
            prepared, framed=replace(framed, inputs=inputs, spectral_response=spectral, spectrum=fitted)
        )

    def with_stated_errors(self, position_error: float, index_error: float) -> "Prepared":
        """The same with errors of the index and the position, rad, for which four places are simulated."""
        if not (position_error or index_error):
            return self
        inputs, moved = self.framed.inputs, {}
        first, angles = inputs.response, np.array(inputs.response.polarized_angles, float)
        for number, bearing in enumerate((0, 180, 90, 270) if position_error else (), 1):
            assert isinstance(first, SimulatedResponse) and first.spectrum is not None
            # At the rms distance of a Gaussian in two dimensions, four points have its first two moments.
            source = displaced(first.source, math.sqrt(2) * position_error, math.radians(bearing))
            # With seeds of their own, the runs share no noise with each other or with the references.
            light = replace(first.illumination, beam=PointSource(source, first.spectrum))
            other = first.again(light, inputs.settings.seed + number)
            # The data's cuts were made about the stated direction.
            mended = self.mending.of_response(replace(other, source=first.source))
            runs = (inputs.resampling.resampled(mended) if inputs.resampling else mended).runs[1:]
            turn = float(inputs.basis.carried_to(source).azimuth(working_basis(source).zero))
            moved[f"source {source}"] = PolarizedRuns(runs, (angles + turn).tolist())
        errors = StatedErrors(PolarizedRuns(first.runs[1:], angles.tolist()), moved, index_error)
        inputs = replace(inputs, stated_errors=errors, position_error=position_error)
        return replace(self, framed=replace(self.framed, inputs=inputs))

    def reduction(self, axes: Sequence[Axis] = ()) -> EventReduction:
        """The checked events, ready to give the datasets of the whole and of the bins of those axes."""
        is_fixed = self.framed.inputs.frame.is_fixed
        if self.mending.moving_horizon and is_fixed and any(axis.name == "time" for axis in axes):
            raise InputError(
                "The horizon moves about an instrument that does not turn, so each bin of time needs "
                "references with a cut of its own. Drop `time_bins`, and fit each interval as `on`."
            )
        findings = [
            *self.mending.findings,
            *(self.framed.spectrum.findings() if self.framed.spectrum else ()),
            *self._warnings(),
        ]
        fingerprints = cache(partial(sample_fingerprints, self.framed.data, self.framed.inputs.response))
        return EventReduction.of(self.framed, self.mending.layout, axes, findings, fingerprints)

    def record(self, reduction: EventReduction, *, was_found: bool) -> Record:
        """What went into that reduction. `was_found` says that the source is the events' brightest."""
        inputs, source, fitted = reduction.inputs, self.data.source, self.framed.spectrum
        observed = observation_record(self.data, reduction.references, self.framed.off_events)
        lost, kept = self.data.counts - self.framed.data.counts, _share(self.mended, self.response)
        document = {
            "source": str(source),
            "local_source": None if inputs.source.is_on_sky else str(inputs.source),
            **observed.document,
            "checked": observed.document["checked"] | self._checked(reduction),
            "mending": {
                "horizon_deg": self.mending.horizon_deg,
                "events_left_out": lost,
                "share_of_references_left_out": 1 - kept,
                "dead_channels": self.mending.dead_channels,
            },
            "response": response_entry(self.response),
            "follows_the_attitude": reduction.plain.references.follow_the_attitude,
            "samples": reduction.fingerprints(),
            **({"spectrum": asdict(fitted.summary)} if fitted else {}),
        }
        facts = {"source": _describe_source(self.data, inputs) + ", found from the events" * was_found}
        facts |= observed.facts | response_facts(self.response)
        if fitted:
            facts["fitted spectrum"] = str(fitted.summary)
        if self.mending.corrections:
            facts["left out"] = (
                f"{lost:,} events and {100 * (1 - kept):.1f} % of the references, for {self.mending}"
            )
        if _share(inputs.response, self.mended) < 1:
            used = len(inputs.response.runs[0])
            facts["of which used"] = (
                f"{used:,} unpolarized events, which follow the exposure and the light curve"
            )
        overview = partial(
            Overview.of, reduction.shown, whole_light_curve(self.data), fitted.comparison if fitted else None
        )
        return Record(document, facts, self.response.files, overview)

    def _warnings(self) -> Iterator[Finding]:
        data, inputs = self.framed.data, self.framed.inputs
        # Ready-made azimuths have their meaning only in the frame of the analysis.
        is_ready_made = data.background is not None and data.background.events.azimuth is not None
        background = data.background
        if is_ready_made and background and inputs.background:
            background = replace(background, events=inputs.background.events)
        basis = (
            working_basis(data.track.mean)
            if data.off and inputs.source.is_on_sky and data.track
            else inputs.basis
        )
        yield from interval_findings(data, background, basis)
        is_turning = inputs.timeline is not None and inputs.timeline.follows_attitude
        cycles = data.ephemeris.frequency * data.live.total if data.ephemeris and data.live else math.inf
        if is_turning and cycles < _FEWEST_CYCLES:
            yield Finding(
                "slow-phases",
                f"The observation spans only {cycles:.3g} cycles of `fold` while the instrument turns, so "
                "each phase has attitudes of its own, which can fake a polarization. Use `time_bins`, or "
                "give each phase as `on`.",
            )

    def _checked(self, reduction: EventReduction) -> dict[str, bool]:
        """Whether each check that depends on the events could run. The report calls no other passed."""
        events, inputs, mending = self.framed.events, reduction.inputs, self.mending
        frame, resampling, run = inputs.frame, inputs.resampling, self.mended.unpolarized
        both = [] if run is None else [events, run]
        obstacles = {one.code for one in mending.findings} & {"other-energies", "positions"}
        was_searched = bool(both) and not obstacles
        has_sites = was_searched and mending.layout is not None and all(one.sites is not None for one in both)
        has_all_sites = has_sites and all(one.lists_all_sites for one in both)
        has_lever_arms = bool(both) and all(one.distance is not None for one in both)
        compared = {one.variable.code for one in reduction.mismatches()}
        return {
            "repeated-events": True,
            "fitted-reference": bool(both),
            "other-energies": bool(both),
            "positions": has_lever_arms and "other-energies" not in obstacles,
            "other-attitudes": bool(resampling and resampling.is_thinning),
            "occultation": bool(resampling and resampling.is_turning),
            "turning": not (frame.source.is_on_sky or frame.stated) and has_attitude(events),
            "direction": events.azimuth is None,
            "dead-channels": has_sites,
            "threshold": has_all_sites,
            "ordering": has_all_sites,
            "cut": was_searched,
            "background-cut": was_searched and inputs.background is not None,
            "background-scale": tested_scale(reduction.plain) is not None,
            **{variable.code: variable.code in compared for variable in CONTROL_VARIABLES},
        }


def _share(part: Response, whole: Response) -> float:
    return len(part.runs[0]) / len(whole.runs[0]) if whole.runs else 1.0


def _spectral_response(data: SourceData, response: Response, used: float) -> SpectralResponse | None:
    """What a spectrum is fitted with, or None without true energies. That share of the response is `used`."""
    if not response.has_true_energies or response.spectrum is None or not np.ptp(response.spectrum.energy):
        return None
    fluence, exposure = response.fluence and response.fluence * used, data.exposure
    if fluence and response.source.is_on_sky:
        # The area changes along the way, so the runs must have followed this source's light curve.
        is_own = isinstance(response, SimulatedResponse) and response.exposure is exposure
        fluence = fluence * exposure.live_share if is_own and exposure else None
    return SpectralResponse(response.spectrum, fluence, data.live, data.stream.share)


def _describe_source(data: SourceData, inputs: FitInputs) -> str:
    if not data.source.is_on_sky:
        return str(data.source)
    if inputs.source.is_on_sky:
        return f"{data.source}, analysed on the sky"
    return f"{data.source}, which is {inputs.source}" + " of a rolling instrument" * (
        not inputs.frame.is_fixed
    )
