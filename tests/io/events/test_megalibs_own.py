"""Files that cosima and revan wrote. cosima states each photon's flight, which is the truth here."""

import gzip
import re

import numpy as np
import pytest
from truth import CAMERA, DATA

import comptonpol as cp
from comptonpol.data.attitude import attitudes_of
from comptonpol.frames.source import parse_source

SIM = gzip.decompress((DATA / "turning.sim.gz").read_bytes()).decode()
FLIGHTS = {
    float(time): [float(number) for number in line.split(";")[-7:-4]]
    for time, line in re.findall(r"TI (\S+)\n(?:.*\n)*?(IA INIT.*)", SIM)
}


@pytest.mark.parametrize(("name", "effects"), [("turning.tra.gz", None), ("turning.sim.gz", CAMERA)])
def test_attitudes_and_scatters_point_back_to_the_source(name, effects):
    events = cp.read_events(DATA / name, detector_effects=effects)
    flights = np.array([FLIGHTS[time] for time in events.time])
    towards = parse_source("galactic:30,50").vector @ attitudes_of(events)(slice(None))
    assert towards == pytest.approx(-flights, abs=1e-4)
    arm = np.arccos(np.sum(flights * events.direction, axis=1)) - events.theta
    # Random directions would give some 45 deg.
    assert np.degrees(np.median(np.abs(arm[events.energy > 290]))) < 15


def test_the_records_are_counted_as_megalib_counts_them():
    events, hits = (cp.read_events(DATA / f"turning.{kind}.gz") for kind in ("tra", "sim"))
    # From revan's summary.
    assert (len(events), events.skipped) == (52, {"single-site event": 107, "unidentified event": 17})
    assert len(hits) + sum(hits.skipped.values()) == len(FLIGHTS)
