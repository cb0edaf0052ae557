"""The `fit` command."""

from collections.abc import Collection
from pathlib import Path

from comptonpol.analysis.fit import fit
from comptonpol.analysis.response import Response
from comptonpol.errors import InputError
from comptonpol.frames.conventions import DEFAULT_CONVENTION, convention_basis
from comptonpol.frames.source import parse_source
from comptonpol.io import streams
from comptonpol.workflow.observation import Observation, background_census, load_observation
from comptonpol.workflow.options import Options
from comptonpol.workflow.outcome import Outcome, provenance
from comptonpol.workflow.responses import load_response, response_census, response_facts


def measure_files(options: Options) -> Outcome:
    if not options.events:
        raise InputError("Name the file of events to fit: comptonpol fit EVENTS --source ...")
    source = parse_source(options.source)
    if options.ideal and options.spectrum:
        raise InputError("With --ideal the energies come from the events themselves. Drop --spectrum.")
    # A mistake in an option should not wait for the files to be read.
    convention_basis(source, options.convention or DEFAULT_CONVENTION)
    options.selection()
    options.methods()
    with streams.recorded() as inputs:
        observation = load_observation(options)
        response = load_response(options, source, len(observation.events))
    return measure(observation, response, options, inputs)


def measure(
    observation: Observation,
    response: Response,
    options: Options,
    inputs: Collection[Path] = (),
) -> Outcome:
    source = parse_source(options.source)
    results = [
        fit(
            observation.events,
            response,
            observation.background,
            method=method,
            selection=options.selection(),
            convention=options.convention,
            source=source,
            binning=options.binning,
            trials=options.trials,
            seed=options.seed,
        )
        for method in options.methods()
    ]
    document = {
        "source": str(source),
        "convention": results[0].convention,
        "provenance": provenance(options, inputs),
        "events": observation.census(),
        "background": background_census(observation.background),
        "response": response_census(response),
    }
    facts = {"source": str(source), **observation.facts(), **response_facts(response, options)}
    return Outcome(document, facts, results, observation.warnings)
