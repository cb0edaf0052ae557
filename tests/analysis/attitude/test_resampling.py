"""Thinning references to the observation's light curve."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from comptonpol.analysis.attitude.resampling import thinning_level


def ratios(share, high):
    """The data's rate over that of 100,000 reference events. It is `high` for that share of them."""
    return np.where(np.arange(100_000) < share * 100_000, high, 1.0)


def test_a_few_events_in_a_faint_tail_cost_no_references():
    # The tail lacks references for 0.75 % of the source: 60 of its events.
    assert thinning_level(ratios(0.0015, 6), 8000) == 1


@pytest.mark.parametrize(("share", "counts"), [(0.05, 1000), (0.0015, 100_000)], ids=["share", "number"])
def test_more_than_a_few_events_are_followed_in_full(share, counts):
    assert thinning_level(ratios(share, 6), counts) == 6


@given(st.floats(0.002, 0.5), st.floats(1, 100), st.floats(10, 1e7))
def test_few_of_the_source_s_events_are_left_without_references(share, high, counts):
    each = ratios(share, high)
    missed = np.maximum(each - thinning_level(each, counts), 0).sum() / each.sum()
    assert missed <= min(0.01, 100 / counts) + 1e-9
