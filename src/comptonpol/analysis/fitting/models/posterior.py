"""A model's posterior and evidence under flat priors: by quadrature where that is exact, or by dynesty."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from comptonpol.analysis.fitting.models.best_fit import BestFit
from comptonpol.analysis.fitting.models.search import normal_equations
from comptonpol.errors import InputError
from comptonpol.runtime import progress
from comptonpol.runtime.arrays import Array

SAMPLES = 8000
# The quadrature has so many nodes in the fraction and in the angle, out to so many errors.
_NODES, _REACH = 32, 6
# Shapes whose chi-square is higher by so much add nothing.
_HOPELESS = 40
_LIVE_POINTS, _LAST_GAIN = 400, 0.1
# Nested sampling that ends so far above the least chi-square has missed the peak.
_MISSED = 12


@dataclass(frozen=True, eq=False)
class Evidence:
    """The logarithm of a model's Bayes factor against no polarization, and its posterior's samples."""

    ln_bayes: float
    error: float
    sampler: str
    samples: Array


def evidence_of(fit: BestFit, rng: np.random.Generator) -> Evidence:
    search = fit.parameters.search
    if len(search.amplitudes) == len(fit.model.amplitudes) == 1 and len(search.shape) <= 1:
        return _by_quadrature(fit, rng)
    if len(fit.values) == 0:
        return Evidence(
            (fit.chi_square.data @ fit.chi_square.data - fit.least) / 2,
            0,
            "quadrature",
            np.empty((SAMPLES, 0)),
        )
    return _by_nested_sampling(fit, rng)


def _by_quadrature(fit: BestFit, rng: np.random.Generator) -> Evidence:
    """The midpoint rule on the fraction and the angle, about their best at each step of the shape's scan."""
    search, scan = fit.parameters.search, fit.scan
    rows, widths, lows = fit.values[None], np.ones(1), np.zeros(1)
    if scan:
        is_likely = scan.chi_squares < scan.chi_squares.min() + _HOPELESS
        rows, lows, widths = scan.rows[is_likely], scan.edges[:-1][is_likely], np.diff(scan.edges)[is_likely]
    sums, squares = normal_equations(fit.chi_square, search.patterns(rows))
    (fraction, angle), volume = search.amplitudes[0], np.prod(fit.parameters.widths)

    def column(name: str) -> Array:
        return (
            rows[:, search.names.index(name)]
            if name in search.names
            else np.full(len(rows), fit.model.fixed[name])
        )

    def window(name: str, reach: Array) -> tuple[Array, Array]:
        """Where the nodes start, and how far they reach. A fixed parameter has no reach."""
        if name not in search.names:
            return column(name), np.zeros(len(rows))
        low, high = (end[..., search.names.index(name)] for end in fit.parameters.bounds(rows))
        start = np.maximum(column(name) - reach, low)
        return start, np.minimum(column(name) + reach, high) - start

    reach = _REACH / np.sqrt(np.maximum(np.linalg.eigvalsh(squares)[:, 0], 1e-12))
    length = np.hypot(*np.linalg.solve(squares + 1e-9 * np.eye(2), sums[..., None])[..., 0].T)
    sine = reach / np.maximum(np.minimum(length, column(fraction)), 1e-12)
    turn = np.where(sine < 1, np.degrees(np.arcsin(np.minimum(sine, 1))) / 2, np.inf)
    windows = window(fraction, reach), window(angle, turn)

    def log_weights(nodes: int) -> Array:
        middles = (np.arange(nodes) + 0.5) / nodes
        sizes, angles = (start[:, None] + np.outer(span, middles) for start, span in windows)
        along = np.stack([np.cos(np.radians(2 * angles)), np.sin(np.radians(2 * angles))], axis=2)
        linear, square = (along @ sums[..., None])[..., 0], np.sum(along @ squares * along, axis=2)
        cell = widths * np.prod([np.where(span > 0, span, 1) / nodes for _, span in windows], axis=0) / volume
        sizes = sizes[..., None]
        return sizes * linear[:, None] - sizes**2 * square[:, None] / 2 + np.log(cell)[:, None, None]

    nodes = _NODES if scan else 4 * _NODES
    logs = log_weights(nodes)
    total, by_shape = logsumexp(logs), logsumexp(logs, axis=(1, 2))
    error = abs(total - logsumexp(log_weights(nodes * 3 // 4)))
    if len(rows) > 2:
        # The same with every other shape, each standing for its neighbour too.
        halves = by_shape[:-1:2] - np.log(widths[:-1:2]) + np.log(widths[:-1:2] + widths[1::2])
        error = math.hypot(error, total - logsumexp(np.r_[halves, by_shape[len(halves) * 2 :]]))
    chances = np.exp(logs - total).ravel()
    shapes, *places = np.unravel_index(rng.choice(logs.size, SAMPLES, p=chances / chances.sum()), logs.shape)
    samples = rows[shapes]
    for name, (start, span), node in zip((fraction, angle), windows, places, strict=True):
        if name in search.names:
            place = (node + rng.random(SAMPLES)) / nodes
            samples[:, search.names.index(name)] = start[shapes] + span[shapes] * place
    if scan:
        samples[:, scan.column] = lows[shapes] + widths[shapes] * rng.random(SAMPLES)
    return Evidence(float(total), float(error), "quadrature", samples)


def _by_nested_sampling(fit: BestFit, rng: np.random.Generator) -> Evidence:
    import dynesty

    chi_square, photons = fit.chi_square, fit.points.photons
    low, unpolarized = fit.parameters.bounds(fit.values)[0], chi_square.data @ chi_square.data

    def log_likelihood(values: Array) -> float:
        residuals = chi_square.residuals(fit.model.evaluate(photons, values))
        return float(unpolarized - residuals @ residuals) / 2

    def from_unit_cube(shares: Array) -> Array:
        return low + shares * fit.parameters.widths

    with progress.step(f"sampling {fit.model.name}", None) as advance, warnings.catch_warnings():
        # They are about dynesty's own tuning. What matters of its result is checked below.
        warnings.simplefilter("ignore")
        sampler = dynesty.NestedSampler(
            log_likelihood, from_unit_cube, len(low), nlive=_LIVE_POINTS, sample="rwalk", rstate=rng
        )
        sampler.run_nested(dlogz=_LAST_GAIN, print_func=lambda *_, **__: advance(1))
    found = sampler.results
    if unpolarized - 2 * found.logl[-1] > fit.least + _MISSED:
        raise InputError("the sampler missed the best fit, so there is no posterior. Narrow the ranges.")
    samples = rng.choice(found.samples, SAMPLES, p=found.importance_weights())
    return Evidence(float(found.logz[-1]), float(found.logzerr[-1]), "dynesty", samples)
