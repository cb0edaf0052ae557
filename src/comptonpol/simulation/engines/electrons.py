"""Following an electron or a positron for as long as it can leave its channel.

It loses energy continuously along straight flights. These end in a deflection that stands for many small
ones, in a knock-on electron or in a photon. None has a memory, so a flight can stop at any surface.
"""

import math

from comptonpol.frames.triples import Vector, combine, cross
from comptonpol.physics.compton import ELECTRON_MASS
from comptonpol.physics.electron_tables import (
    COLLISIONS,
    COSINE,
    DEFLECTS,
    KINETIC,
    KNOCKS_ON,
    PATH,
    PHOTONS,
    REACH,
    SOFTEST,
    TURNS,
    ElectronTables,
    kinetic_place,
    place_below,
    value_at,
)
from comptonpol.physics.scattering import Generator, random_direction, random_perpendicular
from comptonpol.physics.secondaries import beamed, diffused, knock_on, radiated
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import subroutine
from comptonpol.simulation.detector.readout import cell_at
from comptonpol.simulation.engines.history import ELECTRON, PHOTON, POSITRON, X_RAY, History, deposit, push
from comptonpol.simulation.geometry.compiled import Geometry, Scratch
from comptonpol.simulation.geometry.nearby import clearance, next_matter, way_within
from comptonpol.simulation.instrument import WORLD

# An electron that reaches less far than this, in cm, or than this share of a pitch, stays put.
_SHORTEST_REACH, _LEAST_SHARE_OF_PITCH = 3e-4, 0.005
_SLOWEST = 5.0  # keV


@subroutine(inline=True)
def follow_electron(
    geometry: Geometry, scratch: Scratch, tables: ElectronTables, records: Array, history: History,
    kind: int, energy: float, volume: int, position: Vector, direction: Vector, rng: Generator,
) -> None:  # fmt: skip
    slowing, place = tables.slowing, kinetic_place(energy)
    while not history.state[0]["is_vetoed"]:
        material, is_recorded = geometry.material[volume], geometry.is_recorded[volume]
        cell, in_channel, pitch = (
            cell_at(records, volume, position) if is_recorded else (0, math.inf, math.inf)
        )
        reach = value_at(slowing, material, place, REACH)
        is_spent = reach < _SHORTEST_REACH or energy < _SLOWEST
        room = math.inf if is_spent else clearance(geometry, volume, position)
        if is_spent or reach < min(room, max(in_channel, _LEAST_SHARE_OF_PITCH * pitch)):
            photons = value_at(slowing, material, place, PHOTONS) - rng.standard_exponential()
            if photons > 0:
                energy -= _radiate_on_the_spot(
                    tables, history, material, place, photons, volume, position, direction, rng
                )
            if is_recorded:
                deposit(history, volume, cell, position, energy)
            if kind == POSITRON:
                _annihilate(history, volume, position, rng)
            return

        collisions = value_at(slowing, material, place, COLLISIONS) - rng.standard_exponential()
        after, path = (
            place_below(slowing, material, place, COLLISIONS, collisions),
            value_at(slowing, material, place, PATH),
        )
        free = path - value_at(slowing, material, after, PATH)
        wanted = min(free, max(in_channel, pitch / 2))
        length = (
            wanted if wanted < room else way_within(geometry, scratch, volume, position, direction, wanted)
        )
        if length < free:
            after = place_below(slowing, material, place, PATH, path - length)
        place, lost = after, max(energy - value_at(slowing, material, after, KINETIC), 0.0)
        if is_recorded and lost > 0:
            middle = combine(1.0, position, length / 2, direction)
            cell = cell if length / 2 < in_channel else cell_at(records, volume, middle)[0]
            deposit(history, volume, cell, middle, lost)
        position, energy = combine(1.0, position, length, direction), energy - lost

        if length < wanted:
            volume, position = next_matter(geometry, scratch, position, direction)
            if volume == WORLD:
                return
        elif length == free:
            pick = rng.random()
            if pick < value_at(slowing, material, place, DEFLECTS) or energy <= 2 * SOFTEST:
                direction = diffused(direction, value_at(slowing, material, place, COSINE), rng)
                continue
            # The turn that these two give the electron is counted among its deflections.
            if pick < value_at(slowing, material, place, KNOCKS_ON):
                lost, away = knock_on(energy, direction, rng)
                push(history, ELECTRON, lost, volume, position, away, away)
            else:
                lost = _radiate(tables, history, material, place, energy, volume, position, direction, rng)
            energy -= lost
            place = kinetic_place(energy)


@subroutine()
def _radiate(
    tables: ElectronTables, history: History, material: int, place: float, energy: float, volume: int,
    position: Vector, direction: Vector, rng: Generator,
) -> float:  # fmt: skip
    photon, away = radiated(tables.spectrum, material, place, energy, rng), beamed(direction, energy, rng)
    push(history, X_RAY, photon, volume, position, away, random_perpendicular(away, rng))
    return photon


@subroutine()
def _radiate_on_the_spot(
    tables: ElectronTables, history: History, material: int, place: float, photons: float, volume: int,
    position: Vector, direction: Vector, rng: Generator,
) -> float:  # fmt: skip
    """The energy of all the photons of an electron that stays put. The first is due at `photons`."""
    slowing, total = tables.slowing, 0.0
    while photons > 0:
        after = place_below(slowing, material, place, PHOTONS, photons)
        turns = value_at(slowing, material, place, TURNS) - value_at(slowing, material, after, TURNS)
        direction, energy = (
            diffused(direction, math.exp(-turns), rng),
            value_at(slowing, material, after, KINETIC),
        )
        photon = _radiate(tables, history, material, after, energy, volume, position, direction, rng)
        total, place = total + photon, kinetic_place(energy - photon)
        photons = value_at(slowing, material, place, PHOTONS) - rng.standard_exponential()
    return total


@subroutine()
def _annihilate(history: History, volume: int, position: Vector, rng: Generator) -> None:
    direction = random_direction(rng)
    electric = random_perpendicular(direction, rng)
    for _ in range(2):
        push(history, PHOTON, ELECTRON_MASS, volume, position, direction, electric)
        direction, electric = combine(-1.0, direction, 0.0, direction), cross(direction, electric)
