import matplotlib.pyplot as plt
import numpy as np
import pytest
from truth import SOURCE, ideal

import comptonpol as cp


def test_contours_lie_at_the_chi_square_levels_for_two_parameters(geant4_response, geant4_burst):
    result = cp.fit(geant4_burst[0], geant4_response, geant4_burst[1], convention="relative-y", trials=0)
    lines = result._contours.lines
    for level, expected in {0.68: 2.279, 0.9: 4.605, 0.99: 9.210}.items():
        drops = [
            2 * (result.log_likelihood(result.q, result.u) - result.log_likelihood(*point))
            for point in lines[level].T
        ]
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
