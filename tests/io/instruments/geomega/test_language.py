import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import CAMERA, part

from comptonpol import InputError
from comptonpol.io.instruments.geomega import macros
from comptonpol.io.instruments.geomega.expressions import evaluate
from comptonpol.io.instruments.loading import read_instrument
from comptonpol.simulation.detector.readout import compile_readout
from comptonpol.simulation.geometry.compiled import compile_geometry


def positions(instrument):
    return {volume.name.split(".")[-1]: volume.position.tolist() for volume in instrument.volumes}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2*3", 7),
        ("7/2", 3.5),
        ("-2^2", -4),
        ("2**-1 - -.5e1 + 007", 12.5),
        ("TMath::Sin(30*TMath::DegToRad())", 0.5),
        ("atan(1)*4 - pi + max(1, 2) + ceil(0.2) + ln(e)", 4),
        ("{1 + 1}", 2),
        ("1 < 2 && !(3 != 3) || false", 1),
        ("!0 + 1", 2),
        ("3 > 2 > 1", 0),
    ],
)
def test_expressions(text, value):
    assert evaluate(text) == pytest.approx(value)


@given(
    st.recursive(
        st.integers(-9, 9).map(lambda n: (f"({n})", n)),
        lambda sides: st.tuples(sides, st.sampled_from("+-*"), sides).map(
            lambda t: (
                f"({t[0][0]}{t[1]}{t[2][0]})",
                {"+": t[0][1] + t[2][1], "-": t[0][1] - t[2][1], "*": t[0][1] * t[2][1]}[t[1]],
            )
        ),
    )
)
def test_nested_arithmetic(case):
    assert evaluate(case[0]) == pytest.approx(case[1])


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "pi.real",
        "1/0",
        "9^9^9",
        "sqrt(-1)",
        "sin",
        "(1,2)",
        "",
        "1 2",
        "(" * 900 + "1" + ")" * 900,
        "[1][0]",
        "1e999",
        "1 if 1 else 1",
    ],
)
def test_what_is_no_arithmetic_is_refused(text):
    with pytest.raises(ValueError, match=r"\w"):
        evaluate(text)


def test_constants_hold_before_their_definition_and_replace_whole_words(geomega):
    text = part("A", Position="Gap -Gap {Gap_2 * Gap}") + "Constant Gap_2 { Gap + 1 }\nConstant Gap 2\n"
    assert positions(geomega(text)) == {"A": [2, -2, 6]}


def test_loops_nest_and_branches_choose(geomega):
    text = (
        part("T", mother=None)
        + """
    For I 2 -5 10
      For J %I 0 3
        T.Copy T%I_%J
        T%I_%J.Mother World
        If { $I < 0 }
          T%I_%J.Position $I $J 0
        Else
          If { %J == 1 }
            T%I_%J.Position $I $J 4
          Else
            T%I_%J.Position $I $J 8
          EndIf
        EndIf
      Done
    Done
    """
    )
    assert positions(geomega(text)) == {"T1_1": [-5, 0, 0], "T2_1": [5, 0, 4], "T2_2": [5, 3, 8]}


def test_vectors_continued_lines_and_random_numbers(geomega):
    text = "Vector V\nV.Matrix 2 3 1 0 2 5 \\\\\n 7 8 \\\\\n 9 10\nForVector V X Y Z H\n"
    text += part("A%X", Position="$X {$H + RandomDouble} $Z") + "DoneVector\n"
    found = np.array(list(positions(geomega(text)).values()))
    assert np.floor(found).tolist() == [[0, 7, 0], [3, 8, 0], [0, 9, 5], [3, 10, 5]]
    assert len(set(found[:, 1] % 1)) == 4


def test_comments_and_stray_lines(geomega):
    text = part("A", Position="1 2 3 // note") + "# A.Position 0 0 0\n! old\nBeginComment\nBeginComment\n"
    instrument = geomega(text + "EndComment\nA.Position 9 9 9\nEndComment\n~\nAa.Position 7 7 7\nA.Color 3\n")
    assert positions(instrument) == {"A": [1, 2, 3]}
    assert [
        re.search(r"line (\d+): .*(stray|undeclared)", text).groups() for text in instrument.warnings
    ] == [
        ("13", "stray"),
        ("14", "undeclared"),
    ]


def test_arithmetic_without_braces_is_read_as_megalib_does_and_named(geomega):
    instrument = geomega(part("A", Position="7/5 0 0"))
    assert (
        positions(instrument) == {"A": [7, 0, 0]} and "line 5: '7/5' is read as 7" in instrument.warnings[0]
    )


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (part("B", mother=None, Position="0 0 9"), "line 1: this volume has no Mother"),
        (part("B", mother=None) + "B.Copy C\n", "line 4: this volume has no Mother"),
        (part("B", Position="4O 0 0"), "line 5: '4O' is read as 4, .* spelling"),
        (
            "Material M\nM.Density 1\nM.ComponentByMass Al 0.098\nM.ComponentByMass Mg 0.02\n"
            + part("B", Material="M"),
            "line 1: these mass fractions do not add up",
        ),
    ],
)
def test_slips_that_change_the_model_are_named(geomega, text, warning):
    (found,) = geomega(text + part("A")).warnings
    assert re.search(warning, found)


def test_includes_are_read_once_and_find_megalib(geomega, tmp_path, monkeypatch):
    (tmp_path / "sub").mkdir()
    files = {
        "a.geo": "Include a.geo\nInclude $(MEGALIB)/b.geo\n" + part("A"),
        "sub/b.geo": part("B") + "Exit\n}",
    }
    monkeypatch.delenv("MEGALIB", raising=False)
    with pytest.raises(InputError, match=r"a.geo, line 2: .* variable MEGALIB"):
        geomega("Include a.geo\n", **files)
    monkeypatch.setenv("MEGALIB", str(tmp_path / "sub"))
    assert set(positions(geomega("Include a.geo\nInclude a.geo\n", **files))) == {"A", "B"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Include gone.geo", "line 1: there is no file"),
        ("Import GDML a.gdml", "line 1: Import is not supported"),
        ("Constant A {B}\nConstant B {A}", "Break this circle"),
        ("Constant A 1\nConstant A 2", "line 2: A has another value"),
        ("For I 2 0 1", "line 1: For has no Done"),
        ("For I 1e9 0 1\nDone", "line 1: .* whole number from 0 to 2,000,000"),
        ("For I 1 0 1\n" * 21 + "Done\n" * 21, "line 21: loops are nested over 20"),
        ("If {1}", "line 1: If has no EndIf"),
        ("EndComment", "line 1: EndComment has no BeginComment"),
        (part("A", Position="0 0 {2*Gap}"), "line 5: cannot evaluate .* Gap is no constant"),
        (part("A", Position="0 0 Gap"), "line 5: 'Gap' is no number"),
        (part("A", Position="0 0"), "line 5: Position takes 3.* Add what is missing"),
        (part("A", Position="0 0 0 up"), "line 5: Position takes 3.* comment"),
        (part("A", Virtual="ture"), "line 5: 'ture' is neither true nor false"),
        ("Volum B\n" + part("A", mother="B"), "line 1: Volum declares no volume. Did you mean Volume"),
        (part("A", Positoin="0 0 0"), "line 5: .* Did you mean Position"),
        (part("A", "TORUS 1 2 3"), "line 3: the shape TORUS is not supported"),
        (part("A", "GTRA 2 0 0 15 1 1 1 0 1 1 1 0"), "line 3: .* twist is not supported"),
        (part("A", "TRAP 2 0 0 1 1 2 0 1 2 1 0"), "line 3: .* not flat"),
        (part("A", "TUBS 2 1 1"), "line 3: .* inner radius"),
        (part("A", Rotation="90 0 90 90 180 0"), "line 5: .* right-handed"),
        (part("A", Material="Gee"), "line 2: there is no material Gee. Did you mean Ge"),
        (part("A", mother="Nowhere"), "line 4: there is no volume Nowhere"),
        (part("A") + part("A"), "line 5: A is declared at .*line 1 too"),
        (part("A") + "A.Copy B\nB.Mother A", "holds itself"),
        ("Shape Union U\nU.Parameters U U\n" + part("A", "U"), "line 2: U holds itself"),
    ],
)
def test_mistakes_are_named_with_their_place(geomega, text, message):
    with pytest.raises(InputError, match=message) as raised:
        geomega(text)
    assert "model.geo.setup, line" in str(raised.value)


def test_loops_and_copies_have_limits(geomega, monkeypatch):
    nested = part("L0", mother=None)
    for level in range(1, 8):
        nested += part(f"L{level}", mother=None)
        nested += f"For I 10 0 0\nL{level - 1}.Copy L{level}_%I\nL{level}_%I.Mother L{level}\nDone\n"
    with pytest.raises(InputError, match="places 11,111,112 volumes, and the limit is"):
        geomega(nested + "L7.Mother World")
    monkeypatch.setattr(macros, "MOST_MODEL_LINES", 1000)
    with pytest.raises(InputError, match="loops make over 1,000 lines"):
        geomega("For I 100 0 1\nFor J 100 0 1\nDone\nDone")


@given(st.data())
def test_a_damaged_model_loads_or_gives_a_clear_error(tmp_path_factory, data):
    words = re.split(r"(\s+)", CAMERA.read_text())
    junk = st.sampled_from(
        ["", "0", "-1", "1e29", "{", "}", "{1/0}", "\\\\", "\n", "\0", "World", "Wafer", "é"]
    )
    for _ in range(data.draw(st.integers(1, 4))):
        words[data.draw(st.integers(0, len(words) - 1))] = data.draw(junk | st.sampled_from(words))
    path = tmp_path_factory.mktemp("damaged") / "a.geo.setup"
    path.write_text("".join(words))
    try:
        instrument = read_instrument(str(path))
    except InputError as error:
        assert "a.geo.setup" in str(error)
    else:
        compile_geometry(instrument), compile_readout(instrument)
        assert 0 < instrument.beam_area < math.inf
