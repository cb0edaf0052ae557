"""The event counts and live times that went into a job: entries for the JSON, and words for people."""

from collections import Counter
from typing import Any

from comptonpol.analysis.samples.fingerprint import fingerprints_of
from comptonpol.analysis.samples.response import Response
from comptonpol.arguments import show
from comptonpol.data.background import Background
from comptonpol.data.events import Events, describe_skipped
from comptonpol.data.exposure import GAPS, Exposure
from comptonpol.workflow.references import SimulatedResponse
from comptonpol.workflow.view import View

_MOST_LISTED = 1000


def reading_facts(*samples: Events) -> dict[str, str]:
    """The clock of the first sample, and what was assumed in reading them, if anything."""
    notes = "; ".join(dict.fromkeys(note for sample in samples for note in sample.notes))
    clock = next((sample.clock for sample in samples[:1] if sample.clock), None)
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
    beam = (
        f", at a fraction of {fraction:g} +- {error:g}"
        if error
        else f", at a fraction of {fraction:g}" * (fraction < 1)
    )
    return f"{len(response.unpolarized):,} unpolarized and {runs} {kind} events{beam}" + (
        skipped and f"; skipped {skipped}"
    )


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


def sample_sketches(view: View, response: Response | None) -> dict[str, str]:
    """The MinHash fingerprints of the samples, by which `combine` tells what runs have in common."""
    runs = response.runs if response else ()
    return {
        **fingerprints_of("events", view.chunks()),
        **fingerprints_of("background", [view.background.events] if view.background else []),
        **fingerprints_of("unpolarized", runs[:1]),
        **fingerprints_of("polarized", runs[1:]),
    }


def background_entry(background: Background | None) -> dict[str, Any] | None:
    if background is None:
        return None
    events = background.events
    return {
        "read": len(events),
        "skipped": dict(events.skipped),
        "scale": background.scale,
        "scale_error": background.scale * background.scale_error,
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
        facts["gaps"] = f"found from the events: {', '.join(map(show, gaps[:5]))}" + ", and more" * (
            len(gaps) > 5
        )
    return facts
