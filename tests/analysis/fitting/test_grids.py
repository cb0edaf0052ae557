"""Bins in a grid, and their mean."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from truth import OPEN, SIGMAS, UNCUT_MODULATION, Toy, assert_rate, assert_recovers, assert_standard_normal

import comptonpol as cp
from comptonpol.analysis.fitting.mean import Mean
from comptonpol.workflow.analyse import Reduced

TOY = Toy(0.5, 0.1)
QUICK = {"method": "mlm", "selection": OPEN, "trials": 0, "mend": False}
GRID = {"time_bins": 2, "energy_bins": [100, 200, 1000], "grid": True}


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


@pytest.mark.slow
@pytest.mark.parametrize("fraction", [0, 0.6])
def test_the_mean_of_a_grid_counts_small_references_once(fraction):
    rng, misses, p_values = np.random.default_rng(3), [], []
    for _ in range(50):
        steady = observation(rng, 8000, lambda time: (fraction, 0), steps=1)
        reduced = Reduced.of(steady, TOY.response(rng, 4000, 4000), QUICK | GRID)
        parts = [axis.between(first, first + 1) for axis in reduced.axes if axis.band for first in (0, 1)]
        mean = Mean([reduced.reduction.dataset("mlm", part) for part in parts])
        misses.append((mean.stokes - [fraction, 0]) / np.sqrt(np.diag(sum(mean.covariance_parts().values()))))
        p_values.append(mean.goodness_of_fit.p_value)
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
