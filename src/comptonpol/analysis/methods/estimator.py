"""What the methods have in common, so that one piece of code corrects them and finds their errors."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from comptonpol.analysis.samples.references import References
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.data.steps import Steps
from comptonpol.findings import Finding
from comptonpol.runtime.arrays import Array, long_empty
from comptonpol.runtime.parallel import over_blocks

FALSE_ALARM = 0.01
"""The chance that an unpolarized source passes the MDP."""
ReferenceName = Literal["unpolarized", "background"] | None
TrialFitter = Callable[[Array, Array, np.random.Generator], Array]
"""A function that draws unpolarized observations, given the source's and the background's events in each.

Returns their raw estimates, and by how much their count weights exceed those expected; shape (3, trials).
"""


class Estimator(ABC):
    """A method, set up for some counts on references that passed its selection.

    It turns each event into a column of `rows`. Its raw estimate of (q, u) is where the events' scores
    sum to zero.
    """

    name: ClassVar[str]
    """The name of its random streams."""
    reach: ClassVar[float]
    """The largest raw |(q, u)| at which the scores of all reference events are well behaved."""

    row_count: ClassVar[int]
    is_linear: ClassVar[bool] = False
    """Whether, for given source counts, its estimate is a sum over the events."""
    has_events: ClassVar[bool] = True
    """Whether its references' rows show what events the observation holds. Else only their sums do."""
    replaces_a_likelihood = False
    """Whether it is a linear fit in the place of a method's likelihood."""

    unpolarized_rows: Array
    background_rows: Array
    """The rows of both references, each event treated as if it had not helped to set up the method."""
    observed_rows: Array
    """The rows of the observed events, which `holding` sets."""
    bright_times: Steps | None = None
    """1 during the brighter half of the observation, if the method favours those times."""

    def __init__(self, references: References, counts: float) -> None:
        self.references = references
        self._set_counts(counts)
        self.regressors = _regressors(references.unpolarized)
        """(1, a) of each unpolarized event. Weights 1 - a.z polarize that run."""

    @property
    def background_counts(self) -> float:
        return self.references.background_counts

    @property
    def per_reference_event(self) -> float:
        """The source's events for each of the unpolarized run."""
        return self.source_counts / len(self.references.unpolarized)

    @cached_property
    def baseline(self) -> tuple[Array, Array] | None:
        """The rows and the regressors of the polarized runs' own baseline, if they need one."""
        baseline = self.references.baseline
        return (
            (self.rows(baseline), _regressors(baseline)) if baseline and self.references.polarized else None
        )

    def holding(self, observed: Scatters, scaled: References | None = None) -> "Estimator":
        """The same method for those events, of which it takes only the number of source events.

        The background's scale can be that of other references.
        """
        other = copy.copy(self)
        if scaled is not None:
            other.references = replace(
                self.references,
                background_scale=scaled.background_scale,
                scale_error=scaled.scale_error,
                scale_fit=scaled.scale_fit,
            )
        other.observed_rows = self.rows(observed)
        other._count(other.observed_rows)
        return other.for_its_purity()

    def expecting(self, source_counts: float) -> "Estimator":
        """The same method, with the weights for so many source events."""
        other = copy.copy(self)
        other._set_counts(source_counts + self.background_counts)
        return other.for_its_purity()

    def for_scoring(self) -> "Estimator":
        """A copy that can only give the `rows` and `scores` of other events, and takes little memory."""
        other, references = copy.copy(self), self.references
        # One event shows that there is a background.
        first = references.background[np.arange(min(len(references.background), 1))]
        other.references = replace(
            references, unpolarized=first, polarized=(), unturned=None, background=first
        )
        for name in (
            "unpolarized_rows",
            "background_rows",
            "observed_rows",
            "regressors",
            "baseline",
            "_pools",
        ):
            vars(other).pop(name, None)
        return other

    def timed(self, scatters: Scatters, member_of: ReferenceName = None) -> Scatters:
        """Further events of the observation, or of the background, with any weights that follow the time."""
        return scatters

    def for_its_purity(self) -> "Estimator":
        """This estimator, or the form of it that holds under as much background as it has."""
        return self

    def _count(self, rows: Array) -> None:
        self._set_counts(rows.shape[1])

    def _set_counts(self, counts: float) -> None:
        self.counts = counts
        self.source_counts = counts - self.background_counts
        self.purity = self.source_counts / counts

    @property
    def radius(self) -> float:
        """The largest raw |(q, u)| that it can give."""
        return math.inf

    def allows(self, rows: Array, raw: Array) -> Array:
        """Whether an observation with that estimate can hold each event."""
        return np.ones(rows.shape[1], bool)

    def count_weights(self, rows: Array) -> Array:
        """What each event adds to the count of the source's events, up to a factor."""
        return np.ones(rows.shape[1])

    def weight_sums(self, rows: Array) -> Array:
        """The sums of the count weights, and of their squares."""

        def sums(block: slice) -> tuple[float, float]:
            weights = self.count_weights(rows[:, block])
            return weights.sum(), np.square(weights).sum()

        return np.sum(over_blocks(sums, rows.shape[1]), axis=0)

    def source_count_variances(self) -> tuple[float, float]:
        """The variance of `source_counts` from the source's own events, and from the background."""
        mean, mean_square = self.weight_sums(self.unpolarized_rows) / self.unpolarized_rows.shape[1]
        scale = self.references.background_scale * (1 + self.references.background_sample_noise)
        off = scale * self.weight_sums(self.background_rows)[1]
        if self.references.scale_error:
            background, source = map(self.count_weights, (self.background_rows, self.unpolarized_rows))
            per_event = max(self.source_counts, 0) / len(source)
            off += max(self.references.scale_covariance(background[None], source[None], per_event).item(), 0)
        return float(max(self.source_counts, 0) * mean_square / mean**2), float(off / mean**2)

    def rows(self, scatters: Scatters, *, member_of: ReferenceName = None) -> Array:
        """The events' rows, shape (row_count, n). A `member_of` a reference is left out of it for its own."""
        rows = long_empty((self.row_count, len(scatters)), np.float32)
        over_blocks(
            lambda block: self._fill_rows(rows[:, block], scatters[block], member_of),
            len(scatters),
            length=4,
        )
        return rows

    def estimate(self) -> Array:
        """The raw (q, u) of the observation."""
        return self.solve(self.observed_rows, self.purity)

    def source_sums(self, raw: Array, unpolarized_weight: float, background_scores: Array) -> Array:
        """Y of equation 6.1, from the unpolarized run's total count weight and the background's scores."""
        scores = -self.references.background_scale * background_scores[:2].sum(axis=1)
        return np.r_[scores, self.per_reference_event * unpolarized_weight]

    def background_squares(self, background_scores: Array) -> tuple[Array, Array]:
        """The covariance of the sums of y: from the observation's background, and from subtracting it."""
        squares = self.references.background_scale * background_scores @ background_scores.T
        return squares, self.references.background_sample_noise * squares

    def ideal_reference_squares(self, scores: Array) -> Array:
        """The covariance of an ideal reference's nine sums of y_i x_j, given its events' y."""
        return np.zeros((9, 9))

    def warnings(self) -> Iterator[Finding]:
        """What the estimator itself has found."""
        yield from ()

    @abstractmethod
    def _fill_rows(self, rows: Array, scatters: Scatters, member_of: ReferenceName) -> None:
        """Fill in the rows of one block of events."""

    @abstractmethod
    def scores(self, rows: Array, raw: Array) -> Array:
        """The two scores of each event and its count weight, shape (3, n)."""

    @abstractmethod
    def solve(self, rows: Array, purity: float) -> Array:
        """The raw (q, u) of events that have those rows."""

    @abstractmethod
    def trial_fitter(self, source_events: float, background_events: float) -> TrialFitter:
        """The fitter for trials that expect so many events. It pickles, and holds only what it needs."""

    @abstractmethod
    def ideal_calibration(self, unpolarized: Scatters) -> float:
        """The raw fraction of a fully polarized beam of such events, were each measured exactly."""

    def analytic_mdp(self, calibration: float) -> float | None:
        """The MDP from the counts and the calibration alone, where the method has such a formula."""
        return None

    def model_weights(self, raw: Array, ideal_stokes: Array) -> Array:
        """Weights that make the unpolarized reference look like the fitted source."""
        return np.r_[1, -ideal_stokes] @ self.regressors


def textbook_mdp(noise: float, modulated_counts: float) -> float:
    """Equation 8 of the paper, from the error of all counts, and the source's counts times mu_100."""
    return 2 * math.sqrt(-math.log(FALSE_ALARM)) * noise / modulated_counts


def _regressors(scatters: Scatters) -> Array:
    return np.vstack([np.ones(len(scatters)), scatters.effective_modulation])
