import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from comptonpol.data.kinematics import events_from_sites
from comptonpol.physics import compton

THETA = (np.arange(1800) + 0.5) * np.pi / 1800


@pytest.mark.parametrize(
    ("energy", "mean", "rms", "gain", "gain_over_best_cut"),
    [
        (100, 0.47989, 0.57458, 1.197, 1.062),
        (337.5, 0.39488, 0.47419, 1.201, 1.063),
        (1000, 0.25020, 0.29643, 1.185, 1.058),
    ],
)
def test_klein_nishina_averages(energy, mean, rms, gain, gain_over_best_cut):
    weight = compton.klein_nishina(energy, THETA) * np.sin(THETA)
    weight /= weight.sum()
    mu = compton.modulation(energy, THETA)
    assert weight @ mu == pytest.approx(mean, abs=1e-5)
    assert np.sqrt(weight @ mu**2) == pytest.approx(rms, abs=1e-5)
    assert np.sqrt(weight @ mu**2) / (weight @ mu) == pytest.approx(gain, abs=1e-3)
    best_first = np.argsort(-mu)
    best_cut = np.max(np.cumsum((weight * mu)[best_first]) / np.sqrt(np.cumsum(weight[best_first])))
    assert np.sqrt(weight @ mu**2) / best_cut == pytest.approx(gain_over_best_cut, abs=1e-3)


def test_modulation_at_the_papers_example():
    assert compton.modulation(337.5, np.radians(92.5)) == pytest.approx(0.77785, abs=1e-5)


def test_low_energies_give_the_thomson_cross_section():
    total = np.sum(compton.klein_nishina(1e-4, THETA) * np.sin(THETA)) * 2 * np.pi * np.pi / len(THETA)
    assert total / 6.6524587e-25 == pytest.approx(1, abs=1e-5)


@given(st.floats(10, 1e4), st.floats(0.01, 3.13), st.floats(0, 6.3))
def test_the_formulae_agree_with_one_another(energy, theta, eta):
    ratio = compton.klein_nishina(energy, theta, eta) / compton.klein_nishina(energy, theta)
    assert ratio == pytest.approx(1 - compton.modulation(energy, theta) * np.cos(2 * eta))
    assert compton.scatter_cosine(energy, compton.scattered_energy(energy, theta)) == pytest.approx(
        np.cos(theta), abs=1e-9
    )


def test_events_that_no_scatter_explains_are_counted():
    second = np.array([[0, 0, 2.0], [0, 0, 2], [0, 0, 0], [0, np.nan, 2], [0, 0, 2]])
    half = compton.ELECTRON_MASS / 2
    events = events_from_sites(
        np.zeros((5, 3)), second, np.array([half, 500, 100, 100, -5]), np.array([half, 20, 300, 300, 300])
    )
    assert events.skipped == {"impossible kinematics": 2, "coincident hits": 1, "not a finite number": 1}
    assert events.theta == pytest.approx([np.pi / 2])
    assert events.direction.tolist() == [[0, 0, 1]]
