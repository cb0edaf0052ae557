import numpy as np
import pytest
import xraylib
from truth import BALLOON, SHAPES, part

from comptonpol import Source
from comptonpol.io.instruments.loading import read_instrument
from comptonpol.physics.spectra import named_spectrum
from comptonpol.simulation.beams import PointSource
from comptonpol.simulation.geometry.compiled import compile_geometry, new_scratch
from comptonpol.simulation.geometry.navigation import volumes_at
from comptonpol.simulation.geometry.survey import masses, overlaps
from comptonpol.simulation.run import Illumination, Run


def holder_of(instrument, *points):
    geometry = compile_geometry(instrument)
    numbers = volumes_at(geometry, new_scratch(geometry), np.array(points, float))
    return [instrument.volumes[number].name if number >= 0 else None for number in numbers]


@pytest.mark.parametrize(("shape", "capacity"), SHAPES.items())
def test_shapes_have_their_volumes(geomega, shape, capacity):
    assert masses(geomega(part("A", shape)))[0] == pytest.approx(5 * capacity, rel=5e-3)


@pytest.mark.parametrize(("operation", "capacity"), [("Union", 44), ("Subtraction", 28), ("Intersection", 4)])
def test_booleans_place_their_second_part(geomega, operation, capacity):
    text = f"""
    Shape BRIK Slab
    Slab.Parameters 2 2 1
    Shape Box Rod
    Rod.Parameters 4 1 0.5
    Orientation Upright
    Upright.Rotation 0 90 0
    Upright.Position 1 0 3
    Shape {operation} Both
    Both.Parameters Slab Rod Upright
    """
    assert masses(geomega(text + part("A", "Both")))[0] == pytest.approx(5 * capacity, rel=5e-3)


@pytest.mark.parametrize("rotation", ["90 0 90", "90 90 0 0 90 0"])
def test_both_forms_of_rotation_turn_the_volume_and_not_the_frame(geomega, rotation):
    """Its x goes to y, its y to z, and its z to x."""
    text = part("A", "BRIK 9 9 9", Rotation=rotation, Position="100 0 0") + part(
        "B", mother="A", Position="2 4 6"
    )
    assert geomega(text).volumes[1].position == pytest.approx([106, 2, 4])


def test_copies_take_the_daughters_and_virtual_volumes_leave_only_theirs(geomega):
    text = part("Frame", "BRIK 9 9 9", None, Virtual="true", Rotation="0 0 90")
    text += part("Tile", mother="Frame", Position="5 0 0") + part(
        "Hole", "SPHE 0 0.5", "Tile", Material="Nothing"
    )
    text += (
        "Frame.Copy Left\nLeft.Mother World\nFrame.Copy Right\nRight.Mother World\nRight.Rotation 0 0 -90\n"
    )
    instrument = geomega(text)
    assert holder_of(instrument, [0, 5.8, 0], [0, -5, 0], [0, 0, 0]) == [
        "World.Left_Tile",
        "World.Right_Tile.Hole",
        None,
    ]


def test_scaling_reaches_the_daughters(geomega):
    text = part("A", "TUBS 0 4 4", Scale=0.5, Position="9 0 0") + part("B", mother="A", Position="0 0 2")
    instrument = geomega(text + part("C", Scale="3 XZ", Position="-9 0 0"))
    assert masses(instrument) / 5 == pytest.approx([16 * np.pi - 1, 1, 72], rel=2e-3)
    assert instrument.volumes[1].position == pytest.approx([9, 0, 1])


def test_materials_by_atoms_by_mass_and_of_isotopes(geomega):
    text = "Material Water\nWater.Density 1\nWater.Component H 2\nWater.ComponentByAtoms o 1\n"
    text += "Water.Copy Ice\nIce.Density 0.9\nMaterial Mix\nMix.Density 2\nMix.ComponentByMass Cu 3\n"
    text += "Mix.ComponentByMass Zn 1\nMaterial Heavy\nHeavy.Density 1\nHeavy.Component 2.014 1 1\n"
    ice, mix, heavy = geomega(
        text + "".join(part(f"A{m}", Material=m) for m in ("Ice", "Mix", "Heavy"))
    ).materials[1:]
    assert (ice.density, dict(ice.elements)[1]) == pytest.approx(
        (0.9, xraylib.CompoundParser("H2O")["massFractions"][0])
    )
    assert dict(mix.elements) == pytest.approx({29: 0.75, 30: 0.25})
    assert heavy.electrons == pytest.approx(1 / 2.014)


def test_beams_light_all_matter_unless_it_is_a_room(geomega):
    text = "SurroundingSphere 10 0 0 1 10\n" + part("A")
    assert geomega(text).bounding_sphere[1] == pytest.approx(np.sqrt(3))
    room = geomega(text + part("Floor", "BRIK 90 90 1", Position="0 0 -50"))
    assert room.bounding_sphere[1] == 10 and "line 1: matter reaches" in room.warnings[0]


def test_the_balloons_wafers_are_where_they_should_be(reference_data):
    instrument = read_instrument(str(reference_data / BALLOON))
    wafers = np.array([volume.position for volume in instrument.volumes if volume.role == "sensitive"])
    expected = np.array(
        [(x, y, z) for x in (-2.818, 6.377) for y in (-6.229, 6.229) for z in (0.51, -2.03, -4.57)]
    )
    assert len(wafers) == 12 and np.abs(wafers[:, None] - expected).max(axis=2).min(axis=0).max() < 0.05
    assert [volume.detector.threshold for volume in instrument.volumes if volume.role == "shield"] == [80] * 6


@pytest.mark.parametrize(
    "model",
    [
        BALLOON,
        "cosi-smex/COSISMEX.analysis.geo.setup",
        "megalib/resource/examples/geomega/mpesatellitebaseline/SatelliteWithACS.geo.setup",
    ],
)
@pytest.mark.slow
def test_real_models_fit_together_and_give_events_that_point_at_the_source(reference_data, model):
    """Their authors removed all overlaps, so a wrong rotation or shape would show as one."""
    instrument, source = read_instrument(str(reference_data / model)), Source.local(20, 70)
    assert list(overlaps(instrument)) == []
    events = Run(
        instrument, [Illumination(PointSource(source, named_spectrum("mono:662")), 100_000)], 0, ""
    ).events()
    arm = np.arccos(-events["direction"] @ source.vector) - events.theta
    # Events in no relation to the source would have a tenth within 10 deg.
    assert len(events) > 200 and np.mean(np.abs(arm) < np.radians(10)) > 0.3
