"""The data of a polarimeter that gives only azimuths, reduced to datasets."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from comptonpol.analysis.azimuths.fit import HistogramFit
from comptonpol.analysis.azimuths.response import AzimuthResponse
from comptonpol.analysis.checks.limits import RARE
from comptonpol.analysis.datasets.azimuths import azimuth_dataset
from comptonpol.analysis.datasets.dataset import Dataset, Reporting
from comptonpol.analysis.datasets.points import StokesPoints
from comptonpol.analysis.models.model import Photons
from comptonpol.analysis.reduction.azimuth_bins import AzimuthBins
from comptonpol.analysis.reduction.points.assembly import CellBackground, CellSums, with_errors_of
from comptonpol.analysis.reduction.points.cells import SQUARES, SUMS, Cells
from comptonpol.analysis.reduction.points.response import CellResponse
from comptonpol.analysis.reduction.source_data import SourceData
from comptonpol.analysis.samples.bins import WHOLE, Axis, Bin
from comptonpol.analysis.samples.fingerprint import of_references
from comptonpol.analysis.samples.timeline import Timeline
from comptonpol.analysis.uncertainty.on_off import OnOff
from comptonpol.errors import InputError
from comptonpol.findings import Finding
from comptonpol.runtime.arrays import Array, thinned


@dataclass(frozen=True, eq=False, kw_only=True)
class AzimuthReduction:
    """Gives the dataset of the whole observation, or of a bin of time or phase.

    Attributes:
        data: The events, of which a histogram has none.
        bins: The bins of azimuth.
        counts: The counts in them, on and off source.
        response: What the polarimeter expects in them.
        groups: The number of each bin's group, if groups have a normalisation each.
        reporting: How (q, u) is stated.
        floor: The user's own systematic error of q and of u.
        findings: The warnings on the observation as a whole.
        fingerprints: The fingerprints of the samples.
    """

    data: SourceData
    bins: AzimuthBins
    counts: OnOff
    response: AzimuthResponse
    groups: Array | None
    reporting: Reporting
    floor: float
    findings: Sequence[Finding]
    fingerprints: Mapping[str, str]
    _along: dict[Axis, Array] = field(default_factory=dict, init=False)
    """The counts on source in each bin of an axis, by azimuth."""

    def mended(self) -> "AzimuthReduction":
        """The same with a normalisation each for odd and even bins, if the counts call for that.

        Square pixels put edge neighbours in the even bins and corner neighbours in the odd ones. Their
        efficiencies differ with the threshold, which a response seldom has right.
        """
        count, whole = len(self.counts.on), self._fit
        if self.groups is not None or count % 2 or len(whole.groups) < count:
            return self
        with suppress(InputError):
            apart = replace(self, groups=np.arange(count) % 2)
            if chdtrc(1, max(whole.goodness.chi_square - apart._fit.goodness.chi_square, 0)) < RARE:
                odd = self.counts.net[1::2].sum() / whole.source_counts
                expected = whole.expected(whole.stokes)
                text = (
                    f"The response does not fit the data: the odd bins hold {odd:.2f} of the source's "
                    f"counts, where it expects {expected[1::2].sum() / expected.sum():.2f}, and the "
                    f"deviance / dof is {whole.goodness}. So odd and even bins have a normalisation each, "
                    f"which gives {apart._fit.goodness}. The response's modulation may be wrong too: allow "
                    "for that with `systematic_floor`, or make it with the data's thresholds."
                )
                return replace(apart, findings=[*self.findings, Finding("bin-groups", text)])
        return self

    def dataset(self, method: str, part: Bin = WHOLE, doubts: Sequence[Finding] = ()) -> Dataset:
        fit, findings, samples = self._fit, self.findings, self.fingerprints
        if part is not WHOLE:
            # A bin keeps the ratios of the groups, which it may be too faint to fit.
            response = self.response if self.groups is None else self.response.scaled(fit.norms[self.groups])
            fit, findings = HistogramFit.of(self._counts_in(part), response), doubts
            samples = of_references(samples)
        dataset = azimuth_dataset(fit, self.reporting, self.floor)
        return replace(dataset, findings=[*findings, *dataset.findings], samples=lambda: samples)

    def points(
        self,
        whole: Dataset,
        axes: tuple[str, ...],
        fastest_turn: float = 0.0,
        true_edges: Sequence[float] = (),
    ) -> StokesPoints:
        data, counts, response = self.data, self.counts, self.response
        response = response if self.groups is None else response.scaled(self._fit.norms[self.groups])
        y, cells = (
            np.vstack([response.relative, np.ones(len(counts.on))]),
            Cells.of(data.events, axes, fastest_turn),
        )
        observed = sum(cells.sums(one, y[:, self.bins.places(one)]) for one in data.stream.chunks())
        sample = np.zeros((1, 1, 1, 3, 6))
        sample[..., SUMS], sample[..., SQUARES] = y @ counts.off, y * counts.off @ y.T
        rate = Timeline(data.live, data.background).background_rate if data.live else None
        background = CellBackground(
            sample, counts.scale * cells.background_shares(data, rate), counts.scale_error
        )
        sums = CellSums(cells, np.asarray(observed), CellResponse.of_azimuths(response), background)
        return with_errors_of(sums.points(), whole, sums.background_pattern())

    def typical_photons(self) -> Photons:
        events = thinned(self.data.events)
        if not len(events):
            return Photons.of()
        time = math.nan if events.time is None or self.data.live is None else events.time
        return Photons.of(time, phase=math.nan if events.phase is None else events.phase)

    def along(self, axis: Axis) -> "AzimuthReduction":
        chunks = self.data.stream.chunks()
        self._along[axis] = np.sum(
            [self.bins.filled(one, axis.numbers(one), len(axis)) for one in chunks], axis=0
        )
        return self

    def about_bins(self, method: str, axis: Axis) -> tuple[tuple[()], Sequence[Finding]]:
        return (), ()

    @cached_property
    def _fit(self) -> HistogramFit:
        return HistogramFit.of(self.counts, self.response, self.groups)

    def _counts_in(self, part: Bin) -> OnOff:
        assert part.axis is not None
        counts = replace(self.counts, on=self._along[part.axis][part.places].sum(axis=0))
        if part.time is None or self.data.live is None:
            return replace(counts, scale=counts.scale * part.phase_share)
        timeline = Timeline(self.data.live, self.data.background)
        scale = counts.scale * timeline.background_share(part.time)
        return replace(counts, scale=scale, scale_error=timeline.scale_error(part.time))
