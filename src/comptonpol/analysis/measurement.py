"""An observation that is ready to fit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from comptonpol.analysis.binned import Axis, BinMismatches, fit_each_bin
from comptonpol.analysis.brightness import with_brightness_test
from comptonpol.analysis.checks.comparison import MOST_EVENTS, Comparison
from comptonpol.analysis.checks.direction import direction_warning, misplacement
from comptonpol.analysis.checks.mismatch import Mismatch
from comptonpol.analysis.checks.observation import event_warnings
from comptonpol.analysis.checks.scale import ScaleMismatch
from comptonpol.analysis.fit import measure
from comptonpol.analysis.inputs import FitInputs
from comptonpol.analysis.parts import Parts
from comptonpol.analysis.results.binned import BinnedResult
from comptonpol.analysis.results.result import Result
from comptonpol.analysis.samples.references import Sample
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.spectra.fit import Simulated
from comptonpol.analysis.spectra.in_bins import BinSpectra
from comptonpol.data.attitude import in_instrument_frame
from comptonpol.data.events import Events
from comptonpol.findings import Finding
from comptonpol.runtime.arrays import thinned


def to_compare(events: Events, inputs: FitInputs) -> Events:
    """Some of them, from the frame of the analysis to the instrument's. They keep no others in memory."""
    some = events[thinned(np.arange(len(events)), MOST_EVENTS)] if len(events) > MOST_EVENTS else events
    return in_instrument_frame(some, inputs.source) if len(some) else some


@dataclass(frozen=True, eq=False)
class Measurement:
    """It does not hold the events, which take most of the memory."""

    inputs: FitInputs
    selection: Selection
    plain: Sample
    samples: Mapping[str, Sample]
    """By method."""
    findings: Sequence[Finding]
    """Those that hold for every method."""
    comparison: Comparison | None
    mismatches: Sequence[Mismatch]
    scale_mismatch: ScaleMismatch | None
    simulated: Simulated | None = None
    """If the references can be thinned to the spectrum of each bin."""

    @classmethod
    def of(
        cls,
        events: Events,
        inputs: FitInputs,
        methods: Sequence[str],
        selection: Selection,
        known: Sequence[Finding] = (),
        compared: Events | None = None,
    ) -> "Measurement":
        """The events are in the frame of the analysis. Without their attitudes, they need `compared`."""
        plain, samples = inputs.samples(events, methods)
        background = inputs.background and replace(inputs.background, scale=plain.references.background_scale)
        warnings = event_warnings(events, inputs.response, inputs.frame, inputs.placement)
        if check := misplacement(events, inputs.response, background, inputs.source):
            inputs = inputs.misplaced_by(math.radians(check.separation_deg))
            warnings.append(direction_warning(check, inputs.source, inputs.north_error))
        comparison = None
        if (run := inputs.response.unpolarized) is not None:
            others = (
                to_compare(one, inputs) for one in (background.events if background else events[:0], run)
            )
            each = [to_compare(events, inputs) if compared is None else compared, *others]
            comparison = Comparison.of(plain, selection, each, inputs.layout)
        mismatches = comparison.mismatches() if comparison else []
        return cls(
            inputs,
            selection,
            plain,
            samples,
            [*known, *warnings],
            comparison,
            mismatches,
            ScaleMismatch.of(plain),
        )

    def results(self, trials: int, seed: int) -> dict[str, Result]:
        return {method: self._result(method, trials, seed) for method in self.samples}

    def bins(
        self, axis: Axis, wholes: Mapping[str, Result], trials: int, seed: int
    ) -> dict[str, BinnedResult]:
        own = BinMismatches(self.comparison, axis)
        spectra = (
            BinSpectra(self.simulated, self.selection) if self.simulated and axis.name != "energy" else None
        )
        return {
            method: fit_each_bin(
                self.inputs, sample, wholes[method], own, self.selection, trials, seed, spectra
            )
            for method, sample in self.samples.items()
        }

    def _result(self, method: str, trials: int, seed: int) -> Result:
        sample = self.samples[method]
        observed, calibrated = self.inputs.prepare(method, sample, self.selection)
        result = measure(
            self.inputs,
            observed,
            calibrated,
            trials,
            seed,
            findings=self.findings,
            mismatches=self.mismatches,
            scale_mismatch=self.scale_mismatch,
        )
        if (bright := calibrated.estimator.bright_times) is None:
            return result
        # They are as large as the observation.
        del observed, calibrated
        return with_brightness_test(result, Parts(self.inputs, sample, method, self.selection), bright)
