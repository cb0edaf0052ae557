"""The steps of a fit and of a forecast for a polarimeter that gives only azimuths."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from comptonpol.analysis.azimuths.fit import HistogramFit
from comptonpol.analysis.azimuths.response import AzimuthResponse, BinnedResponse
from comptonpol.analysis.azimuths.sky_angle import rotation_to_sky, why_no_sky_angle
from comptonpol.analysis.datasets.azimuths import METHOD, expected_azimuths
from comptonpol.analysis.datasets.dataset import Reporting
from comptonpol.analysis.fitting.verdict import forecast_of
from comptonpol.analysis.models.model import Model
from comptonpol.analysis.reduction.azimuth_bins import AzimuthBins, as_groups, as_modulation, counts_of
from comptonpol.analysis.reduction.azimuths import AzimuthReduction
from comptonpol.analysis.reduction.backgrounds.from_sample import stated_background
from comptonpol.analysis.reduction.backgrounds.kind import BackgroundOptions
from comptonpol.analysis.reduction.light_curve import interval_findings, whole_light_curve
from comptonpol.analysis.reduction.points.expected import ExpectedPoints
from comptonpol.analysis.reduction.settings import Settings
from comptonpol.analysis.reduction.visibility import planned_time
from comptonpol.analysis.results.model_forecast import ModelForecast
from comptonpol.analysis.results.overview import Overview
from comptonpol.analysis.results.result import Forecast
from comptonpol.analysis.samples.fingerprint import fingerprint_of_numbers
from comptonpol.analysis.uncertainty.on_off import EXACT, OnOff
from comptonpol.arguments import NumberPair, positive
from comptonpol.data.azimuths import Histogram, Polarimeter
from comptonpol.data.background import relative_error
from comptonpol.errors import InputError
from comptonpol.findings import Finding
from comptonpol.frames.source import Source, as_source
from comptonpol.runtime.arrays import Array
from comptonpol.workflow.objects import as_light_curve
from comptonpol.workflow.observation import Observation
from comptonpol.workflow.planned_models import PlannedModels
from comptonpol.workflow.record import (
    Record,
    background_entry,
    describe_background,
    observation_record,
    sample_fingerprints,
)

_NEED_AN_AREA = ("fluence", "energy_fluence", "band", "target_mdp", "spectrum")
_NEED_A_TIME = ("sky", "sky_scale", "duration", "good_times")


@dataclass(frozen=True, eq=False)
class StatedResponse:
    """A .prsp or a modulation factor, with its entry in the JSON, its facts and its fingerprints."""

    response: AzimuthResponse
    entry: dict[str, Any]
    facts: dict[str, str]
    samples: dict[str, str]

    @classmethod
    def of_file(cls, binned: BinnedResponse) -> "StatedResponse":
        response = binned.folded()
        assert binned.spectrum is not None
        entry = {"name": binned.name, "bins": len(response.azimuth), "spectrum": binned.spectrum.name}
        assumed = f"{binned.spectrum.name}, and that the response was made for this source"
        samples = {"unpolarized": fingerprint_of_numbers(binned.polarized)}
        return cls(response, entry, {"assumed": assumed, "response": str(binned)}, samples)

    @classmethod
    def of_modulation(
        cls, modulation: NumberPair, bins: AzimuthBins, unpolarized: Array | None
    ) -> "StatedResponse":
        factor, error = as_modulation(modulation)
        response = AzimuthResponse.of_modulation(bins.azimuth, bins.span_deg, factor, error, unpolarized)
        level = "the column unpolarized, " + ("with Poisson's errors" if response.noise.any() else "as exact")
        facts = {
            "response": f"a modulation factor of {factor:g}{f' +- {error:g}' * bool(error)}, {bins.words}",
            "unpolarized": "assumed to be flat" if unpolarized is None else level,
        }
        samples = {"polarized": fingerprint_of_numbers(np.array([factor, error]))}
        samples |= {} if unpolarized is None else {"unpolarized": fingerprint_of_numbers(unpolarized)}
        entry = {"modulation_factor": factor, "modulation_factor_error": error, "bins": len(bins.azimuth)}
        return cls(response, entry, facts, samples)


def standard_alone(settings: Settings) -> Settings:
    """The settings with the one method that azimuths allow."""
    if METHOD not in settings.methods:
        raise InputError(f"Data that have only azimuths allow `method='{METHOD}'` alone. Drop `method`.")
    return replace(settings, methods=[METHOD])


def reduce_azimuths(
    observation: Observation, response: object, settings: Settings, arguments: Mapping[str, Any]
) -> tuple[AzimuthReduction, Record]:
    """The observation with its .prsp or its modulation factor. `arguments` are those of `analyse`."""
    data, histogram, modulation = observation.data, observation.histogram, arguments["modulation_factor"]
    name, polarimeter = data.events.name, data.events.polarimeter
    assert polarimeter is not None
    bins = AzimuthBins.of_histogram(histogram) if histogram else AzimuthBins.of_events(data.events)
    source = polarimeter.source if arguments["source"] is None else as_source(arguments["source"])
    if isinstance(response, BinnedResponse) and modulation is None and polarimeter.bins:
        stated = StatedResponse.of_file(response)
        if len(response.azimuth) != polarimeter.bins:
            raise InputError(
                f"{name} has {polarimeter.bins} bins of azimuth, and {response.name} has "
                f"{len(response.azimuth)}. Give the response that was made for these events."
            )
        reporting, findings = _frame_of_angles(stated.response, polarimeter, source, settings.convention)
    elif response is None and modulation is not None:
        stated = StatedResponse.of_modulation(modulation, bins, histogram.unpolarized if histogram else None)
        reporting, findings = Reporting("histogram"), []
        if settings.convention is not None:
            raise InputError(
                "With `modulation_factor` the angle is in the data's own azimuth. Drop `convention`."
            )
    else:
        ways = "its .prsp as `response`, or with " * bool(polarimeter.bins)
        raise InputError(
            f"{name} has only azimuths. Fit it with {ways}`modulation_factor`, and no other references."
        )

    record, samples = observation_record(data, None), sample_fingerprints(data, None) | stated.samples
    if histogram:
        counts = counts_of(histogram, arguments["background_scale"], arguments["background_scale_error"])
        samples["events"] = fingerprint_of_numbers(counts.on)
        samples["background"] = fingerprint_of_numbers(counts.off) * bool(counts.off.any())
        record = _histogram_record(record, histogram, arguments["background_scale"])
    else:
        counts = bins.against(bins.total(data.stream), data.events, data.background, data.live)
    reduction = AzimuthReduction(
        data=data,
        bins=bins,
        counts=counts,
        response=stated.response,
        groups=as_groups(arguments["bin_groups"], len(counts.on)),
        reporting=reporting,
        floor=settings.floor,
        findings=[*findings, *interval_findings(data, data.background, None)],
        fingerprints=samples,
    )
    reduction = reduction.mended() if settings.mend else reduction
    groups, light_curve = reduction.groups, whole_light_curve(data)
    document = {
        "source": str(source or "not given"),
        "local_source": None,
        **record.document,
        "response": stated.entry | {"bin_groups": None if groups is None else groups.tolist()},
        "follows_the_attitude": False,
        "samples": samples,
    }
    facts = ({"source": str(source)} if source else {}) | record.facts | stated.facts
    if groups is not None:
        facts["groups of bins"] = ",".join(map(str, groups))
    files = response.files if isinstance(response, BinnedResponse) else ()
    return reduction, Record(document, facts, files, (lambda: Overview(light_curve)) if light_curve else None)


def azimuth_forecast(
    response: BinnedResponse,
    options: BackgroundOptions,
    settings: Settings,
    models: Mapping[str, Model],
    given: Mapping[str, Any],
) -> tuple[dict[str, Forecast], dict[str, ModelForecast], Record, list[Finding]]:
    """The forecasts for a .prsp, what went into them, and warnings. `given` are `sensitivity`'s arguments."""
    settings, source_counts = standard_alone(settings), positive("counts", given["counts"], "")
    refused = [name for name in (*_NEED_AN_AREA, *_NEED_A_TIME) if not (models and name == "duration")]
    if source_counts is None or any(given[name] is not None for name in refused):
        raise InputError(
            f"The areas in a .prsp are not to be trusted, and it knows no time. With {response.name}, give "
            "the source as `counts` and any background as `background` or `background_counts`."
        )
    stated, background, notes = StatedResponse.of_file(response), None, []
    shares = stated.response.levels[0] / stated.response.levels[0].sum()
    expected = positive("background_counts", options.background_counts, "")
    if options.background is None and expected and options.background_scale is None:
        error = relative_error("background_scale_error", options.background_scale_error, is_fitted=False)
        counts, words = OnOff(shares, shares * expected / EXACT, EXACT, error), f"{expected:g} counts"
        text = "Without `background` the background is taken to be known, and to look like the source."
        notes.append(Finding("assumed-background", text))
    else:
        background = (sample := stated_background(options, None)) and sample.whole()
        bins = AzimuthBins(np.arange(len(shares)) * 2 * np.pi / len(shares), 360, "")
        counts, words = bins.against(shares, None, background, None), describe_background(background)
    counts = replace(counts, on=source_counts * shares + counts.scale * counts.off)
    dataset = expected_azimuths(HistogramFit.of(counts, stated.response), settings.floor)
    forecast = replace(forecast_of(dataset, settings.trials, settings.seed), _asked_counts=source_counts)
    curve = None if given["light_curve"] is None else as_light_curve(given["light_curve"])
    planned = PlannedModels.of(models, planned_time(None, given["duration"], None), curve)
    expected_for = partial(ExpectedPoints.of_azimuths, dataset, counts, stated.response)
    forecasts = planned.forecasts(expected_for, METHOD, settings.seed)
    document = {
        "source": str(given["source"] or "not given"),
        "source_counts": source_counts,
        "exposure": None,
        "background": background_entry(background),
        "response": stated.entry,
    }
    facts = {"source": f"{source_counts:,.0f} counts", "background": words, **stated.facts, **planned.facts}
    record = Record(document, facts, background.events.files if background else ())
    return {METHOD: forecast}, forecasts, record, notes


def _frame_of_angles(
    response: AzimuthResponse, polarimeter: Polarimeter, source: Source | None, asked: str | None
) -> tuple[Reporting, list[Finding]]:
    """The IAU convention where the files support it, and else the response's own angles."""
    if asked not in (None, "iau", "response"):
        raise InputError("With a .prsp, `convention` is iau or response.")
    if asked == "response":
        return Reporting("response"), []
    if (why := why_no_sky_angle(response, polarimeter, source)) is None:
        assert source is not None
        return Reporting("iau", rotation_to_sky(polarimeter, source)), []
    if asked:
        raise InputError(f"These files support no angle on the sky: {why}. Drop `convention`.")
    text = (
        f"The angle is the response's own PA_IN. Do not quote it as an angle on the sky: {why}. The "
        "fraction is not affected."
    )
    return Reporting("response"), [Finding("angle-frame", text)]


def _histogram_record(record: Record, histogram: Histogram, scale: float | None) -> Record:
    total, background = round(histogram.counts.sum()), "none assumed"
    if histogram.background is not None:
        background = (
            f"its column, as counts that are scaled by {scale:g}" if scale else "its column, taken as exact"
        )
    errors = "Poisson's errors" if histogram.error is None else "its own errors"
    facts = {
        "histogram": f"{len(histogram.counts)} bins over {histogram.span_deg} deg, with {errors}",
        "background": background,
        "read as": histogram.note,
    }
    events = record.document["events"] | {"read": total, "on_source": total, "notes": [histogram.note]}
    return Record(record.document | {"events": events}, facts)
