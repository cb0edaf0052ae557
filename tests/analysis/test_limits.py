"""What is said of a fraction that nothing calibrates, or that a failed check leaves open."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from truth import SOURCE, Toy, ideal

import comptonpol as cp

# It keeps half of the modulation.
TOY = Toy(garbled=0.5)


@pytest.fixture(scope="module")
def uncalibrated():
    return cp.Response.from_events(TOY.source(30_000, np.random.default_rng(0)), SOURCE)


def test_without_a_polarized_run_a_detection_is_a_lower_limit(uncalibrated, tmp_path):
    events = TOY.source(8000, np.random.default_rng(1), 0.8, 30)
    analysis = cp.analyse(cp.Observation(events), uncalibrated, trials=200, energy_bins=[100, 250, 1000])
    for result in analysis.results.values():
        assert result.detected and result.fraction == pytest.approx(0.4, abs=0.15)
        assert result.angle_deg == pytest.approx(30, abs=10)
        assert 0.2 < result.lower_limit < result.fraction and result.fraction_interval[1] == 1
        assert result.upper_limit == 1 and result.minos is None and result.bootstrap is None
        assert f"fraction above {result.lower_limit:.3f}" in result.headline()
        assert f"{result.fraction:.3f} (" not in str(result)
    analysis.to_table().write(tmp_path / "table.tex")
    assert (tmp_path / "table.tex").read_text().count("$>") >= len(analysis.results)
    figure = cp.plot(analysis.bins["energy"]["weighted"])
    assert any("lower limit, 90" in text.get_text() for text in figure.axes[0].get_legend().texts)
    plt.close(figure)


def test_without_a_polarized_run_there_is_no_upper_limit(uncalibrated):
    runs = [
        cp.analyse(cp.Observation(TOY.source(3000, np.random.default_rng(seed))), uncalibrated, trials=0)
        for seed in (1, 2)
    ]
    for result in (*runs[0].results.values(), *cp.combine(runs).results.values()):
        assert result.upper_limit == 1 and "no upper limit" in result.headline()
    assert "at least" in cp.forecast(uncalibrated, 1000, trials=0).headline()


def test_a_roll_that_the_fit_does_not_follow_leaves_no_upper_limit():
    events = ideal(3000, np.random.default_rng(0))
    longitude = np.linspace(0, np.pi, len(events))
    x_axis, z_axis = np.column_stack([longitude, 0 * longitude]), np.tile([0, np.pi / 2], (len(events), 1))
    still, rolling = (
        cp.fit(one, cp.Response.ideal(SOURCE), trials=0)
        for one in (events, replace(events, x_axis=x_axis, z_axis=z_axis))
    )
    assert still.upper_limit < 0.3 and rolling.upper_limit == 1
    assert "a failed check leaves no upper limit" in rolling.headline()


def test_without_a_polarized_run_the_angle_allows_for_an_instrument_that_favours_some():
    beam = "scatterer-absorber", "local:0,0", "mono:662"
    response = cp.make_response(cp.simulate(*beam, photons=4e5, seed=1), beam[1])
    result = cp.fit(
        cp.simulate(*beam, photons=2e5, polarization=(0.9, 22)), response, method="standard", trials=0
    )
    sideways = np.array([-result.u, result.q]) / result.fraction**2 / 2
    # With polarized runs beside it, this instrument is seen to turn that angle by 3 to 4 deg.
    assert 2 < np.degrees(np.sqrt(sideways @ result.covariance_parts["polarized"] @ sideways)) < 5
