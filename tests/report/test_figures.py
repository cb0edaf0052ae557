from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from truth import SOURCE, ideal

import comptonpol as cp
from comptonpol.report.contours import contour
from comptonpol.report.figures import analysis_figures


def test_contours_hold_the_errors_of_the_table(geant4_response, geant4_burst):
    result = cp.fit(
        geant4_burst[0],
        geant4_response,
        geant4_burst[1],
        convention="relative-y",
        systematic_floor=0.1,
        trials=0,
    )
    lines = {level: contour(result, level) for level in (0.68, 0.9, 0.99)}
    for level, expected in {0.68: 2.279, 0.9: 4.605, 0.99: 9.210}.items():
        steps = lines[level].T - (result.q, result.u)
        drops = np.sum(steps * np.linalg.solve(result.covariance, steps.T).T, axis=1)
        assert drops == pytest.approx([expected] * len(drops), rel=0.03)


@pytest.mark.parametrize("method", ["mlm", "standard"])
def test_a_non_detection_is_never_shown_as_a_measurement(method):
    result = cp.fit(ideal(30, np.random.default_rng(0)), cp.Response.ideal(SOURCE), method=method, trials=200)
    figure = cp.plot(result)
    assert "no detection" in figure.get_suptitle()
    headline = result.headline()
    assert headline.startswith("No polarization detected") and f"{result.fraction:.3f}" not in headline
    plt.close(figure)


def test_angles_on_either_side_of_zero_are_drawn_together():
    rng = np.random.default_rng(0)
    events = cp.Events.concatenate(
        [ideal(9000, rng, 0.9, 172, "powerlaw:1,100,200"), ideal(9000, rng, 0.9, 8, "powerlaw:1,200,400")]
    )
    binned = cp.fit_bins(events, cp.Response.ideal(SOURCE), energy_bins=[100, 200, 400], trials=0)
    figure = cp.plot(binned, "angle")
    first, second = (line.get_ydata()[0] for line in figure.axes[0].lines if line.get_marker() == "o")
    assert second - first == pytest.approx(binned.results[1].angle_deg + 180 - binned.results[0].angle_deg)
    plt.close(figure)


def labels(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


@pytest.fixture
def axes():
    figure, axes = plt.subplots()
    yield axes
    plt.close(figure)


def test_no_legend_covers_data_or_leaves_out_a_mark(binned_analysis):
    best = replace(
        binned_analysis,
        results={"weighted": binned_analysis.results["weighted"]},
        bins={"time": {"weighted": binned_analysis.bins["time"]["weighted"]}},
        document={**binned_analysis.document, "simulated": {"fraction": 0.8, "angle_deg": 121}},
    )
    for name, figure in analysis_figures(best):
        figure.draw_without_rendering()
        legends = [axes.get_legend() for axes in figure.axes if axes.get_legend()]
        boxes = [legend.get_window_extent() for legend in legends]
        assert boxes, name
        for box in boxes:
            assert not box.count_overlaps([axes.bbox for axes in figure.axes]), name
            assert box.count_overlaps(boxes) == 1 and figure.bbox.count_contains(box.corners()) == 4, name
        named = {text.get_text() for legend in legends for text in legend.get_texts()}
        assert {label for axes in figure.axes for label in axes.get_legend_handles_labels()[1]} <= named
        assert any("truth" in label for label in named) == name.startswith(("contours", "trials", "boot"))


def test_the_truth_lies_where_it_was_simulated(binned_analysis, axes):
    simulated = {**binned_analysis.document, "simulated": {"fraction": 0.8, "angle_deg": 135}}
    cp.plot(replace(binned_analysis, document=simulated), "stokes", ax=axes)
    (star,) = (line for line in axes.lines if line.get_label() == "truth")
    assert star.get_xydata()[0] == pytest.approx([0, -0.8])


def test_a_title_of_ones_own_stands_above_the_legend(binned_analysis, axes):
    cp.plot(binned_analysis, "trials", ax=axes).set_title("mine")
    axes.figure.draw_without_rendering()
    assert axes.title.get_window_extent().y0 >= axes.get_legend().get_window_extent().y1


def test_the_bootstrap_says_what_was_cut_off(binned_analysis, axes):
    result = binned_analysis.results["mlm"]
    bootstrap = replace(result.bootstrap, fraction_interval=(0.8, 0.99), upper_limit=1.0)
    cp.plot(replace(result, bootstrap=bootstrap), "bootstrap", ax=axes)
    assert {"central 68 %", "90th percentile, cut off at 1"} <= set(labels(axes))


def test_the_light_curve_has_errors_and_the_burst_fills_it(binned_analysis, axes):
    cp.plot(binned_analysis, "light-curve", ax=axes)
    burst = binned_analysis.overview().light_curve[0]
    bars = np.array(axes.containers[0].lines[2][-1].get_segments())
    assert np.ptp(bars[..., 1], axis=1) / 2 == pytest.approx(np.sqrt(burst.counts) / burst.live)
    assert np.ptp(burst.edges) > np.ptp(axes.get_xlim()) / 3


def test_every_bin_has_a_mark(binned_analysis, axes):
    binned = binned_analysis.bins["time"]["weighted"]
    unlimited = replace(binned.results[0], detected=False, verdict="doubtful", upper_limit=1.0)
    cp.plot(replace(binned, results=(unlimited, None)), "fraction", ax=axes)
    assert labels(axes)[:2] == ["doubtful: no limit", "no result"]
