"""Events that are all in memory, set up for each method in the whole observation or in a bin."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

from comptonpol.analysis.checks.counts import require_counts
from comptonpol.analysis.datasets.calibrated import Calibrated
from comptonpol.analysis.datasets.events import ObservedEvents
from comptonpol.analysis.reduction.inputs import FitInputs
from comptonpol.analysis.results.histogram import AzimuthHistogram
from comptonpol.analysis.samples.bins import WHOLE, Bin
from comptonpol.analysis.samples.references import Sample
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.spectra.fit import FittedSpectrum
from comptonpol.arguments import Interval


@dataclass(frozen=True, eq=False)
class HeldEvents:
    """Each method's sample. The bins of an axis share their cuts, and do not use the light curve."""

    inputs: FitInputs
    samples: Mapping[str, Sample]
    _steady: dict[tuple[str, Interval | None], Calibrated] = field(default_factory=dict)

    def observed(self, name: str, part: Bin, spectrum: FittedSpectrum | None = None) -> ObservedEvents:
        """The method with the events of that part. Its references are thinned to any `spectrum`."""
        if part is WHOLE:
            return _holding(
                *self._set_up(name, self.samples[name], self.inputs.settings.selection, use_time=True)
            )
        steady, (observed, references) = self.steady(name, part), self.samples[name].within(part)
        if (
            spectrum
            or (part.time and references.follow_the_attitude)
            or (part.axis and part.axis.name == "energy")
        ):
            own = Sample(observed, spectrum.applied_to(references) if spectrum else references)
            return _holding(*self._set_up(name, own, part.narrowed(steady.selection)))
        observed = steady.selection.apply(observed)
        require_counts(len(observed), steady.selection)
        estimator = steady.estimator.holding(observed, references)
        return _holding(
            observed, Calibrated.of(steady.method, estimator, steady.selection, steady.polarized_rows)
        )

    def steady(self, name: str, part: Bin) -> Calibrated:
        """The method for all times and phases, at the energies of that bin's axis."""
        energies = part.axis.energies if part.axis else WHOLE
        if (key := (name, energies.energy)) not in self._steady:
            selection = energies.narrowed(self.inputs.settings.selection)
            self._steady[key] = self._set_up(name, self.samples[name], selection)[1]
        return self._steady[key]

    def _set_up(
        self, name: str, sample: Sample, given: Selection, *, use_time: bool = False
    ) -> tuple[Scatters, Calibrated]:
        observed, estimator, selection = self.inputs.set_up(name, sample, given, use_time=use_time)
        return observed, Calibrated.of(self.inputs.method(name), estimator, selection)


def _holding(observed: Scatters, calibrated: Calibrated) -> ObservedEvents:
    return ObservedEvents(calibrated, partial(AzimuthHistogram.of, observed, calibrated.estimator))
