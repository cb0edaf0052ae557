"""One flight of a photon, and the interaction that ends it."""

import math

from comptonpol.frames.triples import Vector, combine, normalised
from comptonpol.physics import scattering
from comptonpol.physics.compton import ELECTRON_MASS
from comptonpol.physics.electron_tables import SOFTEST, ElectronTables
from comptonpol.physics.materials import COMPTON, PAIR, PHOTOELECTRIC, RAYLEIGH
from comptonpol.physics.scattering import Generator, random_direction, random_perpendicular
from comptonpol.physics.secondaries import beamed, fluorescence, photoelectron
from comptonpol.physics.tables import LOWEST_ENERGY, Tables, attenuation_up_to, energy_place
from comptonpol.runtime.compiling import subroutine
from comptonpol.simulation.engines.history import ELECTRON, PHOTON, POSITRON, X_RAY, History, push
from comptonpol.simulation.geometry.compiled import Geometry, Scratch
from comptonpol.simulation.geometry.navigation import all_spans, stretch_from
from comptonpol.simulation.geometry.nearby import way_within
from comptonpol.simulation.instrument import WORLD


@subroutine(inline=True)
def _next_collision(
    geometry: Geometry, scratch: Scratch, tables: Tables, volume: int, position: Vector, direction: Vector,
    place: float, depth: float,
) -> tuple[int, float]:  # fmt: skip
    """The volume and the distance at which the optical depth is used up; WORLD if it never is."""
    if volume != WORLD:
        # Most flights end in the volume where they began, and need no search.
        distance = depth / attenuation_up_to(tables.attenuation, geometry.material[volume], place, PAIR)
        if way_within(geometry, scratch, volume, position, direction, distance) == distance:
            return volume, distance
    count = all_spans(geometry, scratch, position, direction, math.inf)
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


@subroutine(inline=True)
def follow_photon(
    geometry: Geometry, scratch: Scratch, tables: Tables, atoms: ElectronTables, history: History, kind: int,
    energy: float, volume: int, position: Vector, direction: Vector, electric: Vector, rng: Generator,
) -> None:  # fmt: skip
    """Follow a photon to its next interaction. What that makes is left waiting, the electron on top."""
    place, attenuation = energy_place(energy), tables.attenuation
    volume, distance = _next_collision(
        geometry, scratch, tables, volume, position, direction, place, rng.standard_exponential()
    )
    if volume == WORLD:
        return
    position, material = combine(1.0, position, distance, direction), geometry.material[volume]
    pick = rng.random() * attenuation_up_to(attenuation, material, place, PAIR)
    if kind == PHOTON:
        history.state[0]["is_open"] = False
    if energy < LOWEST_ENERGY or pick < attenuation_up_to(attenuation, material, place, PHOTOELECTRIC):
        line = fluorescence(atoms.lines, atoms.line_chances, material, place, energy, rng)
        if line > 0:
            away = random_direction(rng)
            push(history, X_RAY, line, volume, position, away, random_perpendicular(away, rng))
        recoil = (
            photoelectron(direction, electric, energy - line, rng) if energy - line > SOFTEST else electric
        )
        push(history, ELECTRON, energy - line, volume, position, recoil, electric)
    elif pick < attenuation_up_to(attenuation, material, place, COMPTON):
        scattered, away, vector = scattering.compton(tables, material, energy, direction, electric, rng)
        push(history, kind, scattered, volume, position, away, vector)
        if scattered < energy:
            recoil = normalised(combine(energy, direction, -scattered, away))
            push(history, ELECTRON, energy - scattered, volume, position, recoil, electric)
    elif energy <= 2 * ELECTRON_MASS or pick < attenuation_up_to(attenuation, material, place, RAYLEIGH):
        away, vector = scattering.rayleigh(tables, material, energy, direction, electric, rng)
        push(history, kind, energy, volume, position, away, vector)
    else:
        share = rng.random()
        for particle, part in ((POSITRON, share), (ELECTRON, 1 - share)):
            kinetic = max(part * (energy - 2 * ELECTRON_MASS), 1e-9)
            push(history, particle, kinetic, volume, position, beamed(direction, kinetic, rng), electric)
