import numpy as np
import pytest
from scipy import stats
from truth import SIGMAS

from comptonpol.physics import electrons, secondaries
from comptonpol.physics.compton import ELECTRON_MASS
from comptonpol.physics.electron_tables import KINETIC, RANGE, SOFTEST, electron_tables
from comptonpol.physics.materials import Material

ALUMINIUM = Material.mixed("aluminium", 2.699, {"Al": 1})
ENERGIES = np.array([100.0, 1000, 3000])
UP, ACROSS = (0.0, 0.0, 1.0), (1.0, 0.0, 0.0)


def assert_follows(values, grid, density):
    below = np.r_[0, np.cumsum((density[1:] + density[:-1]) * np.diff(grid))]
    assert stats.kstest(values, lambda x: np.interp(x, grid, below / below[-1])).pvalue > 1e-4


def test_stopping_power_and_range_are_estars():
    # NIST ESTAR for aluminium, in MeV cm2/g and g/cm2. Its range includes the radiative loss, 4 % at 3 MeV.
    assert electrons.stopping_power(ALUMINIUM, ENERGIES) / 2699 == pytest.approx(
        [3.177, 1.465, 1.510], rel=0.02
    )
    slowing = electron_tables((ALUMINIUM,)).slowing[0]
    ranges = 2.699 * np.interp(ENERGIES, slowing[:, KINETIC], slowing[:, RANGE])
    assert ranges == pytest.approx([0.01872, 0.5546, 1.869], rel=0.03)


def test_the_radiative_loss_is_estars():
    photons = ENERGIES[:, None] * (np.arange(400) + 0.5) / 400
    loss = electrons.radiation_rate(ALUMINIUM, ENERGIES[:, None], photons).mean(axis=1) * ENERGIES
    assert loss / 2699 == pytest.approx([0.00748, 0.0212, 0.0692], rel=0.1)


def test_knock_ons_carry_off_what_the_continuous_loss_leaves():
    rng, kinetic = np.random.default_rng(0), np.array([800.0])
    losses = np.array([secondaries.knock_on(800.0, UP, rng)[0] for _ in range(20_000)])
    whole, soft = (electrons.stopping_power(ALUMINIUM, kinetic, most) for most in (np.inf, SOFTEST))
    mean = (whole - soft) / electrons.knock_on_rate(ALUMINIUM, kinetic, SOFTEST)
    assert losses.mean() == pytest.approx(mean[0], abs=SIGMAS * stats.sem(losses))


@pytest.mark.parametrize("kinetic", [80.0, 1500.0])
def test_photoelectrons_follow_sauter_and_the_electric_vector(kinetic):
    rng, gamma = np.random.default_rng(0), 1 + kinetic / ELECTRON_MASS
    x, y, z = np.transpose([secondaries.photoelectron(UP, ACROSS, kinetic, rng) for _ in range(4000)])
    cosine, azimuth = np.linspace(-1, 1, 4001), np.linspace(-np.pi, np.pi, 401)
    lag = 1 - np.sqrt(1 - gamma**-2) * cosine
    assert_follows(z, cosine, (1 - cosine**2) / lag**4 * (1 + gamma * (gamma - 1) * (gamma - 2) * lag / 2))
    assert_follows(np.arctan2(y, x), azimuth, np.cos(azimuth) ** 2)


@pytest.mark.parametrize("mean", [0.0, 0.5, 0.9])
def test_a_deflection_has_its_mean_cosine(mean):
    rng = np.random.default_rng(0)
    cosines = [secondaries.diffused(UP, mean, rng)[2] for _ in range(4000)]
    assert np.mean(cosines) == pytest.approx(mean, abs=SIGMAS * stats.sem(cosines))
