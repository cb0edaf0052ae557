"""The likelihoods of observations, for a fit that another program runs. Equations are in docs/method.md."""

import itertools
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from comptonpol.analysis.azimuths.response import BinnedResponse
from comptonpol.analysis.datasets.dataset import Dataset
from comptonpol.analysis.datasets.stokes import stokes_dataset
from comptonpol.analysis.fitting.binned import Reduction
from comptonpol.analysis.fitting.mean import Mean, share_energies
from comptonpol.analysis.methods import DEFAULT_METHOD
from comptonpol.analysis.methods.likelihood import StokesLikelihood
from comptonpol.analysis.reduction.events import EventReduction
from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.results.result import Result
from comptonpol.analysis.results.systematic import NORTH
from comptonpol.analysis.samples.fingerprint import have_events_in_common
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.spectra.folding import Folding
from comptonpol.analysis.uncertainty.matching import POSITION
from comptonpol.arguments import require_kind
from comptonpol.errors import InputError
from comptonpol.findings import INVALIDATING_CODES
from comptonpol.runtime.arrays import Array
from comptonpol.workflow.analyse import Reduced
from comptonpol.workflow.features import limits_of_response
from comptonpol.workflow.files import ResponseLike, as_any_response
from comptonpol.workflow.observation import Observation

_SOME_ENERGIES = 33
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Likelihoods:
    """An observation's likelihoods of the polarization and of the spectrum, which multiply.

    Attributes:
        analysis: Our own analysis. Its polarization is for the spectrum that fits these data.
        energies: The energies at which a model gives its photons per cm2, s and keV.
        weights: The counts that one such photon gives at each, up to a factor.
        folding: The way from photons to counts, if the spectrum is constrained.
        live_seconds: The live time, then.
    """

    analysis: Analysis
    energies: Array
    weights: Array
    folding: Folding | None = None
    live_seconds: float = 0

    @classmethod
    def of(
        cls,
        observation: Observation,
        response: ResponseLike | None,
        with_spectrum: bool | None,
        options: Mapping[str, object],
    ) -> "Likelihoods":
        require_kind("observation", observation, Observation)
        response = response if response in (None, "ideal") else as_any_response(response)
        usual: dict[str, object] = {"trials": 0} | (
            {} if observation.data.events.polarimeter else {"method": DEFAULT_METHOD}
        )
        if isinstance(response, Response) and not observation.data.events.polarimeter:
            usual["fit_spectrum"] = all(
                "fit_spectrum" not in one.arguments for one in limits_of_response(response)
            )
        reduced = Reduced.of(observation, response, usual | dict(options))
        analysis, reduction = reduced.analysis(), reduced.reduction
        if faults := [one for one in analysis.findings if one.code in INVALIDATING_CODES]:
            raise InputError(f"No likelihood can allow for this: {faults[0].message}")
        if any(result.calibration is None for result in analysis.results.values()):
            raise InputError(
                "The response has no polarized run, so the fraction is only a lower limit and has no "
                "likelihood. Add `polarized` runs to it."
            )
        if with_spectrum or (with_spectrum is None and isinstance(response, Response)):
            try:
                return cls._with_spectrum(analysis, reduction)
            except InputError as error:
                if with_spectrum:
                    raise
                _log.warning("These events do not constrain the model's spectrum. %s", error)
        if isinstance(response, BinnedResponse):
            edges = response.energy_edges
            return cls(
                analysis, (edges[1:] + edges[:-1]) / 2, response.polarized.sum(axis=(0, 1)) * np.diff(edges)
            )
        measured = observation.data.events.energy
        if not len(known := measured[np.isfinite(measured)]):
            return cls(analysis, np.array([200.0]), np.ones(1))
        energies = np.quantile(known, np.linspace(0.02, 0.98, _SOME_ENERGIES))
        return cls(analysis, energies, np.gradient(energies))

    @classmethod
    def _with_spectrum(cls, analysis: Analysis, reduction: Reduction) -> "Likelihoods":
        if not isinstance(reduction, EventReduction) or (spectral := reduction.spectra.response) is None:
            raise InputError(
                "These data and this response cannot constrain a spectrum, which needs the true energies of "
                "the references' photons. Use `simulate_response`, or drop `with_spectrum`."
            )
        if spectral.fluence is None or spectral.live is None:
            raise InputError(
                "`with_spectrum` needs the events' times, and for a turning instrument a response that was "
                "simulated for this observation. Give it to `simulate_response`."
            )
        # A fitted spectrum has the folding from before the thinning, with all the references.
        fitted, selection = reduction.framed.spectrum, reduction.inputs.settings.selection
        folding = fitted.folding if fitted else spectral.folding(reduction.plain, selection)
        bands, areas = folding.bands, folding.areas.sum(axis=0)
        return cls(
            analysis, np.sqrt(bands[1:] * bands[:-1]), areas * np.diff(bands), folding, spectral.live.total
        )

    @cached_property
    def dataset(self) -> Dataset:
        """The polarization, with the method's own likelihood and all errors, that of north too."""
        result = next(iter(self.analysis.results.values()))
        assert isinstance(result, Result) and isinstance(result.log_likelihood, StokesLikelihood)
        dataset = stokes_dataset(result, self.analysis.document["samples"])
        fitted, north = dataset.fitted, (result.covariance_parts or {}).get(NORTH, np.zeros((2, 2)))
        fitted = fitted.with_stated({POSITION: np.add(fitted.stated_covariances.get(POSITION, 0), north)})
        return replace(dataset, fitted=fitted, log_likelihood=result.log_likelihood)

    def of_spectrum(self, flux: Array) -> float:
        """ln L of a model that gives that flux at `energies`."""
        if self.folding is None:
            return 0.0
        residuals = self.folding.residuals(self.live_seconds * flux * np.diff(self.folding.bands))
        return -float(residuals @ residuals) / 2


def joint_fit(each: Sequence[Likelihoods]) -> Mean:
    """Several observations together, whose `statistic` counts their shared errors once."""
    datasets = [one.dataset for one in each]
    for one, other in itertools.combinations(datasets, 2):
        if share_energies(one, other) and have_events_in_common(one.samples(), other.samples()):
            raise InputError(
                "Two plugins hold some of the same events, which would count twice. Leave one out, or fit "
                "intervals that do not overlap."
            )
    return Mean(datasets)
