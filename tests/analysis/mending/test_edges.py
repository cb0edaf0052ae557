import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import comptonpol as cp
from comptonpol.analysis.mending.edges import lower_edge
from comptonpol.analysis.samples.guessed_layout import guess_layout
from comptonpol.simulation.detector.readout import layout_of


@given(st.integers(0, 10_000), st.sampled_from([30, 500, 5000]), st.floats(0.5, 2))
def test_a_slope_is_no_edge(seed, count, slope):
    rng = np.random.default_rng(seed)
    assert lower_edge(rng.exponential(slope, count), rng.exponential(1, 20_000)) is None


@given(st.integers(0, 10_000), st.sampled_from([0.3, 0.5, 1.0, 2.0]), st.sampled_from([0, 1]))
def test_an_edge_is_found_where_it_is(seed, edge, leaked):
    rng = np.random.default_rng(seed)
    found = lower_edge(
        np.r_[edge + rng.exponential(1, 2000), [edge / 2] * leaked], rng.exponential(1, 20_000)
    )
    assert found.value == pytest.approx(edge, abs=0.01)
    assert found.share == pytest.approx(1 - np.exp(-edge), abs=0.02)


@pytest.mark.parametrize("name", ["germanium-array", "scatterer-absorber", "cosi-balloon"])
def test_the_sites_show_the_detectors(name):
    photons = {"germanium-array": 8e4, "scatterer-absorber": 3e5, "cosi-balloon": 1.2e6}[name]
    position = cp.simulate(name, "local:30,40", "mono:400", photons=photons).sites.position
    true, guessed = layout_of(cp.read_instrument(name)), guess_layout(position)
    pairs = np.unique([layout.places(position).detector for layout in (true, guessed)], axis=1)
    assert len(guessed) == len(true) == pairs.shape[1]
    assert np.array_equal(np.sort(true.channels[pairs[0]]), np.sort(guessed.channels[pairs[1]]))
