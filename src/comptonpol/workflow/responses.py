"""The response that the options describe, and the `response` command."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from comptonpol.analysis.checks import UNCORRECTED
from comptonpol.analysis.response import Response
from comptonpol.errors import InputError
from comptonpol.events import describe_skipped
from comptonpol.frames.source import Source, parse_source
from comptonpol.io import streams
from comptonpol.io.beams import load_spectrum
from comptonpol.io.files import read_events, read_response, write_response
from comptonpol.io.instrument_toml import load_instrument
from comptonpol.io.output import check_writable
from comptonpol.workflow.options import Options
from comptonpol.workflow.outcome import Outcome, provenance
from comptonpol.workflow.references import simulate_response

_STORED_FOR_COUNTS = 20_000


def load_response(options: Options, source: Source, counts: float = 0) -> Response:
    """A simulated one is made large enough for an observation of `counts` events."""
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
    if options.unpolarized is None:
        if options.polarized or options.polarized_angle:
            raise InputError("--polarized and --polarized-angle go with --unpolarized.")
        if options.instrument is not None:
            return _simulated_response(options, options.instrument, source, counts)
        response = Response.ideal(source) if options.response is None else read_response(options.response)
        response.basis_for(source)
        return response
    return Response.from_events(
        read_events(options.unpolarized),
        source,
        polarized=[read_events(path) for path in options.polarized],
        polarized_angles_deg=options.polarized_angle or None,
        convention=options.convention,
    )


def _simulated_response(options: Options, instrument: str, source: Source, counts: float) -> Response:
    if options.spectrum is None:
        raise InputError("--instrument needs the source's --spectrum, such as powerlaw:1.8,100,1500.")
    spectrum = load_spectrum(options.spectrum)
    response = simulate_response(
        load_instrument(instrument),
        source,
        spectrum,
        counts=counts,
        photons=options.photons,
        seed=options.seed,
    )
    return replace(response, warnings=spectrum.warnings)


def response_facts(response: Response, options: Options) -> dict[str, str]:
    assumed = ", ".join(filter(None, (options.instrument, options.spectrum)))
    return ({"assumed": assumed} if assumed else {}) | {"response": describe_response(response)}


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
    runs = [{"name": run.name, "read": len(run), "skipped": dict(run.skipped)} for run in response.runs]
    return {
        "source": str(response.source),
        "unpolarized": runs[0] if runs else None,
        "polarized": runs[1:],
        "effective_area_cm2": response.effective_area,
    }


def store_response(options: Options, output: Path) -> Outcome:
    check_writable(output.parent)
    source = parse_source(options.source)
    with streams.recorded() as inputs:
        response = load_response(options, source, _STORED_FOR_COUNTS)
    write_response(response, output, provenance=provenance(options, inputs))
    notes = [*response.warnings, *([] if response.polarized else [UNCORRECTED])]
    facts = {"source": str(source), **response_facts(response, options), "written": str(output)}
    return Outcome({"kind": "response", "file": str(output), **response_census(response)}, facts, notes=notes)
