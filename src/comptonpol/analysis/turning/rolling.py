"""A response in the instrument frame, for an instrument that rolls about the line of sight.

Each azimuth is turned so that north stays put, the references' by the rolls that they were dealt. A polarized
run would wash out under them, so it is measured against the unturned reference.
"""

from dataclasses import replace

import numpy as np

from comptonpol.analysis.samples.references import Sample
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.runtime.arrays import Array


def unroll(sample: Sample) -> Sample:
    observed, references = sample
    if observed.roll is None:
        return sample
    return Sample(
        _turned(observed),
        replace(
            references,
            unpolarized=references.unpolarized if references.ideal else _turned(references.unpolarized),
            background=_turned(references.background),
            unturned=references.unturned or references.unpolarized,
        ),
    )


def turned_stokes(pairs: Array, roll: Array) -> Array:
    """Vectors in the (q, u) plane, shape (2, n)."""
    turned = (pairs[0] + 1j * pairs[1]) * np.exp(2j * roll)
    return np.array([turned.real, turned.imag], pairs.dtype)


def _turned(scatters: Scatters) -> Scatters:
    roll, learnt = scatters.roll, scatters.learnt
    assert roll is not None
    if learnt is not None:
        learnt = np.vstack([turned_stokes(learnt[:2], roll), learnt[2]])
    return replace(scatters, eta=scatters.eta + roll, learnt=learnt, roll=None)
