"""Measuring polarization."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from comptonpol.analysis.binned import BIN_TRIALS
from comptonpol.analysis.checks.off_intervals import interval_warnings
from comptonpol.analysis.inputs import FitInputs
from comptonpol.analysis.measurement import Measurement
from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.results.overview import Overview
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.uncertainty.trials import DEFAULT_TRIALS
from comptonpol.arguments import Number, require_kind
from comptonpol.errors import InputError
from comptonpol.frames.source import Source
from comptonpol.workflow.bins import energy_axis, time_axis
from comptonpol.workflow.census import background_census, response_census, response_facts
from comptonpol.workflow.files import as_response
from comptonpol.workflow.objects import as_methods, as_selection, check_fit_settings, require_sky
from comptonpol.workflow.observation import Observation, is_auto, source_of
from comptonpol.workflow.provenance import invocation, provenance
from comptonpol.workflow.responses import ideal_response
from comptonpol.workflow.systematics import variations, with_systematics


def analyse(
    observation: Observation,
    response: Any,
    *,
    source: Any = None,
    method: str | Sequence[str] | None = None,
    selection: Selection | None = None,
    convention: str | None = None,
    time_bins: Any = None,
    energy_bins: Any = None,
    position_error_deg: Number | None = None,
    index_error: Number | None = None,
    binning: str = "adaptive",
    trials: int = DEFAULT_TRIALS,
    seed: int = 0,
) -> Analysis:
    """Measure the polarization of an observation, with every method and with all checks.

    Args:
        observation: The events and their background.
        response: A Response, the file of a stored one, or "ideal".
        source: A Source, its text, a SkyCoord, or "auto" to find it from the events. By default the one for
            which the response was made. It may differ from that by 1 deg, or be on the sky where the
            response is in the instrument frame.
        method: "weighted", "mlm", "standard", or a list of them. By default all.
        selection: Fixed cuts. Each method chooses the others.
        convention: Of the angles. By default "iau" on the sky, and else "stereographic".
        time_bins: A count of equal bins, or their edges in s or as a Time.
        energy_bins: The same in keV.
        position_error_deg: Repeat with the source moved this far, deg, for a systematic error. The
            response must come from `simulate_response`.
        index_error: The same with the photon index changed by this much.
        binning: Of the histograms of "mlm": "adaptive", or "paper" for 36 x 36 x 36.
        trials: Unpolarized trials and bootstrap samples: 200 or more, or 0 for closed forms only.
        seed: Of all random numbers.
    """
    arguments = {name: value for name, value in locals().items() if name not in ("observation", "response")}
    require_kind(
        "observation", observation, Observation, hint="Make one with Observation(events, on=, off=)."
    )
    methods, selection, was_found = as_methods(method), as_selection(selection), is_auto(source)
    check_fit_settings(binning, trials, seed)
    response = ideal_response(source, observation) if response == "ideal" else as_response(response)
    source = response.stated_source or response.source if source is None else source_of(source, observation)
    if observation.orientation is not None:
        require_sky(source)
    if selection.arm_deg is not None and observation.events.azimuth is not None:
        raise InputError("A table of ready-made angles has no ARM to cut on. Drop `arm_deg`.")
    on, off = observation.on, observation.off
    axes = [] if time_bins is None else [time_axis(time_bins, observation.events, on)]
    if energy_bins is not None:
        axes.append(energy_axis(energy_bins, response.unpolarized or observation.events, selection))

    events, inputs = FitInputs.of(
        observation.events, response, observation.background, source, convention, binning
    )
    repeats = variations(inputs, position_error_deg, index_error)
    document = {
        "source": str(source),
        "local_source": None if inputs.source.is_on_sky else str(inputs.source),
        "convention": inputs.frame.convention,
        "provenance": provenance(
            {"on": on, "off": off or None, **arguments}, (*observation.files, *response.files)
        ),
        "events": observation.census(),
        "background": background_census(observation.background),
        "response": response_census(response),
    }
    facts = {
        "source": _describe_source(source, inputs) + ", found from the events" * was_found,
        **observation.facts(),
        **response_facts(response),
    }
    notes = list(observation.warnings)
    if inputs.background and off:
        notes += interval_warnings(inputs.background.events, off, inputs.basis)

    # The events take most of the memory. Unless the caller holds them, each part goes once it has served.
    del observation
    if source.is_on_sky:
        events = replace(events, x_axis=None, z_axis=None)
    measurement = Measurement.of(events, inputs, methods, selection, notes)
    to_repeat = events if repeats else None
    del events

    results = {name: measurement.result(name, trials, seed) for name in methods}
    if to_repeat is not None:
        results = with_systematics(results, to_repeat, inputs, repeats, seed)
    bins = {
        axis.name: {name: measurement.binned(name, *axis, min(trials, BIN_TRIALS), seed) for name in methods}
        for axis in axes
    }
    return Analysis(
        document=document,
        facts=facts,
        invocation=invocation(),
        results=results,
        bins=bins,
        overview=partial(Overview.of, measurement.plain, on, off),
    )


def _describe_source(source: Source, inputs: FitInputs) -> str:
    if not source.is_on_sky:
        return str(source)
    if inputs.source.is_on_sky:
        return f"{source}, analysed on the sky"
    return f"{source}, which is {inputs.source}" + (
        "" if inputs.frame.is_fixed else " of a rolling instrument"
    )
