"""The likelihoods of observations, for a fit that another program runs. Equations are in docs/method.md."""

import itertools
import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from comptonpol.analysis.azimuths.response import BinnedResponse
from comptonpol.analysis.datasets.dataset import Dataset
from comptonpol.analysis.datasets.points import StokesPoints
from comptonpol.analysis.datasets.stokes import stokes_dataset
from comptonpol.analysis.fitting.energy_dependence import (
    EnergyDifferences,
    Expected,
    HistogramResponse,
    PointsResponse,
)
from comptonpol.analysis.fitting.mean import Mean, share_energies
from comptonpol.analysis.methods import DEFAULT_METHOD
from comptonpol.analysis.methods.likelihood import StokesLikelihood
from comptonpol.analysis.reduction.azimuths import AzimuthReduction
from comptonpol.analysis.reduction.events import EventReduction
from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.results.result import Result
from comptonpol.analysis.results.systematic import NORTH
from comptonpol.analysis.samples.fingerprint import have_events_in_common
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.spectra.folding import Folding
from comptonpol.analysis.uncertainty.matching import POSITION
from comptonpol.arguments import Interval, require_kind
from comptonpol.errors import InputError
from comptonpol.findings import INVALIDATING_CODES
from comptonpol.runtime.arrays import Array
from comptonpol.workflow.analyse import Reduced
from comptonpol.workflow.features import limits_of_response
from comptonpol.workflow.files import ResponseLike, as_any_response
from comptonpol.workflow.models import points_of
from comptonpol.workflow.observation import Observation

AnyResponse: TypeAlias = Response | BinnedResponse | str | None
Emission: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""For some energies, a model's positive flux per cm2, s and keV, and its q + iu; each (times, energies)."""
SHARES = (np.arange(48) + 0.5) / 48
"""A mean over time is taken at the moments before which these shares of the time, or of the counts, lie."""
_BANDS, _WIDEST_ENERGIES = 64, (10.0, 10_000.0)
# Numbers that differ by less do so from rounding.
_SAME = 1e-12
_log = logging.getLogger(__name__)


class Times(NamedTuple):
    """The times over which an observation averages a model, s."""

    span: Interval
    """The start and the stop of the observation."""
    live: Array
    """Moments that each stand for as much of its live time."""
    source: Array
    """Moments that each stand for as much of the signal in its (q, u)."""


@dataclass(frozen=True, eq=False)
class Likelihoods:
    """An observation's likelihoods of the polarization and of the spectrum, which multiply.

    Attributes:
        analysis: Our own analysis. Its polarization is for the spectrum that fits these data.
        reduced: The observation from which that was made.
        response: Its response.
        edges: The edges of the bands of energy in which a model is evaluated, keV.
        folding: The way from photons to counts, if the spectrum is constrained.
        live_seconds: The live time, then.
    """

    analysis: Analysis
    reduced: Reduced
    response: AnyResponse
    edges: Array
    folding: Folding | None = None
    live_seconds: float = 0

    @classmethod
    def of(
        cls,
        observation: Observation,
        given: ResponseLike | None,
        with_spectrum: bool | None,
        options: Mapping[str, object],
    ) -> "Likelihoods":
        require_kind("observation", observation, Observation)
        response = None if given is None else "ideal" if given == "ideal" else as_any_response(given)
        usual: dict[str, object] = {"trials": 0} | (
            {} if observation.data.events.polarimeter else {"method": DEFAULT_METHOD}
        )
        if isinstance(response, Response) and not observation.data.events.polarimeter:
            usual["fit_spectrum"] = all(
                "fit_spectrum" not in one.arguments for one in limits_of_response(response)
            )
        reduced = Reduced.of(observation, response, usual | dict(options))
        analysis = reduced.analysis()
        if faults := [one for one in analysis.findings if one.code in INVALIDATING_CODES]:
            raise InputError(f"No likelihood can allow for this: {faults[0].message}")
        if any(result.calibration is None for result in analysis.results.values()):
            raise InputError(
                "The response has no polarized run, so the fraction is only a lower limit and has no "
                "likelihood. Add `polarized` runs to it."
            )
        likelihoods = cls(analysis, reduced, response, _energy_edges(reduced, response))
        if with_spectrum or (with_spectrum is None and isinstance(response, Response)):
            try:
                return likelihoods._with_spectrum()
            except InputError as error:
                if with_spectrum:
                    raise
                _log.warning("These events do not constrain the model's spectrum. %s", error)
        return likelihoods

    def _with_spectrum(self) -> "Likelihoods":
        reduction = self.reduced.reduction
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
        return replace(self, edges=folding.bands, folding=folding, live_seconds=spectral.live.total)

    def __getstate__(self) -> dict[str, object]:
        """A sampler may send it to other processes, where the events and references cannot follow."""
        made = {"energy_response": self.energy_response, "times": self.times}
        kept = {name: value for name, value in vars(self).items() if name != "dataset"}
        return kept | made | {"reduced": None, "response": None}

    @cached_property
    def energies(self) -> Array:
        """The middles of the bands between the `edges`."""
        return np.sqrt(self.edges[1:] * self.edges[:-1])

    @cached_property
    def dataset(self) -> Dataset:
        """The polarization, with the method's own likelihood and all errors, that of north too."""
        result = next(iter(self.analysis.results.values()))
        assert isinstance(result, Result) and isinstance(result.log_likelihood, StokesLikelihood)
        dataset = stokes_dataset(result, self.analysis.document["samples"])
        fitted, north = dataset.fitted, (result.covariance_parts or {}).get(NORTH, np.zeros((2, 2)))
        fitted = fitted.with_stated({POSITION: np.add(fitted.stated_covariances.get(POSITION, 0), north)})
        return replace(dataset, fitted=fitted, log_likelihood=result.log_likelihood)

    @cached_property
    def energy_response(self) -> PointsResponse | HistogramResponse | None:
        """The response to a polarization that changes with energy. None unless it has all true energies."""
        reduction, run = self.reduced.reduction, points_of(self.analysis)
        if isinstance(self.response, BinnedResponse):
            assert isinstance(reduction, AzimuthReduction)
            return HistogramResponse.of(self.response, reduction.reporting.rotation)
        if "energy" not in run.axes:
            return None
        assert isinstance(reduction, EventReduction)
        # The points are made for the fitted spectrum, or failing that for the references' own.
        spectrum = reduction.inputs.response.spectrum
        if reduction.spectra.response:
            spectrum = reduction.spectra.response.spectrum
            with suppress(InputError):
                spectrum = reduction.spectra.whole().spectrum
        with suppress(InputError):
            return PointsResponse(run.along(("energy",)), spectrum)
        return None

    @cached_property
    def times(self) -> Times | None:
        """When the observation was live, and when its source shone. None if the events cannot tell."""
        run, exposure = points_of(self.analysis), self.reduced.data.exposure
        if "time" not in run.axes or exposure is None:
            return None
        points = run.along(("time",))
        photons = points.photons
        if self.dataset.time_average == "brightness":
            # The method has favoured the bright times, as the inverse variances of the points do.
            photons = replace(photons, weight=points.weights @ points.shares / points.weights.sum())
        return Times(exposure.asked.span, exposure.live.time_at(SHARES), photons.quantiles("time", SHARES))

    def expected(self, emission: Emission, *, are_counts_equal: bool = True) -> Expected:
        """What the observation would measure of a model, in the mean over the times of its `emission`.

        Either each time stands for as many of the observed counts, or the model's flux has to weigh them.
        """
        flux, stokes = emission(self.energies)
        totals = flux @ np.diff(self.edges) if len(self.energies) > 1 else flux[:, 0]
        is_flat = np.abs(stokes - stokes[:, :1]).max() < _SAME
        keeps_its_shape = np.allclose(flux / totals[:, None], flux[0] / totals[0], _SAME, 0)
        if is_flat and (keeps_its_shape or self.energy_response is None):
            return Expected(complex(np.average(stokes[:, 0], weights=None if are_counts_equal else totals)))
        if (response := self.energy_response) is None:
            raise InputError(
                "The model's polarization changes with energy, and this response does not hold the true "
                "energies of its photons up to the source's highest, so the model cannot be folded through "
                "it. Use `simulate_response` with such a spectrum or a .prsp, or give all components one "
                "polarization that does not depend on energy."
            )
        flux, stokes = emission(response.energies)
        if are_counts_equal:
            flux = flux / response.modulation(flux)[:, None]
        return response.fold(flux.sum(axis=0), np.average(stokes, axis=0, weights=flux))

    def of_spectrum(self, flux: Array) -> float:
        """ln L of a model that gives that flux at `energies`, in the mean over the live time."""
        assert self.folding is not None
        residuals = self.folding.residuals(self.live_seconds * flux * np.diff(self.folding.bands))
        return -float(residuals @ residuals) / 2


def _energy_edges(reduced: Reduced, response: AnyResponse) -> Array:
    """Bands that cover the energies of the source's photons, as far as those are known."""
    if isinstance(response, BinnedResponse):
        return response.energy_edges
    known = [reduced.reduction.typical_photons().energy, reduced.data.events.energy, _WIDEST_ENERGIES]
    energies = next(one[one > 0] for one in map(np.asarray, known) if np.any(one > 0))
    return np.geomspace(energies.min(), energies.max(), _BANDS + 1 if np.ptp(energies) else 2)


class JointFit:
    """Several observations together, whose `statistic` counts their shared errors once."""

    def __init__(self, each: Sequence[Likelihoods]) -> None:
        self._each, self._mean = each, Mean([one.dataset for one in each])
        for one, other in itertools.combinations(self._mean.datasets, 2):
            if share_energies(one, other) and have_events_in_common(one.samples(), other.samples()):
                raise InputError(
                    "Two plugins hold some of the same events, which would count twice. Leave one out, or "
                    "fit intervals that do not overlap."
                )

    def statistic(self, expected: Sequence[Expected]) -> float:
        """-2 ln L of a model of which the observations would measure that, up to a constant."""
        of_means = self._mean.statistic(np.array([(one.mean.real, one.mean.imag) for one in expected]))
        if all(one.points is None for one in expected):
            return of_means
        return of_means + self._differences.statistic([expected[number] for number in self._points])

    @cached_property
    def _points(self) -> dict[int, StokesPoints]:
        """The points along energy of each observation that has them, by its number."""
        responses = enumerate(one.energy_response for one in self._each)
        return {number: one.points for number, one in responses if isinstance(one, PointsResponse)}

    @cached_property
    def _differences(self) -> EnergyDifferences:
        mean = Mean([self._mean.datasets[number] for number in self._points])
        return EnergyDifferences(list(self._points.values()), mean.correlations)
