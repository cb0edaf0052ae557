"""A model's detectors."""

import math
from typing import Any

import numpy as np

from comptonpol.io.instruments.geomega.declarations import Thing
from comptonpol.io.instruments.geomega.lines import Line
from comptonpol.physics.tables import HIGHEST_ENERGY
from comptonpol.simulation.detector.kinds import Curve, Detector
from comptonpol.simulation.geometry.solids import Solid

_STRIPS = ("Strip2D", "Strip3D", "Strip3DDirectional", "DriftChamber")
_MOST_CHANNELS = 1_000_000
# MEGAlib's sigma is linear between its points and our variance is. With points this close they agree.
_STEPS_BETWEEN = 8


def names_of(thing: Thing) -> tuple[str, ...]:
    """The names by which triggers may know a detector. No name in a model has a space."""
    return *([thing.template.name] if thing.template else []), thing.name, type_name(thing.type)


def type_name(detector_type: str) -> str:
    return f"any {detector_type}"


def detector_of(thing: Thing, shape: Solid, is_shield: bool) -> Detector:
    settings: dict[str, Any] = {}
    for part in (
        _channels(thing, shape),
        _noise(thing),
        _thresholds(thing),
        _depth(thing),
        _guard_ring(thing),
    ):
        settings |= part
    if np.any(np.multiply(settings.get("guard_ring", 0), 2) >= np.ptp(shape.bounds, axis=0)):
        raise thing.required("Offset").error("this Offset leaves no room for channels. Make it smaller.")
    return Detector(names=names_of(thing), is_shield=is_shield, **settings)


def _not_negative(line: Line, start: int, *counts: int) -> list[float]:
    values = line.numbers(start, *counts)
    if min(values) < 0:
        raise line.error(f"{line.words[1]} has a negative value. Correct it.")
    return values


def _channels(thing: Thing, shape: Solid) -> dict[str, Any]:
    if thing.type in ("Scintillator", "Calorimeter"):
        return {"readout": "whole module" if thing.type == "Scintillator" else "pixels"}
    if thing.type == "AngerCamera":
        return _anger_voxels(thing, shape)
    has_strips = thing.type in _STRIPS
    if thing.type in _STRIPS[2:]:
        thing.line.warn(f"a {thing.type} is simulated as a Strip3D, without electron tracks, drift or light.")
    line = thing.required("StripNumber" if has_strips else "VoxelNumber")
    x, y, *z = (line.count(word, 1, _MOST_CHANNELS) for word in line.expect(2, 2 if has_strips else 3))
    offset = thing.last("Offset")
    return {
        "readout": "strips" if has_strips else "pixels",
        "channels": (x, y),
        "layers": z[0] if z else 1,
        "guard_ring": (*(_not_negative(offset, 2, 2 + len(z)) if offset else []), 0.0, 0.0, 0.0)[:3],
        "merge_neighbours": True,
    }


def _anger_voxels(thing: Thing, shape: Solid) -> dict[str, Any]:
    thing.line.warn(
        "an AngerCamera is simulated as voxels of its position resolution, which tell far sites apart."
    )
    sigmas = np.mean(
        [
            np.broadcast_to(_not_negative(line, 2, 2, 4)[1:], 3)
            for line in thing.lines("PositionResolution") or [thing.required("PositionResolution")]
        ],
        axis=0,
    )
    x, y, z = (
        np.clip(np.ptp(shape.bounds, axis=0) / (math.sqrt(12) * sigmas + 1e-4), 1, None)
        .round()
        .astype(int)
        .tolist()
    )
    positioning = thing.last("Positioning")
    is_flat = positioning is not None and positioning.expect(2, 1) == ("XY",)
    return {"channels": (x, y), "layers": 1 if is_flat else z, "merge_neighbours": True}


def _curve(points: list[tuple[float, float]], floor: float = 0) -> Curve:
    """A curve through the points: straight between them and beyond them, as in MEGAlib."""
    energy, value = np.array(sorted(dict(points).items())).T
    if np.all(value == value[0]):
        return ((0.0, float(value[0])),)
    ends = np.array([0, max(HIGHEST_ENERGY, 2 * energy[-1])])
    slopes = (np.diff(value) / np.diff(energy))[[0, -1]]
    beyond = value[[0, -1]] + slopes * (ends - energy[[0, -1]])
    energy, value = np.r_[ends[0], energy, ends[1]], np.r_[beyond[0], value, beyond[1]]
    fine = np.unique(np.linspace(energy[:-1], energy[1:], _STEPS_BETWEEN + 1))
    fine = np.union1d(fine, np.geomspace(max(energy[-2], 1), energy[-1], 4 * _STEPS_BETWEEN)[1:-1])
    return tuple(zip(fine.tolist(), np.maximum(np.interp(fine, energy, value), floor).tolist(), strict=True))


def _noise(thing: Thing) -> dict[str, Any]:
    rows = []
    for line in thing.lines("EnergyResolutionType"):
        if line.expect(2, 1)[0] not in ("Gauss", "Gaus"):
            line.warn(f"the {line.words[2]} line shape is simulated as a Gaussian of the stated width.")
    for line in thing.lines("EnergyResolution"):
        form = line.words[2].lower() if len(line.words) > 2 else ""
        if form in ("none", "no"):
            return {"failure_rate": 1.0}
        if form in ("gauss", "gaus", "lorentz", "lorenz", "gauslandau", "gausslandau", "gauss-landau"):
            rows.append(_not_negative(line, 3, 6 if "landau" in form else 3)[:3])
            if form not in ("gauss", "gaus"):
                line.warn(f"the {line.words[2]} line shape is simulated as a Gaussian of the stated width.")
        elif form not in ("ideal", "perfect"):
            # The old form: the energy, the width, something unused, and a shift of the peak.
            energy, sigma, *rest = line.numbers(2, 2, 3, 4)
            rows.append([energy, energy + sum(rest[1:]), sigma])
    settings: dict[str, Any] = {}
    if rows:
        settings["energy_sigma"] = _curve([(energy, sigma) for energy, _, sigma in rows])
        settings["energy_bias"] = _curve([(energy, peak - energy) for energy, peak, _ in rows], -math.inf)
    if failure := thing.last("FailureRate"):
        (settings["failure_rate"],) = _not_negative(failure, 2, 1)
    return settings


def _level(thing: Thing, keyword: str, default: float = 0.0) -> tuple[float, float]:
    """A threshold and its scatter."""
    line = thing.last(keyword)
    level, *sigma = _not_negative(line, 2, 1, 2) if line else [default]
    return level, sum(sigma, 0.0)


def _thresholds(thing: Thing) -> dict[str, Any]:
    noise, trigger = _level(thing, "NoiseThreshold"), _level(thing, "TriggerThreshold")
    if thing.is_set("NoiseThresholdEqualsTriggerThreshold"):
        noise, trigger = trigger, (0.0, 0.0)
    levels = {"threshold": noise, "trigger": trigger, "overflow": _level(thing, "Overflow", math.inf)}
    return {
        key: value
        for name, (level, sigma) in levels.items()
        for key, value in ((name, level), (f"{name}_sigma", sigma))
    }


def _depth(thing: Thing) -> dict[str, Any]:
    lines = thing.lines("DepthResolution")
    if lines and thing.type not in ("Calorimeter", *_STRIPS[1:]):
        raise lines[0].error(f"a {thing.type} has no DepthResolution. Remove it, or use a Strip3D.")
    rows = [_not_negative(line, 2, 2, 3) for line in lines]
    # A width that itself scatters is given its root mean square.
    points = [(energy, math.hypot(*widths)) for energy, *widths in rows]
    return {
        "depth_sigma": _curve(points) if points else (),
        "redraws_depth": thing.type != "Calorimeter",
        "depth_threshold": _level(thing, "DepthResolutionThreshold")[0],
    }


def _guard_ring(thing: Thing) -> dict[str, Any]:
    """A detector's guard ring. One with neither a threshold nor a resolution is dead material."""
    rows = [_not_negative(line, 2, 2) for line in thing.lines("GuardRingEnergyResolution")]
    level, scatter = _level(thing, "GuardRingTriggerThreshold", 0 if rows else math.inf)
    # Only its threshold reads a ring, so a scatter of that is the same as more noise.
    points = [(energy, math.hypot(sigma, scatter)) for energy, sigma in rows or [[0.0, 0.0]]]
    return {"guard_ring_trigger": level, "guard_ring_sigma": _curve(points)}
