"""How volumes are read out, and which events are kept."""

import math
from dataclasses import dataclass
from typing import Literal

Curve = tuple[tuple[float, float], ...]
"""Pairs of an energy and a value, the energies rising."""


@dataclass(frozen=True, kw_only=True)
class Detector:
    """How a volume is read out (docs/instruments.md). Channels divide its own axes; energies are in keV."""

    names: tuple[str, ...] = ()
    """The names by which triggers refer to it."""
    is_shield: bool = False
    readout: Literal["pixels", "strips", "whole module"] = "pixels"
    channels: tuple[int, int] = (1, 1)
    layers: int = 1
    energy_sigma: Curve = ((0.0, 0.0),)
    energy_bias: Curve = ((0.0, 0.0),)
    depth_sigma: Curve = ()
    """The depth resolution against energy. Without it a site is put at the middle of its layer."""
    redraws_depth: bool = False
    """Whether noise that carries a depth outside is drawn again. Otherwise the site is put on the face."""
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
    """The guard ring's energy resolution. Without it the ring has the channels' noise."""
    merge_neighbours: bool = False
    reject_shared_strips: bool = False

    @property
    def channel_count(self) -> int:
        """The number of channels. Strips count along x and then y; pixel (i, j) is i * channels[1] + j."""
        return sum(self.channels) if self.readout == "strips" else self.channels[0] * self.channels[1]


@dataclass(frozen=True)
class Condition:
    """A trigger's condition: so many channels of the named detectors pass their trigger thresholds."""

    names: tuple[str, ...]
    least: int = 1
    most: float = math.inf
    counts_modules: bool = False
    is_guard_ring: bool = False


@dataclass(frozen=True)
class Trigger:
    """A trigger, which fires if all its conditions hold. An event is kept if one accepts and none vetoes."""

    action: Literal["accept", "veto", "accept despite vetoes"]
    conditions: tuple[Condition, ...]


# For instruments that state no triggers. Their detectors bear one of the two names.
SHIELD, SENSITIVE = ("shield",), ("sensitive",)
ANY_SITE_AND_NO_VETO = (
    Trigger("veto", (Condition(SHIELD),)),
    Trigger("veto", (Condition(SENSITIVE, is_guard_ring=True),)),
    Trigger("accept", (Condition(SENSITIVE),)),
)
