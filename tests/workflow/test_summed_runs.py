"""The simulator's unpolarized run is the sum of its polarized ones."""

import numpy as np
import pytest
from scipy import stats
from truth import DATA, OPEN, SIGMAS, SOURCE, Toy

import comptonpol as cp

BEAM = "germanium-array", SOURCE, "powerlaw:1.8,100,1500"


def test_the_sum_is_an_unpolarized_beam():
    response = cp.simulate_response(*BEAM, photons=400_000)
    direct = cp.simulate(*BEAM, photons=400_000)
    summed = response.unpolarized
    assert len(summed) == sum(map(len, response.runs[1:]))
    assert abs(len(summed) - len(direct)) < SIGMAS * np.sqrt(2 * len(direct))
    # Its first part alone is a fair sample too.
    for part in (summed, summed[: len(summed) // 4]):
        for axis in range(3):
            assert stats.ks_2samp(part.direction[:, axis] ** 2, direct.direction[:, axis] ** 2).pvalue > 1e-4


def test_runs_too_small_to_show_their_polarization_alone_serve_together():
    response = cp.simulate_response(*BEAM, photons=10_000)
    result = cp.forecast(response, 100, method="mlm", trials=0)
    assert abs(result.calibration - 0.88) < SIGMAS * result.calibration_error < 0.88


def test_the_runs_of_a_stored_response_make_a_response_again(tmp_path):
    cp.write_response(cp.simulate_response(*BEAM, photons=20_000), tmp_path / "r.fits")
    stored = cp.read_response(tmp_path / "r.fits")
    again = cp.Response.from_events(stored.unpolarized, SOURCE, polarized=stored.polarized)
    assert list(map(len, again.runs)) == list(map(len, stored.runs[:3])) and len(stored.runs) == 5


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mlm", "standard"])
@pytest.mark.parametrize("fraction", [0, 0.8])
def test_the_stated_errors_hold_though_the_runs_share_their_events(method, fraction):
    rng, toy, rounds = np.random.default_rng(0), Toy(unevenness=0.4, garbled=0.2), 150
    angles = np.arange(4) * np.pi / 4
    pools = [toy.source(200_000, rng, 1, np.degrees(angle)) for angle in angles]
    data, results = toy.source(5000, rng, fraction, 20), []
    for _ in range(rounds):
        runs = tuple(pool[rng.integers(len(pool), size=rng.poisson(2000))] for pool in pools)
        summed = cp.Events.concatenate(runs)
        response = cp.Response(
            SOURCE, summed[rng.permutation(len(summed))], runs, tuple(angles), polarized_fraction_error=0
        )
        results.append(cp.fit(data, response, method=method, selection=OPEN, trials=0, mend=False))
    stated = [
        np.add(one.covariance_parts["unpolarized"], one.covariance_parts["polarized"]) for one in results
    ]
    scatter = np.cov([(one.q, one.u) for one in results], rowvar=False)
    ratios = np.linalg.eigvals(np.linalg.solve(np.mean(stated, axis=0), scatter))
    allowed = SIGMAS * np.sqrt(2 / rounds)
    assert np.all(ratios < 1 + allowed), ratios
    # The skewed scores of a likelihood, far from zero, make the stated error somewhat too large.
    assert (fraction and method == "mlm") or np.all(ratios > 1 - allowed), ratios


def test_stored_files_of_version_2_open_whole():
    summed, bench = (cp.read_response(DATA / f"{name}-v2.fits.gz") for name in ("summed", "bench"))
    assert summed.is_summed and len(summed.unpolarized) == sum(map(len, summed.runs[1:]))
    assert np.degrees(summed.polarized_angles) == pytest.approx([0, 45, 90, 135])
    assert bench.polarized_fraction == 0.5 and np.all(bench.unpolarized.variance > 1)
