"""A source whose polarization depends on a photon's time, true energy and phase."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from comptonpol.data.phases import Ephemeris
from comptonpol.data.steps import Steps
from comptonpol.errors import InputError
from comptonpol.frames.conventions import Basis
from comptonpol.frames.triples import carried, combine, normalised, vector_at
from comptonpol.physics.spectra import Spectrum
from comptonpol.runtime.arrays import Array
from comptonpol.runtime.compiling import compiled
from comptonpol.simulation.beams import DIRECTION, ELECTRIC, ENERGY

StokesFunction = Callable[[Array, Array, Array], Array]
"""Gives q + iu for arrays of time (s), true energy (keV) and phase (cycles)."""
LARGEST_FRACTION = 1 + 1e-3
"""The q and u of a fully polarized source may have been rounded to three decimals."""
_PROBE_PHOTONS = 4096


@dataclass(eq=False)
class VaryingPolarization:
    """The polarization of a source, photon by photon.

    Attributes:
        name: What messages and descriptions call it.
        function: Its q + iu. It gets phases of NaN if there is no `ephemeris`.
        basis: The axes of the convention in which it is given.
        ephemeris: What turns times into phases.
        probe: The times and the true energies of some of the source's photons, from `probe_photons`.
        identity: A text that tells it from every other. There is none for a user's code, whose results may
            depend on anything, so a simulation with such code is never resumed.
    """

    name: str
    function: StokesFunction
    basis: Basis
    ephemeris: Ephemeris | None
    probe: tuple[Array, Array]
    identity: str | None

    def __post_init__(self) -> None:
        # This refuses an impossible fraction before the long work begins.
        self._at_probe = self.stokes(*self.probe)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """On a cluster's worker, check that the function is the caller's and no older import of it."""
        self.__dict__.update(state)
        if not np.allclose(self.stokes(*self.probe), self._at_probe, rtol=0, atol=1e-6):
            raise InputError(
                f"The polarization {self.name} has other values there than here. Give the workers the same "
                "version of your function, and restart them."
            )

    @property
    def fingerprint(self) -> str:
        """A text from which the random numbers are seeded, so that other sources get other ones."""
        # Rounded, since the last digits of a sine differ between machines.
        values = np.round(1e4 * np.r_[self.basis.zero, self._at_probe.view(float)]).astype(int)
        digest = hashlib.sha256(values.tobytes()).hexdigest()
        return repr((self.identity, digest, self.ephemeris))

    def stokes(self, time: Array, energy: Array) -> Array:
        """q + iu of photons with those arrival times and true energies."""
        phase = self.ephemeris.phases(time) if self.ephemeris else np.full(len(time), math.nan)
        # The function gets copies, which it may change.
        stokes = self.function(time.copy(), energy.copy(), phase.copy())
        squares = stokes.real**2 + stokes.imag**2
        if len(time) and not squares[worst := np.argmax(squares)] <= LARGEST_FRACTION**2:
            place = f"{time[worst]:.12g} s and {energy[worst]:.5g} keV"
            place += f" (phase {phase[worst]:.3f})" if self.ephemeris else ""
            raise InputError(
                f"The polarization {self.name} has a fraction of {abs(stokes[worst]):.4g} at {place}. Keep "
                "it within 1 over the whole light curve and spectrum."
            )
        return stokes

    def apply(self, photons: Array, time: Array, rng: np.random.Generator) -> None:
        """Polarize the rows of an unpolarized beam, in place. They arrive at those times."""
        axes = np.array([self.basis.zero, self.basis.ninety, -self.basis.towards_source])
        _align(photons, self.stokes(time, photons[:, ENERGY]), axes, rng)


def probe_photons(light_curve: Steps, spectrum: Spectrum) -> tuple[Array, Array]:
    """The times and true energies of a fixed sample of a source's photons, with the extremes of both."""
    rng, part = np.random.default_rng(0), spectrum.simulated
    shares = np.r_[0, 0, 1, 1, rng.random(_PROBE_PHOTONS)]
    has_photons = np.diff(part.cumulative) > 0
    lowest, highest = part.energy[:-1][has_photons][0], part.energy[1:][has_photons][-1]
    energy = np.r_[lowest, highest, lowest, highest, spectrum.sample(_PROBE_PHOTONS, rng)]
    return light_curve.time_at(shares), energy


@compiled()
def _align(photons: Array, stokes: Array, axes: Array, rng: np.random.Generator) -> None:
    """Give each photon the electric vector of its q + iu, with a chance that equals the fraction.

    `axes` has the directions of 0 deg, of 90 deg and of the flight, for the ray that leads to the origin.
    """
    zero, ninety, central = vector_at(axes, 0, 0), vector_at(axes, 1, 0), vector_at(axes, 2, 0)
    for i in range(len(photons)):
        q, u = stokes[i].real, stokes[i].imag
        fraction = math.sqrt(q * q + u * u)
        if rng.random() >= fraction:
            continue
        # tan(angle) is u / (fraction + q), and also (fraction - q) / u. Each is 0 / 0 at one angle.
        along_zero, along_ninety = (fraction + q, u) if q > 0 else (u, fraction - q)
        vector = normalised(combine(along_zero, zero, along_ninety, ninety))
        vector = carried(vector, central, vector_at(photons, i, DIRECTION))
        for axis in range(3):
            photons[i, ELECTRIC + axis] = vector[axis]
