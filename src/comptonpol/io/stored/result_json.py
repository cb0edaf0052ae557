"""An Analysis from its result.json."""

import itertools
import json
import logging
import math
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from pydantic import ValidationError

from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.results.binned import BinnedResult
from comptonpol.analysis.results.models import ModelResult, Posterior
from comptonpol.analysis.results.outcome import SCHEMA, Invocation
from comptonpol.analysis.results.result import DETECTED, NOT_DETECTED
from comptonpol.analysis.samples.bins import BIN_TRIALS, TRUE_ENERGY, axis_label
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.uncertainty.bootstrap import Bootstrap
from comptonpol.errors import InputError
from comptonpol.io import streams
from comptonpol.io.stored.figure_data import FILE_NAME, FigureData, MethodData, read_figure_data
from comptonpol.io.stored.posteriors import file_name, read_samples
from comptonpol.io.stored.result_schema import (
    CombinationKeys,
    FitKeys,
    ForecastKeys,
    MeasurementKeys,
    ResultKeys,
    SensitivityKeys,
)
from comptonpol.io.stored.results import StoredAnalysis, StoredForecast, StoredResult, no_likelihood
from comptonpol.runtime.arrays import Array

_WHAT_TO_GIVE = "Give the result.json of `write_report`, or of the command fit, combine, demo or mdp."
_log = logging.getLogger(__name__)


def read_result_json(path: Path) -> Analysis:
    document = _document(path)
    try:
        return _analysis(path, document)
    except ValidationError as error:
        first = error.errors()[0]
        fault = f"{'.'.join(map(str, first['loc']))}: {first['msg'].lower()}"
    except ValueError as error:
        fault = str(error).rstrip(".")
    raise InputError(f"{path} is damaged ({fault}). Copy it again, or repeat the run.")


def _document(path: Path) -> dict[str, Any]:
    def refuse(word: str) -> NoReturn:
        raise ValueError(f"{word} is no number")

    # A large file of another kind is not read whole.
    if not streams.decode(streams.head(path)).lstrip().startswith("{"):
        raise InputError(f"{path} is no JSON of an analysis. {_WHAT_TO_GIVE}")
    with streams.opened(path) as file:
        content = file.read()
    try:
        document = json.loads(content, parse_constant=refuse)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged or incomplete JSON ({error}). Copy it again, or repeat the run."
        ) from None
    schema = document.get("schema")
    if type(schema) is int and schema > SCHEMA:
        raise InputError(
            f"{path} has schema {schema}, and this comptonpol reads up to {SCHEMA}. Upgrade comptonpol."
        )
    if type(schema) is not int or schema < 1 or "results" not in document:
        raise InputError(f"{path} holds no results of comptonpol. {_WHAT_TO_GIVE}")
    return document


def _analysis(path: Path, document: dict[str, Any]) -> Analysis:
    is_fit = "convention" in document or "events" in document
    kind = CombinationKeys if "runs" in document else FitKeys if is_fit else SensitivityKeys
    keys = kind.model_validate_json(json.dumps(document))
    kept = read_figure_data(path.with_name(FILE_NAME), document) or _without_figures(document)
    trials = keys.provenance.options.get("trials")
    trials = trials if isinstance(trials, int) else 0

    results: dict[str, StoredForecast] = {}
    for method, own in keys.results.items():
        # The JSON lists a warning that several methods share under the first, so any may concern this one.
        data, entry = kept.methods.get(method, MethodData(keys.all_findings())), document["results"][method]
        results[method] = (
            _result(method, own, entry, data, trials, document["convention"])
            if isinstance(own, ResultKeys)
            else StoredForecast(**_fields(method, own, entry, data, trials))
        )
    return StoredAnalysis(
        document=document,
        facts=kept.facts,
        general=keys.all_findings(),
        invocation=Invocation(kept.command, keys.provenance.options, str) if kept.command else None,
        results=results,
        bins=_bins(path, keys, document, kept, trials) if isinstance(keys, FitKeys | CombinationKeys) else {},
        models=_models(path, keys, document, kept)
        if isinstance(keys, MeasurementKeys)
        else {name: own.as_forecast(name) for name, own in keys.models.items()},
        overview=None if kept.overview is None else partial(getattr, kept, "overview"),
        caption=kept.caption,
    )


def _fields(
    method: str, keys: ForecastKeys, entry: Mapping[str, Any], data: MethodData, trials: int
) -> dict[str, Any]:
    if (keys.calibration is None) != (keys.calibration_error is None):
        raise ValueError(f"{method} has only one of calibration and calibration_error")
    low, high = keys.selection.energy
    cuts: dict[str, Any] = dict(keys.selection) | {"energy": (low, math.inf if high is None else high)}
    unknown = {name: math.nan for name, value in keys if value is None and "counts" in name}
    return dict(keys) | {
        **unknown,
        "method": method,
        "selection": Selection(**cuts),
        "_findings": data.findings,
        "_trials": None,
        "_entry": entry,
        "_kept_trial_count": 0 if keys.mdp99_error is None else trials,
        "_kept_trials": data.trials,
    }


def _result(
    method: str, keys: ResultKeys, entry: Mapping[str, Any], data: MethodData, trials: int, convention: str
) -> StoredResult:
    fields = _fields(method, keys, entry, data, trials)
    fields["verdict"] = keys.verdict or (DETECTED if keys.detected else NOT_DETECTED)
    fields["bootstrap"] = keys.bootstrap and Bootstrap(**dict(keys.bootstrap), fractions=np.empty(0))
    return StoredResult(
        **fields,
        convention=convention,
        log_likelihood=no_likelihood,
        _histogram=data.histogram,
        _kept_bootstrap=data.bootstrap if keys.bootstrap else None,
    )


def _bins(
    path: Path, keys: FitKeys | CombinationKeys, document: Mapping[str, Any], kept: FigureData, trials: int
) -> dict[str, dict[str, BinnedResult]]:
    entries = list(zip(keys.bins, document.get("bins", []), strict=True))
    if any(one.row is None for one in keys.bins):
        _log.warning("%s has bins of a kind that only `to_dict` shows. Upgrade comptonpol.", path)
    bins: dict[str, dict[str, BinnedResult]] = {}
    tests, trials = (
        keys.constancy if isinstance(keys, FitKeys) else keys.bins_constancy,
        min(trials, BIN_TRIALS),
    )
    rows = dict.fromkeys(one.row for one in keys.bins if one.row)
    for (axis, band), method in itertools.product(rows, keys.results):
        own, label = (
            [(one, entry) for one, entry in entries if one.row == (axis, band)],
            axis_label(axis, band),
        )
        ends = [getattr(one, axis) for one, _ in own]
        edges = (ends[0][0], *(high for _, high in ends))
        if list(itertools.pairwise(edges)) != ends or np.any(np.diff(edges) <= 0):
            raise ValueError(f"its {axis} bins do not follow one another")
        results: list[StoredResult | None] = []
        for one, entry in own:
            if (method in one.results) == (method in one.failed):
                raise ValueError(f"a bin of {axis} must have {method} in one of results and failed")
            data = MethodData(one.all_findings())
            found = one.results.get(method)
            results.append(
                _result(method, found, entry["results"][method], data, trials, keys.convention)
                if found
                else None
            )
        bins.setdefault(label, {})[method] = BinnedResult(
            method,
            axis,
            edges,
            tuple(results),
            tuple(one.failed.get(method) for one, _ in own),
            tests.get(label, {}).get(method),
            tuple(one.spectrum for one, entry in own if "spectrum" in entry),
            kept.bin_findings.get(label, {}).get(method, keys.all_findings()),
            band,
            _covariance(keys, method, len(own)) if axis == TRUE_ENERGY else None,
        )
    return bins


def _covariance(keys: MeasurementKeys, method: str, bins: int) -> Array:
    rows = keys.bins_covariance.get(method, [])
    if [len(row) for row in rows] != [2 * bins] * (2 * bins):
        raise ValueError(f"the bins_covariance of {method} does not match its bins of true energy")
    return np.array(rows, float)


def _models(
    path: Path, keys: MeasurementKeys, document: Mapping[str, Any], kept: FigureData
) -> dict[str, ModelResult]:
    models = {}
    for name, own in keys.models.items():
        fields = {one.name: getattr(own, one.name) for one in ModelResult._stored_fields()}
        if own.posterior:
            samples = read_samples(path.with_name(file_name(name)), list(own.ranges), document)
            fields["posterior"] = Posterior(**dict(own.posterior), samples=samples)
        models[name] = ModelResult(
            name=name,
            **fields,
            _findings=own.all_findings(),
            _curve=kept.curves.get(name),
            _scan=kept.scans.get(name),
        )
    return models


def _without_figures(document: Mapping[str, Any]) -> FigureData:
    """The facts that the JSON itself has."""
    wordings = {
        "burst": "SIMULATED, with a true fraction of {simulated[fraction]:g} at {simulated[angle_deg]:g} deg",
        "source": "{source}",
        "source counts": "{source_counts:,.0f} before cuts",
        "events": "{events[on_source]:,} on source, of {events[read]:,} read",
        "background": "{background[read]:,} events, scaled by {background[scale]:.4g}",
        "response": "{response[unpolarized][read]:,} unpolarized events",
        "effective area": "{effective_area_cm2:.4g} cm2, before any cut",
        "made by": "comptonpol {provenance[versions][comptonpol]}",
    }
    facts = {}
    for label, wording in wordings.items():
        # Each kind of run has only some of them.
        with suppress(LookupError, TypeError, ValueError):
            facts[label] = wording.format_map(document)
    return FigureData(facts, "simulated burst" if "simulated" in document else "")
