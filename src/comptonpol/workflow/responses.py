"""The response that the options describe, and the `response` command."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from comptonpol.analysis.checks.references import UNCORRECTED
from comptonpol.analysis.samples.frame import too_much_motion
from comptonpol.analysis.samples.response import Response
from comptonpol.data.attitude import has_attitude
from comptonpol.data.events import Events, describe_skipped
from comptonpol.data.track import Track
from comptonpol.errors import InputError
from comptonpol.frames.conventions import working_basis, working_convention
from comptonpol.frames.source import Source, parse_source
from comptonpol.io import streams
from comptonpol.io.beams import load_spectrum
from comptonpol.io.events.reading import read_response
from comptonpol.io.events.writing import write_response_file
from comptonpol.io.output import check_writable
from comptonpol.workflow.options import Options
from comptonpol.workflow.outcome import Outcome, provenance, reading_facts
from comptonpol.workflow.references import reference_exposure, simulate_response

_STORED_FOR_COUNTS = 20_000


def load_response(
    options: Options, source: Source, counts: float = 0, events: Events | None = None
) -> Response:
    """A simulated one is made large enough for `counts` events.

    For a source on the sky, the observed `events` decide whether a response in the instrument frame will do.
    """
    ways = {
        "--unpolarized": options.unpolarized,
        "--response": options.response,
        "--instrument": options.instrument,
        "--ideal": options.ideal,
    }
    given = [name for name, value in ways.items() if value]
    if len(given) != 1:
        raise InputError(
            f"Describe the instrument with exactly one of {', '.join(ways)}. "
            f"The command line and any --config give {' and '.join(given) or 'none'}."
        )
    if options.instrument is None and (options.photons or (options.spectrum and not options.ideal)):
        raise InputError(
            f"--spectrum and --photons are for --instrument, and do nothing with {given[0]}. Drop them."
        )
    if options.unpolarized is None and (options.polarized or options.polarized_angle):
        raise InputError("--polarized and --polarized-angle go with --unpolarized.")
    if options.response is not None:
        response = read_response(options.response)
        if events is None:
            response.basis_for(source)
        return response
    track = Track.of(events, source) if source.is_on_sky and events and events.azimuth is None else None
    if options.unpolarized is not None:
        return _response_from_files(options, [options.unpolarized, *options.polarized], source, track)
    source = track.mean if track and track.stays else source
    if options.instrument is None:
        return Response.ideal(source)
    if options.spectrum is None:
        raise InputError("--instrument needs the source's --spectrum, such as powerlaw:1.8,100,1500.")
    spectrum = load_spectrum(options.spectrum)
    exposure = reference_exposure(source, spectrum, options, events)
    response = simulate_response(
        options.simulated,
        exposure,
        counts=counts,
        photons=options.photons,
        seed=options.seed,
    )
    return replace(response, warnings=(*spectrum.warnings, *options.simulated.warnings))


def _response_from_files(
    options: Options, paths: list[Path], source: Source, track: Track | None
) -> Response:
    runs, angles, convention = (
        [options.reader.read(path) for path in paths],
        options.polarized_angle or None,
        options.convention,
    )
    rolled_alike = (
        track
        and track.roll is not None
        and has_attitude(runs[0])
        and track.resembles(Track.of(runs[0], source))
    )
    if track and track.stays and not rolled_alike:
        if angles and convention in (None, "iau"):
            # Stated on the sky, and so true of the observation's mean attitude.
            own = working_basis(track.mean).azimuth(track.iau.vector(np.radians(angles)))
            angles = np.degrees(own).tolist()
        source, convention = (
            track.mean,
            working_convention(track.mean) if convention in (None, "iau") else convention,
        )
    elif source.is_on_sky:
        if options.attitude is not None:
            runs = [run if has_attitude(run) else options.attitude.applied_to(run) for run in runs]
        if track and not all(map(has_attitude, runs)):
            raise InputError(too_much_motion(track))
    return Response.from_events(
        runs[0], source, polarized=runs[1:], polarized_angles_deg=angles, convention=convention
    )


def response_facts(response: Response, options: Options) -> dict[str, str]:
    assumed = ", ".join(
        filter(None, (options.instrument, options.spectrum, "Geant4" * (options.engine == "geant4")))
    )
    reading = reading_facts(*response.runs)
    return (
        ({"assumed": assumed} if assumed else {})
        | {"response": describe_response(response)}
        | {f"{label} (response)": text for label, text in reading.items()}
    )


def describe_response(response: Response) -> str:
    if response.unpolarized is None:
        return "an ideal polarimeter"
    runs = " + ".join(f"{len(run):,}" for run in response.polarized) or "no"
    if response.fluence is not None:
        return f"{len(response.unpolarized):,} unpolarized and {runs} polarized events, simulated"
    skipped = describe_skipped(sum((Counter(run.skipped) for run in response.runs), Counter[str]()))
    return f"{len(response.unpolarized):,} unpolarized and {runs} polarized events" + (
        skipped and f"; skipped {skipped}"
    )


def response_census(response: Response) -> dict[str, Any]:
    runs = [
        {"name": run.name, "read": len(run), "skipped": dict(run.skipped), "notes": run.notes}
        for run in response.runs
    ]
    return {
        "source": str(response.source),
        "unpolarized": runs[0] if runs else None,
        "polarized": runs[1:],
        "effective_area_cm2": response.effective_area_cm2,
    }


def store_response(options: Options, output: Path) -> Outcome:
    check_writable(output.parent)
    source = parse_source(options.source)
    with streams.recorded() as inputs:
        response = load_response(options, source, _STORED_FOR_COUNTS)
    options.reader.require_all_used()
    write_response_file(response, output, provenance(options, inputs))
    notes = [*response.warnings, *([] if response.polarized else [UNCORRECTED])]
    facts = {"source": str(source), **response_facts(response, options), "written": str(output)}
    return Outcome({"kind": "response", "file": str(output), **response_census(response)}, facts, notes=notes)
