"""`analyse` for polarimeters that give only azimuths."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from comptonpol.analysis.binned import BIN_TRIALS, Axis, doubts_of, gather_bins
from comptonpol.analysis.checks.off_intervals import interval_warnings
from comptonpol.analysis.histograms.measurement import METHOD, HistogramMeasurement
from comptonpol.analysis.histograms.response import BinnedResponse, Pattern
from comptonpol.analysis.histograms.sky_angle import rotation_to_sky, why_no_sky_angle
from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.results.binned import BinnedResult
from comptonpol.analysis.results.overview import Overview
from comptonpol.analysis.results.result import Result
from comptonpol.analysis.samples.fingerprint import fingerprint_of_numbers
from comptonpol.analysis.verdict import Reporting
from comptonpol.data.azimuths import Polarimeter
from comptonpol.errors import InputError
from comptonpol.findings import Finding, coded
from comptonpol.frames.source import Source, as_source
from comptonpol.workflow.account import Account, missed_pulses
from comptonpol.workflow.azimuth_bins import Binning, as_groups, as_modulation, counts_of
from comptonpol.workflow.bins import phase_axis, time_axis
from comptonpol.workflow.event_counts import sample_sketches
from comptonpol.workflow.objects import as_floor, as_methods
from comptonpol.workflow.observation import Observation, is_auto
from comptonpol.workflow.provenance import invocation, provenance
from comptonpol.workflow.view import View

_FOR_WHOLE_EVENTS = (
    "energy_bins",
    "horizon_deg",
    "position_error_deg",
    "index_error",
    "fit_spectrum",
    "self_background",
    "orientation",
    "max_off_axis_deg",
)


@dataclass(frozen=True, eq=False)
class Described:
    """A response, or a modulation factor, with its part of the output."""

    pattern: Pattern
    document: dict[str, Any]
    facts: dict[str, str]
    samples: dict[str, str]

    @classmethod
    def of_response(cls, response: BinnedResponse) -> "Described":
        pattern, sketch = response.pattern(), fingerprint_of_numbers(response.polarized)
        assert response.spectrum is not None
        facts = {"assumed": f"{response.spectrum.name}, and that the response was made for this source"}
        document = {"name": response.name, "bins": len(pattern.azimuth), "spectrum": response.spectrum.name}
        return cls(pattern, document, facts | {"response": str(response)}, {"unpolarized": sketch})

    @classmethod
    def of_modulation(cls, modulation: Any, binning: Binning, unpolarized: Any) -> "Described":
        factor, error = as_modulation(modulation)
        pattern = Pattern.of_modulation(binning.azimuth, binning.span_deg, factor, error, unpolarized)
        level = "the column unpolarized, " + ("with Poisson's errors" if pattern.noise.any() else "as exact")
        facts = {
            "response": f"a modulation factor of {factor:g}"
            + f" +- {error:g}" * bool(error)
            + f", {binning.words}",
            "unpolarized": "assumed to be flat" if unpolarized is None else level,
        }
        samples = {"polarized": fingerprint_of_numbers(np.array([factor, error]))}
        samples |= {} if unpolarized is None else {"unpolarized": fingerprint_of_numbers(unpolarized)}
        document = {
            "modulation_factor": factor,
            "modulation_factor_error": error,
            "bins": len(binning.azimuth),
        }
        return cls(pattern, document, facts, samples)


def require_plain(name: str, options: Mapping[str, Any]) -> None:
    """`options` are by the names of the arguments."""
    selection = options["selection"]
    given = [f"`{option}`" for option in _FOR_WHOLE_EVENTS if options.get(option) not in (None, False)]
    given += [
        f"`{cut}`" for cut, value in (vars(selection) if selection else {}).items() if value is not None
    ]
    if given:
        raise InputError(f"{name} has only azimuths, and a response for all of them. Drop {given[0]}.")
    if METHOD not in as_methods(options["method"]):
        raise InputError(f"{name} has only azimuths, which allow `method='{METHOD}'` alone. Drop `method`.")


def analyse_azimuths(observation: Observation, response: Any, arguments: Mapping[str, Any]) -> Analysis:
    """`arguments` are those of `analyse`."""
    name, histogram, modulation = (
        observation.events.name,
        observation.histogram,
        arguments["modulation_factor"],
    )
    options = {**observation.arguments, **arguments}
    require_plain(name, options | {"orientation": observation.orientation})
    view, polarimeter = observation.whole_view(), observation.events.polarimeter
    assert polarimeter is not None
    binning = Binning.of_histogram(histogram) if histogram else Binning.of_events(view)
    if isinstance(response, BinnedResponse) and modulation is None and polarimeter.bins:
        described = Described.of_response(response)
        if len(response.azimuth) != polarimeter.bins:
            raise InputError(
                f"{name} has {polarimeter.bins} bins of azimuth, and {response.name} has "
                f"{len(response.azimuth)}. Give the response that was made for these events."
            )
    elif response is None and modulation is not None:
        described = Described.of_modulation(modulation, binning, histogram and histogram.unpolarized)
    else:
        ways = "its .prsp as `response`, or with " * bool(polarimeter.bins)
        raise InputError(
            f"{name} has only azimuths. Fit it with {ways}`modulation_factor`, and no other references."
        )
    if is_auto(arguments["source"]):
        raise InputError(f"The azimuths of {name} do not tell where the source is. Drop `source`.")
    source = polarimeter.source if arguments["source"] is None else as_source(arguments["source"])
    reporting, findings = _reporting(described if response else None, polarimeter, source, arguments)

    counts = counts_of(histogram, options) if histogram else binning.counts(view)
    groups = as_groups(arguments["bin_groups"], len(counts.on))
    measurement = HistogramMeasurement(
        counts, described.pattern, groups, [*findings, *_warnings(observation, view)]
    )
    measurement = measurement.mended() if arguments["mend"] else measurement
    trials, seed = arguments["trials"], arguments["seed"]
    result = measurement.result(reporting, trials, seed)
    axes = (
        []
        if arguments["time_bins"] is None
        else [time_axis(arguments["time_bins"], view, is_stated=bool(observation.on))]
    )
    axes += (
        [] if arguments["phase_bins"] is None else [phase_axis(arguments["phase_bins"], observation, view)]
    )

    def binned(axis: Axis) -> BinnedResult:
        def fit(first: int, last: int, seed: int | None) -> Result:
            part = measurement.of_part(binning.counts_in(view, axis, first, last), doubts_of(result))
            return part.result(
                reporting, 0 if seed is None else min(trials, BIN_TRIALS), seed or 0, with_minos=False
            )

        return gather_bins(METHOD, axis, fit, seed, has_own_references=False)

    account, samples = Account.of(observation, view), sample_sketches(view, None) | described.samples
    document, facts = account.completed(None, None)
    if histogram:
        samples |= {
            "events": fingerprint_of_numbers(counts.on),
            "background": fingerprint_of_numbers(counts.off) * bool(counts.off.any()),
        }
        document["events"] |= {
            "read": round(counts.on.sum()),
            "on_source": round(counts.on.sum()),
            "notes": [histogram.note],
        }
        errors = "Poisson's errors" if histogram.error is None else "its own errors"
        facts = {
            "histogram": f"{len(counts.on)} bins over {histogram.span_deg} deg, with {errors}",
            "background": _describe_column(histogram.background is not None, options["background_scale"]),
            "read as": histogram.note,
        }
    used = measurement.groups
    facts |= described.facts | ({} if used is None else {"groups of bins": ",".join(map(str, used))})
    files = (*observation.files, *(response.files if response else ()))
    return Analysis(
        document={
            "source": str(source or "not given"),
            "local_source": None,
            "convention": reporting.convention,
            "provenance": provenance(options, files),
            **document,
            "response": described.document | {"bin_groups": None if used is None else used.tolist()},
            "samples": samples,
        },
        facts=({"source": str(source)} if source else {}) | facts,
        invocation=invocation(),
        results={METHOD: result},
        bins={axis.name: {METHOD: binned(axis)} for axis in axes},
        overview=partial(Overview, account.light_curve) if account.light_curve else None,
    )


def _reporting(
    response: Described | None, polarimeter: Polarimeter, source: Source | None, arguments: Mapping[str, Any]
) -> tuple[Reporting, list[Finding]]:
    asked, own = arguments["convention"], Reporting("histogram", as_floor(arguments["systematic_floor"]))
    if response is None:
        if asked is not None:
            raise InputError(
                "With `modulation_factor` the angle is in the data's own azimuth. Drop `convention`."
            )
        return own, []
    if asked not in (None, "iau", "response"):
        raise InputError("With a .prsp, `convention` is iau or response.")
    own = replace(own, convention="response")
    if asked == "response":
        return own, []
    if (why := why_no_sky_angle(response.pattern, polarimeter, source)) is None:
        assert source is not None
        return replace(own, convention="iau", rotation=rotation_to_sky(polarimeter, source)), []
    if asked:
        raise InputError(f"These files support no angle on the sky: {why}. Drop `convention`.")
    text = (
        f"The angle is the response's own PA_IN. Do not quote it as an angle on the sky: {why}. The "
        "fraction is not affected."
    )
    return own, [Finding("angle-frame", text)]


def _warnings(observation: Observation, view: View) -> Iterator[Finding]:
    yield from coded("observation", view.warnings)
    yield from missed_pulses(observation, view)
    if view.background and observation.off:
        yield from interval_warnings(view.background, observation.off, None, view.counts)


def _describe_column(has_background: bool, scale: Any) -> str:
    if not has_background:
        return "none assumed"
    return (
        "its column, taken as exact"
        if scale is None
        else f"its column, as counts that are scaled by {scale:g}"
    )
