"""A linear fit to sums of the events' scores. Sums add, so no event need be held (method.md, section 11)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property, partial

import numpy as np

from comptonpol.analysis.methods.estimator import Estimator, ReferenceName, TrialFitter, textbook_mdp
from comptonpol.analysis.results.histogram import AzimuthHistogram
from comptonpol.analysis.samples.grid import bin_index
from comptonpol.analysis.samples.references import IDEAL_AZIMUTHS, References
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.analysis.samples.selection import Selection
from comptonpol.analysis.uncertainty.matching import ONE, WEIGHT, MatchedPolarization, product_sums
from comptonpol.errors import InputError
from comptonpol.findings import Finding
from comptonpol.runtime.arrays import Array, thinned
from comptonpol.runtime.parallel import over_blocks

AZIMUTH_BINS = 24
FEWEST_EVENTS = 200
"""Fewer events do not give Gaussian sums."""
# A mock observation draws so many of the weightiest events one by one. The others' sum is Gaussian.
_DRAWN_EVENTS = 200
# A count beyond chance by so many of its variances is seen by chance less than once in a thousand.
_NOTABLE_EXCESS = 1.5


@dataclass(frozen=True, eq=False)
class Sums:
    """Sums over events that have their `scores`. Every array has one row for each bin, until `joined`.

    Attributes:
        counts: The events that pass the cuts.
        scores: The sums of y: the two scores and the count weight.
        squares: The sums of y y^T.
        histogram: The four rows of `azimuth_histogram`.
        arm: The counts in bins of |ARM|, before the cuts, from which the background's scale can be fitted.
    """

    counts: Array
    scores: Array
    squares: Array
    histogram: Array
    arm: Array

    @classmethod
    def of(
        cls, scored: Scatters, selection: Selection, numbers: Array, bins: int, arm_edges: Array
    ) -> "Sums":
        """The sums in so many bins. `numbers` has each event's bin, or -1."""
        scored, numbers = scored.where(numbers >= 0), numbers[numbers >= 0]
        y, arm_bins = np.asarray(scored.scores, float), len(arm_edges) + 1
        in_arm = numbers * arm_bins + bin_index(arm_edges, np.abs(scored.arm))
        return cls(
            np.bincount(numbers, selection.passes(scored), bins),
            np.transpose([np.bincount(numbers, one, bins) for one in y]),
            np.transpose([[np.bincount(numbers, one * other, bins) for one in y] for other in y]),
            azimuth_histogram(scored, numbers, bins),
            np.bincount(in_arm, minlength=bins * arm_bins).reshape(bins, -1).astype(float),
        )

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(*(getattr(self, one.name) + getattr(other, one.name) for one in fields(self)))

    def joined(self, places: range) -> "Sums":
        """The sums of those bins together."""
        return Sums(*(getattr(self, one.name)[places].sum(axis=0) for one in fields(self)))


def azimuth_histogram(scored: Scatters, numbers: Array, bins: int, factors: Array | float = 1.0) -> Array:
    """In each bin, by azimuth: the sums of the count weights and their squares, and the same less off events.

    Each event's weights are multiplied by its factor. The shape is (bins, 4, AZIMUTH_BINS).
    """
    assert scored.scores is not None
    if scored.azimuth_counts is None:
        places, weights = scored.azimuth_bin(AZIMUTH_BINS)[None], scored.scores[WEIGHT][None] * factors
    else:
        places = scored.azimuth_counts[0].astype(int)
        weights = scored.azimuth_counts[1].astype(float) * factors
    # An event and its off events can lie at one azimuth, and then their noise partly cancels.
    net = np.array([np.sum(weights * (places == place), axis=0) for place in places])
    cells = numbers * AZIMUTH_BINS + places
    rows = (cells[0], weights[0]), (cells[0], weights[0] ** 2), (cells, weights), (cells, weights * net)
    sums = [np.bincount(cell.ravel(), values.ravel(), bins * AZIMUTH_BINS) for cell, values in rows]
    return np.reshape(sums, (len(rows), bins, AZIMUTH_BINS)).transpose(1, 0, 2)


class SummedFit(Estimator):
    """The (q, u) at which the references give the observed sums, less those of the background's sample.

    Args:
        references: Their events have their `scores`, and the background's scale is for all the observation.
        observed: The sums over the observation.
        background: The sums over all the events of the background's sample.
        pilot: The method's own estimator, whose scores at q = u = 0 were summed.
        mock_events: The y of some of the observation's events, of which mock data are made.
    """

    name = "sums"
    reach = math.inf
    row_count = 3
    is_linear = True
    has_events = False
    _widening = 1.0
    """The variance of the net counts over that by chance."""

    def __init__(
        self, references: References, observed: Sums, background: Sums, pilot: Estimator, mock_events: Array
    ) -> None:
        self._observed = observed
        self._background = background
        self._pilot = pilot
        self._mock_events = mock_events
        self._scale = references.background_scale * references.background_share
        self._background_counts = float(self._scale * background.counts)
        super().__init__(references, int(observed.counts))
        self.unpolarized_rows, self.background_rows = map(
            self.rows, (references.unpolarized, references.background)
        )
        self._reference_sums = product_sums(self.scores(self.unpolarized_rows, np.zeros(2)), self.regressors)
        if self._reference_sums[WEIGHT, ONE] <= 0:
            raise InputError(
                "No events of the reference stand out from their off events here. Widen the bins or the cuts."
            )
        self._net = observed.scores - self._scale * background.scores
        self._per_reference_event = float(self._net[WEIGHT] / self._reference_sums[WEIGHT, ONE])
        self.source_counts = self._per_reference_event * len(references.unpolarized)
        self.purity = self.source_counts / self.counts
        self.replaces_a_likelihood = pilot.replaces_a_likelihood or not pilot.is_linear
        self._ideal, self.bright_times = pilot.ideal_calibration(references.unpolarized), pilot.bright_times

    @property
    def background_counts(self) -> float:
        return self._background_counts

    @property
    def per_reference_event(self) -> float:
        return self._per_reference_event

    def _fill_rows(self, rows: Array, scatters: Scatters, member_of: ReferenceName) -> None:
        rows[:] = scatters.scores if len(scatters) else 0

    def scores(self, rows: Array, raw: Array) -> Array:
        return rows.astype(float)

    def count_weights(self, rows: Array) -> Array:
        return rows[WEIGHT].astype(float)

    def ideal_calibration(self, unpolarized: Scatters) -> float:
        return self._ideal

    def analytic_mdp(self, calibration: float) -> float | None:
        if self._pilot.analytic_mdp(calibration) is None:
            return None
        return textbook_mdp(math.sqrt(self.counts), calibration * self.source_counts)

    def estimate(self) -> Array:
        return self._ideal * MatchedPolarization(self._net, self._reference_sums).z

    def solve(self, rows: Array, purity: float) -> Array:
        return self._ideal * MatchedPolarization(rows.sum(axis=1, dtype=float), self._baseline_sums).z

    @cached_property
    def _baseline_sums(self) -> Array:
        return (
            product_sums(self.baseline[0].astype(float), self.baseline[1])
            if self.baseline
            else self._reference_sums
        )

    def source_sums(self, raw: Array, unpolarized_weight: float, background_scores: Array) -> Array:
        sums = self._reference_sums @ np.r_[1, -raw / self._ideal]
        return sums * self._net[WEIGHT] / sums[WEIGHT]

    def background_squares(self, background_scores: Array) -> tuple[Array, Array]:
        squares = self._scale * self._background.squares
        return squares, self._scale * squares

    def ideal_reference_squares(self, scores: Array) -> Array:
        """An ideal reference has the scatter angles and energies of the events in memory, not of all."""
        share = self.references.observed_share
        products = np.einsum("in,jn->ijn", scores, self.regressors).reshape(9, -1, IDEAL_AZIMUTHS).sum(axis=2)
        sampled = share * self.source_counts**2 / (self.counts + self._scale * self.background_counts)
        return products @ products.T * products.shape[1] * (1 - share) / sampled

    def trial_fitter(self, source_events: float, background_events: float) -> TrialFitter:
        """Mock data have the observation's own kinds of events, and the errors of an unpolarized source."""
        unpolarized = self.scores(self.unpolarized_rows, np.zeros(2))
        squares = self._per_reference_event * product_sums(unpolarized, unpolarized)
        squares += self.background_squares(self.background_rows)[0]
        null = MatchedPolarization(
            self._per_reference_event * self._reference_sums[:, ONE], self._reference_sums
        )
        # The caller shrinks a trial that it takes for a small one, and this one is whole.
        gain = self._ideal * null.sample_influence * math.sqrt(self.source_counts / source_events)
        influence = gain @ self._mock_events
        repeats = self._observed.squares[WEIGHT, WEIGHT] / np.sum(self._mock_events[WEIGHT] ** 2, dtype=float)
        wanted, own = (np.linalg.cholesky(one) for one in (gain @ squares @ gain.T, influence @ influence.T))
        influence = wanted @ np.linalg.solve(own, influence) / math.sqrt(repeats)
        largest, others = np.split(influence[:, np.argsort(-np.hypot(*influence))], [_DRAWN_EVENTS], axis=1)
        return partial(_trial_fits, largest, repeats, others @ others.T * repeats)

    def histogram(self, polarizing: Array, zero: float) -> AzimuthHistogram:
        """The azimuthal histogram, with the unpolarized run weighted by `polarizing` as its model."""
        run, scale = self.references.unpolarized, self._scale
        with_noise = polarizing if run.variance is None else polarizing * np.sqrt(run.variance)

        def histograms(block: slice) -> list[Array]:
            part, in_one_bin = run[block], np.zeros(len(polarizing[block]), int)
            each = 1.0, polarizing[block], with_noise[block]
            return [azimuth_histogram(part, in_one_bin, 1, factors)[0] for factors in each]

        unpolarized, model, noisy = np.sum(over_blocks(histograms, len(run)), axis=0)
        (counts, count_variance, net, variance), off = self._observed.histogram, self._background.histogram
        net = net - scale * off[0]
        per_event = net.sum() / model[2].sum()
        variance = self._widening * variance + scale**2 * off[1]
        variance += per_event**2 * noisy[3] * (not self.references.ideal)
        level = unpolarized[2] * net.sum() / unpolarized[2].sum()
        columns = counts, counts - net, level, per_event * model[2], variance, count_variance
        return AzimuthHistogram.from_zero(zero, not np.allclose(counts, count_variance), columns)


class OffEventFit(SummedFit):
    """The same for an observation whose background is that of its own off events: equations 11.1 to 11.3.

    An event beyond the ARM cut can have off events within it, so the references have not had that cut.

    Args:
        selection: All the cuts.
        excess: For each part of y, the variance that the control regions show beyond chance, over that.
    """

    def __init__(
        self,
        references: References,
        observed: Sums,
        pilot: Estimator,
        mock_events: Array,
        selection: Selection,
        excess: Array,
    ) -> None:
        nothing = Sums(*(0 * getattr(observed, one.name) for one in fields(observed)))
        super().__init__(references, observed, nothing, pilot, mock_events)
        passing = np.flatnonzero(selection.passes(references.unpolarized))
        self.source_counts = self._per_reference_event * len(passing)
        self._ideal = pilot.ideal_calibration(references.unpolarized[thinned(passing, 100_000)])
        self._background_counts = self.counts - self.source_counts
        self._per_weight = len(passing) / self._reference_sums[WEIGHT, ONE]
        self._excess, self._widening = excess, 1 + excess.max()
        is_uneven, error = excess[WEIGHT] > _NOTABLE_EXCESS, math.sqrt(sum(self.source_count_variances()))
        if self.source_counts < (3 if is_uneven else 1) * error:
            cure = "Check the direction, or take more data"
            if is_uneven:
                cure = "Control regions show as much, so the sky is too uneven for it. Give a `background`"
            raise InputError(
                f"With `self_background` no source stands out: it has {self.source_counts:,.0f} +- "
                f"{error:,.0f} counts. {cure}."
            )

    def analytic_mdp(self, calibration: float) -> None:
        return None

    def source_count_variances(self) -> tuple[float, float]:
        return 0.0, self._per_weight**2 * self._observed.squares[WEIGHT, WEIGHT] * (1 + self._excess[WEIGHT])

    def background_squares(self, background_scores: Array) -> tuple[Array, Array]:
        """The observed squares, less those of the source as it was fitted."""
        y, z = self.scores(self.unpolarized_rows, np.zeros(2)), self.estimate() / self._ideal
        polarized = y * (np.r_[1, -z / max(np.hypot(*z), 1)] @ self.regressors)
        source = product_sums(polarized, y) * self._net[WEIGHT] / polarized[WEIGHT].sum()
        squares = self._observed.squares
        return squares - source, np.diag(self._excess * np.diag(squares))

    def warnings(self) -> Iterator[Finding]:
        if self._excess.max() > _NOTABLE_EXCESS:
            scores, _, weights = np.sqrt(1 + self._excess)
            yield Finding(
                "uneven-sky",
                "The background is uneven, or holds another source: in control regions, `self_background` "
                f"leaves {scores:.1f} times the modulation and {weights:.1f} times the counts that chance "
                "would. The errors are widened by as much, and longer observing will not narrow them. A "
                "measured `background` would.",
            )


def _trial_fits(
    largest: Array, repeats: float, others: Array, source: Array, background: Array, rng: np.random.Generator
) -> Array:
    drawn = rng.poisson(repeats, (largest.shape[1], len(source))) - repeats
    raw = largest @ drawn + rng.multivariate_normal(np.zeros(2), others, len(source)).T
    return np.vstack([raw, np.zeros(len(source))])
