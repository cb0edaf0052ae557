"""The detectors and their channels, as far as a simulation's sites show them."""

from collections.abc import Iterator

import numpy as np

from comptonpol.data.layout import Layout
from comptonpol.runtime.arrays import Array, thinned

_MOST_SITES, _FEWEST_SITES, _MOST_DETECTORS = 60_000, 40, 500
# cm. Sites this close lie at one place.
_SAME = 2e-3
# A gap parts two detectors if it is wider than their channels, and so many sites would fill it.
_PITCHES, _MISSING_SITES = 1.2, 20
_ON_CENTRES = 0.4
_FEWEST_STRIPS = 16


def guess_layout(position: Array) -> Layout:
    """The detectors that these sites show, as boxes along the instrument's axes with empty space between."""
    parts = list(_parted(thinned(position, _MOST_SITES).astype(float), _MOST_DETECTORS))
    centres, rotations, half_sizes, channels = map(np.array, zip(*map(_box, parts), strict=True))
    names = tuple(
        "the detector at ({:.1f}, {:.1f}, {:.1f}) cm".format(*centre.round(1) + 0.0) for centre in centres
    )
    return Layout(
        names, centres, rotations, half_sizes, channels, channels.min(axis=1) >= _FEWEST_STRIPS, True
    )


def _parted(position: Array, most: float) -> Iterator[Array]:
    widest, parting = 0.0, None
    for axis in range(3 if most >= 2 and len(position) >= 2 * _FEWEST_SITES else 0):
        values = np.sort(position[:, axis])
        inner = values[_FEWEST_SITES - 1 : len(values) - _FEWEST_SITES + 1]
        before = int(np.argmax(np.diff(inner))) + _FEWEST_SITES - 1
        gap = values[before + 1] - values[before]
        sparser = max(
            values[before] - values[before + 1 - _FEWEST_SITES],
            values[before + _FEWEST_SITES] - values[before + 1],
        )
        least = max(_PITCHES * _lattice(values)[0], _MISSING_SITES * sparser / _FEWEST_SITES, 10 * _SAME)
        if gap > max(least, widest):
            widest, parting = gap, position[:, axis] > values[before]
    if parting is None:
        yield position
        return
    for side in (~parting, parting):
        yield from _parted(position[side], most * side.mean())


def _lattice(values: Array) -> tuple[float, float, float]:
    """The pitch, the first centre and the last, of sorted values. The pitch is 0 if they have none."""
    starts = np.r_[0, np.flatnonzero(np.diff(values) > _SAME / 20) + 1]
    counts = np.diff(starts, append=len(values))
    is_centre = (counts >= max(3, 0.15 * np.average(counts, weights=counts))) & (
        values[starts + counts - 1] - values[starts] < _SAME
    )
    centres = values[starts[is_centre]]
    if len(centres) < 3 or counts[is_centre].sum() < _ON_CENTRES * len(values):
        return 0.0, values[0], values[-1]
    return float(np.median(np.diff(centres))), centres[0], centres[-1]


def _box(position: Array) -> tuple[Array, Array, Array, Array]:
    pitch, first, last = np.array([_lattice(np.sort(values)) for values in position.T]).T
    channels = np.where(pitch > 0, np.round((last - first) / np.maximum(pitch, _SAME)) + 1, 1).astype(int)
    # Two axes have channels, and the third spans all its sites.
    axes = np.r_[np.sort(np.argsort(-channels, kind="stable")[:2]), np.argsort(-channels, kind="stable")[2]]
    half_size = (last - first) / 2 * np.where(channels > 1, channels / np.maximum(channels - 1, 1), 1)
    return (first + last) / 2, np.eye(3)[:, axes], np.maximum(half_size, _SAME)[axes], channels[axes[:2]]
