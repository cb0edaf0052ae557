"""A run's folder: its JSON, its page and its figures."""

from dataclasses import replace
from pathlib import Path

from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.results.scan import Scan
from comptonpol.arguments import FilePath, require_kind
from comptonpol.io.earlier_runs import (
    DEAD_CHANNELS,
    FIGURE_MARK,
    PAGE,
    RESULT,
    SCAN_TABLE,
    report_files,
)
from comptonpol.io.output import check_displaced, check_folder, new_outputs
from comptonpol.io.stored import figure_data, posteriors
from comptonpol.io.stored.points import FILE_NAME as POINTS
from comptonpol.io.stored.points import write_points
from comptonpol.runtime import progress
from comptonpol.workflow.describe import Description
from comptonpol.workflow.models import points_of
from comptonpol.workflow.objects import as_path


def check_report_folder(folder: Path) -> None:
    """Refuse, before the work, a folder in which no report at all could be written."""
    check_folder(folder)
    check_displaced(folder, (RESULT, PAGE), report_files(folder))


def write_report(analysis: Analysis | Scan | Description, folder: FilePath) -> None:
    """Write report.html, result.json, every figure as PNG and PDF, and their numbers as figures.json.

    The samples of each model's posterior go into posterior-NAME.nc, which `arviz.from_netcdf` opens.

    Args:
        analysis: An Analysis or a Description; or a Scan, whose numbers go into scan.ecsv.
        folder: Where to write. An earlier run there moves to a subfolder. Your own files stay, and if one
            has a name that the report needs, nothing is written.
    """
    from matplotlib import rc_context

    from comptonpol.report.figures import analysis_figures, instrument_figures
    from comptonpol.report.page import render_page
    from comptonpol.report.scan import scan_figures

    require_kind("analysis", analysis, Analysis, Scan, Description, hint="`analyse` gives one.")
    inputs = map(Path, analysis.document.get("provenance", {}).get("inputs", ()))
    # Journals refuse matplotlib's default Type 3 fonts.
    with (
        new_outputs(as_path("folder", folder), report_files, inputs) as scratch,
        progress.step("figures", None) as advance,
        rc_context({"pdf.fonttype": 42}),
    ):
        (scratch / RESULT).write_text(analysis.to_json() + "\n")
        if isinstance(analysis, Analysis):
            figure_data.write_figure_data(analysis, scratch / figure_data.FILE_NAME)
            if each := (points := points_of(analysis)).all():
                write_points(scratch / POINTS, each, points.clock, analysis.to_dict())
            posteriors.write_samples(analysis, scratch)
            if analysis.dead_channels:
                (scratch / DEAD_CHANNELS).write_text(analysis.dead_channels, "utf-8")
            figures = analysis_figures(analysis)
        elif isinstance(analysis, Scan):
            analysis.to_table().write(scratch / SCAN_TABLE)
            figures = scan_figures(analysis)
        else:
            figures = instrument_figures(analysis.instrument)
        images = []
        for name, figure in figures:
            images.append(scratch / f"{name}.png")
            figure.savefig(images[-1], dpi=150, metadata={"Software": FIGURE_MARK})
            figure.set_layout_engine("none")
            figure.savefig(scratch / f"{name}.pdf", metadata={"Creator": FIGURE_MARK, "CreationDate": None})
            advance(1)
        page = render_page(analysis, images, "Scan" if isinstance(analysis, Scan) else "Contents")
        (scratch / PAGE).write_text(page, "utf-8", "replace")


def read_analysis(path: FilePath) -> Analysis:
    """An analysis that was stored: by `write_report`, or by the commands fit, demo and mdp of any version.

    It prints, tabulates, plots and writes as the original did. It has no events, and so no likelihood.
    Without the figures.json of the same run beside it, only what result.json supports can be drawn.

    Args:
        path: The run's folder, or its result.json under any name.
    """
    from comptonpol.io.stored.result_json import read_result_json

    path = as_path("path", path)
    analysis = read_result_json(path := path / RESULT if path.is_dir() else path)
    # A result.json under another name may be that of another run than the points beside it.
    has_points = path.name == RESULT and path.with_name(POINTS).is_file()
    return replace(analysis, _points=path.with_name(POINTS).absolute()) if has_points else analysis
