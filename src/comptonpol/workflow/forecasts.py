"""The steps of `sensitivity`: the source's counts, the background, and each method's forecast."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from comptonpol.analysis.azimuths.fit import HistogramFit
from comptonpol.analysis.azimuths.response import BinnedResponse
from comptonpol.analysis.checks.counts import FEWEST_COUNTS
from comptonpol.analysis.datasets.azimuths import expected_azimuths
from comptonpol.analysis.fitting.verdict import forecast_of
from comptonpol.analysis.forecast import Forecaster
from comptonpol.analysis.mending.horizon import Zenith
from comptonpol.analysis.reduction.azimuth_bins import AzimuthBins
from comptonpol.analysis.reduction.backgrounds.from_sample import stated_background
from comptonpol.analysis.reduction.backgrounds.kind import BackgroundOptions
from comptonpol.analysis.reduction.mending import within_horizon
from comptonpol.analysis.reduction.settings import Settings
from comptonpol.analysis.results.result import Forecast
from comptonpol.analysis.samples.references import quasi_random
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.uncertainty.on_off import EXACT, OnOff
from comptonpol.arguments import FilePath, positive
from comptonpol.data.attitude import has_attitude
from comptonpol.data.background import Background, is_fit, relative_error
from comptonpol.data.events import Events
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.findings import Finding, coded
from comptonpol.frames.conventions import working_basis
from comptonpol.frames.source import as_source
from comptonpol.io.events.reading import Reader
from comptonpol.runtime.parallel import random_stream
from comptonpol.simulation.beams import check_range
from comptonpol.simulation.engines.ideal import ideal_events
from comptonpol.simulation.run import lit_by
from comptonpol.workflow import record as entries
from comptonpol.workflow.azimuths import StatedResponse, standard_alone
from comptonpol.workflow.brightness import ONE_BRIGHTNESS, Units, as_fluence, as_target, unit_hint
from comptonpol.workflow.files import stream_reader
from comptonpol.workflow.objects import as_sky, as_spectrum, is_text
from comptonpol.workflow.plan import Plan
from comptonpol.workflow.record import Record, describe_background
from comptonpol.workflow.references import REFERENCE_RATIO, SimulatedResponse, simulate_background

Sample = Background | Events | FilePath | None
Forecasts = tuple[dict[str, Forecast], Record, list[Finding]]
"""Each method's forecast, what went into them, and the warnings that concern them all."""
_IDEAL_EXAMPLE_EVENTS = 200_000
_NEED_AN_AREA_OR_A_TIME = (
    *(
        "fluence",
        "energy_fluence",
        "band",
        "target_mdp",
        "spectrum",
        "sky",
        "sky_scale",
        "duration",
        "good_times",
    ),
)


def event_forecasts(
    response: Response, sample: Sample, settings: Settings, given: Mapping[str, Any]
) -> Forecasts:
    """The forecasts for a Compton telescope. `given` are the arguments of `sensitivity`."""
    source = response.source if given["source"] is None else as_source(given["source"])
    response.basis_for(source)
    if (given["spectrum"] is None) == (response.unpolarized is None):
        raise InputError(
            "`response='ideal'` needs `spectrum`, such as mono:300; no other response takes one."
        )
    times = [given[name] for name in ("orientation", "duration", "good_times", "max_off_axis_deg")]
    is_duration_alone = (
        given["duration"] is not None and given["orientation"] is None and given["good_times"] is None
    )
    if given["sky"] is None and (given["sky_scale"] is not None or is_duration_alone):
        raise InputError("`sky_scale` and `duration` set the exposure to `sky`, and do nothing without it.")
    counts, target = positive("counts", given["counts"], ""), as_target(given["target_mdp"])
    fluence = as_fluence(given["fluence"], given["energy_fluence"], given["band"], response.spectrum)
    if sum(one is not None for one in (counts, fluence, target)) != 1:
        raise InputError(ONE_BRIGHTNESS)

    sample = Reader().read(sample) if is_text(sample) else sample
    events = sample.events if isinstance(sample, Background) else sample
    lacks_attitudes = isinstance(events, Events) and events.azimuth is None and not has_attitude(events)
    plan = Plan.of(response, source, *times, needs_attitudes=lacks_attitudes)
    response, notes = plan.response, coded("observation", plan.warnings)
    area = response.effective_area_cm2 and response.effective_area_cm2 * plan.share_of_fluence
    if (fluence or given["band"] is not None) and not area:
        raise InputError(
            "A fluence needs an effective area, which only `simulate_response` gives. Use `counts`."
        )
    facts = entries.response_facts(response)
    if (example := response.unpolarized) is None:
        check_range(spectrum := as_spectrum(given["spectrum"]))
        rng = random_stream(settings.seed, "ideal example")
        example = ideal_events(_IDEAL_EXAMPLE_EVENTS, spectrum, working_basis(response.source), rng)
        facts, notes = {"assumed": spectrum.name} | facts, notes + coded("references", spectrum.warnings)
    background, words = _planned_background(plan, sample, example, given, notes)

    zenith = Zenith.of(
        plan.orientation, plan.exposure.live.time_at(quasi_random(2000)) if plan.exposure else None
    )
    cut, cut_background, kept = within_horizon(response, background, zenith, settings.horizon_deg)
    # The size of our own simulations is no error of the mission's.
    ratio = REFERENCE_RATIO * isinstance(response, SimulatedResponse)
    forecasters = [
        Forecaster.of(
            cut,
            cut_background,
            name,
            settings,
            example,
            is_background_exact=sample is None,
            least_response_ratio=ratio,
        )
        for name in settings.methods
    ]
    counts = forecasters[0].counts_for(target) / kept if target else counts or (fluence or 0) * (area or 0)
    if counts < FEWEST_COUNTS and (hint := unit_hint(fluence)):
        raise InputError(f"A fluence of {fluence:g} gives only {counts:.2g} events.{hint}")
    results = {
        one.method: replace(one.forecast(kept * counts, settings.trials, settings.seed), _asked_counts=counts)
        for one in forecasters
    }

    document: dict[str, Any] = {
        "source": str(source),
        "source_counts": counts,
        "exposure": entries.exposure_entry(plan.exposure),
        "background": entries.background_entry(background),
        "response": entries.response_entry(response),
    }
    first = {"source": f"{source}, {counts:,.0f} counts before cuts"}
    if area and response.spectrum:
        units, fluence = Units.of(response.spectrum, given["band"]), counts / area
        document |= {"fluence_per_cm2": fluence, "energy_fluence_erg_cm2": fluence / units.photons_per_erg}
        first["fluence"] = units.both(fluence)
    if target:
        document["target_mdp"] = target
        first["target"] = f"that brightness gives {settings.methods[0]} an MDP of {target:g}"
    facts = first | {"background": words} | facts
    if plan.orientation and plan.exposure:
        facts["attitudes"] = "{}, from {:.15g} to {:.15g} s".format(
            plan.orientation.name, *plan.exposure.asked.span
        )
    facts |= entries.exposure_facts(plan.exposure)
    if settings.horizon_deg is not None:
        facts["horizon"] = f"it keeps {100 * kept:.1f} % of the source's events"
    if response.effective_area_cm2 is not None:
        document["effective_area_cm2"] = response.effective_area_cm2
        facts["effective area"] = f"{response.effective_area_cm2:.4g} cm2, before any cut"
    return results, Record(document, facts, background.events.files if background else ()), notes


def azimuth_forecasts(
    response: BinnedResponse, sample: Sample, settings: Settings, given: Mapping[str, Any]
) -> Forecasts:
    """The forecast for a polarimeter that gives azimuths in bins, with the arguments of `sensitivity`."""
    settings, source_counts = standard_alone(settings), positive("counts", given["counts"], "")
    if source_counts is None or any(given[name] is not None for name in _NEED_AN_AREA_OR_A_TIME):
        raise InputError(
            f"The areas in a .prsp are not to be trusted, and it knows no time. With {response.name}, give "
            "the source as `counts` and any background as `background` or `background_counts`."
        )
    stated, background, notes = StatedResponse.of_file(response), None, []
    shares = stated.response.levels[0] / stated.response.levels[0].sum()
    expected = positive("background_counts", given["background_counts"], "")
    if sample is None and expected and given["background_scale"] is None:
        error = relative_error("background_scale_error", given["background_scale_error"], is_fitted=False)
        counts, words = OnOff(shares, shares * expected / EXACT, EXACT, error), f"{expected:g} counts"
        text = "Without `background` the background is taken to be known, and to look like the source."
        notes.append(Finding("assumed-background", text))
    else:
        background = _scaled(sample, given, None)
        bins = AzimuthBins(np.arange(len(shares)) * 2 * np.pi / len(shares), 360, "")
        counts, words = bins.against(shares, None, background, None), describe_background(background)
    fit = HistogramFit.of(
        replace(counts, on=source_counts * shares + counts.scale * counts.off), stated.response
    )
    forecast = forecast_of(expected_azimuths(fit, settings.floor), settings.trials, settings.seed)
    document = {
        "source": str(given["source"] or "not given"),
        "source_counts": source_counts,
        "exposure": None,
        "background": entries.background_entry(background),
        "response": stated.entry,
    }
    facts = {"source": f"{source_counts:,.0f} counts", "background": words, **stated.facts}
    record = Record(document, facts, background.events.files if background else ())
    return {forecast.method: replace(forecast, _asked_counts=source_counts)}, record, notes


def _planned_background(
    plan: Plan, sample: Sample, example: Events, given: Mapping[str, Any], notes: list[Finding]
) -> tuple[Background | None, str]:
    """The background of a sky, of a sample, or like the source's `example`; and the words for it."""
    if given["sky"] is not None:
        if any(one is not None for one in (sample, given["background_scale"], given["background_counts"])):
            raise InputError("`sky` replaces `background` and its scale. Give one kind of background.")
        error = relative_error("background_scale_error", given["background_scale_error"], is_fitted=False)
        simulated = replace(_sky_background(plan, given), scale_error=error)
        return simulated, f"sky {given['sky']}, {simulated.counts:,.0f} counts before cuts"
    if sample is not None or given["background_counts"] is None:
        background = _scaled(sample, given, plan.live)
        background = background and plan.holding(background)
        return background, describe_background(background)
    if plan.response.source.is_on_sky:
        raise InputError("For a source on the sky, give the background as `background` or `sky`.")
    text = (
        "Without `background` or `sky` the background is taken to look like the source, so no cut removes "
        "it. A real one mostly fails the ARM cut."
    )
    notes.append(Finding("assumed-background", text))
    background = _scaled(example, given, None)
    assert background is not None
    return background, f"{background.counts:g} counts, like the unpolarized source's"


def _scaled(sample: Sample, given: Mapping[str, Any], live: Steps | None) -> Background | None:
    scales = {
        name: given[name] for name in ("background_scale", "background_counts", "background_scale_error")
    }
    if is_fit(scales["background_scale"]):
        raise InputError("A fitted scale needs an observation. Give `background_scale` as a number.")
    background = stated_background(
        BackgroundOptions(read=stream_reader(Reader()), background=sample, **scales), live
    )
    return background and background.whole()


def _sky_background(plan: Plan, given: Mapping[str, Any]) -> Background:
    if not isinstance(plan.response, SimulatedResponse):
        raise InputError("`sky` is simulated, and so needs `simulate_response`.")
    if plan.exposure is None:
        raise InputError("`sky` needs the observation's length in seconds, `duration`.")
    seconds = plan.exposure.live.total * (positive("sky_scale", given["sky_scale"], "") or 1)
    instrument, sky = plan.response.instrument, as_sky(given["sky"], plan.orientation)
    if (way := lit_by(sky, 0, plan.exposure.live, plan.orientation)).orientation:
        return simulate_background(instrument, sky, seconds, given["seed"], way)
    return plan.with_attitudes(simulate_background(instrument, sky, seconds, given["seed"]))
