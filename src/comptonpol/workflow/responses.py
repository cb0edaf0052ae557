"""The response that the options describe, and the `response` command."""

import itertools
from collections import Counter
from pathlib import Path
from typing import Any

from comptonpol.analysis.checks import UNCORRECTED
from comptonpol.analysis.response import Response
from comptonpol.errors import InputError
from comptonpol.events import describe_skipped
from comptonpol.frames.source import Source, parse_source
from comptonpol.io import streams
from comptonpol.io.files import read_events, read_response, write_response
from comptonpol.io.output import check_writable
from comptonpol.workflow.options import Options
from comptonpol.workflow.outcome import Outcome, file_hash, provenance


def load_response(options: Options, source: Source) -> Response:
    ways = {"--unpolarized": options.unpolarized, "--response": options.response, "--ideal": options.ideal}
    if sum(map(bool, ways.values())) != 1:
        raise InputError(
            f"Describe the instrument with exactly one of {', '.join(ways)}. "
            "Most analyses use --unpolarized FILE --polarized FILE, two simulations of this source."
        )
    if options.unpolarized is None:
        if options.polarized or options.polarized_angle:
            raise InputError("--polarized and --polarized-angle go with --unpolarized.")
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


def describe_response(response: Response) -> str:
    if response.unpolarized is None:
        return "an ideal polarimeter"
    runs = " + ".join(f"{len(run):,}" for run in response.polarized) or "no"
    every_run = (response.unpolarized, *response.polarized)
    skipped = describe_skipped(sum((Counter(run.skipped) for run in every_run), Counter[str]()))
    return f"{len(response.unpolarized):,} unpolarized and {runs} polarized events" + (
        f"; skipped {skipped}" if skipped else ""
    )


def response_census(response: Response) -> dict[str, Any]:
    if response.unpolarized is None:
        return {"source": str(response.source), "unpolarized": None, "polarized": []}
    unpolarized, *polarized = (
        {"name": run.name, "read": len(run), "skipped": dict(run.skipped)}
        for run in (response.unpolarized, *response.polarized)
    )
    return {"source": str(response.source), "unpolarized": unpolarized, "polarized": polarized}


def shared_inputs(options: Options) -> list[str]:
    """Refuses a file that would count twice, and warns of an observation that is its own reference."""
    references = [path for path in (options.unpolarized, *options.polarized, options.background) if path]
    for group in (options.events, references):
        for first, second in itertools.combinations(group, 2):
            if _same_content(first, second):
                raise InputError(f"{first} and {second} hold the same events. Give each file once.")
    return [
        f"{observed} is also a reference, so the result is no independent measurement."
        for observed, reference in itertools.product(options.events, references)
        if _same_content(observed, reference)
    ]


def _same_content(first: Path, second: Path) -> bool:
    same_size = first.is_file() and second.is_file() and first.stat().st_size == second.stat().st_size
    return same_size and first.stat().st_size > 0 and file_hash(first) == file_hash(second)


def store_response(options: Options, output: Path) -> Outcome:
    check_writable(output.parent)
    source = parse_source(options.source)
    shared_inputs(options)
    with streams.recorded() as inputs:
        response = load_response(options, source)
    write_response(response, output, provenance=provenance(options, inputs))
    notes = [*response.warnings, *([] if response.polarized else [UNCORRECTED])]
    facts = {"source": str(source), "response": describe_response(response), "written": str(output)}
    return Outcome({"kind": "response", "file": str(output), **response_census(response)}, facts, notes=notes)
