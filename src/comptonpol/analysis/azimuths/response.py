"""What a polarimeter expects in each bin of azimuth. Equations are in docs/method.md."""

import math
from dataclasses import dataclass, replace

import numpy as np

from comptonpol.data.origins import InputFile
from comptonpol.errors import InputError
from comptonpol.physics.spectra import Spectrum
from comptonpol.runtime.arrays import Array

# Of the matrix of the runs' angles. Beyond it they do not tell the unpolarized level from q and u.
_WORST_CONDITION = 100
_LEVELS_OF_A_MASK = 2


@dataclass(frozen=True, eq=False)
class AzimuthResponse:
    """The response in bins of azimuth. A source's counts go as (1, q, u) times `levels`: equation 13.1."""

    azimuth: Array
    """The bins' centres, rad."""
    span_deg: int
    levels: Array
    """The unpolarized counts and their changes with q and u, shape (3, bins)."""
    noise: Array
    spread: Array
    """A matrix. A bin's level has the variance `noise` times x `spread` x, for x = (1, q, u)."""
    modulation_error: float = 0.0
    """The relative error of the modulation."""

    @classmethod
    def of_modulation(
        cls, azimuth: Array, span_deg: int, factor: float, error: float, unpolarized: Array | None = None
    ) -> "AzimuthResponse":
        """The response for a modulation factor. An `unpolarized` histogram of counts has Poisson errors."""
        level = np.ones(len(azimuth)) if unpolarized is None else unpolarized
        is_counted = np.array_equal(level, np.round(level)) and len(np.unique(level)) > _LEVELS_OF_A_MASK
        shapes = np.array(
            [np.ones(len(azimuth)), -factor * np.cos(2 * azimuth), -factor * np.sin(2 * azimuth)]
        )
        return cls(
            azimuth, span_deg, level * shapes, level * is_counted, np.diag([1.0, 0, 0]), error / factor
        )

    @property
    def relative(self) -> Array:
        """The modulation that q and u give in each bin."""
        return self.levels[1:] / np.where(self.levels[0] > 0, self.levels[0], np.inf)

    @property
    def modulation(self) -> float:
        """mu_100, in the mean over the angles."""
        centred = self.relative - self.levels[1:].sum(axis=1, keepdims=True) / self.levels[0].sum()
        return math.sqrt(np.average(np.sum(centred**2, axis=0), weights=self.levels[0]))

    def variance(self, stokes: Array) -> Array:
        x = np.r_[1, stokes]
        return self.noise * (x @ self.spread @ x)

    def scaled(self, factors: Array) -> "AzimuthResponse":
        return replace(self, levels=self.levels * factors, noise=self.noise * factors**2)

    def joined(self, cells: Array) -> "AzimuthResponse":
        """The response in wider bins. `cells` numbers the wider bin of each present one."""
        azimuth, noise, *levels = (
            np.bincount(cells, one) for one in (self.azimuth, self.noise, *self.levels)
        )
        return replace(self, azimuth=azimuth / np.bincount(cells), levels=np.array(levels), noise=noise)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class BinnedResponse:
    """The response of a polarimeter that gives azimuths in bins, for one direction, as in a .prsp file."""

    name: str
    energy_edges: Array
    angles: Array
    """The angles of the fully polarized runs, rad, in the response's own frame."""
    azimuth: Array
    span_deg: int
    polarized: Array
    """The polarized runs, shape (azimuth, angle, energy)."""
    unpolarized: Array
    spectrum: Spectrum | None = None
    files: tuple[InputFile, ...] = ()

    def __repr__(self) -> str:
        return f"<Response: {self}>"

    def __str__(self) -> str:
        bins, angles, energies = self.polarized.shape
        low, high = self.energy_edges[[0, -1]]
        return (
            f"{self.name}: {bins} azimuths, {angles} angles, {energies} energies from {low:g} to {high:g} keV"
        )

    def folded(self) -> AzimuthResponse:
        """The response to the spectrum. The polarized runs, with more photons, give the unpolarized level."""
        design, runs = self._runs()
        runs = runs @ self._weights()
        spread = np.linalg.inv(design.T @ design)
        levels = spread @ design.T @ runs
        # The runs' scatter about the cosine is their noise, which goes as the level.
        per_level = np.sum((runs - design @ levels) ** 2) / max(len(design) - 3, 1) / levels[0].sum()
        return AzimuthResponse(
            self.azimuth, self.span_deg, levels, per_level * np.maximum(levels[0], 0), spread
        )

    def levels_by_energy(self) -> Array:
        """The unpolarized counts and their changes with q and u, shape (3, azimuth, energy)."""
        design, runs = self._runs()
        return np.tensordot(np.linalg.pinv(design), runs, 1)

    def _runs(self) -> tuple[Array, Array]:
        """The (1, q, u) of each run that is needed, and its counts, shape (runs, azimuth, energy)."""
        runs = self.polarized.swapaxes(0, 1)
        design = np.array([np.ones(len(self.angles)), np.cos(2 * self.angles), np.sin(2 * self.angles)]).T
        if np.linalg.cond(design.T @ design) > _WORST_CONDITION:
            design, runs = np.vstack([design, (1, 0, 0)]), np.concatenate([runs, self.unpolarized[None]])
        if np.linalg.cond(design.T @ design) > _WORST_CONDITION:
            raise InputError(
                f"The runs of {self.name} cannot tell q from u. Add one at an angle 45 deg from them."
            )
        return design, runs

    def _weights(self) -> Array:
        if self.spectrum is None:
            raise InputError(
                f"{self.name} needs the source's `spectrum`, such as band:-1,-2.3,300,100,1000. Give it to "
                "`read_response`."
            )
        weights = self.spectrum.shares(self.energy_edges)
        if not (self.polarized @ weights).any():
            raise InputError(
                f"The spectrum {self.spectrum.name} has no photons where {self.name} responds, from "
                f"{self.energy_edges[0]:g} to {self.energy_edges[-1]:g} keV. Widen it."
            )
        return weights
