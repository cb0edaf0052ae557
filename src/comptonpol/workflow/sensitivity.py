"""Forecasts of the minimum detectable polarization."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from comptonpol.analysis.checks.counts import FEWEST_COUNTS
from comptonpol.analysis.forecast import Forecaster
from comptonpol.analysis.histograms.response import BinnedResponse
from comptonpol.analysis.mending.horizon import Zenith
from comptonpol.analysis.methods import DEFAULT_METHOD
from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.results.result import Forecast
from comptonpol.analysis.samples.references import evenly_mixed
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.uncertainty.trials import DEFAULT_TRIALS
from comptonpol.arguments import FilePath, Number, numbers, positive, require_kind
from comptonpol.data.attitude import has_attitude
from comptonpol.data.background import Background, relative_error
from comptonpol.data.events import Events
from comptonpol.errors import InputError
from comptonpol.findings import Finding, coded
from comptonpol.frames.conventions import working_basis
from comptonpol.frames.source import as_source
from comptonpol.io import streams
from comptonpol.io.events.reading import Reader
from comptonpol.physics.spectra import Spectrum
from comptonpol.runtime.parallel import random_stream
from comptonpol.simulation.beams import check_range
from comptonpol.simulation.engines.ideal import ideal_events
from comptonpol.simulation.run import lit_by
from comptonpol.workflow.backgrounds import as_background, describe_background
from comptonpol.workflow.brightness import Units, as_fluence, as_target, unit_hint
from comptonpol.workflow.event_counts import (
    background_entry,
    exposure_entry,
    exposure_facts,
    response_entry,
    response_facts,
)
from comptonpol.workflow.files import as_any_response, as_response
from comptonpol.workflow.histogram_forecast import binned_sensitivity
from comptonpol.workflow.mending import within_horizon
from comptonpol.workflow.objects import (
    as_floor,
    as_method,
    as_methods,
    as_selection,
    as_sky,
    as_spectrum,
    check_fit_settings,
    is_text,
)
from comptonpol.workflow.plan import Plan
from comptonpol.workflow.provenance import invocation, provenance
from comptonpol.workflow.references import REFERENCE_RATIO, SimulatedResponse, simulate_background
from comptonpol.workflow.responses import ideal_response

ONE_BRIGHTNESS = (
    "Give the source's brightness with one of `counts` (events before cuts), `fluence` and `energy_fluence`; "
    "or find it with `target_mdp`."
)
_IDEAL_EXAMPLE_EVENTS = 200_000
_LIKE_THE_SOURCE = (
    "Without `background` or `sky` the background is taken to look like the source, so no cut removes it. "
    "A real one mostly fails the ARM cut."
)


def forecast(
    response: Any,
    counts: Any,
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
        example: For an ideal response, which has no events of its own: events with the source's energies
            and scatter angles.
        horizon_deg: Keep only the events whose whole Compton cone lies this near the zenith, deg; or near +z
            where the Earth's place is not known.
        systematic_floor: Your own error on q and on u. It enters the intervals, the MDP and the significance.
        binning: Of the histograms of "mlm": "adaptive", or "paper" for 36 x 36 x 36.
        trials: Unpolarized trials: 200 or more, or 0 for the closed form only.
        seed: Of all random numbers.
    """
    check_fit_settings(binning, trials, seed)
    require_kind("background", background, Background, optional=True)
    require_kind("example", example, Events, optional=True)
    counts, method, selection = numbers("counts", counts, ""), as_method(method), as_selection(selection)
    if counts.size == 0:
        raise InputError("`counts` is empty. Give one number or more.")
    each = [positive("counts", one, "") or 0 for one in counts.ravel().tolist()]
    response, background, kept = within_horizon(as_response(response), background, Zenith.of(), horizon_deg)
    forecaster = Forecaster.of(
        response, background, method, selection, binning, as_floor(systematic_floor), example
    )
    made = [replace(forecaster.forecast(kept * one, trials, seed), _asked_counts=one) for one in each]
    return Forecast.stacked(made, counts.shape) if counts.ndim else made[0]


def sensitivity(
    response: Any,
    *,
    counts: Number | None = None,
    fluence: Number | None = None,
    energy_fluence: Number | None = None,
    band: Any = None,
    target_mdp: Number | None = None,
    source: Any = None,
    spectrum: Any = None,
    background: Any = None,
    background_scale: Number | None = None,
    background_counts: Number | None = None,
    background_scale_error: Number | None = None,
    sky: Any = None,
    sky_scale: Number | None = None,
    duration: Number | None = None,
    orientation: FilePath | None = None,
    good_times: Any = None,
    max_off_axis_deg: Number | None = None,
    method: str | Sequence[str] | None = None,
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
        fluence: Or its photons per cm2, over the whole spectrum. The response must have been simulated.
        energy_fluence: Or its erg per cm2, in `band`.
        band: The lowest and the highest energy of a fluence in erg, keV. By default the spectrum's own.
        target_mdp: Or find the brightness at which the first of the methods has this MDP.
        source: A Source, its text or a SkyCoord. By default the response's.
        spectrum: For an ideal response only: a Spectrum, its text or a file.
        background: A Background; or Events or a file, with one of the next two.
        background_scale: The observation's exposure over that sample's.
        background_counts: The background events expected, before any cut. With no sample they look like
            the source's.
        background_scale_error: The relative error of the background's level, such as 0.01.
        sky: In place of a sample, a background to simulate: "balloon", "ling", "orbit" or a file. The
            response must come from `simulate_response`.
        sky_scale: Multiplies its brightness.
        duration: Of the observation, s. A response that was simulated along an orientation has its own, and
            takes none of the next three either.
        orientation: A file of the attitude, the Earth and the live time, for a source on the sky.
        good_times: As in `Observation`. The part of `fluence` that arrives at other times is lost.
        max_off_axis_deg: Use only the times at which the source is this near +z, deg.
        method: "weighted", "mlm", "standard", or a list of them. By default all.
        selection: Fixed cuts. Each method chooses the others.
        horizon_deg: Keep only the events whose whole Compton cone lies this near the zenith, deg; or near +z
            where the Earth's place is not known.
        systematic_floor: Your own error on q and on u. It enters the intervals, the MDP and the significance.
        binning: Of the histograms of "mlm": "adaptive", or "paper" for 36 x 36 x 36.
        trials: Unpolarized trials: 200 or more, or 0 for closed forms only.
        seed: Of all random numbers.
    """
    arguments = {name: value for name, value in locals().items() if name not in ("response", "background")}
    methods, selection = as_methods(method), as_selection(selection)
    check_fit_settings(binning, trials, seed)
    response = ideal_response(source) if response == "ideal" else as_any_response(response)
    if isinstance(response, BinnedResponse):
        return binned_sensitivity(response, background, arguments)
    source = response.source if source is None else as_source(source)
    response.basis_for(source)
    if (spectrum is None) == (response.unpolarized is None):
        raise InputError(
            "`response='ideal'` needs `spectrum`, such as mono:300; no other response takes one."
        )
    if sky is None and (
        sky_scale is not None or (duration is not None and orientation is None and good_times is None)
    ):
        raise InputError("`sky_scale` and `duration` set the exposure to `sky`, and do nothing without it.")

    floor, target = as_floor(systematic_floor), as_target(target_mdp)
    counts, fluence = (
        positive("counts", counts, ""),
        as_fluence(fluence, energy_fluence, band, response.spectrum),
    )
    if sum(given is not None for given in (counts, fluence, target)) != 1:
        raise InputError(ONE_BRIGHTNESS)
    with streams.recorded() as files:
        background = Reader().read(background) if is_text(background) else background
        sample = getattr(background, "events", background)
        lacks = isinstance(sample, Events) and sample.azimuth is None and not has_attitude(sample)
        plan = Plan.of(
            response, source, orientation, duration, good_times, max_off_axis_deg, needs_attitudes=lacks
        )
        response, example, notes = (
            plan.response,
            plan.response.unpolarized,
            coded("observation", plan.warnings),
        )
        area = response.effective_area_cm2 and response.effective_area_cm2 * plan.share_of_fluence
        if (fluence or band is not None) and not area:
            raise InputError(
                "A fluence needs an effective area, which only `simulate_response` gives. Use `counts`."
            )
        if example is None:
            spectrum = as_spectrum(spectrum)
            example, notes = (
                _ideal_example(spectrum, response, seed),
                [*notes, *coded("references", spectrum.warnings)],
            )
        if sky is not None:
            if any(given is not None for given in (background, background_scale, background_counts)):
                raise InputError("`sky` replaces `background` and its scale. Give one kind of background.")
            error = relative_error("background_scale_error", background_scale_error, is_fitted=False)
            background = replace(_sky_background(plan, sky, sky_scale, seed), scale_error=error)
            words = f"sky {sky}, {background.counts:,.0f} counts before cuts"
        elif background is None and background_counts is not None:
            if source.is_on_sky:
                raise InputError("For a source on the sky, give the background as `background` or `sky`.")
            background = as_background(
                example, background_scale, background_counts, Reader(), background_scale_error
            )
            assert background is not None
            words = f"{background.counts:g} counts, like the unpolarized source's"
            notes.append(Finding("assumed-background", _LIKE_THE_SOURCE))
        else:
            background = as_background(
                background, background_scale, background_counts, Reader(), background_scale_error, plan.live
            )
            background = background and plan.holding(background)
            words = describe_background(background)

    times = plan.exposure.live.time_at(evenly_mixed(2000)) if plan.exposure else None
    cut, cut_background, kept = within_horizon(
        response, background, Zenith.of(plan.orientation, times), horizon_deg
    )
    forecasters = [
        Forecaster.of(
            cut,
            cut_background,
            name,
            selection,
            binning,
            floor,
            example,
            # The size of our own simulations is no error of the mission's.
            is_background_exact=sample is None,
            least_response_ratio=REFERENCE_RATIO * isinstance(response, SimulatedResponse),
        )
        for name in methods
    ]
    counts = forecasters[0].counts_for(target) / kept if target else counts or (fluence or 0) * (area or 0)
    if counts < FEWEST_COUNTS and (hint := unit_hint(fluence)):
        raise InputError(f"A fluence of {fluence:g} gives only {counts:.2g} events.{hint}")
    results = {
        one.method: replace(one.forecast(kept * counts, trials, seed), _asked_counts=counts)
        for one in forecasters
    }
    read = (*response.files, *files, *(background.events.files if background else ()))
    document: dict[str, Any] = {
        "source": str(source),
        "source_counts": counts,
        "provenance": provenance(arguments, read),
        "exposure": exposure_entry(plan.exposure),
        "background": background_entry(background),
        "response": response_entry(response),
    }
    facts = {"source": f"{source}, {counts:,.0f} counts before cuts"}
    if area and response.spectrum:
        units = Units.of(response.spectrum, band)
        document |= {
            "fluence_per_cm2": counts / area,
            "energy_fluence_erg_cm2": counts / area / units.photons_per_erg,
        }
        facts["fluence"] = units.both(counts / area)
    if target:
        document["target_mdp"] = target
        facts["target"] = f"that brightness gives {methods[0]} an MDP of {target:g}"
    facts["background"] = words
    facts |= {"assumed": spectrum.name} if spectrum else {}
    facts |= response_facts(response)
    if plan.orientation and plan.exposure:
        facts["attitudes"] = "{}, from {:.15g} to {:.15g} s".format(
            plan.orientation.name, *plan.exposure.asked.span
        )
    facts |= exposure_facts(plan.exposure)
    facts |= (
        {"horizon": f"it keeps {100 * kept:.1f} % of the source's events"} if horizon_deg is not None else {}
    )
    if response.effective_area_cm2 is not None:
        document["effective_area_cm2"] = response.effective_area_cm2
        facts["effective area"] = f"{response.effective_area_cm2:.4g} cm2, before any cut"
    return Analysis(document=document, facts=facts, general=notes, invocation=invocation(), results=results)


def _ideal_example(spectrum: Spectrum, response: Response, seed: int) -> Events:
    check_range(spectrum)
    rng = random_stream(seed, "ideal example")
    return ideal_events(_IDEAL_EXAMPLE_EVENTS, spectrum, working_basis(response.source), rng)


def _sky_background(plan: Plan, sky: Any, scale: Number, seed: int) -> Background:
    if not isinstance(plan.response, SimulatedResponse):
        raise InputError("`sky` is simulated, and so needs `simulate_response`.")
    if plan.exposure is None:
        raise InputError("`sky` needs the observation's length in seconds, `duration`.")
    seconds = plan.exposure.live.total * (positive("sky_scale", scale, "") or 1)
    instrument, sky = plan.response.instrument, as_sky(sky, plan.orientation)
    if (way := lit_by(sky, 0, plan.exposure.live, plan.orientation)).orientation:
        return simulate_background(instrument, sky, seconds, seed, way)
    return plan.with_attitudes(simulate_background(instrument, sky, seconds, seed))
