"""An observation's response, background and direction, and the methods set up on them."""

import math
from dataclasses import dataclass, field, replace

from comptonpol.analysis import checks
from comptonpol.analysis.background import Background
from comptonpol.analysis.cuts import best_selection
from comptonpol.analysis.estimator import Estimator
from comptonpol.analysis.learning import Learnt, columns_of
from comptonpol.analysis.methods import Prepared
from comptonpol.analysis.mlm import MaximumLikelihood
from comptonpol.analysis.references import References
from comptonpol.analysis.response import Response
from comptonpol.analysis.rolling import unroll
from comptonpol.analysis.scatters import Scatters
from comptonpol.analysis.selection import Selection
from comptonpol.analysis.standard import Standard
from comptonpol.analysis.timing import LightCurve, background_is_steady
from comptonpol.analysis.view import View, align
from comptonpol.analysis.weighted import Weighted
from comptonpol.events import Events
from comptonpol.frames.conventions import Basis
from comptonpol.frames.source import Source


@dataclass(frozen=True, eq=False)
class Setting:
    response: Response
    background: Background | None
    view: View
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
    ) -> tuple[Events, "Setting"]:
        """The events in the frame of the analysis, and their setting."""
        for value, kind in (
            (events, Events),
            (response, Response),
            (background, Background),
            (source, Source),
        ):
            if value is not None and not isinstance(value, kind):
                raise TypeError(
                    f"Expected comptonpol.{kind.__name__}, not {type(value).__name__}. See the guide for "
                    "how to make one."
                )
        events, background, view = align(events, response, background, source or response.source, convention)
        return events, cls(response, background, view, binning)

    @property
    def source(self) -> Source:
        return self.view.source

    @property
    def basis(self) -> Basis:
        return self.response.basis_for(self.source)

    def with_background_scale(self, scale: float) -> "Setting":
        return replace(self, background=self.background and replace(self.background, scale=scale))

    def samples(
        self, method: str, events: Events, *, holds_background: bool = True
    ) -> tuple[Scatters, References]:
        """The events and the references as a method sees them, before any cut."""
        observed = replace(Scatters.of(events, self.basis), roll=self.view.roll)
        references = References.gather(
            self.response, self.background, self.basis, observed, holds_background=holds_background
        )
        if method != Weighted.name or references.ideal:
            return observed, references
        off = self.background.events if self.background else events[:0]
        columns = frozenset.intersection(
            *(columns_of(run) for run in (events, off, *self.response.runs) if len(run))
        )
        if columns not in self._learnt:
            self._learnt[columns] = Learnt.of(references, self.response, off, self.basis, columns)
        learnt = self._learnt[columns]
        return learnt.weigh(events, observed, self.basis), replace(
            learnt.references, background_scale=references.background_scale
        )

    def prepare(
        self,
        method: str,
        observed: Scatters,
        references: References,
        given: Selection,
        *,
        use_time: bool = True,
    ) -> tuple[Scatters, Prepared]:
        """The events that pass the method's cuts, and the method. Their azimuths do not help to set it up."""
        is_weighted = observed.learnt is not None
        use_time &= (
            is_weighted
            and observed.roll is None
            and background_is_steady(observed.time, references.background.time, references.background_scale)
        )
        observed = given.apply(observed)
        checks.require_counts(len(observed), given)
        references = references.select(given)
        # Under much background the excess may show only after the cuts; assume one that could be seen.
        excess = max(len(observed) - references.background_counts, math.sqrt(len(observed)))
        selection = self._choose_cuts(method, references, excess, given)
        observed, references = selection.apply(observed), references.select(selection)
        checks.require_counts(len(observed), selection)
        if observed.roll is not None:
            observed, references = unroll(observed, references)

        def observing() -> Estimator:
            estimator = self._estimator(method, references, len(observed))
            return estimator.observing(estimator.rows(observed), references.background_scale)

        estimator = observing()
        if (
            use_time
            and estimator.source_counts > 0
            and (curve := LightCurve.of(observed, references, estimator.source_counts))
        ):
            observed, references = curve.on_observed(observed), curve.on_references(references)
            without_time, estimator = estimator.source_count_variances(), observing()
            estimator.stated_variances = without_time
        return observed, Prepared.of(method, estimator, selection)

    def expect(self, method: str, references: References, source_counts: float, given: Selection) -> Prepared:
        """The method for an observation that has not been made, of `source_counts` before any cut."""
        per_reference_event = source_counts / len(references.unpolarized)
        references = references.select(given)
        selection = self._choose_cuts(
            method, references, per_reference_event * len(references.unpolarized), given
        )
        references = references.select(selection)
        counts = per_reference_event * len(references.unpolarized) + references.background_counts
        checks.require_counts(counts, selection)
        return Prepared.of(method, self._estimator(method, references, counts), selection)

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
