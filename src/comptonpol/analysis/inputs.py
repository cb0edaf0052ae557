"""An observation's response, background and direction, and the methods set up on them."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from comptonpol.analysis.calibrated import Calibrated
from comptonpol.analysis.checks.counts import require_counts
from comptonpol.analysis.methods.cuts import best_selection
from comptonpol.analysis.methods.estimator import Estimator
from comptonpol.analysis.methods.mlm import MaximumLikelihood
from comptonpol.analysis.methods.standard import Standard
from comptonpol.analysis.methods.weighted.estimator import Weighted
from comptonpol.analysis.methods.weighted.learning import Learnt, columns_of
from comptonpol.analysis.methods.weighted.light_curve import BlockCurve, background_is_steady
from comptonpol.analysis.samples.frame import Frame, align
from comptonpol.analysis.samples.references import References
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.samples.rolling import unroll
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.errors import require_kinds
from comptonpol.frames.conventions import Basis
from comptonpol.frames.source import Source


class Sample(NamedTuple):
    """An observation and its references as a method sees them, before any cut."""

    observed: Scatters
    references: References


@dataclass(frozen=True, eq=False)
class FitInputs:
    response: Response
    background: Background | None
    view: Frame
    binning: str = "adaptive"
    _learnt: dict[frozenset[str], Learnt] = field(default_factory=dict)
    """By the columns that it rests on. It does not depend on the background's scale."""

    @classmethod
    def of(
        cls,
        events: Events,
        response: Response,
        background: Background | None,
        source: Source | None = None,
        convention: str | None = None,
        binning: str = "adaptive",
    ) -> tuple[Events, "FitInputs"]:
        """The events in the frame of the analysis, and their setting."""
        require_kinds((events, Events), (response, Response), (background, Background), (source, Source))
        events, background, view = align(events, response, background, source or response.source, convention)
        return events, cls(response, background, view, binning)

    @property
    def source(self) -> Source:
        return self.view.source

    @property
    def basis(self) -> Basis:
        return self.response.basis_for(self.source)

    def samples(
        self, events: Events, methods: Collection[str], *, holds_background: bool = True
    ) -> dict[str, Sample]:
        """By method. That of `mlm`, in which nothing is learnt, is always among them."""
        observed = replace(Scatters.of(events, self.basis), roll=self.view.roll)
        references = References.gather(
            self.response, self.background, self.basis, observed, holds_background=holds_background
        )
        samples = dict.fromkeys([MaximumLikelihood.name, *methods], Sample(observed, references))
        if Weighted.name in methods and not references.ideal:
            samples[Weighted.name] = self._weighed(events, observed, references)
        return samples

    def _weighed(self, events: Events, observed: Scatters, references: References) -> Sample:
        off = self.background.events if self.background else events[:0]
        columns = frozenset.intersection(
            *(columns_of(run) for run in (events, off, *self.response.runs) if len(run))
        )
        if columns not in self._learnt:
            self._learnt[columns] = Learnt.of(references, self.response, off, self.basis, columns)
        learnt = self._learnt[columns]
        scaled = replace(learnt.references, background_scale=references.background_scale)
        return Sample(learnt.weigh(events, observed, self.basis), scaled)

    def prepare(
        self, method: str, sample: Sample, given: Selection, *, use_time: bool = True
    ) -> tuple[Scatters, Calibrated]:
        """The events that pass the method's cuts, and the method. Their azimuths do not help to set it up."""
        observed, references = sample
        is_weighted = observed.learnt is not None
        use_time &= (
            is_weighted
            and observed.roll is None
            # On the sky the background differs from one moment to the next, as the attitude does.
            and not self.source.is_on_sky
            and background_is_steady(observed.time, references.background.time, references.background_scale)
        )
        counts = int(np.count_nonzero(given.passes(observed)))
        require_counts(counts, given)
        references = references.select(given)
        # Under much background the excess may show only after the cuts; assume one that could be seen.
        excess = max(counts - references.background_counts, math.sqrt(counts))
        selection = self._choose_cuts(method, references, excess, given)
        # Columns that are needed no further are not copied.
        time = observed.time if use_time or observed.roll is not None else None
        observed = replace(observed, distance=None, time=time).where(selection.passes(observed))
        references = references.select(selection)
        require_counts(len(observed), selection)
        if observed.roll is not None:
            observed, references = unroll(observed, references)

        def observing() -> Estimator:
            estimator = self._estimator(method, references, len(observed))
            return estimator.observing(estimator.rows(observed), references.background_scale)

        estimator = observing()
        if (
            use_time
            and estimator.source_counts > 0
            and (curve := BlockCurve.of(observed, references, estimator.source_counts))
        ):
            without_time = estimator.source_count_variances()
            del estimator
            observed, references = curve.on_observed(observed), curve.on_references(references)
            estimator = observing()
            estimator.stated_variances = without_time
        return observed, Calibrated.of(method, estimator, selection)

    def expect(
        self, method: str, references: References, source_counts: float, given: Selection
    ) -> Calibrated:
        """The method for an observation that has not been made, of `source_counts` before any cut."""
        per_reference_event = source_counts / len(references.unpolarized)
        references = references.select(given)
        selection = self._choose_cuts(
            method, references, per_reference_event * len(references.unpolarized), given
        )
        references = references.select(selection)
        counts = per_reference_event * len(references.unpolarized) + references.background_counts
        require_counts(counts, selection)
        return Calibrated.of(method, self._estimator(method, references, counts), selection)

    def _choose_cuts(
        self, method: str, references: References, source_counts: float, given: Selection
    ) -> Selection:
        if references.unpolarized.learnt is not None:
            return given
        return best_selection(references, source_counts, given, weighs_by_mu=method != Standard.name)

    def _estimator(self, method: str, references: References, counts: float) -> Estimator:
        if method == Standard.name:
            return Standard(references, counts)
        if references.unpolarized.learnt is not None:
            return Weighted(references, counts)
        # An ideal response has no events from which `weighted` could learn more.
        return MaximumLikelihood(
            references, counts, paper_binning=self.binning == "paper" and method == "mlm"
        )
