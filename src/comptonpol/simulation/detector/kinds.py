"""How volumes are read out, and which events are kept."""

import math
from dataclasses import dataclass
from typing import Literal

Curve = tuple[tuple[float, float], ...]
"""Pairs of an energy and a value, the energies rising."""


@dataclass(frozen=True, kw_only=True)
class Detector:
    """See docs/instruments.md. Channels divide the volume's own x, y and z; energies are in keV."""

    names: tuple[str, ...] = ()
    """By which triggers know it."""
    is_shield: bool = False
    readout: Literal["pixels", "strips", "whole module"] = "pixels"
    channels: tuple[int, int] = (1, 1)
    layers: int = 1
    energy_sigma: Curve = ((0.0, 0.0),)
    energy_bias: Curve = ((0.0, 0.0),)
    depth_sigma: Curve = ()
    """Without it a site is put at the middle of its layer."""
    redraws_depth: bool = False
    """Noise that carries a depth outside is drawn again. Otherwise the site is put on the face."""
    depth_threshold: float = 0.0
    threshold: float = 0.0
    threshold_sigma: float = 0.0
    trigger: float = 0.0
    trigger_sigma: float = 0.0
    overflow: float = math.inf
    overflow_sigma: float = 0.0
    failure_rate: float = 0.0
    guard_ring: tuple[float, float, float] = (0.0, 0.0, 0.0)
    guard_ring_trigger: float = math.inf
    guard_ring_sigma: Curve = ()
    """Without it the ring has the channels' noise."""
    merge_neighbours: bool = False
    reject_shared_strips: bool = False

    @property
    def channel_count(self) -> int:
        """Strips are numbered along x and then along y; the pixel (i, j) is i * channels[1] + j."""
        return sum(self.channels) if self.readout == "strips" else self.channels[0] * self.channels[1]


@dataclass(frozen=True)
class Condition:
    """So many channels of the named detectors pass their trigger thresholds."""

    names: tuple[str, ...]
    least: int = 1
    most: float = math.inf
    counts_modules: bool = False
    is_guard_ring: bool = False


@dataclass(frozen=True)
class Trigger:
    """Fires where all its conditions hold. An event is kept if one accepts it and none vetoes it."""

    action: Literal["accept", "veto", "accept despite vetoes"]
    conditions: tuple[Condition, ...]


# For instruments that state no triggers. Their detectors bear one of the two names.
SHIELD, SENSITIVE = ("shield",), ("sensitive",)
ANY_SITE_AND_NO_VETO = (
    Trigger("veto", (Condition(SHIELD),)),
    Trigger("veto", (Condition(SENSITIVE, is_guard_ring=True),)),
    Trigger("accept", (Condition(SENSITIVE),)),
)
