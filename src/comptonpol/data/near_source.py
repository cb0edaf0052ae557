"""Events from a near source, each with an incoming direction of its own."""

import numpy as np

from comptonpol.data.events import Events
from comptonpol.frames.triples import Vector, carried, combine, normalised, vector_at
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import compiled, subroutine


def as_from_afar(events: Events, towards_source: Array, distance: float | None) -> Array:
    """The directions, each turned so that its photon came along the ray to the origin.

    Events without sites have ready-made angles, which need no turn.
    """
    if distance is None or events.sites is None:
        return events.direction
    first = events.sites.position[events.sites.start].astype(float)
    return _all_turned(np.ascontiguousarray(events.direction, float), first, -towards_source[None], distance)


@subroutine(inline=True)
def turned_to_central(step: Vector, first_site: Vector, central: Vector, distance: float) -> Vector:
    return carried(step, normalised(combine(1.0, first_site, distance, central)), central)


@compiled()
def _all_turned(direction: Array, first: Array, central: Array, distance: float) -> Array:
    turned = np.empty_like(direction)
    for i in range(len(direction)):
        turned[i, 0], turned[i, 1], turned[i, 2] = turned_to_central(
            vector_at(direction, i, 0), vector_at(first, i, 0), vector_at(central, 0, 0), distance
        )
    return turned
