"""All methods' results for one observation or forecast."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from comptonpol.analysis.results.binned import BinnedResult
from comptonpol.analysis.results.outcome import Outcome
from comptonpol.analysis.results.overview import Overview
from comptonpol.analysis.results.result import Forecast


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Analysis(Outcome):
    """What `analyse`, `sensitivity` and `read_analysis` give."""

    results: Mapping[str, Forecast]
    """By method, the most sensitive first."""
    bins: Mapping[str, Mapping[str, BinnedResult]] = field(default_factory=dict)
    """By axis and method."""
    overview: Callable[[], Overview] | None = None
    """It is made only if it is drawn."""
    caption: str = ""
    """Added to the title of each figure."""

    def _all_warnings(self) -> Sequence[str]:
        """Of those that differ only in the method and the numbers, the first."""
        distinct: dict[str, str] = {}
        sources: list[Forecast | BinnedResult] = [*self.results.values()]
        sources += [binned for by_method in self.bins.values() for binned in by_method.values()]
        for source in sources:
            for text in source.warnings:
                is_own = text.startswith(source.method)
                distinct.setdefault(re.sub(r"^\w+: |\(.*?\)|[\d.,+e-]+", "", text) if is_own else text, text)
        return [*self.notes, *distinct.values()]

    def _content(self) -> Mapping[str, Any]:
        content = {**self.document, "results": {name: one.to_dict() for name, one in self.results.items()}}
        if self.bins:
            content["bins"] = [entry for axis in self.bins for entry in self._bin_entries(axis)]
            content["constancy"] = {
                axis: {name: one.constancy and asdict(one.constancy) for name, one in by_method.items()}
                for axis, by_method in self.bins.items()
            }
        return content

    def _bin_entries(self, axis: str) -> Iterator[dict[str, Any]]:
        by_method = list(self.bins[axis].values())
        for index, ends in enumerate(by_method[0].bins):
            results = {one.method: result for one in by_method if (result := one.results[index])}
            warnings = dict.fromkeys(text for result in results.values() for text in result.warnings)
            yield {
                axis: ends,
                "results": {method: result.to_dict() for method, result in results.items()},
                "failed": {one.method: self._spelt(why) for one in by_method if (why := one.failed[index])},
                "warnings": list(map(self._spelt, warnings)),
            }
