"""One model fitted to several datasets, and bins in a grid."""

import json
import math
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pytest
from truth import OPEN, SIGMAS, UNCUT_MODULATION, Toy, assert_rate, assert_recovers, assert_standard_normal

import comptonpol as cp
from comptonpol.analysis.models import MODELS
from comptonpol.analysis.models.model import Model
from comptonpol.workflow.analyse import Reduced

TOY = Toy(0.5, 0.1)
QUICK = {"method": "mlm", "selection": OPEN, "trials": 0, "mend": False}
GRID = {"time_bins": 2, "energy_bins": [100, 200, 1000], "grid": True}


class Swing(Model):
    parameters: ClassVar = {"fraction": (0, 2), "angle_deg": (-90, 270), "rate": (-40, 40)}

    def stokes(self, photons, fraction, angle_deg, rate):
        double = 2 * np.radians(angle_deg + rate * (photons.time - 2))
        return fraction * np.cos(double), fraction * np.sin(double)


@pytest.fixture(scope="module")
def response():
    return TOY.response(np.random.default_rng(0), 30_000, 15_000)


def observation(rng, counts, polarization, steps=16):
    """Four seconds of a source whose (fraction, angle) is that function of time, over a background."""
    parts = [TOY.background(rng.poisson(counts / 2), rng)]
    parts = [replace(parts[0], time=rng.uniform(0, 4, len(parts[0])))]
    for start in np.arange(steps) * 4 / steps:
        part = TOY.source(rng.poisson(counts / steps), rng, *polarization(start + 2 / steps))
        parts.append(replace(part, time=start + rng.uniform(0, 4 / steps, len(part))))
    background = cp.Background.from_events(TOY.background(2 * counts, rng), counts=counts / 2)
    return cp.Observation(cp.Events.concatenate(parts), on=(0, 4), background=background)


def test_a_model_of_the_list_recovers_a_swing(response, monkeypatch):
    monkeypatch.setitem(MODELS, "swing", Swing)
    swinging = observation(np.random.default_rng(1), 12_000, lambda time: (0.7, 50 + 25 * (time - 2)))
    reduced = Reduced.of(swinging, response, QUICK | {"time_bins": 4})
    fit, truth = reduced.fit("swing"), {"fraction": 0.7, "angle_deg": 50, "rate": 25}
    found = fit.parameters | {"angle_deg": fit.parameters["angle_deg"] % 180}
    for name, value in truth.items():
        assert found[name] == pytest.approx(value, abs=SIGMAS * fit.errors[name])
        assert fit.errors[name] < value / 10
    assert fit.goodness_of_fit.p_value > 1e-4 > 1e-10 > reduced.fit("constant").goodness_of_fit.p_value
    assert list(reduced.fit(Swing(rate=25)).parameters) == ["fraction", "angle_deg"]


def test_a_model_is_averaged_over_the_sources_own_counts(response):
    """Most photons of each bin come at its start, when the angle is 20 deg less than at its middle."""
    rng, parts = np.random.default_rng(5), []
    for start in (0, 2):
        part = TOY.source(6000, rng, 0.7, 50 + 25 * (start + 0.2 - 2))
        parts.append(replace(part, time=start + rng.uniform(0, 0.4, len(part))))
    steady = TOY.background(12_000, rng)
    events = cp.Events.concatenate([*parts, replace(steady, time=rng.uniform(0, 4, len(steady)))])
    background = cp.Background.from_events(TOY.background(40_000, rng), counts=len(steady))
    observation = cp.Observation(events, on=(0, 4), background=background)
    fit = Reduced.of(observation, response, QUICK | {"time_bins": 2}).fit(Swing(rate=25, angle_deg=[0, 180]))
    assert fit.parameters["angle_deg"] == pytest.approx(50, abs=SIGMAS * fit.errors["angle_deg"])
    assert fit.errors["angle_deg"] < 2


def test_what_a_model_cannot_do_is_refused(response):
    steady = observation(np.random.default_rng(2), 3000, lambda time: (0, 0), steps=1)
    for bins, model, words in (
        ({"time_bins": 2}, "spiral", "Choose from constant"),
        ({}, "constant", "one kind of bins"),
        (GRID | {"grid": False}, "constant", "one kind of bins"),
        ({"time_bins": 1}, Swing(), "do not constrain|at an end of its range"),
    ):
        with pytest.raises(cp.InputError, match=words):
            _ = Reduced.of(steady, response, QUICK | bins).fit(model).errors
    with pytest.raises(cp.InputError, match="no parameter 'speed'"):
        Swing(speed=1)


@pytest.mark.slow
@pytest.mark.parametrize("fraction", [0, 0.6])
def test_a_fit_to_a_grid_counts_small_references_once(fraction):
    rng, misses, p_values = np.random.default_rng(3), [], []
    for _ in range(50):
        steady = observation(rng, 8000, lambda time: (fraction, 0), steps=1)
        fit = Reduced.of(steady, TOY.response(rng, 4000, 4000), QUICK | GRID).fit("constant")
        misses.append((fit.values - [fraction, 0]) / list(fit.errors.values()))
        p_values.append(fit.goodness_of_fit.p_value)
    assert_standard_normal(misses)
    assert_rate(np.less(p_values, 0.3), 0.3)


@pytest.fixture(scope="module")
def hard_and_late():
    """Only the photons above 200 keV of the second half are polarized."""
    rng = np.random.default_rng(4)
    early, late, polarized = (TOY.source(10_000, rng, fraction, 70) for fraction in (0, 0, 0.8))
    late = cp.Events.concatenate([late[late.energy < 200], polarized[polarized.energy >= 200]])
    halves = [
        replace(one, time=start + rng.uniform(0, 2, len(one))) for start, one in ((0, early), (2, late))
    ]
    return cp.Events.concatenate(halves)


def assert_finds_the_polarized_corner(analysis):
    for band, fractions in (("100 to 200", (0, 0)), ("200 to 1000", (0, 0.8))):
        row = analysis.bins[f"time at {band} keV"]["mlm"]
        for result, fraction in zip(row.results, fractions, strict=True):
            assert_recovers(result, fraction, 70, modulation=UNCUT_MODULATION, references=(14_000, 14_000))
        assert (row.constancy.p_value < 1e-4) == any(fractions)


def test_a_grid_is_fitted_stored_and_shown(response, hard_and_late, tmp_path):
    analysis = cp.analyse(cp.Observation(hard_and_late, on=(0, 4)), response, **QUICK, **GRID)
    assert_finds_the_polarized_corner(analysis)
    corners = [one for one in analysis.to_dict()["bins"] if {"time", "energy"} <= one.keys()]
    assert sum(one["results"]["mlm"]["counts"] for one in corners) == analysis.results["mlm"].counts
    assert len(analysis.to_table()) == 1 + 2 + 2 + 4
    cp.write_report(analysis, tmp_path)
    stored = cp.read_analysis(tmp_path)
    assert_finds_the_polarized_corner(stored)
    assert stored.to_dict() == json.loads(analysis.to_json()) and str(stored) == str(analysis)
    assert len(list(tmp_path.glob("bins-*.png"))) == 4
    with pytest.raises(cp.InputError, match="Give both"):
        cp.analyse(cp.Observation(hard_and_late), response, time_bins=2, grid=True)


def test_an_error_that_combined_bins_share_hides_no_change(response):
    rng, options = np.random.default_rng(6), QUICK | {"time_bins": 2, "systematic_floor": 0.1}
    steps = (observation(rng, 30_000, lambda time: (0.3 + 0.2 * (time > 2), 30), steps=2) for _ in range(2))
    runs = [cp.analyse(one, response, **options) for one in steps]
    own, joint = (
        [one.bins["time"]["mlm"].constancy.statistic for one in each] for each in (runs, [cp.combine(runs)])
    )
    # Like differences of independent runs add up, less what they differ by.
    assert 0 < sum(own) - SIGMAS**2 < joint[0] < 1.1 * sum(own)


def test_combine_keeps_the_bins_that_match(response, hard_and_late, tmp_path):
    def run(events, **bins):
        return cp.analyse(cp.Observation(events, on=(0, 4)), response, **QUICK, **GRID | bins)

    whole, joint = run(hard_and_late), cp.combine([run(hard_and_late[first::2]) for first in (0, 1)])
    assert_finds_the_polarized_corner(joint)
    for axis, by_method in whole.bins.items():
        for one, other in zip(joint.bins[axis]["mlm"].results, by_method["mlm"].results, strict=True):
            error = math.sqrt(np.trace(other.covariance) / 2)
            assert math.dist((one.q, one.u), (other.q, other.u)) < 0.3 * error
            # The references' error, a quarter of the variance, would shrink if it were not shared.
            assert math.sqrt(np.trace(one.covariance) / 2) == pytest.approx(error, rel=0.03)
    cp.write_report(joint, tmp_path)
    assert cp.read_analysis(tmp_path).to_dict() == json.loads(joint.to_json())
    unlike = cp.combine([run(hard_and_late[::2]), run(hard_and_late[1::2], time_bins=3)])
    assert list(unlike.bins) == ["energy"] and "time" in unlike.facts["bins left out"]
