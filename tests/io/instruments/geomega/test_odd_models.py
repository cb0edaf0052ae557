"""What public models do, and MEGAlib lets pass."""

import numpy as np
import pytest
from truth import SHAPES, part

import comptonpol as cp
from comptonpol.data.hits import Hits
from comptonpol.simulation.detector.effects import detect
from comptonpol.simulation.detector.readout import compile_readout
from comptonpol.simulation.geometry.middles import _holds

SCINTILLATOR = "Scintillator S\nS.SensitiveVolume A\n"
HOOP = """Shape TUBS Hoop
Hoop.Parameters 8 10 3 0 360
Shape BRIK Cutter
Cutter.Parameters 2 2 4
Orientation Out
Out.Position 9 0 0
Shape Intersection Piece
Piece.Parameters Hoop Cutter Out
Shape Subtraction Gapped
Gapped.Parameters Hoop Cutter Out
"""


def sites(instrument, position):
    hits = Hits(np.ones(len(position), np.int32), np.array(position, float), np.full(len(position), 100.0))
    volume = np.zeros(len(position), np.int64)
    return detect(compile_readout(instrument), hits, volume, np.random.default_rng(0)).hits.position


@pytest.mark.parametrize("shape", [*SHAPES, "Piece", "Gapped"])
def test_a_crystals_site_lies_inside_it(geomega, shape):
    instrument = geomega(HOOP + part("A", shape) + SCINTILLATOR)
    assert _holds(instrument.volumes[0].shape, sites(instrument, [[0, 0, 0]])).all()


@pytest.mark.parametrize(
    ("shape", "site"),
    [
        ("TUBS 0 2 3", (0, 0, 0)),
        ("TUBS 8 10 3 60 120", (0, 9, 0)),
        ("TUBS 8 10 3", (-9, 0, 0)),
        ("Piece", (8.92, 0, 0)),
    ],
)
def test_where_it_lies(geomega, shape, site):
    assert sites(geomega(HOOP + part("A", shape) + SCINTILLATOR), [[0, 0, 0]])[0] == pytest.approx(
        site, abs=0.03
    )


@pytest.mark.parametrize(
    ("detector", "on_a_face"), [("Strip3D D\nD.StripNumber 4 4", 0), ("Calorimeter D", 0.16)]
)
def test_a_depth_is_drawn_again_or_clipped(geomega, detector, on_a_face):
    instrument = geomega(
        part("A", "BRIK 2 2 0.25") + f"{detector}\nD.SensitiveVolume A\nD.DepthResolution 100 0.1\n"
    )
    depth = sites(instrument, np.outer(np.linspace(-0.25, 0.25, 20_000), [0, 0, 1]))[:, 2]
    assert np.mean(np.abs(depth) >= 0.25) == pytest.approx(on_a_face, rel=0.07)


@pytest.mark.parametrize("ending", ["{1/2}// half", "{1/2}# half", "{1/2};", "{ 1 / 2 }//{"])
def test_a_word_ends_at_its_brace(geomega, ending):
    instrument = geomega(part("A", "BRIK {2}{2}" + ending) + SCINTILLATOR)
    assert instrument.volumes[0].shape.bounds[1] == pytest.approx([2, 2, 0.5]) and not instrument.warnings


def test_an_include_may_differ_in_case(geomega):
    instrument = geomega("Include Parts.geo\n" + SCINTILLATOR, **{"parts.geo": part("A")})
    assert len(instrument.volumes) == 1 and "parts.geo is taken for Parts.geo" in instrument.warnings[0]


def test_only_if_with_a_capital_opens_a_condition(geomega):
    lid = "if {0}\n" + part("Lid", Position="0 0 5") + "EndIf\n"
    instrument = geomega(part("A") + SCINTILLATOR + lid)
    assert len(instrument.volumes) == 2 and "only If opens" in instrument.warnings[0]
    with pytest.raises(cp.InputError, match="Write If"):
        geomega(part("A") + SCINTILLATOR + "If {1}\n" + lid + "EndIf\n")
