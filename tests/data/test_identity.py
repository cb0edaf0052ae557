"""Stored results hold the events' hashes, so those must never change."""

import numpy as np

import comptonpol as cp
from comptonpol.analysis.samples.fingerprint import fingerprints_of
from comptonpol.data.identity import QUANTITIES, Rounding, hashes_of


def test_awkward_values_hash_as_in_stored_results():
    values = np.resize([np.nan, 0, -0.0, -1.5, 0.7, np.inf, 300], 40)
    events = cp.Events(
        time=np.arange(40) - 20.0,
        energy=np.abs(values),
        theta=np.arange(40) / 13,
        direction=np.column_stack([values, values[::-1], np.roll(values, 1)]),
        distance=np.arange(40) / 7,
        azimuth=np.arange(40) - 9.0,
    )
    roundings = [Rounding(QUANTITIES), Rounding(QUANTITIES, grid=1), Rounding(QUANTITIES, widening=30)]
    sums = hashes_of(events, roundings).sum(axis=1)
    assert [hex(value) for value in sums] == [
        "0x6621fec6ab76e867",
        "0x723e9cab2a4e73f1",
        "0x9b1a78d6e92ea397",
    ]
    lowest = {kind: text[:12] for kind, text in fingerprints_of("events", [events]).items()}
    assert lowest == {
        "events": "097f31f57efa",
        "events.timed": "0b76161b965d",
        "events.sequence": "201d64127dc7",
    }
