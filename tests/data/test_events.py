from dataclasses import replace
from itertools import pairwise, permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import DATA

import comptonpol as cp


@pytest.fixture(scope="module")
def events():
    return cp.read_events(DATA / "burst-bright.tra.gz")[:40]


@given(rows=st.lists(st.integers(0, 39), min_size=1))
def test_a_subset_keeps_each_events_own_sites(events, rows):
    subset = events[rows]
    assert np.add.reduceat(subset.sites.energy, subset.sites.start) == pytest.approx(
        events.energy[rows], abs=0.05
    )


@given(cuts=st.lists(st.integers(0, 40)))
def test_parts_join_to_the_whole(events, cuts):
    parts = [
        replace(events[start:stop], skipped={"lost": 1}) for start, stop in pairwise([0, *sorted(cuts), 40])
    ]
    joined = cp.Events.concatenate(parts)
    assert joined.skipped == {"lost": len(parts)} and joined.columns.keys() == events.columns.keys()
    assert all(np.array_equal(joined[name], events[name]) for name in events.columns)
    assert np.array_equal(joined.sites.position, events.sites.position)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_a_join_keeps_the_common_columns_and_any_attitude(events, order):
    pointed = replace(events, x_axis=np.ones((40, 2)), z_axis=np.ones((40, 2)))
    parts = [pointed, replace(events, distance=None), events]
    joined = cp.Events.concatenate([parts[index] for index in order])
    assert joined.distance is None
    assert np.isfinite(joined.x_axis[:, 0]).tolist() == np.repeat(np.equal(order, 0), 40).tolist()


def test_intervals_are_closed_at_the_start_only(events):
    assert events.between(events.time[3], events.time[7]).time.tolist() == events.time[3:7].tolist()


def test_a_table_has_units(events):
    table = events.to_table()
    assert (len(table), table["energy"].unit, table["theta"].unit) == (40, "keV", "rad")


def test_every_public_name_loads():
    assert all(getattr(cp, name) is not None for name in cp.__all__)
