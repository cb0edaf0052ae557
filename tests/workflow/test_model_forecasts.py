"""The forecast of a model's fit, against closed forms and against fits to simulated observations."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from polarimeters import SPECTRUM, Flat
from scipy import stats
from truth import SIGMAS, SOURCE, Toy, assert_rate

import comptonpol as cp
from comptonpol import models

TOY = Toy(0.5, 0.1)
QUICK = {"method": "weighted", "trials": 0}
IDEAL = {"source": SOURCE, "spectrum": "mono:200", "method": "mlm", "trials": 0}
LINE = ["mdp", "--ideal", "--source", "local:30,0", "--spectrum", "mono:200", "--counts", 5000]
SWING = "rotation:fraction=0.7,angle_deg=10,rate_deg_per_s=18"
MDP_IN_SIGMAS = math.sqrt(-2 * math.log(0.01))


@pytest.fixture(scope="module")
def response():
    made = TOY.response(np.random.default_rng(0), 40_000, 15_000)
    return made.with_runs(replace(run, true_energy=run.energy) for run in made.runs)


@pytest.fixture(scope="module")
def binned_response(tmp_path_factory):
    path = Flat().write_response(tmp_path_factory.mktemp("responses") / "flat.prsp")
    return cp.read_response(path, spectrum=SPECTRUM)


def ideal(model, counts=20_000, **options):
    """The model's forecast for an ideal polarimeter, and the error of q and of u that its MDP implies."""
    return with_error(cp.sensitivity("ideal", counts=counts, models=model, **IDEAL | options))


def with_error(analysis):
    (forecast,), (result,) = analysis.models.values(), analysis.results.values()
    return forecast, result.mdp99_closed_form / MDP_IN_SIGMAS


def rate_error(error, fraction, spread):
    """The error of a rate in deg/s, for times of that standard deviation."""
    return math.degrees(error / (2 * fraction * spread))


@pytest.mark.parametrize("background_counts", [None, 40_000])
def test_a_steady_rotation_has_the_errors_of_the_closed_form(background_counts):
    swing = models.Rotation(fraction=0.3, angle_deg=10, rate_deg_per_s=18)
    forecast, error = ideal(swing, duration=10, background_counts=background_counts)
    expected = {
        "fraction": error,
        "angle_deg": math.degrees(error / (2 * 0.3)),
        "rate_deg_per_s": rate_error(error, 0.3, 10 / math.sqrt(12)),
    }
    assert forecast.errors == pytest.approx(expected, rel=0.03)
    assert forecast.parameters == swing.given | {"time": 5}


def test_a_polarimeter_of_azimuths_has_them_too(binned_response):
    options = {"counts": 200_000, "background_counts": 100_000, "duration": 10, "trials": 0}
    forecast, error = with_error(cp.sensitivity(binned_response, models=SWING, **options))
    assert forecast.errors["rate_deg_per_s"] == pytest.approx(rate_error(error, 0.7, 10 / 12**0.5), rel=0.03)


def test_a_light_curve_sets_the_spread_of_the_times():
    triangle = [20, 21, 26], [0, 1, 0]
    spread = stats.triang(1 / 6, 20, 6).std()
    forecast, error = ideal("rotation:fraction=0.3,rate_deg_per_s=18", light_curve=triangle)
    assert forecast.errors["rate_deg_per_s"] == pytest.approx(rate_error(error, 0.3, spread), rel=0.03)
    assert forecast.parameters["time"] == pytest.approx(67 / 3, abs=0.02)


def test_only_the_background_during_a_burst_counts():
    burst, _ = ideal(SWING, light_curve="flat:40,50", duration=100, background_counts=200_000)
    alone, _ = ideal(SWING, duration=10, background_counts=20_000)
    # All the background would more than double the errors. The fit finds the burst's edges only roughly.
    assert all(1 < burst.errors[name] / alone.errors[name] < 1.2 for name in alone.errors)


def test_the_median_significance_is_that_of_a_noncentral_chi_square():
    forecast, error = ideal("constant:fraction=0.05")
    median = stats.ncx2.median(2, (0.05 / error) ** 2)
    assert forecast.significance_unpolarized == pytest.approx(stats.norm.isf(math.exp(-median / 2)), abs=0.06)
    assert forecast.p_constant == 1


def test_the_median_p_value_of_a_true_null_is_a_half():
    # The median of 1,000 uniform values, in 500 pairs, has an error of 0.022.
    half = pytest.approx(0.5, abs=SIGMAS * 0.022)
    steady, _ = ideal("rotation:fraction=0.5,rate_deg_per_s=0", duration=10)
    assert steady.p_constant == half and "but not from a constant" in steady.headline()
    unpolarized, _ = ideal("rotation:fraction=0,rate_deg_per_s=0", duration=10)
    assert unpolarized.p_unpolarized == half
    assert [one.code for one in unpolarized.findings] == ["unconstrained"]


def test_a_floor_hides_a_constant_but_not_a_swing():
    constant, error = ideal("constant:fraction=0.5", systematic_floor=0.05)
    assert error > 0.05 and constant.errors["fraction"] == pytest.approx(error, rel=0.03)
    with_floor, without = (ideal(SWING, duration=10, systematic_floor=floor)[0] for floor in (0.05, 0))
    assert with_floor.significance_constant == pytest.approx(without.significance_constant, rel=0.02)


def test_a_function_is_fitted_within_its_ranges_about_their_middle():
    def wave(time, energy, phase, size, harmonic):
        return size * np.cos(2 * np.pi * harmonic * phase), 0

    forecast, error = ideal(models.Function(wave, size=(0, 0.6), harmonic=2))
    assert forecast.parameters == {"size": 0.3, "harmonic": 2}
    assert forecast.errors == pytest.approx({"size": error * math.sqrt(2)}, rel=0.03)


def test_a_truth_outside_the_usual_range_gets_a_wider_one():
    forecast, error = ideal("rotation:fraction=0.3,angle_deg=-20,rate_deg_per_s=100", duration=10)
    assert forecast.ranges["rate_deg_per_s"][1] > 100 and forecast.ranges["angle_deg"] == (0, 180)
    assert [one.code for one in forecast.findings] == ["range-edge"]
    assert forecast.errors["rate_deg_per_s"] == pytest.approx(rate_error(error, 0.3, 10 / 12**0.5), rel=0.03)


def test_a_step_in_energy_has_the_errors_of_two_bands(response):
    step = "energy-step:energy=300,fraction_below=0.3,angle_below_deg=0,fraction_above=0.3,angle_above_deg=90"
    forecast = cp.sensitivity(response, counts=20_000, models=step, **QUICK).models["energy-step"]
    for side, band in ("below", (0, 300)), ("above", (300, 2000)):
        result = cp.forecast(response, 20_000, selection=cp.Selection(energy=band), **QUICK)
        error = result.mdp99_closed_form / MDP_IN_SIGMAS
        # The fit must also find the step, which adds to its errors.
        assert 0.97 < forecast.errors[f"fraction_{side}"] / error < 1.2


@pytest.mark.parametrize("fraction", [0.05, 0.5])
def test_the_size_of_a_simulated_response_is_no_error(fraction):
    small = cp.simulate_response("germanium-array", "local:30,70", "mono:250", photons=400_000)
    constant = models.Constant(fraction=fraction)
    forecast, error = with_error(cp.sensitivity(small, counts=1e6, models=constant, **QUICK))
    # An event's variance along the polarization is a few per cent lower for a fraction of 0.5.
    assert forecast.errors["fraction"] == pytest.approx(error, rel=0.06)
    assert math.radians(forecast.errors["angle_deg"]) == pytest.approx(error / (2 * fraction), rel=0.06)
    assert error < 2 / math.sqrt(len(small.unpolarized))


def test_a_rolling_instrument_brings_its_own_times(tmp_path):
    # Its z axis stays at the Galactic pole, while its x axis goes along the plane.
    rows = [f"OG {1000 + 10 * step} 0 {20 * step} 90 0" for step in range(11)]
    (orientation := tmp_path / "rolling.ori").write_text("\n".join(["Type OrientationsGalactic", *rows]))
    rolling = cp.simulate_response(
        "germanium-array", "galactic:0,89", "mono:250", orientation=orientation, photons=400_000
    )
    swing = "rotation:fraction=0.3,rate_deg_per_s=-1"
    forecast, error = with_error(cp.sensitivity(rolling, counts=20_000, models=swing, **QUICK))
    assert forecast.parameters["time"] == pytest.approx(1050, abs=1)
    assert forecast.errors["rate_deg_per_s"] == pytest.approx(rate_error(error, 0.3, 100 / 12**0.5), rel=0.1)
    with pytest.raises(cp.InputError, match="takes no `light_curve`"):
        cp.sensitivity(rolling, counts=20_000, models=swing, light_curve="flat:1010,1020", **QUICK)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--model", "rotation:fraction=0.7", "--duration", 10], "Give rate_deg_per_s"),
        (["--model", "rotation:fraction=0..1,rate_deg_per_s=3", "--duration", 10], "Give fraction"),
        (["--model", SWING], "Give --duration or --light-curve"),
        (["--light-curve", "flat:0,1"], "--light-curve is for --model"),
        (["--model", SWING, "--light-curve", "flat:0,20", "--duration", 10], "reaches outside"),
        (["--model", "step:time=30,fraction_before=0,fraction_after=0", "--duration", 10], "among them"),
        (["--model", "energy-step:energy=300,fraction_below=0,fraction_above=0"], "true energies"),
    ],
)
def test_what_cannot_be_forecast_is_refused(command, options, message):
    assert message in " ".join(command.error(*LINE, *options).split())


def test_a_fraction_above_one_is_refused(response):
    slope = models.EnergySlope(fraction=0.9, fraction_per_decade=1, angle_deg_per_decade=0, energy=200)
    with pytest.raises(cp.InputError, match="Keep it within 1"):
        cp.sensitivity(response, counts=5000, models=slope, **QUICK)


def test_the_command_prints_stores_and_reports_it(command, tmp_path):
    done = command(*LINE, "--model", SWING, "--duration", 10, "--trials", 0, "--out", "run")
    assert done.exit_code == 0, done.stderr
    stored = cp.read_analysis("run").models["rotation"]
    assert stored.to_dict() == json.loads((tmp_path / "run/result.json").read_text())["models"]["rotation"]
    assert "would tell it from no polarization" in stored.headline()
    assert stored.headline() in " ".join(done.stdout.split())
    page = (tmp_path / "run/report.html").read_text()
    assert "expected error" in page and "would tell it from no polarization" in page


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "fitted"),
    [
        (models.Rotation(fraction=0.4, angle_deg=10, rate_deg_per_s=30, time=2), models.Rotation(time=2)),
        (
            models.Step(
                time=1.5, fraction_before=0.7, angle_before_deg=20, fraction_after=0.6, angle_after_deg=70
            ),
            models.Step(),
        ),
    ],
)
def test_it_is_the_median_of_fits_to_simulated_observations(response, truth, fitted):
    rng, counts, tries = np.random.default_rng(1), 2500, 60

    def sample():
        return cp.Background.from_events(TOY.background(4 * counts, rng), counts=counts / 2)

    def fit():
        background = TOY.background(rng.poisson(counts / 2), rng)
        time, phase = rng.uniform(0, 4, len(background)), rng.random(len(background))
        background = replace(background, time=time, phase=phase, true_energy=background.energy)
        events = cp.Events.concatenate([TOY.varying(counts, rng, truth), background])
        observation = cp.Observation(events, on=(0, 4), background=sample())
        return cp.analyse(observation, response, models=fitted, **QUICK).models[truth.name]

    planned = cp.sensitivity(response, counts=counts, background=sample(), duration=4, models=truth, **QUICK)
    forecast, fits = planned.models[truth.name], [fit() for _ in range(tries)]

    def assert_median(expected, values):
        assert abs(np.median(values) - expected) < SIGMAS * 1.25 * np.std(values) / math.sqrt(tries)

    assert_median(forecast.significance_unpolarized, [one.significance_unpolarized for one in fits])
    assert_median(forecast.significance_constant, [one.significance_constant for one in fits])
    for name, (low, high) in forecast.intervals.items():
        assert_median(forecast.errors[name], [one.errors[name] for one in fits])
        assert_rate([low <= one.parameters[name] <= high for one in fits], 0.683)
