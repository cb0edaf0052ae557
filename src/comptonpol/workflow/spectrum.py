"""The spectrum from the data, and the references for it."""

from contextlib import suppress
from dataclasses import replace

from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.spectra.fit import FittedSpectrum
from comptonpol.errors import InputError
from comptonpol.physics.spectral_forms import SpectralForm
from comptonpol.workflow.observation import Observation
from comptonpol.workflow.references import SimulatedResponse, for_spectrum
from comptonpol.workflow.setup import Settings, Setup

NO_TRUE_ENERGIES = (
    "`fit_spectrum` needs references that hold their photons' true energies and their spectrum, and these "
    "do not. Use `simulate_response`, or a response that this version stored from it."
)
# Thinning serves while it keeps this share of the references, or so many for each event of the data.
_ENOUGH_SHARE, _ENOUGH_RATIO = 0.5, 10


def require_true_energies(observation: Observation, response: Response) -> None:
    if response.spectrum is None or not response.has_true_energies:
        raise InputError(NO_TRUE_ENERGIES)
    if observation.self_background:
        raise InputError(
            "`fit_spectrum` needs a sample of the background, which `self_background` is not. Drop one."
        )


def can_fit_spectrum(observation: Observation, response: Response) -> bool:
    has_form = response.spectrum is not None and SpectralForm.of(response.spectrum) is not None
    return has_form and response.has_true_energies and not observation.self_background


def with_fitted_spectrum(
    observation: Observation, response: Response, settings: Settings, seed: int
) -> tuple[Response, FittedSpectrum]:
    require_true_energies(observation, response)
    assert response.spectrum is not None
    if not can_fit_spectrum(observation, response):
        raise InputError(
            f"`fit_spectrum` fits a powerlaw, cutoff or band, and {response.spectrum.name} is none. Give "
            "one as `spectrum`, to start from."
        )
    fitted = _fitted(observation, response, settings)
    if isinstance(response, SimulatedResponse):
        with suppress(InputError):
            thinned = for_spectrum(response, fitted.spectrum, seed)
            counts = observation.view(settings.source).counts
            if len(thinned.runs[0]) >= min(_ENOUGH_SHARE * len(response.runs[0]), _ENOUGH_RATIO * counts):
                return thinned, fitted
        response = replace(response.again(response.lit_by(fitted.spectrum), seed), seed=response.seed)
        fitted = _fitted(observation, response, settings)
    return for_spectrum(response, fitted.spectrum, seed), fitted


def _fitted(observation: Observation, response: Response, settings: Settings) -> FittedSpectrum:
    setup = Setup.of(observation, response, settings)
    return setup.simulated.fit(setup.inputs.samples(setup.events, [])[0], settings.selection)
