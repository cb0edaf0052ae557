"""Sums over events of each method's y, less that of the twins. They add, so no event need be held."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np

from comptonpol.analysis.methods.estimator import Estimator
from comptonpol.analysis.methods.method import Method
from comptonpol.analysis.samples.references import evenly_mixed
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.self_background.blanks import DIRECTIONS, Blanks
from comptonpol.analysis.self_background.twins import Twins
from comptonpol.analysis.turning.rolling import turned_stokes
from comptonpol.analysis.uncertainty.matching import SCORES, WEIGHT, fourth_sums, product_sums
from comptonpol.data.events import Events
from comptonpol.data.track import Roll
from comptonpol.frames.conventions import Basis
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.parallel import over_blocks

AZIMUTH_BINS = 24
_BLUR, _BLUR_STEP = 2 * np.pi / AZIMUTH_BINS, 3**0.5
Grouping = Callable[[Events], Array]
"""The group of each event, or -1."""


@dataclass(frozen=True, eq=False)
class Sums:
    """The first axis of each is the group. y is net of the twins, and x is the event's own (1, a)."""

    counts: Array
    """Of events that pass the cuts."""
    products: Array
    """y_i x_j."""
    fourth: Array
    """y_i x_j y_k x_l."""
    histogram: Array
    """By azimuth: the events' own count weight and its square; the net one's square, and it times x."""
    blanks: Array
    """For each direction and part of the stand-in for y: its square, and it times x."""

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(*(getattr(self, one.name) + getattr(other, one.name) for one in fields(self)))

    def joined(self, groups: slice) -> "Sums":
        """With no axis for the group."""
        return Sums(*(getattr(self, one.name)[groups].sum(axis=0) for one in fields(self)))


@dataclass(frozen=True, eq=False)
class Scorer:
    """A method's y for an unpolarized source. Under much background, that is all of its likelihood."""

    method: Method
    estimator: Estimator
    selection: Selection

    def __call__(self, events: Events, seen: Scatters, basis: Basis) -> tuple[Array, Array, Array]:
        """y, which is zero for an event that fails the cuts; whether it passes; and its a."""
        seen = self.estimator.references.weigh(events, seen, basis)
        passes, y = self.selection.passes(seen), np.zeros((3, len(seen)))
        y[:, passes] = self.estimator.scores(self.estimator.rows(seen.where(passes)), np.zeros(2))
        return y, passes, seen.effective_modulation


@dataclass(frozen=True, eq=False)
class Summer:
    scorers: Mapping[str, Scorer]
    twins: Twins
    blanks: Blanks
    basis: Basis

    def __call__(
        self, chunks: Iterable[Events], twins: int, roll: Roll | None, grouping: Grouping | None, groups: int
    ) -> dict[str, Sums]:
        """By method. The chunks are in the frame of the analysis, and there is at least one."""
        total: list[Sums] = []
        first = 0
        for chunk in chunks:
            for parts in over_blocks(
                partial(self._of_block, chunk, first, twins, roll, grouping, groups), len(chunk)
            ):
                total = [one + other for one, other in zip(total, parts, strict=True)] if total else parts
            first += len(chunk)
        return dict(zip(self.scorers, total, strict=True))

    def _of_block(
        self,
        chunk: Events,
        first: int,
        twins: int,
        roll: Roll | None,
        grouping: Grouping | None,
        groups: int,
        block: slice,
    ) -> list[Sums]:
        events = chunk[block]
        group = grouping(events) if grouping else np.zeros(len(events), int)
        events, group = events[group >= 0], group[group >= 0]
        turn, own = roll.of(events) if roll else np.zeros(len(events)), Scatters.of(events, self.basis)
        blanks = np.zeros((DIRECTIONS, 3, len(events)), np.float32)
        # Strips put many events on the edge of a bin of eta, and their twins on either side of it.
        blur = _BLUR * (evenly_mixed(len(events), first + block.start, _BLUR_STEP) - 0.5)
        nets = [_Net(len(events)) for _ in self.scorers]

        def add(weight: float, twin: Events, seen: Scatters) -> None:
            self.blanks.add(blanks, weight, twin.direction, twin.theta, own.mu)
            seen = replace(seen, eta=seen.eta + blur)
            eta = own.eta if self.twins.keeps_azimuth else seen.eta
            in_bin = ((eta + turn) / (2 * np.pi) % 1 * AZIMUTH_BINS).astype(int) % AZIMUTH_BINS
            for net, scorer in zip(nets, self.scorers.values(), strict=True):
                net.add(weight, in_bin, *scorer(twin, seen, self.basis))

        add(1, events, own)
        for weight, twin in self.twins.of(events, first + block.start, twins, group):
            add(-weight, twin, Scatters.of(twin, self.basis))

        members = [slice(None)] if groups == 1 else [np.flatnonzero(group == one) for one in range(groups)]
        x = np.vstack([np.ones(len(events)), own.effective_modulation], dtype=np.float32)
        if roll:
            x[1:] = turned_stokes(x[1:], turn)
            for one in blanks:
                one[SCORES] = turned_stokes(one[SCORES], turn)
        of_blanks = np.array([_squares_and_products(blanks[..., rows], x[:, rows]) for rows in members])
        return [net.sums(turn if roll else None, members, of_blanks) for net in nets]


class _Net:
    """Of one method, for each event. The event itself is added first."""

    def __init__(self, count: int) -> None:
        self.y, self.by_bin = np.zeros((3, count)), np.zeros((AZIMUTH_BINS, count), np.float32)
        self.own: tuple[Array, Array, Array, Array] | None = None

    def add(self, weight: float, in_bin: Array, y: Array, passes: Array, a: Array) -> None:
        self.own = self.own or (in_bin, y[WEIGHT], passes, a)
        self.y += weight * y
        self.by_bin[in_bin, np.arange(len(in_bin))] += weight * y[WEIGHT]

    def sums(self, roll: Array | None, members: list[Array] | list[slice], blanks: Array) -> Sums:
        assert self.own is not None
        (in_bin, weights, passes, a), y = self.own, self.y
        if roll is not None:
            a, y[SCORES] = turned_stokes(a, roll), turned_stokes(y[SCORES], roll)
        x = np.vstack([np.ones(len(passes)), a])

        def of(rows: Array | slice) -> tuple[Array, ...]:
            pair = np.ascontiguousarray(y[:, rows]), np.ascontiguousarray(x[:, rows])
            own = [np.bincount(in_bin[rows], weights[rows] ** power, AZIMUTH_BINS) for power in (1, 2)]
            net = _squares_and_products(self.by_bin[:, rows], pair[1].astype(np.float32))
            return passes[rows].sum(), product_sums(*pair), fourth_sums(*pair), np.column_stack([*own, net])

        counts, products, fourth, histogram = map(np.array, zip(*map(of, members), strict=True))
        return Sums(counts, products, fourth, histogram, blanks)


def _squares_and_products(values: Array, x: Array) -> Array:
    """Summed over the last axis, which becomes: the square, and the products with each part of x."""
    flat = np.ascontiguousarray(values).reshape(int(np.prod(values.shape[:-1])), -1 if values.size else 0)
    both = np.column_stack([np.einsum("in,in->i", flat, flat), product_sums(flat, np.ascontiguousarray(x))])
    return both.reshape(*values.shape[:-1], -1)
