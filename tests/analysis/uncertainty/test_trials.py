import math

import numpy as np
import pytest
from truth import OPEN, SIGMAS, SOURCE, Toy, assert_rate, ideal

import comptonpol as cp
from comptonpol.analysis.uncertainty.tail import gaussian_mdp

# The 99th percentile of n Rayleigh draws has this relative error, times 1 / sqrt(n).
QUANTILE_ERROR = math.sqrt(0.99 / 0.01) / (2 * math.log(100))


@pytest.fixture(scope="module")
def line():
    return ideal(200_000, np.random.default_rng(0), spectrum="mono:337.5")


@pytest.mark.parametrize(("method", "mu"), [("mlm", 0.47419), ("standard", 0.39488)])
@pytest.mark.parametrize("counts", [3000, 1e6])
def test_an_ideal_instrument_gives_the_textbook_mdp(line, method, mu, counts):
    trials = 10_000 if counts < 1e4 else 2000
    result = cp.forecast(
        cp.Response.ideal(SOURCE), counts, method=method, selection=OPEN, example=line, trials=trials
    )
    expected = 4.29 / (mu * math.sqrt(counts))
    assert result.mdp99 == pytest.approx(expected, rel=SIGMAS * QUANTILE_ERROR / math.sqrt(trials))
    assert result.mdp99_closed_form == pytest.approx(expected, rel=0.008)
    assert 0.4 < result.mdp99_error / (expected * QUANTILE_ERROR / math.sqrt(trials)) < 2
    assert (
        result.mdp99_analytic is None
        if method == "mlm"
        else result.mdp99_analytic == pytest.approx(expected, rel=0.008)
    )


def test_the_chosen_cuts_reach_the_best_theta_cut(line):
    mlm, standard = (
        cp.forecast(cp.Response.ideal(SOURCE), 3000, method=method, example=line, trials=0)
        for method in ("mlm", "standard")
    )
    assert standard.mdp99_analytic / mlm.mdp99 == pytest.approx(1.063, abs=0.005)
    assert str(mlm.selection) == "no cuts"


def test_the_closed_form_holds_for_unequal_errors():
    covariance = np.array([[4.0, 1.0], [1.0, 1.0]])
    draws = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 400_000)
    assert_rate(np.hypot(*draws.T) > gaussian_mdp(covariance), 0.01)


@pytest.mark.parametrize("method", ["mlm", "standard"])
def test_trials_and_closed_form_agree_with_background_and_small_references(method):
    rng, toy = np.random.default_rng(1), Toy(0.6, 0.2)
    background = cp.Background.from_events(toy.background(2000, rng), counts=2000)
    result = cp.forecast(toy.response(rng, unpolarized=5000), 3000, background, method=method)
    assert result.mdp99 == pytest.approx(result.mdp99_closed_form, abs=SIGMAS * result.mdp99_error)


def test_the_thread_count_changes_no_number(geant4_response, geant4_burst, monkeypatch):
    def numbers(threads, seed):
        monkeypatch.setenv("COMPTONPOL_THREADS", str(threads))
        return cp.fit(geant4_burst[0], geant4_response, geant4_burst[1], trials=1100, seed=seed).to_dict()

    assert numbers(1, 7) == numbers(3, 7) != numbers(3, 8)
