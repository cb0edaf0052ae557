"""From true deposits to the sites that the electronics report (section 2.1 of the paper)."""

import math
from dataclasses import dataclass

import numpy as np

from comptonpol.arrays import Array, compiled
from comptonpol.hits import Hits
from comptonpol.simulation.readout import Readout, energy_variance

LOSSES = ("shield veto", "guard-ring veto", "unpaired strip", "strip hit twice", "no trigger")
_SHIELD, _GUARD_RING, _UNPAIRED, _SHARED, _UNTRIGGERED = range(len(LOSSES))
_KEPT = -1
# A cell is all that one pixel, or one crossing of strips, receives. A shield or guard ring is one cell.
_CELL = np.dtype(
    [("volume", np.int64), ("index", np.int64, 2), ("site", np.int64), ("energy", float), ("depth", float)]
)
_VETO_INDEX, _SILENT = -1, -1
_step = compiled(allocates=False)


@dataclass(frozen=True, eq=False)
class MeasuredHits:
    hits: Hits
    """Within an event they come in no meaningful order."""
    volume: Array
    event: Array
    """The number of each among the events that went in."""
    skipped: dict[str, int]


def detect(readout: Readout, hits: Hits, volume: Array, rng: np.random.Generator) -> MeasuredHits:
    sites = Hits(np.empty(len(hits), np.int32), np.empty_like(hits.position), np.empty_like(hits.energy))
    site_volume, losses = np.empty_like(volume), np.zeros(len(LOSSES), np.int64)
    event = np.empty(len(hits), np.int64)
    cells = np.zeros(hits.count.max(initial=1), _CELL)
    events, rows = _detect_all(
        readout, hits.count, hits.position, hits.energy, volume, cells,
        sites.count, sites.position, sites.energy, site_volume, event, losses, rng,
    )  # fmt: skip
    kept = Hits(sites.count[:events], sites.position[:rows], sites.energy[:rows])
    return MeasuredHits(
        kept, site_volume[:rows], event[:events], dict(zip(LOSSES, losses.tolist(), strict=True))
    )


@_step
def _detect_all(
    readout: Readout, count: Array, position: Array, energy: Array, volume: Array, cells: Array,
    site_count: Array, site_position: Array, site_energy: Array, site_volume: Array, event: Array,
    losses: Array, rng: np.random.Generator,
) -> tuple[int, int]:  # fmt: skip
    events = rows = first = 0
    for number, deposits in enumerate(count):
        filled = 0
        for hit in range(first, first + deposits):
            filled = _add_to_cell(readout, cells, filled, volume[hit], position[hit], energy[hit])
        first += deposits
        own = cells[:filled]
        fate = _measure(readout, own, rng)
        if fate == _KEPT:
            fate = _apply_thresholds(readout, own)
        if fate == _KEPT:
            fate = _merge(readout, own)
        if fate != _KEPT:
            losses[fate] += 1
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


@_step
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
    x, y = x / detector["half_size"][0], y / detector["half_size"][1]
    if detector["is_shield"] or (detector["has_guard_ring"] and max(abs(x), abs(y)) > 1):
        i = j = _VETO_INDEX
    else:
        i = min(max(int((x + 1) / 2 * detector["channels"][0]), 0), detector["channels"][0] - 1)
        j = min(max(int((y + 1) / 2 * detector["channels"][1]), 0), detector["channels"][1] - 1)
    for cell in cells[:filled]:
        if cell["volume"] == volume and cell["index"][0] == i and cell["index"][1] == j:
            cell["depth"] += (z - cell["depth"]) * energy / max(cell["energy"] + energy, 1e-30)
            cell["energy"] += energy
            return filled
    cell = cells[filled]
    cell["volume"], cell["index"][0], cell["index"][1], cell["energy"], cell["depth"] = (
        volume,
        i,
        j,
        energy,
        z,
    )
    return filled + 1


@_step
def _measure(readout: Readout, cells: Array, rng: np.random.Generator) -> int:
    """Add the noise, and apply the vetoes."""
    for cell in cells:
        cell["energy"] += (
            math.sqrt(energy_variance(readout, cell["volume"], cell["energy"])) * rng.standard_normal()
        )
        detector = readout.volumes[cell["volume"]]
        if cell["index"][0] == _VETO_INDEX and cell["energy"] > detector["veto"]:
            return _SHIELD if detector["is_shield"] else _GUARD_RING
    return _KEPT


@compiled(inline=True, allocates=False)
def _share_strip(cells: Array, a: int, b: int, side: int) -> bool:
    return cells[a]["volume"] == cells[b]["volume"] and cells[a]["index"][side] == cells[b]["index"][side]


@_step
def _fires(readout: Readout, cells: Array, which: int, side: int) -> bool:
    """Whether a cell's pixel, or its strip on one side, is above that channel's threshold."""
    cell = cells[which]
    detector, signal = readout.volumes[cell["volume"]], cell["energy"]
    if cell["index"][0] == _VETO_INDEX:
        return False
    channel = cell["index"][0] * detector["channels"][1] + cell["index"][1]
    if detector["has_strips"]:
        channel = cell["index"][side] + side * detector["channels"][0]
        for other in range(len(cells)):
            signal += (
                cells[other]["energy"] if other != which and _share_strip(cells, which, other, side) else 0.0
            )
    return signal > readout.thresholds[detector["first_threshold"] + channel]


@_step
def _apply_thresholds(readout: Readout, cells: Array) -> int:
    is_triggered = False
    for which in range(len(cells)):
        cell = cells[which]
        is_seen = cell["energy"] > 0 and _fires(readout, cells, which, 0) and _fires(readout, cells, which, 1)
        cell["site"] = which if is_seen else _SILENT
        is_triggered |= is_seen and cell["energy"] > readout.volumes[cell["volume"]]["trigger"]
    for which in range(len(cells)):
        for side in range(2 if cells[which]["site"] == _SILENT else 0):
            is_unexplained = _fires(readout, cells, which, side)
            for other in range(len(cells)):
                is_unexplained &= cells[other]["site"] == _SILENT or not _share_strip(
                    cells, which, other, side
                )
            if is_unexplained:
                return _UNPAIRED
    return _KEPT if is_triggered else _UNTRIGGERED


@_step
def _merge(readout: Readout, cells: Array) -> int:
    """Join touching cells into sites, each known by one of its cells."""
    for a in range(len(cells)):
        for b in range(a):
            first, second = cells[a], cells[b]
            apart = max(
                abs(first["index"][0] - second["index"][0]), abs(first["index"][1] - second["index"][1])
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


@_step
def _locate(readout: Readout, cells: Array, leader: int, position: Array, rng: np.random.Generator) -> float:
    """Put a site's energy-weighted centre into `position`, and return its energy."""
    detector = readout.volumes[cells[leader]["volume"]]
    energy = i = j = depth = 0.0
    for cell in cells:
        if cell["site"] == leader:
            energy += cell["energy"]
            i += cell["energy"] * cell["index"][0]
            j += cell["energy"] * cell["index"][1]
            depth += cell["energy"] * cell["depth"]
    half_size = detector["half_size"]
    x = ((2 * i / energy + 1) / detector["channels"][0] - 1) * half_size[0]
    y = ((2 * j / energy + 1) / detector["channels"][1] - 1) * half_size[1]
    z = 0.0
    if detector["depth_sigma"] >= 0:
        z = min(
            max(depth / energy + detector["depth_sigma"] * rng.standard_normal(), -half_size[2]), half_size[2]
        )
    for axis in range(3):
        turn = detector["rotation"][axis]
        position[axis] = detector["centre"][axis] + turn[0] * x + turn[1] * y + turn[2] * z
    return energy
