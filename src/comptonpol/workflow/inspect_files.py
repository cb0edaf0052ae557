"""The `info` and `convert` commands."""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from comptonpol.data.events import describe_skipped
from comptonpol.errors import InputError
from comptonpol.io import streams
from comptonpol.io.events.reading import file_format, read_response
from comptonpol.io.events.writing import write_event_chunks
from comptonpol.io.instruments.loading import BUILT_IN, is_geomega, load_instrument
from comptonpol.io.orientation import read_orientation
from comptonpol.io.output import check_writable
from comptonpol.simulation.geometry.survey import ROLES, masses, overlaps
from comptonpol.simulation.instrument import Instrument
from comptonpol.workflow.options import Options
from comptonpol.workflow.outcome import Outcome, provenance, reading_facts
from comptonpol.workflow.responses import describe_response, response_census

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LISTED, _MOST_CLASHES = 1000, 5
_IN_AN_OVERLAP = "The later volume counts there, the masses count both, and Geant4 may differ."


def describe(name: str, options: Options) -> Outcome:
    path = BUILT_IN.get(name, Path(name))
    form = file_format(path)
    if form == "instrument" or (form == "text" and is_geomega(name)):
        return _describe_instrument(load_instrument(name), path)
    if form == "response":
        response = read_response(path)
        facts = {"kind": "response", "source": str(response.source), "holds": describe_response(response)}
        return Outcome({"kind": "response", **response_census(response)}, facts, notes=response.warnings)
    if form == "orientation" or (form == "fits" and b"TimeStamp" in streams.head(path)):
        time = read_orientation(path).time
        facts = {
            "kind": "orientation",
            "attitudes": f"{len(time):,}",
            "time": f"{time[0]:.3f} to {time[-1]:.3f} s",
        }
        return Outcome({"kind": "orientation", "attitudes": len(time), "time": [time[0], time[-1]]}, facts)
    return _describe_events(path, form, options)


def _describe_instrument(instrument: Instrument, path: Path) -> Outcome:
    by_role, by_material = dict.fromkeys(reversed(ROLES), 0.0), defaultdict[str, float](float)
    for volume, grams in zip(instrument.volumes, masses(instrument).tolist(), strict=True):
        by_role[volume.role] += grams / 1000
        by_material[volume.material.name] += grams / 1000
    sensitive = [volume for volume in instrument.volumes if volume.role == "sensitive"]
    document: dict[str, Any] = {
        "kind": "instrument",
        "name": instrument.name,
        "file": str(path),
        "volumes": len(instrument.volumes),
        "sensitive_volumes": len(sensitive),
        "mass_kg": {"total": sum(by_role.values()), **by_role},
        "mass_kg_by_material": {name: mass for name, mass in by_material.items() if mass > 0},
        "beam_radius_cm": instrument.bounding_sphere[1],
        "sensitive_centres_cm": {
            volume.name: (volume.rotation @ volume.shape.bounds.mean(axis=0) + volume.position)
            .round(6)
            .tolist()
            for volume in sensitive
        }
        if len(sensitive) <= _MOST_LISTED
        else None,
    }

    def listed(parts: dict[str, float]) -> str:
        return ", ".join(f"{name} {mass:.4g} kg" for name, mass in parts.items() if mass > 0)

    facts = {
        "instrument": f"{instrument.name}: {instrument.description}".removesuffix(": "),
        "file": str(path),
        "volumes": f"{len(instrument.volumes):,}, of which {len(sensitive):,} sensitive",
        "mass": listed({"total": sum(by_role.values()), **by_role}),
        "materials": listed(by_material),
        "beam radius": f"{instrument.bounding_sphere[1]:.2f} cm",
    }
    clashes = list(overlaps(instrument))
    notes = [
        *instrument.warnings,
        *(f"{clash}, as may copies placed alike. {_IN_AN_OVERLAP}" for clash in clashes[:_MOST_CLASHES]),
        *[f"There are {len(clashes):,} such overlaps; --json lists all."] * (len(clashes) > _MOST_CLASHES),
    ]
    return Outcome(
        document | {"overlaps": clashes}, facts, notes=notes, picture=partial(_drawing, instrument)
    )


def _drawing(instrument: Instrument) -> "Figure":
    from comptonpol.report.drawing import draw_instrument

    return draw_instrument(instrument)


def _describe_events(path: Path, form: str, options: Options) -> Outcome:
    read, skipped, columns = 0, Counter[str](), dict[str, None]()
    spans = {"time": (math.inf, -math.inf), "energy": (math.inf, -math.inf)}
    hit_counts: list[int] = []
    for chunk in options.reader.chunks(path, hit_counts):
        read += len(chunk)
        skipped.update(chunk.skipped)
        columns |= dict.fromkeys(name for name, values in chunk.columns.items() if np.isfinite(values).any())
        for name in spans.keys() & chunk.columns.keys():
            low, high = spans[name]
            spans[name] = np.fmin.reduce(chunk[name], initial=low), np.fmax.reduce(chunk[name], initial=high)
    options.reader.require_all_used()
    time = list(spans["time"]) if "time" in columns else None
    document = {
        "kind": "hits" if hit_counts else "events",
        "format": form,
        "hits": sum(hit_counts) if hit_counts else None,
        "events": {"read": read, "skipped": dict(+skipped), "notes": chunk.notes},
        "columns": list(columns),
        "time": time,
        "energy": list(spans["energy"]),
    }
    facts = {
        "kind": f"{sum(hit_counts):,} hits ({form})" if hit_counts else f"events ({form})",
        "Compton events": f"{read:,}",
        "skipped": describe_skipped(+skipped) or "none",
        "time": "{:.3f} to {:.3f} s".format(*time) if time else "not given",
        "energy": "{:.1f} to {:.1f} keV".format(*spans["energy"]),
        "columns": ", ".join(columns),
        **reading_facts(chunk),
    }
    return Outcome(document, facts)


def convert_file(original: Path, output: Path, options: Options) -> Outcome:
    check_writable(output.parent)
    if original.resolve() == output.resolve():
        raise InputError(f"{output} is the input itself. Give the output another name.")
    with streams.recorded() as inputs:
        events = options.reader.read(original)
        events = options.attitude.applied_to(events) if options.attitude else events
    options.reader.require_all_used()
    write_event_chunks([events], output, provenance(replace(options, events=[original]), inputs))
    document = {
        "kind": "events",
        "file": str(output),
        "events": {"read": len(events), "skipped": events.skipped},
    }
    facts = {
        "written": f"{len(events):,} events to {output}",
        "skipped": describe_skipped(events.skipped) or "none",
    }
    return Outcome(document, facts | reading_facts(events))
