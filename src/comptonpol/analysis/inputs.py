"""What an observation is fitted with: its response, its background and its frame."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from comptonpol.analysis.calibrated import Calibrated
from comptonpol.analysis.checks.beam import require_credible_beam
from comptonpol.analysis.checks.counts import require_counts
from comptonpol.analysis.methods import METHODS
from comptonpol.analysis.methods.method import Method
from comptonpol.analysis.samples.references import References, Sample
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.samples.timeline import Timeline
from comptonpol.analysis.turning.frame import Frame, frame_for
from comptonpol.analysis.turning.moments import Moments
from comptonpol.analysis.turning.placement import Placement
from comptonpol.analysis.turning.rolling import unroll
from comptonpol.analysis.uncertainty.position import turn_of_zero
from comptonpol.analysis.uncertainty.stated import StatedErrors
from comptonpol.data.attitude import in_frame_of
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.data.layout import Layout
from comptonpol.data.steps import Steps
from comptonpol.frames.conventions import Basis
from comptonpol.frames.source import Source
from comptonpol.physics.spectra import BandWeights
from comptonpol.runtime.arrays import Array

# A Gaussian error in two dimensions passes this once in 450.
_LIKELY_SIGMAS = 3.5


@dataclass(frozen=True, eq=False)
class FitInputs:
    response: Response
    background: Background | None
    frame: Frame
    binning: str = "adaptive"
    timeline: Timeline | None = None
    placement: Placement | None = None
    """How the response and the background got their attitudes, unless the instrument is fixed."""
    floor: float = 0.0
    """The user's own systematic error of q and of u."""
    layout: Layout | None = None
    """Of the detectors, if the sites of data and references can be compared."""
    spectrum_errors: BandWeights | None = None
    """If the response's spectrum was fitted to the observation."""
    stated_errors: StatedErrors | None = None
    position_error: float = 0.0
    """The standard deviation of the source's position along each axis, rad."""
    _methods: dict[str, Method] = field(default_factory=dict)
    """They keep what they have learnt from the references."""

    @classmethod
    def of(
        cls,
        events: Events,
        response: Response,
        background: Background | None,
        source: Source,
        convention: str | None = None,
        binning: str = "adaptive",
        live: Steps | None = None,
        *,
        holds_its_background: bool = False,
    ) -> tuple[Events, "FitInputs"]:
        """The events in the frame of the analysis, and what to fit them with."""
        frame = frame_for(events, response, source, convention)
        samples = (events, *([background.events] if background else []))
        is_placed = not frame.is_fixed and all(sample.azimuth is None for sample in samples)
        events = frame.holding(events)
        if not is_placed:
            if background:
                background = replace(
                    background, events=in_frame_of(background.events, frame.source, frame.convention)
                )
            timeline = live and Timeline(live, background, is_lost=not frame.is_fixed and bool(response.runs))
            return events, cls(response, background, frame, binning, timeline or None)
        has_background, basis = bool(background) or holds_its_background, response.basis_for(frame.source)
        placed = Placement(Moments.of(events, live), source, basis, response, background, has_background)
        return events, cls(placed.response, placed.background, frame, binning, placed.timeline, placed)

    def misplaced_by(self, separation: float) -> "FitInputs":
        """For events that come from so far, rad, off the source. On the sky that leaves north uncertain."""
        is_allowed_for = separation < _LIKELY_SIGMAS * self.position_error
        return (
            self
            if is_allowed_for or self.frame.convention != "iau"
            else replace(self, position_error=separation)
        )

    @cached_property
    def north_error(self) -> float:
        """How far the position's error may turn the direction called 0 deg, rad."""
        frame = self.frame
        source = frame.stated if frame.stated and frame.convention == "iau" else frame.source
        return turn_of_zero(source, frame.convention, self.position_error) if self.position_error else 0.0

    @property
    def source(self) -> Source:
        return self.frame.source

    @property
    def basis(self) -> Basis:
        return self.response.basis_for(self.source)

    @property
    def rotation(self) -> Array:
        """Of (q, u), into the reported convention."""
        return self.basis.stokes_rotation(self.frame.reported)

    @property
    def reported_zero(self) -> float:
        return float(self.basis.azimuth(self.frame.reported.zero))

    def method(self, name: str) -> Method:
        if not self._methods:
            require_credible_beam(self.response)
        if name not in self._methods:
            self._methods[name] = METHODS[name].for_response(name, self.response, self.binning)
        return self._methods[name]

    def samples(
        self, events: Events, methods: Collection[str], *, holds_background: bool = True
    ) -> tuple[Sample, dict[str, Sample]]:
        """Before any cut: the plain one, and each method's."""
        observed, off = (
            Scatters.of(events, self.basis),
            self.background.events if self.background else events[:0],
        )
        references = References.gather(
            self.response,
            self.background,
            self.basis,
            observed,
            self.timeline,
            holds_background=holds_background,
        )
        references = replace(references, spectrum_errors=self.spectrum_errors)
        if roll := self.frame.roll:
            observed = replace(observed, roll=roll.of(events))
            references = replace(references, background=replace(references.background, roll=roll.of(off)))
            if (run := self.response.unpolarized) is not None:
                references = replace(
                    references, unpolarized=replace(references.unpolarized, roll=roll.of(run))
                )
        plain = Sample(observed, references)
        return plain, {name: self.method(name).sample(plain, events, off, self.basis) for name in methods}

    def prepare(
        self, name: str, sample: Sample, given: Selection, *, use_time: bool = True
    ) -> tuple[Scatters, Calibrated]:
        """The events that pass the method's cuts, and the method. Their azimuths do not help to set it up."""
        method, (observed, references) = self.method(name), sample
        use_time = use_time and method.uses_time(sample)
        counts = int(np.count_nonzero(given.passes(observed)))
        require_counts(counts, given)
        references = references.select(given)
        # Under much background the excess may show only after the cuts; assume one that could be seen.
        excess = max(counts - references.background_counts, math.sqrt(counts))
        selection = method.cuts(references, excess, given)
        # Columns that are needed no further are not copied.
        observed = replace(
            observed, distance=None, phase=None, time=observed.time if use_time else None
        ).where(selection.passes(observed))
        references = references.select(selection)
        require_counts(len(observed), selection)
        observed, estimator = method.observe(unroll(Sample(observed, references)))
        return observed, Calibrated.of(method, estimator, selection)

    def expect(self, name: str, references: References, source_counts: float, given: Selection) -> Calibrated:
        """The method for an observation that has not been made, of `source_counts` before any cut."""
        method, per_reference_event = self.method(name), source_counts / len(references.unpolarized)
        references = references.select(given)
        selection = method.cuts(references, per_reference_event * len(references.unpolarized), given)
        references = references.select(selection)
        counts = per_reference_event * len(references.unpolarized) + references.background_counts
        require_counts(counts, selection)
        return Calibrated.of(method, method.estimator(references, counts), selection)
