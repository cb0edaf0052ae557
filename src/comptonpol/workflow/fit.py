"""One method's part of `analyse`, on events that are at hand."""

from dataclasses import replace
from typing import Any

from comptonpol.analysis.binned import BIN_TRIALS, Axis
from comptonpol.analysis.measurement import Measurement
from comptonpol.analysis.methods import DEFAULT_METHOD
from comptonpol.analysis.results.binned import BinnedResult
from comptonpol.analysis.results.result import Result
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.uncertainty.trials import DEFAULT_TRIALS
from comptonpol.arguments import Number, in_seconds, require_kind
from comptonpol.data.background import Background
from comptonpol.data.clock import to_seconds
from comptonpol.data.steps import closed
from comptonpol.errors import InputError
from comptonpol.findings import coded, in_order
from comptonpol.frames.source import as_source
from comptonpol.workflow.bins import bin_edges, require_span
from comptonpol.workflow.files import as_events, as_response
from comptonpol.workflow.mending import as_horizon
from comptonpol.workflow.objects import as_floor, as_method, as_selection, check_fit_settings
from comptonpol.workflow.observation import Observation
from comptonpol.workflow.setup import Settings, Setup


def fit(
    events: Any,
    response: Any,
    background: Background | None = None,
    *,
    method: str = DEFAULT_METHOD,
    selection: Selection | None = None,
    convention: str | None = None,
    source: Any = None,
    horizon_deg: Number | None = None,
    systematic_floor: Number = 0.0,
    mend: bool = True,
    binning: str = "adaptive",
    trials: int = DEFAULT_TRIALS,
    seed: int = 0,
) -> Result:
    """Measure polarization with one method.

    Args:
        events: The observation, with its background still in it: Events or a file.
        response: A Response, or the file of a stored one.
        background: A sample of that background.
        method: "weighted", "mlm" or "standard".
        selection: Fixed cuts. The method chooses the others.
        convention: Of the angles. By default "iau" on the sky, and else "stereographic".
        source: A Source, its text or a SkyCoord. By default the response's. It may differ from that by 1
            deg, or be on the sky where the response is in the instrument frame.
        horizon_deg: Keep only the events whose whole Compton cone lies this near the zenith, deg; or near +z
            where the Earth's place is not known.
        systematic_floor: Your own error on q and on u. It enters the intervals, the MDP and the significance.
        mend: Whether to give the references the cuts and dead channels that the data plainly have.
        binning: Of the histograms of "mlm": "adaptive", or "paper" for 36 x 36 x 36.
        trials: Unpolarized trials and bootstrap samples: 200 or more, or 0 for closed forms only.
        seed: Of all random numbers.
    """
    check_fit_settings(binning, trials, seed)
    events = as_events("events", events)
    require_kind("background", background, Background, optional=True)
    observation = Observation(events, background=background)
    measurement = _measurement(
        observation,
        response,
        method,
        selection,
        convention,
        source,
        binning,
        horizon_deg,
        systematic_floor,
        mend=mend,
    )
    return measurement.results(trials, seed)[method]


def fit_bins(
    events: Any,
    response: Any,
    background: Background | None = None,
    *,
    time_bins: Any = None,
    energy_bins: Any = None,
    method: str = DEFAULT_METHOD,
    selection: Selection | None = None,
    convention: str | None = None,
    source: Any = None,
    horizon_deg: Number | None = None,
    systematic_floor: Number = 0.0,
    mend: bool = True,
    binning: str = "adaptive",
    trials: int = BIN_TRIALS,
    seed: int = 0,
) -> BinnedResult:
    """Measure polarization with one method, in bins of time or of energy.

    Args:
        events: The observation, with its background still in it: Events or a file.
        response: A Response, or the file of a stored one.
        background: A sample of that background.
        time_bins: Edges, in s or as a Time. The background is shared among the bins by their live times, so
            they must span the interval to which it is scaled.
        energy_bins: In their place: edges in keV.
        method: "weighted", "mlm" or "standard".
        selection: Fixed cuts. The method chooses the others.
        convention: Of the angles. By default "iau" on the sky, and else "stereographic".
        source: A Source, its text or a SkyCoord. By default the response's. It may differ from that by 1
            deg, or be on the sky where the response is in the instrument frame.
        horizon_deg: Keep only the events whose whole Compton cone lies this near the zenith, deg; or near +z
            where the Earth's place is not known.
        systematic_floor: Your own error on q and on u. It enters the intervals, the MDP and the significance.
        mend: Whether to give the references the cuts and dead channels that the data plainly have.
        binning: Of the histograms of "mlm": "adaptive", or "paper" for 36 x 36 x 36.
        trials: Unpolarized trials and bootstrap samples: 200 or more, or 0 for closed forms only.
        seed: Of all random numbers.
    """
    check_fit_settings(binning, trials, seed)
    events = as_events("events", events)
    require_kind("background", background, Background, optional=True)
    if (time_bins is None) == (energy_bins is None):
        raise InputError("Give exactly one of `time_bins` and `energy_bins`.")
    if time_bins is None:
        axis, on = Axis("energy", bin_edges("energy_bins", energy_bins, None)), None
    else:
        edges = bin_edges("time_bins", in_seconds(time_bins, to_seconds(events.clock)), None)
        require_span(events, background, edges[0], edges[-1])
        axis, on = Axis("time", edges), closed(edges[0], edges[-1]).span
    observation = Observation(events, on=on, background=background)
    measurement = _measurement(
        observation,
        response,
        method,
        selection,
        convention,
        source,
        binning,
        horizon_deg,
        systematic_floor,
        mend=mend,
    )
    binned = measurement.bins(axis, measurement.results(0, seed), trials, seed)[method]
    return replace(binned, _findings=in_order([*measurement.findings, *binned._findings]))


def _measurement(
    observation: Observation,
    response: Any,
    method: str,
    selection: Selection | None,
    convention: str | None,
    source: Any,
    binning: str,
    horizon_deg: Number,
    floor: Number,
    *,
    mend: bool,
) -> Measurement:
    response, methods, selection = as_response(response), [as_method(method)], as_selection(selection)
    source = response.stated_source or response.source if source is None else as_source(source)
    require_kind("mend", mend, bool)
    settings = Settings(
        source, selection, convention, binning, as_horizon(horizon_deg), as_floor(floor), mend
    )
    setup = Setup.of(observation, response, settings)
    known = [*coded("observation", setup.mended.view.warnings), *setup.mending.findings]
    measurement = Measurement.of(setup.events, setup.inputs, methods, selection, known)
    return replace(measurement, simulated=setup.simulated if setup.knows_spectrum else None)
