"""The confidence regions of (q, u), from the covariance that gives the intervals."""

import math

import numpy as np

from comptonpol.analysis.results.result import Result
from comptonpol.analysis.results.systematic import NORTH
from comptonpol.runtime.arrays import Array


def contour(result: Result, level: float) -> Array:
    """A closed line of (q, u), shape (2, n), at that confidence level.

    It is an ellipse about the best fit, bent by the error of north, which turns the angle alone.
    """
    best, covariance = np.array([result.q, result.u]), np.array(result.covariance)
    north = np.array((result.covariance_parts or {}).get(NORTH, np.zeros((2, 2))))
    turn = np.linspace(0, 2 * np.pi, 181)
    variances, axes = np.linalg.eigh(covariance)
    # The covariance times each of these is a point of the ellipse at one sigma.
    normals = axes / np.sqrt(np.maximum(variances, 1e-300)) @ [np.cos(turn), np.sin(turn)]
    steps = math.sqrt(-2 * math.log(1 - level)) * normals
    q, u = best[:, None] + (covariance - north) @ steps
    sideways = np.array([-best[1], best[0]]) / max(best @ best, 1e-300)
    turned = (q + 1j * u) * np.exp(1j * np.clip(sideways @ north @ steps, -np.pi, np.pi))
    return np.array([turned.real, turned.imag])
