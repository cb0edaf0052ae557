"""The array type, and helpers for long arrays."""

import math
from collections.abc import Sized
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Sliceable = TypeVar("Sliceable", bound=Sized)

_HUGE_PAGE = 1 << 21
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def thinned(values: Sliceable, most: int = 20_000) -> Sliceable:
    """At most so many of the values, evenly spaced."""
    return cast(Any, values)[:: max(-(-len(values) // most), 1)]


def quasi_random_choice(count: int, shares: Array) -> Array:
    """An index into `shares` for each of `count` events, in those proportions and evenly mixed."""
    cumulative = np.cumsum(shares)
    return np.searchsorted(cumulative[:-1], quasi_random(count) * cumulative[-1])


def quasi_random(count: int, first: int = 0, step: float = _GOLDEN_RATIO) -> Array:
    """A low-discrepancy (Weyl) sequence from 0 to 1, which serves in place of random numbers.

    Two uses for the same events need unlike irrational steps, or one follows the other.
    """
    return np.arange(first, first + count) * step % 1


def matrix_root(matrices: Array) -> Array:
    """The symmetric square root of a covariance, or of each of several."""
    values, axes = np.linalg.eigh(matrices)
    return axes * np.sqrt(np.maximum(values, 0))[..., None, :] @ axes.swapaxes(-1, -2)


def sandwich(matrices: Array, covariances: Array) -> Array:
    """The covariance after a linear map, or that of each of several."""
    return matrices @ covariances @ matrices.swapaxes(-1, -2)


def long_empty(shape: tuple[int, ...], dtype: type) -> Array:
    """`np.empty` on whole huge pages. Otherwise the small pages at both ends take longest to fill."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _HUGE_PAGE:
        return np.empty(shape, dtype)
    room = np.empty(size + 2 * _HUGE_PAGE, np.uint8)
    start = -room.ctypes.data % _HUGE_PAGE
    return room[start : start + size].view(dtype).reshape(shape)


class GrowingArray:
    """An array that grows in place, where joining a list of parts would need twice the memory."""

    def __init__(self, first: Array) -> None:
        self._values, self.length = np.array(first, order="C"), len(first)

    def append(self, part: Array) -> None:
        self._values = self._values.astype(np.result_type(self._values, part), copy=False)
        start, self.length = self.length, self.length + len(part)
        if self.length > len(self._values):
            self._resize(self.length + start // 8)
        self._values[start : self.length] = part

    def whole(self) -> Array:
        """The finished array. Nothing may be appended after this."""
        self._resize(self.length)
        return self._values

    def _resize(self, length: int) -> None:
        self._values.resize((length, *self._values.shape[1:]), refcheck=False)
