"""What kind of run an analysis was, as its JSON tells. A stored one tells the same."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.results.result import Forecast, Result


@dataclass(frozen=True, eq=False)
class Record:
    """The answers that an analysis's JSON gives to the questions of the checklist and the paragraph."""

    analysis: Analysis

    def part(self, *keys: str) -> Mapping[str, Any]:
        """An object of the JSON. It is empty if there is none."""
        found: Any = self.analysis.document
        for key in keys:
            found = found.get(key) if isinstance(found.get(key), Mapping) else {}
        return found

    @property
    def best(self) -> Forecast:
        return next(iter(self.analysis.results.values()))

    @property
    def options(self) -> Mapping[str, Any]:
        return self.part("provenance", "options")

    @property
    def is_forecast(self) -> bool:
        return not isinstance(self.best, Result)

    @property
    def is_combination(self) -> bool:
        return "runs" in self.part()

    @property
    def is_table(self) -> bool:
        """Whether a table of Stokes points was fitted."""
        return "stokes_points" in self.part()

    @property
    def is_fit(self) -> bool:
        return not (self.is_forecast or self.is_combination or self.is_table)

    @property
    def has_azimuths_alone(self) -> bool:
        return "bins" in self.part("response")

    @property
    def is_own_background(self) -> bool:
        return bool(self.part().get("self_background"))

    def is_linear_fit(self, result: Forecast) -> bool:
        """Whether a linear fit replaced that result's likelihood. With self-background it always does."""
        is_stated = isinstance(result, Result) and result.is_linear_fit
        return is_stated or (self.is_own_background and result.method != "standard")

    @property
    def sampled_events(self) -> int | None:
        """The size of the sample that served the checks, if the events were too many to hold."""
        return self.part("events").get("in_memory")

    @property
    def fits_events(self) -> bool:
        return self.is_fit and not self.has_azimuths_alone

    @property
    def has_references(self) -> bool:
        return bool(self.part("response", "unpolarized"))

    @property
    def polarized_events(self) -> int:
        runs = (one for key in ("polarized", "opposite") for one in self.part("response").get(key) or ())
        return sum(one["read"] for one in runs)

    @property
    def has_polarized_runs(self) -> bool:
        return self.polarized_events > 0

    @property
    def is_simulated_here(self) -> bool:
        return bool(self.part("response").get("is_summed"))

    @property
    def has_background_sample(self) -> bool:
        return bool(self.part("background")) and not self.has_azimuths_alone
