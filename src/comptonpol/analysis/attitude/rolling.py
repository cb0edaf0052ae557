"""A response in the instrument frame, for an instrument that rolls about the line of sight.

Each azimuth is turned so that north stays put, the references' by the rolls that they were dealt. A polarized
run would wash out under them, so it is measured against the unturned reference.
"""

from dataclasses import replace

import numpy as np

from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.runtime.arrays import Array


def turned(scatters: Scatters, roll: Array | None) -> Scatters:
    """The events with their azimuths turned by the instrument's roll at each, if it rolls."""
    if roll is None:
        return scatters
    predictions = scatters.predictions
    if predictions is not None:
        predictions = np.vstack([turned_stokes(predictions[:2], roll), predictions[2]])
    return replace(scatters, eta=scatters.eta + roll, predictions=predictions)


def turned_stokes(pairs: Array, roll: Array) -> Array:
    """Vectors in the (q, u) plane, shape (2, n), after each azimuth is turned by its roll."""
    turned = (pairs[0] + 1j * pairs[1]) * np.exp(2j * roll)
    return np.array([turned.real, turned.imag], pairs.dtype)
