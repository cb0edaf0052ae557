"""Confidence intervals from a Gaussian estimate of (q, u), on the physical disc |s| <= 1.

For the fraction this is a Neyman construction with likelihood-ratio ordering (Feldman and Cousins 1998).
The angle is profiled out, and each fraction is tested at the angle that suits the estimate best.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import compiled, subroutine

ONE_SIGMA = math.erf(2**-0.5)
LIMIT_LEVEL = 0.9
_OUTCOMES = 987  # a Fibonacci number, for an even lattice


def fraction_interval(
    estimate: Array, covariance_at: Callable[[float], Array], level: float
) -> tuple[float, float]:
    """`covariance_at` gives the estimate's covariance for a true fraction."""

    def margin(fraction: float) -> float:
        (small, large), axes = np.linalg.eigh(covariance_at(fraction))
        x, y = estimate @ axes
        # Where the errors dwarf the disc, the bare construction would exclude fractions that fit as well
        # as the best one. So the critical value never falls below that of a Gaussian at a boundary.
        if _ordering(x, y, small, large, fraction) < ndtri(level) ** 2:
            return -level
        return _share_less_extreme(x, y, small, large, fraction, normal_lattice(_OUTCOMES)) - level

    best = min(float(np.hypot(*estimate)), 1.0)
    tolerance = 1e-3 * math.sqrt(np.trace(covariance_at(best)))
    low, high = (end if margin(end) <= 0 else brentq(margin, end, best, xtol=tolerance) for end in (0.0, 1.0))
    return float(low), float(high)


def angle_interval(estimate: Array, covariance: Array, north_error: float = 0.0) -> tuple[float, float]:
    """Offsets from the best angle, rad: those from which the estimate lies within one sigma sideways.

    The error of the direction from which angles count is added to each in quadrature.
    """
    length = float(np.hypot(*estimate))
    if length == 0 or estimate @ np.linalg.solve(covariance, estimate) <= 1:
        return -math.pi / 2, math.pi / 2
    along = estimate / length
    axes = np.array([along, [-along[1], along[0]]])
    (radial, mixed), (_, sideways) = axes @ covariance @ axes.T
    # Fieller's theorem: (length sin t)^2 equals the variance across the direction t at the two ends.
    middle = math.atan2(-2 * mixed, length**2 - radial + sideways)
    swing = math.hypot(2 * mixed, length**2 - radial + sideways)
    half_width = math.acos((length**2 - radial - sideways) / swing)
    below, above = (
        min(math.hypot((half_width + side * middle) / 4, north_error), math.pi / 2) for side in (-1, 1)
    )
    return -below, above


@cache
def normal_lattice(count: int) -> Array:
    """Points that stand for a standard Gaussian in two dimensions with no random noise, shape (2, count)."""
    steps = np.arange(count) + 0.5
    radius, turn = np.sqrt(-2 * np.log(steps / count)), np.pi * (1 + math.sqrt(5)) * steps
    return radius * np.array([np.cos(turn), np.sin(turn)])


@subroutine()
def _nearest_on_circle(x: float, y: float, small: float, large: float, radius: float) -> tuple[float, float]:
    """The point of the circle with the least chi-square from (x, y), whose variances are small <= large."""
    if radius == 0:
        return 0.0, 0.0
    y = math.copysign(max(abs(y), 1e-9 * radius), y)
    ratio = small / large
    # The point is (x / (1 - ratio + ratio t), y / t). Newton's method on 1 / length rises to the root in t.
    t = abs(y) / radius
    px, py = x, y
    for _ in range(50):
        across = 1 - ratio + ratio * t
        px, py = x / across, y / t
        squared = px * px + py * py
        excess = math.sqrt(squared) / radius - 1
        if excess < 1e-9:
            break
        t += excess * squared / (px * px * ratio / across + py * py / t)
    return px, py


@compiled()
def _ordering(x: float, y: float, small: float, large: float, fraction: float) -> float:
    """-2 ln of the likelihood at this fraction over the greatest on the disc."""
    px, py = _nearest_on_circle(x, y, small, large, fraction)
    chi_square = (x - px) ** 2 / small + (y - py) ** 2 / large
    if x * x + y * y > 1:
        px, py = _nearest_on_circle(x, y, small, large, 1.0)
        chi_square -= (x - px) ** 2 / small + (y - py) ** 2 / large
    return chi_square


@compiled()
def _share_less_extreme(
    x: float, y: float, small: float, large: float, fraction: float, noise: Array
) -> float:
    observed = _ordering(x, y, small, large, fraction)
    true_x, true_y = _nearest_on_circle(x, y, small, large, fraction)
    less = 0
    for i in range(noise.shape[1]):
        outcome_x = true_x + math.sqrt(small) * noise[0, i]
        outcome_y = true_y + math.sqrt(large) * noise[1, i]
        less += _ordering(outcome_x, outcome_y, small, large, fraction) < observed - 1e-9
    return less / noise.shape[1]
