"""The `mdp` command."""

from comptonpol.analysis.background import Background
from comptonpol.analysis.forecast import forecast
from comptonpol.errors import InputError
from comptonpol.frames.conventions import working_basis
from comptonpol.frames.source import parse_source
from comptonpol.io import streams
from comptonpol.io.spectrum import load_spectrum
from comptonpol.parallel import random_stream
from comptonpol.simulation.ideal import ideal_events
from comptonpol.workflow.observation import background_census, load_background
from comptonpol.workflow.options import Options
from comptonpol.workflow.outcome import Outcome, provenance
from comptonpol.workflow.responses import describe_response, load_response, response_census, shared_inputs

_IDEAL_EXAMPLE_EVENTS = 200_000


def forecast_files(options: Options) -> Outcome:
    source, selection, methods = parse_source(options.source), options.selection(), options.methods()
    if options.counts is None:
        raise InputError("Give the number of source events before any cut, with --counts.")
    if options.ideal != (options.spectrum is not None):
        raise InputError(
            "--ideal needs --spectrum, such as mono:300; reference files bring their own spectrum."
        )
    notes = shared_inputs(options)
    with streams.recorded() as inputs:
        response = load_response(options, source)
        example = response.unpolarized
        if example is None:
            spectrum, rng = (
                load_spectrum(options.spectrum or ""),
                random_stream(options.seed, "ideal example"),
            )
            example = ideal_events(_IDEAL_EXAMPLE_EVENTS, spectrum, working_basis(source), rng)
        background: Background | None
        if options.background is None and options.background_counts is not None:
            background = Background.from_events(
                example, scale=options.background_scale, counts=options.background_counts
            )
            background_note = f"{options.background_counts:g} counts, like the unpolarized source's"
            notes.append(
                "Without --background FILE the background is taken to look like the source, so no cut "
                "removes "
                "it. A real one mostly fails the ARM cut."
            )
        else:
            background, background_note = load_background(options)
    results = [
        forecast(
            response,
            options.counts,
            background,
            method=method,
            selection=selection,
            example=example,
            binning=options.binning,
            trials=options.trials,
            seed=options.seed,
        )
        for method in methods
    ]
    document = {
        "source": str(source),
        "source_counts": options.counts,
        "provenance": provenance(options, inputs),
        "background": background_census(background),
        "response": response_census(response),
    }
    facts = {
        "source": f"{source}, {options.counts:,.0f} counts before cuts",
        "background": background_note,
        "response": describe_response(response),
    }
    return Outcome(document, facts, results, notes)
