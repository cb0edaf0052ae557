"""Parts of an observation in time, energy or phase, fitted with the cuts of the whole."""

from dataclasses import replace

import numpy as np

from comptonpol.analysis.calibrated import Calibrated
from comptonpol.analysis.checks.counts import require_counts
from comptonpol.analysis.inputs import FitInputs
from comptonpol.analysis.samples.references import References, Sample
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError

Prepared = tuple[Scatters, Calibrated]


class Parts:
    """No part uses the light curve."""

    def __init__(self, inputs: FitInputs, sample: Sample, method: str, selection: Selection) -> None:
        self.inputs, self.sample, self.method = inputs, sample, method
        self.whole = inputs.prepare(method, sample, selection, use_time=False)[1]

    def sample_during(self, window: Steps) -> Sample:
        """Before the cuts."""
        observed, references = self.sample
        assert observed.time is not None and references.timeline is not None
        if (references.timeline.live * window).total < 1e-6:
            raise InputError("It has no live time in which the source is in view.")
        observed = observed.where(window.holds(observed.time))
        require_counts(len(observed), self.whole.selection)
        references = references.during(window)
        return Sample(
            observed, references.with_fitted_scale(observed) if references.scale_fit else references
        )

    def sample_in_phase(self, window: Steps, share: float) -> Sample:
        """Before the cuts. `share` is that of the fitted live time."""
        observed, references = self.sample
        assert observed.phase is not None
        return Sample(
            observed.where(window.holds(observed.phase)),
            replace(references, background_scale=share * references.background_scale),
        )

    def during(self, window: Steps) -> Prepared:
        observed, references = part = self.sample_during(window)
        if references.timeline and references.timeline.is_placed:
            return self.anew(part)
        return self._with_all_references(observed, references)

    def in_phase(self, window: Steps, share: float) -> Prepared:
        part = self.sample_in_phase(window, share)
        return self._with_all_references(*part) if part.observed.roll is None else self.anew(part)

    def anew(self, part: Sample) -> Prepared:
        """For one with references of its own."""
        return self.inputs.prepare(self.method, part, self.whole.selection, use_time=False)

    def in_energy(self, low: float, high: float) -> Prepared:
        return self.inputs.prepare(
            self.method, self.sample, within_energies(self.whole.selection, low, high), use_time=False
        )

    def _with_all_references(self, observed: Scatters, scaled: References) -> Prepared:
        observed = self.whole.selection.apply(observed)
        require_counts(len(observed), self.whole.selection)
        return observed, self.whole.observing(observed, scaled)


def within_energies(selection: Selection, start: float, stop: float) -> Selection:
    low, high = selection.energy or (0, np.inf)
    if max(low, start) >= min(high, stop):
        raise InputError(
            f"{start:g} to {stop:g} keV lies outside the selection ({selection}). Widen the cut."
        )
    return replace(selection, energy=(max(low, start), min(high, stop)))
