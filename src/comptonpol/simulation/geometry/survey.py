"""Measuring an instrument with rays: overlaps, masses and X-ray views."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from comptonpol.runtime.arrays import Array
from comptonpol.simulation.geometry.compiled import compile_alone, compile_geometry, new_scratch
from comptonpol.simulation.geometry.navigation import path_sums, shared_lengths
from comptonpol.simulation.geometry.solids import Solid
from comptonpol.simulation.instrument import WORLD, Instrument, Volume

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
    """A sentence for each pair of sisters that overlap, and for each daughter that sticks out.

    What is repeated in copies is named once.
    """
    geometry, volumes = compile_geometry(instrument), instrument.volumes
    scratch, bounds = new_scratch(geometry), geometry.bounds
    tried: set[tuple[Solid, Solid, bytes, bool]] = set()

    def is_new(first: Volume, second: Volume, is_mother: bool) -> bool:
        pose = first.rotation.T @ np.column_stack([second.rotation, second.position - first.position])
        key, known = (first.shape, second.shape, (pose.round(8) + 0.0).tobytes(), is_mother), len(tried)
        tried.add(key)
        return len(tried) > known

    def shared(box: Array, first: int, second: int) -> Array:
        probes = np.vstack([_rays_through(box, axis, 24) for axis in range(3)])
        return shared_lengths(geometry, scratch, probes, first, second)

    families = _unlike_families(volumes)
    for index in sorted(itertools.chain(*families)):
        volume = volumes[index]
        if volume.mother != WORLD and is_new(volumes[volume.mother], volume, True):
            outside = shared(bounds[index], index, index) - shared(bounds[index], index, volume.mother)
            if outside.max() > _OVERLAP_TOLERANCE:
                yield f"{volume.name} sticks out of {volumes[volume.mother].name}"
    for sisters in families:
        for first, second, common in _near_pairs(bounds, np.array(sisters)):
            if (
                is_new(volumes[first], volumes[second], False)
                and shared(common, first, second).max() > _OVERLAP_TOLERANCE
            ):
                yield f"{volumes[first].name} and {volumes[second].name} overlap"


def _unlike_families(volumes: Sequence[Volume]) -> list[list[int]]:
    """The daughters of each volume, but not of a copy that holds the same."""
    families: dict[int, list[int]] = {}
    for index, volume in enumerate(volumes):
        families.setdefault(volume.mother, []).append(index)
    unlike: dict[object, list[int]] = {WORLD: families.pop(WORLD, [])}
    for number, sisters in families.items():
        mother, daughters = volumes[number], [volumes[index] for index in sisters]
        shifts = (np.array([one.position for one in daughters]) - mother.position) @ mother.rotation
        poses = np.r_[
            shifts.ravel(), (mother.rotation.T @ np.array([one.rotation for one in daughters])).ravel()
        ]
        unlike.setdefault(
            (mother.shape, *(one.shape for one in daughters), (poses.round(8) + 0.0).tobytes()), sisters
        )
    return list(unlike.values())


def _near_pairs(bounds: Array, numbers: Array) -> Iterator[tuple[int, int, Array]]:
    """The pairs of volumes whose bounds meet, with the box that they share. A sweep along x finds them."""
    numbers = numbers[np.argsort(bounds[numbers, 0], kind="stable")]
    low, high = bounds[numbers, :3], bounds[numbers, 3:]
    for place, end in enumerate(np.searchsorted(low[:, 0], high[:, 0] - _OVERLAP_TOLERANCE).tolist()):
        later = slice(place + 1, end)
        start, stop = np.maximum(low[later], low[place]), np.minimum(high[later], high[place])
        for other in np.flatnonzero(np.all(stop - start > _OVERLAP_TOLERANCE, axis=1)).tolist():
            first, second = sorted(numbers[[place, place + 1 + other]].tolist())
            yield first, second, np.r_[start[other], stop[other]]


def masses(instrument: Instrument) -> Array:
    """The mass of each volume without its daughters, in grams: exact for a box, else to about 0.1 %."""
    volumes = instrument.volumes
    gross = np.empty(len(volumes))
    for shape, numbers in instrument.copies.items():
        gross[numbers] = _capacity(shape)
    net = gross.copy()
    for index, volume in enumerate(volumes):
        if volume.mother != WORLD:
            net[volume.mother] -= gross[index]
    return net * [volume.material.density for volume in volumes]


def _capacity(shape: Solid) -> float:
    """A shape's volume, cm3. It is measured in the shape's own frame, where its bounds are tightest."""
    size = np.ptp(shape.bounds, axis=0)
    if shape.recipe[0] == "box":
        return float(size.prod())
    geometry = compile_alone(shape)
    filled = [
        shared_lengths(geometry, new_scratch(geometry), _rays_through(geometry.bounds[0], axis, 128), 0, 0)
        for axis in range(3)
    ]
    return float(size.prod() * np.median(np.mean(filled, axis=1) / size))


def column_densities(instrument: Instrument, axis: int, pixels: int) -> tuple[Array, Array]:
    """g/cm2 of each of ROLES along an axis, shape (pixels, pixels, roles), and the cube that it shows."""
    geometry = compile_geometry(instrument)
    low, high = geometry.node_bounds[0, :3], geometry.node_bounds[0, 3:]
    if instrument.start_sphere is not None:
        centre, radius = instrument.start_sphere
        low, high = centre - radius, centre + radius
    reach = 0.53 * np.max(high - low)
    cube = np.r_[(low + high) / 2 - reach, (low + high) / 2 + reach]
    density = np.array(
        [[volume.material.density * (volume.role == role) for role in ROLES] for volume in instrument.volumes]
    )
    sums = path_sums(geometry, new_scratch(geometry), _rays_through(cube, axis, pixels), density)
    return sums.reshape(pixels, pixels, -1), cube
