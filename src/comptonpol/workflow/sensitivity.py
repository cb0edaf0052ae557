"""Forecasts of the minimum detectable polarization."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from comptonpol.analysis.azimuths.response import BinnedResponse
from comptonpol.analysis.checks.counts import FEWEST_COUNTS
from comptonpol.analysis.forecast import Forecaster
from comptonpol.analysis.methods import DEFAULT_METHOD
from comptonpol.analysis.models.model import Model
from comptonpol.analysis.reduction.backgrounds.kind import BackgroundOptions
from comptonpol.analysis.reduction.settings import Settings
from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.results.model_forecast import ModelForecast
from comptonpol.analysis.results.result import Forecast
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.uncertainty.trials import DEFAULT_TRIALS
from comptonpol.arguments import FilePath, Number, NumberPair, Numbers, numbers, positive, require_kind
from comptonpol.data.attitude import has_attitude
from comptonpol.data.background import Background, is_fit
from comptonpol.data.events import Events
from comptonpol.errors import InputError
from comptonpol.findings import Finding, coded
from comptonpol.frames.conventions import working_basis
from comptonpol.frames.source import SourceLike, as_source
from comptonpol.io import streams
from comptonpol.io.events.reading import Reader
from comptonpol.runtime.parallel import random_stream
from comptonpol.simulation.beams import check_range
from comptonpol.simulation.engines.ideal import ideal_events
from comptonpol.workflow.azimuths import azimuth_forecast
from comptonpol.workflow.brightness import ONE_BRIGHTNESS, Units, as_fluence, as_target, unit_hint
from comptonpol.workflow.features import limits_of_response, require_compatible
from comptonpol.workflow.files import ResponseLike, as_any_response, as_response, stream_reader
from comptonpol.workflow.models import ModelsLike
from comptonpol.workflow.objects import (
    GoodTimesLike,
    LightCurveLike,
    Methods,
    SpectrumLike,
    as_method,
    as_settings,
    as_sky_scale,
    as_spectrum,
    is_text,
)
from comptonpol.workflow.plan import Plan
from comptonpol.workflow.planned_models import PlannedModels, as_true_models
from comptonpol.workflow.provenance import invocation, provenance
from comptonpol.workflow.record import (
    Record,
    background_entry,
    describe_background,
    exposure_entry,
    exposure_facts,
    response_entry,
    response_facts,
)
from comptonpol.workflow.references import REFERENCE_RATIO, SimulatedResponse
from comptonpol.workflow.responses import ideal_response

_IDEAL_EXAMPLE_EVENTS = 200_000


def forecast(
    response: ResponseLike,
    counts: Number | Numbers,
    background: Background | None = None,
    *,
    method: str = DEFAULT_METHOD,
    selection: Selection | None = None,
    example: Events | None = None,
    horizon_deg: Number | None = None,
    systematic_floor: Number = 0.0,
    binning: str = "adaptive",
    trials: int = DEFAULT_TRIALS,
    seed: int = 0,
) -> Forecast:
    """The minimum detectable polarization of one method.

    Args:
        response: A Response, or the file of a stored one.
        counts: The source's events before any cut. For an array of them, each field of the Forecast is an
            array of that shape.
        background: A sample of the background, scaled to the observation.
        method: "weighted", "mlm" or "standard".
        selection: Fixed cuts. The method chooses the others.
        example: Events with the source's energies and scatter angles, for an ideal response.
        horizon_deg: Keep only the events whose whole Compton cone lies this near the zenith, deg; or near +z
            where the Earth's place is not known.
        systematic_floor: Your own error on q and on u. It enters the intervals, the MDP and the significance.
        binning: The bins of the histograms of "mlm": "adaptive", or "paper" for 36 x 36 x 36.
        trials: Unpolarized trials: 200 or more, or 0 for the closed form only.
        seed: The seed of all random numbers.
    """
    settings = as_settings(dict(locals(), method=as_method(method)))
    require_kind("background", background, Background, optional=True)
    require_kind("example", example, Events, optional=True)
    if (counts := numbers("counts", counts, "")).size == 0:
        raise InputError("`counts` is empty. Give one number or more.")
    each = [positive("counts", one, "") or 0 for one in counts.ravel().tolist()]
    require_compatible(limits_of_response(response := as_response(response)), vars(settings))
    forecaster = Forecaster.of(response, background, method, settings, example)
    made = [forecaster.forecast(one, trials, seed) for one in each]
    return Forecast.stacked(made, counts.shape) if counts.ndim else made[0]


def sensitivity(
    response: ResponseLike,
    *,
    counts: Number | None = None,
    fluence: Number | None = None,
    energy_fluence: Number | None = None,
    band: NumberPair | None = None,
    target_mdp: Number | None = None,
    source: SourceLike | None = None,
    spectrum: SpectrumLike | None = None,
    background: Background | Events | FilePath | None = None,
    background_scale: Number | None = None,
    background_counts: Number | None = None,
    background_scale_error: Number | None = None,
    sky: FilePath | None = None,
    sky_scale: Number | None = None,
    duration: Number | None = None,
    orientation: FilePath | None = None,
    good_times: GoodTimesLike | None = None,
    max_off_axis_deg: Number | None = None,
    models: ModelsLike = None,
    light_curve: LightCurveLike | None = None,
    method: Methods = None,
    selection: Selection | None = None,
    horizon_deg: Number | None = None,
    systematic_floor: Number = 0.0,
    binning: str = "adaptive",
    trials: int = DEFAULT_TRIALS,
    seed: int = 0,
) -> Analysis:
    """The minimum detectable polarization of every method, for an observation that is planned.

    Args:
        response: A Response, the file of a stored one, or "ideal".
        counts: The source's events before any cut.
        fluence: Photons per cm2 over the whole spectrum, in place of `counts`. It needs a simulated response.
        energy_fluence: The fluence in erg per cm2 within `band`, in place of `fluence`.
        band: The lowest and the highest energy of a fluence in erg, keV. By default the spectrum's own.
        target_mdp: The MDP for which to find the first method's brightness, in place of `counts`.
        source: A Source, its text or a SkyCoord. By default the response's.
        spectrum: A Spectrum, its text or a file, for an ideal response only.
        background: A Background; or Events or a file, with one of the next two.
        background_scale: The observation's exposure over that sample's.
        background_counts: The background events expected, before any cut. With no sample they look like
            the source's.
        background_scale_error: The relative error of the background's level, such as 0.01.
        sky: A background to simulate in place of a sample: "balloon", "ling", "orbit" or a file. The
            response must come from `simulate_response`.
        sky_scale: A factor on the sky's brightness.
        duration: The observation's length, s. A response that was simulated along an orientation has its own,
            and takes none of the next three either.
        orientation: A file of the attitude, the Earth and the live time, for a source on the sky.
        good_times: The good time intervals, as in `Observation`. Any `fluence` at other times is lost.
        max_off_axis_deg: Use only the times at which the source is this near +z, deg.
        models: Models of the polarization whose fit to forecast, with the first method; in any form that
            `analyse` takes. Their numbers are the source's true values, and a missing `angle_deg` is 0. Of a
            `Function`, the ranges are fitted and the truth is their middle.
        light_curve: The source's light curve for `models`, as in `simulate`. By default it is steady.
        method: "weighted", "mlm", "standard", or a list of them. By default all.
        selection: Fixed cuts. Each method chooses the others.
        horizon_deg: Keep only the events whose whole Compton cone lies this near the zenith, deg; or near +z
            where the Earth's place is not known.
        systematic_floor: Your own error on q and on u. It enters the intervals, the MDP and the significance.
        binning: The bins of the histograms of "mlm": "adaptive", or "paper" for 36 x 36 x 36.
        trials: Unpolarized trials: 200 or more, or 0 for closed forms only.
        seed: The seed of all random numbers.
    """
    arguments = {name: value for name, value in locals().items() if name not in ("response", "background")}
    settings = as_settings(arguments)
    response = ideal_response(source) if response == "ideal" else as_any_response(response)
    # The response may bring its own times.
    named = as_true_models(models, has_light_curve=light_curve is not None, has_time=True)
    arguments["models"] = [str(one) for one in named.values()] or None
    require_compatible(limits_of_response(response), arguments)
    if is_fit(background_scale):
        raise InputError("A fitted scale needs an observation. Give `background_scale` as a number.")
    with streams.recorded() as files:
        options = BackgroundOptions(
            read=stream_reader(Reader()),
            background=background,
            background_scale=background_scale,
            background_counts=background_counts,
            background_scale_error=background_scale_error,
        )
        if isinstance(response, BinnedResponse):
            made = azimuth_forecast(response, options, settings, named, arguments)
        else:
            made = _event_forecasts(response, options, settings, named, arguments)
    results, forecasts, record, notes = made
    inputs = (*response.files, *files, *record.files)
    document = record.document | {"provenance": provenance(arguments, inputs)}
    return Analysis(
        document=document,
        facts=record.facts,
        general=notes,
        invocation=invocation(),
        results=results,
        models=forecasts,
    )


def _event_forecasts(
    response: Response,
    options: BackgroundOptions,
    settings: Settings,
    models: Mapping[str, Model],
    given: Mapping[str, Any],
) -> tuple[dict[str, Forecast], dict[str, ModelForecast], Record, list[Finding]]:
    """Each method's and each model's forecast for a Compton telescope, what went in, and the warnings."""
    source = response.source if given["source"] is None else as_source(given["source"])
    response.basis_for(source)
    if (given["spectrum"] is None) == (response.unpolarized is None):
        raise InputError(
            "`response='ideal'` needs `spectrum`, such as mono:300; no other response takes one."
        )
    orientation, duration, good_times = given["orientation"], given["duration"], given["good_times"]
    is_duration_alone = duration is not None and orientation is None and good_times is None and not models
    if given["sky"] is None and (given["sky_scale"] is not None or is_duration_alone):
        raise InputError("`sky_scale` and `duration` set the exposure to `sky`, and do nothing without it.")
    counts, target = positive("counts", given["counts"], ""), as_target(given["target_mdp"])
    fluence = as_fluence(given["fluence"], given["energy_fluence"], given["band"], response.spectrum)
    if sum(one is not None for one in (counts, fluence, target)) != 1:
        raise InputError(ONE_BRIGHTNESS)

    if is_text(options.background):
        options = replace(options, background=Reader().read(options.background))
    sample = options.background.events if isinstance(options.background, Background) else options.background
    lacks_attitudes = isinstance(sample, Events) and sample.azimuth is None and not has_attitude(sample)
    times = orientation, duration, good_times, given["max_off_axis_deg"]
    plan = Plan.of(response, source, *times, needs_attitudes=lacks_attitudes)
    response, notes = plan.response, coded("observation", plan.warnings)
    planned = PlannedModels.of_plan(models, plan, given["light_curve"])
    share_of_fluence = planned.share_of_fluence or plan.share_of_fluence
    area = response.effective_area_cm2 and response.effective_area_cm2 * share_of_fluence
    if (fluence or given["band"] is not None) and not area:
        raise InputError(
            "A fluence needs an effective area, which only `simulate_response` gives. Use `counts`."
        )
    assumed = response_facts(response)
    if (example := response.unpolarized) is None:
        check_range(spectrum := as_spectrum(given["spectrum"]))
        rng = random_stream(settings.seed, "ideal example")
        example = ideal_events(_IDEAL_EXAMPLE_EVENTS, spectrum, working_basis(response.source), rng)
        assumed, notes = {"assumed": spectrum.name} | assumed, notes + coded("references", spectrum.warnings)
    background, words = _planned_background(plan, options, example, given, notes)

    forecasters = [
        Forecaster.of(
            response,
            background,
            method,
            settings,
            example,
            zenith=plan.zenith,
            is_background_exact=sample is None,
            # The size of our own simulations is no error of the mission's.
            least_response_ratio=REFERENCE_RATIO * isinstance(response, SimulatedResponse),
        )
        for method in settings.methods
    ]
    counts = forecasters[0].counts_for(target) if target else counts or (fluence or 0) * (area or 0)
    if counts < FEWEST_COUNTS and (hint := unit_hint(fluence)):
        raise InputError(f"A fluence of {fluence:g} gives only {counts:.2g} events.{hint}")
    results = {one.method: one.forecast(counts, settings.trials, settings.seed) for one in forecasters}
    forecasts = planned.forecasts(partial(forecasters[0].points, counts), settings.methods[0], settings.seed)

    document: dict[str, Any] = {
        "source": str(source),
        "source_counts": counts,
        "exposure": exposure_entry(plan.exposure),
        "background": background_entry(background),
        "response": response_entry(response),
    }
    facts = {"source": f"{source}, {counts:,.0f} counts before cuts"}
    if area and response.spectrum:
        units, fluence = Units.of(response.spectrum, given["band"]), counts / area
        document |= {"fluence_per_cm2": fluence, "energy_fluence_erg_cm2": fluence / units.photons_per_erg}
        facts["fluence"] = units.both(fluence)
    if target:
        document["target_mdp"] = target
        facts["target"] = f"that brightness gives {settings.methods[0]} an MDP of {target:g}"
    facts |= {"background": words} | assumed
    if plan.orientation and plan.exposure:
        start, stop = plan.exposure.asked.span
        facts["attitudes"] = f"{plan.orientation.name}, from {start:.15g} to {stop:.15g} s"
    facts |= exposure_facts(plan.exposure) | planned.facts
    if settings.horizon_deg is not None:
        facts["horizon"] = f"it keeps {100 * forecasters[0].kept:.1f} % of the source's events"
    if response.effective_area_cm2 is not None:
        document["effective_area_cm2"] = response.effective_area_cm2
        facts["effective area"] = f"{response.effective_area_cm2:.4g} cm2, before any cut"
    return results, forecasts, Record(document, facts, background.events.files if background else ()), notes


def _planned_background(
    plan: Plan, options: BackgroundOptions, example: Events, given: Mapping[str, Any], notes: list[Finding]
) -> tuple[Background | None, str]:
    """The background of a sky, of a sample, or like the source's `example`; and the words for it."""
    if (sky := given["sky"]) is not None:
        simulated = plan.sky_background(sky, as_sky_scale(given["sky_scale"], sky), options, given["seed"])
        return simulated, f"sky {sky}, {simulated.counts:,.0f} counts before cuts"
    if options.background is not None or options.background_counts is None:
        background = plan.sample_background(options)
        return background, describe_background(background)
    if plan.response.source.is_on_sky:
        raise InputError("For a source on the sky, give the background as `background` or `sky`.")
    text = (
        "Without `background` or `sky` the background is taken to look like the source, so no cut removes "
        "it. A real one mostly fails the ARM cut."
    )
    notes.append(Finding("assumed-background", text))
    background = Plan(plan.response).sample_background(replace(options, background=example))
    assert background is not None
    return background, f"{background.counts:g} counts, like the unpolarized source's"
