"""The `fit` command."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from comptonpol.analysis.binned import BIN_TRIALS, fit_each_bin
from comptonpol.analysis.checks.observation import event_warnings
from comptonpol.analysis.fit import fit_methods
from comptonpol.analysis.inputs import FitInputs, Sample
from comptonpol.analysis.results.result import Interval
from comptonpol.analysis.samples.direction import locate
from comptonpol.analysis.samples.frame import Frame
from comptonpol.data.events import Events
from comptonpol.errors import InputError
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
        Frame.towards(source or Source.local(45, 45), options.convention)
    options.selection()
    options.methods()
    if _repeats(options) and not options.instrument:
        raise InputError("--position-error and --index-error simulate anew, and so need --instrument.")
    return Measurement.of(*_load(source, options)).outcome()


def _load(
    source: Source | None, options: Options
) -> tuple[Observation, FitInputs, Source, Options, Collection[Path]]:
    with streams.recorded() as inputs:
        observation = load_observation(options)
        source = source or locate(observation.events, observation.background)
        response = load_response(options, source, len(observation.events), observation.events)
    options.reader.require_all_used()
    if options.arm is not None and observation.events.azimuth is not None:
        raise InputError("A table of ready-made angles has no ARM to cut on. Drop --arm.")
    events, setting = FitInputs.of(
        observation.events, response, observation.background, source, options.convention, options.binning
    )
    if source.is_on_sky and not _repeats(options):
        # They have done their work, and take a quarter of the events' memory.
        events = replace(events, x_axis=None, z_axis=None)
    return replace(observation, events=events), setting, source, options, inputs


def _repeats(options: Options) -> bool:
    return bool(options.position_error or options.index_error)


@dataclass(frozen=True, eq=False)
class Measurement:
    """An observation that is ready to fit. It lets go of the events, which take most of the memory."""

    options: Options
    setting: FitInputs
    samples: Mapping[str, Sample]
    event_warnings: Sequence[str]
    axes: Sequence[tuple[str, list[float], float | None]]
    without_results: Outcome
    events_to_repeat: Events | None
    """For systematic errors."""

    @classmethod
    def of(
        cls,
        observation: Observation,
        setting: FitInputs,
        source: Source,
        options: Options,
        inputs: Collection[Path] = (),
    ) -> "Measurement":
        """The observation's events are in the setting's frame."""
        events, response = observation.events, setting.response
        axes, warnings = bin_edges(options, observation, setting), event_warnings(setting, events)
        samples = setting.samples(events, options.methods())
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
        outcome = Outcome(
            document,
            facts,
            notes=[*observation.warnings, *observation.off_interval_warnings(setting)],
            picture=partial(_overview, samples["mlm"], observation.on, observation.off),
        )
        return cls(options, setting, samples, warnings, axes, outcome, events if _repeats(options) else None)

    def outcome(self) -> Outcome:
        options, setting, samples = self.options, self.setting, self.samples
        selection, methods, seed = options.selection(), options.methods(), options.seed
        results = fit_methods(setting, samples, methods, selection, options.trials, seed, self.event_warnings)
        if self.events_to_repeat is not None:
            results = with_systematics(results, self.events_to_repeat, setting, options)
        trials = min(options.trials, BIN_TRIALS)
        binned = [
            [
                fit_each_bin(setting, samples[method], method, *axis, selection, trials, seed)
                for method in methods
            ]
            for axis in self.axes
        ]
        return replace(self.without_results, results=results, binned=binned)


def _overview(sample: Sample, on: Interval | None, off: Sequence[Interval]) -> "Figure":
    from comptonpol.report.overview import Overview

    return Overview(*sample, on, off).figure()


def _describe_source(source: Source, setting: FitInputs, options: Options) -> str:
    if not source.is_on_sky:
        return f"{source}, found from the events" if options.source.strip().lower() == "auto" else str(source)
    if setting.source.is_on_sky:
        return f"{source}, analysed on the sky"
    return f"{source}, which is {setting.source}" + (
        "" if setting.view.is_fixed else " of a rolling instrument"
    )
