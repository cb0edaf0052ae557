"""A fitted model along its axis with its band, beside the data in a few bins."""

import numpy as np

from comptonpol.analysis.datasets.points import StokesPoints
from comptonpol.analysis.fitting.models.best_fit import CENTRAL, BestFit
from comptonpol.analysis.fitting.models.chi_square import ChiSquare
from comptonpol.analysis.models.model import AXES, Photons
from comptonpol.analysis.results.models import ModelCurve
from comptonpol.runtime.arrays import Array, quasi_random_choice

_PLACES, _DRAWS, _ALONG_OTHER_AXES = 200, 300, 8
_FEWEST_BINS, _MOST_BINS, _USUAL_ERROR = 4, 16, 0.15


def in_bins(points: StokesPoints) -> StokesPoints:
    """A table as it is; or the points of events in a few bins along their first axis."""
    if points.is_table or not points.axes:
        return points
    count = np.clip(points.weights.sum() * _USUAL_ERROR**2, _FEWEST_BINS, _MOST_BINS)
    return points.in_bins(points.axes[0], int(count))


def curve_of(fit: BestFit, binned: StokesPoints, rng: np.random.Generator) -> ModelCurve | None:
    """The curve along the points' first axis. It is the mean over any others."""
    if not binned.axes:
        return None
    axis, photons = binned.axes[0], binned.photons
    low, high = photons.quantiles(axis, [0.002, 0.998] if axis == "energy" else [0, 1])
    places = (np.geomspace if axis == "energy" else np.linspace)(low, high, _PLACES)
    others = quasi_random_choice(_ALONG_OTHER_AXES if len(binned.axes) > 1 else 1, photons.weight)
    columns = {name: getattr(photons, name)[others] for name in AXES} | {axis: places[:, None]}
    draws = _draws(fit, Photons.of(**columns), rng).reshape(_DRAWS + 1, _PLACES, -1).mean(axis=2)
    best, angle = draws[0], np.unwrap(np.angle(draws[0]))
    turns = np.angle(draws[1:] * np.exp(-1j * angle))

    chi_square = ChiSquare(binned, fit.stokes)
    shifts = np.concatenate([np.zeros((1, len(binned))), *chi_square.shifts.values()])
    shifts = np.stack([shifts.real, shifts.imag], axis=-1)
    return ModelCurve(
        axis=axis,
        places=places,
        stokes=np.array([best.real, best.imag]),
        stokes_band=np.array(
            [np.quantile(part, CENTRAL, axis=0) for part in (draws[1:].real, draws[1:].imag)]
        ),
        fraction_band=np.quantile(np.abs(draws[1:]), CENTRAL, axis=0),
        angle_band_deg=np.degrees(angle + np.quantile(turns, CENTRAL, axis=0)) / 2,
        bin_places=_spread(binned, axis),
        bin_stokes=_pairs(chi_square.measured),
        bin_covariances=chi_square.covariances + np.einsum("mni,mnj->nij", shifts, shifts),
        bin_model=_pairs(chi_square.folded(fit.stokes)),
    )


def _draws(fit: BestFit, photons: Photons, rng: np.random.Generator) -> Array:
    """The photons' q + iu at the best fit, and then for parameters that are drawn from their errors."""
    rows, smooth = np.tile(fit.values, (_DRAWS + 1, 1)), fit.parameters.smooth
    for column, scan in fit.jumps.items():
        rows[1:, column] = scan.quantiles(rng.random(_DRAWS))
    steps = rng.standard_normal((_DRAWS + 1, len(smooth))) @ np.linalg.cholesky(fit.covariance).T
    steps[0] = 0
    if fit.jumps or len(fit.parameters.search.shape) <= 1:
        rows[:, smooth] = np.clip(
            rows[:, smooth] + steps, *(end[smooth] for end in fit.parameters.bounds(fit.values))
        )
        return fit.model.evaluate(photons, rows)
    # To first order, since parameters that trade against each other along a curve would stray from it.
    return fit.model.evaluate(photons, fit.values) + steps @ fit.photon_slopes(fit.values, smooth, photons)


def _spread(binned: StokesPoints, axis: str) -> Array:
    values, spreads = getattr(binned.photons, axis), []
    for row in range(len(binned)):
        own = binned.shares[[row]]
        order = np.argsort(values[own.indices])
        # Simulated shares are noisy, and some are negative.
        below = np.maximum.accumulate(np.cumsum(own.data[order]) - own.data[order] / 2)
        spreads.append(np.interp([CENTRAL[0], 0.5, CENTRAL[1]], below, values[own.indices][order]))
    return np.array(spreads)


def _pairs(values: Array) -> Array:
    return np.column_stack([values.real, values.imag])
