"""Polarization in bins of time or energy, and a test of whether it is constant."""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from comptonpol.analysis.calibrated import Calibrated
from comptonpol.analysis.checks.counts import require_counts
from comptonpol.analysis.checks.shapes import spectrum_changes
from comptonpol.analysis.constancy import constancy_of, group_ends
from comptonpol.analysis.fit import measure
from comptonpol.analysis.inputs import FitInputs
from comptonpol.analysis.results.binned import BinnedResult
from comptonpol.analysis.results.result import Result
from comptonpol.analysis.samples.references import Sample
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.arguments import Interval
from comptonpol.errors import InputError
from comptonpol.runtime.parallel import map_tasks

BIN_TRIALS = 1000
MOST_BINS = 10_000


def fit_each_bin(
    inputs: FitInputs,
    sample: Sample,
    method: str,
    axis: str,
    edges: Sequence[float],
    window: float | None,
    selection: Selection,
    trials: int,
    seed: int,
) -> BinnedResult:
    """`window` is the time to which the background is scaled. All bins share the cuts of the whole."""
    if not 2 <= len(edges) <= MOST_BINS + 1 or not np.all(np.isfinite(edges)) or np.any(np.diff(edges) <= 0):
        raise InputError(f"The {axis} bins need 2 to {MOST_BINS + 1:,} finite edges, in rising order.")
    if axis == "time" and inputs.source.is_on_sky and inputs.response.unpolarized is not None:
        raise InputError(
            "A response on the sky holds only for the whole observation, not for the attitudes of one time "
            "bin. Fit each interval by itself, with `on`."
        )
    if axis == "energy":
        selection = replace(selection, energy=_overlap(selection, edges[0], edges[-1]))
    whole = inputs.prepare(method, sample, selection, use_time=False)[1]
    observed, references = whole.selection.apply(sample.observed), sample.references.select(whole.selection)

    def prepare(start: float, stop: float) -> tuple[Scatters, Calibrated]:
        if axis == "energy":
            within = replace(whole.selection, energy=_overlap(whole.selection, start, stop))
            return inputs.prepare(method, Sample(observed, references), within)
        assert observed.time is not None and window is not None
        is_before_stop = observed.time <= stop if stop == edges[-1] else observed.time < stop
        own = observed.where((observed.time >= start) & is_before_stop)
        require_counts(len(own), whole.selection)
        scale = references.background_scale * (stop - start) / window
        if own.roll is not None:
            return inputs.prepare(
                method, Sample(own, replace(references, background_scale=scale)), whole.selection
            )
        return own, whole.observing(whole.estimator.rows(own), scale)

    def fit_bin(ends: Interval, rng: np.random.Generator) -> Result | str:
        try:
            return measure(
                inputs,
                *prepare(*ends),
                trials,
                int(rng.integers(1 << 62)),
                with_published_errors=False,
            )
        except InputError as error:
            return str(error)

    outcomes = list(
        map_tasks(fit_bin, list(itertools.pairwise(edges)), seed=seed, purpose=f"{method} in {axis} bins")
    )
    results = tuple(outcome if isinstance(outcome, Result) else None for outcome in outcomes)
    reasons = tuple(outcome if isinstance(outcome, str) else None for outcome in outcomes)
    failed = [reason for reason in reasons if reason]
    warnings = []
    if failed:
        warnings.append(
            f"{method}: {len(failed)} of {len(results)} {axis} bins have no result. In the first: {failed[0]}"
        )
    # Faint bins are fitted again together: their own likelihoods are too rough to add.
    groups = []
    for first, last in itertools.pairwise(group_ends(results)):
        with suppress(InputError):
            alone = results[first] if last == first + 1 else None
            groups.append(alone or measure(inputs, *prepare(edges[first], edges[last]), trials=0, seed=0))
    constancy = constancy_of(groups, own_references=axis == "energy")
    if axis == "time" and spectrum_changes(observed, references, edges[0], edges[-1], window or 0):
        warnings.append(
            f"{method}: the spectrum changes in time, while all bins share one response. That biases the "
            "bins of `standard` and can fake a change of polarization; the likelihood methods suffer far "
            "less."
        )
    return BinnedResult(method, axis, tuple(map(float, edges)), results, reasons, constancy, tuple(warnings))


def _overlap(selection: Selection, start: float, stop: float) -> Interval:
    low, high = selection.energy or (0, np.inf)
    if max(low, start) >= min(high, stop):
        raise InputError(
            f"{start:g} to {stop:g} keV lies outside the selection ({selection}). Widen the cut."
        )
    return max(low, start), min(high, stop)
