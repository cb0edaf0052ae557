"""The report: one HTML page that holds its own figures and loads nothing."""

import base64
import json
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.results.binned import bin_grid, constancy_lines
from comptonpol.analysis.results.outcome import Outcome
from comptonpol.analysis.results.result import DOUBTFUL, Result
from comptonpol.version import __version__

_CAPTIONS = {
    "observation": "The light curve with the time used and lost; any spectrum and ARM, before the cuts.",
    "spectrum": "The measured energies, and the fitted spectrum folded through the response.",
    "azimuth": "The azimuthal histogram with the fitted model, the modulation curve, and the residuals.",
    "contours": "Confidence contours for two parameters, without the errors of the references.",
    "trials": "What an unpolarized source gives. The MDP is the 99th percentile.",
    "bootstrap": "The published bootstrap. The intervals in the table do not come from it.",
    "bins": "The result in each bin.",
    "instrument": "The instrument along its three axes.",
}
_FROM_COVARIANCE = "Gaussian contours for two parameters, from the covariance with the references' errors."


def render_page(outcome: Outcome, images: Sequence[Path]) -> str:
    analysis = outcome if isinstance(outcome, Analysis) else None
    results = list(analysis.results.values()) if analysis else []
    binned = [list(by_method.values()) for by_method in analysis.bins.values()] if analysis else []
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string((files("comptonpol.report") / "page.html").read_text("utf-8"))
    gaussian = {one.method for one in results if isinstance(one, Result) and one._contours.is_from_covariance}
    sections: dict[str, list[dict[str, str]]] = {}
    for image in images:
        kind, *rest = image.stem.split("-")
        data = base64.b64encode(image.read_bytes()).decode()
        caption = _FROM_COVARIANCE if kind == "contours" and rest[-1] in gaussian else _CAPTIONS[kind]
        sections.setdefault(rest[-1] if rest else kind.title(), []).append(
            {"kind": kind, "data": data, "caption": caption}
        )
    provenance = outcome.document.get("provenance", {})
    first = results[0] if results else None
    return template.render(
        title="Polarization" if isinstance(first, Result) else "Sensitivity" if first else "Contents",
        caption=analysis.caption if analysis else "",
        verdict=first.headline() if first else "",
        facts=outcome.facts,
        summaries={result.method: result.summary() for result in results},
        bins=[(bin_grid(by_method[0]), constancy_lines(by_method)) for by_method in binned],
        is_doubtful=isinstance(first, Result) and first.verdict == DOUBTFUL,
        lists={"warnings": outcome.findings, "notes": outcome.notes},
        sections=sections,
        command=outcome.invocation.command if outcome.invocation else "",
        arguments={
            name: json.dumps(value, ensure_ascii=False)
            for name, value in provenance.get("options", {}).items()
        },
        inputs=provenance.get("inputs", {}),
        version=provenance.get("versions", {}).get("comptonpol", __version__),
    )
