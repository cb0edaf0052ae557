"""Finding the plain differences one after another, each once those before it are mended."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from comptonpol.analysis.mending.channels import dead_channels, dead_detectors, raised_thresholds
from comptonpol.analysis.mending.cuts import QUANTITIES, Cut, clearest_cut, horizon_of, other_beam, other_line
from comptonpol.analysis.mending.horizon import Zenith
from comptonpol.analysis.mending.ordering import other_ordering
from comptonpol.analysis.mending.samples import (
    DataAndReference,
    InstrumentEvents,
    Reconstruction,
    SampleCorrection,
)
from comptonpol.analysis.samples.response import MIN_REFERENCE_EVENTS
from comptonpol.analysis.samples.selection import Selection
from comptonpol.data.attitude import in_instrument_frame
from comptonpol.findings import Finding
from comptonpol.frames.conventions import working_basis
from comptonpol.runtime.arrays import Array

_MOST_DISTANCE_RATIO = 4
_MOST_OUTSIDE = 0.3
_FEWEST_EVENTS = 10
_SHARE_OF_A_REAL_CUT = 0.1
_ARM_ROUNDING, _WIDEST_ARM = 1e-4, math.radians(20)
# Of the ideal modulation, in a usual instrument.
_KEPT_MODULATION = 0.85


class AnglesAlone:
    """The correction that removes the references' ARM, for data that have none to be cut or weighted by."""

    code, is_in_data = "unchecked", True
    fault = "The data are ready-made angles, with no ARM"

    def __call__(self, seen: InstrumentEvents) -> InstrumentEvents:
        if (scatters := seen.scatters) is None:
            return seen
        events = replace(seen.events, sites=None)
        direction = working_basis(seen.source).scattered(scatters.theta, scatters.eta)
        return seen.holding(in_instrument_frame(replace(events, direction=direction), seen.source))


@dataclass(frozen=True, eq=False)
class Difference:
    correction: SampleCorrection
    false_fraction: float
    """Roughly the polarization fraction that the difference fakes."""
    share: float
    """The share of the events that the correction removes."""
    can_be_mended: bool
    """Whether the correction leaves enough events."""


def incomparable(pair: DataAndReference) -> Finding | None:
    """A finding that says why data and reference, or just their sites, cannot be compared; or None."""
    if line := other_line(pair):
        one, other = ("data", "references") if line.is_in_data else ("references", "data")
        return Finding(
            "other-energies",
            f"The {one} end in a line near {line.value:g} keV, and the {other} go on beyond it. The "
            "modulation depends on the energy, so take references with the source's own spectrum. If the "
            "rest is background, subtract it or cut it with `energy`.",
        )
    if end := other_beam(pair):
        one, other = ("data", "references") if end.is_in_data else ("references", "data")
        return Finding(
            "other-energies",
            f"The {one} {'start' if end.side > 0 else 'end'} near {end.value:g} keV, and the {other} come "
            "from photons of other energies, as their ARM shows. Take references at the source's own "
            "energy.",
        )
    data, run = pair.on.events.distance, pair.run.events.distance
    if data is not None and run is not None:
        ratio = np.median(data) / np.median(run)
        # A cut on the lever arm moves the median too, but not the longest.
        longest = np.quantile(data, 0.99) / np.quantile(run, 0.99)
        if min(ratio, longest) > _MOST_DISTANCE_RATIO or max(ratio, longest) < 1 / _MOST_DISTANCE_RATIO:
            return Finding(
                "positions",
                f"The data's hits lie {ratio:.2g} times as far apart as the response's. Is either in mm?",
            )
    outside = np.mean(sites.places.detector == len(sites.layout)) if (sites := pair.on.sites) else 0
    if outside > _MOST_OUTSIDE:
        return Finding(
            "sites",
            f"{100 * outside:.0f} % of the data's sites lie outside the references' detectors, so dead "
            "channels cannot be found. Give both the same instrument and the same origin of coordinates.",
        )
    return None


def unchecked(pair: DataAndReference) -> Iterator[Finding]:
    """Findings on the checks that cannot run, because the data lack a column that the references have."""
    data, run = pair.on.events, pair.run.events
    if data.distance is None and run.distance is not None:
        yield Finding(
            "unchecked",
            "The data have no lever arms, so a cut on them cannot be mended, and a mild one is not seen. "
            "Export them too, or give the references the data's cuts.",
        )
    elif data.sites is None and run.sites is not None:
        text = (
            "The data list no sites, so dead channels cannot be found. Put any into the simulated instrument."
        )
        yield Finding("unchecked", text, is_note=True)


class Search:
    """The search for differences. It applies each correction to its `pair` before it looks for the next."""

    def __init__(
        self,
        pair: DataAndReference,
        selection: Selection,
        zeniths: Sequence[Zenith],
        reconstruction: Reconstruction,
    ) -> None:
        self.pair, self.selection, self.quantities = pair, selection, [*QUANTITIES, *map(horizon_of, zeniths)]
        is_complete = pair.on.events.lists_all_sites and pair.run.events.lists_all_sites
        self.reconstruction = reconstruction if is_complete else None

    def differences(self) -> Iterator[Difference]:
        run = self.pair.run.scatters if self.pair.on.events.azimuth is not None else None
        if run and np.abs(run.arm).max() > _ARM_ROUNDING:
            yield self._take(AnglesAlone())
        has_sites = self.pair.on.sites is not None and self.pair.run.sites is not None
        for find_masks in (dead_detectors, dead_channels, raised_thresholds) if has_sites else ():
            yield from map(self._take, list(find_masks(self.pair, self.reconstruction)))
        if self._ordering():
            # Another order makes small edges of its own, and blurs those of a cut.
            yield from self._cuts(_SHARE_OF_A_REAL_CUT)
            if ordering := self._ordering():
                yield self._take(ordering)
        yield from self._cuts(0)

    def _ordering(self) -> SampleCorrection | None:
        return other_ordering(self.pair, self.reconstruction) if self.reconstruction else None

    def _cuts(self, least_share: float) -> Iterator[Difference]:
        made: list[Cut] = []
        while cut := clearest_cut(self.pair, self.quantities, made, least_share):
            made.append(cut)
            yield self._take(cut)

    def _take(self, correction: SampleCorrection) -> Difference:
        before, after = self.pair, self.pair.after(correction)
        share = 1 - min(len(after.run) / len(before.run), len(after.on) / len(before.on))
        if len(after.run) < MIN_REFERENCE_EVENTS or len(after.on) < _FEWEST_EVENTS:
            return Difference(correction, 1, share, can_be_mended=False)
        self.pair = after
        is_harmless = isinstance(correction, AnglesAlone)
        size = 0 if is_harmless else _false_fraction(before, after, correction, self.selection)
        return Difference(correction, size, share, can_be_mended=True)


def _false_fraction(
    before: DataAndReference, after: DataAndReference, correction: SampleCorrection, selection: Selection
) -> float:
    """The change in a plain estimate of the data less one of the reference."""

    def sums(seen: InstrumentEvents) -> Array:
        if (scatters := seen.scatters) is None:
            return np.zeros(3)
        used = selection.passes(scatters) & (np.abs(scatters.arm) < _WIDEST_ARM)
        a = scatters.effective_modulation[:, used]
        return np.r_[a.sum(axis=1, dtype=float), np.sum(a**2, dtype=float) / 2]

    def estimate(total: Array) -> Array:
        return total[:2] / max(total[2], 1) / _KEPT_MODULATION

    def difference(pair: DataAndReference) -> Array:
        data = sums(pair.on) - pair.scale * sums(pair.off)
        return estimate(sums(pair.run)) - (0 if correction.is_in_data else estimate(data))

    return float(np.clip(np.hypot(*(difference(after) - difference(before))), 1e-4, 1))
