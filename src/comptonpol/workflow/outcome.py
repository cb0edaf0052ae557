"""What a command gives back, and its files under --out."""

import hashlib
import itertools
import json
import math
import platform
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from comptonpol import progress
from comptonpol.analysis.resolved import Resolved
from comptonpol.analysis.result import Forecast
from comptonpol.io.output import new_outputs
from comptonpol.simulation.instrument import Instrument
from comptonpol.version import __version__
from comptonpol.workflow.options import Options

SCHEMA = 1
_OUTPUTS = (
    "result.json",
    "instrument.png",
    *(f"{name}-*.png" for name in ("azimuth", "contours", "bootstrap", "trials", "bins")),
)


@dataclass(frozen=True)
class Outcome:
    document: Mapping[str, Any]
    """The JSON, but for the schema, the warnings and the results."""
    facts: Mapping[str, str]
    """What went in and what was assumed, for people."""
    results: Sequence[Forecast] = ()
    notes: Sequence[str] = ()
    resolved: Sequence[Sequence[Resolved]] = ()
    """For time and for energy, where asked for: each method's bins."""
    instrument: Instrument | None = None
    """One to draw."""
    caption: str = ""
    """Added to the title of each figure."""

    @property
    def warnings(self) -> list[str]:
        """Of those that differ only in the method and the numbers, the first."""
        distinct: dict[str, str] = {}
        sources: list[Forecast | Resolved] = [*self.results, *itertools.chain(*self.resolved)]
        for source in sources:
            for text in source.warnings:
                distinct.setdefault(
                    re.sub(r"^\w+: |\(.*?\)|[\d.,+e-]+", "", text)
                    if text.startswith(source.method)
                    else text,
                    text,
                )
        return list(dict.fromkeys([*self.notes, *distinct.values()]))

    def to_json(self) -> str:
        document = {"schema": SCHEMA, "warnings": self.warnings, **self.document}
        if self.results:
            document["results"] = {result.method: result.to_dict() for result in self.results}
        if self.resolved:
            document["bins"] = [entry for by_method in self.resolved for entry in _bin_entries(by_method)]
            document["constancy"] = {
                by_method[0].axis: {one.method: one.constancy and asdict(one.constancy) for one in by_method}
                for by_method in self.resolved
            }
        return json.dumps(_finite(document), indent=2, allow_nan=False)

    def save(self, folder: Path) -> None:
        from comptonpol.report.drawing import draw_instrument
        from comptonpol.report.figures import bins_figure, figures

        with new_outputs(folder, _OUTPUTS) as scratch, progress.step("figures", len(self.results)) as advance:
            (scratch / "result.json").write_text(self.to_json() + "\n")
            if self.instrument is not None:
                draw_instrument(self.instrument).savefig(scratch / "instrument.png", dpi=120)
            for one in itertools.chain(*self.resolved):
                bins_figure(one).savefig(scratch / f"bins-{one.axis}-{one.method}.png", dpi=150)
            for result in self.results:
                for name, figure in figures(result, self.caption):
                    figure.savefig(scratch / f"{name}.png", dpi=150)
                advance(1)


def _bin_entries(by_method: Sequence[Resolved]) -> Iterator[dict[str, Any]]:
    for index, ends in enumerate(by_method[0].bins):
        results = {one.method: result for one in by_method if (result := one.results[index])}
        yield {
            by_method[0].axis: ends,
            "results": {method: result.to_dict() for method, result in results.items()},
            "failed": {one.method: one.reasons[index] for one in by_method if one.reasons[index]},
            "warnings": list(dict.fromkeys(text for result in results.values() for text in result.warnings)),
        }


def provenance(options: Options, inputs: Collection[Path]) -> dict[str, Any]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "iminuit", "astropy")}
    given = {
        name: value
        for name, value in asdict(options).items()
        if value is not False and value not in (None, (), [], "")
    }
    return {
        "versions": {"comptonpol": __version__, "python": platform.python_version(), **libraries},
        "seed": options.seed,
        "options": json.loads(json.dumps(given, default=str)),
        "inputs": {str(path): f"sha256:{file_hash(path)}" for path in inputs},
    }


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _finite(value: Any) -> Any:
    """JSON has no NaN and no infinity; they become null."""
    if isinstance(value, dict):
        return {key: _finite(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
