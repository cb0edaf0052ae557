"""Drawing one scatter of a linearly polarized photon, compiled."""

import math

import numpy as np

from comptonpol.frames.triples import Vector, combine, cross, dot, normalised, perpendicular
from comptonpol.physics.compton import ELECTRON_MASS
from comptonpol.physics.tables import HC, RAYLEIGH_SQUARES, Tables
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import subroutine

Generator = np.random.Generator
_MOST_SHELL_TRIES = 100


@subroutine(inline=True)
def point_in_disc(rng: Generator) -> tuple[float, float]:
    while True:
        x, y = 2 * rng.random() - 1, 2 * rng.random() - 1
        if 0 < x * x + y * y < 1:
            return x, y


@subroutine(inline=True)
def random_perpendicular(direction: Vector, rng: Generator) -> Vector:
    first = perpendicular(direction)
    x, y = point_in_disc(rng)
    return normalised(combine(x, first, y, cross(direction, first)))


@subroutine(inline=True)
def random_direction(rng: Generator) -> Vector:
    x, y = point_in_disc(rng)
    squared = x * x + y * y
    return 2 * x * math.sqrt(1 - squared), 2 * y * math.sqrt(1 - squared), 1 - 2 * squared


@subroutine(inline=True)
def _look_up(table: Array, row: int, share: float) -> float:
    place = share * (table.shape[1] - 1)
    below = min(int(place), table.shape[1] - 2)
    return table[row, below] + (place - below) * (table[row, below + 1] - table[row, below])


@subroutine()
def _deflect(
    direction: Vector, electric: Vector, cosine: float, recoil: float, rng: Generator
) -> tuple[Vector, Vector]:
    """The new direction and electric vector, from the cross section recoil + 4 (e.e')^2.

    `recoil` is E'/E + E/E' - 2, which is zero for Rayleigh scattering.
    """
    sine_squared = max(1 - cosine * cosine, 0.0)
    while True:
        x, y = point_in_disc(rng)
        squared = x * x + y * y
        if rng.random() * (recoil + 2) * squared < (recoil + 2) * squared - 2 * sine_squared * x * x:
            break
    scale = math.sqrt(sine_squared / squared)
    new = normalised(combine(cosine, direction, scale, combine(x, electric, y, cross(direction, electric))))
    projected = combine(1.0, electric, -dot(electric, new), new)
    alignment = dot(projected, projected)
    if alignment < 1e-12:
        return new, random_perpendicular(new, rng)
    # The scattered state is diagonal in the projection of the old vector and its perpendicular.
    if rng.random() * (2 * recoil + 4 * alignment) < recoil:
        projected = cross(new, projected)
    return new, normalised(projected)


@subroutine()
def compton(
    tables: Tables, material: int, energy: float, direction: Vector, electric: Vector, rng: Generator
) -> tuple[float, Vector, Vector]:
    """Draw a Compton scatter: the new energy, direction and electric vector.

    The angle follows Klein-Nishina times S(x), and the energy is then Doppler broadened.
    """
    reduced = energy / ELECTRON_MASS
    least = 1 / (1 + 2 * reduced)
    # E'/E is drawn from 1/ratio + ratio, as a mixture of its two terms, and then thinned.
    inverse_weight, linear_weight = -math.log(least), (1 - least * least) / 2
    while True:
        pick = rng.random() * (inverse_weight + linear_weight)
        ratio = (
            math.exp(-pick)
            if pick < inverse_weight
            else math.sqrt(least * least + 2 * (pick - inverse_weight))
        )
        versine = min((1 - ratio) / (ratio * reduced), 2.0)
        transfer = math.sqrt(max(versine, 0.0) / 2) * energy / HC
        kept = 1 - ratio * versine * (2 - versine) / (1 + ratio * ratio)
        if rng.random() < kept * _look_up(tables.unbound_share, material, transfer / (1 + transfer)):
            break
    direction, electric = _deflect(direction, electric, 1 - versine, ratio + 1 / ratio - 2, rng)
    return _broadened(tables, material, energy, ratio, 1 - versine, rng), direction, electric


@subroutine(inline=True)
def _broadened(
    tables: Tables, material: int, energy: float, ratio: float, cosine: float, rng: Generator
) -> float:
    """The scattered energy in the impulse approximation, for an electron that the scatter can free."""
    for _ in range(_MOST_SHELL_TRIES):
        shell = tables.shell[material, int(rng.random() * tables.shell.shape[1])]
        squared = _look_up(tables.momentum, shell, math.sqrt(rng.random())) ** 2
        middle, divisor = 1 - squared * ratio * cosine, 1 - squared * ratio * ratio
        shift = math.sqrt(max(middle * middle - divisor * (1 - squared), 0.0))
        # The cross section goes as E', which favours the electron that moves towards the photon.
        root = middle + shift if rng.random() * 2 * middle < middle + shift else middle - shift
        scattered = energy * ratio * root / divisor
        if 0 < scattered < energy - tables.binding[shell]:
            return scattered
    return energy * ratio


@subroutine()
def rayleigh(
    tables: Tables, material: int, energy: float, direction: Vector, electric: Vector, rng: Generator
) -> tuple[Vector, Vector]:
    """Draw a Rayleigh scatter: the new direction and electric vector.

    The momentum transfer follows the squared form factor, and is thinned by Thomson's law.
    """
    largest = (energy / HC) ** 2
    integral = tables.rayleigh[material]
    reach = _interpolate(RAYLEIGH_SQUARES, integral, largest)
    while True:
        cosine = max(1 - 2 * _interpolate(integral, RAYLEIGH_SQUARES, reach * rng.random()) / largest, -1.0)
        if 2 * rng.random() < 1 + cosine * cosine:
            return _deflect(direction, electric, cosine, 0.0, rng)


@subroutine()
def _interpolate(xs: Array, ys: Array, x: float) -> float:
    low, high = 0, len(xs) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if xs[middle] < x else (low, middle)
    return ys[low] + (x - xs[low]) / (xs[high] - xs[low]) * (ys[high] - ys[low])
