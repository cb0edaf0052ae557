"""A spectrum for each bin of time or of phase."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

from comptonpol.analysis.samples.bins import Bin
from comptonpol.analysis.samples.references import Sample
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.spectra.fit import FittedSpectrum, SpectralResponse
from comptonpol.errors import InputError

# A smaller difference moves (q, u) by under a fifth of its error, and thinning the references has its price.
_CLEAR_DIFFERENCE = 0.01


@dataclass(frozen=True, eq=False)
class BinSpectra:
    """The bins' spectra, fitted once for all methods. A bin that is too faint keeps that of the whole."""

    response: SpectralResponse | None
    sample: Sample
    selection: Selection
    _fits: dict[Bin, FittedSpectrum | None] = field(default_factory=dict)

    @property
    def are_asked_for(self) -> bool:
        """Whether the user asked for fitted spectra, so that every bin gets its own."""
        return self.response is not None and self.response.is_fitted

    def whole(self) -> FittedSpectrum:
        assert self.response is not None
        return self.response.fit(self.sample, self.selection)

    def fitted(self, part: Bin) -> FittedSpectrum | None:
        """The spectrum of a bin of time or phase, if it can be fitted. A band of energy has none."""
        if self.response is None or part.axis is None or part.energy is not None:
            return None
        if part not in self._fits:
            response, fitted = self.response, None
            if self.sample.references.follow_the_attitude:
                response = replace(response, fluence=None)
            with suppress(InputError):
                fitted = response.fit(self.sample.within(part), self.selection)
            self._fits[part] = fitted
        return self._fits[part]

    def own(self, part: Bin) -> FittedSpectrum | None:
        """The spectrum to which a bin's references are thinned, unless that of the whole serves it."""
        fitted = self.fitted(part)
        return fitted if fitted and (self.are_asked_for or fitted.p_start < _CLEAR_DIFFERENCE) else None
