"""An instrument as plain data, for the process that builds it in Geant4."""

from typing import Any, NamedTuple

from comptonpol.runtime.arrays import Array


class Part(NamedTuple):
    recipe: tuple[Any, ...]
    density: float
    elements: tuple[tuple[int, float], ...]
    mother: int
    """Negative for the world."""
    rotation: Array
    position: Array
    """Both in the mother's frame."""
    is_recorded: bool


class Plan(NamedTuple):
    parts: list[Part]
    reach: float
    """No volume and no photon's start is farther from the origin along any axis."""
    follows_electrons: bool
    has_wafers: bool
    """Detectors that are thinner than the range of the softest electron that Geant4 makes by default."""
