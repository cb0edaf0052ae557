import numpy as np
import pytest
from truth import assert_standard_normal

import comptonpol as cp
from comptonpol.data.hits import Hits
from comptonpol.io.instruments.loading import read_instrument
from comptonpol.physics.compton import scattered_energy
from comptonpol.physics.spectra import named_spectrum
from comptonpol.simulation.beams import PointSource
from comptonpol.simulation.detector.effects import MeasuredHits, detect
from comptonpol.simulation.detector.readout import compile_readout
from comptonpol.simulation.detector.reconstruction import reconstruct
from comptonpol.simulation.engines.transport import transport

# Strips of 1 cm, with centres at -3.5 ... 3.5.
WAFER = """
materials.germanium = { formula = "Ge", density = 5.323 }
detectors.shield.veto = 80
[detectors.wafer]
readout = "strips"
channels = [8, 8]
guard_ring = 1
guard_ring_veto = 40
depth_sigma = 0
threshold = 15
trigger = 40
merge_neighbours = true
reject_shared_strips = true
[[volumes]]
name = "wafer"
material = "germanium"
box = [10, 10, 2]
detector = "wafer"
[[volumes]]
name = "shield"
material = "germanium"
box = [10, 10, 2]
position = [0, 0, -9]
detector = "shield"
[[channels]]
volume = "wafer"
x_strips = [0]
dead = true
[[channels]]
volume = "wafer"
y_strips = [7]
threshold = 60
"""


def measure(instrument, deposits, copies=1):
    rows = np.tile(np.array(deposits, float), (copies, 1))
    hits = Hits(np.full(copies, len(deposits), np.int32), rows[:, :3].copy(), rows[:, 3].copy())
    return detect(
        compile_readout(instrument), hits, (rows[:, 2] < -5).astype(np.int64), np.random.default_rng(0)
    )


@pytest.mark.parametrize(
    ("deposits", "expected"),
    [
        ([[0.1, 1.9, 0.3, 100]], [[0.5, 1.5, 0.3, 100]]),
        (
            [[0.1, 0.1, 0.4, 10], [0.9, 0.9, 0, 30], [2.2, 2.2, 0, 50]],
            [[0.5, 0.5, 0.1, 40], [2.5, 2.5, 0, 50]],
        ),
        ([[0.5, 0.5, 0, 75], [1.5, 0.5, 0.4, 25]], [[0.75, 0.5, 0.1, 100]]),
        ([[0.5, 0.5, 0, 50], [2.5, 2.5, 0, 50], [1.5, 1.5, 0, 50]], [[1.5, 1.5, 0, 150]]),
        ([[0.5, 0.5, 0, 100], [2.5, 2.5, 0, 14]], [[0.5, 0.5, 0, 100]]),
        ([[0.5, 0.5, 0, 100], [4.5, 0, 0, 39], [0, 0, -9, 79]], [[0.5, 0.5, 0, 100]]),
        ([[0.5, 3.5, 0, 61]], [[0.5, 3.5, 0, 61]]),
        ([[0.5, 0.5, 0, 100], [4.5, 0, 0, 41]], "guard-ring veto"),
        ([[0.5, 0.5, 0, 100], [0, 0, -9, 41], [3, 0, -9, 41]], "shield veto"),
        ([[0.5, 0.5, 0, 100], [0.5, 2.5, 0, 100]], "strip hit twice"),
        ([[0.5, 0.5, 0, 39]], "no trigger"),
        ([[-3.5, 0.5, 0, 100]], "unpaired strip"),
        ([[0.5, 3.5, 0, 59]], "unpaired strip"),
    ],
)
def test_what_a_strip_detector_makes_of_deposits(build, deposits, expected):
    measured = measure(build(WAFER), deposits)
    if isinstance(expected, str):
        assert len(measured.hits) == 0 and measured.skipped[expected] == 1
    else:
        assert np.column_stack([measured.hits.position, measured.hits.energy]) == pytest.approx(
            np.array(expected)
        )


def test_pixels_turn_with_their_volume_and_give_no_depth_unless_asked(build):
    text = """
    materials.germanium = { formula = "Ge", density = 5.323 }
    detectors.tile = { channels = [4, 2] }
    channels = [{ volume = "tile", pixels = [[0, 1]], dead = true }]
    [[volumes]]
    name = "tile"
    material = "germanium"
    box = [4, 2, 1]
    rotation = [90, 0, 90]
    position = [10, 0, 0]
    detector = "tile"
    """
    measured = measure(build(text), [[10.3, 1.2, -0.1, 50], [10, -1.9, 0.9, 70]])
    assert measured.hits.position == pytest.approx(np.array([[10, 1.5, -0.5]]))


def test_the_noise_has_the_stated_width(build):
    noisy = build(WAFER.replace("depth_sigma = 0", "depth_sigma = 0.1\nenergy_sigma = [[100, 1], [900, 3]]"))
    hits = measure(noisy, [[0.5, 0.5, 0.2, 400]], copies=20_000).hits
    assert_standard_normal((hits.energy - 400) / 2)
    assert_standard_normal((hits.position[:, 2] - 0.2) / 0.1)


def test_an_exact_sequence_is_found_from_any_order():
    rng, position, direction, energy, sites = (
        np.random.default_rng(0),
        np.zeros(3),
        np.array([0, 0, -1.0]),
        900.0,
        [],
    )
    for theta in (0.7, 1.3, 1.0, 1.9):
        sites.append([*position, energy - (energy := scattered_energy(energy, theta))])
        sideways = np.cross(direction, rng.normal(size=3))
        direction = np.cos(theta) * direction + np.sin(theta) * sideways / np.linalg.norm(sideways)
        position = position + 1.5 * direction
    sites = np.array([*sites, [*position, energy]])
    rows = np.vstack([rng.permutation(sites) for _ in range(10)])
    measured = MeasuredHits(
        Hits(np.full(10, 5, np.int32), rows[:, :3].copy(), rows[:, 3].copy()),
        np.zeros(50, np.int64),
        np.arange(10),
        {},
    )
    events = reconstruct(read_instrument("germanium-array"), measured)
    assert events.sites.energy == pytest.approx(np.tile(sites[:, 3], 10))
    assert events.theta == pytest.approx(np.full(10, 0.7))


@pytest.mark.parametrize(
    ("name", "sites"), [("germanium-array", 2), ("germanium-array", 3), ("scatterer-absorber", 2)]
)
def test_most_absorbed_photons_are_put_in_their_true_order(name, sites):
    instrument, rng = read_instrument(name), np.random.default_rng(0)
    photons = PointSource(cp.Source.local(0, 0), named_spectrum("mono:300")).photons(40_000, instrument, rng)
    true = transport(instrument, photons, rng)
    chosen = (true.hits.count == sites) & np.isclose(np.add.reduceat(true.hits.energy, true.hits.start), 300)
    hits, volume = true.hits[chosen], true.volume[np.repeat(chosen, true.hits.count)]
    backwards = np.arange(len(volume)).reshape(-1, sites)[:, ::-1].ravel()
    measured = MeasuredHits(
        Hits(hits.count, hits.position[backwards], hits.energy[backwards]),
        volume[backwards],
        np.arange(len(hits)),
        {},
    )
    events = reconstruct(instrument, measured)
    is_right = np.isin(events.sites.energy[events.sites.start], hits.energy[hits.start].astype(np.float32))
    assert is_right.mean() > 0.7
    assert len(events) + sum(events.skipped.values()) == len(hits)
