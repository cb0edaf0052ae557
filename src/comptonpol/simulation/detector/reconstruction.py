"""Putting an event's sites in order, from the measurements alone: neither the truth nor the source is used.

Each order is scored by the probability of its scatters, of the flights between them, and of the last
photon's absorption. That alone decides between two sites. With more, each inner site also has a geometric
scatter angle, and its agreement with the kinematic one outweighs the rest.
"""

import math
from collections import Counter
from collections.abc import Mapping

import numpy as np

from comptonpol.data.events import Events
from comptonpol.data.hits import Hits
from comptonpol.data.kinematics import IMPOSSIBLE, events_from_sites
from comptonpol.frames.triples import combine, dot, vector_at
from comptonpol.physics.compton import ELECTRON_MASS
from comptonpol.physics.materials import COMPTON, PAIR, PHOTOELECTRIC
from comptonpol.physics.tables import attenuation_up_to, energy_place, interaction_tables
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import compiled, subroutine
from comptonpol.simulation.detector.effects import MeasuredHits
from comptonpol.simulation.detector.readout import Readout, compile_readout, energy_variance
from comptonpol.simulation.detector.tracks import join_tracks
from comptonpol.simulation.instrument import Instrument

MOST_SITES = 7
# Doppler broadening blurs a kinematic angle by about this many radians, divided by the energy in keV.
_DOPPLER_BLUR = 12.0
# How often a photon escapes after its last scatter, beside being absorbed there.
_ESCAPE_SHARE = 0.1


def reconstruct(
    instrument: Instrument, measured: MeasuredHits, columns: Mapping[str, Array] | None = None
) -> Events:
    """Events from measured sites. The `columns` have a row for each event that went in, and are handed on."""
    was_single, measured = measured.hits.count == 1, join_tracks(instrument, measured)
    hits = measured.hits
    attenuation = interaction_tables(instrument.materials).attenuation
    electrons = np.array([material.electrons for material in instrument.materials])
    order, is_ordered = _order_all(
        compile_readout(instrument),
        attenuation,
        electrons,
        hits.count,
        hits.position,
        hits.energy,
        measured.volume,
    )
    single, crowded = hits.count == 1, hits.count > MOST_SITES
    losses = {
        "single-site event": was_single,
        "electron track alone": single & ~was_single,
        "too many sites": crowded,
        IMPOSSIBLE: ~(is_ordered | single | crowded),
    }
    skipped = Counter(measured.skipped) + Counter(
        {reason: int(mask.sum()) for reason, mask in losses.items()}
    )
    sites = Hits(hits.count[is_ordered], hits.position[order], hits.energy[order])
    first = sites.start
    total = np.add.reduceat(sites.energy, first) if len(sites) else np.empty(0)
    return events_from_sites(
        sites.position[first],
        sites.position[first + 1],
        sites.energy[first],
        total - sites.energy[first],
        hit_count=sites.count.astype(np.int16),
        sites=Hits(sites.count, sites.position.astype(np.float32), sites.energy.astype(np.float32)),
        skipped=skipped,
        **{name: values[measured.event[is_ordered]] for name, values in (columns or {}).items()},
    )


@compiled()
def _order_all(
    readout: Readout,
    attenuation: Array,
    electrons: Array,
    count: Array,
    position: Array,
    energy: Array,
    volume: Array,
) -> tuple[Array, Array]:
    """The rows of the ordered events' sites, and which events those are."""
    order, is_ordered = np.empty(len(energy), np.int64), np.zeros(len(count), np.bool_)
    score = np.empty((1 << MOST_SITES, MOST_SITES, MOST_SITES))
    came_from = np.empty(score.shape, np.int64)
    first = filled = 0
    for event, sites in enumerate(count):
        if 2 <= sites <= MOST_SITES:
            own = slice(first, first + sites)
            is_ordered[event] = _best_order(
                readout,
                attenuation,
                electrons,
                position[own],
                energy[own],
                volume[own],
                score,
                came_from,
                order[filled:],
            )
            for _ in range(sites if is_ordered[event] else 0):
                order[filled] += first
                filled += 1
        first += sites
    return order[:filled], is_ordered


@subroutine()
def _best_order(
    readout: Readout, attenuation: Array, electrons: Array, position: Array, energy: Array, volume: Array,
    score: Array, came_from: Array, order: Array,
) -> bool:  # fmt: skip
    """Find the likeliest order of an event's sites by dynamic programming.

    score[visited, previous, current] is that of the best path through the set `visited`.
    """
    sites = len(energy)
    everything = (1 << sites) - 1
    for visited in range(1, everything + 1):
        for previous in range(sites):
            for current in range(sites):
                score[visited, previous, current] = (
                    1.0 if previous == current and visited == 1 << current else 0.0
                )

    for visited in range(1, everything):
        after = 0.0
        for site in range(sites):
            after += 0.0 if visited >> site & 1 else energy[site]
        place = energy_place(after)
        for current in range(sites):
            before = after + energy[current]
            cosine = 1 - ELECTRON_MASS * (1 / after - 1 / before)
            if not visited >> current & 1 or (visited == 1 << current and cosine <= -1):
                continue
            ratio, material = after / before, readout.volumes[volume[current]]["material"]
            scatter = electrons[material] * (ratio + 1 / ratio - max(1 - cosine * cosine, 0.0)) / before**2
            for following in range(sites):
                if visited >> following & 1:
                    continue
                best, best_previous = 0.0, current
                for previous in range(sites):
                    value = score[visited, previous, current]
                    if value > 0 and previous != current:
                        value *= _agreement(
                            readout, position, volume, previous, current, following, cosine, before, after
                        )
                    if value > best:
                        best, best_previous = value, previous
                flight = _flight(readout, attenuation, position, volume, current, following, place)
                score[visited | 1 << following, current, following] = best * scatter * flight
                came_from[visited | 1 << following, current, following] = best_previous

    best, previous, current = 0.0, 0, 0
    for last in range(sites):
        material, place = readout.volumes[volume[last]]["material"], energy_place(energy[last])
        absorbed = attenuation_up_to(attenuation, material, place, PHOTOELECTRIC)
        ending = absorbed + _ESCAPE_SHARE * (
            attenuation_up_to(attenuation, material, place, COMPTON) - absorbed
        )
        for other in range(sites):
            if score[everything, other, last] * ending > best:
                best, previous, current = score[everything, other, last] * ending, other, last
    visited = everything
    for step in range(sites - 1 if best > 0 else -1, -1, -1):
        order[step] = current
        if step > 0:
            visited, previous, current = (
                visited ^ 1 << current,
                came_from[visited, previous, current],
                previous,
            )
    return best > 0


@subroutine(inline=True)
def _flight(
    readout: Readout, attenuation: Array, position: Array, volume: Array, start: int, end: int, place: float
) -> float:
    """The chance of arriving, per area. Between two detectors, half of each one's thickness is in the way."""
    step = combine(1.0, vector_at(position, end, 0), -1.0, vector_at(position, start, 0))
    squared = dot(step, step) + 1e-12
    depth = 0.0
    for site in (start, end):
        detector, length = readout.volumes[volume[site]], math.sqrt(squared) / 2
        if volume[start] != volume[end]:
            length = min(length, detector["half_size"][0], detector["half_size"][1], detector["half_size"][2])
        depth += length * attenuation_up_to(attenuation, detector["material"], place, PAIR)
    # The floor allows for sites that lie much nearer to a surface than that.
    return (math.exp(-depth) + 1e-3 / (1 + depth * depth)) / squared


@subroutine(inline=True)
def _agreement(
    readout: Readout, position: Array, volume: Array, previous: int, current: int, following: int,
    cosine: float, before: float, after: float,
) -> float:  # fmt: skip
    """The density of the difference between the two cosines, with wide tails for lost energy."""
    incoming = combine(1.0, vector_at(position, current, 0), -1.0, vector_at(position, previous, 0))
    outgoing = combine(1.0, vector_at(position, following, 0), -1.0, vector_at(position, current, 0))
    in_squared, out_squared = dot(incoming, incoming) + 1e-12, dot(outgoing, outgoing) + 1e-12
    geometric = dot(incoming, outgoing) / math.sqrt(in_squared * out_squared)
    here = readout.volumes[volume[current]]["position_sigma"] ** 2
    blur = (here + readout.volumes[volume[previous]]["position_sigma"] ** 2) / in_squared
    blur += (here + readout.volumes[volume[following]]["position_sigma"] ** 2) / out_squared + (
        _DOPPLER_BLUR / before
    ) ** 2
    variance = blur * (1 - geometric * geometric + blur)
    variance += (ELECTRON_MASS / before**2) ** 2 * energy_variance(readout, volume[current], before - after)
    variance += (ELECTRON_MASS * (1 / after**2 - 1 / before**2)) ** 2 * energy_variance(
        readout, volume[following], after
    )
    return math.sqrt(variance) / (variance + (cosine - geometric) ** 2)
