"""Detector effects: the sites that the electronics report for true deposits (section 2.1 of the paper)."""

import math
from dataclasses import dataclass

import numpy as np

from comptonpol.data.hits import Hits
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import compiled, subroutine
from comptonpol.simulation.detector.readout import ACCEPT, ACCEPT_DESPITE_VETOES, VETO, Readout, curve_at

SHIELD_VETO = "shield veto"
LOSSES = (SHIELD_VETO, "guard-ring veto", "unpaired strip", "strip hit twice", "no trigger")
_SHIELD, _GUARD_RING, _UNPAIRED, _SHARED, _UNTRIGGERED = range(len(LOSSES))
_KEPT = -1
# A cell is all that one voxel, or one crossing of strips, receives. A guard ring is one cell.
_CELL = np.dtype(
    [
        *((name, np.int64) for name in ("volume", "site")),
        ("index", np.int64, 3),
        *((name, float) for name in ("energy", "depth", "threshold_shift")),
        *((flag, bool) for flag in ("triggers", "overflows")),
    ],
    align=True,
)
_RING, _SILENT = -1, -1
_MOST_DRAWS = 1000


@dataclass(frozen=True, eq=False)
class MeasuredHits:
    hits: Hits
    """The measured sites. Within an event they come in no meaningful order."""
    volume: Array
    event: Array
    """The number of each event among those that went into the detector."""
    skipped: dict[str, int]


def detect(
    readout: Readout, hits: Hits, volume: Array, rng: np.random.Generator, weight: Array | None = None
) -> MeasuredHits:
    """Apply the detector effects to true hits. An event counts `weight` times, whether kept or lost."""
    weight = np.ones(len(hits), np.int64) if weight is None else weight
    sites = Hits(np.empty(len(hits), np.int32), np.empty_like(hits.position), np.empty_like(hits.energy))
    site_volume, losses = np.empty_like(volume), np.zeros(len(LOSSES), np.int64)
    event = np.empty(len(hits), np.int64)
    cells = np.zeros(hits.count.max(initial=1), _CELL)
    events, rows = _detect_all(
        readout, hits.count, hits.position, hits.energy, volume, weight, cells,
        sites.count, sites.position, sites.energy, site_volume, event, losses, rng,
    )  # fmt: skip
    kept = Hits(sites.count[:events], sites.position[:rows], sites.energy[:rows])
    event, site_volume = event[:events], site_volume[:rows]
    if np.any(weight[event] > 1):
        copies = np.repeat(np.arange(events), weight[event])
        site_volume = site_volume[kept.rows_of(copies)]
        kept, event = kept[copies], event[copies]
    return MeasuredHits(kept, site_volume, event, dict(zip(LOSSES, losses.tolist(), strict=True)))


@compiled(allocates=False)
def _detect_all(
    readout: Readout, count: Array, position: Array, energy: Array, volume: Array, weight: Array,
    cells: Array, site_count: Array, site_position: Array, site_energy: Array, site_volume: Array,
    event: Array, losses: Array, rng: np.random.Generator,
) -> tuple[int, int]:  # fmt: skip
    events = rows = first = 0
    for number, deposits in enumerate(count):
        filled = 0
        for hit in range(first, first + deposits):
            filled = _add_to_cell(readout, cells, filled, volume[hit], position[hit], energy[hit])
        first += deposits
        own = cells[:filled]
        _measure(readout, own, rng)
        has_site = _apply_thresholds(readout, own, rng)
        fate = _decide(readout, own)
        if fate in (_KEPT, _UNTRIGGERED) and _has_unpaired_strip(readout, own):
            fate = _UNPAIRED
        if fate == _KEPT:
            fate = _merge(readout, own) if has_site else _UNTRIGGERED
        if fate != _KEPT:
            losses[fate] += weight[number]
            continue
        site_count[events], event[events] = 0, number
        for leader in range(filled):
            if own[leader]["site"] == leader:
                site_volume[rows] = own[leader]["volume"]
                site_energy[rows] = _locate(readout, own, leader, site_position[rows], rng)
                site_count[events] += 1
                rows += 1
        events += 1
    return events, rows


@subroutine()
def _add_to_cell(
    readout: Readout, cells: Array, filled: int, volume: int, position: Array, energy: float
) -> int:
    detector = readout.volumes[volume]
    x = y = z = 0.0
    for axis in range(3):
        offset = position[axis] - detector["centre"][axis]
        x += offset * detector["rotation"][axis, 0]
        y += offset * detector["rotation"][axis, 1]
        z += offset * detector["rotation"][axis, 2]
    half_size, channels, ring = detector["half_size"], detector["channels"], detector["ring_start"]
    i, j, k = _channel(x, half_size[0], channels[0]), _channel(y, half_size[1], channels[1]), 0
    if channels[2] > 1:
        k = _channel(z, half_size[2], channels[2])
    if abs(x) > ring[0] or abs(y) > ring[1] or abs(z) > ring[2]:
        i = j = k = _RING
    for cell in cells[:filled]:
        other = readout.volumes[cell["volume"]]
        is_joint = detector["is_summed"] and other["is_summed"] and other["module"] == detector["module"]
        index = cell["index"]
        if is_joint or (cell["volume"] == volume and index[0] == i and index[1] == j and index[2] == k):
            cell["depth"] += (z - cell["depth"]) * energy / max(cell["energy"] + energy, 1e-30)
            cell["energy"] += energy
            return filled
    cell = cells[filled]
    cell["volume"], cell["energy"], cell["depth"] = volume, energy, z
    cell["index"][0], cell["index"][1], cell["index"][2] = i, j, k
    return filled + 1


@subroutine(inline=True)
def _channel(offset: float, half_size: float, channels: int) -> int:
    return min(max(int((offset / half_size + 1) / 2 * channels), 0), channels - 1)


@subroutine()
def _blur(sigma: float, rng: np.random.Generator) -> float:
    return sigma * rng.standard_normal() if sigma > 0 else 0.0


@subroutine()
def _measure(readout: Readout, cells: Array, rng: np.random.Generator) -> None:
    """Turn each cell's deposit into the energy that its channel reports."""
    for cell in cells:
        detector, energy, is_ring = readout.volumes[cell["volume"]], cell["energy"], cell["index"][0] == _RING
        noise = detector["guard_ring_variance"] if is_ring else detector["variance"]
        cell["energy"] += _blur(
            math.sqrt(max(curve_at(readout.curves, noise[0], noise[1], energy), 0.0)), rng
        )
        if is_ring:
            continue
        cell["energy"] += curve_at(readout.curves, detector["bias"][0], detector["bias"][1], energy)
        ceiling = detector["overflow"] + _blur(detector["overflow_sigma"], rng)
        cell["overflows"], cell["energy"] = cell["energy"] > ceiling, min(cell["energy"], ceiling)
        cell["threshold_shift"] = _blur(detector["threshold_sigma"], rng)
        if detector["failure_rate"] > 0 and rng.random() < detector["failure_rate"]:
            cell["energy"] = 0.0


@subroutine(inline=True)
def _share_strip(cells: Array, a: int, b: int, side: int) -> bool:
    return cells[a]["volume"] == cells[b]["volume"] and cells[a]["index"][side] == cells[b]["index"][side]


@subroutine()
def _fires(readout: Readout, cells: Array, which: int, side: int) -> bool:
    """Whether a cell's pixel, or its strip on one side, is above that channel's threshold."""
    cell = cells[which]
    detector, signal = readout.volumes[cell["volume"]], cell["energy"]
    if cell["index"][0] == _RING:
        return False
    channel = cell["index"][0] * detector["channels"][1] + cell["index"][1]
    if detector["has_strips"]:
        channel = cell["index"][side] + side * detector["channels"][0]
        for other in range(len(cells)):
            signal += (
                cells[other]["energy"] if other != which and _share_strip(cells, which, other, side) else 0.0
            )
    first = detector["first_threshold"]
    threshold = detector["threshold"] if first < 0 else readout.thresholds[first + channel]
    return signal > threshold + cell["threshold_shift"]


@subroutine()
def _apply_thresholds(readout: Readout, cells: Array, rng: np.random.Generator) -> bool:
    """Mark the cells that are seen, and those that count towards a trigger. Returns whether any is seen."""
    has_site = False
    for which in range(len(cells)):
        cell = cells[which]
        detector = readout.volumes[cell["volume"]]
        is_seen = cell["energy"] > 0 and _fires(readout, cells, which, 0) and _fires(readout, cells, which, 1)
        cell["site"] = which if is_seen else _SILENT
        cell["triggers"] = (
            cell["energy"] > detector["guard_ring_trigger"]
            if cell["index"][0] == _RING
            else is_seen and cell["energy"] > detector["trigger"] + _blur(detector["trigger_sigma"], rng)
        )
        has_site |= is_seen
    return has_site


@subroutine()
def _holds(readout: Readout, cells: Array, number: int) -> bool:
    condition, count = readout.conditions[number], 0
    for which in range(len(cells)):
        is_new = _is_watched(readout, cells, which, number)
        for other in range(which if is_new and condition["counts_modules"] else 0):
            modules = (
                readout.volumes[cells[other]["volume"]]["module"],
                readout.volumes[cells[which]["volume"]]["module"],
            )
            is_new &= modules[0] != modules[1] or not _is_watched(readout, cells, other, number)
        count += 1 if is_new else 0
    return condition["least"] <= count <= condition["most"]


@subroutine(inline=True)
def _is_watched(readout: Readout, cells: Array, which: int, condition: int) -> bool:
    cell = cells[which]
    return (
        cell["triggers"]
        and readout.watches[condition, readout.volumes[cell["volume"]]["detector"]]
        and (cell["index"][0] == _RING) == readout.conditions[condition]["is_guard_ring"]
    )


@subroutine()
def _decide(readout: Readout, cells: Array) -> int:
    """The event's fate by the instrument's triggers."""
    fate = _UNTRIGGERED
    for trigger in range(len(readout.triggers)):
        action, condition, end = (
            readout.triggers[trigger, 0],
            readout.triggers[trigger, 1],
            readout.triggers[trigger, 2],
        )
        while condition < end and _holds(readout, cells, condition):
            condition += 1
        if condition < end:
            continue
        if action == ACCEPT_DESPITE_VETOES:
            return _KEPT
        if action == ACCEPT and fate == _UNTRIGGERED:
            fate = _KEPT
        if action == VETO and fate != _SHIELD:
            fate = _GUARD_RING if readout.conditions[end - 1]["is_guard_ring"] else _SHIELD
    return fate


@subroutine()
def _has_unpaired_strip(readout: Readout, cells: Array) -> bool:
    for which in range(len(cells)):
        for side in range(2 if cells[which]["site"] == _SILENT and cells[which]["energy"] > 0 else 0):
            is_unexplained = _fires(readout, cells, which, side)
            for other in range(len(cells)):
                is_unexplained &= cells[other]["site"] == _SILENT or not _share_strip(
                    cells, which, other, side
                )
            if is_unexplained:
                return True
    return False


@subroutine()
def _merge(readout: Readout, cells: Array) -> int:
    """Join touching cells into sites, each known by one of its cells."""
    for a in range(len(cells)):
        for b in range(a):
            first, second = cells[a], cells[b]
            apart = max(
                abs(first["index"][0] - second["index"][0]),
                abs(first["index"][1] - second["index"][1]),
                abs(first["index"][2] - second["index"][2]),
            )
            touch = (
                first["volume"] == second["volume"]
                and apart <= 1
                and readout.volumes[first["volume"]]["merges"]
            )
            if touch and first["site"] != _SILENT and second["site"] != _SILENT:
                old, new = first["site"], second["site"]
                for cell in cells:
                    cell["site"] = new if cell["site"] == old else cell["site"]
    for a in range(len(cells)):
        for b in range(a if readout.volumes[cells[a]["volume"]]["rejects_shared"] else 0):
            are_two_sites = _SILENT != cells[a]["site"] != cells[b]["site"] != _SILENT
            if are_two_sites and (_share_strip(cells, a, b, 0) or _share_strip(cells, a, b, 1)):
                return _SHARED
    return _KEPT


@subroutine()
def _locate(readout: Readout, cells: Array, leader: int, position: Array, rng: np.random.Generator) -> float:
    """Put a site's energy-weighted centre into `position`, and return its energy."""
    detector = readout.volumes[cells[leader]["volume"]]
    energy = i = j = k = depth = 0.0
    has_depth = detector["depth_sigma"][1] > detector["depth_sigma"][0]
    for cell in cells:
        if cell["site"] == leader:
            energy += cell["energy"]
            i += cell["energy"] * cell["index"][0]
            j += cell["energy"] * cell["index"][1]
            k += cell["energy"] * cell["index"][2]
            depth += cell["energy"] * cell["depth"]
            has_depth &= not cell["overflows"]
    half_size, channels = detector["half_size"], detector["channels"]
    x = ((2 * i / energy + 1) / channels[0] - 1) * half_size[0] + detector["site_offset"][0]
    y = ((2 * j / energy + 1) / channels[1] - 1) * half_size[1] + detector["site_offset"][1]
    z = ((2 * k / energy + 1) / channels[2] - 1) * half_size[2] + detector["site_offset"][2]
    if has_depth and energy >= detector["depth_threshold"]:
        sigma = curve_at(readout.curves, detector["depth_sigma"][0], detector["depth_sigma"][1], energy)
        for _ in range(_MOST_DRAWS if detector["redraws_depth"] else 1):
            z = depth / energy + _blur(sigma, rng)
            if abs(z) < half_size[2]:
                break
        z = min(max(z, -half_size[2]), half_size[2])
    for axis in range(3):
        turn = detector["rotation"][axis]
        position[axis] = detector["centre"][axis] + turn[0] * x + turn[1] * y + turn[2] * z
    return energy
