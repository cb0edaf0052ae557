"""Whatever a command does, one public function does with objects, and gives the same numbers."""

import numpy as np
import pytest
from astropy import units as u
from astropy.time import Time
from truth import DATA, SOURCE

import comptonpol as cp

BEAM = {"instrument": "germanium-array", "source": "local:30,0", "spectrum": "powerlaw:1.8,100,1500"}
FLAGS = [word for name, value in BEAM.items() for word in (f"--{name}", value)]


def assert_same_events(first, second):
    assert first.columns.keys() == second.columns.keys()
    for name, values in first.columns.items():
        np.testing.assert_array_equal(values, second[name])


def test_from_simulation_to_analysis_as_the_commands_do(command):
    scene = ["--polarization", "0.6:150", "--light-curve", "pulse:2,3,6", "--sky", "balloon"]
    command.json("simulate", *FLAGS, *scene, "--fluence", 30, "--duration", 12, "-o", "a.fits")
    intervals = ["--on", "2:6", "--off", "0:2", "--off", "6:12", "--time-bins", 2]
    printed = command.json("fit", "a.fits", *FLAGS, *intervals, "--photons", 2e5, "--trials", 200)

    events = cp.simulate(
        **BEAM, fluence=30, polarization=(0.6, 150), light_curve="pulse:2,3,6", sky="balloon", duration=12
    )
    assert_same_events(events, cp.read_events("a.fits"))
    observation = cp.Observation(events, on=(2, 6), off=[(0, 2), (6, 12)])
    response = cp.simulate_response(**BEAM, observation=observation, photons=2e5)
    document = cp.analyse(observation, response, time_bins=2, trials=200).to_dict()
    assert document["results"] == printed["results"] and document["constancy"] == printed["constancy"]
    assert [one["results"] for one in document["bins"]] == [one["results"] for one in printed["bins"]]


def test_objects_and_quantities_give_what_text_and_numbers_do():
    plain = cp.simulate(**BEAM, fluence=2, polarization="0.5:90", light_curve="flat:0,60", duration=120)
    rich = cp.simulate(
        cp.read_instrument("germanium-array"),
        cp.Source.local(30 * u.deg, 0 * u.rad),
        cp.Spectrum.power_law(1.8, 100 * u.keV, 1.5 * u.MeV),
        fluence=2e4 * u.photon / u.m**2,
        polarization=(50 * u.percent, 90 * u.deg),
        light_curve="flat:0,60",
        duration=2 * u.min,
    )
    assert_same_events(plain, rich)


def test_fit_is_one_method_of_analyse(geant4_response, geant4_burst):
    observation = cp.Observation(
        DATA / "burst-bright.tra.gz", on=Time([500, 510], format="unix"), off=[400, 500] * u.s
    )
    analysis = cp.analyse(observation, geant4_response, method="mlm", trials=200)
    alone = cp.fit(geant4_burst[0], geant4_response, geant4_burst[1], method="mlm", trials=200)
    assert list(analysis.results) == ["mlm"] and analysis.results["mlm"].to_dict() == alone.to_dict()


def test_a_forecast_takes_an_array_of_counts(geant4_response):
    counts = np.array([[300, 1000], [3000, 10_000]])
    forecast = cp.forecast(geant4_response, counts, method="mlm", trials=0)
    each = [cp.forecast(geant4_response, one, method="mlm", trials=0).mdp99 for one in counts.ravel()]
    assert forecast.mdp99.tolist() == np.reshape(each, (2, 2)).tolist()
    assert forecast.to_table()["mdp99"].tolist() == each
    assert forecast.to_table()["counts_before_cuts"].tolist() == counts.ravel().tolist()
    assert all(f"{one:.3f}" in repr(forecast) for one in each[:2])


@pytest.mark.parametrize("method", ["weighted", "standard"])
def test_the_likelihood_takes_arrays(geant4_burst, method):
    result = cp.fit(geant4_burst[0], cp.Response.ideal(SOURCE), geant4_burst[1], method=method, trials=0)
    q, stokes_u = np.linspace(-0.5, 0.5, 3)[:, None], np.linspace(-0.8, 0, 4)
    each = [[result.log_likelihood(first, second) for second in stokes_u] for first in q[:, 0]]
    np.testing.assert_allclose(result.log_likelihood(q, 100 * stokes_u * u.percent), each, rtol=1e-6)
