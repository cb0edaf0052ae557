"""How the instrument lies on the sky. A rotation here takes instrument vectors to Galactic ones."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from comptonpol.data.azimuths import only_azimuths
from comptonpol.data.events import Events
from comptonpol.errors import InputError
from comptonpol.frames.conventions import convention_basis, default_convention
from comptonpol.frames.source import Source
from comptonpol.frames.vectors import from_polar, unit
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.parallel import over_blocks

ByRows = Callable[[Array | slice], Array]
_MOST_SKEW = math.sin(math.radians(1))


def axis_vectors(axis: Array) -> Array:
    """Unit vectors from rows of Galactic (l, b)."""
    return from_polar(np.pi / 2 - axis[:, 1], axis[:, 0])


def axis_angles(vectors: Array) -> Array:
    x, y, z = vectors.T
    return np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])


def are_perpendicular(x: Array, z: Array) -> Array:
    """Whether the two axes of each row are perpendicular. It is false where one is unknown."""
    return np.abs(np.sum(x * z, axis=1)) < _MOST_SKEW


def matrices(x: Array, z: Array) -> Array:
    """Rotation matrices (n, 3, 3) from the instrument's x and z as unit vectors. Rounding in x is removed."""
    y = unit(np.cross(z, x))
    return np.stack([np.cross(y, z), y, z], axis=-1)


def has_attitude(events: Events) -> bool:
    return events.x_axis is not None and events.z_axis is not None and bool(np.isfinite(events.z_axis).any())


def attitudes_of(events: Events) -> ByRows:
    """A function that gives the rotation matrices of any rows. All at once would outweigh the events."""
    x_axis, z_axis = events.x_axis, events.z_axis
    if x_axis is None or z_axis is None:
        raise InputError(
            f"A source on the sky needs the instrument's attitude, and there is none in {events.name}. "
            "Give `orientation`, or the source as local:ZENITH,AZIMUTH."
        )

    def axes(rows: Array | slice) -> tuple[Array, Array]:
        return axis_vectors(x_axis[rows]), axis_vectors(z_axis[rows])

    if bad := sum(over_blocks(lambda block: np.count_nonzero(~are_perpendicular(*axes(block))), len(events))):
        raise InputError(
            f"{bad:,} events of {events.name} have no attitude, or x and z axes that are not perpendicular. "
            "Give `orientation`."
        )
    return lambda rows: matrices(*axes(rows))


def rotated(events: Events, rotations: ByRows, *, with_sites: bool) -> Events:
    """The events, each turned by its own matrix."""
    direction, before = np.empty(events.direction.shape), events.sites if with_sites else None
    after = before and replace(before, position=np.empty_like(before.position))

    def turn(block: slice) -> None:
        turns = rotations(block)
        direction[block] = np.einsum("nij,nj->ni", turns, events.direction[block])
        if before and after:
            sites = before[block]
            turns = np.repeat(turns.astype(np.float32), sites.count, axis=0)
            first = before.start[block][0]
            after.position[first : first + len(turns)] = np.einsum("nij,nj->ni", turns, sites.position)

    over_blocks(turn, len(events))
    return replace(events, direction=direction, sites=after or events.sites)


def in_frame_of(events: Events, source: Source, convention: str | None) -> Events:
    """The events in the source's frame: Galactic if on the sky. Ready-made azimuths are in `convention`."""
    if events.polarimeter:
        raise InputError(only_azimuths(events.name))
    if events.azimuth is not None:
        basis = convention_basis(source, convention or default_convention(source))
        direction = basis.scattered(events.theta, events.azimuth)
        return replace(
            events, direction=direction, azimuth=None, sites=None if source.distance else events.sites
        )
    if source.distance and events.sites is None:
        raise InputError(
            f"A near source needs the positions of the hits, which {events.name} lacks. Give a file that has "
            "them; or leave out the distance, for the references too."
        )
    return rotated(events, attitudes_of(events), with_sites=True) if source.is_on_sky else events


def in_instrument_frame(events: Events, source: Source) -> Events:
    """The events turned back from the source's frame to the instrument's."""
    if not (source.is_on_sky and has_attitude(events)):
        return events
    attitudes = attitudes_of(events)
    return rotated(events, lambda rows: attitudes(rows).transpose(0, 2, 1), with_sites=True)
