"""The short forms of `analyse`, which give one method's result and no record of the run."""

from dataclasses import replace

from comptonpol.analysis.fitting.binned import fit_in_bins
from comptonpol.analysis.fitting.verdict import result_of
from comptonpol.analysis.methods import DEFAULT_METHOD
from comptonpol.analysis.reduction.events import EventReduction
from comptonpol.analysis.reduction.settings import Settings
from comptonpol.analysis.results.binned import BinnedResult
from comptonpol.analysis.results.result import Result
from comptonpol.analysis.samples.bins import BIN_TRIALS, Axis
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.uncertainty.trials import DEFAULT_TRIALS
from comptonpol.arguments import FilePath, Number, Numbers, in_seconds, require_kind
from comptonpol.data.background import Background
from comptonpol.data.clock import to_seconds
from comptonpol.data.events import Events
from comptonpol.data.steps import closed
from comptonpol.errors import InputError
from comptonpol.findings import in_order
from comptonpol.frames.source import SourceLike
from comptonpol.workflow.analyse import prepare
from comptonpol.workflow.bins import bin_edges, require_span
from comptonpol.workflow.files import ResponseLike, as_event_input, as_events, as_response
from comptonpol.workflow.objects import as_method, as_settings
from comptonpol.workflow.observation import Observation


def fit(
    events: Events | FilePath,
    response: ResponseLike,
    background: Background | None = None,
    *,
    method: str = DEFAULT_METHOD,
    selection: Selection | None = None,
    convention: str | None = None,
    source: SourceLike | None = None,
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
    settings = as_settings(dict(locals(), method=as_method(method)))
    require_kind("background", background, Background, optional=True)
    observation = Observation(as_event_input("events", events), background=background)
    reduction = _reduction(observation, response, source, settings)
    return result_of(reduction.dataset(method), trials, seed)


def fit_bins(
    events: Events | FilePath,
    response: ResponseLike,
    background: Background | None = None,
    *,
    time_bins: Numbers | str | None = None,
    energy_bins: Numbers | str | None = None,
    method: str = DEFAULT_METHOD,
    selection: Selection | None = None,
    convention: str | None = None,
    source: SourceLike | None = None,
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
    settings = as_settings(dict(locals(), method=as_method(method)))
    require_kind("background", background, Background, optional=True)
    if (time_bins is None) == (energy_bins is None):
        raise InputError("Give exactly one of `time_bins` and `energy_bins`.")
    events, on = as_events("events", events), None
    if time_bins is None:
        axis = Axis("energy", bin_edges("energy_bins", energy_bins, None))
        axis.energies.narrowed(settings.selection)
    else:
        edges = bin_edges("time_bins", in_seconds(time_bins, to_seconds(events.clock)), None)
        require_span(events, background, edges[0], edges[-1])
        axis, on = Axis("time", edges), closed(edges[0], edges[-1]).span
    reduction = _reduction(
        Observation(events, on=on, background=background), response, source, settings, axis
    )
    binned = fit_in_bins(reduction, axis, result_of(reduction.dataset(method)), trials, seed)
    return replace(binned, _findings=in_order([*reduction.findings, *binned._findings]))


def _reduction(
    observation: Observation,
    response: ResponseLike,
    source: SourceLike | None,
    settings: Settings,
    *axes: Axis,
) -> EventReduction:
    arguments = {"source": source, **vars(settings)}
    return prepare(observation, as_response(response), settings, arguments)[0].reduction(axes)
