"""The fit of a model to the data: its parameters, its tests and its posterior."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import Field, asdict, dataclass, fields
from typing import Any

from comptonpol.analysis.models import MODELS
from comptonpol.analysis.results.histogram import GoodnessOfFit
from comptonpol.analysis.results.outcome import finding_keys
from comptonpol.analysis.results.result import DETECTED, DOUBTFUL
from comptonpol.arguments import Interval
from comptonpol.display.blocks import Block, Displayed, Grid, Sentence
from comptonpol.findings import Finding, HasFindings
from comptonpol.runtime.arrays import Array

LEAST_P_VALUE = 1e-15
"""A smaller p-value is shown as a limit."""
# Beyond this, the digits that tell two times apart are hard to find.
_LONG_NUMBER = 1e5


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
        samples: An array of draws of equal weight for each parameter. `arviz.from_dict(samples)` takes them
            as one chain. For a stored run it is empty unless the folder has the model's posterior-NAME.nc.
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
        return {one.name: _plain(getattr(self, one.name)) for one in self._stored_fields()}

    @classmethod
    def _stored_fields(cls) -> list[Field[Any]]:
        return [one for one in fields(cls) if one.name != "samples"]

    def __repr__(self) -> str:
        return f"<Posterior of {', '.join(self.medians)}>"


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelCurve:
    """A fitted model along one axis, with the data in a few bins. It is all that its figure needs.

    Attributes:
        axis: "time", "energy" or "phase".
        places: The times (s), true energies (keV) or phases at which the model is given.
        stokes: The best fit's q and u there, shape (2, places).
        stokes_band: The lower and upper end of the 68 % band of q, and then of u, shape (2, 2, places).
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
    stokes_band: Array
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
        own = {one.name: _plain(getattr(self, one.name)) for one in self._stored_fields()}
        return own | finding_keys(self._findings)

    @classmethod
    def _stored_fields(cls) -> list[Field[Any]]:
        return [one for one in fields(cls) if not one.name.startswith("_") and one.name != "name"]

    def headline(self) -> str:
        """The outcome in one sentence."""
        unpolarized = f"{p_words(self.p_unpolarized, self.significance_unpolarized)} against no polarization"
        if self._is_constant:
            return f"{self.name}: {self.verdict}, with {unpolarized}."
        both = f"{unpolarized}, and {p_words(self.p_constant, self.significance_constant)} against a constant"
        if self.verdict == DETECTED:
            return f"{self.name}: the polarization varies, with {both}."
        if self.verdict == DOUBTFUL:
            return f"{self.name}: doubtful, since a failed check or a poor fit could explain {both}."
        return f"{self.name}: no such change is detected. It has {both}."

    @property
    def _kind(self) -> str | None:
        """The built-in model's name, or None for a user's function, even one that has such a name."""
        kind = self.model.partition(":")[0]
        return kind if kind in MODELS and MODELS[kind].parameters.keys() == self.parameters.keys() else None

    @property
    def _is_constant(self) -> bool:
        return self._kind == "constant"

    @property
    def _is_uncorrected(self) -> bool:
        return any(one.code == "uncorrected" for one in self._findings)

    @property
    def _caveat(self) -> str:
        """Words to put after "best fit" if it is no measurement."""
        return {DETECTED: "", DOUBTFUL: ", doubtful"}.get(self.verdict, ", not significant")

    def _blocks(self) -> list[Block]:
        return model_blocks([self])

    def _shown_findings(self) -> Sequence[Finding]:
        return self._findings

    def _parameter_grid(self) -> Grid:
        posterior, rows = self.posterior, []
        for name, value in self.parameters.items():
            if name not in self.intervals:
                rows.append([name, f"{value:.15g}", *[""] * bool(posterior), "fixed"])
                continue
            zero = zero_for(self.ranges[name])
            cells = [with_interval(value, self.intervals[name], zero)]
            if posterior:
                cells.append(with_interval(posterior.medians[name], posterior.intervals[name], zero))
            # A mission's times are good to a microsecond, and subtraction would show the rounding beyond.
            low, high = (round(end - zero, 6) if zero else end for end in self.ranges[name])
            rows.append([f"{name} - {zero:.0f}" if zero else name, *cells, range_words((low, high))])
            if posterior and name in posterior.upper_limits:
                rows.append(["", "", f"< {posterior.upper_limits[name]:#.3g} at 90 %", ""])
        last = ["posterior (68 %)", "flat prior"] if posterior else ["range"]
        return Grid(rows, [self.name, f"best fit (68 %){self._caveat}", *last])


def model_blocks(results: Sequence[ModelResult]) -> list[Block]:
    """The table that compares the models, and then each one's parameters and verdict."""
    key = "The p-values allow for the ranges that were searched."
    if any(one.posterior for one in results):
        key += " B is the Bayes factor, and a positive ln B favours the model."
    key += "".join(_other_priors(results))
    each = [block for one in results for block in (one._parameter_grid(), Sentence(one.headline(), True))]
    return [comparison_grid(results), Sentence(key), *each]


def _other_priors(results: Sequence[ModelResult]) -> Iterator[str]:
    """Sentences on Bayes factors whose constant is not the table's, and which so do not add up with it."""
    listed = next((one.posterior for one in results if one._is_constant), None)
    for one in results:
        if listed and one.posterior and not one._is_constant:
            for name, ends in one.posterior.constant_priors.items():
                if ends != listed.constant_priors.get(name):
                    yield f" For {one.name}, the constant's {name} has a prior from {range_words(ends)}."


def comparison_grid(results: Sequence[ModelResult]) -> Grid:
    """The models side by side."""
    columns = [_summary(one) for one in results]
    rows = [[label, *(column[label] for column in columns)] for label in columns[0]]
    headings = [f"model ({results[0].method})", *(one.name for one in results)]
    return Grid([row for row in rows if any(row[1:])], headings)


def _summary(result: ModelResult) -> dict[str, str]:
    goodness, posterior, varies = result.goodness_of_fit, result.posterior, not result._is_constant
    unpolarized = constant = ""
    if posterior:
        unpolarized = ln_bayes_words(posterior.ln_bayes_unpolarized, posterior.ln_bayes_unpolarized_error)
        constant = ln_bayes_words(posterior.ln_bayes_constant, posterior.ln_bayes_constant_error)
    return {
        "verdict": result.verdict,
        "p against no polarization": p_value_words(result.p_unpolarized),
        "p against a constant": p_value_words(result.p_constant) if varies else "",
        "ln B against no polarization": unpolarized,
        "ln B against a constant": constant if varies else "",
        "fit, chi2 / dof": f"{goodness.chi_square:.1f} / {goodness.degrees_of_freedom}",
        "p of that fit": p_value_words(goodness.p_value),
    }


def ln_bayes_words(value: float, error: float) -> str:
    return f"{value:.2f} +- {shown_error(error):.2f}"


def shown_error(error: float) -> float:
    """The error of a ln B that is shown to two decimals, and so is no better than 0.01."""
    return max(error, 0.01)


def zero_for(ends: Interval) -> float:
    """A whole number from which to count values in that range, if they are as long as a mission's times."""
    low, high = ends
    return math.floor(low) if abs(low) > max(_LONG_NUMBER, 10 * (high - low)) else 0


def p_value_words(p_value: float) -> str:
    return f"{p_value:.2g}" if p_value >= LEAST_P_VALUE else f"< {LEAST_P_VALUE:g}"


def p_words(p_value: float, significance: float) -> str:
    return f"p = {p_value:.2g}" if p_value > 1e-3 else f"{significance:.1f} sigma"


def decimals_for(interval: Interval) -> int:
    """The decimals that show the half width of an interval to two digits."""
    half = (interval[1] - interval[0]) / 2
    return max(1 - math.floor(math.log10(half)), 0) if half > 0 else 3


def with_interval(value: float, interval: Interval, zero: float = 0) -> str:
    numbers = (one - zero for one in (value, *interval))
    return "{:.{n}f} ({:.{n}f} to {:.{n}f})".format(*numbers, n=decimals_for(interval))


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
