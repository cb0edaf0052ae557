"""The `mdp` command."""

from dataclasses import replace
from typing import Any

import numpy as np

from comptonpol.analysis.forecast import forecast
from comptonpol.analysis.samples.response import Response
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.errors import InputError
from comptonpol.frames.conventions import working_basis
from comptonpol.frames.source import parse_source
from comptonpol.io import streams
from comptonpol.io.beams import load_sky, load_spectrum
from comptonpol.runtime.parallel import random_stream
from comptonpol.simulation.beams import check_range
from comptonpol.simulation.engines.ideal import ideal_events
from comptonpol.workflow.observation import background_census, load_background
from comptonpol.workflow.options import Options
from comptonpol.workflow.outcome import Outcome, provenance
from comptonpol.workflow.references import simulate_background
from comptonpol.workflow.responses import load_response, response_census, response_facts

_IDEAL_EXAMPLE_EVENTS = 200_000


def forecast_files(options: Options) -> Outcome:
    source, selection, methods = parse_source(options.source), options.selection(), options.methods()
    if (options.counts is None) == (options.fluence is None):
        raise InputError(
            "Give the source's brightness with one of --counts (events before cuts) and --fluence."
        )
    notes: list[str] = []
    with streams.recorded() as inputs:
        response = load_response(options, source, options.counts or 0)
        counts = options.counts or _counts_from_fluence(options.fluence or 0, response)
        if options.instrument and options.fluence:
            # Only now is it known how large the references should be.
            response = load_response(options, source, counts)
            counts = _counts_from_fluence(options.fluence, response)
        example = response.unpolarized or _ideal_example(options, response, notes)
        background, background_note = _background(options, example, notes)
    options.reader.require_all_used()
    results = [
        forecast(
            response,
            counts,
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
    document: dict[str, Any] = {
        "source": str(source),
        "source_counts": counts,
        "provenance": provenance(options, inputs),
        "background": background_census(background),
        "response": response_census(response),
    }
    facts = {
        "source": f"{source}, {counts:,.0f} counts before cuts",
        "background": background_note,
        **response_facts(response, options),
    }
    if options.attitude is not None and options.instrument:
        facts["attitudes"] = "{}, from {:.15g} to {:.15g} s".format(options.orientation, *options.span())
    if response.effective_area_cm2 is not None:
        document["effective_area_cm2"] = response.effective_area_cm2
        facts["effective area"] = f"{response.effective_area_cm2:.4g} cm2, before any cut"
    return Outcome(document, facts, results, notes)


def _counts_from_fluence(fluence: float, response: Response) -> float:
    if response.effective_area_cm2 is None:
        raise InputError("--fluence needs an effective area, which only --instrument gives. Use --counts.")
    return fluence * response.effective_area_cm2


def _ideal_example(options: Options, response: Response, notes: list[str]) -> Events:
    if options.spectrum is None:
        raise InputError("--ideal needs --spectrum, such as mono:300.")
    spectrum, rng = load_spectrum(options.spectrum), random_stream(options.seed, "ideal example")
    check_range(spectrum)
    notes += spectrum.warnings
    return ideal_events(_IDEAL_EXAMPLE_EVENTS, spectrum, working_basis(response.source), rng)


def _background(options: Options, example: Events, notes: list[str]) -> tuple[Background | None, str]:
    if options.sky is not None:
        if (
            options.instrument is None
            or options.background
            or options.background_counts
            or options.background_scale
        ):
            raise InputError("--sky needs --instrument, and replaces the --background options.")
        instrument, sky = options.simulated, load_sky(options.sky)
        background = simulate_background(instrument, sky, options.sky_exposure(), options.seed)
        if options.attitude is not None:
            time = np.interp(background.events["time"], [0, 1], options.span())
            background = replace(
                background, events=options.attitude.applied_to(replace(background.events, time=time))
            )
        return (
            background,
            f"sky {options.sky}, {background.scale * len(background.events):,.0f} counts before cuts",
        )
    if options.duration is not None and options.attitude is None:
        raise InputError("--duration sets the exposure to --sky, and does nothing without it.")
    if options.background is None and options.background_counts is not None:
        if parse_source(options.source).is_on_sky:
            raise InputError("For a source on the sky, give the background as --background FILE or --sky.")
        notes.append(
            "Without --background FILE or --sky the background is taken to look like the source, so no cut "
            "removes it. A real one mostly fails the ARM cut."
        )
        background = Background.from_events(
            example, scale=options.background_scale, counts=options.background_counts
        )
        return background, f"{options.background_counts:g} counts, like the unpolarized source's"
    return load_background(options)
