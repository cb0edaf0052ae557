"""The report: one HTML page that holds its own figures and loads nothing."""

import base64
import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from pathlib import Path, PurePath
from typing import Any

from jinja2 import Environment, StrictUndefined

from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.results.binned import bin_blocks
from comptonpol.analysis.results.outcome import Outcome
from comptonpol.analysis.results.result import DETECTED, DOUBTFUL, Result
from comptonpol.display.blocks import Grid
from comptonpol.display.text import visible
from comptonpol.report.checklist import NOT_RUN, PASSED, UNKNOWN, checklist
from comptonpol.report.methods_text import citations, methods_paragraph
from comptonpol.report.models_text import model_citations
from comptonpol.report.record import Record
from comptonpol.report.symbols import with_symbols
from comptonpol.version import __version__

CAPTIONS = {
    "observation": "The light curve, with the time used and lost; unshaded times are not used. "
    "Below it are any spectrum and ARM beside what the references expect, before the cuts. With very many "
    "events, all three show a sample. Error bars are one standard deviation.",
    "spectrum": "The measured energies, and the fitted spectrum folded through the response.",
    "azimuth": "The azimuthal histogram with the fitted model, the modulation curve, and the residuals.",
    "contours": "Confidence regions for two parameters together, with all the errors of the table.",
    "trials": "What an unpolarized source gives, with any systematic error. The MDP is the 99th percentile.",
    "bootstrap": "The published bootstrap, whose percentiles are cut off at 1. The intervals in the table do "
    "not come from it.",
    "bins": "The result in each bin. Only a detection has an angle.",
    "model": "The best fit with its 68 % band, over the data in bins. A bin averages a change within it, "
    "so compare it with the model in that bin. Bars along the axis hold 68 % of a bin's counts. A best fit "
    "that is no measurement is grey and has no band. Any scan has the other parameters fitted at each value.",
    "posterior": "The posterior, with smoothed regions that hold 68 and 95 % of it. Dashed lines mark each "
    "parameter's median and 68 % interval.",
    "scan": "Error bars are the simulation's own. Points that have no value are left out.",
    "bursts": "The bursts a year that come from the field of view and have an MDP below each level.",
    "instrument": "The instrument along its three axes.",
}
"""The figures' captions, by the first word of a figure's name."""
# A cell or the headline keeps these on one line.
_PHRASE = re.compile(r"(\([^()]{,18}\)[,;]?|\S+ ± \S+|\(?[\d.]+ to [\d.]+|[<>θ] \S+|no limit)")


def render_page(outcome: Outcome, images: Sequence[Path], title: str = "Contents") -> str:
    """The report's HTML. An analysis has a title of its own."""
    names = set(_file_names(outcome.document))
    if isinstance(outcome, Analysis):
        names |= {name for one in outcome.models.values() for name in (one.name, *one.parameters)}
    environment = Environment(
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: visible(value) if type(value) is str else value,
    )
    environment.filters["symbols"] = lambda text: with_symbols(text, names)
    environment.filters["phrases"] = _PHRASE.split
    environment.tests["grid"] = lambda block: isinstance(block, Grid)
    template = environment.from_string((files("comptonpol.report") / "page.html").read_text("utf-8"))
    provenance = outcome.document.get("provenance", {})
    version = provenance.get("versions", {}).get("comptonpol", __version__)
    facts = Grid(list(outcome.facts.items()))
    parts: dict[str, Any] = {"title": title, "analysis": None}
    if isinstance(outcome, Analysis):
        parts = _analysis_parts(outcome, version)
    else:
        parts["blocks"] = [block for block in outcome._blocks() if block != facts]
    return template.render(
        **parts,
        facts=facts,
        lists={"warnings": outcome.findings, "notes": outcome.notes},
        sections=_sections(outcome, images),
        command=outcome.invocation.command if outcome.invocation else "",
        arguments={
            name: json.dumps(value, ensure_ascii=False)
            for name, value in provenance.get("options", {}).items()
        },
        inputs=provenance.get("inputs", {}),
        version=version,
    )


def _analysis_parts(analysis: Analysis, version: str) -> dict[str, Any]:
    best, rows = next(iter(analysis.results.values())), checklist(analysis)
    models, by_axis = (
        list(analysis._fitted_models.values()),
        [list(one.values()) for one in analysis.bins.values()],
    )
    folded = (PASSED, UNKNOWN, NOT_RUN)
    return {
        "title": ("Polarization" if isinstance(best, Result) else "Sensitivity")
        + (analysis.caption and f": {analysis.caption}"),
        "analysis": analysis,
        "verdict": best.headline(),
        "is_doubtful": isinstance(best, Result) and best.verdict == DOUBTFUL,
        "side_by_side": analysis._side_by_side(),
        "changes": [one.headline() for one in models if one.verdict == DETECTED and not one._is_constant],
        "bins": {binned[0]._label_words: bin_blocks(binned) for binned in by_axis},
        "models": analysis._model_blocks(),
        "sampled_events": Record(analysis).sampled_events,
        "tally": Counter(row.outcome for row in rows),
        "failed_checks": [row for row in rows if row.outcome not in folded],
        "other_checks": {outcome: [row for row in rows if row.outcome == outcome] for outcome in folded},
        "paragraph": methods_paragraph(analysis, version),
        "citations": citations(version) + model_citations(models),
    }


def _sections(outcome: Outcome, images: Sequence[Path]) -> dict[str, list[dict[str, str]]]:
    """The page's sections of figures. Those of each method, and of each model, stand together."""
    results = outcome.results if isinstance(outcome, Analysis) else {}
    sections: dict[str, list[dict[str, str]]] = {}
    for image in images:
        kind, *rest = image.stem.split("-")
        result = results.get(rest[-1]) if rest else None
        caption = CAPTIONS.get(kind, "")
        figure = {"kind": kind, "data": base64.b64encode(image.read_bytes()).decode(), "caption": caption}
        title = f"Figures of {result.method}" if result else kind.title()
        if kind in ("model", "posterior"):
            title = f"Figures of the model {'-'.join(rest)}"
        sections.setdefault(title, []).append(figure)
    return sections


def _file_names(value: Mapping[str, Any] | list[Any]) -> Iterator[str]:
    """The names of all files in the JSON, with and without their folders."""
    for key, part in value.items() if isinstance(value, Mapping) else enumerate(value):
        for name in part if key == "inputs" else [part] if key in ("name", "file") else ():
            yield from (name, PurePath(name).name) if isinstance(name, str) else ()
        if isinstance(part, dict | list):
            yield from _file_names(part)
