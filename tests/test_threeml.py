"""The plugin, with the real threeML."""

import importlib.util
import subprocess
import sys
import warnings

import numpy as np
import pytest
from polarimeters import SPECTRUM, Flat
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
    exec(page.partition("```python")[2].partition("```")[0], names)
    result = names["plugin"].analysis.results["weighted"]
    assert names["polarization"].angle.value == pytest.approx(result.angle_deg, abs=0.5)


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
