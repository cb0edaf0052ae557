"""An instrument's volumes as arrays, with a tree of bounding boxes, for the compiled navigation."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from comptonpol.physics.materials import Material
from comptonpol.runtime.arrays import Array
from comptonpol.simulation.geometry.solids import Convex, Solid
from comptonpol.simulation.instrument import WORLD, Instrument, Volume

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
    daughter_start: Array
    """Where each volume's daughters begin."""
    daughters: Array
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
    bounds = np.empty((len(volumes), 6))
    fills_bounds = np.zeros(len(volumes), bool)
    for shape, numbers in instrument.copies.items():
        hulls = instrument.hulls(shape, numbers)
        bounds[numbers] = np.hstack([hulls.min(axis=1), hulls.max(axis=1)])
        if shape.recipe[0] == "box":
            off_axis = np.sort(np.abs(instrument.placements[0][numbers]))[..., 1]
            fills_bounds[numbers] = off_axis.max(axis=1) < 1e-12
    pieces: list[Convex] = []
    program: list[int] = []
    program_start = [0]
    for volume, is_plain in zip(volumes, fills_bounds.tolist(), strict=True):
        for step in () if is_plain else volume.shape.program:
            program.append(len(pieces) if isinstance(step, Convex) else step)
            pieces += [step.placed(volume.rotation, volume.position)] if isinstance(step, Convex) else []
        program_start.append(len(program))
    # A vacuum that displaces only vacuum changes no ray.
    within_matter: list[bool] = []
    for volume in volumes:
        within_matter.append(
            volume.material.density > 0 or (volume.mother != WORLD and within_matter[volume.mother])
        )
    mothers = np.array([volume.mother for volume in volumes])
    by_mother = np.argsort(mothers, kind="stable")
    material_index = {material: index for index, material in enumerate(instrument.materials)}
    return Geometry(
        *_tree(bounds, np.flatnonzero(within_matter)),
        bounds,
        np.array(program_start, np.int64),
        np.array(program, np.int64),
        np.cumsum([0, *(len(piece.surfaces) for piece in pieces)], dtype=np.int64),
        np.vstack([np.empty((0, 10)), *(piece.surfaces for piece in pieces)]),
        np.array([material_index[volume.material] for volume in volumes], np.int64),
        np.searchsorted(mothers[by_mother], np.arange(len(volumes) + 1)),
        by_mother,
        np.array([volume.detector is not None for volume in volumes]),
    )


def compile_alone(shape: Solid) -> Geometry:
    """The geometry of one shape, in its own frame and filled with matter."""
    matter = Material("", 1.0, ())
    alone = Volume(name="", shape=shape, material=matter, rotation=np.eye(3), position=np.zeros(3))
    return compile_geometry(Instrument("", "", (alone,)))


def _tree(bounds: Array, members: Array) -> tuple[Array, Array]:
    """The nodes' bounds and links. All groups of one level are split at once."""
    node_bounds, links = np.empty((2 * len(members) - 1, 6)), np.empty((2 * len(members) - 1, 2), np.int64)
    sizes, nodes = np.array([len(members)]), np.array([0])
    while len(sizes):
        starts = np.cumsum(sizes) - sizes
        node_bounds[nodes, :3] = np.minimum.reduceat(bounds[members, :3], starts)
        node_bounds[nodes, 3:] = np.maximum.reduceat(bounds[members, 3:], starts)
        links[nodes] = np.column_stack([nodes + 2 * sizes - 1, np.where(sizes > 1, BRANCH, members[starts])])
        members, nodes, sizes = members[np.repeat(sizes > 1, sizes)], nodes[sizes > 1], sizes[sizes > 1]
        if len(sizes):
            members, left = _split(bounds, members, sizes)
            nodes = np.column_stack([nodes + 1, nodes + 2 * left]).ravel()
            sizes = np.column_stack([left, sizes - left]).ravel()
    return node_bounds, links


def _split(bounds: Array, members: Array, sizes: Array) -> tuple[Array, Array]:
    """Each group in a new order, and the size of the first part that leaves the least surface to be hit."""
    own, starts = bounds[members], np.cumsum(sizes) - sizes
    group = np.repeat(np.arange(len(sizes)), sizes)
    left = np.arange(len(members)) - starts[group] + 1
    right = sizes[group] - left
    keys = [*(own[:, :3] + own[:, 3:]).T, np.prod(own[:, 3:] - own[:, :3], axis=1)]
    orders = np.array([np.lexsort((key, group)) for key in keys])
    costs = np.array(
        [
            _areas(own[order], group) * left
            + np.roll(_areas(own[order[::-1]], -group[::-1])[::-1], -1) * right
            for order in orders
        ]
    )
    # Among equal costs the most even split keeps the tree shallow.
    costs = np.where(right > 0, costs * (1 + 1e-6 * np.abs(left - right)), np.inf)
    best = np.lexsort((np.abs(left - right), costs.min(axis=0), group))[starts]
    return members[orders[costs.argmin(axis=0)[best][group], np.arange(len(members))]], left[best]


def _areas(bounds: Array, group: Array) -> Array:
    """Half the surface of the box around each volume and those before it in its group."""
    # Each group is lifted above the one before, so that the running maximum starts afresh.
    lift = 4 * np.abs(bounds).max() * group[:, None]
    reach = np.maximum.accumulate(bounds * [-1, -1, -1, 1, 1, 1] + lift) - lift
    size = reach[:, :3] + reach[:, 3:]
    return np.sum(size * np.roll(size, 1, axis=1), axis=1)
