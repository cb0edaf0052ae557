"""Unit vectors. The last axis of every array holds x, y, z."""

import numpy as np

from comptonpol.runtime.arrays import Array


def from_polar(polar: Array | float, azimuth: Array | float) -> Array:
    """The direction at `polar` from +z and `azimuth` from +x towards +y."""
    sine = np.sin(polar)
    return np.stack([sine * np.cos(azimuth), sine * np.sin(azimuth), np.cos(polar)], axis=-1)


def unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector, axis=-1, keepdims=True)


def angle_between(first: Array, second: Array) -> Array:
    return np.arctan2(np.linalg.norm(np.cross(first, second), axis=-1), np.sum(first * second, axis=-1))


def perpendiculars(direction: Array) -> tuple[Array, Array]:
    """Two unit vectors that complete a right-handed frame with each direction."""
    least_aligned_axis = np.eye(3)[np.argmin(np.abs(direction), axis=-1)]
    first = unit(np.cross(direction, least_aligned_axis))
    return first, np.cross(direction, first)
