"""Comparing data less background with the references in each control variable (docs/method.md)."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from comptonpol.analysis.checks.control_variables import (
    ARM,
    ControlVariable,
    EventForms,
    control_variables_of,
)
from comptonpol.analysis.checks.mismatch import RARE_PER_VARIABLE, TOLERATED_SHARE, Mismatch
from comptonpol.analysis.samples.grid import bin_index
from comptonpol.analysis.samples.references import Sample
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.samples.sites import Sites
from comptonpol.analysis.turning.rolling import unroll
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

Choice = Callable[[Scatters], Array]


@dataclass(frozen=True, eq=False)
class _Part:
    """Some events of one sample, with their values of the control variables."""

    scatters: Scatters
    values: Mapping[ControlVariable, Array]
    weights: Array
    """The purity of each event, by its ARM; 0 if it is cut."""

    @classmethod
    def of(cls, forms: EventForms, variables: Sequence[ControlVariable], weights: Array) -> "_Part":
        values = {variable: variable.values(forms) for variable in variables if len(weights)}
        return cls(forms.scatters, {key: each for key, each in values.items() if each is not None}, weights)

    def __getitem__(self, rows: Array | slice) -> "_Part":
        return _Part(
            self.scatters[rows],
            {variable: each[rows] for variable, each in self.values.items()},
            self.weights[rows],
        )

    def chosen(self, choice: Choice) -> "_Part":
        return self[np.flatnonzero(choice(self.scatters))] if len(self.weights) else self

    @cached_property
    def _a(self) -> Array:
        return self.scatters.effective_modulation.astype(float)

    def squares(self, bins: Array, count: int, power: int) -> Array:
        """The sum of weight^power x x^T, where x is an event's bin as a unit vector, and then its a."""
        weights = self.weights**power
        weighted, sums = self._a * weights, np.zeros((count + 2, count + 2))
        sums[:count, :count] = np.diag(np.bincount(bins, weights, count))
        sums[count:, :count] = [np.bincount(bins, row, count) for row in weighted]
        sums[:count, count:], sums[count:, count:] = sums[count:, :count].T, weighted @ self._a.T
        return sums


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
        observed, references = unroll(sample)
        whole = observed, references.background, references.unpolarized
        scatters = [thinned(part, MOST_EVENTS) for part in whole]
        shares = [len(some) / max(len(part), 1) for some, part in zip(scatters, whole, strict=True)]
        scale = references.background_scale * shares[0] / (shares[1] or 1)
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
        return cls(first, second, third, scale, references.scale_error, shares[0], step, layout)

    def within(
        self,
        choice: Choice,
        level: tuple[float, float] | None,
        spectrum: BandWeights | None = None,
        *,
        own_references: bool,
    ) -> "Comparison":
        """The comparison within one bin of time, energy or phase.

        `level` is the count of the bin's background and the relative error of that. `spectrum` reweights the
        references to the bin's own spectrum.
        """
        on = self.on.chosen(choice)
        off, is_used = self.off, np.ones(len(self.run.weights), bool)
        if own_references:
            off, is_used = off.chosen(choice), choice(self.run.scatters)
        step = max(int(is_used.sum()) // max(_REFERENCE_RATIO * len(on.weights), _FEWEST_REFERENCE_EVENTS), 1)
        weights = self.run.weights * is_used
        if spectrum is not None and (true_energy := self.run.scatters.true_energy) is not None:
            weights = weights * spectrum.at(true_energy)
        run = replace(self.run, weights=weights)[::step]
        part = replace(self, on=on, off=off, run=run, step=self.step * step)
        if level is None:
            return part
        return replace(part, scale=self.share * level[0] / max(len(off.weights), 1), scale_error=level[1])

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
        is_used = self.run.weights > 0
        if len(values) < len(parts) or min(self._effective_counts, is_used.sum()) < 2 * _COUNTS_PER_BIN:
            return None
        least = max(
            _COUNTS_PER_BIN / min(self._effective_counts, is_used.sum() / 3), 0.7 / variable.most_bins
        )
        edges = _edges(thinned(values[1][is_used]), least)
        if not len(edges):
            return None
        on, run, *off = (bin_index(edges, each.astype(float)) for each in values)
        factors, covariance = self._factors(on, off[0] if off else on[:0], run, len(edges) + 1)
        with_slack = covariance + TOLERATED_SHARE**2 * np.eye(len(factors))
        inverse = np.linalg.inv(with_slack)
        residuals = factors - inverse.sum(axis=0) @ factors / inverse.sum()
        chi_square = float(residuals @ inverse @ residuals)
        worst = int(np.argmax(np.abs(factors - 1) / np.sqrt(np.diag(with_slack))))
        own = thinned(values[1][is_used & (run == worst)])
        change = factors[worst] - 1
        background = "the background" if off else "whether there is background (`on` and `off`)"
        text = (
            f"{variable.difference}: there are {100 * min(abs(change), 1 if change < 0 else 99):.0f} % "
            f"{'more' if change > 0 else 'fewer'} {variable.part(own.min(), own.max(), self.layout)}. "
            + variable.advice.format(background=background)
        )
        counts = np.bincount(run, self.run.weights, len(factors))
        foreign = _foreign_share(np.r_[0, edges], factors, counts) if variable is ARM else 0.0
        return Mismatch(variable, text, run, self.step, foreign, factors, covariance, chi_square)

    @cached_property
    def _effective_counts(self) -> float:
        on, off = self.on.weights, self.scale * self.off.weights
        return float(max(on.sum() - off.sum(), 0) ** 2 / max(on @ on + off @ off, 1e-300))

    def _factors(self, on: Array, off: Array, run: Array, count: int) -> tuple[Array, Array]:
        """The ratio of data to reference in each bin, with a mean of 1, and its covariance: equation 12.3."""
        constant = np.r_[np.ones(count), 0, 0]
        design = self.run.squares(run, count, 1)
        background = self.scale * self.off.squares(off, count, 1) @ constant
        net = self.on.squares(on, count, 1) @ constant - background
        per_event = net[:count].sum() / np.trace(design[:count, :count])
        inverse = np.linalg.pinv(per_event * design, hermitian=True)
        fitted = inverse @ net
        run_squares, off_squares = self.run.squares(run, count, 2), self.off.squares(off, count, 2)
        expected = per_event * run_squares + self.scale * off_squares
        variance = (self.on.squares(on, count, 2) + 2 * expected) / 3
        if (noise := self.run.scatters.variance) is not None:
            run_squares = replace(self.run, weights=self.run.weights * np.sqrt(noise)).squares(run, count, 2)
        variance += per_event**2 * run_squares + self.scale**2 * off_squares
        variance += self.scale_error**2 * np.outer(background, background)
        polarized = per_event * design[:count, count:] @ fitted[count:]
        variance[:count, :count] += np.diag((_MISMODELLED_SHARE * polarized) ** 2)
        shares = np.diag(design)[:count] / np.trace(design[:count, :count])
        level = max(shares @ fitted[:count], 0.1)
        return fitted[:count] / level, (inverse @ variance @ inverse)[:count, :count] / level**2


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
