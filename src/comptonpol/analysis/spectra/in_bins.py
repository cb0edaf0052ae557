"""A spectrum for each bin of time or of phase."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

from comptonpol.analysis.samples.references import Sample
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.spectra.fit import FittedSpectrum, Simulated
from comptonpol.errors import InputError


@dataclass(frozen=True, eq=False)
class BinSpectra:
    """They are fitted once, for all methods. A bin that is too faint keeps the spectrum of the whole."""

    simulated: Simulated
    selection: Selection
    fits: dict[tuple[int, int], FittedSpectrum | None] = field(default_factory=dict)
    """By the places of two edges."""

    def own(self, ends: tuple[int, int], part: Sample) -> Sample | None:
        """The bin's sample with references of its own spectrum."""
        if ends not in self.fits:
            timeline, fitted = part.references.timeline, None
            is_placed = timeline is not None and timeline.is_placed
            with suppress(InputError):
                fitted = (replace(self.simulated, fluence=None) if is_placed else self.simulated).fit(
                    part, self.selection
                )
            self.fits[ends] = fitted
        if (fitted := self.fits[ends]) is None:
            return None
        return Sample(part.observed, fitted.applied_to(part.references, self.simulated.spectrum))
