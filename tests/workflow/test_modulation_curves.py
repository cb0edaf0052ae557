"""Histograms, and tables of azimuths alone."""

import math
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from truth import assert_rate, assert_recovers, assert_standard_normal, pulls

import comptonpol as cp

MU = 0.4


def curve(azimuth_deg, fraction, angle_deg):
    return 1 - MU * fraction * np.cos(2 * np.radians(azimuth_deg - angle_deg))


def centres(bins, span=360, start=0):
    return start + (np.arange(bins) + 0.5) * span / bins


def fit(table, mu=MU, options=None, **observed):
    return cp.analyse(
        cp.Observation(table, **observed), modulation_factor=mu, **{"trials": 0} | (options or {})
    ).results["standard"]


@given(
    st.integers(5, 60),
    st.sampled_from([180, 360]),
    st.floats(-180, 180),
    st.floats(0.1, 1),
    st.floats(1, 179),
)
def test_an_exact_curve_gives_its_polarization_and_the_closed_form(bins, span, start, fraction, angle):
    azimuth = centres(bins, span, start)[::-1]
    result = fit(
        {"azimuth": azimuth, "counts": curve(azimuth, fraction, angle), "error": np.full(bins, 0.01)}
    )
    assert (result.fraction, result.angle_deg) == pytest.approx((fraction, angle), abs=1e-4)
    assert result.mdp99 == pytest.approx(3.035 * 0.01 * math.sqrt(2 / bins) / MU, rel=1e-3)


@pytest.mark.parametrize("fraction", [0, pytest.param(0.7, marks=pytest.mark.slow)])
def test_errors_hold_with_a_counted_background_and_unpolarized_run_and_an_uncertain_factor(fraction):
    rng, azimuth, results = np.random.default_rng(0), centres(12), []
    acceptance, background = (
        1 + 0.4 * np.cos(np.radians(2 * azimuth - 50)),
        200 * (1 + 0.5 * np.sin(np.radians(2 * azimuth))),
    )
    for _ in range(200):
        table = {
            "azimuth": azimuth,
            "counts": rng.poisson(
                600 * acceptance * curve(azimuth, fraction, 30) + background * rng.normal(1, 0.2)
            ),
            "background": rng.poisson(background / 0.5),
            "unpolarized": rng.poisson(1000 * acceptance),
        }
        results.append(
            fit(table, (rng.normal(MU, 0.03), 0.03), background_scale=0.5, background_scale_error=0.2)
        )
    assert_standard_normal([pulls(one, fraction, 30) for one in results])
    assert_rate([one.fraction_interval[0] <= fraction <= one.fraction_interval[1] for one in results], 0.683)
    assert_rate([one.goodness_of_fit.p_value < 0.3 for one in results], 0.3)


@pytest.mark.slow
@pytest.mark.parametrize("trials", [0, 1000])
def test_few_counts_give_no_more_false_detections(trials):
    rng, azimuth = np.random.default_rng(1), centres(36)
    results = [
        fit({"azimuth": azimuth, "counts": rng.poisson(1.2, 36)}, 0.9, {"trials": trials})
        for _ in range(600 if not trials else 200)
    ]
    assert_rate([one.detected for one in results], 0.01)


@pytest.mark.parametrize(("span", "step"), [(360, 0), (180, 0), (360, 45), (360, 2), (180, 22.5)])
def test_azimuths_alone_with_off_intervals(span, step):
    rng = np.random.default_rng(2)

    def drawn(count, fraction, angle):
        azimuth = rng.uniform(-span / 2, span / 2, 2 * count)
        azimuth = np.floor(azimuth / step) * step if step else azimuth
        return azimuth[2 * rng.random(len(azimuth)) < curve(azimuth, fraction, angle)]

    source, background = drawn(200_000, 0.5, 140), drawn(200_000, 1, 20)
    time = np.r_[rng.uniform(4, 5, len(source)), rng.uniform(0, 5, len(background))]
    result = fit({"time": time, "azimuth": np.r_[source, background]}, on=(4, 5), off=(0, 4))
    assert_recovers(result, 0.5, 140)
    assert result.convention == "histogram" and not result.warnings


def test_a_curve_with_a_harmonic_that_polarization_cannot_cause_is_no_detection():
    azimuth = centres(18)
    counts = 5000 * (1 + 0.1 * np.cos(np.radians(azimuth)) + 0.04 * np.cos(np.radians(2 * azimuth)))
    assert fit({"azimuth": azimuth, "counts": np.random.default_rng(3).poisson(counts)}).verdict == "doubtful"


def test_the_command_reads_it_as_people_save_it(command):
    azimuth = centres(6, 180)
    rows = [
        f"{angle:g};{count:.0f}" for angle, count in zip(azimuth, 1e4 * curve(azimuth, 0.5, 40), strict=True)
    ]
    Path("a.csv").write_text("\n".join(["The azimuth and the counts", "Angle [deg];N", *rows]))
    line = [
        "fit",
        "a.csv",
        "--columns",
        "azimuth=Angle,counts=N",
        "--modulation-factor",
        "0.4:0.02",
        "--trials",
        200,
    ]
    document = command.json(*line, "--out", "run")
    result = document["results"]["standard"]
    assert (result["fraction"], result["angle_deg"]) == pytest.approx((0.5, 40), abs=0.01)
    assert np.trace(result["covariance_parts"]["polarized"]) == pytest.approx(0.025**2, rel=0.01)
    assert cp.plot(cp.read_analysis("run"), "counts").axes[0].get_xlim() == (0, 180)
    assert command.json("info", *line[1:4])["kind"] == "histogram"
    assert "Give it alone" in command.error(*line, "--on", "0:1")
    assert "Drop --convention" in command.error(*line, "--convention", "iau")
    assert "needs times" in command.error(*line, "--time-bins", 2)
    assert "only azimuths" in command.error(*line[:4], "--ideal", "--source", "local:0,0")


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"azimuth": centres(8, 270), "counts": np.ones(8)}, "span 270 deg"),
        ({"azimuth": np.arange(0, 361, 30), "counts": np.ones(13)}, "span 390 deg"),
        ({"azimuth": np.radians(centres(8)), "counts": np.ones(8)}, "radians"),
        ({"azimuth": np.delete(centres(9), 4), "counts": np.ones(8)}, "equal bins"),
        ({"azimuth": centres(4), "counts": np.full(4, 50)}, "cannot measure both"),
        ({"azimuth": centres(8), "counts": np.full(8, 1.5)}, "bin 1: counts 1.5 is no count"),
        ({"azimuth": centres(8), "counts": np.r_[np.ones(7), np.nan]}, "bin 8: counts nan"),
        ({"azimuth": centres(8), "counts": np.ones(8), "error": np.zeros(8)}, "not positive"),
        (
            {"azimuth": centres(8), "counts": np.full(8, 50), "sigma": np.ones(8)},
            "'sigma', which would not be used",
        ),
        ({"azimuth": centres(8), "n": np.full(8, 50)}, "as a histogram's do"),
        ({"azimuth": centres(8), "counts": np.full(8, 50), "background": np.full(8, 60)}, "more background"),
    ],
)
def test_a_doubtful_histogram_is_refused(columns, words):
    with pytest.raises(cp.InputError, match=words):
        fit(Table(columns))


def test_a_word_in_a_title_does_not_make_a_table_of_azimuths(tmp_path):
    (tmp_path / "a.txt").write_text("# azimuth\n# 294\nenergy theta eta\n300 80 10\n200 70 40\n")
    assert cp.read_events(tmp_path / "a.txt").energy.tolist() == [300, 200]


def test_errors_that_come_from_few_counts_bias_nothing():
    rng, azimuth, results = np.random.default_rng(4), centres(360), []
    acceptance = 1 + 0.4 * np.cos(np.radians(2 * azimuth))
    for _ in range(40):
        counts = rng.poisson(10 * acceptance)
        results.append(
            fit(
                {
                    "azimuth": azimuth,
                    "counts": counts,
                    "error": np.sqrt(np.maximum(counts, 1)),
                    "unpolarized": acceptance,
                }
            )
        )
    assert_standard_normal([pulls(one, 0, 0) for one in results])


def test_a_mask_and_a_scaled_curve_are_not_taken_for_few_counts():
    azimuth, mask = centres(12), np.arange(12) != 3
    result = fit(
        {
            "azimuth": azimuth,
            "counts": mask * curve(azimuth, 0.5, 40),
            "error": np.full(12, 0.02),
            "unpolarized": mask,
        }
    )
    assert result.fraction == pytest.approx(0.5) and result.detected and not result.warnings
