"""The p-values of a model, which pay for its search: equations 19.2 and 19.3.

The statistic is the best gain in chi-square of any template. Its trials are drawn by importance sampling for
a union of rare events (Owen, Maximov and Chertkov 2019), so a p-value of 1e-20 costs no more than one of 0.1.
"""

import math

import numpy as np
from scipy.special import chdtrc, chdtri, gammaln, logsumexp

from comptonpol.analysis.datasets.points import StokesPoints
from comptonpol.analysis.fitting.models.chi_square import ChiSquare, about_a_constant
from comptonpol.analysis.fitting.models.search import design_of
from comptonpol.runtime.arrays import Array, matrix_root

# Trials go on until the p-value has this relative error.
_PRECISION, _MOST_TRIALS = 0.1, 20_000
_TRIALS_AT_ONCE, _VALUES = (200, 1000), 500_000
# A point of one event has a scatter in one direction alone.
_LEAST_SCATTER = 0.02
# Beyond this chi-square the tail underflows, and the number of templates is the factor for the search.
_LARGEST = 1000
_RANK = 1e-10
_MOCK_PAIRS = 500
_ROOM = 1.2


def log_p_unpolarized(
    points: StokesPoints,
    templates: Array,
    rng: np.random.Generator,
    *,
    best: Array | None = None,
    median: bool = False,
) -> float:
    """The logarithm of the chance that an unpolarized source gains as much from some template.

    `best` is the fitted model's q + iu for each photon. The templates leave all fractions and angles free, so
    their gain counts only as far as that model has it too.

    With `median` the points are a forecast's, without noise, and the gain is the median of mock observations.
    """
    chi_square = ChiSquare(points)
    designs, noise = _in_noise_space(chi_square, design_of(templates), chi_square.measured)
    return _log_p(_orthonormal(designs), noise, rng, median, _most_gain(chi_square, 0, best))


def log_p_constant(
    points: StokesPoints,
    templates: Array,
    rng: np.random.Generator,
    *,
    best: Array | None = None,
    median: bool = False,
) -> float:
    """The logarithm of the chance that a constant source gains as much from some template over a constant.

    The trials have the observed mean (q, u). If the model cannot be constant, a constant is added to it.
    """
    chi_square = about_a_constant(points)
    mean, ones = chi_square.constant, np.ones((1, *templates.shape[1:]))
    designs, noise = _in_noise_space(
        chi_square, design_of(np.concatenate([ones, templates])), chi_square.measured - mean
    )
    constant, bases = _orthonormal(designs[:1, :2])[0], _orthonormal(designs[1:])
    overlaps = bases @ constant.T
    others = _orthonormal(bases - overlaps @ constant)
    most = _most_gain(chi_square, mean, best)
    if not np.any(np.sum(overlaps**2, axis=(1, 2)) > 2 - 1e-9):
        return _log_p(others, noise, rng, median, most)
    signal = np.array([mean.real, mean.imag]) @ designs[0, :2] + noise @ constant.T @ constant
    return _log_p(
        others, noise, rng, median, most, (bases - overlaps @ constant, bases @ signal, signal @ signal)
    )


def _most_gain(chi_square: ChiSquare, null: complex, best: Array | None) -> float:
    """The gain of the fitted model over that constant, with room for the trials' own noise."""
    if best is None:
        return math.inf
    before, after = (
        np.sum(chi_square.residuals(one) ** 2) for one in (np.full(len(best), null, complex), best)
    )
    return float(_ROOM * (before - after + 1))


def _in_noise_space(chi_square: ChiSquare, designs: Array, residuals: Array) -> tuple[Array, Array]:
    """The designs and the residuals as vectors in a small space in which the noise is standard and white.

    The noise is the points' own scatter and their shared errors. So it holds where their weights are poor.
    """
    count, scatter = len(chi_square.points), chi_square.own_scatter
    roots = matrix_root((1 - _LEAST_SCATTER) * scatter + _LEAST_SCATTER * np.eye(2))
    weighted = chi_square.damped(chi_square.whitened(designs.reshape(-1, count)))
    pairs = weighted.reshape(-1, count, 2)
    own = (pairs[..., :1] * roots[:, 0] + pairs[..., 1:] * roots[:, 1]).reshape(weighted.shape)
    noise = np.linalg.solve(roots, chi_square.scaled(residuals).reshape(-1, 2, 1)).ravel()
    vectors = np.block([[own, weighted @ chi_square.shared.T], [noise, np.zeros(len(chi_square.shared))]])
    if len(vectors) < vectors.shape[1]:
        vectors = np.asarray(np.linalg.qr(vectors.T, mode="r")).T
    return vectors[:-1].reshape(*designs.shape[:2], -1), vectors[-1]


def _orthonormal(designs: Array) -> Array:
    """An orthonormal basis of the span of each design. Where that has fewer dimensions, a row is zero."""
    squares, axes = np.linalg.eigh(designs @ designs.swapaxes(1, 2))
    lengths = np.sqrt(np.where(squares > _RANK * max(squares.max(), 1), squares, np.inf))
    return (axes / lengths[:, None]).swapaxes(1, 2) @ designs


def _log_p(
    bases: Array,
    noise: Array,
    rng: np.random.Generator,
    median: bool,
    most: float,
    about: tuple[Array, Array, float] | None = None,
) -> float:
    """The logarithm of the chance that white noise gains as much as this `noise` from one of the `bases`.

    `about` is for templates that must fit a constant signal too: their bases less the constant's part, the
    signal in each, and its square. Their gain is never more than that from the `bases`.
    """

    def projected(vectors: Array, onto: Array) -> Array:
        return (vectors @ onto.reshape(-1, onto.shape[-1]).T).reshape(len(vectors), *onto.shape[:2])

    def squares(values: Array) -> Array:
        return np.einsum("tjk,tjk->tj", values, values)

    def gains(vectors: Array) -> tuple[Array, Array]:
        free = squares(projected(vectors, bases))
        own = free if about is None else squares(projected(vectors, about[0]) + about[1]) - about[2]
        return free, own.max(axis=1)

    # Mock observations in opposite pairs give a steadier median.
    mocks = np.kron([[1], [-1]], rng.standard_normal((_MOCK_PAIRS, len(noise)))) if median else 0
    gain, is_used = min(float(np.median(gains(noise[None] + mocks)[1])), most), np.any(bases, axis=2)
    ranks = is_used.sum(axis=1)
    if gain <= 1e-6 or not ranks.any():
        return 0.0
    if gain > _LARGEST:
        half = ranks[ranks > 0] / 2
        return float(logsumexp((half - 1) * math.log(gain / 2) - gain / 2 - gammaln(half)))
    tails = np.where(ranks > 0, chdtrc(np.maximum(ranks, 1), gain), 0)
    size, weights = int(np.clip(_VALUES // is_used.size, *_TRIALS_AT_ONCE)), np.empty(0)
    while len(weights) < _MOST_TRIALS and weights @ weights >= (_PRECISION * weights.sum()) ** 2:
        # Each trial is made to pass the observed gain in one template, and counts as one over all that do.
        chosen = rng.choice(len(bases), size, p=tails / tails.sum())
        vectors, own = rng.standard_normal((size, bases.shape[-1])), bases[chosen]
        inside = np.einsum("tkd,td->tk", own, vectors)
        length = np.sqrt(chdtri(ranks[chosen], tails[chosen] * (1 - rng.random(size))))
        vectors += np.einsum(
            "tk,tkd->td", inside * (length / np.linalg.norm(inside, axis=1) - 1)[:, None], own
        )
        free, best = gains(vectors)
        weights = np.r_[weights, (best >= gain * (1 - 1e-9)) / np.maximum(np.sum(free >= gain, axis=1), 1)]
    # No trial need reach a rare gain, so one is added with the least weight.
    return min(math.log(tails.sum() * (weights.sum() + 1 / len(bases)) / len(weights)), 0.0)
