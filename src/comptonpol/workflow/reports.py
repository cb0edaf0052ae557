"""A run's folder: its JSON, its page and its figures."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from comptonpol.analysis.results.analysis import Analysis
from comptonpol.arguments import require_kind
from comptonpol.io.events.reading import FilePath
from comptonpol.io.output import new_outputs
from comptonpol.runtime import progress
from comptonpol.workflow.describe import Description
from comptonpol.workflow.objects import as_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURES = ("observation", "instrument", "azimuth-*", "contours-*", "bootstrap-*", "trials-*", "bins-*")
_OUTPUTS = (
    "result.json",
    "report.html",
    *(f"{name}.{ending}" for name in _FIGURES for ending in ("png", "pdf")),
)


def write_report(analysis: Analysis | Description, folder: FilePath) -> None:
    """Write report.html, result.json and every figure as PNG and PDF.

    Args:
        analysis: An Analysis, or a Description.
        folder: Where to write. An earlier run there moves to a subfolder.
    """
    from matplotlib import rc_context

    from comptonpol.report.page import render_page

    require_kind("analysis", analysis, Analysis, Description, hint="`analyse` gives one.")
    # Journals refuse matplotlib's default Type 3 fonts.
    with (
        new_outputs(as_path("folder", folder), _OUTPUTS) as scratch,
        progress.step("figures", None) as advance,
        rc_context({"pdf.fonttype": 42}),
    ):
        (scratch / "result.json").write_text(analysis.to_json() + "\n")
        images = []
        for name, figure in _figures(analysis):
            images.append(scratch / f"{name}.png")
            figure.savefig(images[-1], dpi=150)
            figure.set_layout_engine("none")
            figure.savefig(scratch / f"{name}.pdf", metadata={"CreationDate": None})
            advance(1)
        (scratch / "report.html").write_text(render_page(analysis, images), "utf-8", "replace")


def _figures(outcome: Analysis | Description) -> Iterator[tuple[str, "Figure"]]:
    from comptonpol.report.drawing import draw_instrument
    from comptonpol.report.figures import bins_figure, figures
    from comptonpol.report.overview import Overview

    if isinstance(outcome, Description):
        if outcome.instrument is not None:
            yield "instrument", draw_instrument(outcome.instrument)
        return
    if outcome.overview is not None:
        yield "observation", Overview(**vars(outcome.overview())).figure()
    for result in outcome.results.values():
        yield from figures(result, outcome.caption)
    for by_method in outcome.bins.values():
        for binned in by_method.values():
            yield f"bins-{binned.axis}-{binned.method}", bins_figure(binned)
