"""The event counts and live times that went into a job: entries for the JSON, and words for people."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from comptonpol.analysis.checks.limits import COUNTS_PER_BIN
from comptonpol.analysis.reduction.off_events import OffEvents
from comptonpol.analysis.reduction.source_data import SourceData
from comptonpol.analysis.results.overview import Overview
from comptonpol.analysis.samples.fingerprint import fingerprints_of
from comptonpol.analysis.samples.references import References
from comptonpol.analysis.samples.response import Response
from comptonpol.arguments import show
from comptonpol.data.background import Background
from comptonpol.data.events import Events, describe_skipped
from comptonpol.data.exposure import GAPS, Exposure
from comptonpol.data.origins import InputFile
from comptonpol.workflow.references import SimulatedResponse

_MOST_LISTED = 1000


class Record(NamedTuple):
    """What went into an analysis: keys of its JSON, facts for people, the response's files, and figures."""

    document: dict[str, Any]
    facts: dict[str, str]
    files: Sequence[InputFile] = ()
    overview: Callable[[], Overview] | None = None


def observation_record(
    data: SourceData, references: References | None, off_events: OffEvents | None = None
) -> Record:
    """An observation's cut flow, time and background. The `references` have the scale that a fit found."""
    events, background, exposures = data.events, data.background, (data.exposure, data.off_exposure)
    entry, words = None, describe_background(background)
    if background:
        is_fitted = background.is_free
        if references:
            scale, error = references.background_scale, references.scale_error
            background = replace(background, scale=scale, scale_error=error)
        entry = {**(background_entry(background) or {}), "is_scale_fitted": is_fitted}
        words = describe_background(background) + ", as fitted" * is_fitted
    rate = background.rate if background and data.off else None
    is_sampled = references is not None and not data.stream.is_held
    document = {
        "events": {
            "read": data.read,
            "skipped": dict(events.skipped),
            "on_source": data.counts,
            "left_out": dict(data.left_out),
            "notes": events.notes,
            **({"in_memory": len(events)} if is_sampled else {}),
        },
        "exposure": exposure_entry(*exposures),
        "checked": {
            "background-rate": bool(rate and rate.degrees_of_freedom),
            "off-azimuth": bool(
                rate and background and len(background.events) >= COUNTS_PER_BIN * max(len(data.off), 2)
            ),
            "missed-pulse": bool(data.on) and data.read > data.counts + sum(data.left_out.values()),
        },
        "background": entry,
        **({"self_background": str(off_events)} if off_events else {}),
    }
    losses = (("skipped", events.skipped), ("left out for", data.left_out))
    facts = {
        "events": f"{data.read:,} read, {data.counts:,} on source"
        + "".join(f"; {word} {describe_skipped(counts)}" for word, counts in losses if counts),
        **exposure_facts(*exposures),
        "background": f"from the observation itself: {off_events}" if off_events else words,
        **reading_facts(events, *([background.events] if background else [])),
    }
    if is_sampled:
        purposes = "the checks, the figures and any fitted spectrum"
        facts["in memory"] = f"{len(events):,} of the events, for {purposes}"
    if references and background and references.background_share > background.stream.share:
        facts["background"] += f"; {len(background.events):,} of them are used, which is enough"
    return Record(document, facts)


def describe_background(background: Background | None) -> str:
    if background is None:
        return "none assumed"
    scale, rate = background.event_scale, background.rate
    error = f" +- {scale * background.scale_error:.2g}" * bool(background.scale_error)
    curve = f"; its rate is a polynomial of order {rate.order}" if rate and rate.order else ""
    kind = background.description or f"events of {background.events.name}"
    return f"{background.stream.count:,} {kind}, scaled by {scale:.5g}{error}{curve}"


def reading_facts(*samples: Events) -> dict[str, str]:
    """The clock of the first sample, and what was assumed in reading them, if anything."""
    notes = "; ".join(dict.fromkeys(note for sample in samples for note in sample.notes))
    clock = samples[0].clock if samples else None
    return ({"clock": str(clock)} if clock else {}) | ({"read as": notes} if notes else {})


def response_facts(response: Response) -> dict[str, str]:
    facts = {}
    if isinstance(response, SimulatedResponse) and response.spectrum:
        engine = ", Geant4" if response.instrument.engine == "geant4" else ""
        facts["assumed"] = f"{response.instrument.name}, {response.spectrum.name}{engine}"
    elif response.spectrum:
        facts["assumed"] = response.spectrum.name
    facts["response"] = describe_response(response)
    return facts | {f"{label} (response)": text for label, text in reading_facts(*response.runs).items()}


def describe_response(response: Response) -> str:
    if response.unpolarized is None:
        return "an ideal polarimeter"
    runs = " + ".join(f"{len(run):,}" for run in response.runs[1:]) or "no"
    if response.fluence is not None:
        return f"{len(response.unpolarized):,} unpolarized and {runs} polarized events, simulated"
    own = response.runs[:1] if response.opposite else response.runs
    skipped = describe_skipped(sum((Counter(run.skipped) for run in own), Counter[str]()))
    kind = "simulated polarized" if response.opposite else "polarized"
    fraction, error = response.polarized_fraction, response.polarized_fraction_error
    stated = f", at a fraction of {fraction:g}" + f" +- {error or 0:g}" * bool(error)
    beam = stated * bool(error or fraction < 1)
    events = f"{len(response.unpolarized):,} unpolarized and {runs} {kind} events"
    return events + beam + (skipped and f"; skipped {skipped}")


def response_entry(response: Response) -> dict[str, Any]:
    runs = [
        {"name": run.name, "read": len(run), "skipped": dict(run.skipped), "notes": run.notes}
        for run in response.runs
    ]
    return {
        "source": str(response.source),
        "unpolarized": runs[0] if runs else None,
        "polarized": runs[1 : 1 + len(response.polarized)],
        "opposite": runs[1 + len(response.polarized) :],
        "is_summed": response.is_summed,
        "polarized_fraction": response.polarized_fraction,
        "polarized_fraction_error": response.polarized_fraction_error,
        "effective_area_cm2": response.effective_area_cm2,
    }


def sample_fingerprints(data: SourceData, response: Response | None) -> dict[str, str]:
    """The MinHash fingerprints of the samples, by which `combine` tells what runs have in common."""
    runs = response.runs if response else ()
    return {
        **fingerprints_of("events", data.stream.chunks()),
        **fingerprints_of("background", data.background.stream.chunks() if data.background else []),
        **fingerprints_of("unpolarized", runs[:1]),
        **fingerprints_of("polarized", runs[1:]),
    }


def background_entry(background: Background | None) -> dict[str, Any] | None:
    if background is None:
        return None
    return {
        "read": background.stream.count,
        "skipped": dict(background.events.skipped),
        "scale": background.event_scale,
        "scale_error": background.event_scale * background.scale_error,
        "order": background.rate.order if background.rate else None,
    }


def exposure_entry(on: Exposure | None, off: Exposure | None = None) -> dict[str, Any] | None:
    if on is None:
        return None
    gaps = [one.removed[GAPS].intervals for one in (on, off) if one and GAPS in one.removed]
    return {
        "live_s": {"on": on.live.total, "off": off.live.total if off else None},
        "lost_s": on.lost_seconds,
        "lost_off_s": off.lost_seconds if off else {},
        "gaps": sorted(gap for each in gaps for gap in each[:_MOST_LISTED].tolist()),
    }


def exposure_facts(on: Exposure | None, off: Exposure | None = None) -> dict[str, str]:
    facts = {label: str(one) for label, one in (("exposure", on), ("exposure off source", off)) if one}
    if gaps := (exposure_entry(on, off) or {}).get("gaps"):
        more = ", and more" * (len(gaps) > 5)
        facts["gaps"] = f"found from the events: {', '.join(map(show, gaps[:5]))}{more}"
    return facts
