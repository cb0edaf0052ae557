"""Polarization in bins of time, energy or phase, and a test of whether it is constant."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from comptonpol.analysis.checks.comparison import Comparison
from comptonpol.analysis.checks.hardness import spectrum_changes
from comptonpol.analysis.checks.limits import RARE
from comptonpol.analysis.checks.mismatch import Mismatch
from comptonpol.analysis.checks.scale import ScaleMismatch
from comptonpol.analysis.constancy import constancy_of, group_ends
from comptonpol.analysis.fit import measure
from comptonpol.analysis.inputs import FitInputs
from comptonpol.analysis.parts import Parts, Prepared, within_energies
from comptonpol.analysis.results.binned import BinnedResult
from comptonpol.analysis.results.result import Result
from comptonpol.analysis.samples.references import Sample
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.spectra.fit import FittedSpectrum
from comptonpol.analysis.spectra.in_bins import BinSpectra
from comptonpol.data.phases import phase_window
from comptonpol.data.steps import Steps, closed
from comptonpol.errors import InputError
from comptonpol.findings import Finding
from comptonpol.limits import MOST_ANALYSIS_BINS
from comptonpol.physics.spectra import BandWeights
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.parallel import map_tasks

BIN_TRIALS = 1000
_MOST_CHECKED_BINS = 24


@dataclass(frozen=True, eq=False)
class Axis:
    name: str
    edges: Sequence[float]
    phase_share: Callable[[Steps], float] | None = None
    """Of the fitted live time, in a window of phase."""

    def __post_init__(self) -> None:
        if len(self.edges) > MOST_ANALYSIS_BINS + 1:
            raise InputError(f"The {self.name} bins are more than {MOST_ANALYSIS_BINS:,}. Give fewer edges.")

    def window(self, first: int, last: int) -> Steps:
        """From one edge to another. The last bin of time holds its end."""
        ends = self.edges[first], self.edges[last]
        if self.name == "phase":
            return phase_window([ends])
        return closed(*ends) if self.name == "time" and last == len(self.edges) - 1 else Steps.over([ends])

    def holds(self, first: int, last: int, scatters: Scatters) -> Array:
        """All do, of a sample that lacks the column."""
        values = getattr(scatters, self.name)
        return np.ones(len(scatters), bool) if values is None else self.window(first, last).holds(values)

    def has_own_references(self, is_placed: bool) -> bool:
        """Whether no two of its bins share reference events."""
        return self.name == "energy" or (self.name == "time" and is_placed)

    def require_usable(self, inputs: FitInputs) -> None:
        if self.name == "time" and inputs.timeline and inputs.timeline.is_lost:
            raise InputError(
                "Time bins need references that have the observation's attitudes at its own times, and these "
                "do not. Simulate them along the same orientation, as `simulate_response` does."
            )


@dataclass(frozen=True, eq=False)
class BinMismatches:
    """A fault of one bin alone is diluted in the whole. They are found once, for all methods."""

    comparison: Comparison | None
    axis: Axis
    _found: dict[tuple[int, int], list[Mismatch]] = field(default_factory=dict)

    def between(
        self, first: int, last: int, parts: Parts, spectrum: BandWeights | None = None
    ) -> list[Mismatch]:
        if self.comparison is None:
            return []
        if (first, last) not in self._found:
            axis, level = self.axis, None
            window, references = axis.window(first, last), parts.sample.references
            if axis.phase_share:
                level = axis.phase_share(window) * references.background_counts, references.scale_error
            elif axis.name == "time":
                references = parts.sample_during(window).references
                level = references.background_counts, references.scale_error
            is_own = axis.has_own_references(
                references.timeline is not None and references.timeline.is_placed
            )
            part = self.comparison.within(
                partial(axis.holds, first, last), level, spectrum, own_references=is_own
            )
            self._found[first, last] = part.mismatches()
        return self._found[first, last]


def fit_each_bin(
    inputs: FitInputs,
    sample: Sample,
    whole: Result,
    own: BinMismatches,
    selection: Selection,
    trials: int,
    seed: int,
    spectra: BinSpectra | None = None,
) -> BinnedResult:
    """All bins share the cuts of the whole, and its doubts."""
    method, axis = whole.method, own.axis
    axis.require_usable(inputs)
    if axis.name == "energy":
        selection = within_energies(selection, axis.edges[0], axis.edges[-1])
    parts = Parts(inputs, sample, method, selection)

    def sample_of(first: int, last: int) -> Sample:
        window = axis.window(first, last)
        if axis.phase_share:
            return parts.sample_in_phase(window, axis.phase_share(window))
        return parts.sample_during(window)

    def prepare(first: int, last: int) -> Prepared:
        if axis.name == "energy":
            return parts.in_energy(axis.edges[first], axis.edges[last])
        window = axis.window(first, last)
        return parts.in_phase(window, axis.phase_share(window)) if axis.phase_share else parts.during(window)

    def fit(first: int, last: int, seed: int | None) -> Result:
        findings, ratios = doubts_of(whole), None
        if spectra and spectra.fit((first, last), part := sample_of(first, last)):
            findings = [one for one in findings if one.code not in of_the_spectrum]
        if spectra and (fitted := spectra.own((first, last))):
            ratios = fitted.over(spectra.simulated.spectrum)
            references = fitted.applied_to(part.references, spectra.simulated.spectrum)
            prepared = parts.anew(Sample(part.observed, references))
            findings += [one for one in fitted.findings() if spectra.simulated.is_fitted and not one.is_note]
        else:
            prepared = prepare(first, last)
        return measure(
            inputs,
            *prepared,
            0 if seed is None else trials,
            seed or 0,
            findings=findings,
            mismatches=own.between(first, last, parts, ratios),
            scale_mismatch=ScaleMismatch.of(sample_of(first, last)) if axis.name == "time" else None,
            window=axis.window(first, last) if axis.name == "time" else None,
            with_published_errors=False,
            is_judged=seed is not None,
        )

    fits: list[FittedSpectrum | None] = []
    of_the_spectrum: set[str] = set()
    if spectra:
        bins = list(itertools.pairwise(range(len(axis.edges))))
        for ends in (*bins, (0, len(bins))):
            with suppress(InputError):
                spectra.fit(ends, sample_of(*ends))
        fits, of_the_spectrum = list(map(spectra.own, bins)), _caused_by_the_spectrum(spectra, own, parts)
    is_placed = inputs.timeline is not None and inputs.timeline.is_placed
    binned = gather_bins(
        method, axis, fit, seed, has_own_references=any(fits) or axis.has_own_references(is_placed)
    )
    has_spectra = any(fits) or bool(spectra and spectra.simulated.is_fitted)
    warnings = [
        one for one in _time_warnings(parts, axis) if not (has_spectra and one.code == "varying-spectrum")
    ]
    return replace(
        binned,
        spectra=tuple(one.summary if one else None for one in fits) if has_spectra else (),
        _findings=(*binned._findings, *warnings),
    )


def _caused_by_the_spectrum(spectra: BinSpectra, mismatches: BinMismatches, parts: Parts) -> set[str]:
    """The codes of the whole's mismatches that a bin with the right spectrum does not inherit."""
    whole = 0, len(mismatches.axis.edges) - 1
    # Spectra that differ add up to one that no form may fit.
    codes = {"spectrum", "scatter-angle"}
    if fitted := spectra.own(whole):
        left = mismatches.between(*whole, parts, fitted.over(spectra.simulated.spectrum))
        codes |= {one.variable.code for one in left} - {
            one.variable.code for one in left if one.p_value < RARE
        }
    return codes


def doubts_of(whole: Result) -> list[Finding]:
    """A mismatch that only the whole observation is bright enough to show is in every part of it."""
    return [one for one in whole._findings if one.casts_doubt and one.code != "no-maximum"]


def gather_bins(
    method: str,
    axis: Axis,
    fit: Callable[[int, int, int | None], Result],
    seed: int,
    *,
    has_own_references: bool,
) -> BinnedResult:
    """`fit` takes the places of two edges, and a seed if trials are wanted."""

    def fit_bin(number: int, rng: np.random.Generator) -> Result | str:
        try:
            return fit(number, number + 1, int(rng.integers(1 << 62)))
        except InputError as error:
            return str(error)

    numbers = range(len(axis.edges) - 1)
    outcomes = list(map_tasks(fit_bin, numbers, seed=seed, purpose=f"{method} in {axis.name} bins"))
    results = tuple(outcome if isinstance(outcome, Result) else None for outcome in outcomes)
    reasons = tuple(outcome if isinstance(outcome, str) else None for outcome in outcomes)
    warnings = []
    if failed := [reason for reason in reasons if reason]:
        text = f"{len(failed)} of {len(results)} {axis.name} bins have no result. In the first: {failed[0]}"
        warnings.append(Finding("failed-bins", text, method, subject=axis.name))
    # Faint bins are fitted again together: their own likelihoods are too rough to add.
    groups = []
    for first, last in itertools.pairwise(group_ends(results)):
        with suppress(InputError):
            groups.append((results[first] if last == first + 1 else None) or fit(first, last, None))
    constancy = constancy_of(groups, own_references=has_own_references)
    return BinnedResult(
        method, axis.name, tuple(map(float, axis.edges)), results, reasons, constancy, (), tuple(warnings)
    )


def _time_warnings(parts: Parts, axis: Axis) -> Iterator[Finding]:
    if axis.name != "time" or (time := parts.sample.observed.time) is None:
        return

    def samples(edges: Iterable[float]) -> Iterator[Sample]:
        for ends in itertools.pairwise(edges):
            with suppress(InputError):
                yield parts.sample_during(closed(*ends))

    def selected(sample: Sample) -> Iterator[Sample]:
        with suppress(InputError):
            yield Sample(
                parts.whole.selection.apply(sample.observed), sample.references.select(parts.whole.selection)
            )

    # The thirds of the counts are brighter than most bins, but miss what repeats with each orbit.
    thirds = list(samples(np.clip(np.quantile(time, [0, 1 / 3, 2 / 3, 1]), axis.edges[0], axis.edges[-1])))
    bins = samples(axis.edges[: _MOST_CHECKED_BINS + 1])
    if any(map(ScaleMismatch.of, itertools.chain(thirds, bins))):
        yield Finding(
            "background-rate",
            "the background's rate is not the one by which it is shared among the time "
            "bins, which widens their errors. With `background_scale='fit'` each bin fits its own.",
            parts.method,
        )
    elif spectrum_changes([part for third in thirds for part in selected(third)]):
        yield Finding(
            "varying-spectrum",
            "the spectrum changes in time, while all bins share one response. Each bin's errors allow for "
            "the difference that it shows. With references from `simulate_response`, each bin gets its own.",
            parts.method,
        )
