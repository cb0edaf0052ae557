"""One polarization from several observations or instruments."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from os import fspath
from typing import Any

import numpy as np

from comptonpol.analysis.datasets.dataset import Dataset, Reporting
from comptonpol.analysis.datasets.stokes import stokes_dataset
from comptonpol.analysis.fitting.binned import binned_result, constancy_of, is_bright_enough
from comptonpol.analysis.fitting.combination import combined
from comptonpol.analysis.fitting.mean import Mean, share_energies
from comptonpol.analysis.fitting.models.result import fit_models
from comptonpol.analysis.fitting.verdict import result_of
from comptonpol.analysis.methods import METHODS
from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.results.binned import BinnedResult
from comptonpol.analysis.results.result import Result
from comptonpol.analysis.samples.bins import Axis
from comptonpol.analysis.samples.fingerprint import (
    have_events_in_common,
    joined_fingerprints,
    of_references,
    overlap,
)
from comptonpol.analysis.samples.response import MAX_SEPARATION_DEG
from comptonpol.arguments import FilePath, intervals, listed, require_kind
from comptonpol.data.clock import to_seconds
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.frames.conventions import CONVENTIONS, convention_basis
from comptonpol.frames.source import Source, parse_source
from comptonpol.io import streams
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.parallel import check_seed
from comptonpol.workflow.models import ModelsLike, RunPoints, as_models, points_of
from comptonpol.workflow.objects import is_text
from comptonpol.workflow.provenance import invocation, provenance
from comptonpol.workflow.reports import read_analysis

# Two instruments may locate one burst this far apart.
SAME_SOURCE_DEG = 5.0
# A run with a smaller share of another's events may hide from its fingerprints.
_FEW = 0.2
_SHARED = {"background": "the background", "unpolarized": "the response", "polarized": "the response"}


@dataclass(frozen=True, eq=False)
class _Run:
    """One of the analyses to combine. `rotation` brings its (q, u) into the first one's convention."""

    name: str
    is_named: bool
    results: Mapping[str, Result]
    bins: Mapping[str, Mapping[str, BinnedResult]]
    document: Mapping[str, Any]
    points: Callable[[], RunPoints]
    rotation: Array | None = None

    @classmethod
    def of(cls, number: int, given: Analysis | FilePath) -> "_Run":
        name, analysis = (fspath(given), read_analysis(given)) if is_text(given) else (f"run {number}", given)
        require_kind("analyses", analysis, Analysis, hint="`analyse` gives one; its folder will do too.")
        results = {method: one for method, one in analysis.results.items() if isinstance(one, Result)}
        if not results:
            raise InputError(f"{name} is a forecast, and holds no measurement. Leave it out.")
        if any(one.systematic and not one.systematic.is_included for one in results.values()):
            raise InputError(
                f"The errors of {name} leave out those that were stated for its position or spectrum, so the "
                "combination's would be too small. Fit it again with this version of comptonpol."
            )
        if not analysis.document.get("samples"):
            raise InputError(
                f"{name} does not say which events, response and background it had, so those could count "
                "twice. Fit it again with this version of comptonpol."
            )
        return cls(
            name, is_text(given), results, analysis.bins, analysis.document, partial(points_of, analysis)
        )

    @property
    def convention(self) -> str:
        return self.document["convention"]

    @property
    def source(self) -> Source:
        if self.document["source"] == "not given":
            raise InputError(
                f"{self.name} does not say where its source lies, so its angles cannot be compared. Fit it "
                "again with `source`."
            )
        return parse_source(self.document["source"])

    @property
    def samples(self) -> Mapping[str, str]:
        return self.document["samples"]

    @property
    def options(self) -> Mapping[str, Any]:
        return self.document.get("provenance", {}).get("options", {})

    @property
    def follows_the_attitude(self) -> bool:
        """Whether each of its bins of time has references of its own. Older runs on the sky may have."""
        return self.document.get("follows_the_attitude", self.convention == "iau")

    @property
    def north_error(self) -> float:
        """The error of the direction from which its angles count, rad."""
        stated = next(iter(self.results.values())).systematic
        return math.radians(stated.north_deg) if stated else 0.0

    def holds(self, other: "_Run") -> bool:
        """Whether the other run fitted a few of this one's events: too few for fingerprints to show."""
        own, theirs = (run.document.get("events") for run in (self, other))
        if not (
            own and theirs and own["read"] == theirs["read"] and theirs["on_source"] < _FEW * own["on_source"]
        ):
            return False
        first, second = (intervals("on", run.options.get("on"), to_seconds(None)) for run in (self, other))
        return bool(second) and (not first or (Steps.over(first) * Steps.over(second)).total > 0)

    def stand_in(self, method: str) -> str:
        """The given method, or the run's most sensitive one if it lacks that."""
        return method if method in self.results else next(iter(self.results))

    def floor(self, method: str) -> float:
        floor = self.document.get("systematic_floor", self.options.get("systematic_floor", 0))
        return (
            min(floor, self.results[self.stand_in(method)].systematic_error)
            if isinstance(floor, int | float)
            else 0
        )


@dataclass(frozen=True, eq=False)
class _Joined:
    """The fit of one polarization to a result of each of some runs."""

    runs: Sequence[_Run]
    method: str
    fit: Mean

    @classmethod
    def of(cls, runs: Sequence[_Run], method: str, results: Sequence[Result]) -> "_Joined":
        each = zip(runs, results, strict=True)
        return cls(
            runs, method, Mean([stokes_dataset(result, run.samples, run.rotation) for run, result in each])
        )

    @property
    def floor(self) -> float:
        return float(self.fit.shares_of_weight @ [run.floor(self.method) for run in self.runs])

    def dataset(self, reporting: Reporting) -> Dataset:
        return combined(self.fit, self.method, reporting, [run.name for run in self.runs], self.floor)


def combine(
    analyses: Sequence[Analysis | FilePath],
    *,
    models: ModelsLike = None,
    posterior: bool = False,
    seed: int = 0,
) -> Analysis:
    """One polarization from several observations or instruments, with a test of whether they agree.

    Errors that they share through one response or one background are counted as shared. Bins that all
    the runs have are combined too.

    Args:
        analyses: Two or more: each an Analysis, the folder of a stored one, or its result.json.
        models: Models to fit to all the runs at once, as in `analyse`. Each run enters with its first method.
        posterior: Whether to find each model's posterior and Bayes factors, and the constant model's too.
        seed: The seed of the models' trials and samples.
    """
    check_seed(seed)
    named = as_models(models, posterior)
    with streams.recorded() as files:
        runs = [_Run.of(number, one) for number, one in enumerate(listed(analyses), 1)]
    if len(runs) < 2:
        raise InputError("There is nothing to combine. Give two or more runs.")
    first = runs[0]
    runs = [replace(run, rotation=_rotation(run, first)) for run in runs]
    # All angles then count from north at the first run's position, whichever run states the error of that.
    north_error = max(run.north_error for run in runs if run.document["source"] == first.document["source"])
    reporting = Reporting(first.convention, north_error=north_error)
    offered = dict.fromkeys(method for run in runs for method in run.results)
    means = {
        method: _Joined.of(runs, method, [run.results[run.stand_in(method)] for run in runs])
        for method in sorted(offered, key=lambda name: [*METHODS, name].index(name))
    }
    for mean in means.values():
        _require_other_events(runs, mean.fit.datasets)
        _require_like_calibration(runs, mean.fit.datasets)
    results = {method: result_of(mean.dataset(reporting)) for method, mean in means.items()}
    matching = [label for label in first.bins if _have_same_bins(runs, label)]
    bins = {
        label: {method: _in_bins(runs, label, method, reporting) for method in means} for label in matching
    }

    best, tests = next(iter(means.values())), {method: one.goodness_of_fit for method, one in results.items()}
    points = _joined_points(runs, best.fit) if named else None
    facts = {
        "source": first.document["source"],
        **{f"run {number}": words for number, words in enumerate(_described(best), 1)},
        **_stand_ins(runs, list(means)),
        "shared": _shared(runs),
        **({} if first.convention == "iau" else {"assumed": "one instrument, at one attitude to the source"}),
        "constancy": "if all have one polarization, p = "
        + ", ".join(f"{test.p_value:.2g} ({method})" for method, test in tests.items()),
    }
    if matching:
        facts["bins"] = f"{', '.join(matching)}: like edges are taken to mean the same in all the runs"
    if others := dict.fromkeys(label for run in runs for label in run.bins if label not in matching):
        facts["bins left out"] = f"{', '.join(others)}: the runs do not all have the same"
    if named:
        facts["models"] = (
            "the runs' phases, and times on no stated clock, are taken to count from the same zero"
        )
    document = {
        "source": first.document["source"],
        "convention": first.convention,
        "provenance": provenance(
            {"models": [str(one) for one in named.values()], "posterior": posterior, "seed": seed}
            if named
            else {},
            files,
        ),
        "systematic_floor": best.floor,
        "follows_the_attitude": any(run.follows_the_attitude for run in runs),
        "samples": joined_fingerprints([run.samples for run in runs]),
        "runs": [
            {
                "name": run.name,
                "weights": {name: float(one.fit.shares_of_weight[index]) for name, one in means.items()},
            }
            for index, run in enumerate(runs)
        ],
        "constancy": {
            method: {
                "statistic": test.chi_square,
                "degrees_of_freedom": test.degrees_of_freedom,
                "p_value": test.p_value,
                "groups": len(runs),
            }
            for method, test in tests.items()
        },
    }
    caption = f"{len(runs)} runs combined"
    whole = next(iter(results.values()))
    return Analysis(
        document=document,
        facts=facts,
        invocation=invocation(),
        results=results,
        bins=bins,
        models=fit_models(named, points.for_model, whole, posterior=posterior, seed=seed) if points else {},
        caption=caption,
        _points=points,
    )


def _joined_points(runs: Sequence[_Run], mean: Mean) -> RunPoints:
    rotations = [np.eye(2) if run.rotation is None else run.rotation for run in runs]
    return RunPoints.joined({run.name: run.points() for run in runs}, rotations, mean.correlations)


def _have_same_bins(runs: Sequence[_Run], label: str) -> bool:
    """Whether all runs have those bins, with the same edges."""
    if not all(label in run.bins for run in runs):
        return False
    first, *others = (next(iter(run.bins[label].values())) for run in runs)
    slack = 1e-6 * np.diff(first.edges).min()
    return all(
        len(one.edges) == len(first.edges) and np.allclose(one.edges, first.edges, 0, slack) for one in others
    )


def _in_bins(runs: Sequence[_Run], label: str, method: str, reporting: Reporting) -> BinnedResult:
    """In each bin, the mean of the runs that have a result there."""
    rows = [run.bins[label][run.stand_in(method)] for run in runs]
    outcomes: list[Result | str] = []
    datasets = []
    for results in zip(*(row.results for row in rows), strict=True):
        own = [run for run, result in zip(runs, results, strict=True) if result]
        try:
            if not own:
                raise InputError("No run has a result in it.")
            datasets.append(_Joined.of(own, method, list(filter(None, results))).dataset(reporting))
            outcomes.append(result_of(datasets[-1]))
        except InputError as error:
            outcomes.append(str(error))
    warnings = [
        replace(one, text=f"{run.name}: {one.text}", subject=run.name)
        for run, row in zip(runs, rows, strict=True)
        for one in row.findings
        if one.code in ("failed-bins", "varying-spectrum", "background-rate")
    ]
    shared = _shared_by_bins(runs, rows[0].axis)
    # Faint bins cannot be fitted again together, and so stay out of the test.
    bright = [
        replace(one, samples=lambda: shared)
        for one in datasets
        if is_bright_enough(one.source_counts, one.source_counts_error, len(datasets))
    ]
    axis = Axis(rows[0].axis, rows[0].edges, band=rows[0].band)
    return binned_result(method, axis, outcomes, constancy_of(bright), warnings)


def _shared_by_bins(runs: Sequence[_Run], axis: str) -> Mapping[str, str]:
    """The fingerprints of the references that all bins share. A turning instrument's differ with the time."""
    if axis == "time" and any(run.follows_the_attitude for run in runs):
        return {}
    return of_references(joined_fingerprints([run.samples for run in runs]))


def _rotation(run: _Run, first: _Run) -> Array:
    """The rotation of a run's (q, u) into the convention of the first."""
    both, conventions = f"{first.name} and {run.name}", {first.convention, run.convention}
    if conventions == {"iau"}:
        if (apart := first.source.separation_deg(run.source)) > SAME_SOURCE_DEG:
            raise InputError(
                f"{both} are of sources {apart:.1f} deg apart, whose angles cannot be compared. Combine the "
                "runs of one source."
            )
        return _carried(run, first)
    if conventions <= set(CONVENTIONS):
        if run is first:
            return np.eye(2)
        if first.source.is_on_sky or run.source.is_on_sky:
            raise InputError(
                f"{both} give their angles in the instrument frame, which may have turned between them. Fit "
                "both on the sky, with `convention='iau'`."
            )
        if first.source.separation_deg(run.source) > MAX_SEPARATION_DEG:
            raise InputError(
                f"{both} are for {first.source} and {run.source}, whose {first.convention} angles cannot be "
                "compared. Fit both with the source on the sky."
            )
        return _carried(run, first)
    if len(conventions) > 1:
        raise InputError(
            f"{both} give their angles in the {first.convention} and the {run.convention} convention, which "
            "cannot be compared. Fit both with the source on the sky, and with `convention='iau'`."
        )
    if run.convention == "response" and run.samples.get("unpolarized") != first.samples.get("unpolarized"):
        raise InputError(
            f"{both} give their angles in the frames of two responses, which cannot be compared. Quote them "
            "apart."
        )
    return np.eye(2)


def _carried(run: _Run, first: _Run) -> Array:
    """The rotation of (q, u) that keeps the electric vector. North differs between two positions."""
    own = convention_basis(run.source, run.convention)
    return own.stokes_rotation(convention_basis(first.source, first.convention).carried_to(run.source))


def _require_other_events(runs: Sequence[_Run], datasets: Sequence[Dataset]) -> None:
    for (run, one), (other_run, other) in itertools.combinations(zip(runs, datasets, strict=True), 2):
        are_shared = share_energies(one, other) and (
            have_events_in_common(run.samples, other_run.samples)
            or run.holds(other_run)
            or other_run.holds(run)
        )
        if are_shared or np.array_equal(one.stokes, other.stokes):
            raise InputError(
                f"{run.name} and {other_run.name} hold some of the same events, which would count twice. "
                "Leave one out, or fit intervals that do not overlap."
            )


def _require_like_calibration(runs: Sequence[_Run], datasets: Sequence[Dataset]) -> None:
    uncorrected = [run.name for run, one in zip(runs, datasets, strict=True) if one.calibration is None]
    if 0 < len(uncorrected) < len(runs):
        raise InputError(
            f"The fraction of {uncorrected[0]} is uncorrected, and so too low beside the others. Fit it with "
            "`polarized` runs, or leave it out."
        )


def _described(mean: _Joined) -> Iterator[str]:
    for run, dataset, share in zip(mean.runs, mean.fit.datasets, mean.fit.shares_of_weight, strict=True):
        (q, u), rotation = dataset.stokes, dataset.reporting.rotation
        q_error, u_error = np.sqrt(np.diag(rotation @ run.results[dataset.method].covariance @ rotation.T))
        numbers = (
            f"q = {q:.3f} +- {q_error:.3f}, u = {u:.3f} +- {u_error:.3f}; {100 * share:.0f} % of the weight"
        )
        yield f"{run.name}: " * run.is_named + numbers


def _stand_ins(runs: Sequence[_Run], methods: Sequence[str]) -> dict[str, str]:
    words = [
        f"{run.name} enters {' and '.join(lacking)} with its {next(iter(run.results))}"
        for run in runs
        if (lacking := [method for method in methods if method not in run.results])
    ]
    return {"methods": "; ".join(words)} if words else {}


def _shared(runs: Sequence[_Run]) -> str:
    shared = dict.fromkeys(
        words
        for sample, words in _SHARED.items()
        for pair in itertools.combinations(runs, 2)
        if overlap(pair[0].samples, pair[1].samples, sample)
    )
    return " and ".join(shared) or "nothing"
