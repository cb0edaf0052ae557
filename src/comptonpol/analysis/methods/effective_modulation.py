"""The modulation vector a that events really show, learnt from the polarized runs by ridge regression.

a is a sum of terms, each a number times a vector of the event. In a run polarized along n, the mean of any
such term shifts from its unpolarized value by minus its covariance with a.n,
which is linear in a's coefficients. Equations are in docs/method.md.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from comptonpol.runtime.arrays import Array
from comptonpol.runtime.parallel import over_blocks

_MAIN = 0


@dataclass(frozen=True, eq=False)
class Terms:
    """The terms of a regression, the main one first. Term k is `numbers[k] * vectors[which[k]]`."""

    numbers: Array
    vectors: Array
    which: Array

    def __len__(self) -> int:
        return self.numbers.shape[1]

    def __getitem__(self, events: slice) -> "Terms":
        return Terms(self.numbers[:, events], self.vectors[..., events], self.which)

    def means(self) -> Array:
        """The mean of each term over the events, shape (terms, 2)."""
        terms = zip(self.numbers, self.which, strict=True)
        return np.array(
            [(numbers * self.vectors[which]).mean(axis=1, dtype=float) for numbers, which in terms]
        )

    def along(self, direction: Array) -> Array:
        return self.numbers * (direction @ self.vectors)[self.which]

    def combined(self, coefficients: Array) -> Array:
        """The vector a (equation 4.9). `coefficients` has a row a term, and one column or one an event."""
        by_vector = np.eye(len(self.vectors))[:, self.which] @ (coefficients * self.numbers)
        return np.einsum("vn,vcn->cn", by_vector, self.vectors)


def learn_coefficients(
    unpolarized: Terms, runs: Sequence[Terms], fraction: float, prior: Array, prior_width: Array
) -> tuple[Array, Callable[[int, Terms], Array]]:
    """Beta of equation 4.10 for a beam that is polarized by `fraction`, and its leave-one-out values.

    The second takes the number of a run, the unpolarized first, and the terms of some of its events.
    """
    if not runs:
        return prior[:, None], lambda number, terms: prior[:, None]
    means = unpolarized.means()

    def centred(terms: Terms, direction: Array) -> Array:
        return terms.along(direction) - (means @ direction)[:, None]

    def squares(block: slice) -> Array:
        return np.sum([(part := centred(unpolarized[block], axis)) @ part.T for axis in np.eye(2)], axis=0)

    covariance = np.sum(over_blocks(squares, len(unpolarized)), axis=0) / (2 * len(unpolarized))
    inverse = np.linalg.inv(fraction**2 * sum(map(len, runs)) * covariance + np.diag(prior_width**-2.0))
    shifts, sizes = np.array([means - run.means() for run in runs]), np.array(list(map(len, runs)))
    # The main term shows which way a run is polarized.
    beams = fraction * shifts[:, _MAIN] / np.maximum(np.hypot(*shifts[:, _MAIN].T), 1e-300)[:, None]
    evidence = np.einsum("r,rkc,rc->k", sizes, shifts, beams)
    coefficients = (inverse @ (evidence + prior / prior_width**2))[:, None]
    directions = [sizes @ beams / len(unpolarized), *-beams]
    return coefficients, lambda number, terms: coefficients - inverse @ centred(terms, directions[number])
