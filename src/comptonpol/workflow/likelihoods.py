"""The likelihoods of an observation, for a fit that another program runs. Equations are in docs/method.md."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import sqrtm

from comptonpol.analysis.histograms.response import BinnedResponse
from comptonpol.analysis.methods import DEFAULT_METHOD
from comptonpol.analysis.results.analysis import Analysis
from comptonpol.analysis.results.result import Result
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.spectra.folding import Folding
from comptonpol.arguments import require_kind
from comptonpol.errors import InputError
from comptonpol.findings import INVALIDATING_CODES
from comptonpol.runtime.arrays import Array
from comptonpol.workflow.analyse import analyse
from comptonpol.workflow.files import as_any_response
from comptonpol.workflow.mending import as_horizon
from comptonpol.workflow.objects import as_selection
from comptonpol.workflow.observation import Observation, source_of
from comptonpol.workflow.setup import Settings, Setup
from comptonpol.workflow.spectrum import can_fit_spectrum, require_true_energies

_SOME_ENERGIES = 33
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Likelihoods:
    """They multiply. That of the polarization is for the spectrum that fits these data, with its errors."""

    analysis: Analysis
    folding: Folding | None
    live_seconds: float
    energies: Array
    """At which the methods take photons per cm2, s and keV."""
    weights: Array
    """The counts that one such gives at each, up to a factor."""

    @classmethod
    def of(
        cls, observation: Observation, response: Any, with_spectrum: bool | None, options: Mapping[str, Any]
    ) -> "Likelihoods":
        require_kind("observation", observation, Observation)
        response = response if response in (None, "ideal") else as_any_response(response)
        is_whole = isinstance(response, Response) and not observation.events.polarimeter
        usual: dict[str, Any] = {
            "trials": 0,
            "fit_spectrum": is_whole and can_fit_spectrum(observation, response),
        }
        usual |= {} if observation.events.polarimeter else {"method": DEFAULT_METHOD}
        analysis = analyse(observation, response, **usual | dict(options))
        if invalidating := [one for one in analysis.findings if one.code in INVALIDATING_CODES]:
            raise InputError(f"No likelihood can allow for this: {invalidating[0].message}")
        if any(result.calibration is None for result in analysis.results.values()):
            raise InputError(
                "The response has no polarized run, so the fraction is only a lower limit and has no "
                "likelihood. Add `polarized` runs to it."
            )
        if with_spectrum:
            if not is_whole:
                raise InputError(
                    "These data and this response cannot constrain a spectrum. Drop `with_spectrum`."
                )
            return cls._with_spectrum(analysis, observation, response, options)
        if with_spectrum is None and is_whole:
            try:
                return cls._with_spectrum(analysis, observation, response, options)
            except InputError as error:
                _log.warning("These events do not constrain the model's spectrum. %s", error)
        if isinstance(response, BinnedResponse):
            edges = response.energy_edges
            return cls(
                analysis,
                None,
                0,
                (edges[1:] + edges[:-1]) / 2,
                response.polarized.sum(axis=(0, 1)) * np.diff(edges),
            )
        known = observation.events.energy[np.isfinite(observation.events.energy)]
        energies = (
            np.quantile(known, np.linspace(0.02, 0.98, _SOME_ENERGIES)) if len(known) else np.array([200.0])
        )
        return cls(analysis, None, 0, energies, np.gradient(energies) if len(known) else np.ones(1))

    @classmethod
    def _with_spectrum(
        cls, analysis: Analysis, observation: Observation, response: Response, options: Mapping[str, Any]
    ) -> "Likelihoods":
        require_true_energies(observation, response)
        source = source_of(options.get("source") or response.stated_source or response.source, observation)
        horizon, selection = as_horizon(options.get("horizon_deg")), as_selection(options.get("selection"))
        settings = Settings(
            source, selection, options.get("convention"), horizon_deg=horizon, mend=options.get("mend", True)
        )
        setup = Setup.of(observation, response, settings)
        simulated = setup.simulated
        if simulated.fluence is None or simulated.live is None:
            raise InputError(
                "`with_spectrum` needs the events' times, and for a turning instrument a response that was "
                "simulated for this observation. Give it to `simulate_response`."
            )
        folding = simulated.folding(setup.inputs.samples(setup.events, [])[0], selection)
        bands = folding.bands
        weights = folding.areas.sum(axis=0) * np.diff(bands)
        return cls(analysis, folding, simulated.live.total, np.sqrt(bands[1:] * bands[:-1]), weights)

    @property
    def result(self) -> Result:
        result = next(iter(self.analysis.results.values()))
        assert isinstance(result, Result)
        return result

    def counts(self, flux: Array) -> Array:
        return flux * self.weights

    def of_polarization(self, stokes: Array) -> float:
        """Equation 14.3."""
        result = self.result
        best = np.array([result.q, result.u])
        return result.log_likelihood(*(best + self._shrinking @ (stokes - best)).tolist()) - self._highest

    def of_spectrum(self, flux: Array) -> float:
        if self.folding is None:
            return 0.0
        residuals = self.folding.residuals(self.live_seconds * flux * np.diff(self.folding.bands))
        return -float(residuals @ residuals) / 2

    @cached_property
    def _highest(self) -> float:
        return self.result.log_likelihood(self.result.q, self.result.u)

    @cached_property
    def _shrinking(self) -> Array:
        """It gives the likelihood the curvature of the whole covariance."""
        result = self.result
        best, step = np.array([result.q, result.u]), 0.3 * np.sqrt(np.trace(result.covariance) / 2)

        def fall(direction: Array) -> float:
            sides = (result.log_likelihood(*(best + sign * step * direction).tolist()) for sign in (1, -1))
            return (2 * self._highest - sum(sides)) / step**2

        qq, uu, both = map(fall, np.array([(1, 0), (0, 1), (1, 1)]))
        curvature = np.array([[qq, (both - qq - uu) / 2], [(both - qq - uu) / 2, uu]])
        return np.real(np.linalg.inv(sqrtm(result.covariance) @ sqrtm(curvature)))
