"""Data whose sites were put in order otherwise than those of the references."""

from dataclasses import dataclass

import numpy as np

from comptonpol.analysis.mending.samples import DataAndReference, InstrumentEvents, Reconstruction, reordered
from comptonpol.analysis.samples.grid import quantile_edges
from comptonpol.data.events import Events
from comptonpol.runtime.arrays import Array, thinned

_MOST_EVENTS, _FEWEST_EVENTS = 3000, 50
_LEAST_DIFFERENCE, _SIGMAS = 0.05, 4.5
_ENERGY_BINS = 4


@dataclass(frozen=True, eq=False)
class Reordering:
    reconstruction: Reconstruction
    agreements: tuple[float, float]
    code = "ordering"
    is_in_data = False

    @property
    def fault(self) -> str:
        data, references = (100 * share for share in self.agreements)
        return (
            "The data's sites were put in order otherwise than the references': comptonpol's reconstruction "
            f"picks the same first two for {data:.0f} % of the data, and for {references:.0f} % of the "
            "references"
        )

    def __call__(self, seen: InstrumentEvents) -> InstrumentEvents:
        events = seen.events
        if not len(events) or events.sites is None or not events.lists_all_sites:
            return seen
        return seen.holding(reordered(events, np.arange(len(events)), events.sites, self.reconstruction))


def other_ordering(pair: DataAndReference, reconstruction: Reconstruction) -> Reordering | None:
    """The correction, if data and reference differ in how often our reconstruction confirms their order."""
    data, run = (thinned(seen.events, _MOST_EVENTS) for seen in (pair.on, pair.run))
    if len(data) < _FEWEST_EVENTS or (len(pair.off) and not pair.off.events.lists_all_sites):
        return None
    edges = quantile_edges(run.energy, _ENERGY_BINS)

    def tally(events: Events) -> tuple[Array, Array]:
        kind = np.digitize(events.energy, edges) * 3 + np.clip(events["hit_count"], 2, 4) - 2
        agrees = _agrees(events, reconstruction)
        return np.bincount(kind, minlength=3 * _ENERGY_BINS), np.bincount(kind, agrees, 3 * _ENERGY_BINS)

    (counts, agreeing), (run_counts, run_agreeing) = tally(data), tally(run)
    both = np.maximum(counts + run_counts, 1)
    weights, pooled = counts * run_counts / both, (agreeing + run_agreeing) / both
    own = weights @ (agreeing / np.maximum(counts, 1))
    other = weights @ (run_agreeing / np.maximum(run_counts, 1))
    error = np.sqrt(weights @ (pooled * (1 - pooled)))
    if abs(own - other) <= max(_LEAST_DIFFERENCE * weights.sum(), _SIGMAS * error):
        return None
    return Reordering(reconstruction, (own / weights.sum(), other / weights.sum()))


def _agrees(events: Events, reconstruction: Reconstruction) -> Array:
    assert events.sites is not None
    made, kept = reconstruction(events.sites)
    assert made.sites is not None
    given, ours = (
        sites.position[sites.start[:, None] + [0, 1]] for sites in (events.sites[kept], made.sites)
    )
    agrees = np.zeros(len(events))
    agrees[kept] = np.abs(given - ours).max(axis=(1, 2), initial=0) < 1e-3
    return agrees
