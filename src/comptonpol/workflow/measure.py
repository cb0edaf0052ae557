"""The `fit` command."""

from collections.abc import Collection
from pathlib import Path

from comptonpol.analysis.direction import locate
from comptonpol.analysis.fit import fit_methods
from comptonpol.analysis.resolved import BIN_TRIALS, resolve
from comptonpol.analysis.setting import Setting
from comptonpol.errors import InputError
from comptonpol.frames.conventions import DEFAULT_CONVENTION, convention_basis
from comptonpol.frames.source import Source, parse_source
from comptonpol.io import streams
from comptonpol.workflow.bins import bin_edges
from comptonpol.workflow.observation import Observation, background_census, load_observation
from comptonpol.workflow.options import Options
from comptonpol.workflow.outcome import Outcome, provenance
from comptonpol.workflow.responses import load_response, response_census, response_facts
from comptonpol.workflow.systematics import with_systematics


def measure_files(options: Options) -> Outcome:
    if not options.events:
        raise InputError("Name the file of events to fit: comptonpol fit EVENTS --source ...")
    source = None if options.source.strip().lower() == "auto" else parse_source(options.source)
    if options.ideal and options.spectrum:
        raise InputError("With --ideal the energies come from the events themselves. Drop --spectrum.")
    # A mistake in an option should not wait for the files to be read.
    convention_basis(source or Source.local(45, 45), options.convention or DEFAULT_CONVENTION)
    options.selection()
    options.methods()
    if (options.position_error or options.index_error) and not options.instrument:
        raise InputError("--position-error and --index-error simulate anew, and so need --instrument.")
    with streams.recorded() as inputs:
        observation = load_observation(options)
        source = source or locate(observation.events, observation.background)
        response = load_response(options, source, len(observation.events))
    return measure(
        observation, Setting(response, observation.background, source, options.binning), options, inputs
    )


def measure(
    observation: Observation, setting: Setting, options: Options, inputs: Collection[Path] = ()
) -> Outcome:
    source, response, events = setting.source, setting.response, observation.events
    selection, methods = options.selection(), options.methods()
    axes = bin_edges(options, observation, setting)
    results = fit_methods(
        setting, events, methods, selection, options.convention, options.trials, options.seed
    )
    if options.position_error or options.index_error:
        results = with_systematics(results, events, setting, options)
    trials = min(options.trials, BIN_TRIALS)
    resolved = [
        [
            resolve(
                setting,
                events,
                method,
                axis,
                edges,
                window,
                selection,
                options.convention,
                trials,
                options.seed,
            )
            for method in methods
        ]
        for axis, edges, window in axes
    ]
    document = {
        "source": str(source),
        "convention": results[0].convention,
        "provenance": provenance(options, inputs),
        "events": observation.census(),
        "background": background_census(observation.background),
        "response": response_census(response),
    }
    found = ", found from the events" if options.source.strip().lower() == "auto" else ""
    facts = {"source": f"{source}{found}", **observation.facts(), **response_facts(response, options)}
    return Outcome(
        document,
        facts,
        results,
        [*observation.warnings, *observation.off_interval_warnings(setting.basis)],
        resolved,
    )
