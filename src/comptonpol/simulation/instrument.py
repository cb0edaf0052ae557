"""An instrument: its volumes, and the detectors that read some of them out."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from comptonpol.arrays import Array
from comptonpol.physics.materials import VACUUM, Material
from comptonpol.simulation.solids import Solid

WORLD = -1


@dataclass(frozen=True, kw_only=True)
class Detector:
    """How a volume is read out; see docs/instruments.md. Channels divide its own x and y."""

    readout: str = "pixels"
    channels: tuple[int, int] = (1, 1)
    energy_sigma: tuple[tuple[float, float], ...] = ((0.0, 0.0),)
    """Pairs of an energy and the noise there, keV."""
    depth_sigma: float | None = None
    threshold: float = 0.0
    trigger: float = 0.0
    guard_ring: float = 0.0
    guard_ring_veto: float | None = None
    veto: float | None = None
    merge_neighbours: bool = False
    reject_shared_strips: bool = False

    @property
    def channel_count(self) -> int:
        """Strips are numbered along x and then along y; the pixel (i, j) is i * channels[1] + j."""
        return sum(self.channels) if self.readout == "strips" else self.channels[0] * self.channels[1]


@dataclass(frozen=True, eq=False, kw_only=True)
class Volume:
    name: str
    shape: Solid
    """In its own frame."""
    material: Material
    rotation: Array
    position: Array
    """A point p of its own frame lies at rotation @ p + position in the instrument's."""
    mother: int = WORLD
    detector: Detector | None = None
    thresholds: dict[int, float] = field(default_factory=dict)
    """Of the channels that differ from the detector's; infinite for a dead one."""

    @cached_property
    def solid(self) -> Solid:
        return self.shape.placed(self.rotation, self.position)

    @property
    def role(self) -> str:
        return "passive" if self.detector is None else "sensitive" if self.detector.veto is None else "shield"


@dataclass(frozen=True, eq=False)
class Instrument:
    """A volume displaces the material of its mother, and comes after it in `volumes`."""

    name: str
    description: str
    volumes: tuple[Volume, ...]

    @cached_property
    def materials(self) -> tuple[Material, ...]:
        return tuple(dict.fromkeys([VACUUM, *(volume.material for volume in self.volumes)]))

    @cached_property
    def bounding_sphere(self) -> tuple[Array, float]:
        """The centre and the radius. Beams start on a disc of this size."""
        points = np.vstack([volume.solid.hull for volume in self.volumes if volume.material.density > 0])
        centre = (points.min(axis=0) + points.max(axis=0)) / 2
        return centre, float(np.linalg.norm(points - centre, axis=1).max())

    @property
    def beam_area(self) -> float:
        return float(np.pi * self.bounding_sphere[1] ** 2)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that affects a simulation."""
        digest = hashlib.sha256()
        for volume in self.volumes:
            physics = volume.material.density, volume.material.elements, volume.mother, volume.detector
            digest.update(repr((physics, sorted(volume.thresholds.items()))).encode())
            for step in volume.solid.program:
                digest.update(str(step).encode() if isinstance(step, int) else step.surfaces.tobytes())
        return digest.hexdigest()
