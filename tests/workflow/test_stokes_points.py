"""Fits to a table of Stokes points, against closed forms."""

import inspect

import numpy as np
import pytest
from astropy.table import Table
from scipy.special import logsumexp
from truth import SIGMAS

import comptonpol as cp
from comptonpol import models
from comptonpol.workflow.features import STOKES_POINTS

RATE, HOUR = "rate_deg_per_s", 3600


def turning(start, stop, fraction, angle_deg, rate):
    """The mean q + iu over each interval, of an angle that turns at a steady rate from the time 0."""
    middle = angle_deg + rate * (start + stop) / 2
    return fraction * np.exp(2j * np.radians(middle)) * np.sinc(rate * (stop - start) / 180)


def table_of(stokes, error, seed=None, **places):
    """Those q + iu as a table; with a seed, they get their noise."""
    if seed is not None:
        stokes = stokes + error * np.random.default_rng(seed).normal(size=(len(stokes), 2)) @ [1, 1j]
    errors = np.full(len(stokes), error)
    return {**places, "q": stokes.real, "u": stokes.imag, "q_error": errors, "u_error": errors}


def swing(rate=4.0, error=0.05, seed=0):
    start = np.arange(12) * 5.0
    return table_of(turning(start, start + 5, 0.3, 20, rate), error, seed, start=start, stop=start + 5)


def fitted(table, model=None, **options):
    return cp.analyse(cp.Observation(table), models=model, **options)


def codes(outcome):
    return [one.code for one in outcome.findings]


def test_the_mean_is_the_weighted_one_and_has_no_counts():
    table = {"time": [0, 1], "q": [0.1, 0.4], "u": [0.2, 0.2], "q_error": [0.1, 0.2], "u_error": [0.1, 0.1]}
    analysis = fitted(table)
    result = analysis.results["table"]
    assert (result.q, result.u) == pytest.approx((0.16, 0.2))
    assert np.array(result.covariance) == pytest.approx(np.diag([0.008, 0.005]))
    assert result.goodness_of_fit.chi_square == pytest.approx(0.3**2 / 0.05)
    assert result.goodness_of_fit.degrees_of_freedom == 2 and not analysis.warnings
    assert not [name for name in analysis.to_table().colnames if "counts" in name or "calibration" in name]
    assert "counts" not in str(analysis) and analysis.to_dict()["results"]["table"]["counts"] is None


def test_a_floor_is_shared_by_all_rows():
    plain, floored = (fitted(swing(), "rotation", systematic_floor=floor) for floor in (0, 0.1))
    added = np.subtract(floored.results["table"].covariance, plain.results["table"].covariance)
    assert added == pytest.approx(0.1**2 * np.eye(2))
    # An offset cannot fake a turn.
    assert floored.models["rotation"].verdict == "detected"


def test_a_rotation_is_averaged_over_each_row():
    # The angle turns by 50 deg within a row, which takes an eighth of its fraction.
    analysis = fitted(swing(rate=10, seed=None), models.Rotation(time=0))
    expected = {"fraction": 0.3, "angle_deg": 20, RATE: 10, "time": 0}
    assert analysis.models["rotation"].parameters == pytest.approx(expected, rel=1e-3)
    assert codes(analysis) == ["varying-polarization"]


def test_the_bayes_factors_are_those_of_a_brute_force_integral():
    table = swing(rate=1.5, error=0.15)
    model = models.Rotation(fraction=(0, 0.6), rate_deg_per_s=(-5, 5))
    posterior = fitted(table, model, posterior=True).models["rotation"].posterior
    data = table["q"] + 1j * table["u"]

    def ln_evidence(rates):
        fraction, angle, rate = np.ix_((np.arange(60) + 0.5) / 100, np.arange(0, 180, 3), rates)
        each = zip(table["start"], table["stop"], data, strict=True)
        squares = sum(abs(one - turning(*ends, fraction, angle, rate)) ** 2 for *ends, one in each)
        return logsumexp(-(squares - np.sum(abs(data) ** 2)) / (2 * 0.15**2)) - np.log(squares.size)

    rotating, constant = ln_evidence((np.arange(200) + 0.5) / 20 - 5), ln_evidence([0.0])
    assert posterior.ln_bayes_unpolarized == pytest.approx(rotating, abs=0.02)
    assert posterior.ln_bayes_constant == pytest.approx(rotating - constant, abs=0.02)


def test_a_rate_that_the_sampling_aliases():
    time = np.arange(12) * 10.0
    table = table_of(turning(time, time, 0.3, 20, 3), 0.05, 0, time=time)
    usual = fitted(table, "rotation").models["rotation"]
    assert usual.parameters[RATE] == pytest.approx(3, abs=SIGMAS * usual.errors[RATE])
    assert not usual.warnings
    # Between two points, a further 18 deg/s turn the angle back to where it was.
    assert "aliased" in codes(fitted(table, models.Rotation(rate_deg_per_s=(-30, 30))))


def test_a_best_fit_at_the_edge_of_its_range():
    result = fitted(swing(), models.Rotation(rate_deg_per_s=(0, 3.5))).models["rotation"]
    assert result.parameters[RATE] == pytest.approx(3.5) and "range-edge" in codes(result)


def test_a_slope_in_energy():
    edges = np.geomspace(100, 1000, 9)
    stokes = (0.4 + 0.3 * np.log10(np.sqrt(edges[1:] * edges[:-1]) / 300)) * np.exp(2j * np.radians(70))
    table = table_of(stokes, 0.01, energy_lo=edges[:-1], energy_hi=edges[1:], start=[0] * 8, stop=[9] * 8)
    found = fitted(table, "energy-slope:energy=300").models["energy-slope"].parameters
    assert [found[name] for name in ("fraction", "fraction_per_decade", "angle_deg")] == pytest.approx(
        [0.4, 0.3, 70], rel=1e-3
    )
    with pytest.raises(
        cp.InputError, match="depends on the time, in which the rows of the table do not differ"
    ):
        fitted(table, "rotation")


def test_a_row_of_phase_may_run_through_one():
    table = table_of(np.array([0.3, 0.15, 0.0]), 0.01, phase_lo=[0.1, 0.9, 0.5], phase_hi=[0.5, 0.1, 0.9])
    model = models.Function(lambda time, energy, phase, q: (q * (phase < 0.5), 0 * phase), q=(0, 1))
    (result,) = fitted(table, model).models.values()
    assert result.parameters["q"] == pytest.approx(0.3, abs=1e-4)
    assert result.goodness_of_fit.chi_square == pytest.approx(0, abs=1e-3)


def test_one_row_gives_a_credible_limit():
    analysis = fitted(table_of(np.zeros(1, complex), 0.1, start=[0], stop=[1]), posterior=True)
    # For a flat prior on the fraction, the posterior is half of a Gaussian.
    assert analysis.models["constant"].posterior.upper_limits["fraction"] == pytest.approx(0.1645, rel=0.05)


def test_the_command_writes_a_report_that_is_read_back(command, tmp_path):
    Table(swing()).write(tmp_path / "points.csv")
    options = "--model", "rotation", "--posterior", "--convention", "iau"
    document = command.json("fit", "points.csv", *options, "--out", "run")
    direct = fitted(swing(), "rotation", posterior=True)
    assert document["models"]["rotation"]["parameters"] == direct.models["rotation"].parameters
    assert document["convention"] == "iau" and document["stokes_points"]["time"] == [0, 60]
    assert list(document["provenance"]["inputs"]) == ["points.csv"]
    stored = cp.read_analysis("run")
    assert stored.to_dict() == document and "nothing was rotated" in stored.facts["assumed"]
    assert stored.to_table().colnames == direct.to_table().colnames
    stored.to_table().write(tmp_path / "table.tex")
    page = (tmp_path / "run" / "report.html").read_text()
    assert "We fitted 12 measurements" in page and "nan counts" not in page
    assert command.json("info", "points.csv")["kind"] == "stokes points"


def test_two_tables_combine_like_one():
    table, options = swing(), {"source": "icrs:83.6,22", "convention": "iau"}
    parts = [{name: column[rows] for name, column in table.items()} for rows in (slice(5), slice(5, None))]
    joint = cp.combine([fitted(part, **options) for part in parts], models="rotation")
    whole = fitted(table, "rotation")
    with pytest.raises(cp.InputError, match="run 1 does not say where its source lies"):
        cp.combine([fitted(part, convention="iau") for part in parts])
    assert joint.results["table"].fraction_interval == pytest.approx(whole.results["table"].fraction_interval)
    assert joint.models["rotation"].parameters == pytest.approx(whole.models["rotation"].parameters, rel=1e-3)


@pytest.mark.parametrize(
    "words",
    ["--ideal", "--instrument germanium-array", "--on 0:5", "--method mlm", "--no-mend", "--columns x1=a"],
)
def test_an_option_for_events_is_refused(command, tmp_path, words):
    Table(swing()).write(tmp_path / "points.csv")
    assert f"Drop {words.split()[0]}." in command.error("fit", "points.csv", *words.split())


def test_every_argument_is_used_or_refused():
    used = {"observation", "events", "source", "convention", "models", "posterior", "systematic_floor"}
    used |= {"selection", "trials", "seed"}
    refused = {name.partition("=")[0] for name in STOKES_POINTS.arguments}
    for call in (cp.analyse, cp.Observation):
        assert set(inspect.signature(call).parameters) <= used | refused
    with pytest.raises(cp.InputError, match="Drop `response`"):
        cp.analyse(cp.Observation(swing()), "ideal")


def test_points_are_never_taken_for_events():
    table = swing() | {"azimuth": np.arange(12) ** 2}
    for use in (
        cp.read_events,
        lambda one: cp.Observation([one, one]),
        lambda one: cp.Observation(one).events,
    ):
        with pytest.raises(cp.InputError, match="table of Stokes points, and holds no events"):
            use(table)
    with pytest.raises(cp.InputError, match="give their standard errors"):
        cp.Observation({name: table[name] for name in ("start", "stop", "q", "u")})


def test_gx_13_plus_1(reference_data):
    model = models.Rotation(fraction=(0, 0.3), rate_deg_per_s=(-20 / HOUR, 20 / HOUR))
    analysis = fitted(reference_data / "ixpe" / "gx13-stokes.csv", model, posterior=True)
    constant, rotation = analysis.models["constant"], analysis.models["rotation"]
    # The reference's errors have two digits and are Gaussian, where ours are half of a profile's interval.
    for result, fraction, chi_square, freedom in ((constant, 0.0142, 211, 64), (rotation, 0.0249, 156, 63)):
        assert result.parameters["fraction"] == pytest.approx(fraction, abs=5e-5)
        assert result.errors["fraction"] == pytest.approx(0.0028, abs=1e-4)
        assert result.goodness_of_fit.chi_square == pytest.approx(chi_square, abs=0.5)
        assert result.goodness_of_fit.degrees_of_freedom == freedom and "poor-fit" in codes(result)
    assert HOUR * rotation.parameters[RATE] == pytest.approx(1.73, abs=0.005)
    assert HOUR * rotation.errors[RATE] == pytest.approx(0.21, abs=0.02)
    assert rotation.posterior.ln_bayes_constant == pytest.approx(22.38, abs=0.01)
    assert "varying-polarization" in codes(analysis)
