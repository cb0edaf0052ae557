"""What `weighted` learns: each event's modulation vector, and its odds of being background."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from comptonpol.analysis import orders
from comptonpol.analysis.effective_modulation import Terms, learn_coefficients
from comptonpol.analysis.purity import PurityModel, learn_purity
from comptonpol.analysis.references import References
from comptonpol.analysis.response import Response
from comptonpol.analysis.scatters import Scatters
from comptonpol.arrays import Array
from comptonpol.events import Events
from comptonpol.frames.conventions import Basis, working_basis

# Of the terms in `_Description.terms`: without polarized runs, a is what the orders of the hits give.
_WHICH = np.array([0, 0, 0, 0, 0, 1, 1, 2])
_PRIOR = np.array([1.0, 0, 0, 0, 0, 1, 0, 0])
_PRIOR_WIDTH = np.array([0.3, 0.15, 0.15, 0.15, 0.15, 0.3, 0.15, 0.15])
# Keeps every score tame up to a raw fraction of 1, which this method reaches.
_LARGEST_MODULATION = 0.9
_FEWEST_BACKGROUND_EVENTS = 20


def columns_of(events: Events) -> frozenset[str]:
    """Those of the optional columns that `weighted` can use."""
    names: set[str] = {name for name in ("distance", "hit_count") if name in events.columns}
    # An older file lists only the first two sites. Its events would look unlike those of a newer one.
    if (
        events.sites is not None
        and events.hit_count is not None
        and np.mean(events.sites.count == events.hit_count) > 0.99
    ):
        names.add("sites")
    return frozenset(names)


@dataclass(frozen=True, eq=False)
class _Description:
    events: Events
    seen: Scatters
    by_order: Array

    @classmethod
    def of(
        cls,
        events: Events,
        seen: Scatters,
        basis: Basis,
        columns: frozenset[str],
        resolution: orders.Resolution,
    ) -> "_Description":
        absent: dict[str, Any] = dict.fromkeys({"distance", "hit_count", "sites"} - columns)
        events = replace(events, **absent)
        return cls(events, seen, orders.weigh_orders(events, basis, resolution))

    def terms(self) -> Terms:
        rows = self.by_order
        one, short = np.ones(len(self.seen)), 1 - rows[orders.LEVER]
        escaped = rows[orders.ESCAPE] / (rows[orders.PEAK] + rows[orders.ESCAPE] + 1e-30)
        hardness = np.tanh(np.log(self.seen.energy / 300))
        vectors = [
            rows[orders.KEPT : orders.KEPT + 2],
            rows[orders.OTHER : orders.OTHER + 2],
            self.seen.mu * self.seen.harmonic,
        ]
        return Terms(
            np.array([one, short, escaped, rows[orders.COSINE], hardness, one, short, one]),
            np.array(vectors),
            _WHICH,
        )

    def features(self) -> Array:
        rows, events = self.by_order, self.events
        peak, escape = rows[orders.PEAK], rows[orders.ESCAPE]
        either, log_energy = np.log(peak + escape + 0.02), np.log(events.energy / 300)
        features = [np.log(peak + 0.01), np.log(escape + 0.01), either, log_energy, either * log_energy]
        features += [
            *rows[[orders.COSINE, orders.HEIGHT, orders.LEVER]],
            events.theta,
            self.seen.arm,
            *events.direction.T,
        ]
        if events.distance is not None:
            features.append(np.log(events.distance))
        if events.hit_count is not None:
            features.append(events.hit_count)
        if events.sites is not None:
            features += list(events.sites.position[events.sites.start].T)
        return np.array(features, np.float32)

    def weighed(self, coefficients: Array, log_ratio: Array) -> Scatters:
        a = self.terms().combined(coefficients)
        a /= np.maximum(np.sqrt(a[0] ** 2 + a[1] ** 2) / _LARGEST_MODULATION, 1)
        return replace(self.seen, learnt=np.vstack([a, np.exp(log_ratio)]))


@dataclass(frozen=True, eq=False)
class Learnt:
    references: References
    """With the `learnt` column, in which no event has had a say about itself."""
    columns: frozenset[str]
    resolution: orders.Resolution
    coefficients: Array
    purity: PurityModel | None

    @classmethod
    def of(
        cls,
        references: References,
        response: Response,
        background: Events,
        basis: Basis,
        columns: frozenset[str],
    ) -> "Learnt":
        """`references` are those of `response` and `background`, before any cut."""
        source = references.unpolarized
        resolution = orders.Resolution.of(source if "distance" in columns else replace(source, distance=None))
        unpolarized, *runs = (
            _Description.of(run, seen, working_basis(response.source), columns, resolution)
            for run, seen in zip(response.runs, response.scatters, strict=True)
        )
        off = _Description.of(background, references.background, basis, columns, resolution)
        coefficients, left_out = learn_coefficients(
            unpolarized.terms(), [run.terms() for run in runs], _PRIOR, _PRIOR_WIDTH
        )
        purity, source_ratio, off_ratio = None, np.zeros(len(source)), np.zeros(len(background))
        if len(background) >= _FEWEST_BACKGROUND_EVENTS:
            purity, source_ratio, off_ratio = learn_purity(unpolarized.features(), off.features())
        weighed = replace(
            references,
            unpolarized=unpolarized.weighed(left_out[0], source_ratio),
            polarized=tuple(
                run.weighed(own, _log_ratio(purity, run)) for run, own in zip(runs, left_out[1:], strict=True)
            ),
            background=off.weighed(coefficients, off_ratio),
        )
        return cls(weighed, columns, resolution, coefficients, purity)

    def weigh(self, events: Events, seen: Scatters, basis: Basis) -> Scatters:
        described = _Description.of(events, seen, basis, self.columns, self.resolution)
        return described.weighed(self.coefficients, _log_ratio(self.purity, described))


def _log_ratio(purity: PurityModel | None, described: _Description) -> Array:
    return np.zeros(len(described.seen)) if purity is None else purity.log_ratio(described.features())
