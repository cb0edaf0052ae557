"""Comparing data less background with the references in each control variable (docs/method.md)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from comptonpol.analysis.checks.control_variables import (
    ARM,
    ControlVariable,
    EventForms,
    control_variables_of,
)
from comptonpol.analysis.checks.mismatch import RARE_PER_VARIABLE, TOLERATED_SHARE, Mismatch
from comptonpol.analysis.samples.bins import Bin
from comptonpol.analysis.samples.grid import bin_index, quantile_edges
from comptonpol.analysis.samples.references import References, Sample
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.samples.sites import Sites
from comptonpol.data.events import Events
from comptonpol.data.layout import Layout
from comptonpol.physics.spectra import BandWeights
from comptonpol.runtime.arrays import Array, thinned

MOST_EVENTS = 200_000
_FEWEST_REFERENCE_EVENTS, _REFERENCE_RATIO = 10_000, 8
_COUNTS_PER_BIN = 20
# Of what polarization adds to a bin: so much is not as Klein-Nishina has it, since sites are put in wrong
# order.
_MISMODELLED_SHARE = 0.2
_ARM_EDGES = np.radians([2, 4, 7, 12, 20, 35])
_CORE_DEG = 15
_FACTORS = 0.02, 50
# With so many counts, a polarization that depends on the energy would pass for a mismatch. So each of some
# bands of energy has its own.
_BRIGHT, _BANDS = 20_000, 4


class _Terms(NamedTuple):
    """Each event as a vector: its weight in each bin of a variable, and then its a times a weight.

    `bins` and `weights` have a row for each copy of the events that can lie in a bin of its own.
    """

    bins: Array
    weights: Array
    a: Array

    def total(self, count: int) -> Array:
        return np.r_[np.bincount(self.bins.ravel(), self.weights.ravel(), count), self.a.sum(axis=1)]

    def products(self, other: "_Terms", count: int) -> Array:
        """The sum over the events of their vector here times the transpose of their vector in `other`."""
        sums = np.zeros((count + len(self.a), count + len(self.a)))
        for bins, weights in zip(self.bins, self.weights, strict=True):
            cells, products = bins * count + other.bins, weights * other.weights
            sums[:count, :count] += np.bincount(cells.ravel(), products.ravel(), count**2).reshape(
                count, count
            )
            sums[:count, count:] += np.transpose([np.bincount(bins, weights * a, count) for a in other.a])
        sums[count:, :count] = [
            np.bincount(other.bins.ravel(), (other.weights * a).ravel(), count) for a in self.a
        ]
        sums[count:, count:] = self.a @ other.a.T
        return sums

    def squares(self, count: int, factors: Array | float = 1.0) -> Array:
        return self.products(_Terms(self.bins, self.weights * factors, self.a * factors), count)


@dataclass(frozen=True, eq=False)
class _Part:
    """Some events of one sample."""

    scatters: Scatters
    values: Mapping[ControlVariable, Array]
    weights: Array
    """Each event's purity, by its ARM; 0 if it is cut. With off events, their own weights take its place."""
    band_edges: Array = field(default_factory=lambda: np.empty(0))
    """The inner edges of the bands of energy that have a polarization each."""

    @classmethod
    def of(cls, forms: EventForms, variables: Sequence[ControlVariable], weights: Array) -> "_Part":
        values = {variable: variable.values(forms) for variable in variables if len(weights)}
        return cls(forms.scatters, {key: each for key, each in values.items() if each is not None}, weights)

    def __getitem__(self, rows: Array | slice) -> "_Part":
        values = {variable: each[rows] for variable, each in self.values.items()}
        return _Part(self.scatters[rows], values, self.weights[rows], self.band_edges)

    def within(self, part: Bin) -> "_Part":
        return self[np.flatnonzero(part.holds(self.scatters))] if len(self.weights) else self

    @cached_property
    def net_weights(self) -> Array:
        return self.weights * self.scatters.net_weight

    @property
    def own_weights(self) -> Array:
        """The weights without those of any off events."""
        return self.weights if self.scatters.copies is None else self.weights * self.scatters.copies[0, 0]

    @cached_property
    def a(self) -> Array:
        return self._by_band(self.scatters.effective_modulation.astype(float))

    @cached_property
    def _net_a(self) -> Array:
        if (copies := self.scatters.copies) is None:
            return self.weights * self.a
        weights, eta, _ = copies
        harmonics = [np.sum(weights * wave(2 * eta), axis=0) for wave in (np.cos, np.sin)]
        return self._by_band(self.weights * self.scatters.mu * np.array(harmonics, float))

    def _by_band(self, a: Array) -> Array:
        """Two rows for each band, which hold the a of its own events."""
        in_band = np.searchsorted(self.band_edges, self.scatters.energy)
        return np.concatenate([a * (in_band == band) for band in range(len(self.band_edges) + 1)])

    def terms(self, variable: ControlVariable, edges: Array) -> _Terms:
        """The events' vectors. Only in the ARM do off events differ from their event."""
        if variable is ARM and (copies := self.scatters.copies) is not None:
            bins = np.searchsorted(edges, np.degrees(np.abs(copies[2])), side="right")
            return _Terms(bins, self.weights * copies[0], self._net_a)
        bins = bin_index(edges, self.values.get(variable, np.empty(0)).astype(float))
        return _Terms(bins[None].astype(int), self.net_weights[None], self._net_a)


@dataclass(frozen=True, eq=False)
class Comparison:
    on: _Part
    off: _Part
    run: _Part
    scale: float
    scale_error: float
    share: float
    """The share of the observation's events that `on` holds."""
    step: int
    layout: Layout | None

    @classmethod
    def of(
        cls, sample: Sample, selection: Selection, events: Sequence[Events], layout: Layout | None
    ) -> "Comparison":
        """The comparison of `events`: data, background and unpolarized run, `thinned` to `MOST_EVENTS`."""
        observed, references = sample
        whole = observed, references.background, references.unpolarized
        scatters = [thinned(part, MOST_EVENTS) for part in whole]
        shares = [len(some) / max(len(part), 1) for some, part in zip(scatters, whole, strict=True)]
        scale = references.background_scale * shares[0] / (shares[1] or 1)
        if observed.copies is not None:
            # An event beyond the ARM cut can have off events within it.
            selection = replace(selection, arm_deg=None)
        passes = [selection.passes(part) if len(part) else np.empty(0, bool) for part in scatters]
        bins = [bin_index(_ARM_EDGES, np.abs(part.arm)) for part in scatters]
        on, off, run = (np.bincount(*each, len(_ARM_EDGES) + 1) for each in zip(bins, passes, strict=True))
        source = max(on.sum() - scale * off.sum(), math.sqrt(on.sum())) * (run + 1) / (run + 1).sum()
        purity = source / (source + scale * (1 + scale) * off + 1e-9)
        variables = control_variables_of(events[0])
        first, second, third = (
            _Part.of(EventForms(own, seen, Sites.of(own, layout)), variables, purity[in_bin] * kept)
            for own, seen, in_bin, kept in zip(events, scatters, bins, passes, strict=True)
        )
        step = -(-len(references.unpolarized) // MOST_EVENTS)
        made = cls(first, second, third, scale, references.scale_error, shares[0], step, layout)
        if made._effective_counts < _BRIGHT:
            return made
        edges = np.unique(quantile_edges(thinned(third.scatters.energy[passes[2]]), _BANDS))
        first, second, third = (replace(part, band_edges=edges) for part in (first, second, third))
        return replace(made, on=first, off=second, run=third)

    def within(self, part: Bin, references: References, spectrum: BandWeights | None) -> "Comparison":
        """The comparison in one bin, whose `references` give the level of its background.

        `spectrum` leads from the references' spectrum to the bin's own.
        """
        times = Bin(time=part.time if references.follow_the_attitude else None)
        on, off, energies = self.on.within(part), self.off.within(times), Bin(energy=part.energy)
        scale = self.share * references.background_counts / max(len(off.weights), 1)
        is_used = times.holds(self.run.scatters) & energies.holds(self.run.scatters)
        step = max(int(is_used.sum()) // max(_REFERENCE_RATIO * len(on.weights), _FEWEST_REFERENCE_EVENTS), 1)
        weights = self.run.weights * is_used
        if spectrum is not None and (true_energy := self.run.scatters.true_energy) is not None:
            weights = weights * spectrum.at(true_energy)
        run = replace(self.run, weights=weights)[::step]
        return Comparison(
            on,
            off.within(energies),
            run,
            scale,
            references.scale_error,
            self.share,
            self.step * step,
            self.layout,
        )

    def mismatches(self) -> list[Mismatch]:
        """The difference between data and references in each control variable.

        One fault shows in several variables, so the clearest is taken out before the others are tested.
        """
        comparison, variables, clear = self, list(self.on.values), list[Mismatch]()
        while others := [found for variable in variables if (found := comparison.of_variable(variable))]:
            worst = max(others, key=lambda one: (one.p_value < RARE_PER_VARIABLE, one.excess))
            if worst.p_value >= RARE_PER_VARIABLE:
                break
            clear.append(worst)
            variables.remove(worst.variable)
            weights = comparison.run.weights * np.clip(worst.factors, *_FACTORS)[worst.bins]
            comparison = replace(comparison, run=replace(comparison.run, weights=weights))
        return [*clear, *others]

    def of_variable(self, variable: ControlVariable) -> Mismatch | None:
        """The difference in one variable; None if a sample lacks it, or the source is too faint to tell."""
        parts = [self.on, self.run, *([self.off] if len(self.off.weights) else [])]
        values = [part.values[variable] for part in parts if variable in part.values]
        is_used = self.run.own_weights > 0
        if len(values) < len(parts) or min(self._effective_counts, is_used.sum()) < 2 * _COUNTS_PER_BIN:
            return None
        least = max(
            _COUNTS_PER_BIN / min(self._effective_counts, is_used.sum() / 3), 0.7 / variable.most_bins
        )
        edges = _edges(thinned(values[1][is_used]), least)
        if not len(edges):
            return None
        on, off, reference = (part.terms(variable, edges) for part in (self.on, self.off, self.run))
        (factors, covariance), run = self._factors(on, off, reference, len(edges) + 1), reference.bins[0]
        with_slack = covariance + TOLERATED_SHARE**2 * np.eye(len(factors))
        inverse = np.linalg.inv(with_slack)
        residuals = factors - inverse.sum(axis=0) @ factors / inverse.sum()
        chi_square = float(residuals @ inverse @ residuals)
        worst = int(np.argmax(np.abs(factors - 1) / np.sqrt(np.diag(with_slack))))
        own = thinned(values[1][is_used & (run == worst)])
        change = factors[worst] - 1
        background = "whether there is background (`on` and `off`)"
        if len(self.off.weights) or self.on.scatters.copies is not None:
            background = "the background"
        text = (
            f"{variable.difference}: there are {100 * min(abs(change), 1 if change < 0 else 99):.0f} % "
            f"{'more' if change > 0 else 'fewer'} {variable.part(own.min(), own.max(), self.layout)}. "
            + variable.advice.format(background=background)
        )
        counts = np.bincount(run, self.run.own_weights, len(factors))
        foreign = _foreign_share(np.r_[0, edges], factors, counts) if variable is ARM else 0.0
        return Mismatch(
            variable, text, run.astype(np.int16), self.step, foreign, factors, covariance, chi_square
        )

    @cached_property
    def _effective_counts(self) -> float:
        on, off = self.on.net_weights, self.scale * self.off.net_weights
        return float(max(on.sum() - off.sum(), 0) ** 2 / max(on @ on + off @ off, 1e-300))

    def _factors(self, on: _Terms, off: _Terms, run: _Terms, count: int) -> tuple[Array, Array]:
        """The factors that turn the reference's bins into the data's, with a mean of 1: equation 12.3."""
        design = run.products(_Terms(run.bins[:1], np.ones_like(run.weights[:1]), self.run.a), count)
        background = self.scale * off.total(count)
        net = on.total(count) - background
        per_event = net[:count].sum() / design[:count, :count].sum()
        inverse = np.linalg.pinv(per_event * design)
        fitted = inverse @ net
        run_squares, off_squares, variance = (one.squares(count) for one in (run, off, on))
        if self.on.scatters.copies is None:
            # What is expected is steadier at low counts. Without a sample of the background, it is not known.
            variance = (variance + 2 * (per_event * run_squares + self.scale * off_squares)) / 3
        if (noise := self.run.scatters.variance) is not None:
            run_squares = run.squares(count, noise)
        variance += per_event**2 * run_squares + self.scale**2 * off_squares
        variance += self.scale_error**2 * np.outer(background, background)
        by_band = (per_event * design[:count, count:] * fitted[count:]).reshape(count, -1, 2).sum(axis=2)
        polarized = np.abs(by_band).sum(axis=1)
        variance[:count, :count] += np.diag((_MISMODELLED_SHARE * polarized) ** 2)
        shares = design[:count, :count].sum(axis=0) / design[:count, :count].sum()
        level = max(shares @ fitted[:count], 0.1)
        return fitted[:count] / level, (inverse @ variance @ inverse.T)[:count, :count] / level**2


def _edges(values: Array, least_share: float) -> Array:
    """The edges of bins that each hold that share or more. None splits a value that many events have."""
    distinct, counts = np.unique(values.astype(float).round(3), return_counts=True)
    below, edges, filled = np.cumsum(counts) / len(values), [], 0.0
    while (last := int(np.searchsorted(below, filled + least_share))) < len(below) - 1 and below[
        last
    ] <= 1 - least_share:
        edges.append(distinct[last] + 5e-4)
        filled = below[last]
    return np.array(edges)


def _foreign_share(lowest: Array, factors: Array, counts: Array) -> float:
    """The share of events that are not the source's, from the ARM's tails. Some pass any ARM cut."""
    is_core = lowest < _CORE_DEG
    core = np.average(factors[is_core], weights=counts[is_core])
    return min(abs(float(counts[~is_core] @ (factors[~is_core] - core) / max(counts @ factors, 1e-300))), 1.0)
