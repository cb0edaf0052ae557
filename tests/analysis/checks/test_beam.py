"""The polarized runs are held to what physics allows, and the error of their fraction enters the result."""

import math

import numpy as np
import pytest
from truth import SIGMAS, SOURCE, Toy, pulls

import comptonpol as cp
from comptonpol.analysis.checks.beam import modulation_shares

BEAM = "germanium-array", "local:30,0", "powerlaw:1.8,100,1500"
TOY = Toy(unevenness=0.5)


def toy_response(beams, **options):
    rng = np.random.default_rng(0)
    runs = [TOY.source(20_000, rng, beam, angle) for beam, angle in zip(beams, (0, 45), strict=True)]
    return cp.Response.from_events(TOY.source(40_000, rng), SOURCE, polarized=runs, **options)


def toy_data(fraction, seed=1):
    return cp.Observation(TOY.source(10_000, np.random.default_rng(seed), fraction, 60))


def test_the_share_is_the_beams_fraction_in_an_exact_instrument():
    shares, errors = modulation_shares(toy_response((1, 0.4)))
    assert np.all(np.abs(shares - (1, 0.4)) < SIGMAS * errors) and np.all(errors < 0.05)


@pytest.mark.parametrize("method", ["weighted", "mlm", "standard"])
@pytest.mark.parametrize("beams", [(0.4, 0.4), (0.7, 0.7), (1, 0.5)])
def test_a_partly_polarized_beam_must_be_stated(beams, method):
    with pytest.raises(cp.InputError, match="only partly polarized"):
        cp.analyse(toy_data(0.3), toy_response(beams), method=method, trials=0)


def test_a_forecast_and_a_stored_response_are_checked_too(tmp_path):
    cp.write_response(toy_response((0.4, 0.4)), tmp_path / "assumed.fits")
    cp.write_response(toy_response((0.4, 0.4), polarized_fraction=1), tmp_path / "stated.fits")
    with pytest.raises(cp.InputError, match="only partly polarized"):
        cp.forecast(cp.read_response(tmp_path / "assumed.fits"), 1000, trials=0)
    stated = cp.forecast(cp.read_response(tmp_path / "stated.fits"), 1000, method="mlm", trials=0)
    assert stated.calibration == pytest.approx(0.4, abs=SIGMAS * stated.calibration_error)


def test_a_beam_cannot_show_more_than_its_stated_fraction():
    with pytest.raises(cp.InputError, match="cannot give so much"):
        cp.analyse(toy_data(0.3), toy_response((1, 1), polarized_fraction=0.5), trials=0)


@pytest.mark.parametrize("fraction", [0, 0.6])
def test_the_error_of_the_beam_scales_the_fraction_and_nothing_else(fraction, tmp_path):
    cp.write_response(toy_response((0.8, 0.8), polarized_fraction="0.8:0.08"), tmp_path / "beam.fits")
    responses = toy_response((0.8, 0.8), polarized_fraction=0.8), cp.read_response(tmp_path / "beam.fits")
    exact, rough = (
        cp.analyse(toy_data(fraction), one, method="mlm", energy_bins=[100, 250, 1000], trials=0)
        for one in responses
    )
    first, second = exact.results["mlm"], rough.results["mlm"]
    assert second.systematic.fraction == pytest.approx(0.1 * second.fraction)
    assert second.systematic.angle_deg == pytest.approx(0, abs=1e-6) and first.systematic is None
    assert second.significance == pytest.approx(first.significance, abs=0.01)
    assert second.detected == bool(fraction) and second.upper_limit > first.upper_limit
    tests = [one.bins["energy"]["mlm"].constancy.statistic for one in (exact, rough)]
    assert tests[0] == pytest.approx(tests[1], abs=0.01)
    if fraction:
        widths = [np.ptp(one.fraction_interval) / 2 for one in (first, second)]
        assert widths[1] == pytest.approx(math.hypot(widths[0], 0.1 * second.fraction), rel=0.05)
        other = cp.analyse(toy_data(fraction, seed=2), responses[1], method="mlm", trials=0)
        both = cp.combine([rough, other]).results["mlm"]
        assert both.systematic.fraction == pytest.approx(0.1 * both.fraction, rel=0.02)


def test_the_command_gives_no_fraction_until_the_beam_is_stated(command):
    for seed, (name, polarization) in enumerate(
        {"U": None, "H0": (0.4, 0), "H45": (0.4, 45), "data": (0.3, 60)}.items()
    ):
        cp.simulate(*BEAM, photons=2e5, polarization=polarization, seed=seed, output=f"{name}.csv")
    runs = ["--source", BEAM[1], "--unpolarized", "U.csv", "--polarized", "H0.csv", "--polarized", "H45.csv"]
    quick = ["--method", "weighted", "--trials", 0]
    for line in (["fit", "data.csv", *quick], ["response", "-o", "r.fits"], ["mdp", "--counts", 1000]):
        assert "--polarized-fraction" in command.error(*line, *runs)
    command.json("fit", "data.csv", *runs, *quick, "--polarized-fraction", "0.4:0.01", "--out", "run")
    result = cp.read_analysis("run").results["weighted"]
    assert result.detected and np.hypot(*pulls(result, 0.3, 60)) < SIGMAS
    assert result.systematic.fraction == pytest.approx(result.fraction / 40)
    assert command.json("mdp", "--counts", 1000, *runs, *quick, "--polarized-fraction", 1)["results"]
