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
