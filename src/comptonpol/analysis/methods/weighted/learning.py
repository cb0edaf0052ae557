"""What `weighted` learns: each event's modulation vector, and its odds of being background."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from comptonpol.analysis.methods.effective_modulation import Terms, learn_coefficients
from comptonpol.analysis.methods.weighted.purity import PurityModel, learn_purity
from comptonpol.analysis.samples import orders
from comptonpol.analysis.samples.references import References
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.data.events import Events
from comptonpol.frames.conventions import Basis, working_basis
from comptonpol.runtime.arrays import Array, thinned
from comptonpol.runtime.parallel import joined_blocks

# The vectors of `_terms`: those of the orders of the hits, and mu v as reconstructed.
_KEPT, _OTHER, _RECONSTRUCTED, _VECTORS = range(4)
# Of each term. Without polarized runs the prior holds, and a is that of equation 4.8.
_WHICH = np.array([_KEPT] * 5 + [_OTHER] * 2 + [_RECONSTRUCTED])
_PRIOR = np.array([1.0, 0, 0, 0, 0, 1, 0, 0])
_PRIOR_WIDTH = np.array([0.3, 0.15, 0.15, 0.15, 0.15, 0.3, 0.15, 0.15])
# Keeps every score tame up to a raw fraction of 1, which this method reaches.
_LARGEST_MODULATION = 0.9
_FEWEST_BACKGROUND_EVENTS = 20
_MOST_TRAINING_EVENTS = 40_000
# The two of a, and the ratio of the densities.
_PREDICTED_ROWS = 3


def columns_of(events: Events) -> frozenset[str]:
    """The optional columns of these events that `weighted` can use."""
    names: set[str] = {name for name in ("distance", "hit_count") if name in events.columns}
    return frozenset(names | ({"sites"} if events.lists_all_sites else set()))


@dataclass(frozen=True, eq=False)
class _WeightModel:
    """The model of an event's modulation vector and of its odds of being background.

    Attributes:
        columns: The optional columns that it uses.
        resolution: The width of the ARM peak.
        has_places: Whether the purity may see where in the instrument an event lies and points.
        purity: The model of the odds, if there is a background.
        coefficients: The beta of equation 4.10.
    """

    columns: frozenset[str]
    resolution: orders.Resolution
    has_places: bool
    purity: PurityModel | None
    coefficients: Array

    def __call__(self, events: Events, seen: Scatters, basis: Basis) -> Scatters:
        def column(block: slice) -> Array:
            terms, log_ratio = self._described(events[block], seen[block], basis)
            return _predictions(terms, self.coefficients, log_ratio)

        return replace(seen, predictions=joined_blocks(column, _PREDICTED_ROWS, len(events), np.float32))

    def training_features(self, events: Events, seen: Scatters, basis: Basis) -> Array:
        events, rows = self._by_order(thinned(events, _MOST_TRAINING_EVENTS), basis)
        return self._features(events, thinned(seen, _MOST_TRAINING_EVENTS), rows)

    def terms_and_log_ratio(self, events: Events, seen: Scatters, basis: Basis) -> tuple[Terms, Array]:
        def rows(block: slice) -> Array:
            terms, log_ratio = self._described(events[block], seen[block], basis)
            return np.vstack([terms.numbers, *terms.vectors, log_ratio])

        whole = joined_blocks(rows, len(_WHICH) + 2 * _VECTORS + 1, len(events), np.float32)
        numbers, vectors, (log_ratio,) = np.split(whole, [len(_WHICH), -1])
        return Terms(numbers, vectors.reshape(_VECTORS, 2, -1), _WHICH), log_ratio

    def _described(self, events: Events, seen: Scatters, basis: Basis) -> tuple[Terms, Array]:
        events, rows = self._by_order(events, basis)
        if self.purity is None:
            return _terms(seen, rows), np.zeros(len(seen))
        return _terms(seen, rows), self.purity.log_ratio(self._features(events, seen, rows))

    def _by_order(self, events: Events, basis: Basis) -> tuple[Events, Array]:
        """The events with only the columns in use, and their rows from `orders.weigh_orders`."""
        absent: dict[str, Any] = dict.fromkeys({"distance", "hit_count", "sites"} - self.columns)
        events = replace(events, **absent)
        return events, orders.weigh_orders(events, basis, self.resolution)

    def _features(self, events: Events, seen: Scatters, rows: Array) -> Array:
        peak, escape = rows[orders.PEAK], rows[orders.ESCAPE]
        either, log_energy = np.log(peak + escape + 0.02), np.log(events.energy / 300)
        height, direction = ([rows[orders.HEIGHT]], events.direction.T) if self.has_places else ([], ())
        features = [np.log(peak + 0.01), np.log(escape + 0.01), either, log_energy, either * log_energy]
        features += [rows[orders.COSINE], *height, rows[orders.LEVER], events.theta, seen.arm, *direction]
        if events.distance is not None:
            features.append(np.log(events.distance))
        if events.hit_count is not None:
            features.append(events.hit_count)
        if events.sites is not None and self.has_places:
            features += list(events.sites.position[events.sites.start].T)
        return np.array(features, np.float32)


def _terms(seen: Scatters, rows: Array) -> Terms:
    """The t of equation 4.9, given the rows of `orders.weigh_orders`."""
    one, short = np.ones(len(seen)), 1 - rows[orders.LEVER]
    escaped = rows[orders.ESCAPE] / (rows[orders.PEAK] + rows[orders.ESCAPE] + 1e-30)
    hardness = np.tanh(np.log(seen.energy / 300))
    numbers = [one, short, escaped, rows[orders.COSINE], hardness, one, short, one]
    vectors = [rows[orders.KEPT], rows[orders.OTHER], seen.mu * seen.harmonic]
    return Terms(np.array(numbers), np.array(vectors), _WHICH)


def _predictions(terms: Terms, coefficients: Array, log_ratio: Array) -> Array:
    """The modulation vector a of equation 4.9, and the density ratio p_bkg / g for equation 3.2."""
    a = terms.combined(coefficients)
    a_q, a_u = a
    a /= np.maximum(np.sqrt(a_q**2 + a_u**2) / _LARGEST_MODULATION, 1)
    return np.vstack([a, np.exp(log_ratio)], dtype=np.float32)


def learn_weights(
    references: References, response: Response, background: Events, basis: Basis, columns: frozenset[str]
) -> References:
    """The references with their `predictions` column, and with the model that weighs other events alike.

    `references` are those of `response` and `background`, before any cut. Each event's own influence on the
    model is taken out of its weight.
    """
    source, own_basis = references.unpolarized, working_basis(response.source)
    resolution = orders.Resolution.of(source if "distance" in columns else replace(source, distance=None))
    model = _WeightModel(columns, resolution, not references.is_background_displaced, None, _PRIOR[:, None])
    source_influence = off_influence = np.zeros(1)
    if len(background) >= _FEWEST_BACKGROUND_EVENTS:
        purity, source_influence, off_influence = learn_purity(
            model.training_features(response.runs[0], source, own_basis),
            model.training_features(background, references.background, basis),
        )
        model = replace(model, purity=purity)
    runs = zip(response.runs, response.scatters, strict=True)
    terms, log_ratios = zip(*(model.terms_and_log_ratio(*run, own_basis) for run in runs), strict=True)
    thinned(log_ratios[0], _MOST_TRAINING_EVENTS)[:] -= source_influence
    coefficients, left_out = learn_coefficients(
        terms[0], terms[1:], references.polarized_fraction, _PRIOR, _PRIOR_WIDTH
    )

    def predicted(number: int, seen: Scatters) -> Scatters:
        def of_block(block: slice) -> Array:
            own = terms[number][block]
            return _predictions(own, left_out(number, own), log_ratios[number][block])

        return replace(seen, predictions=joined_blocks(of_block, _PREDICTED_ROWS, len(seen), np.float32))

    unpolarized, *polarized = itertools.starmap(predicted, enumerate((source, *references.polarized)))
    model = replace(model, coefficients=coefficients)
    off = model(background, references.background, basis)
    thinned(off.density_ratio, _MOST_TRAINING_EVENTS)[:] /= np.exp(off_influence)
    return replace(
        references, unpolarized=unpolarized, polarized=tuple(polarized), background=off, weigh=model
    )
