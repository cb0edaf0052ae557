import pytest
from hypothesis import given
from hypothesis import strategies as st

from comptonpol import InputError
from comptonpol.io.instruments.loading import BUILT_IN

EXAMPLE = BUILT_IN["scatterer-absorber"].read_text()
NESTED = """
[[volumes]]
name = "core"
material = "alloy"
sphere.radius = 1
inside = "{}"
position = [{}, 0, 0]
"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "threshold = 8",
            "treshold = 8",
            "detectors.scatterer.treshold is no known key here. Did you mean 'threshold'",
        ),
        ("box = [8, 8, 6]", "box = [8, -8, 6]", r"volumes\[0\].box\[1\] \(of 'scatterer'\)"),
        ("box = [8, 8, 6]", "box = [8, 8]", r"volumes\[0\].box\[2\]"),
        ("box = [8, 8, 6]", "", "exactly one of box"),
        ('material = "plastic"', 'material = "plastik"', r"volumes\[0\].material.*Did you mean 'plastic'"),
        ('material = "plastic"', 'material = "vacuum"', "vacuum detects nothing"),
        ('"C9H10"', '"plastic"', "materials.plastic.*no chemical formula"),
        (", density = 1.032", "", "materials.plastic.density is missing"),
        ("density = 1.032", "density = 1032", "materials.plastic.density"),
        ("Al = 0.98", "Al = 0.5", "add up to 0.52"),
        ("[[0, 0]]", "[[10, 0]]", r"channels\[0\].*10 by 8"),
        ("pixels = [[0, 0]]", "x_strips = [1]", "has pixels"),
        ('name = "x wall"', 'name = "y wall"', "is taken"),
        ("box = [8, 8, 6]", "box = [8, 10.1, 6]", r"scatterer and y wall\[0\] overlap"),
        (
            "radius = 8.5, inner_radius = 8.4",
            "radius = 8.2, inner_radius = 8.1",
            r"wall\[0\] and housing overlap",
        ),
        ("dead = true", "dead = true" + NESTED.format("scatterer", 3.01), "core sticks out of scatterer"),
        ("dead = true", "dead = yes", "not valid TOML.*line"),
    ],
    ids=range(17),
)
def test_a_mistake_is_named_with_its_key(build, old, new, message):
    assert old in EXAMPLE
    with pytest.raises(InputError, match=rf"mine\.toml.*{message}"):
        build(EXAMPLE.replace(old, new, 1))


def test_a_daughter_is_placed_in_each_copy_of_its_mother_in_her_frame(build):
    instrument = build(EXAMPLE + NESTED.format("x wall", 3).replace("radius = 1", "radius = 0.75"))
    positions = [volume.position.tolist() for volume in instrument.volumes if volume.name.startswith("core")]
    assert positions == [[-5.75, 3, -1], [5.75, 3, -1]]


def test_the_fingerprint_follows_the_physics_and_not_the_words(build):
    original = build(EXAMPLE).fingerprint
    assert build(EXAMPLE.replace("A block", "A lump")).fingerprint == original
    for old, new in [
        ("1.032", "1.033"),
        ("threshold = 8", "threshold = 9"),
        ("[[0, 0]]", "[[0, 1]]"),
        ("8.4", "8.3"),
    ]:
        assert build(EXAMPLE.replace(old, new)).fingerprint != original


@given(
    line=st.sampled_from([line for line in EXAMPLE.splitlines() if " = " in line and line[0] != "#"]),
    value=st.sampled_from(
        [
            "0",
            "-1",
            "nan",
            "1e300",
            "true",
            '""',
            '"x"',
            "[]",
            "[[]]",
            "[1, 2]",
            "[1, 2, 3]",
            "{}",
            "{ a = 1 }",
        ]
    ),
)
def test_any_value_gives_an_instrument_or_a_message(build, line, value):
    try:
        assert len(build(EXAMPLE.replace(line, f"{line.split(' = ')[0]} = {value}", 1)).volumes) >= 4
    except InputError as error:
        assert "mine.toml" in str(error)
