"""How well a planned observation would measure a model of the polarization."""

from collections.abc import Mapping, Sequence
from dataclasses import Field, dataclass, fields
from typing import Any

from comptonpol.analysis.methods.estimator import FALSE_ALARM
from comptonpol.analysis.results.models import decimals_for, p_words, range_words
from comptonpol.analysis.results.outcome import finding_keys, finite
from comptonpol.arguments import Interval
from comptonpol.display.blocks import Block, Displayed, Grid, Sentence
from comptonpol.findings import Finding, HasFindings


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ModelForecast(HasFindings, Displayed):
    """What the fit of a model would give for a source that follows it. Fractions run from 0 to 1.

    Attributes:
        name: The model's key in `Analysis.models`.
        model: The model as it was asked for, in the spelling of the command line.
        method: The method whose weights and cuts the events have.
        parameters: The true value of each parameter.
        errors: Half the width of each fitted parameter's interval.
        intervals: The 68 % interval of each fitted parameter, for a best fit at the truth.
        ranges: The range in which the fit searches each.
        p_unpolarized: The median p-value against no polarization. It pays for the search.
        p_constant: The median p-value against a constant polarization. It is 1 for the constant model.
        significance_unpolarized: `p_unpolarized` in Gaussian sigmas, one-sided.
        significance_constant: `p_constant` in the same way.
        warnings: Sentences on the limits of this forecast. Those of the method's Forecast hold too.
        findings: A Finding for each warning, with its `code`.
        notes: The Findings that are of no consequence.
    """

    name: str
    model: str
    method: str
    parameters: Mapping[str, float]
    errors: Mapping[str, float]
    intervals: Mapping[str, Interval]
    ranges: Mapping[str, Interval]
    p_unpolarized: float
    p_constant: float
    significance_unpolarized: float
    significance_constant: float
    _findings: tuple[Finding, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Plain numbers, lists and strings, as under `models` in the JSON."""
        own = {one.name: getattr(self, one.name) for one in self._stored_fields()}
        return finite(own | finding_keys(self._findings))

    @classmethod
    def _stored_fields(cls) -> list[Field[Any]]:
        return [one for one in fields(cls) if not one.name.startswith("_") and one.name != "name"]

    def headline(self) -> str:
        """The forecast in one sentence."""
        unpolarized = f"no polarization ({p_words(self.p_unpolarized, self.significance_unpolarized)})"
        constant = f"a constant ({p_words(self.p_constant, self.significance_constant)})"
        is_polarized, varies = self.p_unpolarized <= FALSE_ALARM, self.p_constant <= FALSE_ALARM
        if self.model.partition(":")[0] == "constant":
            outcome = f"would {'' if is_polarized else 'not '}tell it from {unpolarized}"
        elif is_polarized:
            outcome = f"would tell it from {unpolarized}, {'and' if varies else 'but not'} from {constant}"
        else:
            outcome = f"would not tell it from {unpolarized}, {'only' if varies else 'nor'} from {constant}"
        return f"{self.name}: the median observation {outcome}."

    def _blocks(self) -> list[Block]:
        rows = [self._row(name, value) for name, value in self.parameters.items()]
        headings = [f"{self.name} ({self.method})", "truth", "expected error", "68 % interval", "range"]
        return [Grid(rows, headings), Sentence(self.headline(), is_bold=True)]

    def _row(self, name: str, value: float) -> list[str]:
        if name not in self.intervals:
            return [name, f"{value:.15g}", "", "", "fixed"]
        (low, high), n = self.intervals[name], decimals_for(self.intervals[name])
        error, interval = f"{self.errors[name]:.{n}f}", f"{low:.{n}f} to {high:.{n}f}"
        return [name, f"{value:.15g}", error, interval, range_words(self.ranges[name])]

    def _shown_findings(self) -> Sequence[Finding]:
        return self._findings
