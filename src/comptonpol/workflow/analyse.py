"""Measuring polarization."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from comptonpol.analysis.binned import BIN_TRIALS
from comptonpol.analysis.inputs import FitInputs
from comptonpol.analysis.measurement import Measurement, to_compare
from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.results.overview import Overview
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.self_background.measurement import SelfMeasurement
from comptonpol.analysis.uncertainty.trials import DEFAULT_TRIALS
from comptonpol.arguments import Number, require_kind
from comptonpol.data.events import Events
from comptonpol.errors import InputError
from comptonpol.findings import coded
from comptonpol.frames.source import Source
from comptonpol.workflow.account import Account, observation_warnings
from comptonpol.workflow.bins import energy_axis, phase_axis, time_axis
from comptonpol.workflow.checked import checked
from comptonpol.workflow.event_counts import response_entry, response_facts, sample_sketches
from comptonpol.workflow.files import as_any_response, as_response
from comptonpol.workflow.histograms import analyse_azimuths
from comptonpol.workflow.mending import as_horizon
from comptonpol.workflow.objects import as_floor, as_methods, as_selection, check_fit_settings, require_sky
from comptonpol.workflow.observation import Observation, is_auto, source_of
from comptonpol.workflow.provenance import invocation, provenance
from comptonpol.workflow.responses import ideal_response
from comptonpol.workflow.setup import Settings, Setup
from comptonpol.workflow.spectrum import with_fitted_spectrum
from comptonpol.workflow.stated_errors import as_stated_errors, with_stated_errors


def analyse(
    observation: Observation,
    response: Any = None,
    *,
    source: Any = None,
    modulation_factor: Any = None,
    bin_groups: Any = None,
    fit_spectrum: bool = False,
    method: str | Sequence[str] | None = None,
    selection: Selection | None = None,
    convention: str | None = None,
    time_bins: Any = None,
    energy_bins: Any = None,
    phase_bins: Any = None,
    position_error_deg: Number | None = None,
    index_error: Number | None = None,
    horizon_deg: Number | None = None,
    systematic_floor: Number = 0.0,
    mend: bool = True,
    binning: str = "adaptive",
    trials: int = DEFAULT_TRIALS,
    seed: int = 0,
) -> Analysis:
    """Measure the polarization of an observation, with every method and with all checks.

    Args:
        observation: The events and their background.
        response: A Response, the file of a stored one, or "ideal". For a .pevt, its .prsp from
            `read_response`.
        source: A Source, its text, a SkyCoord, or "auto" to find it from the events. By default the one for
            which the response was made. It may differ from that by 1 deg, or be on the sky where the
            response is in the instrument frame.
        modulation_factor: In place of a response, for a histogram or azimuths alone: mu_100, or (mu_100, its
            error).
        bin_groups: For azimuths in bins: groups of them that have a normalisation each. Give a number of
            groups that take turns, or each bin's group. By default one; or two, if the data show that.
        fit_spectrum: Whether to fit the parameters of the response's spectrum, and its fluence.
        method: "weighted", "mlm", "standard", or a list of them. By default all.
        selection: Fixed cuts. Each method chooses the others.
        convention: Of the angles. By default "iau" on the sky, and else "stereographic".
        time_bins: A count of equal bins, or their edges in s or as a Time.
        energy_bins: The same in keV.
        phase_bins: The same in cycles, for a pulsar.
        position_error_deg: The standard deviation of the source's position along each axis, deg. Its effect
            enters all errors. The response must come from `simulate_response`.
        index_error: The same of the photon index. A response that was stored from it will do too.
        horizon_deg: Keep only the events whose whole Compton cone lies this near the zenith, deg; or near +z
            where the Earth's place is not known.
        systematic_floor: Your own error on q and on u. It enters the intervals, the MDP and the significance.
        mend: Whether to give the references the cuts and dead channels that the data plainly have.
        binning: Of the histograms of "mlm": "adaptive", or "paper" for 36 x 36 x 36.
        trials: Unpolarized trials and bootstrap samples: 200 or more, or 0 for closed forms only.
        seed: Of all random numbers.
    """
    arguments = {name: value for name, value in locals().items() if name not in ("observation", "response")}
    # Before Python 3.13 the frame keeps that dictionary, and with it the events.
    locals().clear()
    require_kind(
        "observation", observation, Observation, hint="Make one with Observation(events, on=, off=)."
    )
    methods, selection, was_found = as_methods(method), as_selection(selection), is_auto(source)
    check_fit_settings(binning, trials, seed)
    require_kind("mend", mend, bool)
    require_kind("fit_spectrum", fit_spectrum, bool)
    horizon, floor = as_horizon(horizon_deg), as_floor(systematic_floor)
    if observation.events.polarimeter:
        binned = None if response is None or response == "ideal" else as_any_response(response)
        return analyse_azimuths(observation, binned or response, arguments)
    if modulation_factor is not None or bin_groups is not None:
        raise InputError(
            f"`modulation_factor` and `bin_groups` are for azimuths alone, and {observation.events.name} has "
            "whole events. Give them references, or `response='ideal'`."
        )
    response = ideal_response(source, observation) if response == "ideal" else as_response(response)
    source = source_of(response.stated_source or response.source if source is None else source, observation)
    if observation.orientation is not None:
        require_sky(source)
    view = observation.view(source)
    if selection.arm_deg is not None and view.events.azimuth is not None:
        raise InputError("A table of ready-made angles has no ARM to cut on. Drop `arm_deg`.")
    axes = [] if time_bins is None else [time_axis(time_bins, view, is_stated=bool(observation.on))]
    if energy_bins is not None:
        axes.append(energy_axis(energy_bins, response.unpolarized or view.events, selection))
    if phase_bins is not None:
        axes.append(phase_axis(phase_bins, observation, view))

    is_own, account = observation.self_background, Account.of(observation, view)
    stated_errors = as_stated_errors(response, position_error_deg, index_error)
    if any(stated_errors) and is_own:
        raise InputError("`position_error_deg` and `index_error` need a sample of the background. Drop them.")
    settings, fitted = Settings(source, selection, convention, binning, horizon, floor, mend), None
    if fit_spectrum:
        response, fitted = with_fitted_spectrum(observation, response, settings, seed)
    setup = Setup.of(observation, response, settings)
    mending, events, inputs = (
        setup.mending,
        setup.events,
        replace(setup.inputs, spectrum_errors=fitted.errors if fitted else None),
    )
    view, mended, response, mending_document, mending_facts = setup.mended
    samples = sample_sketches(view, inputs.response)
    simulated = replace(setup.simulated, is_fitted=fit_spectrum) if setup.knows_spectrum else None
    del setup
    inputs = with_stated_errors(inputs, mending, *stated_errors, seed)
    if is_own and any(run.variance is not None for run in response.runs):
        raise InputError(
            "`self_background` takes no references whose background was subtracted. Simulate them."
        )
    origin = provenance({**observation.arguments, **arguments}, (*observation.files, *response.files))
    notes = [
        *coded("observation", view.warnings),
        *mending.findings,
        *(fitted.findings() if fitted else ()),
        *observation_warnings(observation, view, inputs),
    ]

    observation.let_go()
    measurement: Measurement | SelfMeasurement
    if is_own:
        chunks = partial(_in_frame, inputs, view.chunks) if view.reread else partial(list, [events])
        measurement = SelfMeasurement.of(events, chunks, view.counts, inputs, methods, selection, notes)
        del observation, view
    else:
        # The events take most of the memory. Unless the caller holds them, each part goes once it has served.
        del observation, view
        compared = to_compare(events, inputs)
        if source.is_on_sky and inputs.frame.roll is None:
            events = replace(events, x_axis=None, z_axis=None)
        measurement = replace(
            Measurement.of(events, inputs, methods, selection, notes, compared), simulated=simulated
        )
    ran = checked(events, measurement, mending)
    del events

    results = measurement.results(trials, seed)
    twins = str(measurement.summer.twins) if isinstance(measurement, SelfMeasurement) else None
    document, facts = account.completed(measurement.plain.references, twins)
    return Analysis(
        document={
            "source": str(source),
            "local_source": None if inputs.source.is_on_sky else str(inputs.source),
            "convention": inputs.frame.convention,
            "provenance": origin,
            **document,
            "checked": document["checked"] | ran,
            "mending": mending_document,
            "response": response_entry(response),
            "samples": samples,
            **({"spectrum": asdict(fitted.summary)} if fitted else {}),
        },
        facts={
            "source": _describe_source(source, inputs) + ", found from the events" * was_found,
            **facts,
            **response_facts(response),
            **({"fitted spectrum": str(fitted.summary)} if fitted else {}),
            **mending_facts,
            **_placement_facts(mended, inputs.response),
        },
        invocation=invocation(),
        results=results,
        bins={axis.name: measurement.bins(axis, results, min(trials, BIN_TRIALS), seed) for axis in axes},
        overview=partial(
            Overview.of, measurement.plain, account.light_curve, fitted.comparison if fitted else None
        ),
    )


def _in_frame(inputs: FitInputs, chunks: Callable[[], Iterable[Events]]) -> Iterable[Events]:
    return map(inputs.frame.holding, chunks())


def _placement_facts(given: Response, used: Response) -> dict[str, str]:
    if not given.runs or (kept := len(used.runs[0])) == len(given.runs[0]):
        return {}
    return {"of which used": f"{kept:,} unpolarized events, which follow the exposure and the light curve"}


def _describe_source(source: Source, inputs: FitInputs) -> str:
    if not source.is_on_sky:
        return str(source)
    if inputs.source.is_on_sky:
        return f"{source}, analysed on the sky"
    return f"{source}, which is {inputs.source}" + (
        "" if inputs.frame.is_fixed else " of a rolling instrument"
    )
