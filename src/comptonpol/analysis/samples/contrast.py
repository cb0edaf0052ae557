"""Counting a source's events by their ARM peak, with no model of the background.

Equation 9.1 of docs/method.md.
"""

import math

import numpy as np

from comptonpol.runtime.arrays import Array, thinned

USUAL_WIDTH = math.radians(5)
_NARROWEST, _WIDEST = math.radians(1.5), math.radians(6.5)
_SIDE_BAND = 3.5


def peak_width(arm: Array) -> float:
    """The width of a source's ARM peak, rad: the |ARM| within which a third of its events lie."""
    return float(np.clip(np.quantile(np.abs(thinned(arm)), 1 / 3), _NARROWEST, _WIDEST))


def closeness(arm: Array, width: float) -> Array:
    return np.exp(-0.5 * np.minimum((arm / width) ** 2, 100), dtype=np.float32)


def contrast(arm: Array, width: float) -> Array:
    """The peak less its side bands. It sums to zero over events whose density in ARM is any cubic."""
    near, far = (
        closeness(arm - step, width) + closeness(arm + step, width)
        for step in (_SIDE_BAND * width, 2 * _SIDE_BAND * width)
    )
    return closeness(arm, width) - 2 / 3 * near + far / 6
