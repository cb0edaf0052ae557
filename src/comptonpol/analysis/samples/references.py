"""All that a method may learn from before it sees the azimuths of the observation."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from comptonpol.analysis.samples.response import MIN_REFERENCE_EVENTS, Response
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.data.background import Background
from comptonpol.errors import InputError
from comptonpol.frames.conventions import Basis
from comptonpol.runtime.arrays import Array

_IDEAL_EVENTS = (20_000, 100_000)
_IDEAL_AZIMUTHS = 6
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True, eq=False)
class References:
    unpolarized: Scatters
    polarized: tuple[Scatters, ...]
    polarized_angles: tuple[float | None, ...]
    background: Scatters
    background_scale: float
    ideal: bool
    """The unpolarized events stand for an exact distribution and carry no statistical error."""
    unturned: Scatters | None = None
    """The partner of the polarized runs, where `unpolarized` has been rolled and they have not."""

    @classmethod
    def gather(
        cls,
        response: Response,
        background: Background | None,
        basis: Basis,
        observed: Scatters,
        *,
        holds_background: bool = True,
    ) -> "References":
        """Only an ideal response looks at `observed`, and then not at its azimuths."""
        off = Scatters.of(background.events, basis) if background else observed[:0]
        scale = background.scale if background else 0.0
        if response.unpolarized is None:
            source = _evenly_spread(observed, off, scale if holds_background else 0.0)
            return cls(source, (), (), off, scale, ideal=True)
        unpolarized, *polarized = response.scatters
        return cls(unpolarized, tuple(polarized), response.polarized_angles, off, scale, ideal=False)

    @property
    def background_counts(self) -> float:
        """Expected in the observation."""
        return self.background_scale * len(self.background)

    @property
    def is_calibrated(self) -> bool:
        return self.ideal or bool(self.polarized)

    def select(self, selection: Selection) -> "References":
        unpolarized, *polarized = runs = [selection.apply(run) for run in (self.unpolarized, *self.polarized)]
        for run in runs:
            if len(run) < MIN_REFERENCE_EVENTS:
                raise InputError(
                    f"Only {len(run)} events of the reference {run.name} pass the selection ({selection}). "
                    "Widen the cuts or simulate more events."
                )
        background = selection.apply(self.background)
        return replace(self, unpolarized=unpolarized, polarized=tuple(polarized), background=background)


class Sample(NamedTuple):
    """An observation and its references, as a method sees them."""

    observed: Scatters
    references: References


def deal(count: int, shares: Array) -> Array:
    """An index into `shares` for each of `count` events: in those proportions, and mixed without chance."""
    cumulative = np.cumsum(shares)
    return np.searchsorted(cumulative[:-1], np.arange(count) * _GOLDEN_RATIO % 1 * cumulative[-1])


def _evenly_spread(observed: Scatters, background: Scatters, scale: float) -> Scatters:
    """The source's share of the observed events, each repeated at azimuths whose harmonics cancel."""
    count = int(np.clip(len(observed), *_IDEAL_EVENTS))
    order = np.argsort(observed.mu)
    cumulative = np.cumsum(_source_share(observed, background, scale)[order])
    rows = order[np.searchsorted(cumulative, (np.arange(count) + 0.5) * cumulative[-1] / count)]
    turns = np.add.outer(np.arange(count) * _GOLDEN_RATIO % 1, np.arange(_IDEAL_AZIMUTHS)) / _IDEAL_AZIMUTHS
    return replace(observed[np.repeat(rows, _IDEAL_AZIMUTHS)], eta=np.pi * (2 * turns.ravel() - 1))


def _source_share(observed: Scatters, background: Scatters, scale: float) -> Array:
    """For each observed event, the purity among those of like energy, scatter angle and |ARM|."""
    if scale == 0:
        return np.ones(len(observed))
    bins = int(np.clip((min(len(observed), len(background)) / 50) ** (1 / 3), 1, 12))
    on, off = np.zeros(len(observed), np.intp), np.zeros(len(background), np.intp)
    for own, other in [
        (observed.energy, background.energy),
        (observed.theta, background.theta),
        (np.abs(observed.arm), np.abs(background.arm)),
    ]:
        edges = np.quantile(own, np.arange(1, bins) / bins)
        on, off = on * bins + np.digitize(own, edges), off * bins + np.digitize(other, edges)
    expected = scale * np.bincount(off, minlength=bins**3)
    return np.maximum(1 - expected[on] / np.bincount(on)[on], 1e-9)
