"""An observation that is ready to fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from comptonpol.analysis.binned import fit_each_bin
from comptonpol.analysis.checks.observation import event_warnings
from comptonpol.analysis.checks.shapes import shape_warnings
from comptonpol.analysis.fit import measure
from comptonpol.analysis.inputs import FitInputs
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
        warnings = event_warnings(events, inputs.response, inputs.background, inputs.frame)
        plain, samples = inputs.samples(events, methods)
        return cls(inputs, selection, plain, samples, [*known, *warnings, *shape_warnings(plain, selection)])

    def result(self, method: str, trials: int, seed: int) -> Result:
        ready = self.inputs.prepare(method, self.samples[method], self.selection)
        return measure(self.inputs, *ready, trials, seed, warnings=self.warnings)

    def binned(
        self, method: str, axis: str, edges: Sequence[float], window: float | None, trials: int, seed: int
    ) -> BinnedResult:
        """`window` is the time to which the background is scaled."""
        sample = self.samples[method]
        return fit_each_bin(self.inputs, sample, method, axis, edges, window, self.selection, trials, seed)
