"""Setting the methods up on an observation's own twins, and fitting it and its bins."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from comptonpol.analysis.binned import Axis, doubts_of, gather_bins
from comptonpol.analysis.checks.observation import event_warnings
from comptonpol.analysis.inputs import FitInputs
from comptonpol.analysis.parts import within_energies
from comptonpol.analysis.results.binned import BinnedResult
from comptonpol.analysis.results.result import Result
from comptonpol.analysis.samples.contrast import contrast, peak_width
from comptonpol.analysis.samples.references import References, Sample
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.self_background.blanks import Blanks
from comptonpol.analysis.self_background.result import FEWEST_EVENTS, NetFit
from comptonpol.analysis.self_background.sums import Grouping, Scorer, Summer, Sums
from comptonpol.analysis.self_background.twins import MixedTwins, RingTwins, Twins
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.errors import InputError
from comptonpol.findings import Finding
from comptonpol.runtime.arrays import Array, thinned

# Of the source's contrast. Where twins at other attitudes keep more, the instrument turns too little to mix.
_MOST_KEPT_BY_MIXING = 0.3
# At a higher one the weights would be alike for an event and its twins, and cancel.
_PURITIES = 0.005, 0.1
_ARM_CUT = 1.5
_TRAINING_EVENTS = 100_000
# Each twin costs as much as the event, and lowers the noise less than the one before.
_TWINS, _TWINS_OF_MANY, _TWINS_OF_REFERENCES, _MANY = 8, 6, 4, 1_000_000
_FEWEST_REFERENCE_EVENTS, _REFERENCE_RATIO = 20_000, 20
# Of the background: the share that looks like the source.
_LIKE_THE_SOURCE = 0.2


def equivalent_counts(source_counts: float, counts: float) -> float:
    """Of a source with no background that is measured as well."""
    return max(source_counts, 0) ** 2 / (max(source_counts, 0) + _LIKE_THE_SOURCE * counts)


@dataclass(frozen=True, eq=False)
class SelfMeasurement:
    inputs: FitInputs
    plain: Sample
    """Of some events, with their twins as the background. It only sets the weights and the cuts."""
    summer: Summer
    chunks: Callable[[], Iterable[Events]]
    counts: int
    source_counts: float
    findings: Sequence[Finding]

    @classmethod
    def of(
        cls,
        events: Events,
        chunks: Callable[[], Iterable[Events]],
        counts: int,
        inputs: FitInputs,
        methods: Sequence[str],
        selection: Selection,
        known: Sequence[Finding] = (),
    ) -> "SelfMeasurement":
        """`events` are a sample of the `counts` that `chunks` gives. All are in the frame of the analysis."""
        if inputs.response.unpolarized is None or events.azimuth is not None:
            raise InputError(
                "`self_background` tells the source by its ARM, and so needs events with their directions "
                "and simulations of the source. Give a `background` instead."
            )
        if len(events) < FEWEST_EVENTS:
            raise InputError(f"`self_background` needs {FEWEST_EVENTS} events or more. Widen the interval.")
        basis, source_arm = inputs.basis, inputs.response.scatters[0].arm
        width, some = peak_width(source_arm), thinned(events, _TRAINING_EVENTS)
        level = contrast(thinned(source_arm), width).mean()
        purity = float(contrast(Scatters.of(events, basis).arm, width).mean() / level)
        twins = _twins_for(inputs, width, level)
        # From other places than the twins that are summed, which the weights then cannot know.
        others = next(twins.of(some, counts, 1))[1]
        assumed = float(np.clip(purity, *_PURITIES))
        inputs = replace(
            inputs, background=Background(others, 1 - assumed, is_displaced=isinstance(twins, RingTwins))
        )
        plain, samples = inputs.samples(some, methods)
        scorers = {
            name: _scorer(inputs, name, samples[name].references, assumed * len(some), selection, width)
            for name in methods
        }
        warnings = event_warnings(events, inputs.response, inputs.frame, inputs.placement)
        shown = Sample(
            plain.observed, replace(plain.references, background_scale=float(np.clip(1 - purity, 0, 1)))
        )
        summer = Summer(scorers, twins, Blanks.about(basis, width), basis)
        return cls(inputs, shown, summer, chunks, counts, purity * counts, [*known, *warnings])

    def results(self, trials: int, seed: int) -> dict[str, Result]:
        """Sums of so many events are Gaussian, and need no trials."""
        observed, references = self._observed(self.summer, None, 1), self._whole_references
        whole = slice(None)
        return {
            name: self._fit(name, observed, whole, references, whole).result(
                self.inputs, scorer.selection, self.findings
            )
            for name, scorer in self.summer.scorers.items()
        }

    def bins(
        self, axis: Axis, wholes: Mapping[str, Result], trials: int, seed: int
    ) -> dict[str, BinnedResult]:
        axis.require_usable(self.inputs)
        summer, groups, grouping = self.summer, len(axis.edges) - 1, partial(_bin_of, axis)
        if axis.name == "time" and isinstance(summer.twins, MixedTwins):
            summer = replace(summer, twins=summer.twins.within(np.array(axis.edges)))
        is_placed = self.inputs.timeline is not None and self.inputs.timeline.is_placed
        has_own = axis.name == "energy" or (axis.name == "time" and is_placed)
        observed = self._observed(summer, grouping, groups)
        references = self._references(summer, grouping, groups) if has_own else self._whole_references

        def fit(name: str, first: int, last: int, _: int | None) -> Result:
            part, selection = slice(first, last), summer.scorers[name].selection
            if axis.name == "energy":
                selection = within_energies(selection, axis.edges[first], axis.edges[last])
            return self._fit(name, observed, part, references, part if has_own else slice(None)).result(
                self.inputs, selection, doubts_of(wholes[name])
            )

        is_own = axis.has_own_references(is_placed)
        return {
            name: gather_bins(name, axis, partial(fit, name), seed, has_own_references=is_own)
            for name in summer.scorers
        }

    def _observed(self, summer: Summer, grouping: Grouping | None, groups: int) -> dict[str, Sums]:
        twins = _TWINS if self.counts < _MANY else _TWINS_OF_MANY
        return summer(self.chunks(), twins, self.inputs.frame.roll, grouping, groups)

    @cached_property
    def _runs(self) -> list[Events]:
        """No more of them than the background lets matter."""
        needed = _REFERENCE_RATIO * equivalent_counts(self.source_counts, self.counts)
        return [
            thinned(run, 2 * round(max(needed, _FEWEST_REFERENCE_EVENTS)))
            for run in self.inputs.response.runs
        ]

    @cached_property
    def _whole_references(self) -> list[dict[str, Sums]]:
        return self._references(self.summer, None, 1)

    def _references(self, summer: Summer, grouping: Grouping | None, groups: int) -> list[dict[str, Sums]]:
        """The unpolarized run, the polarized ones and, under a roll, the first again as it is."""
        roll, (unpolarized, *_) = self.inputs.frame.roll, self._runs
        runs = [(run, roll if run is unpolarized else None) for run in self._runs] + [
            (unpolarized, None)
        ] * bool(roll)
        return [summer([run], _TWINS_OF_REFERENCES, turn, grouping, groups) for run, turn in runs]

    def _fit(
        self,
        name: str,
        observed: Mapping[str, Sums],
        part: slice,
        references: list[dict[str, Sums]],
        own: slice,
    ) -> NetFit:
        unpolarized, *runs = (sums[name].joined(own) for sums in references)
        unturned = runs.pop() if self.inputs.frame.roll else None
        source, *polarized = (
            scatters[: int(sums.counts)]
            for scatters, sums in zip(self.inputs.response.scatters, (unpolarized, *runs), strict=True)
        )
        summed = replace(
            self.plain.references,
            unpolarized=source,
            polarized=tuple(polarized),
            background=source[:0],
            unturned=source if unturned else None,
        )
        return NetFit(
            self.summer.scorers[name], summed, observed[name].joined(part), unpolarized, runs, unturned
        )


def _twins_for(inputs: FitInputs, width: float, source_contrast: float) -> Twins:
    if inputs.placement is not None and inputs.source.is_on_sky:
        mixed, run = MixedTwins.along(inputs.placement), thinned(inputs.response.runs[0])
        arm = Scatters.of(next(mixed.of(run, 0, 1))[1], inputs.basis).arm
        if contrast(arm, width).mean() < _MOST_KEPT_BY_MIXING * source_contrast:
            return mixed
    return RingTwins.about(inputs.basis, width)


def _scorer(
    inputs: FitInputs, name: str, references: References, source_counts: float, given: Selection, width: float
) -> Scorer:
    method, per_event = inputs.method(name), source_counts / len(references.unpolarized)
    references = references.select(given)
    selection = method.cuts(references, per_event * len(references.unpolarized), given)
    if given.arm_deg is None and selection.arm_deg is not None:
        # A wider cut would keep the source's twins too.
        selection = replace(
            selection, arm_deg=min(selection.arm_deg, round(math.degrees(_ARM_CUT * width), 1))
        )
    references = references.select(selection)
    counts = per_event * len(references.unpolarized) + references.background_counts
    return Scorer(method, method.estimator(references, counts), selection)


def _bin_of(axis: Axis, events: Events) -> Array:
    edges, values = np.array(axis.edges), events[axis.name]
    if axis.name == "phase":
        values = edges[0] + (values - edges[0]) % 1
    in_bin = np.searchsorted(edges, values, side="right") - 1 - (axis.name == "time") * (values == edges[-1])
    return np.where(in_bin < len(edges) - 1, in_bin, -1)
