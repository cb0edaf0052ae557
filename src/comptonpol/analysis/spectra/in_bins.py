"""A spectrum for each bin of time or of phase."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

from comptonpol.analysis.samples.references import Sample
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.spectra.fit import FittedSpectrum, Simulated
from comptonpol.errors import InputError

# A smaller difference moves (q, u) by under a fifth of its error, and thinning the references has its price.
_CLEAR_DIFFERENCE = 0.01


@dataclass(frozen=True, eq=False)
class BinSpectra:
    """The bins' spectra, fitted once for all methods. A bin that is too faint keeps that of the whole."""

    simulated: Simulated
    selection: Selection
    fits: dict[tuple[int, int], FittedSpectrum | None] = field(default_factory=dict)
    """By the places of two edges."""

    def fit(self, ends: tuple[int, int], part: Sample) -> FittedSpectrum | None:
        """The spectrum of the bin whose events and references are `part`."""
        if ends not in self.fits:
            timeline, fitted = part.references.timeline, None
            is_placed = timeline is not None and timeline.is_placed
            with suppress(InputError):
                fitted = (replace(self.simulated, fluence=None) if is_placed else self.simulated).fit(
                    part, self.selection
                )
            self.fits[ends] = fitted
        return self.fits[ends]

    def own(self, ends: tuple[int, int]) -> FittedSpectrum | None:
        """The spectrum to which a bin's references are thinned, unless that of the whole serves it."""
        fitted = self.fits.get(ends)
        return fitted if fitted and (self.simulated.is_fitted or fitted.p_start < _CLEAR_DIFFERENCE) else None
