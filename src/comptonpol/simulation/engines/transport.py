"""Following photons through an instrument, with either engine."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from comptonpol.data.hits import Hits
from comptonpol.frames.triples import vector_at
from comptonpol.physics.electron_tables import ElectronTables, electron_tables
from comptonpol.physics.scattering import Generator
from comptonpol.physics.tables import Tables, interaction_tables
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import compiled, subroutine
from comptonpol.simulation.beams import DIRECTION, ELECTRIC, ENERGY, ORIGIN
from comptonpol.simulation.detector.readout import compile_readout, detector_volumes
from comptonpol.simulation.detector.tracks import wafer_materials
from comptonpol.simulation.detector.vetoes import sure_vetoes
from comptonpol.simulation.engines.electrons import follow_electron
from comptonpol.simulation.engines.geant4.engine import geant4_deposits
from comptonpol.simulation.engines.history import (
    DEPOSIT,
    DEPOSIT_VOLUME,
    KIND,
    MOST_DEPOSITS,
    PHOTON,
    VOLUME,
    X_RAY,
    History,
    new_history,
    push,
)
from comptonpol.simulation.engines.photons import follow_photon
from comptonpol.simulation.geometry.compiled import Geometry, Scratch, compile_geometry, new_scratch
from comptonpol.simulation.geometry.navigation import meets
from comptonpol.simulation.instrument import WORLD, Instrument

ENGINES = ("builtin", "geant4")
PROXY_WEIGHT = 8
"""The photons for which a proxy stands. Once it heads for the detectors, each is followed by itself."""


@dataclass(frozen=True, eq=False)
class TrueHits:
    """The deposits in detectors and shields, of the photons that made any. The first is the earliest."""

    hits: Hits
    volume: Array
    """The volume of each hit."""
    photon: Array
    """Each event's row among the photons."""
    weight: Array
    """The photons for which each event stands. It is 1 but for a proxy that met no detector."""
    vetoed: int
    """The number of histories that were ended at a shield, and left out."""


def transport(
    instrument: Instrument, photons: Array, rng: Generator, *, ends_at_vetoes: bool = False, proxies: int = 0
) -> TrueHits:
    """Follow photons through an instrument. For the built-in engine, the last may be `proxies`.

    If any are, then the others that miss the box around the detectors are thinned to proxies too.
    """
    if instrument.engine == "geant4":
        rows = geant4_deposits(instrument, photons, rng)
        first = np.flatnonzero(np.diff(rows[:, -1], prepend=-1))
        listed = np.column_stack([np.diff(first, append=len(rows)), rows[first, -1], np.ones(len(first))])
        return _true_hits(rows, listed.astype(np.int64), 0)
    model = compiled_instrument(instrument)
    levels = sure_vetoes(instrument) if ends_at_vetoes else np.full(len(instrument.volumes), np.inf)
    scratch, rows_each = new_scratch(model[0]), 2 * len(photons) + PROXY_WEIGHT * MOST_DEPOSITS
    deposits, events, done, vetoed = [np.empty((0, 5))], [np.empty((0, 3), np.int64)], 0, 0
    while done < len(photons):
        history, spare = new_history(rows_each, levels), new_history(MOST_DEPOSITS, levels)
        listed = np.empty((rows_each, 3), np.int64)
        done, count, ended = _follow_all(
            *model, scratch, history, spare, photons, done, len(photons) - proxies, listed, rng
        )
        deposits.append(history.deposits[: history.state[0]["filled"]])
        events.append(listed[:count])
        vetoed += ended
    rows = deposits[-1] if len(deposits) <= 2 else np.concatenate(deposits)
    return _true_hits(rows, np.concatenate(events), vetoed)


def _true_hits(deposits: Array, events: Array, vetoed: int) -> TrueHits:
    count, photon, weight = events.T.copy()
    hits = Hits(count.astype(np.int32), deposits[:, :3].copy(), deposits[:, DEPOSIT].copy())
    return TrueHits(hits, deposits[:, DEPOSIT_VOLUME].astype(np.int64), photon, weight, vetoed)


@lru_cache(maxsize=8)
def compiled_instrument(instrument: Instrument) -> tuple[Geometry, Tables, ElectronTables, Array, Array]:
    """An instrument as arrays: geometry, photon and electron tables, read-out, and the detectors' box."""
    geometry, materials = compile_geometry(instrument), instrument.materials
    bounds = geometry.bounds[detector_volumes(instrument)]
    box = np.r_[bounds[:, :3].min(axis=0, initial=np.inf), bounds[:, 3:].max(axis=0, initial=-np.inf)]
    electrons = electron_tables(
        materials, are_still=not instrument.follows_electrons, in_wafers=wafer_materials(instrument)
    )
    return geometry, interaction_tables(materials), electrons, compile_readout(instrument).volumes, box[None]


@compiled(allocates=False)
def _follow_all(
    geometry: Geometry, tables: Tables, atoms: ElectronTables, records: Array, box: Array, scratch: Scratch,
    history: History, spare: History, photons: Array, first: int, first_proxy: int, events: Array,
    rng: Generator,
) -> tuple[int, int, int]:  # fmt: skip
    """Go on from `first` until the deposits may overflow. Returns the next photon, the events and the vetoes.

    Each event gets a row of `events`: its number of deposits, its photon and its weight.
    """
    state, count, vetoed = history.state[0], 0, 0
    for photon in range(first, len(photons)):
        if state["filled"] + PROXY_WEIGHT * MOST_DEPOSITS > len(history.deposits):
            return photon, count, vetoed
        origin, direction = vector_at(photons, photon, ORIGIN), vector_at(photons, photon, DIRECTION)
        is_proxy, copies = photon >= first_proxy, 0
        if not is_proxy and first_proxy < len(photons) and not meets(box, origin, direction):
            if rng.random() * PROXY_WEIGHT >= 1:
                continue
            is_proxy = True
        _begin(history)
        push(
            history,
            PHOTON,
            photons[photon, ENERGY],
            WORLD,
            origin,
            direction,
            vector_at(photons, photon, ELECTRIC),
        )
        while True:
            _follow(geometry, scratch, tables, atoms, records, box, history, is_proxy, rng)
            if state["is_vetoed"]:
                state["filled"], vetoed = state["first"], vetoed + (PROXY_WEIGHT if is_proxy else 1)
            elif state["waiting"]:
                spare.state[0]["filled"] = 0
                _copy(history, spare)
                state["filled"], is_proxy, copies = state["first"], False, PROXY_WEIGHT
            elif state["filled"] > state["first"]:
                events[count, 0], events[count, 1] = state["filled"] - state["first"], photon
                events[count, 2] = PROXY_WEIGHT if is_proxy else 1
                count += 1
            if copies == 0:
                break
            copies -= 1
            _copy(spare, history)
    return len(photons), count, vetoed


@subroutine(inline=True)
def _begin(history: History) -> None:
    state = history.state[0]
    state["first"], state["waiting"], state["is_open"], state["is_vetoed"] = state["filled"], 0, False, False


@subroutine()
def _copy(old: History, new: History) -> None:
    _begin(new)
    before, after = old.state[0], new.state[0]
    for row in range(before["waiting"]):
        for column in range(KIND + 1):
            new.stack[row, column] = old.stack[row, column]
    for row in range(before["first"], before["filled"]):
        for column in range(DEPOSIT_VOLUME + 1):
            new.deposits[after["filled"], column] = old.deposits[row, column]
        after["filled"] += 1
    after["waiting"] = before["waiting"]


@subroutine(inline=True)
def _follow(
    geometry: Geometry, scratch: Scratch, tables: Tables, atoms: ElectronTables, records: Array, box: Array,
    history: History, is_proxy: bool, rng: Generator,
) -> None:  # fmt: skip
    """Follow particles until none waits, the event is vetoed, or a proxy's next photon heads for the box."""
    state, stack = history.state[0], history.stack
    while state["waiting"] and not state["is_vetoed"]:
        row = state["waiting"] - 1
        kind, energy, volume = int(stack[row, KIND]), stack[row, ENERGY], int(stack[row, VOLUME])
        position, direction = vector_at(stack, row, ORIGIN), vector_at(stack, row, DIRECTION)
        if is_proxy and kind <= X_RAY and meets(box, position, direction):
            return
        state["waiting"] = row
        if kind <= X_RAY:
            electric = vector_at(stack, row, ELECTRIC)
            follow_photon(
                geometry,
                scratch,
                tables,
                atoms,
                history,
                kind,
                energy,
                volume,
                position,
                direction,
                electric,
                rng,
            )
        else:
            follow_electron(
                geometry, scratch, atoms, records, history, kind, energy, volume, position, direction, rng
            )
