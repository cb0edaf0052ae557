"""Summing the scores of more events than can be held, a chunk at a time.

Each method is set up on the events that are in memory, and then scores all the others.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any, TypeVar

import numpy as np

from comptonpol.analysis.attitude.rolling import turned
from comptonpol.analysis.checks.scale import ScaleMismatch, can_test_scale
from comptonpol.analysis.datasets.calibrated import Calibrated
from comptonpol.analysis.datasets.events import ObservedEvents
from comptonpol.analysis.datasets.sums import FEWEST_EVENTS, SummedFit, Sums
from comptonpol.analysis.methods.estimator import Estimator, ReferenceName
from comptonpol.analysis.reduction.held import HeldEvents
from comptonpol.analysis.reduction.inputs import FitInputs
from comptonpol.analysis.reduction.source_data import SourceData
from comptonpol.analysis.samples.bins import WHOLE, Axis, Bin
from comptonpol.analysis.samples.references import References, Sample
from comptonpol.analysis.samples.scale_fit import ScaleFit, arm_edges, arm_histogram
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.spectra.fit import FittedSpectrum
from comptonpol.data.events import Events
from comptonpol.data.stream import EventStream
from comptonpol.errors import InputError
from comptonpol.frames.conventions import Basis
from comptonpol.runtime import progress
from comptonpol.runtime.arrays import Array, thinned
from comptonpol.runtime.parallel import over_blocks

Key = TypeVar("Key")
Row = tuple[str, Axis | None]
"""A method, and an axis of bins or None for the whole observation."""
# A source that is fainter than this in the events in memory is weighed as if it were so bright.
_LEAST_SIGMAS = 5
# With a smaller scale, the background's events that are not in memory would narrow the errors by under 2 %,
# which is not worth the loss of the likelihood.
_NEGLIGIBLE_SCALE = 0.04


@dataclass(frozen=True, eq=False)
class Scorer:
    """A method's y for an unpolarized source: an event's two scores, and its count weight."""

    estimator: Estimator
    selection: Selection

    def __call__(self, seen: Scatters, rows: Array | None = None) -> Scatters:
        """The weighed events with their `scores`, given the `rows` of those that pass if they are known."""
        passes, y = self.selection.passes(seen), np.zeros((3, len(seen)), np.float32)
        rows = self.estimator.rows(seen.where(passes)) if rows is None else rows
        y[:, passes] = self.estimator.scores(rows, np.zeros(2))
        return replace(seen, scores=y)

    def weigh(self, events: Events, seen: Scatters, basis: Basis) -> Scatters:
        return self(self.estimator.references.weigh(events, seen, basis))


Summing = Callable[[Callable[[Scatters], Array]], Array]
"""Adds up what a function gives for each block of a sample's scored events."""


@dataclass(frozen=True, eq=False)
class ScoredEvents:
    """An observation as one method scores it, with no regard to its light curve.

    Attributes:
        references: The references, whose events have their `scores`.
        observed: Sums over all the observed events.
        background: Sums over the background's sample, if there is one.
        excess: With off events, the variance of each part of y beyond chance, over that.
    """

    references: References
    observed: Summing
    background: Summing | None = None
    excess: Array = field(default_factory=lambda: np.zeros(3))


def needs_sums(data: SourceData) -> bool:
    """Whether the fit needs events that are not in memory."""
    background = data.background
    matters = background and not (background.stream.is_held or background.scale < _NEGLIGIBLE_SCALE)
    return bool(matters or not data.stream.is_held)


def added_up(
    of_block: Callable[[Events, int], Mapping[Key, Any]],
    chunks: Iterable[Events],
    count: int,
    total: dict[Key, Any],
    length: float = 1,
) -> dict[Key, Any]:
    """The `total` plus the sums of all blocks. `of_block` takes a block and the number of its first event."""
    first = 0
    with progress.step("summing the events", count) as advance:
        for chunk in chunks:

            def of_rows(rows: slice, chunk: Events = chunk, first: int = first) -> Mapping[Key, Any]:
                return of_block(chunk[rows], first + rows.start)

            for part in over_blocks(of_rows, len(chunk), length=length):
                total |= {key: total[key] + sums if key in total else sums for key, sums in part.items()}
            first += len(chunk)
            advance(len(chunk))
    return total


def bin_numbers(axis: Axis | None, events: Scatters, *, by_band_alone: bool = False) -> tuple[Array, int]:
    """The number of each event's bin, and the number of bins. With no axis there is one."""
    if axis is None:
        return np.zeros(len(events), int), 1
    return axis.numbers(events, by_band_alone=by_band_alone or not len(events)), len(axis)


def has_own_references(axis: Axis | None, references: References) -> bool:
    """Whether each bin of the axis has reference events of its own."""
    return bool(axis and (axis.name == "energy" or (axis.name == "time" and references.follow_the_attitude)))


def _is_for_times(axis: Axis | None, part: Bin) -> bool:
    """Whether it is the axis of that part's times, with no band of energy. None is that of the whole."""
    return axis is None if part.time is None else bool(axis and axis.name == "time" and not axis.band)


def require_many(sums: Sums, selection: Selection) -> None:
    if sums.counts < FEWEST_EVENTS:
        raise InputError(
            f"Only {sums.counts:.0f} events pass the selection ({selection}), and a fit to sums needs "
            f"{FEWEST_EVENTS}. Widen the cuts, the bins or the interval."
        )


def summed_events(inputs: FitInputs, name: str, fit: SummedFit, selection: Selection) -> ObservedEvents:
    return ObservedEvents(Calibrated.of(inputs.method(name), fit, selection), fit.histogram)


class SummedEvents:
    """The sums of an observation and of its background's sample, for each method and each of those axes.

    The sums of the events that are `held` leave each event out of what was learnt from it.
    """

    def __init__(self, held: HeldEvents, data: SourceData, axes: Sequence[Axis]) -> None:
        inputs, samples = held.inputs, held.samples
        self.held, self._inputs, self._data, self._samples = held, inputs, data, samples
        self._arm_edges = arm_edges(next(iter(samples.values())).references.unpolarized.arm)
        self._axes, self._set_up = axes, cache(self._scored_sample)

    @cached_property
    def _scored(self) -> dict[Row, tuple[Scorer, Sample]]:
        # The rows of a grid share the cuts and weights of its bins of energy.
        inputs, given = self._inputs, self._inputs.settings.selection
        in_bands = next(
            (axis.energies.narrowed(given) for axis in self._axes if axis.name == "energy"), given
        )
        return {
            (name, axis): self._set_up(
                name,
                in_bands if axis and axis.energies.energy else given,
                # A sample of the events would give too rough a light curve.
                axis is None and self._data.stream.is_held and inputs.method(name).uses_time(sample),
            )
            for name, sample in self._samples.items()
            for axis in (None, *self._axes)
        }

    def scored(self, name: str, scaled: References) -> tuple[Scatters, ScoredEvents]:
        """The events in memory that pass a method's cuts, and all events with its scores.

        The background has the scale of those other references.
        """
        scorer, (observed, references) = self._set_up(name, self._inputs.settings.selection, False)
        data, inputs = self._data, self._inputs
        references = replace(
            references, background_scale=scaled.background_scale, scale_error=scaled.scale_error
        )

        def summing(
            held: Scatters, stream: EventStream | None, in_frame: Callable[[Events], Events]
        ) -> Summing:
            def total(sums_of: Callable[[Scatters], Array]) -> Array:
                def of_block(events: Events, first: int) -> dict[str, Array]:
                    return {name: sums_of(scorer(self._weighed(events, [name])[name]))}

                if stream is None or stream.is_held:
                    return sums_of(held)
                rest, count = map(in_frame, stream.rest()), stream.count - len(stream.sample)
                return added_up(of_block, rest, count, {name: sums_of(held)})[name]

            return total

        background = None
        if data.background and needs_sums(data):
            background = summing(references.background, data.background.stream, inputs.background_in_frame)
        elif data.background:
            references = replace(references, background_share=1.0)
            background = summing(references.background, None, inputs.background_in_frame)
        scored = ScoredEvents(references, summing(observed, data.stream, inputs.frame.holding), background)
        return scorer.selection.apply(observed), scored

    def observed(self, name: str, part: Bin, spectrum: FittedSpectrum | None = None) -> ObservedEvents:
        """The method with the sums of that part. Its references are thinned to any `spectrum`."""
        scorer, sample = self._scored[row := (name, part.axis)]
        selection, (observed, background) = part.narrowed(scorer.selection), self._in_part(row, part)
        require_many(observed, selection)
        references = self.whole_references(row).within(part)
        if part.time and references.scale_fit:
            references = references.with_fitted_scale(self._scale_fit(references, part, observed, background))
        references = (spectrum.applied_to(references) if spectrum else references).select(selection)
        mock_events = thinned(sample.observed).scores
        assert mock_events is not None
        fit = SummedFit(references, observed, background, scorer.estimator, mock_events)
        return summed_events(self._inputs, name, fit, selection)

    def whole_references(self, row: Row) -> References:
        """The scored references, with the background's scale for all the observation's events."""
        references, whole = self._scored[row][1].references, (row[0], None)
        if references.scale_fit is None:
            return references
        return references.with_fitted_scale(self._scale_fit(references, WHOLE, *self._in_part(whole, WHOLE)))

    def scale_mismatch(self, part: Bin) -> ScaleMismatch | None:
        """The test of the background's scale with all the events of that part's times, at any energy."""
        row = next(row for row in self._scored if _is_for_times(row[1], part))
        references = self.whole_references(row).within(part)
        on, off = self._in_part(row, part)
        fit = (
            self._scale_fit(references, WHOLE, on, off) if can_test_scale(references, on.arm.sum()) else None
        )
        return ScaleMismatch.of_fit(fit, references, on.arm.sum())

    def _in_part(self, row: Row, part: Bin) -> tuple[Sums, Sums]:
        """The sums of the observation and of the background's sample that serve a part."""
        is_own = has_own_references(row[1], self._scored[row][1].references)
        background = self._background[row].joined(part.places if is_own else range(1))
        return self._observed[row].joined(part.places), background

    def _scale_fit(self, references: References, part: Bin, on: Sums, off: Sums) -> ScaleFit | None:
        arm = Selection(energy=part.energy).apply(references.unpolarized).arm
        return ScaleFit.of_histograms(self._arm_edges, on.arm, arm_histogram(self._arm_edges, arm), off.arm)

    def _scored_sample(self, name: str, given: Selection, use_time: bool) -> tuple[Scorer, Sample]:
        """A method's scorer, and its events in memory with their scores."""
        observed, references = sample = self._samples[name]
        passed, estimator, selection = self._inputs.set_up(name, sample, given, use_time=use_time)
        if estimator.source_counts < (
            least := _LEAST_SIGMAS * math.sqrt(estimator.source_count_variances()[1])
        ):
            estimator = estimator.expecting(least)
        scorer = Scorer(estimator.for_scoring(), selection)
        own = estimator.references
        background = self._data.background
        unturned = references.unturned
        references = replace(
            references,
            unpolarized=scorer(references.unpolarized, estimator.unpolarized_rows),
            polarized=tuple(map(scorer, references.polarized, map(estimator.rows, own.polarized))),
            unturned=unturned and own.unturned and scorer(unturned, estimator.rows(own.unturned)),
            background=scorer(references.background, estimator.background_rows),
            background_scale=references.background_scale / self._data.stream.share,
            background_share=background.stream.share if background else 1.0,
            observed_share=self._data.stream.share,
            weigh=scorer.weigh,
        )
        return scorer, Sample(scorer(observed, estimator.rows(passed)), references)

    @cached_property
    def _observed(self) -> dict[Row, Sums]:
        held = {row: self._sums(row, sample.observed, None) for row, (_, sample) in self._scored.items()}
        stream = self._data.stream
        rest = map(self._inputs.frame.holding, stream.rest())
        return added_up(partial(self._of_block, None), rest, stream.count - len(stream.sample), held)

    @cached_property
    def _background(self) -> dict[Row, Sums]:
        held = {
            row: self._sums(row, sample.references.background, "background")
            for row, (_, sample) in self._scored.items()
        }
        if self._data.background is None:
            return held
        stream = self._data.background.stream
        rest = map(self._inputs.background_in_frame, stream.rest())
        return added_up(partial(self._of_block, "background"), rest, stream.count - len(stream.sample), held)

    def _weighed(self, events: Events, names: Iterable[str]) -> dict[str, Scatters]:
        basis, roll = self._inputs.basis, self._inputs.roll_at(events)
        seen = Scatters.of(events, basis)
        return {
            name: turned(self._samples[name].references.weigh(events, seen, basis), roll) for name in names
        }

    def _of_block(self, member_of: ReferenceName, events: Events, first: int) -> dict[Row, Sums]:
        weighed = self._weighed(events, self._samples)
        scored = cache(lambda name, scorer: scorer(scorer.estimator.timed(weighed[name], member_of)))
        return {
            row: self._sums(row, scored(row[0], scorer), member_of)
            for row, (scorer, _) in self._scored.items()
        }

    def _sums(self, row: Row, scored: Scatters, member_of: ReferenceName) -> Sums:
        (scorer, sample), axis = self._scored[row], row[1]
        is_shared = member_of == "background" and not has_own_references(axis, sample.references)
        return Sums.of(
            scored, scorer.selection, *bin_numbers(axis, scored, by_band_alone=is_shared), self._arm_edges
        )
