"""What a command gives back, and its files under --out."""

import hashlib
import itertools
import json
import math
import platform
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from comptonpol.analysis.results.binned import BinnedResult
from comptonpol.analysis.results.result import Forecast
from comptonpol.data.events import Events
from comptonpol.io.output import new_outputs
from comptonpol.runtime import progress
from comptonpol.version import __version__
from comptonpol.workflow.options import Options

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SCHEMA = 1
_FIGURES = ("observation", "instrument", "azimuth-*", "contours-*", "bootstrap-*", "trials-*", "bins-*")
_OUTPUTS = (
    "result.json",
    "report.html",
    *(f"{name}.{ending}" for name in _FIGURES for ending in ("png", "pdf")),
)


@dataclass(frozen=True)
class Outcome:
    document: Mapping[str, Any]
    """The JSON, but for the schema, the warnings and the results."""
    facts: Mapping[str, str]
    """What went in and what was assumed, for people."""
    results: Sequence[Forecast] = ()
    notes: Sequence[str] = ()
    binned: Sequence[Sequence[BinnedResult]] = ()
    """For time and for energy, where asked for: each method's bins."""
    picture: Callable[[], "Figure"] | None = None
    """Draws the observation, or where there are no results the instrument."""
    caption: str = ""
    """Added to the title of each figure."""

    @property
    def warnings(self) -> list[str]:
        """Of those that differ only in the method and the numbers, the first."""
        distinct: dict[str, str] = {}
        sources: list[Forecast | BinnedResult] = [*self.results, *itertools.chain(*self.binned)]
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
        if self.binned:
            document["bins"] = [entry for by_method in self.binned for entry in _bin_entries(by_method)]
            document["constancy"] = {
                by_method[0].axis: {one.method: one.constancy and asdict(one.constancy) for one in by_method}
                for by_method in self.binned
            }
        return json.dumps(_finite(document), indent=2, allow_nan=False)

    def save(self, folder: Path, command: str) -> None:
        """`command` repeats the run."""
        from matplotlib import rc_context

        from comptonpol.report.page import render_page

        # Journals refuse matplotlib's default Type 3 fonts.
        with (
            new_outputs(folder, _OUTPUTS) as scratch,
            progress.step("figures", None),
            rc_context({"pdf.fonttype": 42}),
        ):
            (scratch / "result.json").write_text(self.to_json() + "\n")
            images = []
            for name, figure in self._figures():
                images.append(scratch / f"{name}.png")
                figure.savefig(images[-1], dpi=150)
                figure.set_layout_engine("none")
                figure.savefig(scratch / f"{name}.pdf", metadata={"CreationDate": None})
            inputs = self.document.get("provenance", {}).get("inputs", {})
            page = render_page(
                self.facts, self.results, self.binned, self.warnings, images, command, inputs, self.caption
            )
            (scratch / "report.html").write_text(page, "utf-8", "replace")

    def _figures(self) -> Iterator[tuple[str, "Figure"]]:
        from comptonpol.report.figures import bins_figure, figures

        if self.picture is not None:
            yield "observation" if self.results else "instrument", self.picture()
        for result in self.results:
            yield from figures(result, self.caption)
        for one in itertools.chain(*self.binned):
            yield f"bins-{one.axis}-{one.method}", bins_figure(one)


def reading_facts(*samples: Events) -> dict[str, str]:
    """What was assumed in reading them, if anything."""
    notes = "; ".join(dict.fromkeys(note for sample in samples for note in sample.notes))
    return {"read as": notes} if notes else {}


def _bin_entries(by_method: Sequence[BinnedResult]) -> Iterator[dict[str, Any]]:
    for index, ends in enumerate(by_method[0].bins):
        results = {one.method: result for one in by_method if (result := one.results[index])}
        yield {
            by_method[0].axis: ends,
            "results": {method: result.to_dict() for method, result in results.items()},
            "failed": {one.method: one.failed[index] for one in by_method if one.failed[index]},
            "warnings": list(dict.fromkeys(text for result in results.values() for text in result.warnings)),
        }


def provenance(options: Options, inputs: Collection[Path]) -> dict[str, Any]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "iminuit", "astropy")}
    return {
        "versions": {"comptonpol": __version__, "python": platform.python_version(), **libraries},
        "seed": options.seed,
        "options": json.loads(json.dumps(options.given(), default=str)),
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
