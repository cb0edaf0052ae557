"""An instrument's detectors as arrays, for the compiled detector effects and reconstruction."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from comptonpol.arrays import Array, compiled
from comptonpol.simulation.instrument import Detector, Instrument, Volume

_RECORD = np.dtype(
    [
        ("rotation", float, (3, 3)),
        ("centre", float, 3),
        # Of the channels' area, inside the guard ring.
        ("half_size", float, 3),
        ("channels", np.int64, 2),
        ("first_threshold", np.int64),
        ("first_noise", np.int64),
        ("noise_points", np.int64),
        ("material", np.int64),
        # Negative where depth is not measured.
        ("depth_sigma", float),
        # The rms error of a site along one axis.
        ("position_sigma", float),
        ("trigger", float),
        ("veto", float),
        ("is_shield", bool),
        ("has_guard_ring", bool),
        ("has_strips", bool),
        ("merges", bool),
        ("rejects_shared", bool),
    ],
    align=True,
)


class Readout(NamedTuple):
    volumes: Array
    """A record for each volume; those of passive ones are empty."""
    thresholds: Array
    noise: Array
    """Rows of energy and variance."""


@lru_cache(maxsize=8)
def compile_readout(instrument: Instrument) -> Readout:
    records = np.zeros(len(instrument.volumes), _RECORD)
    thresholds: list[Array] = [np.empty(0)]
    noise: list[tuple[float, float]] = []
    channel_count = 0
    for record, volume in zip(records, instrument.volumes, strict=True):
        if (detector := volume.detector) is None:
            continue
        _describe(record, volume, detector)
        record["material"] = instrument.materials.index(volume.material)
        record["first_threshold"], record["first_noise"] = channel_count, len(noise)
        own = np.full(detector.channel_count, float(detector.threshold))
        own[list(volume.thresholds)] = list(volume.thresholds.values())
        thresholds.append(own)
        channel_count += len(own)
        noise += [(energy, sigma**2) for energy, sigma in detector.energy_sigma]
    return Readout(records, np.concatenate(thresholds), np.array(noise, float).reshape(-1, 2))


def _describe(record: np.void, volume: Volume, detector: Detector) -> None:
    low, high = volume.shape.bounds
    half_size = (high - low) / 2 - [detector.guard_ring, detector.guard_ring, 0]
    variances = (half_size / [*detector.channels, 1]) ** 2 / 3
    if detector.depth_sigma is not None:
        variances[2] = detector.depth_sigma**2
    veto = detector.guard_ring_veto if detector.veto is None else detector.veto
    for key, value in {
        "rotation": volume.rotation,
        "centre": volume.rotation @ (low + high) / 2 + volume.position,
        "half_size": half_size,
        "channels": detector.channels,
        "noise_points": len(detector.energy_sigma),
        "depth_sigma": -1 if detector.depth_sigma is None else detector.depth_sigma,
        "position_sigma": math.sqrt(variances.mean()),
        "trigger": detector.trigger,
        "veto": math.inf if veto is None else veto,
        "is_shield": detector.veto is not None,
        "has_guard_ring": detector.guard_ring > 0,
        "has_strips": detector.readout == "strips",
        "merges": detector.merge_neighbours,
        "rejects_shared": detector.reject_shared_strips,
    }.items():
        record[key] = value


@compiled(allocates=False)
def energy_variance(readout: Readout, volume: int, energy: float) -> float:
    """Linear between the stated points, as for counting noise over a floor; constant below the first."""
    row, points = readout.volumes[volume]["first_noise"], readout.volumes[volume]["noise_points"]
    noise, last = readout.noise, row + points - 1
    if points == 1 or energy <= noise[row, 0]:
        return noise[row, 1]
    while row + 1 < last and noise[row + 1, 0] < energy:
        row += 1
    slope = (noise[row + 1, 1] - noise[row, 1]) / (noise[row + 1, 0] - noise[row, 0])
    return max(noise[row, 1] + slope * (energy - noise[row, 0]), 0.0)
