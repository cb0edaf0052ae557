"""Measuring an instrument with rays: overlaps, masses and X-ray views."""

from collections.abc import Iterator

import numpy as np

from comptonpol.arrays import Array
from comptonpol.simulation.geometry import compile_geometry, new_scratch
from comptonpol.simulation.instrument import WORLD, Instrument
from comptonpol.simulation.navigation import path_sums, shared_lengths

ROLES = ("passive", "shield", "sensitive")
# Faces that merely touch overlap by rounding, far less than this.
_OVERLAP_TOLERANCE = 1e-5  # cm


def _rays_through(bounds: Array, axis: int, side: int) -> Array:
    """A square grid of rays along an axis, through the box of lowest and highest x, y, z."""
    first, second = (other for other in range(3) if other != axis)
    steps = (np.arange(side) + 0.5) / side
    shares = np.zeros((side, side, 3))
    shares[..., first], shares[..., second] = steps[None, :], steps[:, None]
    origins = bounds[:3] + shares.reshape(-1, 3) * (bounds[3:] - bounds[:3]) - np.eye(3)[axis]
    return np.hstack([origins, np.broadcast_to(np.eye(3)[axis], origins.shape)])


def overlaps(instrument: Instrument) -> Iterator[str]:
    """A sentence for each pair of sisters that overlap, and for each daughter that sticks out."""
    geometry, volumes = compile_geometry(instrument), instrument.volumes
    scratch, bounds = new_scratch(geometry), geometry.bounds
    mothers = np.array([volume.mother for volume in volumes])

    def probes(box: Array) -> Array:
        return np.vstack([_rays_through(box, axis, 24) for axis in range(3)])

    for index, volume in enumerate(volumes):
        if volume.mother != WORLD:
            rays = probes(bounds[index])
            own, inside = (
                shared_lengths(geometry, scratch, rays, index, other) for other in (index, volume.mother)
            )
            if np.max(own - inside) > _OVERLAP_TOLERANCE:
                yield f"{volume.name} sticks out of {volumes[volume.mother].name}"
        common = np.hstack(
            [
                np.maximum(bounds[:index, :3], bounds[index, :3]),
                np.minimum(bounds[:index, 3:], bounds[index, 3:]),
            ]
        )
        is_near = np.all(common[:, 3:] - common[:, :3] > _OVERLAP_TOLERANCE, axis=1)
        for other in np.flatnonzero(is_near & (mothers[:index] == volume.mother)).tolist():
            if (
                shared_lengths(geometry, scratch, probes(common[other]), index, other).max()
                > _OVERLAP_TOLERANCE
            ):
                yield f"{volumes[other].name} and {volume.name} overlap"


def masses(instrument: Instrument) -> Array:
    """Of each volume without its daughters, in grams: exact for a box along the axes, else to about 0.1 %."""
    geometry, volumes = compile_geometry(instrument), instrument.volumes
    scratch = new_scratch(geometry)
    gross = np.prod(geometry.bounds[:, 3:] - geometry.bounds[:, :3], axis=1)
    for index, bounds in enumerate(geometry.bounds):
        if not volumes[index].solid.fills_bounds:
            filled = [
                shared_lengths(geometry, scratch, _rays_through(bounds, axis, 128), index, index).mean()
                / (bounds[3 + axis] - bounds[axis])
                for axis in range(3)
            ]
            gross[index] *= np.median(filled)
    net = gross.copy()
    for index, volume in enumerate(volumes):
        if volume.mother != WORLD:
            net[volume.mother] -= gross[index]
    return net * [volume.material.density for volume in volumes]


def column_densities(instrument: Instrument, axis: int, pixels: int) -> tuple[Array, Array]:
    """g/cm2 of each of ROLES along an axis, shape (pixels, pixels, roles), and the cube that it shows."""
    geometry = compile_geometry(instrument)
    low, high = geometry.node_bounds[0, :3], geometry.node_bounds[0, 3:]
    reach = 0.53 * np.max(high - low)
    cube = np.r_[(low + high) / 2 - reach, (low + high) / 2 + reach]
    density = np.array(
        [[volume.material.density * (volume.role == role) for role in ROLES] for volume in instrument.volumes]
    )
    sums = path_sums(geometry, new_scratch(geometry), _rays_through(cube, axis, pixels), density)
    return sums.reshape(pixels, pixels, -1), cube
