"""What a file or an object holds."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from os import fspath
from pathlib import Path

import numpy as np

from comptonpol.analysis.checks.references import UNCORRECTED
from comptonpol.analysis.results.outcome import Outcome
from comptonpol.analysis.samples.response import Response
from comptonpol.data.events import Events, describe_skipped
from comptonpol.data.exposure import Exposure
from comptonpol.data.orientation import Orientation
from comptonpol.data.steps import Steps
from comptonpol.findings import coded
from comptonpol.io.events.formats import file_format
from comptonpol.io.events.reading import EventInput, Reader, is_table_of_stokes_points
from comptonpol.io.instruments.loading import BUILT_IN, is_geomega, read_instrument
from comptonpol.io.orientation import read_orientation
from comptonpol.io.stokes_points import read_stokes_points
from comptonpol.simulation.geometry.survey import ROLES, masses, overlaps
from comptonpol.simulation.instrument import Instrument
from comptonpol.workflow.features import STOKES_POINTS, require_compatible
from comptonpol.workflow.files import Columns, read_response, reader_for
from comptonpol.workflow.objects import InstrumentLike, is_text
from comptonpol.workflow.provenance import invocation
from comptonpol.workflow.record import reading_facts, response_entry, response_facts
from comptonpol.workflow.stokes_points import table_entry, table_facts

_MOST_LISTED, _MOST_CLASHES = 1000, 5
_IN_AN_OVERLAP = "The later volume counts there, the masses count both, and Geant4 may differ."


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Description(Outcome):
    """A summary of a file or an object. It prints as a table, and `to_dict()` has the numbers.

    Attributes:
        warnings: Sentences on what may be wrong.
    """

    instrument: Instrument | None = None
    """The instrument that is described, for a report to draw."""


def describe(
    subject: EventInput | Response | Instrument,
    *,
    columns: Columns = None,
    detector_effects: InstrumentLike | None = None,
) -> Description:
    """Summarise events, hits, Stokes points, a response, an orientation or an instrument, of any size.

    Args:
        subject: A file or the name of a built-in instrument; or Events, a table, a Response or an Instrument.
        columns: A table's names for our columns, as in `read_events`.
        detector_effects: The instrument in which hits are true deposits, as in `read_events`.
    """
    reader = reader_for(columns, detector_effects, 0)
    if is_text(subject):
        description = _describe_file(fspath(subject), reader)
    elif isinstance(subject, Instrument):
        description = _describe_instrument(subject)
    elif isinstance(subject, Response):
        description = _describe_response(subject)
    else:
        description = _describe_table(subject, "in memory", reader)
    return replace(description, invocation=invocation())


def _describe_file(name: str, reader: Reader) -> Description:
    path = BUILT_IN.get(name, Path(name))
    form = file_format(path)
    if form == "instrument" or (form == "text" and is_geomega(name)):
        return _describe_instrument(read_instrument(name))
    if form == "response":
        return _describe_response(read_response(path))
    if form == "prsp":
        binned = read_response(path)
        shape = dict(zip(("bins", "angles", "energies"), binned.polarized.shape, strict=True))
        return Description(
            document={"kind": "binned response", **shape},
            facts={"kind": "binned response", "response": str(binned)},
        )
    if form == "orientation":
        return _describe_orientation(read_orientation(path))
    return _describe_table(path, form, reader)


def _describe_table(origin: EventInput, form: str, reader: Reader) -> Description:
    if not isinstance(origin, Events) and is_table_of_stokes_points(origin):
        require_compatible([STOKES_POINTS], {"columns": reader.columns, "detector_effects": reader.effects})
        table = read_stokes_points(origin)
        return Description(
            document={"kind": "stokes points", **table_entry(table)},
            facts={"kind": f"a table of Stokes points ({form})", **table_facts(table)},
        )
    if (histogram := reader.histogram(origin)) is None:
        return _describe_events(origin, form, reader)
    counts, span = histogram.counts, histogram.span_deg
    return Description(
        document={"kind": "histogram", "bins": len(counts), "span_deg": span, "counts": float(counts.sum())},
        facts={
            "kind": f"a histogram of {len(counts)} bins over {span} deg",
            "counts": f"{counts.sum():,.6g}",
            "read as": histogram.note,
        },
    )


def _describe_response(response: Response) -> Description:
    return Description(
        document={"kind": "response", **response_entry(response)},
        facts={"kind": "response", "source": str(response.source), **response_facts(response)},
        general=[
            *coded("references", response.warnings),
            *coded("uncorrected", [UNCORRECTED] if response.unpolarized and not response.polarized else []),
        ],
    )


def _describe_orientation(orientation: Orientation) -> Description:
    count, (start, stop) = len(orientation.time), orientation.time[[0, -1]]
    live, has_earth = orientation.live, orientation.altitude is not None
    document = {"kind": "orientation", "attitudes": count, "time": [start, stop]}
    document |= {"live_s": live.total if live else None, "has_earth": has_earth}
    facts = {"kind": "orientation", "attitudes": f"{count:,}", "time": f"{start:.3f} to {stop:.3f} s"}
    facts["live time"] = _live_time(orientation.span, live)
    facts["the Earth"] = "its place is given" if has_earth else "not given"
    return Description(document=document, facts=facts, general=coded("input", orientation.warnings))


def _live_time(span: Steps, live: Steps | None) -> str:
    return str(Exposure.over(span).limited_to(live)) if live else "not given"


def _describe_instrument(instrument: Instrument) -> Description:
    path = instrument.files[0].name if instrument.files else None
    by_role, by_material = dict.fromkeys(reversed(ROLES), 0.0), defaultdict[str, float](float)
    for volume, grams in zip(instrument.volumes, masses(instrument).tolist(), strict=True):
        by_role[volume.role] += grams / 1000
        by_material[volume.material.name] += grams / 1000
    sensitive = [volume for volume in instrument.volumes if volume.role == "sensitive"]
    places = ((one.name, one.rotation @ one.shape.bounds.mean(axis=0) + one.position) for one in sensitive)
    centres = {name: at.round(6).tolist() for name, at in places} if len(sensitive) <= _MOST_LISTED else None
    clashes = list(overlaps(instrument))
    by_role = {"total": sum(by_role.values()), **by_role}
    document = {
        "kind": "instrument",
        "name": instrument.name,
        "file": path,
        "volumes": len(instrument.volumes),
        "sensitive_volumes": len(sensitive),
        "mass_kg": by_role,
        "mass_kg_by_material": {name: mass for name, mass in by_material.items() if mass > 0},
        "beam_radius_cm": instrument.bounding_sphere[1],
        "sensitive_centres_cm": centres,
        "overlaps": clashes,
    }

    def listed(parts: dict[str, float]) -> str:
        return ", ".join(f"{name} {mass:.4g} kg" for name, mass in parts.items() if mass > 0)

    facts = {
        "instrument": f"{instrument.name}: {instrument.description}".removesuffix(": "),
        "file": str(path),
        "volumes": f"{len(instrument.volumes):,}, of which {len(sensitive):,} sensitive",
        "mass": listed(by_role),
        "materials": listed(by_material),
        "beam radius": f"{instrument.bounding_sphere[1]:.2f} cm",
    }
    notes = [
        *instrument.warnings,
        *(f"{clash}, as may copies placed alike. {_IN_AN_OVERLAP}" for clash in clashes[:_MOST_CLASHES]),
        *[f"There are {len(clashes):,} such overlaps; the JSON lists all."] * (len(clashes) > _MOST_CLASHES),
    ]
    return Description(document=document, facts=facts, general=coded("input", notes), instrument=instrument)


def _describe_events(origin: EventInput, form: str, reader: Reader) -> Description:
    read, skipped, columns = 0, Counter[str](), dict[str, None]()
    spans = {"time": (math.inf, -math.inf), "energy": (math.inf, -math.inf)}
    hit_counts: list[int] = []
    for chunk in reader.chunks(origin, hit_counts):
        read += len(chunk)
        skipped.update(chunk.skipped)
        columns |= dict.fromkeys(name for name, values in chunk.columns.items() if np.isfinite(values).any())
        for name in spans.keys() & chunk.columns.keys():
            low, high = spans[name]
            spans[name] = np.fmin.reduce(chunk[name], initial=low), np.fmax.reduce(chunk[name], initial=high)
    reader.require_all_used()
    time = list(spans["time"]) if "time" in columns else None
    document = {
        "kind": "hits" if hit_counts else "events",
        "format": form,
        "hits": sum(hit_counts) if hit_counts else None,
        "events": {"read": read, "skipped": dict(+skipped), "notes": chunk.notes},
        "columns": list(columns),
        "time": time,
        "live_s": good.total if (good := chunk.good_time) else None,
        "energy": list(map(float, spans["energy"])),
    }
    facts = {
        "kind": f"{sum(hit_counts):,} hits ({form})" if hit_counts else f"events ({form})",
        "Compton events": f"{read:,}",
        "skipped": describe_skipped(+skipped) or "none",
        "time": "{:.3f} to {:.3f} s".format(*time) if time else "not given",
        "good time": _live_time(Steps.over([good.span] if good else []), good),
        "energy": "{:.1f} to {:.1f} keV".format(*spans["energy"]) if "energy" in columns else "not given",
        "columns": ", ".join(columns),
        **reading_facts(chunk),
    }
    return Description(document=document, facts=facts)
