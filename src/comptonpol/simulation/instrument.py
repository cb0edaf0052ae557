"""An instrument: its volumes, and the detectors that read some of them out."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from comptonpol.data.origins import InputFile
from comptonpol.physics.materials import VACUUM, Material
from comptonpol.runtime.arrays import Array
from comptonpol.simulation.detector.kinds import ANY_SITE_AND_NO_VETO, Detector, Trigger
from comptonpol.simulation.geometry.solids import Convex, Solid

WORLD = -1


@dataclass(frozen=True, eq=False, kw_only=True)
class Volume:
    name: str
    shape: Solid
    """The shape, in the volume's own frame."""
    material: Material
    rotation: Array
    position: Array
    """The position. A point p of the volume's frame lies at rotation @ p + position in the instrument's."""
    mother: int = WORLD
    detector: Detector | None = None
    module: int | None = None
    """The number of a volume whose sensitive parts, this among them, count as one detector."""
    thresholds: dict[int, float] = field(default_factory=dict)
    """The thresholds of the channels that differ from the detector's; infinite for a dead one."""

    @property
    def role(self) -> str:
        return "passive" if self.detector is None else "shield" if self.detector.is_shield else "sensitive"


@dataclass(frozen=True, eq=False, repr=False)
class Instrument:
    """A mass model with its read-out. `read_instrument` gives one, and `describe` its masses and drawing.

    Attributes:
        name: What messages call it.
        description: A line from its file.
        warnings: What its file holds that is not simulated as written.
    """

    name: str
    description: str
    volumes: tuple[Volume, ...]
    """The volumes. Each displaces the material of its mother, and comes after it."""
    triggers: tuple[Trigger, ...] = ANY_SITE_AND_NO_VETO
    start_sphere: tuple[Array, float] | None = None
    """The sphere on which beams start, for an instrument that stands in air or in a room."""
    warnings: tuple[str, ...] = ()
    engine: str = "builtin"
    """The name of the engine that follows photons through it."""
    follows_electrons: bool = True
    """Whether electrons are followed. Turn it off to compare the built-in engine with runs that stop them."""
    files: tuple[InputFile, ...] = ()

    def __repr__(self) -> str:
        sensitive = sum(volume.role == "sensitive" for volume in self.volumes)
        return f"<Instrument: {self.name}, {len(self.volumes):,} volumes, of which {sensitive:,} sensitive>"

    @cached_property
    def materials(self) -> tuple[Material, ...]:
        return tuple(dict.fromkeys([VACUUM, *(volume.material for volume in self.volumes)]))

    @cached_property
    def placements(self) -> tuple[Array, Array]:
        """The rotations and the positions of all volumes."""
        return (
            np.array([volume.rotation for volume in self.volumes], float),
            np.array([volume.position for volume in self.volumes], float),
        )

    @cached_property
    def copies(self) -> dict[Solid, Array]:
        """The numbers of the volumes that have each shape."""
        numbers: dict[Solid, list[int]] = {}
        for number, volume in enumerate(self.volumes):
            numbers.setdefault(volume.shape, []).append(number)
        return {shape: np.array(own) for shape, own in numbers.items()}

    def hulls(self, shape: Solid, numbers: Array) -> Array:
        """The hulls of those volumes of one shape, in the instrument frame: shape (volumes, points, 3)."""
        rotation, position = self.placements
        return shape.hull @ rotation[numbers].transpose(0, 2, 1) + position[numbers, None]

    @cached_property
    def bounding_sphere(self) -> tuple[Array, float]:
        """The centre and the radius of a sphere around the instrument. Beams start on a disc of this size."""
        if self.start_sphere is not None:
            return self.start_sphere
        is_matter = np.array([volume.material.density > 0 for volume in self.volumes])
        points = np.vstack(
            [self.hulls(shape, own[is_matter[own]]).reshape(-1, 3) for shape, own in self.copies.items()]
        )
        centre = (points.min(axis=0) + points.max(axis=0)) / 2
        return centre, float(np.linalg.norm(points - centre, axis=1).max())

    @property
    def beam_area(self) -> float:
        return float(np.pi * self.bounding_sphere[1] ** 2)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that affects a simulation."""
        kinds: dict[tuple[Material, Detector | None], int] = {}
        links = [
            (
                kinds.setdefault((volume.material, volume.detector), len(kinds)),
                (volume.mother, volume.module, sorted(volume.thresholds.items())),
            )
            for volume in self.volumes
        ]
        physics = [(material.density, material.elements, detector) for material, detector in kinds]
        digest = hashlib.sha256(
            repr(
                (self.engine, self.follows_electrons, self.start_sphere, self.triggers, physics, links)
            ).encode()
        )
        for shape, numbers in self.copies.items():
            for step in shape.program:
                digest.update(step.surfaces.tobytes() if isinstance(step, Convex) else str(step).encode())
            digest.update(numbers.tobytes() + self.hulls(shape, numbers).tobytes())
        return digest.hexdigest()
