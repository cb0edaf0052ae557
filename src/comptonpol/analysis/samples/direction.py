"""The direction that events came from, by their ARM."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.data.near_source import as_from_afar
from comptonpol.errors import InputError
from comptonpol.frames.source import Source
from comptonpol.frames.trigonometry import arctangent
from comptonpol.frames.vectors import from_polar, perpendiculars, unit
from comptonpol.runtime.arrays import Array, thinned
from comptonpol.runtime.compiling import compiled

_PEAK_WIDTH = math.radians(3)
_SCAN_WIDTH = math.radians(6)
_SCAN_DIRECTIONS = 800
_SCAN_EVENTS = 1500
_SCAN_CANDIDATES = 30
_SURROUNDINGS = math.tan(math.radians(20))
_PEAK_EVENTS = 20_000


@dataclass(frozen=True)
class DirectionCheck:
    best: Source
    separation_deg: float
    height_ratio: float
    """The ARM peak at the stated direction, over that at the best."""
    significance: float
    """Of that difference, in standard deviations."""
    peak_significance: float
    """Of the peak at the best direction."""

    @property
    def is_significant(self) -> bool:
        """Nearby, it is half the offset in standard deviations. Far off, the whole sky was tried.

        About a faint peak, chance finds a higher one nearby too.
        """
        is_sharp = self.separation_deg < 10 and self.peak_significance > 10
        return self.significance > (2.2 if is_sharp else 4)


@dataclass(frozen=True, eq=False)
class _Sample:
    """Some of the events on source, and some off source with negative weights."""

    direction: Array
    """Shape (3, n)."""
    theta: Array
    weight: Array
    has_side_bands: bool = False
    """Whether the ARM's side bands are subtracted from its peak, in place of a sample of the background."""

    @classmethod
    def of(cls, events: Events, background: Background | None, most: int) -> "_Sample":
        samples = [(events, 1.0), *([(background.events, -background.scale)] if background else [])]
        parts = []
        for sample, weight in samples:
            direction, theta = thinned(sample.direction, most), thinned(sample.theta, most)
            parts.append((direction, theta, np.full(len(theta), weight * len(sample) / len(theta))))
        direction, theta, weights = map(np.concatenate, zip(*parts, strict=True))
        return cls(np.array(direction.T, float, order="C"), theta.astype(float), weights)

    def closeness(self, sources: Array, width: float = _PEAK_WIDTH) -> Array:
        """Each event's weight within the ARM peak of each source."""
        exponents = _exponents(np.atleast_2d(sources), self.direction, self.theta, width)
        # This factor makes the peak a Mexican hat, which sums to zero over a smooth background.
        weight = self.weight * (1 + 2 * exponents) if self.has_side_bands else self.weight
        return (weight * np.exp(exponents, out=exponents)).reshape(*sources.shape[:-1], -1)


@compiled(vectorised=True)
def _exponents(sources: Array, direction: Array, theta: Array, width: float) -> Array:
    exponents = np.empty((len(sources), len(theta)), np.float32)
    for row in range(len(sources)):
        x, y, z = sources[row, 0], sources[row, 1], sources[row, 2]
        for i in range(len(theta)):
            along = -(x * direction[0, i] + y * direction[1, i] + z * direction[2, i])
            arm = arctangent(math.sqrt(abs(1 - along * along)), along) - theta[i]
            # Much further out, the exponential underflows, and is slow.
            exponents[row, i] = -min(0.5 * (arm / width) ** 2, 50.0)
    return exponents


def check_direction(
    events: Events, stated: Source, background: Background | None = None, *, has_own_background: bool = False
) -> DirectionCheck:
    """Compare the stated direction with the one that gives the highest ARM peak.

    Under a background of which there is no sample, only the stated direction's surroundings are searched.
    """
    if stated.distance:
        events = _as_from_afar(events, stated)
        background = background and replace(background, events=_as_from_afar(background.events, stated))
    if has_own_background:
        sample = replace(_Sample.of(events, None, 10 * _PEAK_EVENTS), has_side_bands=True)
        sides = np.array(perpendiculars(stated.vector))
        others = unit(stated.vector + _SCAN_WIDTH * np.vstack([sides, -sides]))
    else:
        sample, steps = _Sample.of(events, background, _PEAK_EVENTS), np.arange(_SCAN_DIRECTIONS) + 0.5
        spiral = from_polar(np.arccos(1 - 2 * steps / _SCAN_DIRECTIONS), np.pi * (1 + math.sqrt(5)) * steps)
        coarse = _Sample.of(events, background, _SCAN_EVENTS).closeness(spiral, _SCAN_WIDTH).sum(axis=1)
        others = spiral[np.argsort(-coarse)[:_SCAN_CANDIDATES]]
    starts = np.vstack([stated.vector, others])
    start = starts[np.argmax(sample.closeness(starts, _SCAN_WIDTH).sum(axis=1))]
    across = np.array(perpendiculars(start))
    peak = minimize(
        lambda shift: -sample.closeness(unit(start + shift @ across)).sum(),
        np.zeros(2),
        method="Nelder-Mead",
        options={"initial_simplex": np.eye(3, 2) * _PEAK_WIDTH, "xatol": 3e-4, "fatol": math.inf},
    )
    best = stated.moved_to(unit(start + peak.x @ across))
    at_best, at_stated = sample.closeness(best.vector), sample.closeness(stated.vector)
    gain = at_best - at_stated
    return DirectionCheck(
        best,
        best.separation_deg(stated),
        at_stated.sum() / max(at_best.sum(), 1e-300),
        *(values.sum() / max(math.sqrt(values @ values), 1e-300) for values in (gain, at_best)),
    )


def _as_from_afar(events: Events, source: Source) -> Events:
    return replace(events, direction=as_from_afar(events, source.vector, source.distance))


def locate(events: Events, background: Background | None) -> Source:
    """The direction that fits best, provided that it stands out from its surroundings."""
    if events.azimuth is not None:
        raise InputError(
            f"{events.name} has ready-made angles, from which no direction follows. Give `source`."
        )
    best = check_direction(events, Source.local(0, 0), background).best
    sample, (first, second) = _Sample.of(events, background, _PEAK_EVENTS), perpendiculars(best.vector)
    around = unit(best.vector + _SURROUNDINGS * np.array([first, -first, second, -second]))
    excess = sample.closeness(best.vector) - sample.closeness(around).mean(axis=0)
    if excess.sum() < 5 * math.sqrt(excess @ excess):
        raise InputError(
            f"No source stands out in {events.name}, so `source='auto'` has no direction to use. "
            "Give the direction, or choose the interval with `on` and `off`."
        )
    return Source.local(round(best.zenith_deg, 2), round(best.azimuth_deg, 2))
