"""Following photons through an instrument. Electrons stop where they are made."""

import math
from dataclasses import dataclass

import numpy as np

from comptonpol.data.hits import Hits
from comptonpol.frames.triples import Vector, combine, cross, vector_at
from comptonpol.physics import scattering
from comptonpol.physics.compton import ELECTRON_MASS
from comptonpol.physics.materials import COMPTON, PAIR, PHOTOELECTRIC, RAYLEIGH
from comptonpol.physics.scattering import Generator
from comptonpol.physics.tables import (
    LOWEST_ENERGY,
    Tables,
    attenuation_up_to,
    energy_place,
    interaction_tables,
)
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import compiled, subroutine
from comptonpol.simulation.beams import DIRECTION, ELECTRIC, ENERGY, ORIGIN
from comptonpol.simulation.engines.geant4.engine import geant4_deposits
from comptonpol.simulation.geometry.compiled import Geometry, Scratch, compile_geometry, new_scratch
from comptonpol.simulation.geometry.navigation import all_spans, stretch_from, volume_spans
from comptonpol.simulation.instrument import WORLD, Instrument

# Far more than any photon makes. One that got this far would give up the rest of its energy there.
_MOST_DEPOSITS = 1000
_X, _DEPOSIT, _VOLUME, _PHOTON = 0, 3, 4, 5


@dataclass(frozen=True, eq=False)
class TrueHits:
    """The deposits in detectors and shields, in the order made, of the photons that made any."""

    hits: Hits
    volume: Array
    """Of each hit."""
    photon: Array
    """Of each event: its row among the photons."""


def transport(instrument: Instrument, photons: Array, rng: Generator) -> TrueHits:
    rows = ENGINES[instrument.engine](instrument, photons, rng)
    first = np.flatnonzero(np.diff(rows[:, _PHOTON], prepend=-1))
    count = np.diff(first, append=len(rows)).astype(np.int32)
    hits = Hits(count, rows[:, _X : _X + 3].copy(), rows[:, _DEPOSIT].copy())
    return TrueHits(hits, rows[:, _VOLUME].astype(np.int64), rows[first, _PHOTON].astype(np.int64))


def _own_deposits(instrument: Instrument, photons: Array, rng: Generator) -> Array:
    geometry, tables = compile_geometry(instrument), interaction_tables(instrument.materials)
    scratch, parts, done = new_scratch(geometry), [np.empty((0, 6))], 0
    while done < len(photons):
        deposits = np.empty((2 * len(photons) + _MOST_DEPOSITS, 6))
        done, filled = _follow_all(geometry, tables, scratch, photons, done, deposits, rng)
        parts.append(deposits[:filled])
    return parts[-1] if len(parts) <= 2 else np.concatenate(parts)


ENGINES = {"builtin": _own_deposits, "geant4": geant4_deposits}


@subroutine(inline=True)
def _next_collision(
    geometry: Geometry,
    tables: Tables,
    scratch: Scratch,
    volume: int,
    position: Vector,
    direction: Vector,
    place: float,
    depth: float,
) -> tuple[int, float]:
    """The volume and the distance at which the optical depth is used up; WORLD if it never is."""
    if volume != WORLD and geometry.is_childless[volume]:
        # Most flights end in the volume where they began, and need no search.
        distance = depth / attenuation_up_to(tables.attenuation, geometry.material[volume], place, PAIR)
        count = volume_spans(geometry, scratch, 0, volume, position, direction)
        if count > 0 and scratch.spans[0, 0] == 0 and distance < scratch.spans[0, 1]:
            return volume, distance
    count = all_spans(geometry, scratch, position, direction)
    here = 0.0
    while here < math.inf:
        volume, end = stretch_from(scratch, count, here)
        if volume != WORLD:
            per_cm = attenuation_up_to(tables.attenuation, geometry.material[volume], place, PAIR)
            if per_cm * (end - here) > depth:
                return volume, here + depth / per_cm
            depth -= per_cm * (end - here)
        here = end
    return WORLD, here


@compiled(allocates=False)
def _follow_all(
    geometry: Geometry,
    tables: Tables,
    scratch: Scratch,
    photons: Array,
    first: int,
    deposits: Array,
    rng: Generator,
) -> tuple[int, int]:
    """Go on from `first` until `deposits` may overflow; returns the next photon and the rows filled."""
    filled = 0
    for photon in range(first, len(photons)):
        last_row = filled + _MOST_DEPOSITS - 1
        if last_row >= len(deposits):
            return photon, filled
        energy, position, volume = photons[photon, ENERGY], vector_at(photons, photon, ORIGIN), WORLD
        direction, electric = vector_at(photons, photon, DIRECTION), vector_at(photons, photon, ELECTRIC)
        # The second photon of an annihilation waits here. Neither can make another pair.
        is_waiting, waiting = False, (position, direction, electric, volume)
        while energy > 0 or is_waiting:
            if energy == 0:
                energy, is_waiting, (position, direction, electric, volume) = ELECTRON_MASS, False, waiting
            place = energy_place(energy)
            depth = rng.standard_exponential()
            volume, distance = _next_collision(
                geometry, tables, scratch, volume, position, direction, place, depth
            )
            if volume == WORLD:
                energy = 0.0
                continue
            position, material = combine(1.0, position, distance, direction), geometry.material[volume]
            pick = rng.random() * attenuation_up_to(tables.attenuation, material, place, PAIR)
            deposit = energy
            if filled == last_row:
                energy, is_waiting = 0.0, False
            elif energy < LOWEST_ENERGY or pick < attenuation_up_to(
                tables.attenuation, material, place, PHOTOELECTRIC
            ):
                energy = 0.0
            elif pick < attenuation_up_to(tables.attenuation, material, place, COMPTON):
                energy, direction, electric = scattering.compton(
                    tables, material, energy, direction, electric, rng
                )
                deposit -= energy
            elif energy <= 2 * ELECTRON_MASS or pick < attenuation_up_to(
                tables.attenuation, material, place, RAYLEIGH
            ):
                direction, electric = scattering.rayleigh(tables, material, energy, direction, electric, rng)
                continue
            else:
                deposit, energy = energy - 2 * ELECTRON_MASS, ELECTRON_MASS
                direction = scattering.random_direction(rng)
                electric = scattering.random_perpendicular(direction, rng)
                backwards = combine(-1.0, direction, 0.0, direction)
                is_waiting, waiting = True, (position, backwards, cross(direction, electric), volume)
            if geometry.is_recorded[volume]:
                deposits[filled, _X], deposits[filled, _X + 1], deposits[filled, _X + 2] = position
                deposits[filled, _DEPOSIT], deposits[filled, _VOLUME], deposits[filled, _PHOTON] = (
                    deposit,
                    volume,
                    photon,
                )
                filled += 1
    return len(photons), filled
