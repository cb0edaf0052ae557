"""A spectrum whose polarization changes with energy, folded through a response, for another program's fit.

The data are split in two: the mean (q, u) of each observation, which a `Mean` fits, and the differences
between its points along energy, which `EnergyDifferences` fits. Here (q, u) is written as q + iu.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from comptonpol.analysis.azimuths.response import BinnedResponse
from comptonpol.analysis.datasets.points import StokesPoints
from comptonpol.analysis.fitting.models.chi_square import ChiSquare
from comptonpol.physics.spectra import Spectrum
from comptonpol.runtime.arrays import Array

# A spectrum's density is its share of the photons within this relative distance of an energy.
_NEAR = 1e-3


class Expected(NamedTuple):
    """What an observation would measure of a model."""

    mean: complex
    """The q + iu of the whole observation."""
    points: Array | None = None
    """The q + iu of each of its points along energy. None if it has none, or if they are all the mean."""


@dataclass(frozen=True, eq=False)
class PointsResponse:
    """The response of an observation's Stokes points along energy to any spectrum.

    Attributes:
        points: The points, whose `shares` hold for one spectrum.
        spectrum: That spectrum. If it is not known, every model is taken to have it.
    """

    points: StokesPoints
    spectrum: Spectrum | None

    @property
    def energies(self) -> Array:
        return self.points.photons.energy

    def modulation(self, flux: Array) -> Array:
        """The modulation that a fully polarized source would give, up to a factor, for each row of `flux`."""
        return self._relative(flux) @ (self.points.levels @ self.points.shares)

    def fold(self, flux: Array, stokes: Array) -> Expected:
        """What is measured of a source that has that flux and that q + iu at the `energies`."""
        shares, relative = self.points.shares, self._relative(flux)
        by_point = shares @ (relative * stokes) / (shares @ relative)
        return Expected(complex(self.points.levels @ by_point), by_point)

    def _relative(self, flux: Array) -> Array:
        """The flux over that of `spectrum`."""
        if self.spectrum is None:
            return np.ones(flux.shape)
        edges = np.outer(self.energies, [1 - _NEAR, 1 + _NEAR]).ravel()
        density = self.spectrum.shares(edges)[::2] / self.energies
        return flux / np.where(density > 0, density, np.inf)


@dataclass(frozen=True, eq=False)
class HistogramResponse:
    """The response of a binned polarimeter to any spectrum. It has one point, since it sums all energies.

    Attributes:
        energies: The middles of its bands of true energy.
        slopes: The change of its two scores with q and u, for a unit of flux at each; shape (energies, 2, 2).
    """

    energies: Array
    slopes: Array

    @classmethod
    def of(cls, response: BinnedResponse, rotation: Array) -> "HistogramResponse":
        """The response for (q, u) in the convention into which that matrix turns its own."""
        edges, folded = response.energy_edges, response.folded()
        scores = folded.relative - (folded.levels[1:].sum(axis=1) / folded.levels[0].sum())[:, None]
        slopes = np.einsum("ib,jbe,e->eij", scores, response.levels_by_energy()[1:], np.diff(edges))
        return cls((edges[1:] + edges[:-1]) / 2, rotation @ slopes @ rotation.T)

    def modulation(self, flux: Array) -> Array:
        """The modulation that a fully polarized source would give, up to a factor, for each row of `flux`."""
        return flux @ np.trace(self.slopes, axis1=1, axis2=2)

    def fold(self, flux: Array, stokes: Array) -> Expected:
        """The constant that gives the same scores as a source with that flux and q + iu at the `energies`."""
        slopes = flux[:, None, None] * self.slopes
        scores = np.einsum("eij,je->i", slopes, [stokes.real, stokes.imag])
        return Expected(complex(*np.linalg.solve(slopes.sum(axis=0), scores)))


class EnergyDifferences:
    """The chi-square of several observations' points along energy, each about a mean that is left free.

    `correlations` gives, for a cause, the matrices by which the observations' errors are correlated.
    """

    def __init__(self, runs: Sequence[StokesPoints], correlations: Callable[[str], list[Array]]) -> None:
        pilot = np.concatenate([_straight_line(run) for run in runs])
        self._chi_square = ChiSquare(StokesPoints.joined(runs, correlations), pilot)
        means = block_diag(*(np.outer([1, 1j], np.ones(len(run))) for run in runs))
        self._means = np.linalg.qr(self._chi_square.whitened(means).T)[0]
        self._sizes = [len(run) for run in runs]
        self._data = self._about_the_means(self._chi_square.data)

    def statistic(self, each: Sequence[Expected]) -> float:
        """-2 ln L of those expectations, less that of a polarization which is the same at all energies."""
        points = [
            np.zeros(size, complex) if one.points is None else one.points
            for one, size in zip(each, self._sizes, strict=True)
        ]
        model = self._about_the_means(self._chi_square.whitened(np.concatenate(points)))
        return float(model @ (model - 2 * self._data))

    def _about_the_means(self, whitened: Array) -> Array:
        return whitened - self._means @ (whitened @ self._means)


def _straight_line(points: StokesPoints) -> Array:
    """Each photon's q + iu on the line in ln E that fits best. It sizes the errors that grow with q + iu."""
    chi_square, ln_energy = ChiSquare(points), np.log(points.photons.energy)
    terms = np.kron([[1], [1j]], [np.ones(len(ln_energy)), ln_energy - ln_energy.mean()])
    line = np.linalg.lstsq(chi_square.whitened(chi_square.folded(terms)).T, chi_square.data)[0] @ terms
    return line / np.maximum(np.abs(line), 1)
