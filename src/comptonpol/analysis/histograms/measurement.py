"""From counts in bins of azimuth to a result, with the checks that such data allow."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import chdtrc

from comptonpol.analysis.checks.counts import require_counts
from comptonpol.analysis.checks.limits import RARE
from comptonpol.analysis.checks.references import faintness_warnings
from comptonpol.analysis.histograms.fit import HistogramFit, ProfileLikelihood
from comptonpol.analysis.histograms.response import Pattern
from comptonpol.analysis.methods.estimator import textbook_mdp
from comptonpol.analysis.results.result import Forecast, Result
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.uncertainty.minuit import minos
from comptonpol.analysis.uncertainty.on_off import OnOff
from comptonpol.analysis.uncertainty.tail import Tail
from comptonpol.analysis.verdict import Estimate, Reporting, result_of
from comptonpol.errors import InputError
from comptonpol.findings import Finding
from comptonpol.runtime.arrays import Array

METHOD = "standard"
# A misfit is taken to lie in no more harmonics than the first, the third and the fourth.
_HARMONICS = 6


@dataclass(frozen=True, eq=False)
class HistogramMeasurement:
    counts: OnOff
    pattern: Pattern
    groups: Array | None = None
    findings: Sequence[Finding] = ()

    def mended(self) -> "HistogramMeasurement":
        """Square pixels put edge neighbours in the even bins and corner neighbours in the odd ones.

        Their efficiencies differ with the threshold, which a response seldom has right.
        """
        bins, whole = len(self.counts.on), self._fit
        if self.groups is not None or bins % 2 or len(whole.groups) < bins:
            return self
        with suppress(InputError):
            apart = replace(self, groups=np.arange(bins) % 2)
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
                return replace(apart, findings=[*self.findings, Finding("bin-groups", text, is_mended=True)])
        return self

    def of_part(self, counts: OnOff, findings: Sequence[Finding]) -> "HistogramMeasurement":
        """It keeps the ratios of the groups, which it may be too faint to fit."""
        pattern = self.pattern if self.groups is None else self.pattern.scaled(self._fit.norms[self.groups])
        return HistogramMeasurement(counts, pattern, None, findings)

    def result(self, reporting: Reporting, trials: int, seed: int, *, with_minos: bool = True) -> Result:
        fit = self._fit
        fitted, null = fit.correction(fit.stokes), fit.correction(np.zeros(2))
        own, others = fit.source_count_variances
        # A scaled curve is judged by the events that its errors imply.
        per_count = 1 if self.counts.stated_variance is None else fit.source_counts / own
        findings = [
            *self.findings,
            *self._misfit_warnings(null.error),
            *faintness_warnings(
                METHOD, null, per_count * fit.source_counts, per_count * math.sqrt(own + others)
            ),
        ]
        estimate = Estimate(
            fitted.about,
            fitted,
            null,
            Tail(),
            fit.histogram(),
            math.sqrt(others) / fit.source_counts,
            fit.goodness,
        )
        result = result_of(reporting, estimate, findings, partial(self.forecast, trials, seed))
        likelihood, best = ProfileLikelihood(fit, reporting.rotation), np.array([result.q, result.u])
        found = minos(likelihood, best, fitted.error) if trials and with_minos else None
        return replace(result, log_likelihood=likelihood, minos=found)

    def forecast(self, trials: int, seed: int, systematic_error: float) -> Forecast:
        fit, counts = self._fit, self.counts
        null = fit.correction(np.zeros(2)).widened(systematic_error)
        closed_form, done = Tail().mdp(null), fit.trials(null, trials, seed) if trials else None
        noise = math.sqrt(counts.on.sum() if counts.stated_variance is None else counts.stated_variance.sum())
        return Forecast(
            method=METHOD,
            mdp99=done.mdp99 if done else closed_form,
            mdp99_error=done.mdp99_error if done else None,
            mdp99_closed_form=closed_form,
            mdp99_analytic=textbook_mdp(noise, fit.modulation * fit.source_counts),
            calibration=fit.modulation,
            calibration_error=fit.modulation * self.pattern.modulation_error,
            counts=float(counts.on.sum()),
            background_counts=float(counts.scale * counts.off.sum()),
            source_counts=fit.source_counts,
            source_counts_error=math.sqrt(sum(fit.source_count_variances)),
            selection=Selection(),
            systematic_error=systematic_error,
            _findings=(),
            _trials=done,
        )

    @cached_property
    def _fit(self) -> HistogramFit:
        if self.counts.stated_variance is None:
            require_counts(self.counts.on.sum(), Selection())
        return HistogramFit.of(self.counts, self.pattern, self.groups)

    def _misfit_warnings(self, error: float) -> Iterator[Finding]:
        """Equation 13.5."""
        goodness = self._fit.goodness
        if goodness.p_value < RARE:
            excess = (goodness.chi_square - goodness.degrees_of_freedom) / min(
                goodness.degrees_of_freedom, _HARMONICS
            )
            yield Finding(
                "harmonics",
                f"the histogram does not follow the fit: deviance / dof = {goodness}. Check the response or "
                "the unpolarized histogram, the background and any stated errors. If some bins have an "
                "efficiency of their own, give `bin_groups`.",
                METHOD,
                error * math.sqrt(excess),
            )
