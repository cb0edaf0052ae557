"""The chi-square of Stokes points, with all the errors that they share: equation 19.1."""

from functools import cached_property

import numpy as np

from comptonpol.analysis.datasets.points import StokesPoints
from comptonpol.runtime.arrays import Array, matrix_root

# A shared error that is smaller than this, in the points' own errors, changes nothing.
_NEGLIGIBLE = 0.02


class ChiSquare:
    """Points made linear and Gaussian about a `pilot`: a guess of the q + iu of each of their photons.

    The noise of the gains and the errors that grow with the polarization are taken at that guess. Vectors
    that it calls whitened have independent errors of 1, and two entries for each point.
    """

    def __init__(self, points: StokesPoints, pilot: Array | complex = 0) -> None:
        self.points, self._pilot = points, np.broadcast_to(pilot, len(points.photons))
        mean = self.folded(self._pilot)
        self._stokes = stokes = np.column_stack([mean.real, mean.imag])
        self.measured = (points.stokes + stokes - np.einsum("nij,nj->ni", points.gains, stokes)) @ [1, 1j]
        """The q + iu of each point."""
        self.covariances = self._at_pilot(points.covariances)
        """The covariance of q and u that each point has alone."""
        self._root = root = np.linalg.inv(matrix_root(self.covariances))
        self._direct = (root[:, 0, 0] + root[:, 1, 1]) / 2
        self._mirrored = (root[:, 0, 0] - root[:, 1, 1]) / 2 + 1j * root[:, 0, 1]
        self.shifts = {
            key: np.einsum("mnij,nj->mni", one, np.column_stack([np.ones(len(points)), stokes])) @ [1, 1j]
            for key, one in points.errors.items()
        }
        """The shift of each point's q + iu by each shared error."""
        shared = self.scaled(np.concatenate([np.empty((0, len(points)), complex), *self.shifts.values()]))
        squares, axes = np.linalg.eigh(shared @ shared.T)
        self.shared = axes[:, squares > _NEGLIGIBLE**2].T @ shared
        """The shared errors that matter, `scaled` and at right angles to each other."""
        squares = squares[squares > _NEGLIGIBLE**2]
        self._damping = ((1 - 1 / np.sqrt(1 + squares)) / squares)[:, None] * self.shared
        self.data = self.whitened(self.measured)

    def folded(self, by_photon: Array) -> Array:
        """The mean of each point's photons. The last axis goes from photons to points."""
        flat = np.reshape(by_photon, (-1, by_photon.shape[-1]))
        return (self.points.shares @ flat.T).T.reshape(*by_photon.shape[:-1], -1)

    def scaled(self, by_point: Array) -> Array:
        """Values of q + iu in units of each point's own errors."""
        return np.ascontiguousarray(self._direct * by_point + self._mirrored * by_point.conj()).view(float)

    def damped(self, scaled: Array) -> Array:
        """Scaled vectors, less the part that the shared errors could explain."""
        return scaled - (scaled @ self.shared.T) @ self._damping

    def whitened(self, by_point: Array) -> Array:
        return self.damped(self.scaled(by_point))

    def residuals(self, by_photon: Array) -> Array:
        """The whitened data, less a model that gives those q + iu."""
        return self.data - self.whitened(self.folded(by_photon))

    @cached_property
    def constant(self) -> complex:
        """The q + iu of the constant that fits best."""
        design = self.whitened(np.outer([1, 1j], np.ones(len(self.points))))
        return complex(*np.linalg.solve(design @ design.T, design @ self.data))

    @property
    def own_scatter(self) -> Array:
        """The covariance of each point's scaled q and u, as its own events show it."""
        return self._root @ self._at_pilot(self.points.squares) @ self._root

    def _at_pilot(self, covariances: Array) -> Array:
        """The covariance of q and u less the gain times the pilot, with the errors of the `shares`."""
        stokes, variances = self._stokes, self.points.share_variances
        mix = np.concatenate([np.broadcast_to(np.eye(2), (len(stokes), 2, 2)), -stokes[..., None]], axis=2)
        own = mix @ covariances @ mix.swapaxes(1, 2)
        if variances is None:
            return own
        x = np.array([self._pilot.real, self._pilot.imag, np.ones(len(self._pilot))])
        products = (variances @ np.einsum("in,jn->nij", x, x).reshape(-1, 9)).reshape(-1, 3, 3)
        return own + mix @ products @ mix.swapaxes(1, 2)


def about_a_constant(points: StokesPoints) -> ChiSquare:
    """The chi-square whose pilot is the best constant."""
    return ChiSquare(points, ChiSquare(points).constant)
