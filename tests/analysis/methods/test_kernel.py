import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from iminuit import Minuit
from truth import BASIS, ideal

from comptonpol.analysis.methods import kernel
from comptonpol.analysis.samples.scatters import Scatters


def random_rows(count, rng, fraction):
    seen = Scatters.of(ideal(count, rng, fraction, 30), BASIS)
    return np.vstack(
        [seen.mu * seen.harmonic, seen.mu * rng.uniform(-0.2, 0.2, (2, count)), rng.lognormal(0, 0.5, count)]
    )


def papers_log_likelihood(rows, purity, q, u):
    source = (1 - rows[0] * q - rows[1] * u) / (1 - rows[2] * q - rows[3] * u)
    density = purity * source + (1 - purity) * rows[4]
    return np.log(density).sum() if density.min() > 0 else -1e9


@pytest.mark.parametrize("count", [100, 542, 5000])
@pytest.mark.parametrize(("fraction", "purity"), [(0, 1), (1, 1), (0, 0.72), (0.6, 0.72), (0.3, 0.4)])
def test_newton_finds_what_migrad_finds(count, fraction, purity):
    rows = random_rows(count, np.random.default_rng(count), fraction)
    minuit = Minuit(lambda q, u: -2 * papers_log_likelihood(rows, purity, q, u), 0, 0)
    minuit.tol = 1e-4
    assert minuit.migrad().valid
    newton = kernel.maximise(kernel.likelihood_terms(rows, purity), 4.0, 0.0, 0.0)
    assert newton == pytest.approx(list(minuit.values), abs=0.01 * min(minuit.errors))


def test_the_four_number_form_is_the_papers_likelihood():
    rows = random_rows(1001, np.random.default_rng(0), 0.5)
    expected = papers_log_likelihood(rows, 0.72, 0.4, -0.7) - papers_log_likelihood(rows, 0.72, 0, 0)
    assert kernel.log_likelihood(kernel.likelihood_terms(rows, 0.72), 0.4, -0.7) == pytest.approx(expected)


@given(st.integers(1, 40), st.integers(0, 10_000), st.floats(0.05, 1))
def test_a_handful_of_events_never_breaks_the_search(count, seed, purity):
    terms = kernel.likelihood_terms(random_rows(count, np.random.default_rng(seed), 1), purity)
    best = kernel.maximise(terms, 3.0, 0.0, 0.0)
    assert np.hypot(*best) <= 3 + 1e-9
    assert kernel.log_likelihood(terms, *best) >= -1e-9
