"""Large observations are binned by compiled code, and worked in blocks on threads."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from truth import DATA, SOURCE

import comptonpol as cp
from comptonpol.analysis.samples.grid import bin_index
from comptonpol.data.attitude import in_frame_of
from comptonpol.data.orientation import Orientation, as_quaternions
from comptonpol.data.track import Track
from comptonpol.frames.source import parse_source
from comptonpol.runtime import parallel
from comptonpol.runtime.arrays import long_empty

number = st.floats(-1e9, 1e9) | st.integers(-3, 3).map(float)


@given(st.lists(number, max_size=40), st.lists(number | st.sampled_from([np.inf, -np.inf])))
def test_binning_agrees_with_searchsorted(edges, values):
    edges = np.sort(edges)
    values = np.r_[values, edges, np.nextafter(edges, np.inf), np.nextafter(edges, -np.inf)]
    assert bin_index(edges, values).tolist() == np.searchsorted(edges, values, side="right").tolist()


@pytest.mark.parametrize("shape", [(0,), (5, 7), (1 << 19,), (5, 300_001)])
def test_a_long_array_is_like_any_other(shape):
    array = long_empty(shape, np.float32)
    assert (array.shape, array.dtype, array.flags.carray) == (shape, np.float32, True)


@pytest.mark.parametrize("method", ["weighted", "mlm", "standard"])
def test_neither_blocks_nor_threads_change_a_fit(method, geant4_burst, monkeypatch):
    unpolarized, polarized = (
        cp.read_events(DATA / f"{run}.tra.gz") for run in ("unpolarized", "polarized-1")
    )

    def fitted(block, threads):
        monkeypatch.setattr(parallel, "BLOCK_EVENTS", block)
        monkeypatch.setenv("COMPTONPOL_THREADS", str(threads))
        response = cp.Response(SOURCE, unpolarized, (polarized,), (None,))
        return cp.fit(geant4_burst[0], response, geant4_burst[1], method=method, trials=200)

    whole, in_blocks, on_threads = fitted(1 << 20, 1), fitted(333, 1), fitted(333, 3)
    assert in_blocks.to_dict() == on_threads.to_dict()
    for key in ("q", "u", "mdp99", "calibration", "source_counts", "upper_limit"):
        assert getattr(in_blocks, key) == pytest.approx(getattr(whole, key), rel=1e-4)


def test_attitudes_are_applied_alike_in_any_blocks(monkeypatch):
    events, sky = cp.read_events(DATA / "unpolarized.tra.gz"), parse_source("galactic:10,20")
    events = replace(events, time=np.linspace(0, 1, len(events)))
    turns = Rotation.from_rotvec(np.outer(events.time, [0.3, 1.2, -0.4])).as_matrix()
    orientation = Orientation(np.array([0.0, 1.0]), as_quaternions(turns[[0, -1]]), "a slew")

    def turned(block):
        monkeypatch.setattr(parallel, "BLOCK_EVENTS", block)
        pointed = orientation.applied_to(events)
        on_sky, track = in_frame_of(pointed, sky, None), Track.of(pointed, sky)
        steadied = track.steadied(pointed, track.mean).direction
        return (
            on_sky.direction,
            on_sky.sites.position,
            track.motion_deg,
            track.iau.zero,
            track.roll.of(pointed),
            steadied,
        )

    in_blocks = turned(333)
    for part, whole in zip(in_blocks, turned(1 << 20), strict=True):
        assert part == pytest.approx(whole, abs=1e-9)
    assert in_blocks[0] == pytest.approx((turns @ events.direction[..., None])[..., 0], abs=1e-9)
    of_sites = np.repeat(turns, events.sites.count, axis=0)
    assert in_blocks[1] == pytest.approx((of_sites @ events.sites.position[..., None])[..., 0], abs=1e-4)
