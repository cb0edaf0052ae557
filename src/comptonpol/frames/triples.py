"""Single vectors as tuples of three, for compiled loops."""

import math

from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import subroutine

Vector = tuple[float, float, float]


@subroutine(inline=True)
def vector_at(table: Array, row: int, column: int) -> Vector:
    return 1.0 * table[row, column], 1.0 * table[row, column + 1], 1.0 * table[row, column + 2]


@subroutine(inline=True)
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@subroutine(inline=True)
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@subroutine(inline=True)
def combine(x: float, a: Vector, y: float, b: Vector) -> Vector:
    return x * a[0] + y * b[0], x * a[1] + y * b[1], x * a[2] + y * b[2]


@subroutine(inline=True)
def normalised(a: Vector) -> Vector:
    scale = 1 / math.sqrt(dot(a, a))
    return scale * a[0], scale * a[1], scale * a[2]


@subroutine(inline=True)
def perpendicular(a: Vector) -> Vector:
    return normalised(cross(a, (1.0, 0.0, 0.0) if abs(a[0]) < 0.7 else (0.0, 1.0, 0.0)))


@subroutine(inline=True)
def carried(vector: Vector, old: Vector, new: Vector) -> Vector:
    """The vector after the smallest rotation that takes the direction `old` to `new`."""
    middle = combine(1.0, old, 1.0, new)
    mirrored = combine(1.0, vector, -dot(vector, middle) / (1 + 1e-15 + dot(old, new)), middle)
    return combine(1.0, mirrored, 2 * dot(vector, old), new)
