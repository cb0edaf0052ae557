"""Circular functions that the compiler can vectorise. The C library's take ten times as long."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import subroutine

_REACH = math.tan(math.pi / 8)


def _odd_series(function: Callable[[Array], Array], reach: float, terms: int) -> Array:
    """The coefficients of f(t) / t as a polynomial in t^2, for |t| <= reach, the highest power first."""
    fitted = Chebyshev.interpolate(lambda s: function(s**0.5) / s**0.5, terms - 1, (0, reach**2))
    return fitted.convert(kind=Polynomial).coef[::-1]


_ARCTANGENT = tuple(_odd_series(np.arctan, _REACH, 10))
_SINE_OF_TURNS = tuple(_odd_series(lambda turns: np.sin(2 * np.pi * turns), 1 / 4, 5).astype(np.float32))


@subroutine(vectorised=True, inline=True)
def _sum(series: tuple[Any, ...], t: Any) -> Any:
    total = series[0]
    for coefficient in series[1:]:
        total = total * (t * t) + coefficient
    return t * total


@subroutine(vectorised=True, inline=True)
def arctangent(y: float, x: float) -> float:
    """atan2 of finite numbers, to 1e-14."""
    is_steep = abs(y) > abs(x)
    small, large = (abs(x), abs(y)) if is_steep else (abs(y), abs(x))
    is_far = small > _REACH * large
    t = (small - large if is_far else small) / (small + large if is_far else large + 1e-300)
    angle = _sum(_ARCTANGENT, t) + (math.pi / 4 if is_far else 0.0)
    angle = math.pi / 2 - angle if is_steep else angle
    angle = math.pi - angle if x < 0 else angle
    return -angle if y < 0 else angle


@subroutine(vectorised=True, inline=True)
def cosine(angle: float) -> float:
    """The cosine in single precision, to 3e-7."""
    turns = angle / (2 * math.pi)
    return _sum(_SINE_OF_TURNS, np.float32(1 / 4 - abs(turns - np.rint(turns))))
