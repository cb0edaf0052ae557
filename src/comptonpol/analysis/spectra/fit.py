"""The likeliest spectrum of a form, and what its errors mean for the references."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares
from scipy.special import chdtrc

from comptonpol.analysis.checks.limits import RARE
from comptonpol.analysis.results.histogram import GoodnessOfFit
from comptonpol.analysis.results.overview import Comparison
from comptonpol.analysis.results.spectrum import FLUENCE, SpectrumFit
from comptonpol.analysis.samples.other_spectrum import ceiling_of
from comptonpol.analysis.samples.references import References, Sample
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.spectra.folding import Folding
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.findings import Finding
from comptonpol.physics.spectra import BandWeights, Spectrum
from comptonpol.physics.spectral_forms import SpectralForm
from comptonpol.runtime.arrays import Array, quasi_random

_LEAST_SIGMAS = 3
# Of the logarithm, about the fluence that the start needs.
_FLUENCE_RANGE = 30
_SIMPLER = {"cutoff": "powerlaw", "band": "cutoff"}
_RICHER = {"powerlaw": "a cutoff or Band `spectrum`", "cutoff": "a Band `spectrum`", "band": "another range"}


@dataclass(frozen=True, eq=False)
class Tilt(SpectralForm):
    """A spectrum of any shape, such as a table's, times a power law whose index is the one parameter."""

    base: Spectrum

    def shares(self, values: Array, edges: Array) -> Array:
        return self.spectrum(values).shares(edges)

    def spectrum(self, values: Array) -> Spectrum:
        return self.base.tilted(float(values[0]))


@dataclass(frozen=True, eq=False)
class SpectralResponse:
    """What a spectrum is fitted with: what the references were simulated with, and the observation's time.

    Attributes:
        spectrum: The references' spectrum.
        fluence: Their photons per cm2 in the live time. None if their area is not the observation's.
        live: The observation's live share.
        share: The share of the observation's events that are in memory, and are fitted.
        widening: With off events, the variance of net counts that the control regions show, over chance's.
        is_fitted: Whether the user asked for fitted spectra, and `spectrum` is that of the whole observation.
    """

    spectrum: Spectrum
    fluence: float | None
    live: Steps | None
    share: float = 1.0
    widening: float = 1.0
    is_fitted: bool = False

    def folding(self, sample: Sample, selection: Selection) -> Folding:
        if sample.observed.copies is not None:
            selection = replace(selection, arm_deg=None)
        return Folding.of(
            sample.select(selection), self.spectrum, (self.fluence or 1) / self.share, self.widening
        )

    def fit(self, sample: Sample, selection: Selection) -> "FittedSpectrum":
        low, high = self.spectrum.energy[[0, -1]].tolist()
        form = SpectralForm.of(self.spectrum) or Tilt("powerlaw", np.zeros(1), low, high, self.spectrum)
        dead_time_factor = self._dead_time_factor(sample) if self.fluence else None
        return FittedSpectrum.of(self.folding(sample, selection), form, dead_time_factor)

    def _dead_time_factor(self, sample: Sample) -> float:
        """The mean number of the source's events for which one stands, given those lost in dead time."""
        (observed, references), live = sample, self.live
        if live is None or observed.time is None:
            return 1.0
        factors, background = 1 / live.at(observed.time), references.background_counts
        if np.ptp(factors) == 0 or not 0 < background < len(observed):
            return float(factors.mean())
        rate = references.timeline.background_rate if references.timeline else live
        time = rate.within(observed.time.min(), observed.time.max()).time_at((np.arange(4096) + 0.5) / 4096)
        net = factors.sum() - background * np.mean(1 / live.at(time))
        return float(np.clip(net / (len(observed) - background), factors.min(), factors.max()))


@dataclass(frozen=True, eq=False)
class FittedSpectrum:
    folding: Folding
    form: SpectralForm
    values: Array
    """The logarithm of the fluence, and then the form's values."""
    covariance: Array
    dead_time_factor: float | None
    """The factor on the fluence for the dead time. None if the fluence is not known."""

    @classmethod
    def of(cls, folding: Folding, form: SpectralForm, dead_time_factor: float | None) -> "FittedSpectrum":
        counts = folding.counts
        own = counts.on if counts.stated_variance is None else counts.stated_variance
        net, error = counts.net.sum(), math.sqrt(own.sum() + counts.scale**2 * counts.off.sum())
        if net < _LEAST_SIGMAS * error:
            raise InputError(
                f"The source gives only {net:.0f} +- {error:.0f} counts among the events in memory, too few "
                "for `fit_spectrum`. Narrow the interval to the source, or drop it."
            )

        def residuals(values: Array) -> Array:
            return folding.residuals(math.exp(values[0]) * form.shares(values[1:], folding.bands))

        def from_start(shape: Array) -> tuple[float, Array, Array]:
            shape = np.clip(shape, *form.bounds + np.array([[0.01], [-0.01]]))
            level = math.log(net / np.sum(folding.areas @ form.shares(shape, folding.bands)))
            bounds = np.column_stack([level + _FLUENCE_RANGE * np.array([-1, 1]), form.bounds])
            found = least_squares(residuals, np.r_[level, shape], bounds=bounds, diff_step=1e-5, ftol=1e-6)
            return found.cost, found.x, found.jac

        # From a break that lies outside the energies, the likelihood has no slope towards one inside.
        within = np.where(form.is_energy, math.log(form.low * form.high) / 2, form.start)
        _, values, slopes = min(
            map(from_start, np.unique([form.start, within], axis=0)), key=lambda one: one[0]
        )
        # A parameter that the data do not fix is known to lie within its bounds.
        widths = np.r_[_FLUENCE_RANGE, np.ptp(form.bounds, axis=0)]
        return cls(
            folding, form, values, np.linalg.inv(slopes.T @ slopes + np.diag(widths**-2.0)), dead_time_factor
        )

    @cached_property
    def summary(self) -> SpectrumFit:
        form, residuals = self.form, self.folding.residuals(self._photons)
        best = form.parameters(self.values[1:])
        relative, *widths = np.sqrt(np.diag(self.covariance)).tolist()
        errors = dict(zip(form.names, (np.where(form.is_energy, best, 1) * widths).tolist(), strict=True))
        fluence = self.dead_time_factor and self.dead_time_factor * math.exp(self.values[0])
        deviance, freedom = float(residuals @ residuals), max(len(residuals) - len(self.values), 1)
        return SpectrumFit(
            self.spectrum.name,
            dict(zip(form.names, best.tolist(), strict=True)),
            errors | ({FLUENCE: fluence * relative} if fluence else {}),
            fluence,
            GoodnessOfFit(deviance, freedom, float(chdtrc(freedom, deviance))),
        )

    @cached_property
    def spectrum(self) -> Spectrum:
        return self.form.spectrum(self.values[1:])

    @property
    def p_start(self) -> float:
        """The p-value of the spectrum from which the fit started, by Wald's test."""
        step = self.values[1:] - self.form.start
        return float(chdtrc(len(step), step @ np.linalg.solve(self.covariance[1:, 1:], step)))

    @property
    def comparison(self) -> Comparison:
        return self.folding.comparison(self._photons)

    @cached_property
    def errors(self) -> BandWeights:
        """The spectrum one error away, over the best; along each axis of the errors, to either side."""
        variances, axes = np.linalg.eigh(self.covariance[1:, 1:])
        steps, best, bands = (axes * np.sqrt(variances)).T, self.values[1:], self.folding.bands
        moved = [
            self.form.shares(one, bands) for one in np.clip(best + np.r_[steps, -steps], *self.form.bounds)
        ]
        return BandWeights(bands, np.array(moved) / np.maximum(self.form.shares(best, bands), 1e-300))

    @cached_property
    def ratios(self) -> BandWeights:
        """The best fit over the spectrum with which the references were made."""
        bands = self.folding.bands
        return BandWeights(bands, self.spectrum.shares(bands) / np.maximum(self.folding.made_with, 1e-300))

    def applied_to(self, references: References) -> References:
        """The references, thinned to the best fit and with its errors."""

        def ratio(run: Scatters) -> Array:
            assert run.true_energy is not None
            return self.ratios.at(run.true_energy)

        ceiling = ceiling_of(ratio(references.unpolarized))

        def thinned(run: Scatters) -> Scatters:
            return run.where(quasi_random(len(run), step=7**0.5) * ceiling < ratio(run))

        return replace(references.with_runs(thinned), spectrum_errors=self.errors)

    def findings(self) -> Iterator[Finding]:
        form, summary = self.form, self.summary
        if summary.goodness_of_fit.p_value < RARE:
            yield Finding(
                "spectrum-fit",
                f"The spectrum {summary.name} does not fit the counts: deviance / dof = "
                f"{summary.goodness_of_fit}. Do not quote its parameters. Try {_RICHER[form.kind]}, and let "
                "it reach beyond the measured energies.",
            )
        room = np.min(np.abs(self.values[1:] - form.bounds), axis=0)
        is_loose = (room < 1e-2) | (np.sqrt(np.diag(self.covariance)[1:]) > np.where(form.is_energy, 1, 2))
        if loose := [name for name, flag in zip(form.names, is_loose, strict=True) if flag]:
            cure = (
                f"Try a {_SIMPLER[form.kind]} `spectrum`" if form.kind in _SIMPLER else "Check the background"
            )
            yield Finding(
                "spectrum-fit",
                f"The data do not fix the spectrum's {' and '.join(loose)}, so its errors are rough. {cure}.",
            )
        if self.dead_time_factor is None:
            yield Finding(
                "spectrum-fit",
                "The fluence is not known, since the references were not simulated along this "
                "observation's own attitudes and light curve. For that, give the observation to "
                "`simulate_response`.",
                is_note=True,
            )

    @property
    def _photons(self) -> Array:
        return math.exp(self.values[0]) * self.form.shares(self.values[1:], self.folding.bands)
