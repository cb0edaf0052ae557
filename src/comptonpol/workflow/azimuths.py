"""The arguments and the record of a polarimeter that gives only azimuths."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from comptonpol.analysis.azimuths.response import AzimuthResponse, BinnedResponse
from comptonpol.analysis.azimuths.sky_angle import rotation_to_sky, why_no_sky_angle
from comptonpol.analysis.datasets.azimuths import METHOD
from comptonpol.analysis.datasets.dataset import Reporting
from comptonpol.analysis.reduction.azimuth_bins import AzimuthBins, as_groups, as_modulation, counts_of
from comptonpol.analysis.reduction.azimuths import AzimuthReduction
from comptonpol.analysis.reduction.light_curve import interval_findings, whole_light_curve
from comptonpol.analysis.reduction.settings import Settings
from comptonpol.analysis.results.overview import Overview
from comptonpol.analysis.samples.fingerprint import fingerprint_of_numbers
from comptonpol.arguments import NumberPair
from comptonpol.data.azimuths import Histogram, Polarimeter
from comptonpol.errors import InputError
from comptonpol.findings import Finding
from comptonpol.frames.source import Source, as_source
from comptonpol.runtime.arrays import Array
from comptonpol.workflow.observation import Observation
from comptonpol.workflow.record import Record, observation_record, sample_fingerprints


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
        record = _of_histogram(record, histogram, arguments["background_scale"])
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
    return reduction, Record(
        {
            "source": str(source or "not given"),
            "local_source": None,
            **record.document,
            "response": stated.entry | {"bin_groups": None if groups is None else groups.tolist()},
            "samples": samples,
        },
        ({"source": str(source)} if source else {})
        | record.facts
        | stated.facts
        | ({} if groups is None else {"groups of bins": ",".join(map(str, groups))}),
        response.files if isinstance(response, BinnedResponse) else (),
        (lambda: Overview(light_curve)) if light_curve else None,
    )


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


def _of_histogram(record: Record, histogram: Histogram, scale: float | None) -> Record:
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
