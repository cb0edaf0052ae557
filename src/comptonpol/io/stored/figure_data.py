"""figures.json: what a report shows beyond result.json. docs/formats.md gives the layout."""

import hashlib
import json
import logging
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from comptonpol.analysis.models.model import AXES
from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.results.curves import Distribution
from comptonpol.analysis.results.histogram import AzimuthHistogram
from comptonpol.analysis.results.models import ModelCurve, ParameterScan
from comptonpol.analysis.results.outcome import finite
from comptonpol.analysis.results.overview import Comparison, LightCurveSegment, Overview
from comptonpol.analysis.results.result import Forecast, Result
from comptonpol.findings import Finding
from comptonpol.io.stored.result_schema import with_implied_mending
from comptonpol.runtime.arrays import Array

FILE_NAME = "figures.json"
FORMAT_VERSION = 2
CONTENT = "comptonpol figures"
_USED, _UNUSED = "light_curve", "unused_light_curve"
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class MethodData:
    findings: tuple[Finding, ...]
    histogram: AzimuthHistogram | None = None
    trials: Distribution | None = None
    bootstrap: Distribution | None = None


@dataclass(frozen=True, eq=False)
class FigureData:
    facts: Mapping[str, str]
    caption: str
    command: str | None = None
    overview: Overview | None = None
    methods: Mapping[str, MethodData] = field(default_factory=dict)
    bin_findings: Mapping[str, Mapping[str, tuple[Finding, ...]]] = field(default_factory=dict)
    """The findings that hold for all bins, by axis and method."""
    curves: Mapping[str, ModelCurve] = field(default_factory=dict)
    scans: Mapping[str, ParameterScan] = field(default_factory=dict)


def write_figure_data(analysis: Analysis, path: Path) -> None:
    content = {
        "content": CONTENT,
        "format_version": FORMAT_VERSION,
        "result_sha256": digest_of(analysis.to_dict()),
        "facts": dict(analysis.facts),
        "caption": analysis.caption,
        "command": analysis.invocation.command if analysis.invocation else None,
        "overview": _overview_entry(analysis.overview()) if analysis.overview else None,
        "methods": {name: _method_entry(result) for name, result in analysis.results.items()},
        "bin_findings": {
            axis: {name: list(map(asdict, binned._findings)) for name, binned in by_method.items()}
            for axis, by_method in analysis.bins.items()
        },
        "curves": {name: asdict(one._curve) for name, one in analysis._fitted_models.items() if one._curve},
        "scans": {name: asdict(one._scan) for name, one in analysis._fitted_models.items() if one._scan},
    }
    plain = json.loads(json.dumps(content, default=np.ndarray.tolist))
    path.write_text(json.dumps(finite(plain), separators=(",", ":"), allow_nan=False) + "\n")


def read_figure_data(path: Path, document: Mapping[str, Any]) -> FigureData | None:
    """The data of the figures; or None, with a notice, if the file cannot serve `document`."""
    try:
        content = json.loads(path.read_bytes())
        if content["content"] != CONTENT:
            fault = "is not comptonpol's"
        elif content["format_version"] > FORMAT_VERSION:
            fault = f"has format version {content['format_version']}, for which comptonpol needs an upgrade"
        elif content["result_sha256"] != digest_of(document):
            fault = "belongs to another result, or to this one before it was edited"
        else:
            return _figure_data(content)
    except FileNotFoundError:
        return None
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        fault = "is damaged"
    _log.warning("%s %s. It is ignored, and only what the result itself holds can be drawn.", path, fault)
    return None


def digest_of(document: Mapping[str, Any]) -> str:
    """A hash of the JSON's values, so that other line endings or another indentation do no harm."""
    return hashlib.sha256(json.dumps(document, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _overview_entry(overview: Overview) -> dict[str, Any]:
    """The overview for the JSON, where the unused times have a key of their own."""
    entry = asdict(overview)
    segments, entry[_USED], entry[_UNUSED] = entry[_USED], [], []
    for segment in segments:
        entry[_USED if segment.pop("is_used") else _UNUSED].append(segment)
    return entry


def _method_entry(result: Forecast) -> dict[str, Any]:
    parts: dict[str, Any] = {"trials": result._trial_distribution}
    entry: dict[str, Any] = {"findings": list(map(asdict, result._findings))}
    if isinstance(result, Result):
        parts |= {"histogram": result._histogram, "bootstrap": result._bootstrap_distribution}
    return entry | {name: asdict(part) for name, part in parts.items() if part}


def _figure_data(content: Mapping[str, Any]) -> FigureData:
    return FigureData(
        {label: _text(text) for label, text in content["facts"].items()},
        _text(content["caption"]),
        content["command"] and _text(content["command"]),
        content["overview"] and _overview(content["overview"]),
        {name: _method_data(entry) for name, entry in content["methods"].items()},
        {
            axis: {name: _findings(entries) for name, entries in by_method.items()}
            for axis, by_method in content["bin_findings"].items()
        },
        {name: _curve(entry) for name, entry in content.get("curves", {}).items()},
        {name: _scan(entry) for name, entry in content.get("scans", {}).items()},
    )


def _curve(entry: Mapping[str, Any]) -> ModelCurve:
    if entry["axis"] not in AXES:
        raise ValueError
    places, bins = len(entry["places"]), len(entry["bin_places"])
    shapes = {
        "places": (places,),
        "stokes": (2, places),
        "stokes_band": (2, 2, places),
        "fraction_band": (2, places),
        "angle_band_deg": (2, places),
        "bin_places": (bins, 3),
        "bin_stokes": (bins, 2),
        "bin_covariances": (bins, 2, 2),
        "bin_model": (bins, 2),
    }
    return ModelCurve(axis=entry["axis"], **{name: _array(entry[name], *shapes[name]) for name in shapes})


def _scan(entry: Mapping[str, Any]) -> ParameterScan:
    arrays = (_array(entry[name], len(entry["values"])) for name in ("values", "chi_squares"))
    return ParameterScan(_text(entry["parameter"]), *arrays)


def _method_data(entry: Mapping[str, Any]) -> MethodData:
    histogram = None
    if stored := entry.get("histogram"):
        names = [one.name for one in fields(AzimuthHistogram) if one.type is Array]
        arrays = {name: _array(stored[name], len(stored["centres"])) for name in names}
        span = stored.get("own_span_deg")
        histogram = AzimuthHistogram(bool(stored["is_weighted"]), **arrays, own_span_deg=span and int(span))
    trials, bootstrap = (
        Distribution(*_binned(entry[name], "counts")) if name in entry else None
        for name in ("trials", "bootstrap")
    )
    return MethodData(_findings(entry["findings"]), histogram, trials, bootstrap)


def _findings(entries: list[dict[str, Any]]) -> tuple[Finding, ...]:
    findings = TypeAdapter(list[Finding]).validate_python(entries)
    return tuple(
        finding if "is_mended" in entry else with_implied_mending(finding)
        for finding, entry in zip(findings, entries, strict=True)
    )


def _overview(entry: Mapping[str, Any]) -> Overview:
    def comparison(part: Mapping[str, Any] | None) -> Comparison | None:
        if part is None:
            return None
        edges, counts, background = _binned(part, "counts", "background")
        expected = None if part["expected"] is None else _array(part["expected"], len(counts))
        pulls = None if part.get("pulls") is None else _array(part["pulls"], len(counts))
        return Comparison(edges, counts, background, expected, pulls)

    def segment(part: Mapping[str, Any], is_used: bool) -> LightCurveSegment:
        edges, counts, live = _binned(part, "counts", "live")
        lost = {_text(reason): _array(seconds, len(live)) for reason, seconds in part["lost"].items()}
        background = None if part["background"] is None else _array(part["background"], len(live))
        pulses = [(float(start), float(stop)) for start, stop in part.get("pulses", ())]
        weight = float(part.get("weight", 1))
        return LightCurveSegment(
            bool(part["is_on"]), edges, counts, live, lost, background, weight, is_used, pulses
        )

    segments = [segment(part, True) for part in entry[_USED]]
    segments += [segment(part, False) for part in entry.get(_UNUSED, ())]
    return Overview(segments, *(comparison(entry.get(name)) for name in ("energy", "arm", "spectrum")))


def _binned(entry: Mapping[str, Any], *names: str) -> list[Array]:
    """The edges, and then the values in their bins."""
    bins = len(entry["edges"]) - 1
    return [_array(entry["edges"], bins + 1), *(_array(entry[name], bins) for name in names)]


def _array(values: list[float | None], *shape: int) -> Array:
    if (array := np.array(values, float)).shape != shape or not array.size:
        raise ValueError
    return array


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise TypeError
    return value
