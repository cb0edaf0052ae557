"""Hits that another program simulated or an instrument measured, through our reconstruction."""

from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np

from comptonpol.data.events import Events
from comptonpol.data.hits import HitChunk, Hits
from comptonpol.data.kinematics import NOT_FINITE
from comptonpol.errors import InputError
from comptonpol.physics.materials import Material
from comptonpol.runtime.arrays import Array
from comptonpol.simulation.detector.effects import MeasuredHits, detect
from comptonpol.simulation.detector.kinds import Detector
from comptonpol.simulation.detector.readout import compile_readout, detector_volumes, layout_of
from comptonpol.simulation.detector.reconstruction import reconstruct
from comptonpol.simulation.geometry.compiled import compile_geometry, new_scratch
from comptonpol.simulation.geometry.navigation import volumes_at
from comptonpol.simulation.geometry.shapes import box
from comptonpol.simulation.instrument import WORLD, Instrument, Volume

NO_DEPOSIT = "no deposit in a detector"


@cache
def _nameless_instrument() -> Instrument:
    """What reconstruction assumes when it is told nothing: germanium, good to 1 mm and 1.5 keV."""
    detector = Detector(channels=(4, 4), energy_sigma=((0.0, 1.5),), depth_sigma=((0.0, 0.1),))
    germanium = Material.mixed("germanium", 5.323, {"Ge": 1})
    wafer = Volume(
        name="wafer",
        shape=box((1.5, 1.5, 1.5)),
        material=germanium,
        rotation=np.eye(3),
        position=np.zeros(3),
        detector=detector,
    )
    return Instrument("an unknown instrument", "", (wafer,))


def ordered(sites: Hits, instrument: Instrument | None) -> tuple[Events, Array]:
    """Measured sites through our reconstruction, and the numbers of those events that it keeps."""
    volume = np.zeros(len(sites.energy), np.int64)
    if instrument is not None:
        volumes = detector_volumes(instrument)
        volume = volumes[np.minimum(layout_of(instrument).places(sites.position).detector, len(volumes) - 1)]
    hits, numbers = (
        Hits(sites.count.astype(np.int32), sites.position.astype(float), sites.energy.astype(float)),
        np.arange(len(sites)),
    )
    events = reconstruct(
        instrument or _nameless_instrument(), MeasuredHits(hits, volume, numbers, {}), {"time": numbers}
    )
    return replace(events, time=None), events["time"]


def events_from_hits(
    origin: str, chunk: HitChunk, effects: Instrument | None, rng: np.random.Generator
) -> Events:
    """Reconstructed events from hits: true deposits if there are `effects`, and else measured sites."""
    hits, event = chunk.hits, chunk.hits.event
    position, energy = hits.position.astype(float), hits.energy.astype(float)
    # The bound keeps every square in the reconstruction finite.
    is_number = (np.abs(position) < 1e12).all(axis=1) & (np.abs(energy) < 1e12)
    is_sound = np.bincount(event[~is_number], minlength=len(hits)) == 0
    used = is_sound[event] & (energy > 0)
    volume = np.zeros(len(energy), np.int64)
    if effects is not None:
        geometry = compile_geometry(effects)
        volume[used] = volumes_at(geometry, new_scratch(geometry), position[used])
        inside = used & (volume != WORLD) & geometry.is_recorded[volume]
        if np.count_nonzero(used & (volume == WORLD)) > 0.05 * used.sum() + 5:
            raise InputError(
                f"{origin}: {np.count_nonzero(used & (volume == WORLD)):,} of {used.sum():,} hits lie "
                f"outside every volume of {effects.name}. Check their unit, their origin, and the "
                "instrument."
            )
        used = inside
    count = np.bincount(event[used], minlength=len(hits)).astype(np.int32)
    kept = np.flatnonzero(count)
    deposits = Hits(count[kept], position[used], energy[used])
    measured = MeasuredHits(deposits, volume[used], np.arange(len(kept)), {})
    if effects is not None:
        measured = detect(compile_readout(effects), deposits, volume[used], rng)
    events = reconstruct(
        effects or _nameless_instrument(),
        measured,
        {name: values[kept] for name, values in chunk.columns.items()},
    )
    lost = {NOT_FINITE: int((~is_sound).sum()), NO_DEPOSIT: int(is_sound.sum()) - len(kept)}
    how = (
        f"given the detector effects of {effects.name}"
        if effects
        else "taken as measured, and ordered as in germanium"
    )
    skipped = Counter(events.skipped) + Counter(chunk.skipped) + Counter(lost)
    return replace(
        events,
        skipped=dict(skipped),
        notes=(*chunk.notes, f"{origin}: hits {how}", *(effects.warnings if effects else ())),
    )
