"""Polarization in bins of time or energy, and a test of whether it is constant."""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from comptonpol.analysis.calibrated import METHODS, Calibrated, check_options
from comptonpol.analysis.checks.counts import require_counts
from comptonpol.analysis.checks.observation import event_warnings
from comptonpol.analysis.checks.shapes import shape_warnings, spectrum_changes
from comptonpol.analysis.constancy import constancy_of, group_ends
from comptonpol.analysis.fit import measure
from comptonpol.analysis.inputs import FitInputs, Sample
from comptonpol.analysis.results.binned import BinnedResult
from comptonpol.analysis.results.result import Interval, Result
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.errors import InputError, require_kinds
from comptonpol.frames.source import Source
from comptonpol.runtime.parallel import map_tasks

BIN_TRIALS = 1000
MOST_BINS = 10_000
# So many background events are not missing by chance.
_MISSING_EVENTS = 12


def fit_bins(
    events: Events,
    response: Response,
    background: Background | None = None,
    *,
    time_bins: Sequence[float] | None = None,
    energy_bins: Sequence[float] | None = None,
    method: str = METHODS[0],
    selection: Selection | None = None,
    convention: str | None = None,
    source: Source | None = None,
    binning: str = "adaptive",
    trials: int = BIN_TRIALS,
    seed: int = 0,
) -> BinnedResult:
    """Fit the bins between the edges `time_bins` or `energy_bins`.

    The background is shared among time bins by their widths, so their edges must span the interval to which
    it is scaled.
    """
    check_options(method, binning, trials)
    require_kinds((events, Events), (background, Background), (selection, Selection))
    edges = energy_bins if time_bins is None else time_bins
    if edges is None or (time_bins is not None and energy_bins is not None):
        raise InputError("Give exactly one of time_bins and energy_bins.")
    if np.ndim(edges) != 1 or len(edges) < 2:
        raise InputError("Give a list of two or more bin edges, such as np.linspace(start, stop, bins + 1).")
    if time_bins is not None:
        _require_span(events, background, min(edges), max(edges))
    events, setting = FitInputs.of(events, response, background, source, convention, binning)
    selection = selection or Selection()
    warnings, samples = event_warnings(setting, events), setting.samples(events, [method])
    warnings += shape_warnings(samples["mlm"], selection)
    axis, window = ("energy", None) if time_bins is None else ("time", max(edges) - min(edges))
    binned = fit_each_bin(setting, samples[method], method, axis, edges, window, selection, trials, seed)
    return replace(binned, warnings=(*warnings, *binned.warnings))


def _require_span(events: Events, background: Background | None, start: float, stop: float) -> None:
    if len(events.between(start, np.nextafter(stop, np.inf))) < len(events):
        raise InputError("Some events lie outside the time bins. Choose the events that the edges span.")
    if background and len(events):
        beyond = max(events["time"].min() - start, stop - events["time"].max())
        if background.scale * len(background.events) * beyond > _MISSING_EVENTS * (stop - start):
            raise InputError(
                f"The time bins reach {beyond:.4g} s beyond the events, and would take a share of their "
                "background. Let the edges span just the interval to which the background is scaled."
            )


def fit_each_bin(
    setting: FitInputs,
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
    if axis == "time" and setting.source.is_on_sky and setting.response.unpolarized is not None:
        raise InputError(
            "A response on the sky holds only for the whole observation, not for the attitudes of one time "
            "bin. Fit each interval by itself, with --on."
        )
    if axis == "energy":
        selection = replace(selection, energy=_overlap(selection, edges[0], edges[-1]))
    whole = setting.prepare(method, sample, selection, use_time=False)[1]
    observed, references = whole.selection.apply(sample.observed), sample.references.select(whole.selection)

    def prepare(start: float, stop: float) -> tuple[Scatters, Calibrated]:
        if axis == "energy":
            within = replace(whole.selection, energy=_overlap(whole.selection, start, stop))
            return setting.prepare(method, Sample(observed, references), within)
        assert observed.time is not None and window is not None
        is_before_stop = observed.time <= stop if stop == edges[-1] else observed.time < stop
        own = observed.where((observed.time >= start) & is_before_stop)
        require_counts(len(own), whole.selection)
        scale = references.background_scale * (stop - start) / window
        if own.roll is not None:
            return setting.prepare(
                method, Sample(own, replace(references, background_scale=scale)), whole.selection
            )
        return own, whole.observing(whole.estimator.rows(own), scale)

    def fit_bin(ends: Interval, rng: np.random.Generator) -> Result | str:
        try:
            return measure(
                setting,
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
            groups.append(alone or measure(setting, *prepare(edges[first], edges[last]), trials=0, seed=0))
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
