"""The plugin, with the real threeML."""

import importlib.util
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest
from polarimeters import EDGES, SPECTRUM, Flat
from truth import DATA, SIGMAS

import comptonpol as cp

BEAM = {"instrument": "germanium-array", "source": "local:30,0"}
FLUENCE, SECONDS, INDEX = 60, 6, 1.8
# Photons per cm2, s and keV at 300 keV.
NORM = FLUENCE / SECONDS * (INDEX - 1) / 300 / ((100 / 300) ** (1 - INDEX) - 5 ** (1 - INDEX))
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def ml():
    if importlib.util.find_spec("threeML") is None:
        pytest.skip("threeML is not installed")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import threeML
    return threeML


def plugin(angle_deg, fraction=0.6, **options):
    from comptonpol.threeml import PolarizationLike

    events = cp.simulate(
        **BEAM, spectrum=f"powerlaw:{INDEX},100,1500", fluence=FLUENCE, polarization=(fraction, angle_deg),
        light_curve="flat:20,26", sky="balloon", duration=50, seed=1,
    )  # fmt: skip
    observation = cp.Observation(events, on=(20, 26), off=[(0, 20), (26, 50)])
    # The references are so few that their errors matter.
    response = cp.simulate_response(**BEAM, spectrum="powerlaw:1.6,100,1500", photons=200_000)
    return PolarizationLike("compton", observation, response, **options)


def model_of(ml, polarization, ra=10.0, dec=10.0):
    shape = ml.Powerlaw(K=0.02, piv=300, index=-2)
    component = ml.SpectralComponent("main", shape, polarization)
    return ml.Model(ml.PointSource("burst", ra, dec, components=[component])), shape


def fitted(ml, model, *plugins):
    """Each parameter's value and error, by the last word of its path."""
    frame, _ = ml.JointLikelihood(model, ml.DataList(*plugins)).fit(quiet=True)
    return {path.rpartition(".")[2]: (row.value, row.error) for path, row in frame.iterrows()}


def test_without_threeml_the_import_says_what_to_install():
    code = "import sys; sys.modules['astromodels'] = None; import comptonpol.threeml"
    assert b"comptonpol[threeml]" in subprocess.run([sys.executable, "-c", code], capture_output=True).stderr


@pytest.mark.parametrize(("angle_deg", "start"), [(120, 100), (178, 10), (2, 170)])
def test_its_fit_agrees_with_ours_also_across_the_ends_of_the_angle(ml, angle_deg, start):
    like = plugin(angle_deg)
    found = fitted(ml, model_of(ml, ml.LinearPolarization(30, start))[0], like)
    result, spectrum = like.analysis.results["weighted"], like.analysis.spectrum
    error, angle_error = np.diff(result.fraction_interval)[0] / 2, np.diff(result.angle_interval_deg)[0] / 2
    assert found["degree"] == pytest.approx((100 * result.fraction, 100 * error), abs=15 * error)
    assert (found["angle"][0] - result.angle_deg + 90) % 180 == pytest.approx(90, abs=0.15 * angle_error)
    assert found["angle"][1] == pytest.approx(angle_error, rel=0.15)
    index, index_error = spectrum.parameters["index"], spectrum.errors["index"]
    assert found["index"] == pytest.approx((-index, index_error), abs=0.15 * index_error)
    assert found["K"][0] == pytest.approx(NORM, abs=SIGMAS * found["K"][1])


def test_stokes_parameters_of_either_sign(ml):
    like = plugin(120)
    q, u = ml.Constant(k=0.1), ml.Constant(k=0.1)
    fitted(ml, model_of(ml, ml.StokesPolarization(q, u))[0], like)
    result = like.analysis.results["weighted"]
    assert (q.k.value, u.k.value) == pytest.approx((result.q, result.u), abs=0.005)


def test_a_posterior_from_emcee(ml):
    like, polarization = plugin(120), ml.LinearPolarization(55, 118)
    model, shape = model_of(ml, polarization)
    shape.K.prior = ml.Log_uniform_prior(lower_bound=1e-3, upper_bound=1)
    shape.index.prior = ml.Uniform_prior(lower_bound=-3, upper_bound=-1)
    polarization.degree.prior = ml.Uniform_prior(lower_bound=0, upper_bound=100)
    polarization.angle.prior = ml.Uniform_prior(lower_bound=-90, upper_bound=130)
    with pytest.raises(cp.InputError, match="must lie within 0 to 180"):
        like.set_model(model)
    polarization.angle.prior = ml.Uniform_prior(lower_bound=0, upper_bound=180)
    np.random.seed(0)  # noqa: NPY002 - 3ML draws the walkers' starts from the global generator
    bayes = ml.BayesianAnalysis(model, ml.DataList(like))
    bayes.set_sampler("emcee")
    bayes.sampler.setup(n_iterations=500, n_burn_in=300, n_walkers=20, seed=0)
    bayes.sample(quiet=True)
    samples, result = bayes.samples[polarization.degree.path] / 100, like.analysis.results["weighted"]
    error = np.diff(result.fraction_interval)[0] / 2
    # The 10,000 samples are worth some 200 independent ones.
    assert np.median(samples) == pytest.approx(result.fraction, abs=0.5 * error)
    assert samples.std() == pytest.approx(error, rel=SIGMAS / 20)


def test_a_joint_fit_with_a_spectral_plugin_of_3ml(ml):
    like, edges = plugin(120), np.geomspace(20, 300, 41)
    np.random.seed(0)  # noqa: NPY002 - 3ML draws the counts from the global generator
    truth = ml.Powerlaw(K=NORM, piv=300, index=-INDEX)
    other = ml.SpectrumLike.from_function("monitor", truth, edges[:-1], edges[1:], exposure=30)
    alone = fitted(ml, model_of(ml, ml.LinearPolarization(30, 100))[0], like)
    joint = fitted(ml, model_of(ml, ml.LinearPolarization(30, 100))[0], like, other)
    assert joint["index"][1] < 0.7 * alone["index"][1]
    for name, value in {"index": -INDEX, "K": NORM, "degree": 60, "angle": 120}.items():
        assert joint[name][0] == pytest.approx(value, abs=SIGMAS * joint[name][1])


def test_a_binned_polarimeter_gives_the_polarization_alone(ml, tmp_path):
    from comptonpol.threeml import PolarizationLike

    polarimeter = Flat()
    events = polarimeter.write_events(
        tmp_path / "a.pevt", np.random.default_rng(0), 9000 * polarimeter.shares(0.5, 40)
    )
    response = cp.read_response(polarimeter.write_response(tmp_path / "a.prsp"), spectrum=SPECTRUM)
    like = PolarizationLike("flat", cp.Observation(events), response)
    with pytest.raises(cp.InputError, match="Give both one place"):
        like.set_model(model_of(ml, None)[0])
    model, shape = model_of(
        ml, ml.LinearPolarization(30, 60), polarimeter.source.ra.deg, polarimeter.source.dec.deg
    )
    shape.K.fix = shape.index.fix = True
    found = fitted(ml, model, like)
    assert found["angle"][0] == pytest.approx(like.analysis.results["standard"].angle_deg, abs=0.2)


def test_the_manuals_example(ml):
    page, names = (DATA.parents[1] / "docs" / "threeml.md").read_text(), {}
    steady, changing = (part.partition("```")[0] for part in page.split("```python")[1:])
    exec(steady, names)
    result = names["plugin"].analysis.results["weighted"]
    assert names["polarization"].angle.value == pytest.approx(result.angle_deg, abs=0.5)
    exec(changing, names)
    # The two halves' angles have errors of 4 deg, and lie 3 s apart.
    assert names["polarization"].angle.Line.b.value == pytest.approx(0, abs=SIGMAS * 2)


def test_plugins_that_share_a_response_count_its_error_once(ml):
    from comptonpol.threeml import PolarizationLike

    beam = {**BEAM, "spectrum": f"powerlaw:{INDEX},100,1500"}
    # Its error is larger than that of either run's counts.
    response = cp.simulate_response(**beam, photons=40_000)
    runs = [cp.simulate(**beam, photons=100_000, polarization=(0.4, 20), seed=seed) for seed in (1, 2, 3)]
    options = {"with_spectrum": False, "fit_spectrum": False}
    plugins = [
        PolarizationLike(f"run{number}", cp.Observation(events), response, **options)
        for number, events in enumerate(runs)
    ]
    model, shape = model_of(ml, ml.StokesPolarization(ml.Constant(k=0), ml.Constant(k=0)))
    shape.K.free = shape.index.free = False
    frame, _ = ml.JointLikelihood(model, ml.DataList(*plugins)).fit(quiet=True)
    mean = cp.combine([one.analysis for one in plugins]).results["weighted"]
    errors = np.sqrt(np.diag(mean.covariance))
    assert frame.error.to_numpy() == pytest.approx(errors, rel=0.1)
    assert frame.value.to_numpy() == pytest.approx([mean.q, mean.u], abs=0.2 * errors.min())
    again = PolarizationLike("again", cp.Observation(runs[0]), response, **options)
    with pytest.raises(cp.InputError, match="same events"):
        ml.JointLikelihood(model, ml.DataList(plugins[0], again)).fit(quiet=True)


WIDE = {**BEAM, "spectrum": f"powerlaw:{INDEX},100,1500"}


@pytest.fixture(scope="module")
def response():
    return cp.simulate_response(**WIDE, photons=600_000)


def like_of(events, response, name="compton", on=None, off=None, **options):
    from comptonpol.threeml import PolarizationLike

    return PolarizationLike(name, cp.Observation(events, on=on, off=off), response, **options)


def fixed_spectrum(ml, polarization, index=INDEX):
    model, shape = model_of(ml, polarization)
    shape.index.value, shape.K.value = -index, NORM
    shape.K.fix = shape.index.fix = True
    return model


def step_in_energy(ml, value):
    """A function that is 0 below 400 keV, and has a free value above."""
    step = ml.StepFunction(lower_bound=400, upper_bound=1e5, value=value)
    step.lower_bound.fix = step.upper_bound.fix = True
    return step


def constant(ml, value):
    function = ml.Constant(k=value)
    function.k.fix = True
    return function


def hard_photons_polarized(seed, photons=600_000):
    truth = cp.models.EnergyStep(
        energy=400, fraction_below=0, angle_below_deg=0, fraction_above=0.75, angle_above_deg=30
    )
    return cp.simulate(**WIDE, photons=photons, polarization=truth, seed=seed)


def test_a_polarization_that_depends_on_energy_is_folded(ml, response):
    own = "energy-step:energy=400,fraction_below=0,angle_below_deg=0,angle_above_deg=30"
    like = like_of(hard_photons_polarized(1), response, with_spectrum=False, models=own)
    model = fixed_spectrum(ml, ml.LinearPolarization(step_in_energy(ml, 40), constant(ml, 30)))
    degree, error = fitted(ml, model, like)["value"]
    assert degree == pytest.approx(75, abs=SIGMAS * error)
    ours = like.analysis.models["energy-step"]
    expected = 100 * ours.parameters["fraction_above"], 100 * ours.errors["fraction_above"]
    assert (degree, error) == pytest.approx(expected, abs=0.3 * error)


def test_a_slope_is_measured_and_its_errors_are_shared_once(ml):
    # The references are so few that their errors matter.
    response = cp.simulate_response(**WIDE, photons=100_000)
    truth = cp.models.Function(lambda time, energy, phase: (0.1 + 5e-4 * energy, 0 * energy))
    runs = [cp.simulate(**WIDE, photons=400_000, polarization=truth, seed=seed) for seed in (1, 2, 3)]
    options = {"with_spectrum": False, "fit_spectrum": False}
    plugins = [like_of(events, response, f"run{n}", **options) for n, events in enumerate(runs)]
    model = fixed_spectrum(ml, ml.StokesPolarization(ml.Line(a=0.2, b=1e-4), constant(ml, 0)))
    found = fitted(ml, model, *plugins)
    line = cp.models.Function(
        lambda time, energy, phase, a, b: (a + b * energy, 0 * energy), a=(-1, 1), b=(-1e-3, 2e-3)
    )
    (ours,) = cp.combine([one.analysis for one in plugins], models=line).models.values()
    for name, value in {"a": 0.1, "b": 5e-4}.items():
        assert found[name][0] == pytest.approx(value, abs=SIGMAS * found[name][1])
        assert found[name][1] == pytest.approx(ours.errors[name], rel=0.15)


def test_the_folding_follows_the_models_spectrum(ml, response):
    like = like_of(hard_photons_polarized(1), response, with_spectrum=False)
    degrees = [
        fitted(
            ml, fixed_spectrum(ml, ml.LinearPolarization(step_in_energy(ml, 40), constant(ml, 30)), one), like
        )
        for one in (INDEX - 1, INDEX, INDEX + 1)
    ]
    # With more hard photons behind each measured energy, each needs less polarization.
    assert degrees[0]["value"][0] < degrees[1]["value"][0] < degrees[2]["value"][0]


def test_a_plugin_can_go_to_another_process(ml, response):
    like = like_of(hard_photons_polarized(1, 100_000), response)
    copy = pickle.loads(pickle.dumps(like))
    model = fixed_spectrum(ml, ml.LinearPolarization(step_in_energy(ml, 40), constant(ml, 30)))
    values = []
    for one in (like, copy):
        one.set_model(model)
        values.append(one.get_log_like())
    assert values[0] == pytest.approx(values[1])


def test_without_true_energies_such_a_model_is_refused(ml, geant4_response):
    like = like_of(DATA / "burst-bright.tra.gz", geant4_response, on=(500, 510), off=(400, 500))
    like.set_model(fixed_spectrum(ml, ml.LinearPolarization(constant(ml, 50), constant(ml, 30))))
    assert np.isfinite(like.get_log_like())
    like.set_model(fixed_spectrum(ml, ml.LinearPolarization(step_in_energy(ml, 40), constant(ml, 30))))
    with pytest.raises(cp.InputError, match=r"true energies.*Use `simulate_response`"):
        like.get_log_like()


def test_a_binned_polarimeter_weighs_each_energy_by_its_modulation(ml, tmp_path):
    flat = Flat()
    # Fully polarized above 400 keV, where this polarimeter's modulation is lowest.
    along, across = (flat.areas(flat.electric(angle)) * -np.diff(1 / EDGES) for angle in (40, 130))
    counts = np.where(EDGES[:-1] >= 400, along, (along + across) / 2).sum(axis=1)
    events = flat.write_events(tmp_path / "a.pevt", np.random.default_rng(0), 2e6 * counts / counts.sum())
    like = like_of(events, cp.read_response(flat.write_response(tmp_path / "a.prsp"), spectrum=SPECTRUM))
    model = fixed_spectrum(ml, ml.LinearPolarization(step_in_energy(ml, 40), constant(ml, 40)), 2)
    model.burst.position.ra, model.burst.position.dec = flat.source.ra.deg, flat.source.dec.deg
    degree, error = fitted(ml, model, like)["value"]
    assert degree == pytest.approx(100, abs=SIGMAS * error) and error < 15


def swinging(ml, unit="s"):
    """A model whose angle is a straight line in time, with its variable."""
    polarization, time = ml.LinearPolarization(40, 90), ml.IndependentVariable("time", 0, unit)
    model, shape = model_of(ml, polarization)
    model.add_independent_variable(time)
    model.link(polarization.angle, time, ml.Line(a=30, b=15))
    return model, shape, time


def burst_that_swings(light_curve, **scene):
    truth = cp.models.Rotation(fraction=0.7, angle_deg=20, rate_deg_per_s=20, time=20)
    return cp.simulate(**WIDE, polarization=truth, light_curve=light_curve, duration=50, seed=1, **scene)


def test_tagged_plugins_fit_an_angle_that_turns(ml, response):
    events = burst_that_swings("pulse:20,21,26", fluence=300, sky="balloon")
    model, shape, time = swinging(ml)
    shape.K.fix = shape.index.fix = True
    plugins = []
    for start in (20, 22, 24):
        plugins.append(
            like_of(events, response, f"at{start}", (start, start + 2), (0, 20), with_spectrum=False)
        )
        # The variable counts from the burst's start.
        plugins[-1].tag = time, start - 20, start - 18
    found = fitted(ml, model, *plugins)
    for name, value in {"degree": 70, "a": 20, "b": 20}.items():
        assert found[name][0] == pytest.approx(value, abs=SIGMAS * found[name][1])
    assert time.value == 0


@pytest.mark.parametrize("sky_scale", [0.01, 30])
def test_an_interval_is_averaged_as_the_data_are(ml, response, sky_scale):
    events = burst_that_swings("pulse:20,20.5,26", fluence=500, sky="balloon", sky_scale=sky_scale)
    like = like_of(events, response, on=(20, 26), off=(0, 20), with_spectrum=False)
    model, shape, time = swinging(ml)
    line = model.burst.spectrum.main.polarization.angle.Line
    line.b.value = 20
    shape.K.fix = shape.index.fix = line.b.fix = True
    like.tag = time, 0, 6
    found = fitted(ml, model, like)
    for name, value in {"degree": 70, "a": 20}.items():
        assert found[name][0] == pytest.approx(value, abs=SIGMAS * found[name][1])
    # An even mean over the time would be off by some 25 deg.
    assert found["a"][1] < 3


@pytest.mark.parametrize("is_function", [False, True])
def test_3mls_results_keep_a_link_of_the_polarization(ml, response, is_function):
    like = like_of(burst_that_swings("flat:20,26", fluence=FLUENCE), response, on=(20, 26))
    degree, angle = (ml.Constant(k=40), ml.Constant(k=80)) if is_function else (40, 80)
    model = fixed_spectrum(ml, polarization := ml.LinearPolarization(degree, angle))
    model.add_independent_variable(time := ml.IndependentVariable("time", 0, "s"))
    model.link(degree.k if is_function else polarization.degree, time, law := ml.Line(a=40, b=0))
    law.b.fix, like.tag = True, (time, 3)
    # The angle comes after the law's parameter, whose samples it would otherwise get.
    found = fitted(ml, model, like)
    result = like.analysis.results["weighted"]
    assert found["a"][0] == pytest.approx(100 * result.fraction, abs=0.2 * found["a"][1])
    angle, error = found["k" if is_function else "angle"]
    assert angle == pytest.approx(result.angle_deg, abs=0.2 * error)


def test_the_spectrum_follows_the_tag(ml, response):
    like = like_of(burst_that_swings("flat:20,26", fluence=FLUENCE), response, on=(20, 26))
    model, shape = model_of(ml, ml.LinearPolarization(30, 80))
    shape.K.value, shape.index.value = NORM, -INDEX
    like.set_model(model)
    steady = like.get_log_like()
    model.add_independent_variable(time := ml.IndependentVariable("time", 1, "min"))
    # The flux rises from nothing at 20 s, and has the steady one's value at 23 s.
    model.link(shape.K, time, ml.Line(a=-20 * NORM / 3, b=60 * NORM / 3))
    like.set_model(model)
    with pytest.raises(cp.InputError, match="depends on time, and compton has no `tag`"):
        like.get_log_like()
    for tag in ((time, 23 / 60), (time, 20 / 60, 26 / 60), (time, 0, 1)):
        like.tag = tag
        assert like.get_log_like() == pytest.approx(steady, abs=1e-6)
    like.tag = time, 20, 26
    with pytest.raises(cp.InputError, match="runs from 20 to 26 min"):
        like.get_log_like()
