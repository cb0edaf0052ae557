"""Whole simulations: beams in, chunks of hits or events out.

References save time by splitting. Only an eighth of the photons that would miss the detectors are thrown.
Each such proxy counts as eight photons, and is split into eight once it scatters towards the detectors. The
expected events stay the same, but a few share their first scatter, which adds 5 to 11 % to the references'
variance. `simulate` and the simulated sky use no proxies, so their events are independent.
"""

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
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.code_hash import package_hash
from comptonpol.runtime.parallel import map_tasks, random_stream
from comptonpol.simulation.beams import ENERGY, ORIGIN, Beam, Sky
from comptonpol.simulation.checkpoints import resumed
from comptonpol.simulation.detector.effects import SHIELD_VETO, detect
from comptonpol.simulation.detector.readout import compile_readout
from comptonpol.simulation.detector.reconstruction import reconstruct
from comptonpol.simulation.detector.vetoes import sure_vetoes
from comptonpol.simulation.engines.geant4.datasets import find_data_sets
from comptonpol.simulation.engines.transport import PROXY_WEIGHT, TrueHits, compiled_instrument, transport
from comptonpol.simulation.instrument import Instrument
from comptonpol.simulation.light_curves import flat
from comptonpol.simulation.polarization import VaryingPolarization

CHUNK_PHOTONS = 100_000
PILOT_PHOTONS = 4 * CHUNK_PHOTONS
_FEWEST_RESUMED_CHUNKS = 3
_LARGEST_INNER_SHARE = 0.5
Part = TypeVar("Part")


@dataclass(frozen=True)
class Illumination:
    beam: Beam
    photons: int = 0
    light_curve: Steps = field(default_factory=lambda: flat(0, 1))
    orientation: Orientation | None = None
    """The attitude, for a beam that is fixed on the sky or a sky that follows the Earth."""
    polarization: VaryingPolarization | None = None
    """A polarization that differs from photon to photon, for an unpolarized point source with no proxies."""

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
        """A text that identifies all that decides the events, their times aside."""
        if self.polarization:
            unpolarized = replace(self, polarization=None).fingerprint
            return repr((unpolarized, self.polarization.fingerprint, self.light_curve.fingerprint))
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
    """One simulation. Runs that differ in anything get unrelated random numbers, even from one seed."""

    instrument: Instrument
    illuminations: Sequence[Illumination]
    seed: int
    purpose: str = "simulating"
    uses_proxies: bool = False
    """Whether proxies stand for photons that miss the detectors: faster, but a few events share a photon."""

    def event_chunks(self, checkpoints: Path | None = None) -> Iterator[Events]:
        """The reconstructed events in order of time. With a folder for `checkpoints`, a run can resume."""
        return self._chunks(self._events_in, checkpoints)

    def hit_chunks(self, checkpoints: Path | None = None) -> Iterator[Hits]:
        """The true deposits of the same photons."""
        return self._chunks(self._hits_in, checkpoints)

    def events(self, checkpoints: Path | None = None) -> Events:
        return Events.concatenate(self.event_chunks(checkpoints))

    @property
    def fingerprint(self) -> str:
        """A hash of all that decides the outcome."""
        data = find_data_sets().identity if self.instrument.engine == "geant4" else ""
        curves = [illumination.light_curve.fingerprint for illumination in self.illuminations]
        parts = (
            package_hash(),
            self.instrument.fingerprint,
            data,
            self._stream,
            curves,
            self.seed,
            self.uses_proxies,
        )
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]

    @property
    def _stream(self) -> str:
        return repr((self.purpose, [illumination.fingerprint for illumination in self.illuminations]))

    def _chunks(
        self, work: Callable[[_Slice, np.random.Generator], Part], folder: Path | None
    ) -> Iterator[Part]:
        # Built here once, not by every thread.
        compiled_instrument(self.instrument), sure_vetoes(self.instrument)
        inner = max(map(self._inner_share, self.illuminations))
        size = CHUNK_PHOTONS / (inner + (1 - inner) / PROXY_WEIGHT)
        slices = _slices(self.illuminations, size, random_stream(self.seed, f"slices of {self._stream}"))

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

        runs_users_code = any(
            light.polarization and light.polarization.identity is None for light in self.illuminations
        )
        if folder is None or runs_users_code or len(slices) < _FEWEST_RESUMED_CHUNKS:
            return chunks_from(0)
        return resumed(folder / f"{self.fingerprint}{work.__name__}", len(slices), chunks_from)

    def _inner_share(self, illumination: Illumination) -> float:
        """The share of the beam that is thrown photon by photon."""
        uses_proxies = self.uses_proxies and self.instrument.engine == "builtin"
        return inner_share(self.instrument, illumination.beam) if uses_proxies else 1.0

    def _thrown(
        self, piece: _Slice, rng: np.random.Generator, *, ends_at_vetoes: bool
    ) -> Iterator[tuple[TrueHits, dict[str, Array]]]:
        """For each illumination the true hits, and the columns of their events."""
        instrument = self.instrument
        for light, count in zip(self.illuminations, piece.photons.tolist(), strict=True):
            share = self._inner_share(light)
            inner = int(rng.binomial(count, share))
            photons = light.beam.photons(inner, instrument, rng, (0.0, share))
            if proxies := int(rng.binomial(count - inner, 1 / PROXY_WEIGHT)):
                photons = np.vstack([photons, light.beam.photons(proxies, instrument, rng, (share, 1.0))])
            time = None
            if light.polarization:
                # Times in order are several times as quick to look up, in a light curve and in a table.
                first, last = light.light_curve.share_before([piece.start, piece.stop])
                time = light.light_curve.time_at(np.sort(rng.uniform(first, last, len(photons))))
                light.polarization.apply(photons, time, rng)
            if light.orientation is not None:
                if time is None:
                    time = light.light_curve.sample(len(photons), piece.start, piece.stop, rng)
                # The beam was aimed in a frame of its own, and is turned about the centre of its disc.
                centre = np.array([instrument.bounding_sphere[0], np.zeros(3), np.zeros(3)])
                vectors = (photons[:, ORIGIN:].reshape(-1, 3, 3) - centre) @ light.turns(time) + centre
                photons[:, ORIGIN:] = vectors.reshape(-1, 9)
            true = transport(instrument, photons, rng, ends_at_vetoes=ends_at_vetoes, proxies=proxies)
            if time is None:
                time = light.light_curve.sample(len(true.hits), piece.start, piece.stop, rng)
            else:
                time = time[true.photon]
            yield true, {"time": time, "true_energy": photons[true.photon, ENERGY].astype(np.float32)}

    def _hits_in(self, piece: _Slice, rng: np.random.Generator) -> Hits:
        return Hits.concatenate([true.hits for true, _ in self._thrown(piece, rng, ends_at_vetoes=False)])

    def _events_in(self, piece: _Slice, rng: np.random.Generator) -> Events:
        instrument, readout, parts = self.instrument, compile_readout(self.instrument), []
        for true, columns in self._thrown(piece, rng, ends_at_vetoes=True):
            measured = detect(readout, true.hits, true.volume, rng, true.weight)
            measured.skipped[SHIELD_VETO] += true.vetoed
            parts.append(reconstruct(instrument, measured, columns))
        events = Events.concatenate(parts)
        events = replace(events[np.argsort(events["time"])], name=f"the simulation of {instrument.name}")
        orientation = next(
            (illumination.orientation for illumination in self.illuminations if illumination.orientation),
            None,
        )
        return orientation.applied_to(events) if orientation else events


def inner_share(instrument: Instrument, beam: Beam) -> float:
    """The part of the beam that heads for the sphere around the detectors; 1 if that is most of it."""
    (centre, radius), box = instrument.bounding_sphere, compiled_instrument(instrument)[-1]
    around_detectors = float(np.linalg.norm(np.abs(box.reshape(2, 3) - centre).max(axis=0)))
    share = beam.area(centre, around_detectors) / beam.area(centre, radius)
    return share if share < _LARGEST_INNER_SHARE else 1.0


def lit_by(sky: Sky, photons: int, live: Steps, orientation: Orientation | None) -> Illumination:
    has_earth = sky.follows_the_earth and orientation is not None and orientation.altitude is not None
    return Illumination(sky, photons, live, orientation if has_earth else None)


def reference(instrument: Instrument, illumination: Illumination, seed: int, purpose: str) -> Run:
    """The run for a reference. It uses proxies, except for a sky, whose photons too often scatter in."""
    return Run(instrument, [illumination], seed, purpose, uses_proxies=not isinstance(illumination.beam, Sky))


def pilot_run(instrument: Instrument, illumination: Illumination, seed: int) -> Events:
    return reference(instrument, replace(illumination, photons=PILOT_PHOTONS), seed, "pilot run").events()


def photons_for(instrument: Instrument, illumination: Illumination, events: float, seed: int) -> int:
    """About how many photons give so many events, from a pilot run."""
    pilot = pilot_run(instrument, illumination, seed)
    if len(pilot) < 10:
        raise InputError(
            f"{PILOT_PHOTONS:,} photons give only {len(pilot)} Compton events in {instrument.name} "
            f"({describe_skipped(pilot.skipped) or 'no hits at all'}). Check the spectrum, the direction "
            "and the thresholds, or set the number of photons with `photons`."
        )
    return math.ceil(events * PILOT_PHOTONS / len(pilot))


def _slices(illuminations: Sequence[Illumination], size: float, rng: np.random.Generator) -> list[_Slice]:
    """Stretches of time that hold about `size` photons each."""
    time = np.unique(np.concatenate([illumination.light_curve.edges for illumination in illuminations]))
    arrived = np.sum(
        [
            illumination.photons * illumination.light_curve.share_before(time)
            for illumination in illuminations
        ],
        axis=0,
    )
    edges = np.interp(np.linspace(0, arrived[-1], max(math.ceil(arrived[-1] / size), 1) + 1), arrived, time)
    edges[[0, -1]] = time[[0, -1]]
    counts = [
        rng.multinomial(
            illumination.photons, np.diff(illumination.light_curve.share_before(edges)).clip(0, 1)
        )
        for illumination in illuminations
    ]
    return [_Slice(*piece) for piece in zip(edges[:-1], edges[1:], np.transpose(counts), strict=True)]
