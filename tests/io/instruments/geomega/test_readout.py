import numpy as np
import pytest
from truth import assert_standard_normal, part

from comptonpol import InputError
from comptonpol.data.hits import Hits
from comptonpol.simulation.detector.effects import detect
from comptonpol.simulation.detector.readout import compile_readout
from comptonpol.simulation.geometry.compiled import compile_geometry, new_scratch
from comptonpol.simulation.geometry.navigation import volumes_at

# Two wafers at z = 0 and 5; below them two modules at x = -3 and 3, each of two crystals.
GEOMETRY = (
    part("Wafer", "BRIK 5 4.5 1", None)
    + part("Module", "BRIK 2 2 2", None, Material="Nothing")
    + part("Crystal", "BRIK 1 0.5 2", None)
    + """
    For I 2 0 1
      Wafer.Copy Wafer%I
      Wafer%I.Position 0 0 {5 * $I}
      Wafer%I.Mother World
      Crystal.Copy Crystal%I
      Crystal%I.Position 0 {2 * $I - 1} 0
      Crystal%I.Mother Module
      Module.Copy Module%I
      Module%I.Position {6 * $I - 3} 0 -10
      Module%I.Mother World
    Done
    Strip3D D1
    D1.SensitiveVolume Wafer
    D1.StripNumber 8 8
    D1.Offset 1 0.5
    D1.NoiseThreshold 10
    D1.TriggerThreshold 30
    """
)
CRYSTALS = "D2.SensitiveVolume Crystal\nD2.DetectorVolume Module\n"
CALORIMETER = GEOMETRY + "Calorimeter D2\n" + CRYSTALS
WAFER, OTHER_WAFER, RING = [0.2, 0.2, 0.5, 50], [0.2, 0.2, 5, 50], [4.2, 0, 0, 50]
CRYSTAL, SAME_MODULE, OTHER_MODULE = [3, 1, -9, 50], [3, -1, -9, 50], [-3, 1, -9, 50]


def measure(instrument, deposits, copies=1):
    rows, geometry = np.tile(np.array(deposits, float), (copies, 1)), compile_geometry(instrument)
    hits = Hits(np.full(copies, len(deposits), np.int32), rows[:, :3].copy(), rows[:, 3].copy())
    volumes = volumes_at(geometry, new_scratch(geometry), hits.position)
    return detect(compile_readout(instrument), hits, volumes, np.random.default_rng(0))


def sites(instrument, *deposits):
    hits = measure(instrument, deposits).hits
    return np.column_stack([hits.position, hits.energy]).round(9).tolist()


def fate(instrument, *deposits):
    return next((reason for reason, count in measure(instrument, deposits).skipped.items() if count), "kept")


def test_strips_crystals_and_a_dead_guard_ring(geomega):
    assert sites(
        geomega(CALORIMETER), WAFER, RING, [0, 4.2, 0, 50], [2.5, 2.5, 0, 9], CRYSTAL, SAME_MODULE
    ) == [
        [0.5, 0.5, 0, 50],
        [3, 1, -10, 50],
        [3, -1, -10, 50],
    ]


def test_a_scintillator_sums_its_module_and_voxels_have_layers(geomega):
    summed = geomega(GEOMETRY + "Simple D2\n" + CRYSTALS)
    assert [site[3] for site in sites(summed, CRYSTAL, SAME_MODULE, OTHER_MODULE)] == [100, 50]
    voxels = geomega(GEOMETRY + "Voxel3D D2\nD2.VoxelNumber 2 1 4\nD2.Offset 0 0 0\n" + CRYSTALS)
    assert sites(voxels, [3.2, 1, -8.1, 50], [3.2, 1, -11.2, 20]) == [[3.5, 1, -8.5, 50], [3.5, 1, -11.5, 20]]


@pytest.mark.parametrize(
    ("rules", "deposits", "expected"),
    [
        ("T.DetectorType Strip3D 1\nT.DetectorType Calorimeter 1", [WAFER, CRYSTAL], "kept"),
        ("T.DetectorType Strip3D 1\nT.DetectorType Calorimeter 1", [WAFER, OTHER_WAFER], "no trigger"),
        ("T.Detector D1 1", [[0, 0, 0, 29], CRYSTAL], "no trigger"),
        ("T.Detector D2 2", [CRYSTAL, SAME_MODULE], "no trigger"),
        ("T.Detector D2 2", [CRYSTAL, OTHER_MODULE], "kept"),
        ("T.Detector D2 2\nT.TriggerByChannel true", [CRYSTAL, SAME_MODULE], "kept"),
        ("T.Detector D1 1\nTrigger V\nV.Veto true\nV.Detector D2 1", [WAFER, CRYSTAL], "shield veto"),
        ("T.Detector D1 1\nD1.GuardringTriggerThreshold 40", [WAFER, RING], "kept"),
        (
            "T.Detector D1 1\nD1.GuardringTriggerThreshold 40\nTrigger V\nV.Veto true\nV.GuardringDetector "
            "D1 1",
            [WAFER, RING],
            "guard-ring veto",
        ),
    ],
)
def test_triggers_and_vetoes(geomega, rules, deposits, expected):
    assert fate(geomega(f"{CALORIMETER}Trigger T\n{rules}\n"), *deposits) == expected


def test_a_trigger_map(geomega):
    table = {"t.map": "DT D1 D2\nTV 1 0+\nVT 0+ 1+\nTN 2+ 0+\n"}
    instrument = geomega(CALORIMETER + "TriggerMap T\nT.Map t.map\n", **table)
    events = [WAFER], [WAFER, CRYSTAL], [WAFER, OTHER_WAFER, CRYSTAL], [[0, 0, 0, 20]]
    assert [fate(instrument, *one) for one in events] == ["kept", "shield veto", "kept", "no trigger"]


@pytest.mark.parametrize("assignment", ["World.Module2.Crystal1", "3 1 -9"])
def test_a_named_detector_changes_one_module(geomega, assignment):
    named = f"{CALORIMETER}D2.NamedDetector Deaf\nDeaf.NoiseThreshold 60\nD2.Overflow 45\nDeaf.Assign "
    assert sites(geomega(named + assignment), CRYSTAL, SAME_MODULE, OTHER_MODULE) == [[-3, 1, -10, 45]]
    with pytest.raises(InputError, match=r"such as World.Module1.Crystal1"):
        geomega(named + "World.Wafer1")


def test_resolutions_are_linear_in_sigma_as_in_megalib(geomega):
    curves = """
    D1.EnergyResolution Gauss 100 98 1
    D1.EnergyResolution Gauss 900 890 5
    D1.DepthResolution 100 0.2
    D1.DepthResolution 900 0.04
    D1.DepthResolutionThreshold 60
    """
    instrument = geomega(CALORIMETER + curves)
    # The depth is as sharp as the reported energy allows.
    for energy, peak, sigma, depth in ((450, 444.5, 2.75, 0.1311), (1000, 989, 5.5, 0.0222)):
        hits = measure(instrument, [[0, 0, 0.2, energy]], copies=20_000).hits
        assert_standard_normal((hits.energy - peak) / sigma)
        assert_standard_normal((hits.position[:, 2] - 0.2) / depth)
    assert sites(instrument, [0, 0, 0.2, 40])[0][2] == 0


@pytest.mark.parametrize(("line", "share"), [("FailureRate 0.3", 0.7), ("NoiseThreshold 40 10", 0.8413)])
def test_failures_and_soft_thresholds(geomega, line, share):
    kept = len(measure(geomega(f"{CALORIMETER}D2.{line}\n"), [CRYSTAL], copies=10_000).hits) / 10_000
    assert kept == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / 10_000))


@pytest.mark.parametrize(
    "line", ["D1.DriftConstant 0.007", "D1.EnergyResolution Lorentz 100 100 1", "Wafer.Many 1"]
)
def test_what_is_not_simulated_is_named_with_its_place(geomega, line):
    (warning,) = geomega(f"{line}\n{CALORIMETER}").warnings
    assert "model.geo.setup, line 1: " in warning
