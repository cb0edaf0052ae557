"""The fit of a model to the data: its parameters, its tests and its posterior."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

from comptonpol.analysis.results.histogram import GoodnessOfFit
from comptonpol.analysis.results.outcome import finding_keys
from comptonpol.analysis.results.result import DETECTED, DOUBTFUL
from comptonpol.arguments import Interval
from comptonpol.display.blocks import Block, Displayed, Grid, Sentence
from comptonpol.findings import Finding, HasFindings
from comptonpol.runtime.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior:
    """A model's posterior, and its Bayes factors. A positive logarithm favours the model.

    Attributes:
        medians: The median of each fitted parameter.
        intervals: The central 68 % credible interval of each. That of an angle can pass 0 or 180 deg.
        upper_limits: The 90 % credible upper limit of each fraction.
        priors: The range over which each parameter's prior is flat.
        ln_bayes_unpolarized: The natural logarithm of the Bayes factor against no polarization.
        ln_bayes_unpolarized_error: Its numerical error.
        ln_bayes_constant: The same against a constant polarization. It is 0 for the constant model.
        ln_bayes_constant_error: Its numerical error.
        constant_priors: The flat priors of that constant polarization.
        sampler: "quadrature", or "dynesty" for nested sampling.
        samples: Draws of equal weight, by parameter. `arviz.from_dict` takes them. A stored run has them if
            its folder does.
    """

    medians: Mapping[str, float]
    intervals: Mapping[str, Interval]
    upper_limits: Mapping[str, float]
    priors: Mapping[str, Interval]
    ln_bayes_unpolarized: float
    ln_bayes_unpolarized_error: float
    ln_bayes_constant: float
    ln_bayes_constant_error: float
    constant_priors: Mapping[str, Interval]
    sampler: str
    samples: Mapping[str, Array]

    def to_dict(self) -> dict[str, Any]:
        """Plain numbers, lists and strings, as under `posterior` in the JSON. The samples are left out."""
        return {one.name: _plain(getattr(self, one.name)) for one in fields(self) if one.name != "samples"}

    def __repr__(self) -> str:
        return f"<Posterior of {', '.join(self.medians)}>"


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelCurve:
    """A fitted model along one axis, with the data in a few bins. It is all that its figure needs.

    Attributes:
        axis: "time", "energy" or "phase".
        places: The times (s), true energies (keV) or phases at which the model is given.
        stokes: The best fit's q and u there, shape (2, places).
        fraction_band: The 68 % band of the fraction, shape (2, places).
        angle_band_deg: That of the angle, about the best fit's, without jumps at 180 deg.
        bin_places: Where each bin's source counts lie: their 16th, 50th and 84th percentile, shape (bins, 3).
        bin_stokes: The measured q and u, shape (bins, 2).
        bin_covariances: Their covariance, shape (bins, 2, 2).
        bin_model: The best fit's q and u, folded as the bins are, shape (bins, 2).
    """

    axis: str
    places: Array
    stokes: Array
    fraction_band: Array
    angle_band_deg: Array
    bin_places: Array
    bin_stokes: Array
    bin_covariances: Array
    bin_model: Array


@dataclass(frozen=True, eq=False)
class ParameterScan:
    """The chi-square over its least, at each value of one parameter, with the others fitted."""

    parameter: str
    values: Array
    chi_squares: Array


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ModelResult(HasFindings, Displayed):
    """The fit of one model. Fractions run from 0 to 1.

    Attributes:
        name: The model's key in `Analysis.models`.
        model: The model as it was asked for, in the spelling of the command line.
        method: The method whose weights and cuts the events have.
        convention: The convention of the angles.
        verdict: "detected" if both p-values are at most 0.01, so that the polarization varies; "not
            detected"; or "doubtful", if a failed check could explain the signal. The constant model has the
            verdict of the method's Result.
        parameters: The best value of each parameter, with those that were fixed.
        errors: Half the width of each fitted parameter's interval.
        intervals: The 68 % interval of each fitted parameter. That of an angle can pass 0 or 180 deg.
        ranges: The range in which each was searched.
        p_unpolarized: The chance that the search finds as strong a signal in an unpolarized source.
        p_constant: The chance that it gains as much over a constant, for a source that is constant. It is 1
            for the constant model.
        significance_unpolarized: `p_unpolarized` in Gaussian sigmas, one-sided.
        significance_constant: `p_constant` in the same way.
        goodness_of_fit: `chi_square`, `degrees_of_freedom` and `p_value` of the model, on q and u in bins.
        posterior: The Posterior, if one was asked for.
        warnings: Sentences on what may be wrong with this fit. Those of the method's Result hold too.
        findings: A Finding for each warning, with its `code`.
        notes: The Findings that are of no consequence.
    """

    name: str
    model: str
    method: str
    convention: str
    verdict: str
    parameters: Mapping[str, float]
    errors: Mapping[str, float]
    intervals: Mapping[str, Interval]
    ranges: Mapping[str, Interval]
    p_unpolarized: float
    p_constant: float
    significance_unpolarized: float
    significance_constant: float
    goodness_of_fit: GoodnessOfFit
    posterior: Posterior | None = None
    _findings: tuple[Finding, ...] = ()
    _curve: ModelCurve | None = None
    _scan: ParameterScan | None = None

    def to_dict(self) -> dict[str, Any]:
        """Plain numbers, lists and strings, as under `models` in the JSON."""
        own = [one.name for one in fields(self) if not one.name.startswith("_") and one.name != "name"]
        return {name: _plain(getattr(self, name)) for name in own} | finding_keys(self._findings)

    def headline(self) -> str:
        """The outcome in one sentence."""
        unpolarized = f"{p_words(self.p_unpolarized, self.significance_unpolarized)} against no polarization"
        if self._is_constant:
            return f"{self.name}: {self.verdict}, with {unpolarized}."
        both = f"{unpolarized}, and {p_words(self.p_constant, self.significance_constant)} against a constant"
        if self.verdict == DETECTED:
            return f"{self.name}: the polarization varies, with {both}."
        if self.verdict == DOUBTFUL:
            return f"{self.name}: doubtful, since a failed check could explain the signal. It has {both}."
        return f"{self.name}: no such change is detected. It has {both}."

    @property
    def _is_constant(self) -> bool:
        return self.model.partition(":")[0] == "constant"

    def _blocks(self) -> list[Block]:
        return model_blocks([self])

    def _shown_findings(self) -> Sequence[Finding]:
        return self._findings

    def _parameter_grid(self) -> Grid:
        posterior, rows = self.posterior, []
        for name, value in self.parameters.items():
            if name not in self.intervals:
                rows.append([name, f"{value:.15g}", "fixed", *[""] * bool(posterior)])
                continue
            rows.append([name, with_interval(value, self.intervals[name]), range_words(self.ranges[name])])
            if posterior:
                limit = posterior.upper_limits.get(name)
                credible = with_interval(posterior.medians[name], posterior.intervals[name])
                rows[-1].append(credible + ("" if limit is None else f", < {limit:.3g} at 90 %"))
        noise = {DETECTED: "", DOUBTFUL: ", doubtful"}.get(self.verdict, ", not significant")
        range_label = "range, and flat prior" if posterior else "range"
        return Grid(
            rows, [self.name, f"best fit (68 %){noise}", range_label, *["posterior"] * bool(posterior)]
        )


def model_blocks(results: Sequence[ModelResult]) -> list[Block]:
    """The table that compares the models, and then each one's parameters and verdict."""
    each = [block for one in results for block in (one._parameter_grid(), Sentence(one.headline(), True))]
    return [comparison_grid(results), *each]


def comparison_grid(results: Sequence[ModelResult]) -> Grid:
    has_posterior = any(one.posterior for one in results)
    headings = [f"model ({results[0].method})", "verdict", "p, unpolarized", "p, constant", "chi2 / dof"]
    rows = []
    for one in results:
        tests = [p_value_words(one.p_unpolarized), "" if one._is_constant else p_value_words(one.p_constant)]
        rows.append([one.name, one.verdict, *tests, str(one.goodness_of_fit)])
        if (own := one.posterior) is not None:
            against_constant = f"{own.ln_bayes_constant:.2f} +- {own.ln_bayes_constant_error:.2f}"
            rows[-1].append(f"{own.ln_bayes_unpolarized:.2f} +- {own.ln_bayes_unpolarized_error:.2f}")
            rows[-1].append("" if one._is_constant else against_constant)
    return Grid(rows, headings + ["ln B, unpolarized", "ln B, constant"] * has_posterior)


def p_value_words(p_value: float) -> str:
    return f"{p_value:.2g}" if p_value > 1e-15 else "< 1e-15"


def p_words(p_value: float, significance: float) -> str:
    return f"p = {p_value:.2g}" if p_value > 1e-3 else f"{significance:.1f} sigma"


def decimals_for(interval: Interval) -> int:
    """The decimals that show the half width of an interval to two digits."""
    half = (interval[1] - interval[0]) / 2
    return max(1 - math.floor(math.log10(half)), 0) if half > 0 else 3


def with_interval(value: float, interval: Interval) -> str:
    return "{:.{n}f} ({:.{n}f} to {:.{n}f})".format(value, *interval, n=decimals_for(interval))


def range_words(ends: Interval) -> str:
    return "{:.15g} to {:.15g}".format(*ends)


def _plain(value: object) -> Any:
    if isinstance(value, Posterior):
        return value.to_dict()
    if isinstance(value, GoodnessOfFit):
        return asdict(value)
    if isinstance(value, Mapping):
        return {key: _plain(part) for key, part in value.items()}
    return list(value) if isinstance(value, tuple) else value
