"""The cuts that give the lowest MDP, chosen from the references alone.

A method that weighs each event by w has, for S source and B background events,

    MDP  ~  sqrt(S <w^2>_source + B <w^2>_background) / (S <w mu_eff>_source),

which is equation 8 of the paper for w = 1. It is summed on a grid, and every box of the grid is tried.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from comptonpol.analysis.methods.effective_modulation import Terms, learn_coefficients
from comptonpol.analysis.samples.grid import bin_index
from comptonpol.analysis.samples.references import References
from comptonpol.analysis.samples.response import MIN_REFERENCE_EVENTS
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.arguments import Interval
from comptonpol.runtime.arrays import Array

_ENERGY_LOW_QUANTILES = (0.01, 0.05, 0.1, 0.2)
_ENERGY_HIGH_QUANTILES = (0.7, 0.85, 0.93, 0.98, 0.999)
_THETA_LOW_DEG = (0, 10, 20, 30, 35, 40, 45, 50, 55, 60)
_THETA_HIGH_DEG = (110, 115, 120, 125, 130, 135, 140, 150, 160, 180)
_ARM_DEG = (3, 5, 7, 10, 14, 19, 25, 32, 40, 55, 75, 180)
_DISTANCE_QUANTILES = (0.05, 0.1, 0.2, 0.35)
# A cut must lower the MDP by this share to be made, so that noise in the references makes none.
_WORTHWHILE_GAIN = 0.002
_PRIOR_WIDTH = np.array([10, 0.2, 0.2, 0.2, 0.2, 0.2])
_MOST_EVENTS = 200_000


class _Axis:
    """The cuts that are tried for one field of a `Selection`: each setting, with the range that it keeps."""

    def __init__(self, field: str, value: Callable[[Scatters], Array], cuts: Mapping[Any, Interval]) -> None:
        self.field, self.value, self.settings = field, value, list(cuts)
        self.ranges = np.array(list(cuts.values()))
        self.edges = np.unique(self.ranges)

    def cell(self, scatters: Scatters) -> Array:
        return bin_index(self.edges[1:-1], self.value(scatters))

    def membership(self) -> Array:
        """(ranges, cells): 1 where the range holds the cell."""
        low, high = self.ranges.T[:, :, None]
        return ((self.edges[:-1] >= low) & (self.edges[1:] <= high)).astype(float)


def best_selection(
    references: References, source_counts: float, given: Selection, *, weighs_by_mu: bool
) -> Selection:
    """Fill in the cuts that `given` leaves open. `source_counts` are those that pass `given`."""
    source = references.unpolarized[:_MOST_EVENTS] if not references.ideal else references.unpolarized
    background = references.background
    axes = [axis for axis in _axes(source, background) if getattr(given, axis.field) is None]
    if not axes:
        return given

    def weight(scatters: Scatters) -> Array:
        return scatters.mu if weighs_by_mu else np.ones(len(scatters))

    def box_sums(scatters: Scatters, *values: Array) -> list[Array]:
        shape = [len(axis.edges) - 1 for axis in axes]
        cell = np.ravel_multi_index([axis.cell(scatters) for axis in axes], shape)
        sums = np.array([np.bincount(cell, value, math.prod(shape)) for value in values], float)
        for position in reversed(range(len(axes))):
            before = len(values) * math.prod(shape[:position])
            sums = axes[position].membership() @ sums.reshape(before, shape[position], -1)
        return list(sums.reshape(len(values), *(len(axis.ranges) for axis in axes)))

    effective_mu = source.mu * _kept_modulation(references, source)
    signal, variance, kept = box_sums(
        source, weight(source) * effective_mu, weight(source) ** 2, np.ones(len(source))
    )
    share = source_counts / len(source)
    off_variance, off_kept = box_sums(background, weight(background) ** 2, np.ones(len(background)))
    variance = share * variance + references.background_scale * off_variance
    smallest_run = min(map(len, (source, *references.polarized)))
    allowed = (signal > 0) & (kept >= len(source) * min(1, 2 * MIN_REFERENCE_EVENTS / smallest_run))
    # A box that holds none of the sample is not free of background.
    allowed &= off_kept > min(len(background), 1) - 0.5
    mdp = np.where(allowed, np.sqrt(variance) / np.where(allowed, signal, 1), np.inf)
    for position, axis in enumerate(axes):
        cuts_made = np.count_nonzero(axis.ranges != axis.edges[[0, -1]], axis=1)
        np.moveaxis(mdp, position, -1)[...] *= 1 + _WORTHWHILE_GAIN * cuts_made
    best = np.unravel_index(np.argmin(mdp), mdp.shape)
    chosen = {axis.field: axis.settings[index] for axis, index in zip(axes, best, strict=True)}
    return replace(given, **chosen)


def _axes(source: Scatters, background: Scatters) -> list[_Axis]:
    """The candidate cuts. The first range of each axis is the open one."""
    # Rounding outwards keeps a cut from slicing through a line.
    lows = {_rounded(0.97 * e, math.floor) for e in np.quantile(source.energy, _ENERGY_LOW_QUANTILES)}
    highs = {_rounded(1.03 * e, math.ceil) for e in np.quantile(source.energy, _ENERGY_HIGH_QUANTILES)}
    energies = itertools.product(sorted({0.0, *lows}), sorted({math.inf, *highs}, reverse=True))
    angles = itertools.product(_THETA_LOW_DEG, reversed(_THETA_HIGH_DEG))
    axes = [
        _Axis("energy", lambda one: one.energy, {ends: ends for ends in energies}),
        _Axis("scatter_angle_deg", lambda one: np.degrees(one.theta), {ends: ends for ends in angles}),
        _Axis("arm_deg", lambda one: np.degrees(np.abs(one.arm)), {arm: (0, arm) for arm in _ARM_DEG[::-1]}),
    ]
    if source.distance is not None and (background.distance is not None or len(background) == 0):
        # The odd 1 % keeps a cut off the distances that a grid of strips makes common.
        quantiles = np.quantile(source.distance, _DISTANCE_QUANTILES)
        shortest = sorted({0.0, *(round(1.01 * _rounded(d, math.floor), 6) for d in quantiles)})
        axes.append(_Axis("min_distance", _distance, {low: (low, math.inf) for low in shortest}))
    return axes


def _distance(scatters: Scatters) -> Array:
    return np.ones(len(scatters)) if scatters.distance is None else scatters.distance


def _rounded(value: float, direction: Callable[[float], int]) -> float:
    """To two significant digits."""
    step = 10.0 ** (math.floor(math.log10(value)) - 1)
    return round(direction(value / step) * step, 9)


def _kept_modulation(references: References, source: Scatters) -> Array:
    """The share of the Klein-Nishina modulation that each event keeps, learnt from the polarized runs.

    It is a smooth function with few, damped terms: cuts that followed the noise of those runs would
    inflate the calibration that is then taken from them.
    """
    if not references.polarized:
        return np.ones(len(source))
    energy_pivot, distance_pivot = np.median(source.energy), np.median(_distance(source))

    def terms(scatters: Scatters) -> Terms:
        numbers = [
            np.ones(len(scatters)),
            *(1 / (1 + (scatters.arm / math.radians(width)) ** 2) for width in (8, 30)),
            np.cos(scatters.theta),
            np.tanh(np.log(scatters.energy / energy_pivot)),
            1 / (1 + (2 * _distance(scatters) / distance_pivot) ** 2),
        ]
        return Terms(np.array(numbers), scatters.effective_modulation[None], np.zeros(len(numbers), int))

    # Under a roll, the polarized runs' azimuths were not turned, and so neither may their baseline's be.
    own = terms(source if references.unturned is None else references.unturned[: len(source)])
    runs = [terms(run[:_MOST_EVENTS]) for run in references.polarized]
    coefficients, _ = learn_coefficients(
        own, runs, references.polarized_fraction, np.zeros(len(_PRIOR_WIDTH)), _PRIOR_WIDTH
    )
    return np.clip(coefficients[:, 0] @ own.numbers, 0, None)
