"""`read_events` takes back what `Events.to_table` gives."""

import numpy as np
import pytest

import comptonpol as cp


@pytest.fixture(scope="module")
def events():
    return cp.simulate("germanium-array", "local:30,0", "mono:600", photons=3000)


@pytest.mark.parametrize("ending", [None, "fits", "ecsv"])
def test_every_column_comes_back(events, tmp_path, ending):
    table = events.to_table()
    if ending:
        table.write(tmp_path / f"a.{ending}")
        table = tmp_path / f"a.{ending}"
    back = cp.read_events(table)
    assert back.columns.keys() == events.columns.keys() and back.skipped == events.skipped
    for name, values in events.columns.items():
        np.testing.assert_array_equal(back[name], values)
    for name in ("count", "position", "energy"):
        np.testing.assert_array_equal(getattr(back.sites, name), getattr(events.sites, name))


def test_rows_may_be_chosen_and_units_converted(events):
    table = events.to_table()[events.energy > 500]
    table["energy"].convert_unit_to("MeV")
    table["theta"].convert_unit_to("deg")
    back, chosen = cp.read_events(table), events[events.energy > 500]
    np.testing.assert_allclose([back.energy, back.theta], [chosen.energy, chosen.theta], rtol=1e-6)
    np.testing.assert_array_equal(back.sites.position, chosen.sites.position)


def test_a_column_without_its_unit_is_refused(events):
    table = events.to_table()
    table["theta"].unit = None
    with pytest.raises(cp.InputError, match="theta has no unit"):
        cp.read_events(table)
