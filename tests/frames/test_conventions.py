import json

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from hypothesis import given
from hypothesis import strategies as st
from truth import SOURCE

from comptonpol import InputError, Source
from comptonpol.data.attitude import matrices
from comptonpol.frames.conventions import CONVENTIONS, convention_basis, stokes, working_basis
from comptonpol.frames.source import parse_source
from comptonpol.frames.vectors import from_polar

sources = st.builds(Source.local, st.floats(1, 89), st.floats(1, 89) | st.floats(181, 269))


@pytest.fixture
def cosipy_vectors(reference_data):
    return json.loads((reference_data / "conventions.json").read_text())


def basis_of(case, name=None):
    name = (name or case["convention"]).lower().replace("relative", "relative-")
    return convention_basis(Source.local(case["colat"], case["az"]), name)


def test_bases_are_cosipys(cosipy_vectors):
    for case in cosipy_vectors["basis"]:
        assert [*basis_of(case).zero, *basis_of(case).ninety] == pytest.approx(
            case["px"] + case["py"], abs=1e-9
        )


def test_angles_transform_as_in_cosipy(cosipy_vectors):
    for case in cosipy_vectors["transform"]:
        for name in case["to"].keys() - {"IAU"}:
            ours = basis_of(case).stokes_rotation(basis_of(case, name)) @ stokes(
                1, np.radians(case["angle_deg"])
            )
            assert ours == pytest.approx(stokes(1, np.radians(case["to"][name])), abs=1e-9)


def test_iau_angles_are_cosipys(cosipy_vectors):
    for case in cosipy_vectors["transform"]:
        axes = cosipy_vectors[f"attitude_{case['attitude']}"]
        x, z = (SkyCoord(**axes[name], unit="deg").galactic.cartesian.xyz.value[None] for name in "xz")
        attitude, own = matrices(x, z)[0], basis_of(case)
        source = Source.sky(
            SkyCoord(*attitude @ own.towards_source, frame="galactic", representation_type="cartesian").icrs
        )
        angle = convention_basis(source, "iau").azimuth(attitude @ own.vector(np.radians(case["angle_deg"])))
        assert stokes(1, angle) == pytest.approx(stokes(1, np.radians(case["to"]["IAU"])), abs=1e-5)


def test_the_iau_angle_is_astropys_position_angle():
    crab = SkyCoord(184.5575, -5.7843, unit="deg", frame="galactic")
    towards = crab.icrs.directional_offset_by(40 * units.deg, 1 * units.deg).galactic.cartesian.xyz.value
    for source in (Source.sky(crab), parse_source("icrs:83.6331,22.0145")):
        assert np.degrees(convention_basis(source, "iau").azimuth(towards)) == pytest.approx(40, abs=0.01)


def test_azimuths_are_cosipys(cosipy_vectors):
    for case in cosipy_vectors["azimuth"]:
        eta = basis_of(case).azimuth(from_polar(case["psi_local"], case["chi_local"]))
        assert np.degrees(eta) == pytest.approx(case["eta_deg"])


@pytest.mark.parametrize(("convention", "angle"), [("stereographic", 121), ("relative-z", 145)])
def test_the_electric_vector_given_to_geant4(convention, angle):
    azimuth = convention_basis(SOURCE, convention).azimuth(np.array([0.57911, 0.71327, 0.39482]))
    assert np.degrees(azimuth) % 180 == pytest.approx(angle, abs=1e-3)


@given(sources, st.sampled_from(CONVENTIONS))
def test_every_basis_is_right_handed_about_the_flight(source, convention):
    basis = convention_basis(source, convention)
    axes = np.array([basis.zero, basis.ninety, -source.vector])
    assert axes @ axes.T == pytest.approx(np.eye(3), abs=1e-12)
    assert np.linalg.det(axes) == pytest.approx(1)


@pytest.mark.parametrize(
    ("zenith", "azimuth", "convention"),
    [
        (0, 0, "relative-z"),
        (180, 5, "relative-z"),
        (90, 180, "relative-x"),
        (90, 90, "relative-y"),
        (180, 0, "stereographic"),
        (9, 9, "iau"),
    ],
)
def test_an_undefined_convention_says_so_and_names_one_that_works(zenith, azimuth, convention):
    source = Source.local(zenith, azimuth)
    with pytest.raises(InputError, match="undefined") as caught:
        convention_basis(source, convention)
    advised = str(caught.value).split("'")[-2]
    assert convention_basis(source, advised).zero @ source.vector == pytest.approx(0)


def test_a_carried_basis_does_not_turn_even_beside_the_pole():
    basis = working_basis(Source.local(179.8, 0))
    carried = basis.carried_to(Source.local(179.8, 90))
    assert carried.zero @ basis.zero > 0.9999
    assert carried.zero @ carried.towards_source == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "43.5,294",
        "local:43.5",
        "local:294,43.5",
        "local:a,b",
        "local:1,nan",
        "local:1,2,3,4",
        "local:1,2,-3",
        "local:1,2,1e9",
        "local:1,2,1e-200",
    ],
)
def test_a_bad_source_is_refused(text):
    with pytest.raises(InputError):
        parse_source(text)
