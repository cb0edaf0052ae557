"""What events are fitted with: a response and a background, in the frame of the analysis."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from comptonpol.analysis.attitude.frame import Frame, frame_for
from comptonpol.analysis.attitude.resampling import AttitudeResampling
from comptonpol.analysis.attitude.rolling import turned
from comptonpol.analysis.attitude.sample import AttitudeSample
from comptonpol.analysis.checks.beam import require_credible_beam
from comptonpol.analysis.checks.counts import require_counts
from comptonpol.analysis.datasets.calibrated import Calibrated
from comptonpol.analysis.datasets.dataset import Reporting
from comptonpol.analysis.methods import METHODS
from comptonpol.analysis.methods.estimator import Estimator
from comptonpol.analysis.methods.method import Method
from comptonpol.analysis.reduction.settings import Settings
from comptonpol.analysis.reduction.source_data import SourceData
from comptonpol.analysis.samples.bins import Bin
from comptonpol.analysis.samples.references import References, Sample
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.samples.timeline import Timeline
from comptonpol.analysis.uncertainty.matching import Correction
from comptonpol.analysis.uncertainty.position import turn_of_zero
from comptonpol.analysis.uncertainty.stated import Shift, StatedErrors, stated_covariances
from comptonpol.data.attitude import in_frame_of
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.frames.conventions import Basis
from comptonpol.frames.source import Source
from comptonpol.physics.spectra import BandWeights
from comptonpol.runtime.arrays import Array

# A Gaussian error in two dimensions passes this once in 450.
_LIKELY_SIGMAS = 3.5


@dataclass(frozen=True, eq=False)
class FitInputs:
    """The references of an observation's events, with its attitudes.

    Attributes:
        response: The response.
        background: The sample of the background, scaled to the events that are in memory.
        frame: The frame of the analysis.
        settings: The user's choices.
        timeline: The observation's time, if it has any.
        resampling: How the response and the background got their attitudes, unless the instrument is fixed.
        spectrum_errors: The errors of the response's spectrum, if that was fitted to the observation.
        stated_errors: The runs that show the effect of the errors of the position and the index.
        position_error: The standard deviation of the source's position along each axis, rad.
    """

    response: Response
    background: Background | None
    frame: Frame
    settings: Settings = field(default_factory=Settings)
    timeline: Timeline | None = None
    resampling: AttitudeResampling | None = None
    spectrum_errors: BandWeights | None = None
    stated_errors: StatedErrors | None = None
    position_error: float = 0.0
    _methods: dict[str, Method] = field(default_factory=dict)
    """The methods keep what they have learnt from the references."""

    @classmethod
    def of(cls, data: SourceData, response: Response, settings: Settings) -> tuple[Events, "FitInputs"]:
        """The events that are in memory, in the frame of the analysis; and what to fit them with."""
        frame = frame_for(data.events, response, data.source, settings.convention)
        events, background = frame.holding(data.events), data.held_background
        samples = (data.events, *([background.events] if background else []))
        if not frame.is_fixed and all(sample.azimuth is None for sample in samples):
            attitudes, basis = AttitudeSample.of(events, data.live), response.basis_for(frame.source)
            made = AttitudeResampling(
                attitudes, data.source, basis, response, background, data.has_background
            )
            return events, cls(made.response, made.background, frame, settings, made.timeline, made)
        if background:
            background = replace(
                background, events=in_frame_of(background.events, frame.source, frame.convention)
            )
        is_lost = not frame.is_fixed and bool(response.runs)
        timeline = Timeline(data.live, background, is_on_other_clock=is_lost) if data.live else None
        return events, cls(response, background, frame, settings, timeline)

    def background_in_frame(self, events: Events) -> Events:
        """Further events of the background, treated as its sample was."""
        if self.resampling and self.background:
            return self.resampling.resampled_background(events, self.background.is_simultaneous)
        return in_frame_of(events, self.source, self.frame.convention)

    def misplaced_by(self, separation: float) -> "FitInputs":
        """The inputs for events from so far off the source, rad. On the sky that leaves north uncertain."""
        if separation < _LIKELY_SIGMAS * self.position_error or self.frame.convention != "iau":
            return self
        return replace(self, position_error=separation)

    @property
    def source(self) -> Source:
        return self.frame.source

    @property
    def basis(self) -> Basis:
        return self.response.basis_for(self.source)

    @cached_property
    def reporting(self) -> Reporting:
        frame, response = self.frame, self.response
        source = frame.stated if frame.stated and frame.convention == "iau" else frame.source
        return Reporting(
            frame.convention,
            rotation=self.basis.stokes_rotation(frame.reported),
            axes=frame.reported if frame.is_fixed else None,
            north_error=self.position_error and turn_of_zero(source, frame.convention, self.position_error),
            beam_error=(response.polarized_fraction_error or 0) / response.polarized_fraction,
        )

    def method(self, name: str) -> Method:
        if not self._methods:
            require_credible_beam(self.response)
        if name not in self._methods:
            self._methods[name] = METHODS[name].for_response(name, self.response, self.settings.binning)
        return self._methods[name]

    def roll_at(self, events: Events) -> Array | None:
        """What to add to each event's azimuth so that north stays put, if the instrument rolls."""
        return self.frame.roll.of(events) if self.frame.roll else None

    def samples(
        self, events: Events, methods: Collection[str], *, holds_background: bool = True
    ) -> tuple[Sample, dict[str, Sample]]:
        """The events and their references before any cut: as they are, and as each method weighs them."""
        observed = Scatters.of(events, self.basis)
        off = self.background.events if self.background else events[:0]
        references = References.gather(
            self.response,
            self.background,
            self.basis,
            observed,
            self.timeline,
            holds_background=holds_background,
        )
        plain = Sample(observed, replace(references, spectrum_errors=self.spectrum_errors))
        samples = [plain, *(self.method(name).sample(plain, events, off, self.basis) for name in methods)]
        if self.frame.roll:
            run = self.response.unpolarized
            rolls = self.roll_at(events), self.roll_at(off), None if run is None else self.roll_at(run)
            samples = [_turned(sample, *rolls) for sample in samples]
        return samples[0], dict(zip(methods, samples[1:], strict=True))

    def set_up(
        self, name: str, sample: Sample, given: Selection, *, use_time: bool = True
    ) -> tuple[Scatters, Estimator, Selection]:
        """The events that pass a method's cuts, its estimator, and the cuts, which ignore the azimuths."""
        method, (observed, references) = self.method(name), sample
        counts = int(np.count_nonzero(given.passes(observed)))
        require_counts(counts, given)
        references = references.select(given)
        # Under much background the excess may show only after the cuts; assume one that could be seen.
        excess = max(counts - references.background_counts, math.sqrt(counts))
        selection = method.cuts(references, excess, given)
        time = observed.time if use_time and method.uses_time(sample) else None
        selected = Sample(replace(observed, time=time), references).select(selection)
        require_counts(len(selected.observed), selection)
        return *method.observe(selected), selection

    def expect(self, name: str, references: References, source_counts: float, given: Selection) -> Calibrated:
        """The method for an observation that has not been made, of `source_counts` before any cut."""
        method, per_reference_event = self.method(name), source_counts / len(references.unpolarized)
        references = references.select(given)
        selection = method.cuts(references, per_reference_event * len(references.unpolarized), given)
        references = references.select(selection)
        counts = per_reference_event * len(references.unpolarized) + references.background_counts
        require_counts(counts, selection)
        return Calibrated.of(method, method.estimator(references, counts), selection)

    def with_stated_errors(
        self, estimator: Estimator, part: Bin, correction: Correction
    ) -> tuple[Correction, Mapping[str, Shift]]:
        """The correction with the errors of the position and the index, and the shifts that show them."""
        if self.stated_errors is None:
            return correction, {}
        # Only references that follow the attitudes on the sky have the observation's times.
        window = part.time if self.source.is_on_sky and estimator.references.follow_the_attitude else None
        shifts = self.stated_errors.shifts(self.basis, estimator, window, correction)
        return correction.with_stated(stated_covariances(shifts, is_rolling=bool(self.frame.roll))), shifts


def _turned(sample: Sample, on: Array | None, off: Array | None, run: Array | None) -> Sample:
    observed, references = sample
    unpolarized, background = turned(references.unpolarized, run), turned(references.background, off)
    references = replace(
        references, unpolarized=unpolarized, background=background, unturned=references.unpolarized
    )
    return Sample(turned(observed, on), references)
