"""Summing the scores of a steady source's events, less those of their off events (method.md, section 11)."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from comptonpol.analysis.attitude.rolling import turned
from comptonpol.analysis.datasets.events import ObservedEvents
from comptonpol.analysis.datasets.sums import AZIMUTH_BINS, FEWEST_EVENTS, OffEventFit, Sums
from comptonpol.analysis.reduction.control_regions import ControlRegions, excess_variances, region_sums
from comptonpol.analysis.reduction.inputs import FitInputs
from comptonpol.analysis.reduction.off_events import REFERENCE_COPIES, Copy, OffEvents, RingBackground
from comptonpol.analysis.reduction.summed import (
    ScoredEvents,
    Scorer,
    added_up,
    bin_numbers,
    has_own_references,
    require_many,
    summed_events,
)
from comptonpol.analysis.samples.bins import Axis, Bin
from comptonpol.analysis.samples.contrast import contrast, peak_width
from comptonpol.analysis.samples.references import References, Sample
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.spectra.fit import FittedSpectrum
from comptonpol.analysis.uncertainty.matching import WEIGHT
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.data.stream import EventStream
from comptonpol.errors import InputError
from comptonpol.frames.conventions import Basis
from comptonpol.runtime.arrays import Array, quasi_random, thinned
from comptonpol.runtime.parallel import over_blocks

# At a higher purity the weights would be alike for an event and its off events, and cancel.
_PURITIES = 0.005, 0.1
# In widths of the ARM peak. A wider cut would keep the source's off events too.
_ARM_CUT = 1.5
_TRAINING_EVENTS = 100_000
# Each off event costs as much as the event, and lowers the noise less than the one before.
_COPIES, _COPIES_OF_MANY, _MANY = 8, 6, 1_000_000
# The share of the background that looks like the source.
_LIKE_THE_SOURCE = 0.2
# Strips put many events on the edge of a bin of eta, and their off events on either side of it.
_BLUR, _BLUR_STEP = 2 * np.pi / AZIMUTH_BINS, 3**0.5
_FEWEST_REFERENCE_EVENTS, _REFERENCE_RATIO = 20_000, 20
# A block holds all the copies of its events at once.
_BLOCK_LENGTH = 0.5
_REGIONS = "control regions"


def equivalent_counts(source_counts: float, counts: float) -> float:
    """The counts of a source with no background that would be measured as well."""
    return max(source_counts, 0) ** 2 / (max(source_counts, 0) + _LIKE_THE_SOURCE * counts)


def copies_for(counts: int) -> int:
    """The number of off events that each of so many events gets."""
    return _COPIES if counts < _MANY else _COPIES_OF_MANY


def _rough_purity(events: Events, inputs: FitInputs, width: float) -> float:
    """The source's share of the events, from the ARM peak and its side bands."""
    source = contrast(thinned(inputs.response.scatters[0].arm), width).mean()
    return float(contrast(Scatters.of(events, inputs.basis).arm, width).mean() / source)


def with_fewer_references(inputs: FitInputs, events: Events, counts: int) -> FitInputs:
    """The inputs with no more reference events than the background of so many counts lets matter."""
    response = inputs.response
    source_counts = counts * _rough_purity(events, inputs, peak_width(response.scatters[0].arm))
    needed = max(_REFERENCE_RATIO * equivalent_counts(source_counts, counts), _FEWEST_REFERENCE_EVENTS)
    if len(response.runs[0]) <= 2 * needed:
        return inputs
    return replace(
        inputs, response=response.with_runs(thinned(run, 2 * round(needed)) for run in response.runs)
    )


def set_up_scorers(
    events: Events, counts: int, inputs: FitInputs, off_events: OffEvents
) -> tuple[Sample, dict[str, Scorer]]:
    """Some of the events with off events as their background, and the methods that were set up on those."""
    if len(events) < FEWEST_EVENTS:
        raise InputError(f"`self_background` needs {FEWEST_EVENTS} events or more. Widen the interval.")
    some, purity = thinned(events, _TRAINING_EVENTS), _rough_purity(events, inputs, off_events.width)
    # From other places than the off events that are summed, which the weights then cannot know.
    _, others = next(off_events.of(some, counts, 1))
    assumed, given = float(np.clip(purity, *_PURITIES)), inputs.settings.selection
    background = Background(others, 1 - assumed, is_displaced=isinstance(off_events, RingBackground))
    (observed, references), samples = replace(inputs, background=background).samples(
        some, inputs.settings.methods
    )
    scorers = {}
    for name, sample in samples.items():
        method, own = inputs.method(name), sample.references.select(given)
        per_event = assumed * len(some) / len(references.unpolarized)
        selection = method.cuts(own, per_event * len(own.unpolarized), given)
        if given.arm_deg is None and selection.arm_deg is not None:
            widest = round(math.degrees(_ARM_CUT * off_events.width), 1)
            selection = replace(selection, arm_deg=min(selection.arm_deg, widest))
        own = own.select(selection)
        estimator = method.estimator(own, per_event * len(own.unpolarized) + own.background_counts)
        scorers[name] = Scorer(estimator.for_scoring(), selection)
    return Sample(observed, replace(references, background_scale=float(np.clip(1 - purity, 0, 1)))), scorers


@dataclass(frozen=True, eq=False)
class OffEventSums:
    """The net sums of an observation, for each method and each of those axes. None stands for the whole.

    Attributes:
        inputs: What the events are fitted with.
        stream: The events, in the frame of the analysis.
        references: The references, before they are scored.
        off_events: The way in which off events are made.
        scorers: The methods.
        axes: The axes.
    """

    inputs: FitInputs
    stream: EventStream
    references: References
    off_events: OffEvents
    scorers: Mapping[str, Scorer]
    axes: Sequence[Axis | None]

    def observed(self, name: str, part: Bin, spectrum: FittedSpectrum | None = None) -> ObservedEvents:
        """The method with the sums of that part. Its references are thinned to any `spectrum`."""
        scorer, observed = self.scorers[name], self._observed[name, part.axis].joined(part.places)
        selection, references = part.narrowed(scorer.selection), self._references[name].within(part)
        require_many(observed, selection)
        references = spectrum.applied_to(references) if spectrum else references
        own = part.places if has_own_references(part.axis, references) else range(1)
        excess = excess_variances(
            self._observed[_REGIONS, part.axis][part.places].sum(axis=0),
            self._source_regions[_REGIONS, part.axis][own].sum(axis=0),
        )
        mock_events = self._mock_events[name].scores
        assert mock_events is not None
        references = references.select(replace(selection, arm_deg=None))
        fit = OffEventFit(references, observed, scorer.estimator, mock_events, selection, excess)
        return summed_events(self.inputs, name, fit, selection)

    @property
    def excess(self) -> Array:
        """For each part of y, the variance that the control regions show beyond chance, over that."""
        return excess_variances(*(sums[_REGIONS, None][0] for sums in (self._observed, self._source_regions)))

    def scored(self, name: str, off_events: OffEvents | None = None) -> ScoredEvents:
        """All events with a method's scores, less those of their off events or of those others."""
        scorers, count = {name: self.scorers[name]}, copies_for(self.stream.count)
        sums = replace(self, off_events=off_events, scorers=scorers, axes=[None]) if off_events else self
        is_alike = type(sums.off_events) is type(self.off_events)

        def total(sums_of: Callable[[Scatters], Array]) -> Array:
            def of_block(events: Events, first: int) -> dict[str, Array]:
                copies = sums.off_events.copies(events, first, count)
                return {
                    name: sums_of(sums._scored(copies, first, self.inputs.roll_at(events), scorers)[name])
                }

            return added_up(of_block, self.stream.chunks(), self.stream.count, {}, _BLOCK_LENGTH)[name]

        excess = (self if is_alike else replace(sums, scorers={})).excess
        return ScoredEvents(sums._references[name], total, excess=excess)

    @cached_property
    def _observed(self) -> dict[tuple[str, Axis | None], Any]:
        return self._added_up(self.stream.chunks(), copies_for(self.stream.count), self.scorers)

    @cached_property
    def _source_regions(self) -> dict[tuple[str, Axis | None], Any]:
        return self._added_up(self.inputs.response.runs[:1], REFERENCE_COPIES, {}, is_reference=True)

    @cached_property
    def _mock_events(self) -> dict[str, Scatters]:
        some = thinned(self.stream.sample)
        seen = Scatters.of(some, self.inputs.basis)
        return self._all_scored(some, seen, copies_for(self.stream.count), self.scorers, is_turned=True)

    @cached_property
    def _references(self) -> dict[str, References]:
        (run, *others), plain = self.inputs.response.runs, self.references
        scored = partial(self._all_scored, count=REFERENCE_COPIES, scorers=self.scorers)
        unpolarized = scored(run, plain.unpolarized, is_turned=True)
        unturned = plain.unturned and scored(run, plain.unturned)
        polarized = list(map(scored, others, plain.polarized))
        return {
            name: replace(
                plain,
                unpolarized=unpolarized[name],
                polarized=tuple(run[name] for run in polarized),
                unturned=unturned[name] if unturned else None,
                weigh=partial(self._weigh, name),
            )
            for name in self.scorers
        }

    def _weigh(self, name: str, events: Events, seen: Scatters, basis: Basis) -> Scatters:
        return self._all_scored(events, seen, REFERENCE_COPIES, {name: self.scorers[name]})[name]

    def _all_scored(
        self,
        events: Events,
        seen: Scatters,
        count: int,
        scorers: Mapping[str, Scorer],
        *,
        is_turned: bool = False,
    ) -> dict[str, Scatters]:
        """By method, `seen` with its scores. Only a run that `is_turned` by any roll is histogrammed."""
        columns = ["eta", "predictions", "scores", *(["azimuth_counts"] if is_turned else [])]

        def of_block(rows: slice) -> dict[str, list[Array | None]]:
            roll = self.inputs.roll_at(events[rows]) if is_turned else None
            each = self._scored(
                self.off_events.copies(events[rows], rows.start, count), rows.start, roll, scorers
            )
            return {name: [getattr(one, column) for column in columns] for name, one in each.items()}

        blocks, scored = over_blocks(of_block, len(events), length=_BLOCK_LENGTH), {}
        for name in scorers:
            parts = zip(columns, *(block.pop(name) for block in blocks), strict=True)
            own: dict[str, Any] = {
                key: np.concatenate(each, -1) for key, *each in parts if each[0] is not None
            }
            scored[name] = replace(seen, copies=None, **own)
        return scored

    def _added_up(
        self,
        chunks: Iterable[Events],
        count: int,
        scorers: Mapping[str, Scorer],
        *,
        is_reference: bool = False,
    ) -> dict[tuple[str, Axis | None], Any]:
        regions = ControlRegions(self.off_events)

        def of_block(events: Events, first: int) -> dict[tuple[str, Axis | None], Any]:
            copies, roll = self.off_events.copies(events, first, count), self.inputs.roll_at(events)
            seen = turned(Scatters.of(events, self.inputs.basis), roll)
            scored = self._scored(copies, first, roll, scorers)
            values, sums = regions.net_values(copies, seen.mu, roll), dict[tuple[str, Axis | None], Any]()
            for axis in self.axes:
                is_shared = is_reference and not has_own_references(axis, self.references)
                bins = bin_numbers(axis, seen, by_band_alone=is_shared)
                sums[_REGIONS, axis] = region_sums(values, seen, *bins)
                for name, scorer in scorers.items():
                    sums[name, axis] = Sums.of(scored[name], scorer.selection, *bins, np.empty(0))
            return sums

        return added_up(of_block, chunks, self.stream.count, {}, _BLOCK_LENGTH)

    def _scored(
        self, copies: Sequence[Copy], first: int, roll: Array | None, scorers: Mapping[str, Scorer]
    ) -> dict[str, Scatters]:
        """By method, the events with their net `scores` and their `azimuth_counts`."""
        basis, count = self.inputs.basis, len(copies[0][1])
        blur = _BLUR * (quasi_random(count, first, _BLUR_STEP) - 0.5)
        seen = [Scatters.of(copy, basis) for _, copy in (copies if scorers else ())]
        blurred = [replace(one, eta=one.eta + blur) for one in seen]
        azimuths = [seen[0]] * len(seen) if seen and self.off_events.keeps_azimuth else blurred
        places = [turned(one, roll).azimuth_bin(AZIMUTH_BINS) for one in azimuths]
        scored = {}
        for name, scorer in scorers.items():
            weigh = scorer.estimator.references.weigh
            each = [
                scorer(turned(weigh(copy, one, basis), roll))
                for (_, copy), one in zip(copies, blurred, strict=True)
            ]
            y = np.array(
                [weights * one.scores for (weights, _), one in zip(copies, each, strict=True)], np.float32
            )
            counts = np.array([places, y[:, WEIGHT]], np.float16)
            scored[name] = replace(each[0], scores=y.sum(axis=0), azimuth_counts=counts)
        return scored
