"""The likeliest (q, u) for counts in bins of azimuth. Equations are in docs/method.md."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import chdtrc

from comptonpol.analysis.azimuths.response import AzimuthResponse
from comptonpol.analysis.checks.counts import require_counts
from comptonpol.analysis.methods.likelihood import StokesLikelihood
from comptonpol.analysis.results.histogram import AzimuthHistogram, GoodnessOfFit
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.uncertainty.matching import Correction
from comptonpol.analysis.uncertainty.on_off import EXACT, OnOff
from comptonpol.analysis.uncertainty.trials import Trials, trial_fractions
from comptonpol.errors import InputError
from comptonpol.runtime.arrays import Array

_FEWEST_BINS, _MOST_BINS, _COUNTS_PER_BIN = 8, 36, 10
_MOST_PASSES = 50
_WORST_CONDITION = 1e6


@dataclass(frozen=True, eq=False)
class HistogramFit:
    counts: OnOff
    response: AzimuthResponse
    groups: Array
    """Of each bin, from 0. Each group has a normalisation of its own."""

    @classmethod
    def of(cls, counts: OnOff, response: AzimuthResponse, groups: Array | None = None) -> "HistogramFit":
        """Bins with few counts are joined, since an empty one would pass for a background that is known."""
        bins = len(counts.on)
        groups = np.zeros(bins, int) if groups is None else groups
        if counts.stated_variance is None:
            require_counts(counts.on.sum(), Selection())
            fewest = min(counts.on.sum(), counts.off.sum() if counts.scale > EXACT else math.inf)
            joined = int(np.clip(fewest // _COUNTS_PER_BIN, _FEWEST_BINS, _MOST_BINS))
            wider = np.arange(bins) * joined // bins
            _, firsts, cells = np.unique(wider * bins + groups, return_index=True, return_inverse=True)
            counts = replace(counts, on=np.bincount(cells, counts.on), off=np.bincount(cells, counts.off))
            response, groups = response.joined(cells), groups[firsts]
        fit = cls(counts, response, groups)
        design = np.vstack([fit._members * response.levels[0], response.levels[1:]])
        if len(design) > len(groups) or np.linalg.cond(design) > _WORST_CONDITION:
            cure = "Give fewer `bin_groups`" if groups.any() else "Give narrower bins"
            raise InputError(f"These {len(groups)} bins of azimuth cannot measure both q and u. {cure}.")
        return fit

    @property
    def stokes(self) -> Array:
        return self._best[0]

    @property
    def norms(self) -> Array:
        """Of each group."""
        return self._best[1]

    @property
    def source_counts(self) -> float:
        return float(self.counts.net.sum())

    @cached_property
    def source_count_variances(self) -> tuple[float, float]:
        """From the source's own counts, and from the background."""
        counts, background = self.counts, self.counts.scale * self.counts.off.sum()
        own = self.source_counts if counts.stated_variance is None else counts.stated_variance.sum()
        others = (counts.stated_variance is None) + counts.scale + counts.scale_error**2 * background
        return float(own), float(others * background)

    def expected(self, stokes: Array) -> Array:
        """Of the source, with the fitted counts in each group."""
        fitted, shape = (np.r_[1, one] @ self.response.levels for one in (self.stokes, stokes))
        return shape * (self.norms * (self._members @ fitted) / (self._members @ shape))[self.groups]

    def correction(self, stokes: Array) -> Correction:
        """With the covariance of a source of that polarization: equation 13.4."""
        source, norms, counts = self.expected(stokes), self.norms[self.groups], self.counts
        slopes = np.vstack([norms * self.response.levels[1:], self._members * source])
        own, off = counts.variances(source)
        weighted = slopes / (own + off)
        gain = np.linalg.solve(weighted @ slopes.T, weighted)[:2]
        shift = counts.scale_error * gain @ counts.background(source)
        parts = {
            "counts": gain * own @ gain.T,
            "background": gain * off @ gain.T + np.outer(shift, shift),
            "unpolarized": gain * (norms**2 * self.response.variance(stokes)) @ gain.T,
            "polarized": self.response.modulation_error**2 * np.outer(stokes, stokes),
        }
        return Correction.stated(
            stokes, parts, self.modulation, self.modulation * self.response.modulation_error
        )

    @cached_property
    def modulation(self) -> float:
        return self.response.scaled(self.norms[self.groups]).modulation

    @cached_property
    def goodness(self) -> GoodnessOfFit:
        residuals = self.counts.residuals(self.expected(self.stokes), self._model_variance)
        freedom = int(np.count_nonzero(self.response.levels[0] + self.counts.on)) - 2 - len(self.norms)
        deviance = float(residuals @ residuals)
        return GoodnessOfFit(deviance, freedom, float(chdtrc(freedom, deviance)) if freedom > 0 else 1.0)

    def histogram(self) -> AzimuthHistogram:
        counts, model, span_deg = self.counts, self.expected(self.stokes), self.response.span_deg
        centres = self.response.azimuth % math.radians(span_deg)
        parts = (
            centres,
            counts.on,
            counts.scale * counts.off,
            self.norms[self.groups] * self.response.levels[0],
            model,
            counts.variance(model) + self._model_variance,
            counts.on if counts.stated_variance is None else counts.stated_variance,
        )
        ordered = (part[np.argsort(centres)] for part in parts)
        return AzimuthHistogram(False, *ordered, own_span_deg=span_deg)

    def trials(self, null: Correction, count: int, seed: int) -> Trials:
        source = self.expected(np.zeros(2))
        design = np.vstack([source, source * self.response.relative])
        others = null.reference_covariance - null.background_covariance
        chunk = partial(_unpolarized_fractions, self.counts, design, others)
        return Trials.of(trial_fractions(chunk, count, 10 * len(source), seed, "histogram trials"), seed)

    def profile(self, stokes: Array) -> float:
        """ln L, with the normalisations and the background at their likeliest."""
        design = self._members * (np.r_[1, stokes] @ self.response.levels)
        residuals = replace(self.counts, scale_error=0).residuals(self.counts.solve(design) @ design)
        return -float(residuals @ residuals) / 2

    @cached_property
    def _members(self) -> Array:
        return self.groups == np.arange(self.groups.max() + 1)[:, None]

    @property
    def _model_variance(self) -> Array:
        return self.norms[self.groups] ** 2 * self.response.variance(self.stokes)

    @cached_property
    def _best(self) -> tuple[Array, Array]:
        """(q, u) at given normalisations and the other way round, in turns. Both fits are linear."""
        levels, norms, stokes = self.response.levels, np.ones(len(self._members)), np.zeros(2)
        for _ in range(_MOST_PASSES):
            norms = self._positive(self.counts.solve(self._members * (np.r_[1, stokes] @ levels)))
            amounts = self.counts.solve(levels * norms[self.groups])
            before, stokes = stokes, amounts[1:] / self._positive(amounts[:1])
            if math.dist(before, stokes) < 1e-5:
                break
        return stokes, norms * amounts[0]

    def _positive(self, norms: Array) -> Array:
        if norms.min() <= 0 or self.source_counts <= 0:
            counts, where = self.counts, " in one of `bin_groups`" * bool(self.groups.any())
            raise InputError(
                f"There is more background ({counts.scale * counts.off.sum():.1f} expected) than the "
                f"{counts.on.sum():.0f} counts leave room for a source{where}. Check the on and off "
                "intervals, or the background's scale."
            )
        return norms


@dataclass(frozen=True, eq=False)
class ProfileLikelihood(StokesLikelihood):
    fit: HistogramFit
    rotation: Array
    """Of (q, u), into the reported convention."""
    curvature: Array

    def _at(self, q: float, u: float) -> float:
        return self.fit.profile(self.rotation.T @ (q, u))


def _unpolarized_fractions(
    counts: OnOff, design: Array, others: Array, size: int, rng: np.random.Generator
) -> Array:
    """A fit is judged by its own source counts, so a trial's modulation is not divided by that trial's."""
    fits = counts.drawn(design[0], size, rng).solve(design)[:, 1:]
    return np.hypot(*(fits + rng.multivariate_normal(np.zeros(2), others, size)).T)
