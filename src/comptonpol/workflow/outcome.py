"""What a command gives back, and its files under --out."""

import hashlib
import json
import math
import platform
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from comptonpol import progress
from comptonpol.analysis.result import Forecast
from comptonpol.io.output import new_outputs
from comptonpol.simulation.instrument import Instrument
from comptonpol.version import __version__
from comptonpol.workflow.options import Options

SCHEMA = 1
_OUTPUTS = (
    "result.json",
    "instrument.png",
    *(f"{name}-*.png" for name in ("azimuth", "contours", "bootstrap", "trials")),
)


@dataclass(frozen=True)
class Outcome:
    document: Mapping[str, Any]
    """The JSON, but for the schema, the warnings and the results."""
    facts: Mapping[str, str]
    """What went in and what was assumed, for people."""
    results: Sequence[Forecast] = ()
    notes: Sequence[str] = ()
    instrument: Instrument | None = None
    """One to draw."""
    caption: str = ""
    """Added to the title of each figure."""

    @property
    def warnings(self) -> list[str]:
        return list(
            dict.fromkeys([*self.notes, *(text for result in self.results for text in result.warnings)])
        )

    def to_json(self) -> str:
        document = {"schema": SCHEMA, "warnings": self.warnings, **self.document}
        if self.results:
            document["results"] = {result.method: result.to_dict() for result in self.results}
        return json.dumps(_finite(document), indent=2, allow_nan=False)

    def save(self, folder: Path) -> None:
        from comptonpol.report.drawing import draw_instrument
        from comptonpol.report.figures import figures

        with new_outputs(folder, _OUTPUTS) as scratch, progress.step("figures", len(self.results)) as advance:
            (scratch / "result.json").write_text(self.to_json() + "\n")
            if self.instrument is not None:
                draw_instrument(self.instrument).savefig(scratch / "instrument.png", dpi=120)
            for result in self.results:
                for name, figure in figures(result, self.caption):
                    figure.savefig(scratch / f"{name}.png", dpi=150)
                advance(1)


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
