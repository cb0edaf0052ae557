"""Measuring polarization."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from comptonpol.analysis.datasets.dataset import Dataset
from comptonpol.analysis.fitting.binned import Reduction, fit_in_bins
from comptonpol.analysis.fitting.models.result import fit_models
from comptonpol.analysis.fitting.models.true_energy import fit_true_energies
from comptonpol.analysis.fitting.verdict import result_of
from comptonpol.analysis.models.model import Model
from comptonpol.analysis.reduction.settings import Settings
from comptonpol.analysis.reduction.source_data import SourceData
from comptonpol.analysis.reduction.summed import needs_sums
from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.results.result import Result
from comptonpol.analysis.samples.bins import BIN_TRIALS, TRUE_ENERGY, Axis
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.uncertainty.trials import DEFAULT_TRIALS
from comptonpol.arguments import Number, NumberPair, Numbers, require_kind
from comptonpol.frames.source import SourceLike
from comptonpol.workflow.azimuths import reduce_azimuths, standard_alone
from comptonpol.workflow.bins import BinsLike, axes_of, true_energy_edges
from comptonpol.workflow.features import limits_of_response
from comptonpol.workflow.files import ResponseLike, as_any_response, as_response
from comptonpol.workflow.models import ModelsLike, RunPoints, as_models
from comptonpol.workflow.objects import Methods, as_settings, as_stated_errors, require_sky
from comptonpol.workflow.observation import Observation, is_auto, source_of
from comptonpol.workflow.provenance import invocation, provenance
from comptonpol.workflow.record import Record
from comptonpol.workflow.reduce import Prepared
from comptonpol.workflow.responses import ideal_response
from comptonpol.workflow.stokes_points import analyse_points


def analyse(
    observation: Observation,
    response: ResponseLike | None = None,
    *,
    source: SourceLike | None = None,
    modulation_factor: Number | NumberPair | None = None,
    bin_groups: int | str | Numbers | None = None,
    fit_spectrum: bool = False,
    method: Methods = None,
    selection: Selection | None = None,
    convention: str | None = None,
    time_bins: BinsLike = None,
    energy_bins: BinsLike = None,
    phase_bins: BinsLike = None,
    grid: bool = False,
    true_energy_bins: Numbers | str | None = None,
    models: ModelsLike = None,
    posterior: bool = False,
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
        observation: The events and their background; or a table of Stokes points, which needs no response.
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
        energy_bins: A count or edges, in keV of measured energy.
        phase_bins: A count or edges, in cycles of a pulsar's phase.
        grid: Whether to fit the bins of time and of phase in each bin of energy too.
        true_energy_bins: Edges in keV of the photons' true energy. These bins are fitted together.
        models: Models of how the polarization varies, which are fitted with the first method: names such as
            "rotation", their text with parameters, or objects from `comptonpol.models`. A mapping names them.
        posterior: Whether to find each model's posterior and Bayes factors, and the constant model's too.
        position_error_deg: The standard deviation of the source's position along each axis, deg. Its effect
            enters all errors. The response must come from `simulate_response`.
        index_error: The standard deviation of the photon index. The response must be our simulator's.
        horizon_deg: Keep only the events whose whole Compton cone lies this near the zenith, deg; or near +z
            where the Earth's place is not known.
        systematic_floor: Your own error on q and on u. It enters the intervals, the MDP and the significance.
        mend: Whether to give the references the cuts and dead channels that the data plainly have.
        binning: Of the histograms of "mlm": "adaptive", or "paper" for 36 x 36 x 36.
        trials: Unpolarized trials and bootstrap samples: 200 or more, or 0 for closed forms only.
        seed: Of all random numbers.
    """
    arguments = {name: value for name, value in locals().items() if name not in ("observation", "response")}
    if isinstance(observation, Observation) and (table := observation.stokes_table):
        return analyse_points(table, observation.files, arguments | {"response": response})
    return Reduced.of(observation, response, arguments).analysis()


@dataclass(frozen=True, eq=False)
class Reduced:
    """An observation that has been checked against its response, and can give the dataset of any bin.

    Attributes:
        data: The observation.
        reduction: Gives the datasets.
        axes: The axes of the bins that were asked for.
        settings: The choices of the fit.
        record: What went into it.
        models: The models to fit, by name.
        posterior: Whether they get posteriors.
        true_edges: The edges of any bins of true energy.
    """

    data: SourceData
    reduction: Reduction
    axes: Sequence[Axis]
    settings: Settings
    record: Record
    models: Mapping[str, Model]
    posterior: bool
    true_edges: Sequence[float]

    @classmethod
    def of(
        cls, observation: Observation, response: ResponseLike | None, given: Mapping[str, Any]
    ) -> "Reduced":
        """The reduction for those keyword arguments of `analyse`. The others keep their defaults."""
        hint = "Make one with Observation(events, on=, off=)."
        require_kind("observation", observation, Observation, hint=hint)
        bound = inspect.signature(analyse).bind(observation, response, **given)
        bound.apply_defaults()
        settings, arguments = as_settings(bound.kwargs), {**observation.arguments, **bound.kwargs}
        models = as_models(arguments["models"], arguments["posterior"])
        true_edges = true_energy_edges(arguments["true_energy_bins"])
        arguments["models"] = [str(one) for one in models.values()] or None
        reduction: Reduction
        if observation.data.events.polarimeter:
            settings = standard_alone(settings)
            binned = response if response in (None, "ideal") else as_any_response(response)
            observation.require_compatible(arguments)
            axes = axes_of(observation.data, None, settings.selection, arguments)
            reduction, record = reduce_azimuths(observation, binned, settings, arguments)
        else:
            prepared, axes = prepare(observation, response, settings, arguments)
            reduction = events = prepared.reduction(axes)
            record = prepared.record(events, was_found=is_auto(arguments["source"]))
        made = {"provenance": provenance(arguments, (*observation.files, *record.files))}
        record = record._replace(document=record.document | made)
        return cls(
            observation.data, reduction, axes, settings, record, models, arguments["posterior"], true_edges
        )

    def analysis(self) -> Analysis:
        """The constant polarization of the whole and of each bin with every method, and the models."""
        reduction, record, trials, seed = (
            self.reduction,
            self.record,
            self.settings.trials,
            self.settings.seed,
        )
        results, in_true_bins = dict[str, Result](), {}
        for name in self.settings.methods:
            whole = reduction.dataset(name)
            if not results:
                points = self._points(whole)
            results[name] = result_of(whole, trials, seed)
            if self.true_edges:
                along_energy = reduction.points(whole, ("energy",), true_edges=self.true_edges)
                in_true_bins[name] = fit_true_energies(along_energy, self.true_edges, whole)
        bins = {
            axis.label: {
                name: fit_in_bins(reduction, axis, whole, min(trials, BIN_TRIALS), seed)
                for name, whole in results.items()
            }
            for axis in self.axes
        }
        first = results[self.settings.methods[0]]
        return Analysis(
            document=record.document | {"convention": first.convention},
            facts=record.facts,
            invocation=invocation(),
            results=results,
            bins=bins | ({TRUE_ENERGY: in_true_bins} if in_true_bins else {}),
            models=fit_models(self.models, points.for_model, first, posterior=self.posterior, seed=seed),
            overview=record.overview,
            _points=points,
        )

    def _points(self, whole: Dataset) -> RunPoints:
        """The points for the method of that dataset. A model that they cannot serve is refused now."""
        data, make = self.data, partial(self.reduction.points, whole.without_references())
        is_costly = data.has_own_background or needs_sums(data)
        points = RunPoints(self.reduction.typical_photons(), make, data.events.clock, is_costly)
        for model in self.models.values():
            points.axes_for(model)
        return points


def prepare(
    observation: Observation, given: ResponseLike | None, settings: Settings, arguments: Mapping[str, Any]
) -> tuple[Prepared, list[Axis]]:
    """Compton events with their response, and their bins' axes. Refusals come before any simulation."""
    require_kind("fit_spectrum", fit_spectrum := arguments.get("fit_spectrum", False), bool)
    errors = as_stated_errors(arguments.get("position_error_deg"), arguments.get("index_error"))
    observation.require_compatible(arguments)
    response = ideal_response(arguments["source"], observation) if given == "ideal" else as_response(given)
    source = arguments["source"]
    source = source_of(response.stated_source or response.source if source is None else source, observation)
    observation.require_compatible(arguments, source, limits_of_response(response))
    if observation.data.orientation is not None:
        require_sky(source)

    data = observation.towards(source)
    axes = axes_of(data, response.unpolarized, settings.selection, arguments)
    prepared = (Prepared.with_fitted_spectrum if fit_spectrum else Prepared.of)(data, response, settings)
    return prepared.with_stated_errors(*errors), axes
