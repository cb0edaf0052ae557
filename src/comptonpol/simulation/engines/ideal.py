"""An ideal polarimeter: every photon scatters once on a free electron and is measured exactly."""

import numpy as np

from comptonpol.data.events import Events
from comptonpol.frames.conventions import Basis
from comptonpol.physics.compton import klein_nishina, modulation
from comptonpol.physics.spectra import Spectrum
from comptonpol.runtime.arrays import Array


def ideal_events(
    count: int,
    spectrum: Spectrum,
    basis: Basis,
    rng: np.random.Generator,
    *,
    fraction: float = 0.0,
    angle: float = 0.0,
) -> Events:
    """Events from a beam polarized at `angle` in `basis`."""
    energy = spectrum.sample(count, rng)
    theta, eta = np.empty(count), np.empty(count)
    waiting: Array = np.arange(count)
    while len(waiting):
        theta[waiting] = np.arccos(rng.uniform(-1, 1, len(waiting)))
        eta[waiting] = rng.uniform(-np.pi, np.pi, len(waiting))
        mu = modulation(energy[waiting], theta[waiting])
        density = klein_nishina(energy[waiting], theta[waiting])
        density *= 1 - fraction * mu * np.cos(2 * (eta[waiting] - angle))
        # Forward scattering is the most likely at every energy and polarization.
        waiting = waiting[rng.random(len(waiting)) * klein_nishina(1.0, 0.0) > density]
    direction = basis.scattered(theta, eta)
    return Events(energy=energy, theta=theta, direction=direction, name="the ideal polarimeter's events")
