"""The results in bins of time, energy, phase or true energy."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from comptonpol.analysis.results.constancy import Constancy
from comptonpol.analysis.results.result import Result
from comptonpol.analysis.results.spectrum import SpectrumFit
from comptonpol.analysis.samples.bins import TRUE_ENERGY, axis_label
from comptonpol.arguments import Interval
from comptonpol.display.blocks import Block, Displayed, Grid, Sentence
from comptonpol.findings import Finding, HasFindings, in_order
from comptonpol.runtime.arrays import Array

if TYPE_CHECKING:
    from astropy.table import Table

AXIS_UNITS = {"time": "s", "energy": "keV", "phase": "cycles", "true_energy": "keV"}
SHARED_COUNTS = (
    "Bins of true energy are fitted together, so their errors are correlated. Their counts are not measured: "
    "they are those of the whole, shared out as the response's spectrum expects."
)


@dataclass(frozen=True, eq=False, repr=False)
class BinnedResult(HasFindings, Displayed):
    """One method's results in bins of time, energy, phase or true energy.

    Attributes:
        method: "weighted", "mlm" or "standard".
        axis: "time", "energy", "phase" or "true_energy".
        edges: The bins' edges, s, keV or cycles.
        band: The range of energy to which a grid's bins are limited, keV. Otherwise None.
        label: The axis, and any band. It is the key in an Analysis's `bins`.
        bins: The two edges of each bin.
        results: A Result for each bin, or None where it cannot be fitted.
        failed: The reason why each bin has no result, or None.
        constancy: The test of one polarization for all bins: `statistic`, `degrees_of_freedom`, `p_value`
            and `groups`. None with too few counts.
        spectra: The spectrum to which the references of each bin of time or phase were thinned, or None where
            that of the whole serves. Without `fit_spectrum`, it is empty if that serves all.
        covariance: For bins of true energy, which are fitted together, the covariance of all their q and u in
            the order q1, u1, q2, u2 and so on. It is NaN for a bin with no result. Otherwise None.
        warnings: Sentences on what may be wrong with all the bins. Each Result has its own too.
        findings: A Finding for each warning, with its `code`.
        notes: The Findings that are of no consequence.
    """

    method: str
    axis: str
    edges: tuple[float, ...]
    results: tuple[Result | None, ...]
    failed: tuple[str | None, ...]
    constancy: Constancy | None
    spectra: tuple[SpectrumFit | None, ...] = ()
    _findings: tuple[Finding, ...] = ()
    band: Interval | None = None
    covariance: Array | None = None

    @property
    def label(self) -> str:
        return axis_label(self.axis, self.band)

    @property
    def _axis_words(self) -> str:
        return self.axis.replace("_", " ")

    @property
    def _label_words(self) -> str:
        return axis_label(self._axis_words, self.band)

    @property
    def bins(self) -> list[Interval]:
        return list(itertools.pairwise(self.edges))

    def to_table(self) -> "Table":
        """An astropy table with a row for each bin. It writes as FITS, as ECSV, and as LaTeX for a paper."""
        from comptonpol.analysis.results.table import results_table

        return results_table([], [self], [one.message for one in self._shown_findings() if not one.is_note])

    def _blocks(self) -> list[Block]:
        return bin_blocks([self])

    def _shown_findings(self) -> Sequence[Finding]:
        in_bins = [one for result in self.results if result for one in result._findings]
        return in_order([*self._findings, *in_bins])


def _bin_grid(binned: BinnedResult) -> Grid:
    fitted = [result for result in binned.results if result]
    note = ", UNCORRECTED" * any(result.calibration is None for result in fitted)
    convention = f", {fitted[0].convention}" if fitted else ""
    headings = [
        axis_label(f"{binned._axis_words} ({AXIS_UNITS[binned.axis]})", binned.band),
        "expected counts" if binned.axis == TRUE_ENERGY else "source counts",
        f"fraction, {binned.method}{note}",
        f"angle{convention} (deg)",
        "MDP",
    ]
    decimals = max(3 - math.floor(math.log10(min(stop - start for start, stop in binned.bins))), 0)
    rows = [
        [f"{round(start, decimals):.15g} to {round(stop, decimals):.15g}", *_cells(result)]
        for (start, stop), result in zip(binned.bins, binned.results, strict=True)
    ]
    if binned.spectra:
        headings.append("spectrum")
        for row, spectrum in zip(rows, binned.spectra, strict=True):
            row.append(spectrum.shape if spectrum else "that of the whole")
    return Grid(rows, headings)


def bin_blocks(by_method: Sequence[BinnedResult]) -> list[Block]:
    """The table of the first method's bins, and each method's test of constancy."""
    tests = ", ".join(f"{one.constancy.p_value:.2g} ({one.method})" for one in by_method if one.constancy)
    constancy = f"If the polarization is constant in {by_method[0]._label_words}, p = {tests}."
    key = "Intervals are at 68 %, limits at 90 %. One unpolarized bin in a hundred passes its MDP by chance."
    key += f" {SHARED_COUNTS}" * (by_method[0].axis == TRUE_ENERGY)
    too_few = "There are too few counts to test whether it is constant."
    return [_bin_grid(by_method[0]), Sentence(constancy if tests else too_few), Sentence(key)]


def _cells(result: Result | None) -> list[str]:
    if result is None:
        return ["", "no result", "", ""]
    number = partial(result._rounded, least_decimals=2)
    limit = "no limit" if result.upper_limit >= 1 else f"< {number(result.upper_limit)}"
    fraction, angle = f"{result.verdict}, {limit}", ""
    if result.detected:
        fraction = "{} ({} to {})".format(*map(number, (result.fraction, *result.fraction_interval)))
        fraction = f"> {number(result._lowest[0])}" if result._is_lower_limit else fraction
        first, last = result.angle_interval_deg
        form = ".0f" if last - first > 6 else ".1f"
        angle = f"{result.angle_deg:{form}} ({first:{form}} to {last:{form}})"
    return [f"{result.source_counts:,.0f}", fraction, angle, number(result.mdp99)]
