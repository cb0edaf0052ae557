"""What an observation is fitted with: its response, its background and its frame."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from comptonpol.analysis.calibrated import Calibrated
from comptonpol.analysis.checks.counts import require_counts
from comptonpol.analysis.methods import METHODS
from comptonpol.analysis.methods.method import Method
from comptonpol.analysis.samples.frame import Frame, align
from comptonpol.analysis.samples.references import References, Sample
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.samples.rolling import unroll
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.frames.conventions import Basis
from comptonpol.frames.source import Source


@dataclass(frozen=True, eq=False)
class FitInputs:
    response: Response
    background: Background | None
    frame: Frame
    binning: str = "adaptive"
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
    ) -> tuple[Events, "FitInputs"]:
        """The events in the frame of the analysis, and what to fit them with."""
        events, background, frame = align(events, response, background, source, convention)
        return events, cls(response, background, frame, binning)

    @property
    def source(self) -> Source:
        return self.frame.source

    @property
    def basis(self) -> Basis:
        return self.response.basis_for(self.source)

    def method(self, name: str) -> Method:
        if name not in self._methods:
            self._methods[name] = METHODS[name].for_response(name, self.response, self.binning)
        return self._methods[name]

    def samples(
        self, events: Events, methods: Collection[str], *, holds_background: bool = True
    ) -> tuple[Sample, dict[str, Sample]]:
        """Before any cut: the plain one, and each method's."""
        observed = replace(Scatters.of(events, self.basis), roll=self.frame.roll)
        references = References.gather(
            self.response, self.background, self.basis, observed, holds_background=holds_background
        )
        plain, off = Sample(observed, references), self.background.events if self.background else events[:0]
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
        time = observed.time if use_time or observed.roll is not None else None
        observed = replace(observed, distance=None, time=time).where(selection.passes(observed))
        references = references.select(selection)
        require_counts(len(observed), selection)
        if observed.roll is not None:
            observed, references = unroll(observed, references)
            observed = replace(observed, time=None)
        observed, estimator = method.observe(Sample(observed, references))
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
