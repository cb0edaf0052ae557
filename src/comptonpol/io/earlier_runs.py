"""Telling the files that an earlier run wrote in a folder from the user's own.

A file is ours only if it has the very name of an output, and content that shows it to be one.
"""

import base64
import json
import re
from pathlib import Path
from typing import Any

from comptonpol.analysis.methods import METHODS
from comptonpol.analysis.models import MODELS
from comptonpol.analysis.results.binned import AXIS_UNITS
from comptonpol.analysis.results.scan import COORDINATES
from comptonpol.io.cosima import SPECTRUM_FILE
from comptonpol.io.stored import figure_data, points, posteriors

RESULT, PAGE, DEAD_CHANNELS, SCAN_TABLE = "result.json", "report.html", "dead-channels.toml", "scan.ecsv"
FIGURE_MARK = "a report of comptonpol"
"""The maker that each figure of a report names in its metadata."""

_OF_A_METHOD = ("azimuth", "contours", "bootstrap", "trials", *(f"bins-{axis}" for axis in AXIS_UNITS))
_FIGURES = (
    "observation",
    "spectrum",
    "instrument",
    "bursts",
    *(f"{kind}-{method}" for kind in _OF_A_METHOD for method in METHODS),
    *(f"scan-{coordinate}" for coordinate in COORDINATES),
)
_COSIMA_RUNS = ("unpolarized", "polarized-1", "polarized-2", "observed")
_COSIMA_START = re.compile(rb"# local:.*, (un|fully )?polariz.*\nVersion {14}1\nGeometry {13}")
# No output is nearly so large, and a user's file of any size is not read into memory.
_MOST_BYTES = 1 << 28


def report_files(folder: Path) -> list[str]:
    """The names of the files in `folder` that `write_report` wrote, in any release."""
    result, page = _json_object(folder / RESULT), _content(folder / PAGE)
    result = result if isinstance(result.get("schema"), int) and "warnings" in result else {}
    page = page if b"<footer><p>comptonpol " in page else b""
    channels = (result.get("mending") or {}).get("dead_channels") or ""
    is_ours = {
        RESULT: bool(result),
        PAGE: bool(page),
        figure_data.FILE_NAME: _json_object(folder / figure_data.FILE_NAME).get("content")
        == figure_data.CONTENT,
        points.FILE_NAME: bool(
            _content(folder / points.FILE_NAME) and points.header_of(folder / points.FILE_NAME)
        ),
        DEAD_CHANNELS: bool(channels) and _content(folder / DEAD_CHANNELS) == channels.encode(),
        SCAN_TABLE: "rows" in result and _content(folder / SCAN_TABLE).startswith(b"# %ECSV"),
    }
    # The figures of a grid have their band of energy in their names.
    of_grids = sorted({path.stem for path in folder.glob("bins-*keV-*.p??")})
    # A model can have a name of its user's, which the result holds.
    named = result["models"] if isinstance(result.get("models"), dict) else {}
    models = [name for name in MODELS | named if name.replace("-", "_").isidentifier()]
    for name in map(posteriors.file_name, models):
        is_ours[name] = posteriors.CONTENT.encode() in _content(folder / name)
    of_models = [f"{kind}-{name}" for kind in ("model", "posterior") for name in models]
    for name in (*_FIGURES, *of_grids, *of_models):
        png, pdf = _content(folder / f"{name}.png"), _content(folder / f"{name}.pdf")
        # The figures of 0.1.0 have no mark. But its page holds each PNG, and its PDFs have no date.
        is_in_page = bool(png) and b'base64,%s"' % base64.b64encode(png) in page
        is_undated = b"/Creator (Matplotlib" in pdf and b"/CreationDate" not in pdf
        is_ours[f"{name}.png"] = FIGURE_MARK.encode() in png or is_in_page
        is_ours[f"{name}.pdf"] = FIGURE_MARK.encode() in pdf or (is_in_page and is_undated)
    return [name for name in is_ours if is_ours[name]]


def cosima_files(folder: Path) -> list[str]:
    """The names of the files in `folder` that `write_cosima_runs` wrote, in any release."""
    texts = {f"{run}.source": _content(folder / f"{run}.source") for run in _COSIMA_RUNS}
    names = [name for name, text in texts.items() if _COSIMA_START.match(text)]
    is_named = any(f"/{SPECTRUM_FILE}\n".encode() in texts[name] for name in names)
    is_ours = is_named and _content(folder / SPECTRUM_FILE).startswith(b"IP LINLIN\nDP ")
    return [*names, SPECTRUM_FILE] if is_ours else names


def _content(path: Path) -> bytes:
    """A file's bytes; empty unless it is a plain file that can be read. No run writes a link."""
    try:
        is_plain = path.is_file() and not path.is_symlink() and path.stat().st_size <= _MOST_BYTES
        return path.read_bytes() if is_plain else b""
    except OSError:
        return b""


def _json_object(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(_content(path))
    except (ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}
