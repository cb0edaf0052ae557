"""Joining the sites that one electron left in several thin detectors, from the measurements alone.

Two sites are linked if an electron is likelier than a photon to have made the second.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from comptonpol.data.hits import Hits
from comptonpol.frames.triples import Vector, combine, dot, normalised, vector_at
from comptonpol.physics.electron_tables import RANGE, electron_tables, kinetic_place, value_at
from comptonpol.physics.materials import COMPTON, PHOTOELECTRIC
from comptonpol.physics.tables import attenuation_up_to, energy_place, interaction_tables
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import compiled, subroutine
from comptonpol.simulation.detector.effects import MeasuredHits
from comptonpol.simulation.detector.readout import compile_readout, detector_volumes
from comptonpol.simulation.geometry.compiled import Geometry, Scratch, compile_geometry, new_scratch
from comptonpol.simulation.geometry.navigation import all_spans, stretch_from
from comptonpol.simulation.instrument import WORLD, Instrument

_THICKEST = 1.0  # g/cm2
_MOST_SITES = 60
# An electron that starts within this share of its range from a face is taken to get out.
_ESCAPE_DEPTH = 0.25
_THICKNESS = 3


def join_tracks(instrument: Instrument, measured: MeasuredHits) -> MeasuredHits:
    """The sites with each electron track joined into one, at the end where it likely began."""
    if (wafers := _wafers(instrument)) is None:
        return measured
    geometry, hits, materials = compile_geometry(instrument), measured.hits, instrument.materials
    physics = interaction_tables(materials).attenuation, electron_tables(materials).slowing
    energy = _join_all(
        geometry,
        new_scratch(geometry),
        *physics,
        wafers,
        hits.count,
        hits.position,
        hits.energy,
        measured.volume,
    )
    kept = ~np.isnan(energy)
    count = np.bincount(hits.event[kept], minlength=len(hits)).astype(np.int32)
    return replace(
        measured, hits=Hits(count, hits.position[kept], energy[kept]), volume=measured.volume[kept]
    )


def wafer_materials(instrument: Instrument) -> frozenset[int]:
    """The numbers of the materials of which thin detectors are made."""
    if (wafers := _wafers(instrument)) is None:
        return frozenset()
    return frozenset(compile_geometry(instrument).material[: len(wafers)][wafers[:, _THICKNESS] > 0].tolist())


@lru_cache(maxsize=8)
def _wafers(instrument: Instrument) -> Array | None:
    """Each volume's normal and its thickness, which is 0 unless it is a thin detector. None if none is."""
    numbers, wafers = detector_volumes(instrument), np.zeros((len(instrument.volumes), _THICKNESS + 1))
    records = compile_readout(instrument).volumes[numbers]
    thickness, axis = 2 * records["half_size"].min(axis=1), records["half_size"].argmin(axis=1)
    density = np.array([material.density for material in instrument.materials])[records["material"]]
    wafers[numbers, :_THICKNESS] = records["rotation"][np.arange(len(numbers)), :, axis]
    wafers[numbers, _THICKNESS] = np.where(thickness * density < _THICKEST, thickness, 0)
    return wafers if np.count_nonzero(wafers[:, _THICKNESS]) > 1 else None


@compiled()
def _join_all(
    geometry: Geometry, scratch: Scratch, attenuation: Array, slowing: Array, wafers: Array, count: Array,
    position: Array, energy: Array, volume: Array,
) -> Array:  # fmt: skip
    """The sites' new energies; NaN for those that went into another."""
    joined, track, links = energy.copy(), np.arange(len(energy)), np.zeros(len(energy), np.int64)
    first = 0
    for sites in count:
        last = first + (sites if sites <= _MOST_SITES else 0)
        for a in range(first, last):
            for b in range(first, a):
                pair = volume[a], volume[b]
                if pair[0] == pair[1] or min(wafers[pair[0], _THICKNESS], wafers[pair[1], _THICKNESS]) == 0:
                    continue
                ends = vector_at(position, a, 0), vector_at(position, b, 0)
                if _is_electron(
                    geometry, scratch, attenuation, slowing, wafers, pair, ends, (energy[a], energy[b])
                ):
                    links[a], links[b], old, new = links[a] + 1, links[b] + 1, track[a], track[b]
                    for site in range(first, last):
                        track[site] = new if track[site] == old else track[site]
        for site in range(first, last):
            # An electron leaves most energy where it stops.
            start = site
            for other in range(first, last):
                if track[other] == track[site] and (links[other], energy[other], other) < (
                    links[start],
                    energy[start],
                    start,
                ):
                    start = other
            if start != site:
                joined[start], joined[site] = joined[start] + energy[site], np.nan
        first += sites
    return joined


@subroutine()
def _is_electron(
    geometry: Geometry, scratch: Scratch, attenuation: Array, slowing: Array, wafers: Array,
    volumes: tuple[int, int], ends: tuple[Vector, Vector], energies: tuple[float, float],
) -> bool:  # fmt: skip
    step, total = combine(1.0, ends[1], -1.0, ends[0]), energies[0] + energies[1]
    length, direction, place = math.sqrt(dot(step, step)), normalised(step), kinetic_place(total)
    electron = photon = 0.0
    for end in range(2):
        material, thickness = geometry.material[volumes[end]], wafers[volumes[end], _THICKNESS]
        cosine = abs(dot(direction, vector_at(wafers, volumes[end], 0))) + 1e-9
        escapes = min(_ESCAPE_DEPTH * value_at(slowing, material, place, RANGE) / thickness, 0.5)
        per_cm = attenuation_up_to(attenuation, material, energy_place(energies[end]), PHOTOELECTRIC)
        per_cm += attenuation_up_to(attenuation, material, energy_place(total), COMPTON)
        per_cm -= attenuation_up_to(attenuation, material, energy_place(total), PHOTOELECTRIC)
        electron, photon = (
            max(electron, 2 * cosine * escapes),
            max(photon, -math.expm1(-per_cm * thickness / cosine)),
        )
    if not electron > photon:
        return False
    count, here, spent = all_spans(geometry, scratch, ends[0], direction, length), 0.0, 0.0
    while here < length:
        between, leave = stretch_from(scratch, count, here)
        if between not in (WORLD, volumes[0], volumes[1]) and geometry.material[between] > 0:
            if geometry.is_recorded[between]:
                # An electron would have left a site there.
                return False
            spent += (min(leave, length) - here) / value_at(slowing, geometry.material[between], place, RANGE)
        here = leave
    return electron * (1 - spent) > photon
