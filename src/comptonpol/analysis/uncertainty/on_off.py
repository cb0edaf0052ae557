"""Counts on and off source, with the background profiled out (WStat). Equations are in docs/method.md."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import kl_div

from comptonpol.data.poisson import fit_linear_counts
from comptonpol.runtime.arrays import Array

EXACT = 1e-4
"""The scale of a background that is known: as if it had been counted for that much longer."""
_LEAST_VARIANCE = 0.2


@dataclass(frozen=True, eq=False)
class OnOff:
    """Counts on and off source, with the bins along the last axis. `source` is a model's counts in them."""

    on: Array
    off: Array
    scale: float = EXACT
    scale_error: float = 0.0
    """The relative error of `scale`."""
    stated_variance: Array | None = None
    """The variance of `on`, if it is not Poisson's."""

    @property
    def net(self) -> Array:
        return self.on - self.scale * self.off

    def background(self, source: Array) -> Array:
        """The likeliest background counts on source: equation 13.2."""
        if self.stated_variance is not None:
            return self.scale * self.off
        both = 1 + self.scale
        middle = self.scale * (self.on + self.off) - both * source
        root = np.sqrt(np.maximum(middle**2 + 4 * self.scale * both * self.off * source, 0))
        return np.maximum(middle + root, 0) / (2 * both)

    def variances(self, source: Array) -> tuple[Array, Array]:
        """The variance of `net` from the counts on source, and that from the counts off source."""
        background = self.background(source)
        own = np.maximum(source + background, _LEAST_VARIANCE)
        return own if self.stated_variance is None else self.stated_variance, self.scale * background

    def variance(self, source: Array) -> Array:
        return np.add(*self.variances(source))

    def residuals(self, source: Array, model_variance: Array | float = 0.0) -> Array:
        """Residuals whose squares add up to -2 ln L, with the errors of model and scale: equation 13.3."""
        background, variance = self.background(source), self.variance(source)
        if self.stated_variance is None:
            squares = _deviance(self.on, source + background) + _deviance(self.off, background / self.scale)
        else:
            squares = (self.net - source) ** 2 / variance
        residuals = np.sign(self.net - source) * np.sqrt(squares * variance / (variance + model_variance))
        shift = self.scale_error * background / np.sqrt(variance + model_variance)
        if not (size := float(shift @ shift)):
            return residuals
        return residuals - shift * (residuals @ shift) * (1 - 1 / math.sqrt(1 + size)) / size

    def solve(self, design: Array) -> Array:
        """The likeliest coefficients of a source whose counts are a linear mix of the rows of `design`."""
        sizes = np.abs(design).max(axis=0)
        start = np.maximum(self.net.sum(axis=-1, keepdims=True), 1e-300) * (sizes / sizes.sum())
        return fit_linear_counts(self.net, design, self.variance, start, tolerance=1e-7)[0]

    def drawn(self, source: Array, size: int, rng: np.random.Generator) -> "OnOff":
        """Mock observations of that source, `size` of them along a new first axis."""
        background = self.background(source)
        mean = source + background * np.maximum(1 + self.scale_error * rng.standard_normal((size, 1)), 0)
        stated = self.stated_variance
        on = rng.poisson(mean) if stated is None else rng.normal(mean, np.sqrt(stated))
        off = rng.poisson(background / self.scale, mean.shape)
        return replace(self, on=on.astype(float), off=off.astype(float))


def _deviance(counts: Array, mean: Array) -> Array:
    return 2 * np.maximum(kl_div(counts, np.maximum(mean, 1e-12)), 0)
