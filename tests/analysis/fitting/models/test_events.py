"""Models fitted to events whose truth is known: of every kind of dataset, and of several runs."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from polarimeters import SPECTRUM, Flat
from truth import DATA, OPEN, SIGMAS, UNCUT_MODULATION, WIDEST, Toy

import comptonpol as cp
from comptonpol import models
from comptonpol.data import stream
from comptonpol.data.clock import Clock

TOY = Toy(0.5, 0.1)
QUICK = {"method": "mlm", "selection": OPEN, "trials": 0, "mend": False}
SWING = models.Rotation(fraction=0.7, angle_deg=170, rate_deg_per_s=45, time=2)
UNPOLARIZED, CONSTANT = (models.Constant(fraction=one, angle_deg=30) for one in (0, 0.7))
TRUTHS = [
    SWING,
    models.Step(time=1.5, fraction_before=0.7, angle_before_deg=20, fraction_after=0.6, angle_after_deg=100),
    models.EnergyStep(
        energy=300, fraction_below=0.5, angle_below_deg=120, fraction_above=0.8, angle_above_deg=40
    ),
    models.EnergySlope(
        fraction=0.6, angle_deg=30, fraction_per_decade=0.4, angle_deg_per_decade=90, energy=250
    ),
    models.RotatingVector(fraction=0.7, angle_deg=30, inclination_deg=60, obliquity_deg=45, phase=0.99),
]
UNLIKELY = 2e-4


@pytest.fixture(scope="module")
def response():
    made = TOY.response(np.random.default_rng(0), 50_000, 25_000)
    return made.with_runs(replace(run, true_energy=run.energy) for run in made.runs)


def events_of(truth, counts, rng, times=(0, 4), background_times=(0, 4), ratio=0.5):
    """A source over a lopsided background, and a sample of that."""
    background = TOY.background(rng.poisson(ratio * counts), rng)
    size = len(background)
    time = background_times(size) if callable(background_times) else rng.uniform(*background_times, size)
    background = replace(background, time=time, phase=rng.random(size), true_energy=background.energy)
    sample = cp.Background.from_events(TOY.background(round(4 * ratio * counts), rng), counts=ratio * counts)
    return cp.Events.concatenate([TOY.varying(counts, rng, truth, times), background]), sample


def observation(truth, counts, rng, on=(0, 4), **options):
    events, background = events_of(truth, counts, rng, **{"times": on, "background_times": on} | options)
    return cp.Observation(events, on=on, background=background)


def asked(truth):
    """The model with all free, but for the time or energy at which its angle holds."""
    pivot = {"rotation": "time", "energy-slope": "energy"}.get(truth.name)
    return type(truth)(**{name: value for name, value in truth.fixed.items() if name == pivot})


def assert_finds(result, truth):
    for name, error in result.errors.items():
        period = 180 if name.startswith("angle") and name.endswith("deg") else 1 if name == "phase" else 1e9
        miss = (result.parameters[name] - truth.fixed[name] + period / 2) % period - period / 2
        assert abs(miss) < SIGMAS * error, (name, result)
        # An estimate of zero would fail the line above.
        assert not name.startswith("fraction") or "per" in name or truth.fixed[name] > SIGMAS * error
    assert result.verdict == "detected" and result.goodness_of_fit.p_value > UNLIKELY, result


@pytest.mark.parametrize("truth", TRUTHS, ids=lambda one: one.name)
def test_each_model_is_recovered(response, truth):
    analysis = cp.analyse(
        observation(truth, 8000, np.random.default_rng(1)), response, models=asked(truth), **QUICK
    )
    assert_finds(analysis.models[truth.name], truth)
    assert set(analysis.to_dict()["models"][truth.name]) >= {
        "parameters",
        "errors",
        "intervals",
        "p_constant",
    }


@pytest.mark.parametrize("method", ["weighted", "standard"])
def test_each_method_serves_with_the_error_of_its_counts(response, method):
    seen = observation(SWING, 8000, np.random.default_rng(2))
    result = cp.analyse(seen, response, models=asked(SWING), **QUICK | {"method": method}).models["rotation"]
    assert_finds(result, SWING)
    assert result.method == method
    assert result.errors["fraction"] < WIDEST * math.sqrt(2 * 12_000) / 8000 / UNCUT_MODULATION


@pytest.mark.slow
def test_a_fast_rotation_on_a_satellites_clock_needs_no_bins(response):
    start, rng = 1.8e9, np.random.default_rng(3)
    truth = models.Rotation(fraction=0.7, angle_deg=20, rate_deg_per_s=2700, time=start + 2)
    model = models.Rotation(rate_deg_per_s=(2000, 3000), time=start + 2)
    seen = observation(truth, 5000, rng, on=(start, start + 4))
    assert_finds(cp.analyse(seen, response, models=model, **QUICK).models["rotation"], truth)


def test_a_function_of_time_and_energy_is_recovered(response):
    def hard_swing(time, energy, phase, fraction, rate):
        double = 2 * np.radians(30 + rate * time * (energy > 250))
        return fraction * np.cos(double), fraction * np.sin(double)

    truth = models.Function(hard_swing, fraction=0.7, rate=40)
    model = models.Function(hard_swing, fraction=(0, 1), rate=(-60, 60))
    analysis = cp.analyse(observation(truth, 8000, np.random.default_rng(4)), response, models=model, **QUICK)
    assert_finds(analysis.models["hard_swing"], truth)


def test_sums_give_what_held_events_give(response, monkeypatch):
    def fitted():
        seen = observation(SWING, 12_000, np.random.default_rng(5))
        return cp.analyse(seen, response, models=asked(SWING), **QUICK)

    held = fitted().models["rotation"]
    monkeypatch.setattr(stream, "MOST_HELD", 4000)
    summed = fitted()
    assert summed.results["mlm"].is_linear_fit
    for name, error in held.errors.items():
        assert summed.models["rotation"].parameters[name] == pytest.approx(
            held.parameters[name], abs=0.5 * error
        )
        assert summed.models["rotation"].errors[name] == pytest.approx(error, rel=0.1)


@pytest.mark.parametrize("truth", [UNPOLARIZED, CONSTANT], ids=str)
def test_pulses_and_a_background_whose_rate_is_not_told_fake_no_change(response, truth):
    """The background looks strongly polarized, and is five times as bright at the start as at the end."""
    rng = np.random.default_rng(6)
    seen = observation(
        truth,
        15_000,
        rng,
        times=lambda count: (rng.choice([0.5, 3], count) + rng.exponential(0.3, count)) % 4,
        background_times=lambda count: rng.exponential(2.5, count) % 4,
        ratio=2,
    )
    for result in cp.analyse(seen, response, models=["rotation", "step"], **QUICK).models.values():
        assert result.verdict == "not detected" and result.p_constant > UNLIKELY
        assert (result.p_unpolarized > UNLIKELY) == (truth is UNPOLARIZED)
        assert result.goodness_of_fit.p_value > UNLIKELY


def test_a_spectrum_that_softens_fakes_no_change(response):
    """The toy's false polarization is twice as large below 250 keV."""
    rng = np.random.default_rng(7)
    events = TOY.varying(40_000, rng, UNPOLARIZED)
    events = replace(events, time=(events.time + 4 * (events.energy < 250)) / 2)
    result = cp.analyse(cp.Observation(events, on=(0, 4)), response, models="step", **QUICK).models["step"]
    assert min(result.p_unpolarized, result.p_constant) > UNLIKELY


def test_the_constant_model_is_the_methods_result_with_a_test_of_fit(response):
    analysis = cp.analyse(
        observation(TRUTHS[1], 8000, np.random.default_rng(8)), response, posterior=True, **QUICK
    )
    constant, result = analysis.models["constant"], analysis.results["mlm"]
    assert constant.parameters == {"fraction": result.fraction, "angle_deg": result.angle_deg}
    assert constant.verdict == result.verdict and "poor-fit" in [one.code for one in constant.findings]
    assert constant.posterior.upper_limits["fraction"] == pytest.approx(result.upper_limit, abs=0.04)


def test_an_ideal_response_serves_for_time_alone():
    events = Toy().varying(5000, np.random.default_rng(9), SWING)
    arguments = {"source": "local:43.5,294", **QUICK}
    assert_finds(
        cp.analyse(cp.Observation(events), "ideal", models=asked(SWING), **arguments).models["rotation"],
        SWING,
    )
    for option in {"models": "energy-step"}, {"true_energy_bins": [100, 400]}:
        with pytest.raises(cp.InputError, match=r"true energies of their photons.*simulate_response"):
            cp.analyse(cp.Observation(events), "ideal", **arguments, **option)


@pytest.mark.parametrize("fraction", [0, 0.8])
def test_a_polarimeter_of_azimuths_finds_a_step(tmp_path, fraction):
    flat, rng = Flat(), np.random.default_rng(10)
    halves = [
        cp.read_events(
            flat.write_events(tmp_path / "a.pevt", rng, 30_000 * flat.shares(fraction, angle), 200)
        )
        for angle in (20, 100)
    ]
    events = cp.Events.concatenate([halves[0][halves[0].time < 104], halves[1][halves[1].time >= 104]])
    seen = cp.Observation(events, on=(100, 110), off=[(0, 100), (110, 200)])
    response = cp.read_response(flat.write_response(tmp_path / "a.prsp"), spectrum=SPECTRUM)
    result = cp.analyse(seen, response, models="step", trials=0).models["step"]
    if not fraction:
        assert result.p_unpolarized > UNLIKELY
        return
    sides = {"fraction_before": 0.8, "angle_before_deg": 20, "fraction_after": 0.8, "angle_after_deg": 100}
    assert_finds(result, models.Step(time=104, **sides))


def test_what_the_data_cannot_show_is_said_plainly(response):
    rng = np.random.default_rng(11)
    swinging, steady = observation(SWING, 6000, rng), observation(CONSTANT, 6000, rng)
    for seen, model, code, words in (
        (swinging, "rotation:rate_deg_per_s=-10..35", "range-edge", "rate_deg_per_s lies at the edge"),
        (steady, "step", "unconstrained", "do not constrain its time"),
        (observation(UNPOLARIZED, 2000, rng), "rotation", "unconstrained", "quote none"),
        (swinging, "step", "poor-fit", "changes in another way"),
    ):
        (result,) = cp.analyse(seen, response, models=model, **QUICK).models.values()
        assert any(one.code == code and words in one.message for one in result.findings), result
    bare = cp.Observation(TOY.source(2000, rng))
    for model, words in (
        ("rotation", "depends on the time"),
        ("rvm", "give `fold`"),
        ("spiral", "Choose from"),
    ):
        with pytest.raises(cp.InputError, match=words):
            cp.analyse(bare, response, models=model, **QUICK)
    for model, words in (
        ("rotation:rate_deg_per_s=-1e6..1e6", "too wide to search"),
        ("rotation:time=1000", "far from the data"),
        ("step:time=20..30", "outside the data, which run from 0 to 4 s"),
        ("energy-slope:energy=10", "outside the data"),
    ):
        with pytest.raises(cp.InputError, match=words):
            cp.analyse(steady, response, models=model, **QUICK)


def test_a_model_is_detected_only_by_its_own_gain(response):
    asked = ["rotation:rate_deg_per_s=-100..-20", "constant:angle_deg=80", "step:time=2,fraction_before=0"]
    seen = observation(SWING.with_settings({"rate_deg_per_s": 20.0}), 6000, np.random.default_rng(15))
    backwards, across, step = cp.analyse(seen, response, models=asked, **QUICK).models.values()
    assert backwards.p_constant > 0.01 and across.verdict == backwards.verdict == "not detected"
    assert "angle_before_deg" not in step.intervals


@pytest.mark.slow
def test_the_interval_of_a_rate_spans_its_aliases(response):
    rng = np.random.default_rng(16)
    events = TOY.varying(
        6000, rng, SWING, lambda count: rng.uniform(0, 1, count) + rng.choice([0, 60], count)
    )
    result = cp.analyse(cp.Observation(events), response, models="rotation", **QUICK).models["rotation"]
    low, high = result.intervals["rate_deg_per_s"]
    assert 0 < low < 45 < high and "aliased" in [one.code for one in result.findings]


@pytest.fixture(scope="module")
def halves(response):
    """Two runs of one swing. The second counts its seconds from a day later, and has another convention."""
    rng, runs = np.random.default_rng(12), []
    for on, day, convention in ((0, 2), 0, "stereographic"), ((2, 4), 1, "relative-z"):
        events, background = events_of(SWING, 4000, rng, on, on)
        events = replace(events, time=events.time - 86_400 * day, clock=Clock(60_000 + day, 0, "TT"))
        seen = cp.Observation(events, on=np.subtract(on, 86_400 * day), background=background)
        runs.append(cp.analyse(seen, response, convention=convention, **QUICK))
    return runs


def test_a_model_is_fitted_to_several_runs_in_memory_stored_or_pickled(halves, tmp_path, monkeypatch):
    joint = cp.combine(halves, models=asked(SWING)).models["rotation"]
    assert_finds(joint, SWING)
    monkeypatch.setattr("comptonpol.report.figures.analysis_figures", lambda analysis: [])
    for number, run in enumerate(halves):
        cp.write_report(run, tmp_path / str(number))
    for runs in [tmp_path / "0", tmp_path / "1"], pickle.loads(pickle.dumps(halves)):
        assert cp.combine(runs, models=asked(SWING)).models["rotation"].to_dict() == joint.to_dict()
    (tmp_path / "1" / "points.npz").replace(tmp_path / "0" / "points.npz")
    with pytest.raises(cp.InputError, match="belongs to another run"):
        cp.combine([tmp_path / "0", tmp_path / "1"], models="rotation")
    with pytest.raises(cp.InputError, match=r"no Stokes points along time\. Fit it again"):
        cp.combine([halves[0], tmp_path / "1"], models="rotation")


def test_runs_that_share_small_references_share_their_error():
    rng = np.random.default_rng(13)
    small = TOY.response(rng, 3000, 3000)
    events = TOY.varying(24_000, rng, CONSTANT)
    model = models.Rotation(rate_deg_per_s=0, time=0)
    whole = cp.analyse(cp.Observation(events), small, models=model, **QUICK)
    joint = cp.combine(
        [cp.analyse(cp.Observation(events[first::4]), small, **QUICK) for first in range(4)], models=model
    )
    expected = math.sqrt(np.trace(whole.results["mlm"].covariance) / 2)
    for analysis in whole, joint:
        errors = analysis.models["rotation"].errors
        sideways = 2 * analysis.models["rotation"].parameters["fraction"] * math.radians(errors["angle_deg"])
        assert math.hypot(errors["fraction"], sideways) / math.sqrt(2) == pytest.approx(expected, rel=0.15)


def test_points_of_format_1_still_serve():
    truth = models.Rotation(fraction=1, angle_deg=30, rate_deg_per_s=45, time=2)
    events = replace(Toy().varying(400, np.random.default_rng(14), truth), phase=None)
    fresh = cp.analyse(cp.Observation(events, on=(0, 4)), "ideal", source="local:43.5,294", **QUICK)
    alone = cp.analyse(cp.Observation(events), "ideal", source="local:43.5,294", models=asked(truth), **QUICK)
    joint = cp.combine([DATA / "run-points-v1", fresh], models=asked(truth)).models["rotation"]
    assert_finds(joint, truth)
    assert joint.errors["rate_deg_per_s"] < 0.85 * alone.models["rotation"].errors["rate_deg_per_s"]
