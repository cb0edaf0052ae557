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


def test_intervals_are_closed_at_the_start_only(events):
    assert events.between(events.time[3], events.time[7]).time.tolist() == events.time[3:7].tolist()


def test_a_table_has_units(events):
    table = events.to_table()
    assert (len(table), table["energy"].unit, table["theta"].unit) == (40, "keV", "rad")


def test_every_public_name_loads():
    assert all(getattr(cp, name) is not None for name in cp.__all__)
