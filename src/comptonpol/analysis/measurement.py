"""An observation that is ready to fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from comptonpol.analysis.binned import Axis, fit_each_bin
from comptonpol.analysis.brightness import with_brightness_test
from comptonpol.analysis.checks.direction import direction_warnings
from comptonpol.analysis.checks.observation import event_warnings
from comptonpol.analysis.checks.scale import scale_warnings
from comptonpol.analysis.checks.shapes import shape_warnings
from comptonpol.analysis.fit import measure
from comptonpol.analysis.inputs import FitInputs
from comptonpol.analysis.parts import Parts
from comptonpol.analysis.results.binned import BinnedResult
from comptonpol.analysis.results.result import Result
from comptonpol.analysis.samples.references import Sample
from comptonpol.analysis.samples.selection import Selection
from comptonpol.data.events import Events


@dataclass(frozen=True, eq=False)
class Measurement:
    """It does not hold the events, which take most of the memory."""

    inputs: FitInputs
    selection: Selection
    plain: Sample
    samples: Mapping[str, Sample]
    """By method."""
    warnings: Sequence[str]
    """Those that hold for every method."""

    @classmethod
    def of(
        cls,
        events: Events,
        inputs: FitInputs,
        methods: Sequence[str],
        selection: Selection,
        known: Sequence[str] = (),
    ) -> "Measurement":
        """The events are in the frame of the analysis. The warnings that are `known` come first."""
        plain, samples = inputs.samples(events, methods)
        background = inputs.background and replace(inputs.background, scale=plain.references.background_scale)
        warnings = event_warnings(events, inputs.response, background, inputs.frame, inputs.placement)
        warnings += direction_warnings(events, inputs.response, background, inputs.source)
        warnings += [*scale_warnings(plain), *shape_warnings(plain, selection)]
        return cls(inputs, selection, plain, samples, [*known, *warnings])

    def results(self, trials: int, seed: int) -> dict[str, Result]:
        return {method: self._result(method, trials, seed) for method in self.samples}

    def bins(self, axis: Axis, trials: int, seed: int) -> dict[str, BinnedResult]:
        return {
            method: fit_each_bin(self.inputs, sample, method, axis, self.selection, trials, seed)
            for method, sample in self.samples.items()
        }

    def _result(self, method: str, trials: int, seed: int) -> Result:
        sample = self.samples[method]
        observed, calibrated = self.inputs.prepare(method, sample, self.selection)
        result = measure(self.inputs, observed, calibrated, trials, seed, warnings=self.warnings)
        if (bright := calibrated.estimator.bright_times) is None:
            return result
        # They are as large as the observation.
        del observed, calibrated
        return with_brightness_test(result, Parts(self.inputs, sample, method, self.selection), bright)
