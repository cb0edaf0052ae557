"""How `weighted` is set up: it learns from the references, makes no cuts, and follows the light curve."""

from dataclasses import dataclass, field, replace

from comptonpol.analysis.methods.estimator import Estimator
from comptonpol.analysis.methods.method import Method
from comptonpol.analysis.methods.mlm import Mlm
from comptonpol.analysis.methods.weighted.estimator import WeightedLikelihood
from comptonpol.analysis.methods.weighted.learning import columns_of, learn_weights
from comptonpol.analysis.methods.weighted.light_curve import BlockCurve, dimmed
from comptonpol.analysis.samples.references import References, Sample
from comptonpol.analysis.samples.response import Response
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.data.events import Events
from comptonpol.frames.conventions import Basis


@dataclass(frozen=True, eq=False)
class Weighted(Method):
    _trained: dict[frozenset[str], References] = field(default_factory=dict)
    """The weighted references, by the optional columns that they use. They serve any background scale."""

    @classmethod
    def for_response(cls, name: str, response: Response, binning: str) -> Method:
        # An ideal response has no events from which to learn more.
        return (Mlm if response.unpolarized is None else cls)(name, response, "adaptive")

    def sample(self, plain: Sample, events: Events, background: Events, basis: Basis) -> Sample:
        columns = frozenset.intersection(
            *(columns_of(run) for run in (events, background, *self.response.runs) if len(run))
        )
        if columns not in self._trained:
            self._trained[columns] = learn_weights(
                plain.references, self.response, background, basis, columns
            )
        trained = self._trained[columns]
        references = replace(
            plain.references,
            unpolarized=trained.unpolarized,
            polarized=trained.polarized,
            background=trained.background,
            weigh=trained.weigh,
        )
        return Sample(references.weigh(events, plain.observed, basis), references)

    def cuts(self, references: References, source_counts: float, given: Selection) -> Selection:
        return given

    def estimator(self, references: References, counts: float) -> Estimator:
        return WeightedLikelihood(references, counts).for_its_purity()

    def uses_time(self, sample: Sample) -> bool:
        timeline = sample.references.timeline
        return timeline is not None and timeline.knows_background_rate and not timeline.is_on_other_clock

    def observe(self, sample: Sample) -> tuple[Scatters, Estimator]:
        observed, steady = super().observe(sample)
        if observed.time is None or steady.source_counts <= 0:
            return observed, steady
        curve = BlockCurve.of(observed, sample.references, steady.source_counts)
        if curve is None:
            return observed, steady
        count_variances = steady.source_count_variances()
        observed = dimmed(observed, curve.observed_brightness)
        references = curve.on_references(sample.references)
        timed = WeightedLikelihood(references, len(observed), count_variances, curve)
        return observed, timed.holding(observed)
