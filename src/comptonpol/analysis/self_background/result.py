"""A method's result from its net sums: equation 11.2."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from comptonpol.analysis.checks.fit_quality import histogram_warnings
from comptonpol.analysis.checks.limits import USUAL_MODULATION
from comptonpol.analysis.checks.references import (
    faintness_warnings,
    reference_warnings,
    require_polarized_runs,
)
from comptonpol.analysis.inputs import FitInputs
from comptonpol.analysis.results.histogram import AzimuthHistogram
from comptonpol.analysis.results.result import Forecast, Result
from comptonpol.analysis.samples.references import References
from comptonpol.analysis.samples.response import MIN_REFERENCE_EVENTS
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.self_background.blanks import excess_variances
from comptonpol.analysis.self_background.sums import AZIMUTH_BINS, Scorer, Sums
from comptonpol.analysis.uncertainty.matching import ONE, WEIGHT, Correction, Solution, Squares
from comptonpol.analysis.uncertainty.tail import Tail
from comptonpol.analysis.verdict import Estimate, Reporting, result_of
from comptonpol.errors import InputError
from comptonpol.findings import Finding
from comptonpol.runtime.arrays import Array

# Fewer events do not give Gaussian sums.
FEWEST_EVENTS = 200
_LEAST_SIGMAS = 3
# In variances by chance. The blanks show so much by chance less than once in a thousand.
_NOTABLE_EXCESS = 1.5
_OWN, _OWN_SQUARES, _NET_SQUARES, _NET = 0, 1, 2, slice(3, 6)
_SQUARES, _PRODUCTS = 0, slice(1, 4)


@dataclass(frozen=True, eq=False)
class NetFit:
    scorer: Scorer
    references: References
    """Those that were summed."""
    observed: Sums
    unpolarized: Sums
    runs: Sequence[Sums]
    unturned: Sums | None

    def result(self, inputs: FitInputs, selection: Selection, known: Sequence[Finding]) -> Result:
        name, (chance, structure) = self.scorer.method.name, self._count_variances()
        counts, error = self._source_counts, math.sqrt(chance + structure)
        self._require_source(selection, error)
        source, ideal = self.observed.products[:, ONE], self.scorer.estimator.ideal_calibration()
        fitted = self._correction(source, ideal)
        null = self._correction(self.unpolarized.products[:, ONE] * self._per_reference_event, ideal)
        require_polarized_runs(self.references, null, selection)
        calibration = ideal * null.kept_modulation
        histogram = self._histogram(fitted, inputs.reported_zero)

        def forecast_with(systematic_error: float) -> Forecast:
            mdp = Tail().mdp(null.widened(systematic_error))
            return Forecast(
                method=name,
                mdp99=mdp,
                mdp99_error=None,
                mdp99_closed_form=mdp,
                mdp99_analytic=None,
                calibration=calibration if self.runs else None,
                calibration_error=calibration * null.relative_calibration_error if self.runs else None,
                counts=int(self.observed.counts),
                background_counts=float(self.observed.counts - counts),
                source_counts=counts,
                source_counts_error=error,
                selection=selection,
                systematic_error=systematic_error,
                _findings=(),
                _trials=None,
            )

        findings = [
            *known,
            *histogram_warnings(name, histogram, USUAL_MODULATION, None),
            *reference_warnings(name, self.references, null, fitted),
            *faintness_warnings(name, null, counts, error),
            *self._structure_warnings(),
        ]
        estimate = Estimate(fitted.about, fitted, null, Tail(), histogram, error / counts)
        return result_of(Reporting.of(inputs), estimate, findings, forecast_with)

    @cached_property
    def _excess(self) -> Array:
        observed, source = self.observed.blanks, self.unpolarized.blanks
        return excess_variances(
            observed[..., 1 + ONE], observed[..., _SQUARES], source[..., _PRODUCTS], source[..., _SQUARES]
        )

    @property
    def _per_reference_event(self) -> float:
        return float(self.observed.products[WEIGHT, ONE] / self.unpolarized.products[WEIGHT, ONE])

    @property
    def _source_counts(self) -> float:
        return float(self._per_reference_event * self.unpolarized.counts)

    def _count_variances(self) -> tuple[float, float]:
        """By chance, and from the background's structure."""
        if self.unpolarized.counts < MIN_REFERENCE_EVENTS or self.unpolarized.products[WEIGHT, ONE] <= 0:
            raise InputError(
                f"Only {self.unpolarized.counts} events of the reference stand out from their twins here. "
                "Widen the bins or the cuts, or simulate more events."
            )
        per_weight = self.unpolarized.counts / self.unpolarized.products[WEIGHT, ONE]
        chance = float(per_weight**2 * self.observed.fourth[WEIGHT, ONE, WEIGHT, ONE])
        return chance, chance * self._excess[WEIGHT]

    def _require_source(self, selection: Selection, error: float) -> None:
        if self.observed.counts < FEWEST_EVENTS:
            raise InputError(
                f"Only {self.observed.counts} events pass the selection ({selection}), and "
                f"`self_background` needs {FEWEST_EVENTS}. Widen the cuts or the interval."
            )
        is_uneven = self._excess[WEIGHT] > _NOTABLE_EXCESS
        if self._source_counts >= (_LEAST_SIGMAS if is_uneven else 1) * error:
            return
        cause = "Check the direction, or take more data"
        if is_uneven:
            cause = "Blank directions show as much, so the sky is too uneven for it. Give a `background`"
        raise InputError(
            f"With `self_background` no source stands out: it has {self._source_counts:,.0f} +- "
            f"{error:,.0f} counts in `{self.scorer.method.name}`. {cause}."
        )

    def _structure_warnings(self) -> Iterator[Finding]:
        if self._excess.max() > _NOTABLE_EXCESS:
            scores, _, weights = np.sqrt(1 + self._excess)
            yield Finding(
                "uneven-sky",
                "The background is uneven, or holds another source: at blank directions, `self_background` "
                f"leaves {scores:.1f} times the modulation and {weights:.1f} times the counts that chance "
                "would. The errors are widened by as much, and longer observing will not narrow them. A "
                "measured `background` would.",
            )

    def _correction(self, source: Array, ideal_calibration: float) -> Correction:
        partner = self.unturned
        runs = [run.products[:, ONE] for run in self.runs]
        solution = Solution(
            source, self.unpolarized.products, runs, partner.products if partner else None, self.references
        )
        chance = self.observed.fourth[:, ONE, :, ONE]
        squares = Squares(
            observation=chance,
            background=np.diag(self._excess * np.diag(chance)),
            unpolarized=self.unpolarized.fourth.reshape(9, 9),
            runs=[run.fourth[:, ONE, :, ONE] for run in self.runs],
            partner=partner.fourth.reshape(9, 9) if partner else None,
        )
        raw = ideal_calibration * solution.source.z
        return solution.with_errors(squares, raw, solution.calibration.inverse / ideal_calibration)

    def _histogram(self, fitted: Correction, zero: float) -> AzimuthHistogram:
        observed, reference = self.observed.histogram, self.unpolarized.histogram
        z = np.linalg.solve(fitted.calibration_inverse, fitted.value)
        if self.runs:
            # The scores favour events of high modulation, of which an instrument keeps another share than of
            # all.
            design = (self.unturned or self.unpolarized).histogram[:, _NET]
            heights = np.array(
                [np.linalg.lstsq(design, run.histogram[:, _NET][:, ONE])[0] for run in self.runs]
            )
            z *= fitted.run_shares @ (np.hypot(*heights.T[1:]) / heights[:, ONE])
            z /= fitted.kept_modulation * self.references.polarized_fraction
        net, model, unpolarized = (
            observed[:, _NET][:, ONE],
            reference[:, _NET] @ np.r_[1, -z],
            reference[:, _NET][:, ONE],
        )
        per_event = net.sum() / model.sum()
        variance = (1 + self._excess.max()) * observed[:, _NET_SQUARES] + per_event**2 * reference[
            :, _NET_SQUARES
        ]
        centres = ((np.arange(AZIMUTH_BINS) + 0.5) * 2 * np.pi / AZIMUTH_BINS - zero) % (2 * np.pi)
        counts, squares = observed[:, _OWN], observed[:, _OWN_SQUARES]
        parts = (
            centres,
            counts,
            counts - net,
            unpolarized * net.sum() / unpolarized.sum(),
            per_event * model,
            variance,
            squares,
        )
        return AzimuthHistogram(
            not np.allclose(counts, squares), *(part[np.argsort(centres)] for part in parts)
        )
