"""An instrument as plain data, for the process that builds it in Geant4."""

from typing import Any, NamedTuple

from comptonpol.runtime.arrays import Array


class Part(NamedTuple):
    recipe: tuple[Any, ...]
    density: float
    elements: tuple[tuple[int, float], ...]
    mother: int
    """The number of the mother volume, or a negative one for the world."""
    rotation: Array
    position: Array
    """The position in the mother's frame, in which the rotation is too."""
    is_recorded: bool


class Plan(NamedTuple):
    parts: list[Part]
    reach: float
    """The distance from the origin, along any axis, within which all volumes and photons' starts lie."""
    follows_electrons: bool
    has_wafers: bool
    """Whether a detector is thinner than the range of the softest electron that Geant4 makes by default."""
