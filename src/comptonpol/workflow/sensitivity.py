"""Forecasts of the minimum detectable polarization."""

from dataclasses import replace

from comptonpol.analysis.azimuths.response import BinnedResponse
from comptonpol.analysis.forecast import Forecaster
from comptonpol.analysis.mending.horizon import Zenith
from comptonpol.analysis.methods import DEFAULT_METHOD
from comptonpol.analysis.reduction.mending import within_horizon
from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.results.result import Forecast
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.uncertainty.trials import DEFAULT_TRIALS
from comptonpol.arguments import FilePath, Number, NumberPair, Numbers, numbers, positive, require_kind
from comptonpol.data.background import Background
from comptonpol.data.events import Events
from comptonpol.errors import InputError
from comptonpol.io import streams
from comptonpol.workflow.features import limits_of_response, require_compatible
from comptonpol.workflow.files import ResponseLike, as_any_response, as_response
from comptonpol.workflow.forecasts import azimuth_forecasts, event_forecasts
from comptonpol.workflow.objects import (
    GoodTimesLike,
    Methods,
    SourceLike,
    SpectrumLike,
    as_method,
    as_settings,
)
from comptonpol.workflow.provenance import invocation, provenance
from comptonpol.workflow.responses import ideal_response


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
        example: For an ideal response, which has no events of its own: events with the source's energies
            and scatter angles.
        horizon_deg: Keep only the events whose whole Compton cone lies this near the zenith, deg; or near +z
            where the Earth's place is not known.
        systematic_floor: Your own error on q and on u. It enters the intervals, the MDP and the significance.
        binning: Of the histograms of "mlm": "adaptive", or "paper" for 36 x 36 x 36.
        trials: Unpolarized trials: 200 or more, or 0 for the closed form only.
        seed: Of all random numbers.
    """
    settings = as_settings(dict(locals(), method=as_method(method)))
    require_kind("background", background, Background, optional=True)
    require_kind("example", example, Events, optional=True)
    if (counts := numbers("counts", counts, "")).size == 0:
        raise InputError("`counts` is empty. Give one number or more.")
    each = [positive("counts", one, "") or 0 for one in counts.ravel().tolist()]
    require_compatible(limits_of_response(response := as_response(response)), vars(settings))
    response, background, kept = within_horizon(response, background, Zenith.of(), settings.horizon_deg)
    forecaster = Forecaster.of(response, background, method, settings, example)
    made = [replace(forecaster.forecast(kept * one, trials, seed), _asked_counts=one) for one in each]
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
    settings = as_settings(arguments)
    response = ideal_response(source) if response == "ideal" else as_any_response(response)
    require_compatible(limits_of_response(response), arguments)
    with streams.recorded() as files:
        if isinstance(response, BinnedResponse):
            results, record, notes = azimuth_forecasts(response, background, settings, arguments)
        else:
            results, record, notes = event_forecasts(response, background, settings, arguments)
    document = record.document | {
        "provenance": provenance(arguments, (*response.files, *files, *record.files))
    }
    return Analysis(
        document=document, facts=record.facts, general=notes, invocation=invocation(), results=results
    )
