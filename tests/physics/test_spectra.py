import numpy as np
import pytest
from scipy import integrate, stats

from comptonpol import InputError
from comptonpol.physics.spectra import named_spectrum


def band(energy):
    folding = 300 / (2 - 1)
    joint = (-1 + 2.5) * folding
    return np.exp(-energy / folding) / energy if energy < joint else joint**1.5 * np.exp(-1.5) * energy**-2.5


@pytest.mark.parametrize(
    ("text", "density"),
    [
        ("powerlaw:1.8,50,2000", lambda energy: energy**-1.8),
        ("powerlaw:1,50,2000", lambda energy: 1 / energy),
        ("cutoff:0.5,200,50,2000", lambda energy: energy**-0.5 * np.exp(-energy / 200)),
        ("band:-1,-2.5,300,50,2000", band),
    ],
)
def test_samples_follow_the_formula(text, density):
    edges = np.geomspace(50, 2000, 8)
    expected = np.array([integrate.quad(density, *edges[i : i + 2])[0] for i in range(7)])
    counts = np.histogram(named_spectrum(text).sample(200_000, np.random.default_rng(0)), edges)[0]
    assert stats.chisquare(counts, expected / expected.sum() * 200_000).pvalue > 1e-4


def test_a_line():
    assert set(named_spectrum("mono:511").sample(5, np.random.default_rng(0))) == {511}


@pytest.mark.parametrize(
    "text", ["mono:", "mono:-1", "mono:nan", "powerlaw:2,100", "powerlaw:2,500,100", "band:1,2.3,300,50,2000"]
)
def test_mistakes_are_refused(text):
    with pytest.raises(InputError, match="spectrum"):
        named_spectrum(text)


def test_a_tilt_changes_the_index():
    tilted, steeper = (
        named_spectrum("powerlaw:1.5,100,900").tilted(0.4),
        named_spectrum("powerlaw:1.9,100,900"),
    )
    assert tilted.cumulative == pytest.approx(steeper.cumulative, abs=1e-6)
