"""One polarization from several observations or instruments."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from os import fspath
from typing import Any

import numpy as np

from comptonpol.analysis.combination import Combination, Member
from comptonpol.analysis.methods import METHODS
from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.results.result import Result
from comptonpol.analysis.samples.fingerprint import have_events_in_common, joined_fingerprints, overlap
from comptonpol.analysis.samples.response import MAX_SEPARATION_DEG
from comptonpol.arguments import intervals, listed, require_kind
from comptonpol.data.clock import to_seconds
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.frames.conventions import CONVENTIONS, convention_basis
from comptonpol.frames.source import Source, parse_source
from comptonpol.io import streams
from comptonpol.runtime.arrays import Array
from comptonpol.workflow.objects import is_text
from comptonpol.workflow.provenance import invocation, provenance
from comptonpol.workflow.reports import read_analysis

# Two instruments may locate one burst this far apart.
SAME_SOURCE_DEG = 5.0
# Of another run's events, and of an error.
_FEW, _HARMLESS_BIAS = 0.2, 0.3
_SHARED = {"background": "the background", "unpolarized": "the response", "polarized": "the response"}


@dataclass(frozen=True, eq=False)
class _Run:
    name: str
    results: Mapping[str, Result]
    document: Mapping[str, Any]

    @classmethod
    def of(cls, number: int, given: Any) -> "_Run":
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
        return cls(name, results, analysis.document)

    @property
    def convention(self) -> str:
        return self.document["convention"]

    @property
    def source(self) -> Source:
        return parse_source(self.document["source"])

    @property
    def samples(self) -> Mapping[str, str]:
        return self.document["samples"]

    @property
    def north_error(self) -> float:
        """Of the direction from which its angles count, rad."""
        stated = next(iter(self.results.values())).systematic
        return math.radians(stated.north_deg) if stated else 0.0

    def holds(self, other: "_Run") -> bool:
        """Whether the other run fitted a few of this one's events: too few for the sketches to show."""
        own, theirs = (run.document.get("events") for run in (self, other))
        if not (
            own and theirs and own["read"] == theirs["read"] and theirs["on_source"] < _FEW * own["on_source"]
        ):
            return False
        first, second = (
            intervals("on", run.document.get("provenance", {}).get("options", {}).get("on"), to_seconds(None))
            for run in (self, other)
        )
        return bool(second) and (not first or (Steps.over(first) * Steps.over(second)).total > 0)

    def member(self, method: str, rotation: Array) -> Member:
        """With its best method, if it lacks that one."""
        result = self.results.get(method) or next(iter(self.results.values()))
        options = self.document.get("provenance", {}).get("options", {})
        floor = self.document.get("systematic_floor", options.get("systematic_floor", 0))
        floor = min(floor, result.systematic_error) if isinstance(floor, int | float) else 0
        return Member(self.name, result, rotation, self.samples, floor)


def combine(analyses: Sequence[Any]) -> Analysis:
    """One polarization from several observations or instruments, with a test of whether they agree.

    Errors that they share through one response or one background are counted as shared.

    Args:
        analyses: Two or more: each an Analysis, the folder of a stored one, or its result.json.
    """
    with streams.recorded() as files:
        runs = [_Run.of(number, one) for number, one in enumerate(listed(analyses), 1)]
    if len(runs) < 2:
        raise InputError("There is nothing to combine. Give two or more runs.")
    first = runs[0]
    rotations = [_rotation(run, first) for run in runs]
    # All angles then count from north at the first run's position, whichever run states the error of that.
    north_error = max(run.north_error for run in runs if run.document["source"] == first.document["source"])
    offered = dict.fromkeys(method for run in runs for method in run.results)
    combinations = {
        method: Combination(
            method, [run.member(method, turn) for run, turn in zip(runs, rotations, strict=True)]
        )
        for method in sorted(offered, key=lambda name: [*METHODS, name].index(name))
    }
    for combination in combinations.values():
        _require_other_events(runs, combination.members)
        _require_like_calibration(combination.members)
    results = {method: one.result(first.convention, north_error) for method, one in combinations.items()}
    for method, result in results.items():
        _require_clear_sources(combinations[method], result)
    best = next(iter(combinations.values()))
    tests = ", ".join(f"{one.constancy.p_value:.2g} ({method})" for method, one in combinations.items())
    facts = {
        "source": first.document["source"],
        **{
            f"run {number}": _described(member, share)
            for number, (member, share) in enumerate(zip(best.members, best.shares_of_weight, strict=True), 1)
        },
        **_stand_ins(runs, list(combinations)),
        "shared": _shared(runs),
        **({} if first.convention == "iau" else {"assumed": "one instrument, at one attitude to the source"}),
        "constancy": f"if all have one polarization, p = {tests}",
    }
    document = {
        "source": first.document["source"],
        "convention": first.convention,
        "provenance": provenance({}, files),
        "systematic_floor": best.floor,
        "samples": joined_fingerprints([run.samples for run in runs]),
        "runs": [
            {
                "name": run.name,
                "weights": {
                    method: float(one.shares_of_weight[index]) for method, one in combinations.items()
                },
            }
            for index, run in enumerate(runs)
        ],
        "constancy": {method: asdict(one.constancy) for method, one in combinations.items()},
    }
    return Analysis(
        document=document,
        facts=facts,
        invocation=invocation(),
        results=results,
        caption=f"{len(runs)} runs combined",
    )


def _rotation(run: _Run, first: _Run) -> Array:
    """Of (q, u), into the convention of the first."""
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
            "cannot be compared. Fit both with the source on the sky."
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


def _require_clear_sources(combination: Combination, result: Result) -> None:
    error = math.sqrt(np.trace(result.covariance) / 2)
    if combination.dilution * max(result.fraction, error) > _HARMLESS_BIAS * error:
        raise InputError(
            f"The source stands out too little in each run, so their mean in {combination.method} would be "
            f"about {100 * combination.dilution:.0f} % too low. Fit their events together, or in fewer runs."
        )


def _require_other_events(runs: Sequence[_Run], members: Sequence[Member]) -> None:
    for (run, one), (other_run, other) in itertools.combinations(zip(runs, members, strict=True), 2):
        are_shared = one.overlaps_in_energy(other) and (
            have_events_in_common(one.samples, other.samples) or run.holds(other_run) or other_run.holds(run)
        )
        if are_shared or np.array_equal(one.stokes, other.stokes):
            raise InputError(
                f"{one.name} and {other.name} hold some of the same events, which would count twice. Leave "
                "one out, or fit intervals that do not overlap."
            )


def _require_like_calibration(members: Sequence[Member]) -> None:
    uncorrected = [one.name for one in members if one.result.calibration is None]
    if 0 < len(uncorrected) < len(members):
        raise InputError(
            f"The fraction of {uncorrected[0]} is uncorrected, and so too low beside the others. Fit it with "
            "`polarized` runs, or leave it out."
        )


def _described(member: Member, share: float) -> str:
    (q, u), (q_error, u_error) = (
        member.stokes,
        np.sqrt(np.diag(member.rotation @ member.result.covariance @ member.rotation.T)),
    )
    name = "" if member.name.startswith("run ") else f"{member.name}: "
    return (
        f"{name}q = {q:.3f} +- {q_error:.3f}, u = {u:.3f} +- {u_error:.3f}; {100 * share:.0f} % of the weight"
    )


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
