"""All that a method may learn from before it sees the azimuths of the observation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from comptonpol.analysis.samples.bins import Bin
from comptonpol.analysis.samples.grid import quantile_edges
from comptonpol.analysis.samples.response import MIN_REFERENCE_EVENTS, Response
from comptonpol.analysis.samples.scale_fit import ScaleFit
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.samples.timeline import Timeline
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.frames.conventions import Basis
from comptonpol.physics.spectra import BandWeights
from comptonpol.runtime.arrays import Array, quasi_random

_IDEAL_EVENTS = (20_000, 100_000)
IDEAL_AZIMUTHS = 6
Weighting = Callable[[Events, Scatters, Basis], Scatters]
"""A function that adds a method's own columns to the Scatters of events."""


def _unweighted(events: Events, seen: Scatters, basis: Basis) -> Scatters:
    return seen


@dataclass(frozen=True, eq=False)
class References:
    """The source's unpolarized and polarized runs and the background's sample, as seen from the source."""

    unpolarized: Scatters
    polarized: tuple[Scatters, ...]
    polarized_angles: tuple[float | None, ...]
    background: Scatters
    background_scale: float
    ideal: bool
    """Whether the unpolarized events stand for an exact distribution, and carry no statistical error."""
    unturned: Scatters | None = None
    """The baseline of the polarized runs, where `unpolarized` has been rolled and they have not."""
    scale_error: float = 0.0
    """The relative error of `background_scale`, beyond that from the count of the background sample."""
    scale_fit: ScaleFit | None = None
    timeline: Timeline | None = None
    is_background_displaced: bool = False
    """Whether the background's events were turned within the instrument, away from where real ones lie."""
    spectrum_errors: BandWeights | None = None
    """The factors that move a fitted spectrum by one error, in pairs of plus and minus."""
    has_simulated_runs: bool = False
    """Whether the polarized runs are the simulator's four, whose sum is unpolarized."""
    is_measured: bool = False
    """Whether the unpolarized run is not that sum, so that its instrument may differ a little from theirs."""
    polarized_fraction: float = 1.0
    is_background_exact: bool = False
    """Whether the background is taken as known, so that the number of its events causes no error."""
    background_share: float = 1.0
    """The share of the background's sample that is here, if the sums of all its events are subtracted."""
    observed_share: float = 1.0
    """The share of the observation's events that is in memory."""
    selection: Selection = field(default_factory=Selection)
    """The last cuts that the references have passed."""
    weigh: Weighting = _unweighted
    """The model that gave these events their `predictions`, for use on other events."""

    @classmethod
    def gather(
        cls,
        response: Response,
        background: Background | None,
        basis: Basis,
        observed: Scatters,
        timeline: Timeline | None = None,
        *,
        holds_background: bool = True,
    ) -> "References":
        """The references for an observation, of whose azimuths they take no notice."""
        off = Scatters.of(background.events, basis) if background else observed[:0]
        scale = background.scale if background else 0.0
        is_free, is_ideal = bool(background and background.is_free), response.unpolarized is None
        if is_free and (is_ideal or not holds_background):
            raise InputError(
                "A fitted scale needs an observation, and simulations that show the source's ARM. Give "
                "`background_scale` as a number."
            )
        unpolarized, *polarized = response.scatters or [
            _evenly_spread(observed, off, scale * holds_background)
        ]
        error = background.relative_error(timeline.live if timeline else None) if background else 0.0
        references = cls(
            unpolarized,
            tuple(polarized),
            response.polarized_angles,
            off,
            scale,
            is_ideal,
            scale_error=error,
            timeline=timeline,
            has_simulated_runs=bool(response.opposite),
            is_measured=bool(response.opposite) and not response.is_summed,
            polarized_fraction=response.polarized_fraction,
            is_background_displaced=bool(background and background.is_displaced),
        )
        return references.with_scale_of(observed) if is_free else references

    def with_scale_of(self, observed: Scatters) -> "References":
        """The references with the background's scale fitted to those events."""
        return self.with_fitted_scale(ScaleFit.of(observed.arm, self.unpolarized.arm, self.background.arm))

    def with_fitted_scale(self, fit: ScaleFit | None) -> "References":
        if fit is None:
            raise InputError(
                f"The ARM does not tell the source from the {len(self.background):,} events of the "
                "background, so their scale cannot be fitted. Give `background_scale` as a number, or a "
                "larger sample."
            )
        scale, error = fit.scale / self.background_share, fit.counts_error / fit.counts
        return replace(self, background_scale=scale, scale_error=error, scale_fit=fit)

    @property
    def follow_the_attitude(self) -> bool:
        """Whether the instrument turns, so that each bin of time has reference events of its own."""
        return self.timeline is not None and self.timeline.follows_attitude

    def within(self, part: Bin) -> "References":
        """The references for a bin's times and phases, before any cut. Its energies are left to the cuts."""
        references = self if part.time is None else self._during(part.time)
        return replace(references, background_scale=part.phase_share * references.background_scale)

    def _during(self, window: Steps) -> "References":
        timeline = self.timeline
        assert timeline is not None
        scale = timeline.background_share(window) * self.background_scale
        error = self.scale_error if self.scale_fit else timeline.scale_error(window)
        is_simultaneous = timeline.background is not None and timeline.background.is_simultaneous
        if not (timeline.follows_attitude or is_simultaneous):
            return replace(self, background_scale=scale, scale_error=error)

        background = self.background.during(window)
        self._require_background(background, "lie in this time")
        if not timeline.follows_attitude:
            # All of the sample gives the shape, and its events of this time the level.
            error = math.sqrt(error**2 + 1 / len(background) - 1 / len(self.background))
            scale = len(background) / len(self.background) * self.background_scale
            return replace(self, background_scale=scale, scale_error=error)
        if is_simultaneous:
            scale = self.background_scale
        else:
            scale = scale * len(self.background) / max(len(background), 1)
        part = replace(self, background=background, background_scale=scale, scale_error=error)
        if self.ideal:
            return part
        if self.unturned is None:
            return part.with_runs(lambda run: run.during(window))
        return replace(part, unpolarized=self.unpolarized.during(window))

    def with_runs(self, change: Callable[[Scatters], Scatters]) -> "References":
        """The references with one change made to each of the source's runs."""
        return replace(
            self,
            unpolarized=change(self.unpolarized),
            polarized=tuple(map(change, self.polarized)),
            unturned=self.unturned and change(self.unturned),
        )

    @property
    def background_counts(self) -> float:
        """The background events expected in the observation."""
        return self.background_scale * len(self.background)

    @property
    def background_sample_noise(self) -> float:
        """The variance from the background's sample, over that from the observation's own background."""
        return 0.0 if self.is_background_exact else self.background_scale * self.background_share

    @cached_property
    def baseline(self) -> Scatters | None:
        """The unpolarized run to which the polarized ones are matched, if that is not `unpolarized`."""
        return Scatters.joined(self.polarized) if self.is_measured else self.unturned

    @property
    def is_calibrated(self) -> bool:
        return self.ideal or bool(self.polarized)

    def select(self, selection: Selection) -> "References":
        selected = self.with_runs(selection.apply)
        for run in (selected.unpolarized, *selected.polarized):
            if len(run) < MIN_REFERENCE_EVENTS:
                raise InputError(
                    f"Only {len(run)} reference events of {run.name} pass the selection ({selection}). "
                    "Widen the cuts or simulate more events."
                )
        background = selection.apply(self.background)
        self._require_background(background, f"pass the selection ({selection})")
        return replace(selected, background=background, selection=selection)

    def _require_background(self, left: Scatters, condition: str) -> None:
        """Refuse an empty sample, which would pass for a background that is known to be nothing."""
        if len(self.background) and not len(left):
            raise InputError(
                f"None of the {len(self.background):,} events of the background sample from {left.name} "
                f"{condition}, so the background there is unknown. Widen the cuts or the bins, or give a "
                "larger sample that was processed like the data."
            )

    def scale_covariance(self, background: Array, source: Array, per_source_event: float) -> Array:
        """What the scale's error adds to the covariance of the net sum of some numbers of each event.

        They are given for the background and the unpolarized run, shape (k, n). Equation 10.4.
        """
        expected = self.background_scale * background.sum(axis=1, dtype=float)
        covariance = self.scale_error**2 * np.outer(expected, expected)
        if (fit := self.scale_fit) is not None:
            # The fitted scale moves with the very events from which it is subtracted.
            shared = per_source_event * source @ fit.leverage(self.unpolarized.arm)
            shared += self.background_scale * (1 + fit.scale) * background @ fit.leverage(self.background.arm)
            covariance -= (np.outer(expected, shared) + np.outer(shared, expected)) / fit.counts
        return covariance


class Sample(NamedTuple):
    """An observation and its references, as a method sees them."""

    observed: Scatters
    references: References

    def within(self, part: Bin) -> "Sample":
        """A bin's events and references, before any cut. Its energies are left to the cuts."""
        references = self.references.within(part)
        observed = self.observed.where(replace(part, energy=None).holds(self.observed))
        is_refitted = part.time is not None and references.scale_fit is not None
        return Sample(observed, references.with_scale_of(observed) if is_refitted else references)

    def select(self, selection: Selection) -> "Sample":
        return Sample(selection.apply(self.observed), self.references.select(selection))


def _evenly_spread(observed: Scatters, background: Scatters, scale: float) -> Scatters:
    """The source's share of the observed events, each repeated at azimuths whose harmonics cancel."""
    count = int(np.clip(len(observed), *_IDEAL_EVENTS))
    order = np.argsort(observed.mu)
    cumulative = np.cumsum(_source_share(observed, background, scale)[order])
    rows = order[np.searchsorted(cumulative, (np.arange(count) + 0.5) * cumulative[-1] / count)]
    turns = np.add.outer(quasi_random(count), np.arange(IDEAL_AZIMUTHS)) / IDEAL_AZIMUTHS
    return replace(observed[np.repeat(rows, IDEAL_AZIMUTHS)], eta=np.pi * (2 * turns.ravel() - 1))


def _source_share(observed: Scatters, background: Scatters, scale: float) -> Array:
    """For each observed event, the purity among those of like energy, scatter angle and |ARM|."""
    if scale == 0:
        return np.ones(len(observed))
    bins = int(np.clip((min(len(observed), len(background)) / 50) ** (1 / 3), 1, 12))
    on, off = np.zeros(len(observed), np.intp), np.zeros(len(background), np.intp)
    for value in (lambda one: one.energy, lambda one: one.theta, lambda one: np.abs(one.arm)):
        own, other = map(value, (observed, background))
        edges = quantile_edges(own, bins)
        on, off = on * bins + np.digitize(own, edges), off * bins + np.digitize(other, edges)
    expected = scale * np.bincount(off, minlength=bins**3)
    return np.maximum(1 - expected[on] / np.bincount(on)[on], 1e-9)


def without_negatives(shares: Array, rates: Array) -> Array:
    """The shares with none below zero, and a sum of 1. The faintest, by their `rates`, make up for that."""
    brightest_first = np.argsort(-rates)
    kept = np.minimum(np.cumsum(np.maximum(shares, 0)[brightest_first]), 1)
    return np.diff(kept, prepend=0)[np.argsort(brightest_first)]
