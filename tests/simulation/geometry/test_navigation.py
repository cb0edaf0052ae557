import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from comptonpol.frames.vectors import unit
from comptonpol.physics.materials import Material
from comptonpol.simulation.geometry import shapes
from comptonpol.simulation.geometry.compiled import compile_geometry, new_scratch
from comptonpol.simulation.geometry.navigation import path_sums
from comptonpol.simulation.geometry.survey import masses
from comptonpol.simulation.instrument import Instrument, Volume

WATER = Material.mixed("water", 1, {"H2O": 1})
BALL, BRICK, CONE = shapes.sphere(1.2), shapes.box((2, 1, 3)), shapes.polycone([(-1, 0, 1.5), (1, 0, 0.2)])


def in_ball(p):
    return np.linalg.norm(p, axis=-1) < 1.2


def in_brick(p):
    return np.all(np.abs(p) < [1, 0.5, 1.5], axis=-1)


def in_cone(p):
    return (np.abs(p[..., 2]) < 1) & (np.hypot(p[..., 0], p[..., 1]) < 0.85 - 0.65 * p[..., 2])


SHAPES = [
    (BRICK, in_brick),
    (BALL, in_ball),
    (CONE, in_cone),
    (CONE | BRICK, lambda p: in_cone(p) | in_brick(p)),
    (BALL - (CONE - BRICK), lambda p: in_ball(p) & ~(in_cone(p) & ~in_brick(p))),
    ((BRICK & BALL) - CONE, lambda p: in_brick(p) & in_ball(p) & ~in_cone(p)),
]


def volume(shape, rotation=None, position=(0, 0, 0), **more):
    turn = np.eye(3) if rotation is None else rotation
    return Volume(
        name="v", shape=shape, material=WATER, rotation=turn, position=np.array(position, float), **more
    )


def lengths(volumes, rays):
    geometry = compile_geometry(Instrument("test", "", tuple(volumes)))
    return path_sums(geometry, new_scratch(geometry), np.array(rays, float), np.eye(len(volumes)))


@given(st.sampled_from(SHAPES), st.integers(0, 10_000))
def test_path_lengths_agree_with_stepping_along_the_ray(shape, seed):
    rng = np.random.default_rng(seed)
    rotation, position = Rotation.random(rng=rng).as_matrix(), rng.normal(size=3)
    origin, direction = position + rng.normal(size=(20, 3)), unit(rng.normal(size=(20, 3)))
    direction[:3] = rotation.T
    points = origin[:, None] + (np.arange(4000)[:, None] + 0.5) * 0.002 * direction[:, None]
    stepped = 0.002 * shape[1]((points - position) @ rotation).sum(axis=1)
    assert lengths([volume(shape[0], rotation, position)], np.hstack([origin, direction]))[
        :, 0
    ] == pytest.approx(stepped, abs=0.007)


def test_a_daughter_displaces_its_mother_even_flush_with_her_face():
    volumes = [
        volume(shapes.box((10, 10, 10))),
        volume(shapes.box((4, 4, 4)), position=(3, 0, 0), mother=0),
        volume(BALL, position=(3, 0, 0), mother=1),
    ]
    assert lengths(volumes, [[-9, 0, 0, 1, 0, 0]])[0] == pytest.approx([6, 1.6, 2.4])
    ball = 4 / 3 * np.pi * 1.2**3
    assert masses(Instrument("test", "", tuple(volumes))) == pytest.approx([936, 64 - ball, ball], rel=2e-3)


def test_the_tree_loses_none_of_a_thousand_volumes():
    volumes = [volume(shapes.sphere(0.4), position=point) for point in np.ndindex(10, 10, 10)]
    crossed = lengths(volumes, [[x, y, -1, 0, 0, 1] for x, y in np.ndindex(10, 10)])
    assert crossed.sum(axis=0) == pytest.approx(np.full(1000, 0.8))
