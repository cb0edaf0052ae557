"""Where a crystal that measures no position puts its sites."""

import numpy as np

from comptonpol.runtime.arrays import Array
from comptonpol.simulation.geometry.compiled import compile_alone, new_scratch
from comptonpol.simulation.geometry.navigation import volumes_at
from comptonpol.simulation.geometry.solids import Solid
from comptonpol.simulation.instrument import WORLD

_STEPS = 41


def middle_of(shape: Solid) -> Array:
    """A point inside a shape, in its own frame."""
    low, high = shape.bounds
    centre = (low + high) / 2
    match shape.recipe:
        case ("box", *_):
            return centre
        case ("polycone", (first, last), start, span):
            height, inner, outer = np.add(first, last) / 2
            radius, angle = (inner + outer) / 2 * bool(inner or span < 360), np.radians(start + span / 2)
            return np.array([radius * np.cos(angle), radius * np.sin(angle), height]).round(12)
    if (
        shape.recipe[0] in ("trapezoid", "polycone", "polygon", "sphere")
        and _holds(shape, centre[None]).all()
    ):
        return centre
    steps = (np.arange(_STEPS) + 0.5) / _STEPS
    points = low + (high - low) * np.stack(np.meshgrid(steps, steps, steps), axis=-1).reshape(-1, 3)
    if not len(inside := points[_holds(shape, points)]):
        return centre
    mean = inside.mean(axis=0)
    return (
        mean if _holds(shape, mean[None]).all() else inside[np.argmin(np.sum((inside - mean) ** 2, axis=1))]
    )


def _holds(shape: Solid, points: Array) -> Array:
    geometry = compile_alone(shape)
    return volumes_at(geometry, new_scratch(geometry), np.ascontiguousarray(points)) != WORLD
