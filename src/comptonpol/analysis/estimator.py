"""What the methods have in common, so that one piece of code corrects them and finds their errors."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from comptonpol.analysis.references import References
from comptonpol.analysis.scatters import Scatters
from comptonpol.arrays import Array


class Estimator(ABC):
    """A method, set up for one observation's counts on references that passed its selection.

    It turns each event into a column of `rows`. Its raw estimate of (q, u) is where the events' scores
    sum to zero.
    """

    name: ClassVar[str]
    reach: ClassVar[float]
    """The largest raw |(q, u)| at which the scores of all reference events are well behaved."""

    unpolarized_rows: Array
    background_rows: Array
    """Of the references, each event treated as if it had not helped to set up the method."""

    def __init__(self, references: References, counts: float) -> None:
        self.references = references
        self.counts = counts
        self.background_counts = references.background_counts
        self.source_counts = counts - self.background_counts
        self.purity = self.source_counts / counts

    @staticmethod
    @abstractmethod
    def event_weight(scatters: Scatters) -> Array:
        """How much each event counts, for the choice of cuts."""

    @abstractmethod
    def rows(self, scatters: Scatters) -> Array:
        """For events that are not among the unpolarized or background references; shape (k, n)."""

    @abstractmethod
    def scores(self, rows: Array, raw: Array) -> Array:
        """Shape (2, n)."""

    @abstractmethod
    def solve(self, rows: Array, purity: float) -> Array:
        """The raw (q, u)."""

    @abstractmethod
    def unpolarized_fits(self, events: int, background_events: Array, rng: np.random.Generator) -> Array:
        """Raw estimates, shape (2, trials), of observations drawn from the references."""

    @abstractmethod
    def ideal_calibration(self) -> float:
        """The raw fraction of a fully polarized beam, were every event measured exactly."""

    def model_weights(self, raw: Array, ideal_stokes: Array) -> Array:
        """Weights that make the unpolarized reference look like the fitted source."""
        return 1 - ideal_stokes @ self.ideal_modulation()

    def ideal_modulation(self) -> Array:
        """a of each unpolarized reference event: weights 1 - a.s polarize them as Klein-Nishina would."""
        return self.references.unpolarized.mu * self.references.unpolarized.harmonic
