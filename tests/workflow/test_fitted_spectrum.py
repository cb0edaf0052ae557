"""The spectrum from the data."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from flights import SOURCE as ON_THE_SKY
from flights import write_orientation
from spectrum_study import CASES, FRACTION, INSTRUMENT, QUICK, Bursts, evolving, source_events
from truth import DATA, SIGMAS, SOURCE, assert_recovers, assert_standard_normal

import comptonpol as cp
from comptonpol.analysis.uncertainty.on_off import OnOff

START = "powerlaw:1.5,100,1500"


@pytest.fixture(scope="module")
def response():
    return cp.simulate_response(INSTRUMENT, SOURCE, START, photons=600_000)


def assert_finds(fit, **truth):
    found = fit.parameters | {"fluence_per_cm2": fit.fluence_per_cm2}
    for name, value in truth.items():
        assert found[name] == pytest.approx(value, abs=SIGMAS * fit.errors[name]), name


def test_the_residuals_are_the_profile_likelihoods():
    counts, source = OnOff(np.array([12.0, 0, 40]), np.array([30.0, 7, 0]), 0.25), np.array([3.0, 2, 35])
    rates = np.linspace(1e-9, 60, 600_001)[:, None]

    def deviance(observed, mean):
        return 2 * (observed * np.log(np.maximum(observed, 1e-300) / mean) - observed + mean)

    least = np.min(deviance(counts.on, source + 0.25 * rates) + deviance(counts.off, rates), axis=0)
    assert counts.residuals(source) ** 2 == pytest.approx(least, abs=1e-5)


@pytest.mark.slow
def test_a_quick_form_of_the_study():
    truth, parameters, start = CASES[0]
    bursts, rng = Bursts.of(truth, start, 0.2), np.random.default_rng(0)
    assert_standard_normal([list(bursts.pulls(bursts.analyse(rng), parameters).values()) for _ in range(40)])


@pytest.mark.parametrize(("truth", "parameters", "start"), CASES[1:])
def test_a_break_is_found(truth, parameters, start):
    response = cp.simulate_response(INSTRUMENT, SOURCE, start, photons=600_000)
    analysis = cp.analyse(cp.Observation(source_events(truth, 150)), response, fit_spectrum=True, **QUICK)
    assert_finds(analysis.spectrum, **parameters, fluence_per_cm2=150)


def test_a_wrong_start_does_no_harm_and_a_wrong_form_is_named(response):
    def fitted(truth):
        return cp.analyse(cp.Observation(source_events(truth, 200)), response, fit_spectrum=True, **QUICK)

    steep = fitted("powerlaw:3,100,1500")
    assert_finds(steep.spectrum, index=3, fluence_per_cm2=200)
    assert_recovers(steep.results["standard"], FRACTION, 150)
    assert steep.results["standard"].systematic_error == 0
    assert "spectrum-fit" in [one.code for one in fitted("cutoff:-1,100,100,1500").findings]


def test_its_error_is_that_of_references_for_a_spectrum_one_error_away(response):
    observation = cp.Observation(source_events("powerlaw:1.6,100,1500", 4))
    cuts = cp.Selection(energy=(0, math.inf), scatter_angle_deg=(0, 180), arm_deg=180)
    analysis = cp.analyse(observation, response, fit_spectrum=True, selection=cuts, **QUICK)
    result, error = analysis.results["standard"], analysis.spectrum.errors["index"]
    # The modulation of the references goes with their mean mu, which the index moves.
    run, index = response.scatters[0], analysis.spectrum.parameters["index"]
    soft, hard = (
        np.average(run.mu, weights=run.true_energy ** (1.5 - index - step)) for step in (error, -error)
    )
    expected = result.fraction * (soft - hard) / (soft + hard)
    assert math.sqrt(np.trace(result.covariance_parts["spectrum"])) == pytest.approx(expected, rel=0.5)


@pytest.mark.slow
def test_each_time_bin_has_its_own_spectrum():
    shared, *each = (bins["standard"] for bins in evolving(300, method="standard"))
    assert not shared.spectra and "varying-spectrum" in [one.code for one in shared.findings]
    for own in each:
        assert "varying-spectrum" not in [one.code for one in own.findings]
        for fit, result, index in zip(own.spectra, own.results, (0.6, 3), strict=True):
            assert_finds(fit, index=index, fluence_per_cm2=300)
            assert result.systematic_error < 0.5 * result.covariance[0][0] ** 0.5
            assert_recovers(result, FRACTION, 150)


def test_a_bin_gets_a_tabulated_spectrum_tilted_where_it_differs():
    table = cp.Spectrum.from_table([100, 1500], [1, 15**-1.5])
    parts = [
        cp.simulate(
            INSTRUMENT, SOURCE, spectrum, fluence=60, light_curve=f"flat:{second},{second + 1}", seed=second
        )
        for second, spectrum in enumerate((table, "powerlaw:2.5,100,1500"))
    ]
    events = cp.Events.concatenate(replace(part, good_time=None) for part in parts)
    response = cp.simulate_response(INSTRUMENT, SOURCE, table, photons=5e5)
    binned = cp.fit_bins(events, response, time_bins=[0, 1, 2], **QUICK)
    assert binned.spectra[0] is None
    assert_finds(binned.spectra[1], index=1)
    for result in binned.results:
        assert result.systematic_error == 0
        assert_recovers(result, 0, 0)


@pytest.mark.parametrize(
    "kind",
    [
        "fixed",
        pytest.param("rolling", marks=pytest.mark.slow),
        pytest.param("slewing", marks=pytest.mark.slow),
    ],
)
def test_an_unpolarized_burst_in_flight_with_dead_time_and_a_cut(tmp_path, kind):
    orientation = write_orientation(tmp_path / "flight.ori", kind)
    good = [(0, 1000, 0.7)]
    events = cp.simulate(
        INSTRUMENT, ON_THE_SKY, "powerlaw:2,100,1500", fluence=100, light_curve="pulse:300,350,600",
        sky="balloon", sky_scale=0.05, orientation=orientation, good_times=good, seed=1,
    )  # fmt: skip
    observation = cp.Observation(
        events[events.distance > 1], on=(300, 600), off=[(0, 300), (600, 999)], orientation=orientation
    )
    response = cp.simulate_response(INSTRUMENT, ON_THE_SKY, START, observation=observation)
    analysis = cp.analyse(observation, response, fit_spectrum=True, time_bins=2, method="weighted", trials=0)
    assert_finds(analysis.spectrum, index=2, fluence_per_cm2=100)
    for result in (analysis.results["weighted"], *analysis.bins["time"]["weighted"].results):
        assert_recovers(result, 0, 0)
    assert_finds(analysis.bins["time"]["weighted"].spectra[0], index=2)


def test_the_dead_time_that_counts_is_the_bursts(response):
    good = [(0, 20, 1), (20, 26, 0.5), (26, 50, 1)]
    events = cp.simulate(
        INSTRUMENT,
        SOURCE,
        START,
        fluence=100,
        light_curve="flat:20,26",
        sky="balloon",
        duration=50,
        good_times=good,
    )
    observation = cp.Observation(events, on=(10, 40), off=[(0, 10), (40, 50)])
    assert_finds(cp.analyse(observation, response, fit_spectrum=True, **QUICK).spectrum, fluence_per_cm2=100)


def test_what_cannot_be_fitted_is_refused(response, geant4_response):
    observation = cp.Observation(source_events(START, 20))
    table = replace(response, spectrum=replace(response.spectrum, name="mine.csv"))
    few = cp.Observation(observation.events[:20])
    for given, references, words in (
        (observation, geant4_response, "true energies"),
        (observation, table, "is no powerlaw, cutoff or band"),
        (few, response, "too few"),
    ):
        with pytest.raises(cp.InputError, match=words):
            cp.analyse(given, references, fit_spectrum=True, **QUICK)


def test_the_command_with_a_stored_response_and_its_report(command, response):
    cp.write_response(response, "r.fits")
    cp.simulate(INSTRUMENT, SOURCE, "powerlaw:1.7,100,1500", fluence=60, duration=10, output="a.fits")
    line = ["fit", "a.fits", "--source", SOURCE, "--fit-spectrum", "--method", "standard", "--trials", 0]
    document = command.json(*line, "--response", "r.fits", "--time-bins", 2, "--out", "run")
    stored = cp.read_analysis("run")
    assert_finds(stored.spectrum, index=1.7, fluence_per_cm2=60)
    assert_finds(stored.bins["time"]["standard"].spectra[1], index=1.7, fluence_per_cm2=30)
    assert document == json.loads(Path("run/result.json").read_text()) and Path("run/spectrum.png").is_file()
    assert cp.plot(stored, "spectrum-fit").axes[0].get_ylabel() == "Counts per keV"
    assert "true energies" in command.error(*line, "--unpolarized", DATA / "unpolarized.tra.gz")
