"""Whole simulations: beams in, chunks of hits or events out."""

import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from comptonpol.arrays import Array
from comptonpol.errors import InputError
from comptonpol.events import Events, describe_skipped
from comptonpol.frames.attitude import Orientation
from comptonpol.hits import Hits
from comptonpol.parallel import map_tasks, random_stream
from comptonpol.physics.tables import interaction_tables
from comptonpol.simulation.beams import ORIGIN, Beam
from comptonpol.simulation.effects import detect
from comptonpol.simulation.geometry import compile_geometry
from comptonpol.simulation.instrument import Instrument
from comptonpol.simulation.light_curves import LightCurve, flat
from comptonpol.simulation.readout import compile_readout
from comptonpol.simulation.reconstruction import reconstruct
from comptonpol.simulation.transport import TrueHits, transport

CHUNK_PHOTONS = 100_000
_PILOT_PHOTONS = 4 * CHUNK_PHOTONS
Part = TypeVar("Part")


@dataclass(frozen=True)
class Exposure:
    beam: Beam
    photons: int = 0
    light_curve: LightCurve = field(default_factory=lambda: flat(0, 1))
    orientation: Orientation | None = None
    """For a beam that is fixed on the sky."""

    @property
    def fingerprint(self) -> str:
        """Of all that decides the events, their times aside."""
        if self.orientation is None:
            return repr((self.beam.fingerprint, self.photons))
        curve = hashlib.sha256(
            self.light_curve.time.tobytes() + self.light_curve.cumulative.tobytes()
        ).hexdigest()
        return repr((self.beam.fingerprint, self.photons, self.orientation.fingerprint, curve))


@dataclass(frozen=True)
class _Slice:
    """A stretch of time, and the photons of each exposure within it."""

    start: float
    stop: float
    photons: Array


def simulate_events(
    instrument: Instrument, exposures: Sequence[Exposure], seed: int, purpose: str = "simulating"
) -> Iterator[Events]:
    """Reconstructed events, in order of time."""

    orientation = next((exposure.orientation for exposure in exposures if exposure.orientation), None)

    def finish(parts: list[tuple[TrueHits, Array]], rng: np.random.Generator) -> Events:
        readout = compile_readout(instrument)
        events = Events.concatenate(
            [
                reconstruct(instrument, detect(readout, true.hits, true.volume, rng), {"time": time})
                for true, time in parts
            ]
        )
        events = replace(events[np.argsort(events["time"])], name=f"the simulation of {instrument.name}")
        return orientation.applied_to(events) if orientation else events

    return _simulate(instrument, exposures, seed, purpose, finish)


def simulate_hits(instrument: Instrument, exposures: Sequence[Exposure], seed: int) -> Iterator[Hits]:
    """The true deposits of the photons that `simulate_events` follows with the same seed."""
    return _simulate(
        instrument,
        exposures,
        seed,
        "simulating",
        lambda parts, *_: Hits.concatenate([true.hits for true, _ in parts]),
    )


def simulated_events(
    instrument: Instrument, exposures: Sequence[Exposure], seed: int, purpose: str
) -> Events:
    return Events.concatenate(list(simulate_events(instrument, exposures, seed, purpose)))


def photons_for(instrument: Instrument, exposure: Exposure, events: float, seed: int) -> int:
    """About how many photons give so many events, from a pilot run."""
    pilot = simulated_events(instrument, [replace(exposure, photons=_PILOT_PHOTONS)], seed, "pilot run")
    if len(pilot) < 10:
        raise InputError(
            f"{_PILOT_PHOTONS:,} photons give only {len(pilot)} Compton events in {instrument.name} "
            f"({describe_skipped(pilot.skipped) or 'no hits at all'}). Check the spectrum, the direction "
            "and the thresholds, or set the number of photons with --photons."
        )
    return math.ceil(events * _PILOT_PHOTONS / len(pilot))


def _simulate(
    instrument: Instrument,
    exposures: Sequence[Exposure],
    seed: int,
    purpose: str,
    finish: Callable[[list[tuple[TrueHits, Array]], np.random.Generator], Part],
) -> Iterator[Part]:
    # Runs that differ in anything get unrelated numbers, so one seed can serve data and references alike.
    identity = repr((purpose, [exposure.fingerprint for exposure in exposures]))
    # Built here once, not by every thread.
    compile_geometry(instrument), compile_readout(instrument), interaction_tables(instrument.materials)

    def work(piece: _Slice, rng: np.random.Generator) -> Part:
        pairs = zip(exposures, piece.photons.tolist(), strict=True)
        return finish([_throw(instrument, exposure, count, piece, rng) for exposure, count in pairs], rng)

    slices = _slices(exposures, random_stream(seed, f"slices of {identity}"))
    return map_tasks(work, slices, seed=seed, purpose=identity, label=purpose)


def _throw(
    instrument: Instrument, exposure: Exposure, count: int, piece: _Slice, rng: np.random.Generator
) -> tuple[TrueHits, Array]:
    """The true hits, and the time of each event."""
    photons = exposure.beam.photons(count, instrument, rng)
    if exposure.orientation is None:
        true = transport(instrument, photons, rng)
        return true, exposure.light_curve.sample(len(true.hits), piece.start, piece.stop, rng)
    time = exposure.light_curve.sample(count, piece.start, piece.stop, rng)
    # The beam was aimed in the Galactic frame, and is turned about the centre of its disc.
    centre = np.array([instrument.bounding_sphere[0], np.zeros(3), np.zeros(3)])
    vectors = (photons[:, ORIGIN:].reshape(-1, 3, 3) - centre) @ exposure.orientation.at(time) + centre
    photons[:, ORIGIN:] = vectors.reshape(-1, 9)
    true = transport(instrument, photons, rng)
    return true, time[true.photon]


def _slices(exposures: Sequence[Exposure], rng: np.random.Generator) -> list[_Slice]:
    """Stretches of time that hold about CHUNK_PHOTONS each."""
    time = np.unique(np.concatenate([exposure.light_curve.time for exposure in exposures]))
    arrived = np.sum(
        [exposure.photons * exposure.light_curve.share_before(time) for exposure in exposures], axis=0
    )
    edges = np.interp(
        np.linspace(0, arrived[-1], max(math.ceil(arrived[-1] / CHUNK_PHOTONS), 1) + 1), arrived, time
    )
    edges[[0, -1]] = time[[0, -1]]
    counts = [
        rng.multinomial(exposure.photons, np.diff(exposure.light_curve.share_before(edges)))
        for exposure in exposures
    ]
    return [_Slice(*piece) for piece in zip(edges[:-1], edges[1:], np.transpose(counts), strict=True)]
