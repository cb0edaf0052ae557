"""Linear models of counts, fitted by Poisson likelihood."""

from collections.abc import Callable

import numpy as np

from comptonpol.runtime.arrays import Array

_MOST_PASSES = 30


def fit_linear_counts(
    counts: Array,
    design: Array,
    variance_of: Callable[[Array], Array],
    start: Array,
    tolerance: float,
    invert: Callable[[Array], Array] = np.linalg.inv,
) -> tuple[Array, Array]:
    """The likeliest coefficients and their covariance, by iteratively reweighted least squares.

    Args:
        counts: The last axis is that of the bins. Any others number separate fits.
        design: For each coefficient, a row with the counts that one unit of it gives in each bin.
        variance_of: Gives the variance of the counts from the counts that a model expects.
        start: A first guess at the expected counts.
        tolerance: The fit has settled when a pass moves the bins by less than this, in chi-square.
        invert: Inverts the information matrix. A pseudo-inverse lets the design be singular.
    """
    expected = start
    for _ in range(_MOST_PASSES):
        variance = variance_of(expected)
        weighted = design / variance[..., None, :]
        covariance = invert(weighted @ design.T)
        coefficients = (covariance @ (weighted @ counts[..., None]))[..., 0]
        before, expected = expected, coefficients @ design
        # Among thousands of trials, the odd one that never settles must not hold up the rest.
        if np.quantile((expected - before) ** 2 / variance, 0.999) < tolerance:
            break
    return coefficients, covariance
