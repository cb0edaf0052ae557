import numpy as np
import pytest
from scipy import stats
from truth import assert_rate

from comptonpol.analysis.uncertainty.intervals import ONE_SIGMA, angle_interval, fraction_interval
from comptonpol.frames.conventions import polarization_angle, stokes

SKEWED = np.array([[0.04, 0.01], [0.01, 0.02]])


@pytest.mark.parametrize("fraction", [0, 0.15, 0.5, 0.95])
def test_the_fraction_interval_covers(fraction):
    estimates = np.random.default_rng(0).multivariate_normal(stokes(fraction, 0.4), SKEWED, 600)
    bounds = np.array([fraction_interval(estimate, lambda _: SKEWED, ONE_SIGMA) for estimate in estimates])
    assert bounds.min() >= 0 and bounds.max() <= 1
    assert_rate((bounds[:, 0] <= fraction) & (fraction <= bounds[:, 1]), ONE_SIGMA)


def test_far_from_the_edges_it_is_the_gaussian_interval():
    bounds = fraction_interval(np.array([0.3, 0.4]), lambda _: 1e-4 * np.eye(2), 0.9)
    assert bounds == pytest.approx(stats.norm.interval(0.9, 0.5, 0.01), abs=3e-4)


@pytest.mark.parametrize("estimate", [(0.0, 0.0), (0.0, 2.5)])
def test_extreme_estimates_give_an_interval_on_the_disc(estimate):
    low, high = fraction_interval(np.array(estimate), lambda _: SKEWED, ONE_SIGMA)
    assert 0 <= low < high <= 1


def test_the_angle_interval_covers():
    estimates = np.random.default_rng(0).multivariate_normal(stokes(0.7, 1.2), SKEWED, 20_000)
    bounds = np.array([angle_interval(estimate, SKEWED) for estimate in estimates])
    miss = 1.2 - polarization_angle(*estimates.T)
    assert_rate((bounds[:, 0] < miss) & (miss < bounds[:, 1]), ONE_SIGMA)


def test_an_estimate_that_says_nothing_excludes_nothing():
    assert fraction_interval(np.array([30.0, 30.0]), lambda _: 24**2 * np.eye(2), ONE_SIGMA) == (0, 1)
