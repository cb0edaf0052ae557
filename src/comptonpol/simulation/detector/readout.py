"""An instrument's detectors as arrays, for the compiled detector effects and reconstruction."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from comptonpol.data.layout import Layout
from comptonpol.frames.triples import Vector
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import subroutine
from comptonpol.simulation.detector.kinds import Curve, Detector
from comptonpol.simulation.geometry.middles import middle_of
from comptonpol.simulation.geometry.solids import Solid
from comptonpol.simulation.instrument import Instrument

ACCEPT, VETO, ACCEPT_DESPITE_VETOES = range(3)
_ACTIONS = {"accept": ACCEPT, "veto": VETO, "accept despite vetoes": ACCEPT_DESPITE_VETOES}
_NUMBERS = (
    "depth_threshold", "threshold", "threshold_sigma", "trigger", "trigger_sigma", "overflow",
    "overflow_sigma", "failure_rate", "guard_ring_trigger",
)  # fmt: skip
_RECORD = np.dtype(
    [
        ("rotation", float, (3, 3)),
        ("centre", float, 3),
        # Of the channels' space, inside the guard ring.
        ("half_size", float, 3),
        ("channels", np.int64, 3),
        # From the centre to the site, of a crystal that is one channel.
        ("site_offset", float, 3),
        ("detector", np.int64),
        ("module", np.int64),
        ("material", np.int64),
        # Negative where all channels have the detector's threshold.
        ("first_threshold", np.int64),
        # Each curve is its first row and the row after its last.
        *((curve, np.int64, 2) for curve in ("variance", "guard_ring_variance", "bias", "depth_sigma")),
        # The rms error of a site along one axis.
        ("position_sigma", float),
        *((name, float) for name in _NUMBERS),
        # How far from the centre the guard ring begins; infinite where there is none.
        ("ring_start", float, 3),
        *((flag, bool) for flag in ("has_strips", "is_summed", "merges", "rejects_shared", "redraws_depth")),
    ],
    align=True,
)
_CONDITION = np.dtype(
    [("least", float), ("most", float), ("counts_modules", bool), ("is_guard_ring", bool)], align=True
)
_TYPICAL_DEPOSIT = 100.0  # keV


class Readout(NamedTuple):
    volumes: Array
    """A record for each volume; those of passive ones are empty."""
    thresholds: Array
    curves: Array
    """Rows of energy and value."""
    triggers: Array
    """Rows of the action, the first condition, and the condition after the last."""
    conditions: Array
    watches: Array
    """Whether each condition counts each detector."""


@lru_cache(maxsize=8)
def compile_readout(instrument: Instrument) -> Readout:
    records = np.zeros(len(instrument.volumes), _RECORD)
    materials = {material: index for index, material in enumerate(instrument.materials)}
    alike: dict[tuple[Detector, Solid], list[int]] = {}
    thresholds: list[float] = []
    records["first_threshold"] = -1
    for number, volume in enumerate(instrument.volumes):
        if volume.detector is not None:
            alike.setdefault((volume.detector, volume.shape), []).append(number)
        if volume.detector is not None and volume.thresholds:
            records["first_threshold"][number] = len(thresholds)
            channels = range(volume.detector.channel_count)
            thresholds += [volume.thresholds.get(channel, volume.detector.threshold) for channel in channels]
    records["material"] = [materials[volume.material] for volume in instrument.volumes]
    records["module"] = [n if one.module is None else one.module for n, one in enumerate(instrument.volumes)]
    records["rotation"], records["centre"] = instrument.placements
    curves: list[tuple[float, float]] = []
    for kind, ((detector, shape), numbers) in enumerate(alike.items()):
        records["centre"][numbers] += records["rotation"][numbers] @ shape.bounds.mean(axis=0)
        for key, value in {"detector": kind, **_describe(detector, shape, curves)}.items():
            records[key][numbers] = value
    conditions = [condition for trigger in instrument.triggers for condition in trigger.conditions]
    ends = np.cumsum([0, *(len(trigger.conditions) for trigger in instrument.triggers)])
    actions = [_ACTIONS[trigger.action] for trigger in instrument.triggers]
    watches = [[bool({*one.names} & {*detector.names}) for detector, _ in alike] for one in conditions]
    return Readout(
        records,
        np.array(thresholds, float),
        np.array(curves, float).reshape(-1, 2),
        np.column_stack([actions, ends[:-1], ends[1:]]).astype(np.int64),
        np.array([(c.least, c.most, c.counts_modules, c.is_guard_ring) for c in conditions], _CONDITION),
        np.array(watches, bool).reshape(len(conditions), len(alike)),
    )


@lru_cache(maxsize=8)
def detector_volumes(instrument: Instrument) -> Array:
    """The numbers of the volumes in which a site can lie."""
    return np.flatnonzero([volume.role == "sensitive" for volume in instrument.volumes])


@lru_cache(maxsize=8)
def layout_of(instrument: Instrument) -> Layout:
    numbers = detector_volumes(instrument)
    own = compile_readout(instrument).volumes[numbers]
    names = tuple(instrument.volumes[number].name for number in numbers)
    return Layout(
        names, own["centre"], own["rotation"], own["half_size"], own["channels"][:, :2], own["has_strips"]
    )


def _describe(detector: Detector, shape: Solid, curves: list[tuple[float, float]]) -> dict[str, Any]:
    def stored(curve: Curve, power: int = 1) -> tuple[int, int]:
        curves.extend((energy, value**power) for energy, value in curve)
        return len(curves) - len(curve), len(curves)

    low, high = shape.bounds
    half_size, channels = (high - low) / 2 - detector.guard_ring, (*detector.channels, detector.layers)
    is_one_channel = channels == (1, 1, 1)
    variances = (half_size / channels) ** 2 / 3
    if detector.depth_sigma:
        variances[2] = np.interp(_TYPICAL_DEPOSIT, *np.transpose(detector.depth_sigma)) ** 2
    return {
        "half_size": half_size,
        "channels": channels,
        "site_offset": middle_of(shape) - (low + high) / 2
        if is_one_channel and not detector.is_shield
        else 0,
        "redraws_depth": detector.redraws_depth,
        "variance": stored(detector.energy_sigma, 2),
        "guard_ring_variance": stored(detector.guard_ring_sigma or detector.energy_sigma, 2),
        "bias": stored(detector.energy_bias),
        "depth_sigma": stored(detector.depth_sigma),
        "position_sigma": math.sqrt(variances.mean()),
        **{name: getattr(detector, name) for name in _NUMBERS},
        "ring_start": np.where(detector.guard_ring, half_size, np.inf),
        "has_strips": detector.readout == "strips",
        "is_summed": detector.readout == "whole module",
        "merges": detector.merge_neighbours,
        "rejects_shared": detector.reject_shared_strips,
    }


@subroutine()
def curve_at(curves: Array, row: int, end: int, energy: float) -> float:
    """A curve's value: linear between the stated points and beyond the last, and constant below the first."""
    if row + 1 == end or energy <= curves[row, 0]:
        return curves[row, 1]
    while row + 2 < end and curves[row + 1, 0] < energy:
        row += 1
    slope = (curves[row + 1, 1] - curves[row, 1]) / (curves[row + 1, 0] - curves[row, 0])
    return curves[row, 1] + slope * (energy - curves[row, 0])


@subroutine()
def energy_variance(readout: Readout, volume: int, energy: float) -> float:
    """The variance of a measured energy. It is linear between the stated points, as counting noise is."""
    rows = readout.volumes[volume]["variance"]
    return max(curve_at(readout.curves, rows[0], rows[1], energy), 0.0)


@subroutine(inline=True)
def cell_at(records: Array, volume: int, point: Vector) -> tuple[int, float, float]:
    """A number for the channel that holds a point, how far the nearest other one is, and the least pitch."""
    detector = records[volume]
    centre, turn = detector["centre"], detector["rotation"]
    x, y, z = point[0] - centre[0], point[1] - centre[1], point[2] - centre[2]
    cell, room, finest = 0, math.inf, math.inf
    for axis in range(3):
        channels, half_size = detector["channels"][axis], detector["half_size"][axis]
        if channels > 1 or detector["ring_start"][axis] < math.inf:
            pitch = 2 * half_size / channels
            place = (x * turn[0, axis] + y * turn[1, axis] + z * turn[2, axis] + half_size) / pitch
            channel = min(max(math.floor(place), -1), channels)
            cell = cell * (channels + 2) + channel
            room, finest = (
                min(room, pitch * min(abs(place - channel), abs(channel + 1 - place))),
                min(finest, pitch),
            )
    return cell, room, finest
