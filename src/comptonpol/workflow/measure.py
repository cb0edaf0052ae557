"""The `fit` command."""

from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from comptonpol.analysis.direction import locate
from comptonpol.analysis.fit import fit_methods
from comptonpol.analysis.resolved import BIN_TRIALS, resolve
from comptonpol.analysis.response import Response
from comptonpol.analysis.setting import Setting
from comptonpol.analysis.view import View
from comptonpol.errors import InputError
from comptonpol.events import Events
from comptonpol.frames.conventions import CONVENTIONS
from comptonpol.frames.source import Source, parse_source
from comptonpol.io import streams
from comptonpol.workflow.bins import bin_edges
from comptonpol.workflow.observation import Observation, background_census, load_observation
from comptonpol.workflow.options import Options
from comptonpol.workflow.outcome import Outcome, provenance
from comptonpol.workflow.responses import load_response, response_census, response_facts
from comptonpol.workflow.systematics import with_systematics

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def measure_files(options: Options) -> Outcome:
    if not options.events:
        raise InputError("Name the file of events to fit: comptonpol fit EVENTS --source ...")
    source = None if options.source.strip().lower() == "auto" else parse_source(options.source)
    if options.ideal and options.spectrum:
        raise InputError("With --ideal the energies come from the events themselves. Drop --spectrum.")
    # A mistake in an option should not wait for the files to be read.
    if source is None and options.convention == "iau":
        raise InputError(
            "--source auto works in the instrument frame. For an IAU angle, give the source on the sky."
        )
    if not (source and source.is_on_sky and options.convention in CONVENTIONS):
        View.towards(source or Source.local(45, 45), options.convention)
    options.selection()
    options.methods()
    if (options.position_error or options.index_error) and not options.instrument:
        raise InputError("--position-error and --index-error simulate anew, and so need --instrument.")
    with streams.recorded() as inputs:
        observation = load_observation(options)
        source = source or locate(observation.events, observation.background)
        response = load_response(options, source, len(observation.events), observation.events)
    options.reader.require_all_used()
    if options.arm is not None and observation.events.azimuth is not None:
        raise InputError("A table of ready-made angles has no ARM to cut on. Drop --arm.")
    return measure(observation, response, source, options, inputs)


def measure(
    observation: Observation,
    response: Response,
    source: Source,
    options: Options,
    inputs: Collection[Path] = (),
) -> Outcome:
    events, setting = Setting.of(
        observation.events, response, observation.background, source, options.convention, options.binning
    )
    selection, methods = options.selection(), options.methods()
    axes = bin_edges(options, observation, setting)
    results = fit_methods(setting, events, methods, selection, options.trials, options.seed)
    if options.position_error or options.index_error:
        results = with_systematics(results, events, setting, options)
    trials = min(options.trials, BIN_TRIALS)
    resolved = [
        [resolve(setting, events, method, *axis, selection, trials, options.seed) for method in methods]
        for axis in axes
    ]
    document = {
        "source": str(source),
        "local_source": None if setting.source.is_on_sky else str(setting.source),
        "convention": setting.view.convention,
        "provenance": provenance(options, inputs),
        "events": observation.census(),
        "background": background_census(observation.background),
        "response": response_census(response),
    }
    facts = {
        "source": _describe_source(source, setting, options),
        **observation.facts(),
        **response_facts(response, options),
    }
    warnings = [*observation.warnings, *observation.off_interval_warnings(setting)]
    overview = partial(_overview, observation, setting, events)
    return Outcome(document, facts, results, warnings, resolved, overview)


def _overview(observation: Observation, setting: Setting, events: Events) -> "Figure":
    from comptonpol.report.overview import Overview

    return Overview(*setting.samples("mlm", events), observation.on, observation.off).figure()


def _describe_source(source: Source, setting: Setting, options: Options) -> str:
    if not source.is_on_sky:
        return f"{source}, found from the events" if options.source.strip().lower() == "auto" else str(source)
    if setting.source.is_on_sky:
        return f"{source}, analysed on the sky"
    return f"{source}, which is {setting.source}" + (
        "" if setting.view.is_fixed else " of a rolling instrument"
    )
