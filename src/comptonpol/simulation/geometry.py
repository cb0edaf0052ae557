"""An instrument's volumes as arrays, with a tree of bounding boxes, for the compiled navigation."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from comptonpol.arrays import Array
from comptonpol.simulation.instrument import WORLD, Instrument
from comptonpol.simulation.solids import Convex

BRANCH = -1


class Geometry(NamedTuple):
    node_bounds: Array
    """The tree's nodes in depth-first order: the lowest x, y, z and then the highest."""
    node_links: Array
    """For each node, the node that follows its subtree, and its volume or BRANCH."""
    bounds: Array
    program_start: Array
    """Where each volume's program begins. A volume that fills its bounds has none."""
    program: Array
    """Operations, and the numbers of convex pieces."""
    surface_start: Array
    surfaces: Array
    material: Array
    is_childless: Array
    is_recorded: Array


class Scratch(NamedTuple):
    """Working space for one thread."""

    spans: Array
    """Where a ray enters and leaves, for each stretch of it within a volume."""
    span_volume: Array
    pieces: Array


def new_scratch(geometry: Geometry) -> Scratch:
    most = 2 * (len(geometry.program) + len(geometry.material))
    return Scratch(np.empty((most, 2)), np.empty(most, np.int64), np.empty((len(geometry.program) + 1, 2)))


@lru_cache(maxsize=8)
def compile_geometry(instrument: Instrument) -> Geometry:
    volumes = instrument.volumes
    pieces: list[Convex] = []
    program: list[int] = []
    program_start = [0]
    for volume in volumes:
        for step in () if volume.solid.fills_bounds else volume.solid.program:
            program.append(len(pieces) if isinstance(step, Convex) else step)
            pieces += [step] if isinstance(step, Convex) else []
        program_start.append(len(program))
    bounds = np.array([volume.solid.bounds.ravel() for volume in volumes])
    # A vacuum that displaces only vacuum changes no ray.
    within_matter: list[bool] = []
    for volume in volumes:
        within_matter.append(
            volume.material.density > 0 or (volume.mother != WORLD and within_matter[volume.mother])
        )
    nodes = _tree(bounds, np.flatnonzero(within_matter), 0)
    mothers = {volume.mother for volume in volumes}
    material_index = {material: index for index, material in enumerate(instrument.materials)}
    return Geometry(
        np.array([node[0] for node in nodes]),
        np.array([node[1:] for node in nodes], np.int64),
        bounds,
        np.array(program_start, np.int64),
        np.array(program, np.int64),
        np.cumsum([0, *(len(piece.surfaces) for piece in pieces)], dtype=np.int64),
        np.vstack([np.empty((0, 10)), *(piece.surfaces for piece in pieces)]),
        np.array([material_index[volume.material] for volume in volumes], np.int64),
        np.array([index not in mothers for index in range(len(volumes))]),
        np.array([volume.detector is not None for volume in volumes]),
    )


def _tree(bounds: Array, members: Array, first: int) -> list[tuple[Array, int, int]]:
    """The nodes over `members`, numbered from `first`. Each split leaves the least surface to be hit."""
    whole = np.r_[bounds[members, :3].min(axis=0), bounds[members, 3:].max(axis=0)]
    if len(members) == 1:
        return [(whole, first + 1, int(members[0]))]
    own = bounds[members]
    keys = [*(own[:, :3] + own[:, 3:]).T, np.prod(own[:, 3:] - own[:, :3], axis=1)]
    orders = [members[np.argsort(key, kind="stable")] for key in keys]
    sizes = np.arange(1, len(members))
    costs = [
        (_areas(bounds[order]) * sizes + (_areas(bounds[order[::-1]]) * sizes)[::-1]) for order in orders
    ]
    # Among equal costs the most even split keeps the tree shallow.
    best, size = np.unravel_index(
        np.argmin(costs * (1 + 1e-9 * np.abs(2 * sizes - len(members)))), (4, len(sizes))
    )
    left = _tree(bounds, orders[best][: size + 1], first + 1)
    right = _tree(bounds, orders[best][size + 1 :], first + 1 + len(left))
    return [(whole, first + 1 + len(left) + len(right), BRANCH), *left, *right]


def _areas(bounds: Array) -> Array:
    """Of the box around the first one, two, ... of all but the last."""
    size = (np.maximum.accumulate(bounds[:, 3:]) - np.minimum.accumulate(bounds[:, :3]))[:-1]
    return np.sum(size * np.roll(size, 1, axis=1), axis=1)
