"""The direction that events came from, by their ARM."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from comptonpol.arrays import Array
from comptonpol.events import Events
from comptonpol.frames.source import Source, source_along
from comptonpol.frames.vectors import from_polar, perpendiculars, unit

_PEAK_WIDTH = math.radians(3)
_SCAN_WIDTH = math.radians(6)
_SCAN_DIRECTIONS = 800
_SCAN_EVENTS = 1500
_PEAK_EVENTS = 20_000


@dataclass(frozen=True)
class DirectionCheck:
    best: Source
    separation_deg: float
    height_ratio: float
    """The ARM peak at the stated direction, over that at the best."""
    significance: float
    """Of that difference, in standard deviations."""


def check_direction(events: Events, stated: Source) -> DirectionCheck:
    """Compare the stated direction with the one that gives the highest ARM peak."""
    direction, theta = _thinned(events, _PEAK_EVENTS)

    def closeness(vector: Array) -> Array:
        return _closeness(direction, theta, vector[None], _PEAK_WIDTH)[0]

    start = max(stated.vector, _scan_sky(events), key=lambda vector: closeness(vector).sum())
    across = np.array(perpendiculars(start))
    peak = minimize(
        lambda shift: -closeness(unit(start + shift @ across)).mean(),
        np.zeros(2),
        method="Nelder-Mead",
        options={"initial_simplex": np.eye(3, 2) * _PEAK_WIDTH, "xatol": 3e-4, "fatol": 1},
    )
    best = source_along(unit(start + peak.x @ across))
    at_best, at_stated = closeness(best.vector), closeness(stated.vector)
    gain = at_best - at_stated
    return DirectionCheck(
        best,
        best.separation_deg(stated),
        at_stated.sum() / max(at_best.sum(), 1e-300),
        gain.sum() / max(math.sqrt(gain @ gain), 1e-300),
    )


def _scan_sky(events: Events) -> Array:
    steps = np.arange(_SCAN_DIRECTIONS) + 0.5
    spiral = from_polar(np.arccos(1 - 2 * steps / _SCAN_DIRECTIONS), np.pi * (1 + math.sqrt(5)) * steps)
    return spiral[np.argmax(_closeness(*_thinned(events, _SCAN_EVENTS), spiral, _SCAN_WIDTH).sum(axis=1))]


def _thinned(events: Events, most: int) -> tuple[Array, Array]:
    every = slice(None, None, math.ceil(len(events) / most))
    return events.direction[every], events.theta[every]


def _closeness(direction: Array, theta: Array, sources: Array, width: float) -> Array:
    arm = np.arccos(np.clip(-sources @ direction.T, -1, 1)) - theta
    return np.exp(-0.5 * (arm / width) ** 2)
