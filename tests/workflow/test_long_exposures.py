"""Forecasts for exposures far beyond the size of any simulation."""

import math

import numpy as np
import pytest
from truth import SIGMAS, Toy

import comptonpol as cp

BEAM = {"instrument": "germanium-array", "source": "local:20,0", "spectrum": "powerlaw:2.2,100,5000"}
LINE = [*(word for name, value in BEAM.items() for word in (f"--{name}", value)), "--sky", "orbit"]
LINE += ["--energy", "200:500"]
# Of an MDP, from the noise of a scan's simulations.
NOISE = 0.025


@pytest.mark.slow
def test_the_fluence_grows_as_the_root_of_the_time_and_mdp_agrees(command):
    rows = command.json("scan", *LINE, "--over", "duration=1e4,1e5,1e6,1e7", "--target-mdp", 0.5)["rows"]
    fluences = np.array([row["fluence"] for row in rows])
    # The points share their simulations. The source's own noise adds up to 3 % at the shortest time.
    assert fluences[1:] / fluences[:-1] == pytest.approx(math.sqrt(10), rel=0.03)
    assert all(min(row["mdp99"], key=row["mdp99"].get) == "weighted" for row in rows)

    found = command.json("mdp", *LINE, "--duration", 1e7, "--fluence", fluences[-1], "--photons", 2e6)
    for method, mdp in rows[-1]["mdp99"].items():
        assert found["results"][method]["mdp99"] == pytest.approx(mdp, rel=SIGMAS * NOISE)
    assert not found["warnings"]


@pytest.fixture(scope="module")
def toy_response():
    return Toy().response(np.random.default_rng(0))


def standard_mdp(response, **options):
    return cp.sensitivity(response, method="standard", trials=0, **options).results["standard"]


def test_a_background_that_is_only_counted_has_the_textbook_mdp(toy_response):
    forecast = standard_mdp(toy_response, counts=1e6, background_counts=1e10)
    assert forecast.mdp99 == pytest.approx(forecast.mdp99_analytic, rel=0.02)
    assert forecast.source_counts_error == pytest.approx(math.sqrt(forecast.counts))
    assert "small-background" not in [finding.code for finding in forecast.findings]


def test_a_sample_that_is_given_keeps_its_error(toy_response):
    sample = Toy().source(20_000, np.random.default_rng(1))
    forecast = standard_mdp(toy_response, counts=1e4, background=sample, background_scale=99)
    assert forecast.mdp99 == pytest.approx(math.sqrt(1 + 99) * forecast.mdp99_analytic, rel=0.03)
    assert "small-background" in [finding.code for finding in forecast.findings]


def test_a_simulated_sky_keeps_the_error_of_its_level():
    response = cp.simulate_response(**BEAM, photons=160_000)
    options = {"counts": 3000, "sky": "orbit", "duration": 10}
    known, unsure = (standard_mdp(response, **options, background_scale_error=error) for error in (0, 0.5))
    assert known.source_counts_error == pytest.approx(math.sqrt(known.counts))
    assert unsure.source_counts_error**2 == pytest.approx(known.counts + (0.5 * known.background_counts) ** 2)
    assert unsure.mdp99 > known.mdp99


def test_a_bright_source_is_not_limited_by_the_simulated_response():
    response = cp.simulate_response(**BEAM, photons=160_000)
    forecast = standard_mdp(response, counts=1e8)
    # References ten times as large as the observation add a tenth to its variance.
    assert forecast.mdp99 == pytest.approx(math.sqrt(1.1) * forecast.mdp99_analytic, rel=0.03)


def test_nine_tenths_of_a_catalogues_fluence_lie_within_t90():
    beam, options = ("germanium-array", "local:20,0"), {"method": "standard", "photons": 400_000}
    table = {"t90": [10], "fluence": [1e-4], "alpha": [-1], "beta": [-2.5], "epeak": [300]}
    (burst,) = cp.scan(*beam, catalogue=table, years=1, **options).to_dict()["bursts"]
    (whole,) = cp.scan(
        *beam, "band:-1,-2.5,300,50,10000", energy_fluence=1e-4, band=(10, 1000), **options
    ).rows
    error = math.sqrt(2) * whole["effective_area_error_cm2"] / whole["effective_area_cm2"]
    assert SIGMAS * error < 0.1
    assert burst["source_counts"] / whole["source_counts"] == pytest.approx(0.9, rel=SIGMAS * error)
    assert burst["energy_fluence"] == 1e-4
