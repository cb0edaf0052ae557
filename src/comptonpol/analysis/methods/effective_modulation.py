"""The modulation vector a that events really show, learnt from the polarized runs by ridge regression.

a is a sum of terms, each a number times a vector of the event. In a run polarized along n, the mean of any
such term shifts from its unpolarized value by minus its covariance with a.n,
which is linear in a's coefficients. Equations are in docs/method.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from comptonpol.runtime.arrays import Array

_MAIN = 0


@dataclass(frozen=True, eq=False)
class Terms:
    """The terms of a regression, the main one first. Term k is `numbers[k] * vectors[which[k]]`."""

    numbers: Array
    vectors: Array
    which: Array

    def __len__(self) -> int:
        return self.numbers.shape[1]

    def along(self, direction: Array) -> Array:
        return self.numbers * (direction @ self.vectors)[self.which]

    def combined(self, coefficients: Array) -> Array:
        """The vector a (equation 4.9). `coefficients` has a row a term, and one column or one an event."""
        by_vector = np.eye(len(self.vectors))[:, self.which] @ (coefficients * self.numbers)
        return np.einsum("vn,vcn->cn", by_vector, self.vectors)


def learn_coefficients(
    unpolarized: Terms, runs: Sequence[Terms], fraction: float, prior: Array, prior_width: Array
) -> tuple[Array, list[Array]]:
    """Beta of equation 4.10; and for each run, the unpolarized first, its values with each event left out.

    The runs' beam is polarized by that `fraction`.
    """
    if not runs:
        return prior[:, None], [prior[:, None]]
    centred = [unpolarized.along(axis) for axis in np.eye(2)]
    means = np.array([part.mean(axis=1) for part in centred]).T
    centred = [part - mean[:, None] for part, mean in zip(centred, means.T, strict=True)]
    covariance = sum(part @ part.T for part in centred) / (2 * len(unpolarized))
    inverse = np.linalg.inv(fraction**2 * sum(map(len, runs)) * covariance + np.diag(prior_width**-2.0))

    evidence, all_beams = [], np.zeros(2)
    for run in runs:
        # The main term shows which way the run is polarized.
        shift = means[_MAIN] - run.vectors[run.which[_MAIN]] @ run.numbers[_MAIN] / len(run)
        beam = fraction * shift / max(np.hypot(*shift), 1e-300)
        evidence.append((means @ beam)[:, None] - run.along(beam))
        all_beams += len(run) * beam
    total = np.sum([part.sum(axis=1) for part in evidence], axis=0)
    coefficients = (inverse @ (total + prior / prior_width**2))[:, None]
    (beams_q, beams_u), (centred_q, centred_u) = all_beams, centred
    through_means = (beams_q * centred_q + beams_u * centred_u) / len(unpolarized)
    return coefficients, [coefficients - inverse @ part for part in (through_means, *evidence)]
