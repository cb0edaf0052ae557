"""Whole simulations: beams in, chunks of hits or events out."""

import hashlib
import math
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from comptonpol.data.events import Events, describe_skipped
from comptonpol.data.hits import Hits
from comptonpol.data.orientation import Orientation
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.frames.vectors import perpendiculars
from comptonpol.physics.tables import interaction_tables
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.code_hash import package_hash
from comptonpol.runtime.parallel import map_tasks, random_stream
from comptonpol.simulation.beams import ORIGIN, Beam, Sky
from comptonpol.simulation.checkpoints import resumed
from comptonpol.simulation.detector.effects import detect
from comptonpol.simulation.detector.readout import compile_readout
from comptonpol.simulation.detector.reconstruction import reconstruct
from comptonpol.simulation.engines.geant4.datasets import find_data_sets
from comptonpol.simulation.engines.transport import TrueHits, transport
from comptonpol.simulation.geometry.compiled import compile_geometry
from comptonpol.simulation.instrument import Instrument
from comptonpol.simulation.light_curves import flat

CHUNK_PHOTONS = 100_000
_PILOT_PHOTONS = 4 * CHUNK_PHOTONS
_FEWEST_RESUMED_CHUNKS = 3
Part = TypeVar("Part")


@dataclass(frozen=True)
class Illumination:
    beam: Beam
    photons: int = 0
    light_curve: Steps = field(default_factory=lambda: flat(0, 1))
    orientation: Orientation | None = None
    """For a beam that is fixed on the sky, or a sky that follows the Earth."""

    def turns(self, time: Array) -> Array:
        """The matrices whose transposes take the beam into the instrument frame."""
        assert self.orientation is not None
        if not isinstance(self.beam, Sky):
            return self.orientation.at(time)
        up = self.orientation.up(time)
        across = perpendiculars(up)
        return np.stack([*across, up], axis=1)

    @property
    def fingerprint(self) -> str:
        """Of all that decides the events, their times aside."""
        if self.orientation is None:
            return repr((self.beam.fingerprint, self.photons))
        path = (
            self.orientation.earth_fingerprint if isinstance(self.beam, Sky) else self.orientation.fingerprint
        )
        return repr((self.beam.fingerprint, self.photons, path, self.light_curve.fingerprint))


@dataclass(frozen=True)
class _Slice:
    """A stretch of time, and the photons of each illumination within it."""

    start: float
    stop: float
    photons: Array


@dataclass(frozen=True)
class Run:
    """Runs that differ in anything get unrelated numbers, so one seed can serve data and references alike."""

    instrument: Instrument
    illuminations: Sequence[Illumination]
    seed: int
    purpose: str = "simulating"

    def event_chunks(self, checkpoints: Path | None = None) -> Iterator[Events]:
        """Reconstructed, in order of time. With a folder for `checkpoints`, a long run can resume."""
        return self._chunks(self._events_in, checkpoints)

    def hit_chunks(self, checkpoints: Path | None = None) -> Iterator[Hits]:
        """The true deposits of the same photons."""
        return self._chunks(self._hits_in, checkpoints)

    def events(self, checkpoints: Path | None = None) -> Events:
        return Events.concatenate(self.event_chunks(checkpoints))

    @property
    def fingerprint(self) -> str:
        """Of all that decides the outcome."""
        data = find_data_sets().identity if self.instrument.engine == "geant4" else ""
        curves = [illumination.light_curve.fingerprint for illumination in self.illuminations]
        parts = package_hash(), self.instrument.fingerprint, data, self._stream, curves, self.seed
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]

    @property
    def _stream(self) -> str:
        return repr((self.purpose, [illumination.fingerprint for illumination in self.illuminations]))

    def _chunks(
        self, work: Callable[[_Slice, np.random.Generator], Part], folder: Path | None
    ) -> Iterator[Part]:
        # Built here once, not by every thread.
        compile_geometry(self.instrument), compile_readout(self.instrument)
        interaction_tables(self.instrument.materials)
        slices = _slices(self.illuminations, random_stream(self.seed, f"slices of {self._stream}"))

        def chunks_from(first: int) -> Generator[Part, None, None]:
            return map_tasks(
                work,
                slices,
                seed=self.seed,
                purpose=self._stream,
                label=self.purpose,
                first=first,
                may_travel=True,
            )

        if folder is None or len(slices) < _FEWEST_RESUMED_CHUNKS:
            return chunks_from(0)
        return resumed(folder / f"{self.fingerprint}{work.__name__}", len(slices), chunks_from)

    def _thrown(self, piece: _Slice, rng: np.random.Generator) -> list[tuple[TrueHits, Array]]:
        pairs = zip(self.illuminations, piece.photons.tolist(), strict=True)
        return [_throw(self.instrument, illumination, count, piece, rng) for illumination, count in pairs]

    def _hits_in(self, piece: _Slice, rng: np.random.Generator) -> Hits:
        return Hits.concatenate([true.hits for true, _ in self._thrown(piece, rng)])

    def _events_in(self, piece: _Slice, rng: np.random.Generator) -> Events:
        instrument, readout = self.instrument, compile_readout(self.instrument)
        events = Events.concatenate(
            [
                reconstruct(instrument, detect(readout, true.hits, true.volume, rng), {"time": time})
                for true, time in self._thrown(piece, rng)
            ]
        )
        events = replace(events[np.argsort(events["time"])], name=f"the simulation of {instrument.name}")
        orientation = next(
            (illumination.orientation for illumination in self.illuminations if illumination.orientation),
            None,
        )
        return orientation.applied_to(events) if orientation else events


def lit_by(sky: Sky, photons: int, live: Steps, orientation: Orientation | None) -> Illumination:
    has_earth = sky.follows_the_earth and orientation is not None and orientation.altitude is not None
    return Illumination(sky, photons, live, orientation if has_earth else None)


def photons_for(instrument: Instrument, illumination: Illumination, events: float, seed: int) -> int:
    """About how many photons give so many events, from a pilot run."""
    pilot = Run(instrument, [replace(illumination, photons=_PILOT_PHOTONS)], seed, "pilot run").events()
    if len(pilot) < 10:
        raise InputError(
            f"{_PILOT_PHOTONS:,} photons give only {len(pilot)} Compton events in {instrument.name} "
            f"({describe_skipped(pilot.skipped) or 'no hits at all'}). Check the spectrum, the direction "
            "and the thresholds, or set the number of photons with `photons`."
        )
    return math.ceil(events * _PILOT_PHOTONS / len(pilot))


def _throw(
    instrument: Instrument, illumination: Illumination, count: int, piece: _Slice, rng: np.random.Generator
) -> tuple[TrueHits, Array]:
    """The true hits, and the time of each event."""
    photons = illumination.beam.photons(count, instrument, rng)
    if illumination.orientation is None:
        true = transport(instrument, photons, rng)
        return true, illumination.light_curve.sample(len(true.hits), piece.start, piece.stop, rng)
    time = illumination.light_curve.sample(count, piece.start, piece.stop, rng)
    # The beam was aimed in a frame of its own, and is turned about the centre of its disc.
    centre = np.array([instrument.bounding_sphere[0], np.zeros(3), np.zeros(3)])
    vectors = (photons[:, ORIGIN:].reshape(-1, 3, 3) - centre) @ illumination.turns(time) + centre
    photons[:, ORIGIN:] = vectors.reshape(-1, 9)
    true = transport(instrument, photons, rng)
    return true, time[true.photon]


def _slices(illuminations: Sequence[Illumination], rng: np.random.Generator) -> list[_Slice]:
    """Stretches of time that hold about CHUNK_PHOTONS each."""
    time = np.unique(np.concatenate([illumination.light_curve.edges for illumination in illuminations]))
    arrived = np.sum(
        [
            illumination.photons * illumination.light_curve.share_before(time)
            for illumination in illuminations
        ],
        axis=0,
    )
    edges = np.interp(
        np.linspace(0, arrived[-1], max(math.ceil(arrived[-1] / CHUNK_PHOTONS), 1) + 1), arrived, time
    )
    edges[[0, -1]] = time[[0, -1]]
    counts = [
        rng.multinomial(
            illumination.photons, np.diff(illumination.light_curve.share_before(edges)).clip(0, 1)
        )
        for illumination in illuminations
    ]
    return [_Slice(*piece) for piece in zip(edges[:-1], edges[1:], np.transpose(counts), strict=True)]
