"""The models' values, their text and their refusals."""

import numpy as np
import pytest
from astropy import units
from hypothesis import given
from hypothesis import strategies as st

from comptonpol import InputError, models
from comptonpol.analysis.models import MODELS, parse_model
from comptonpol.analysis.models.model import Photons

SLOPE = "energy-slope:fraction=0.2,angle_deg=10,fraction_per_decade=0.5,angle_deg_per_decade=30,energy=100"
STEP = "step:time=5,fraction_before=0.2,angle_before_deg=10,fraction_after=0.7,angle_after_deg=120"
JUMP = "energy-step:energy=400,fraction_below=0.1,angle_below_deg=5,fraction_above=0.75,angle_above_deg=40"


@pytest.mark.parametrize(
    ("text", "where", "fractions", "angles_deg"),
    [
        ("constant:fraction=0.3,angle_deg=100", {}, 0.3, 100),
        ("rotation:fraction=0.7,angle_deg=10,rate_deg_per_s=30,time=20", {"time": [19, 22]}, 0.7, [-20, 70]),
        (STEP, {"time": [4.9, 5]}, [0.2, 0.7], [10, 120]),
        (JUMP, {"energy": [0.399, 0.4] * units.MeV}, [0.1, 0.75], [5, 40]),
        (SLOPE, {"energy": [10, 100, 1000]}, [0.3, 0.2, 0.7], [70, 10, 40]),
    ],
)
def test_a_model_has_its_closed_form(text, where, fractions, angles_deg):
    q, u = parse_model(text)(**where)
    assert q + 1j * u == pytest.approx(np.multiply(fractions, np.exp(2j * np.radians(angles_deg))))


@pytest.mark.parametrize(("inclination_deg", "obliquity_deg"), [(60, 20), (20, 60), (130, 80)])
def test_the_rotating_vector_is_the_magnetic_axis_as_seen_on_the_sky(inclination_deg, obliquity_deg):
    north, east, to_observer = np.eye(3)
    inclination, obliquity = np.radians([inclination_deg, obliquity_deg])
    position_angle, phase = np.radians(25), np.linspace(0, 1, 17)
    # North, east and the way to the observer are right-handed, and the star spins anticlockwise.
    on_sky = np.cos(position_angle) * north + np.sin(position_angle) * east
    spin = np.sin(inclination) * on_sky + np.cos(inclination) * to_observer
    nearest = (to_observer - np.cos(inclination) * spin) / np.sin(inclination)
    turn = 2 * np.pi * (phase[:, None] - 0.1)
    around = np.cos(turn) * nearest + np.sin(turn) * np.cross(spin, nearest)
    pole = np.cos(obliquity) * spin + np.sin(obliquity) * around
    q, u = models.RotatingVector(
        fraction=0.5, angle_deg=25, inclination_deg=inclination_deg, obliquity_deg=obliquity_deg, phase=0.1
    )(phase=phase)
    assert q + 1j * u == pytest.approx(0.5 * np.exp(2j * np.arctan2(pole @ east, pole @ north)))


@st.composite
def any_model(draw):
    kind, settings = draw(st.sampled_from(list(MODELS.values()))), {}
    for name in draw(st.sets(st.sampled_from(list(kind.parameters)))):
        low, high = kind.limits.get(name, (-1e20, 1e20))
        most = 1 if kind.name in ("rotation", "energy-slope") and name in ("time", "energy") else 2
        ends = sorted(draw(st.sets(st.floats(low, min(high, 1e20)), min_size=1, max_size=most)))
        settings[name] = ends if len(ends) == 2 else ends[0]
    return kind(**settings)


@given(any_model())
def test_a_models_text_gives_the_same_model(model):
    again = parse_model(str(model))
    assert type(again) is type(model) and again.given == model.given


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("swing", "Choose from constant, rotation"),
        ("rotation:speed=3", "no parameter 'speed'"),
        ("rotation:fraction", "Give KEY=VALUE"),
        ("rotation:fraction=0,5", "a point in a decimal"),
        ("rotation:rate_deg_per_s=0...5", "Cannot read"),
        ("rotation:fraction=0.1,fraction=0.2", "twice"),
        ("rotation:fraction=70", "give 0.3 for 30 %"),
        ("rotation:angle_deg=nan", "finite number"),
        ("rotation:angle_deg=1..2..3", "range of two"),
        ("rotation:angle_deg=90..10", "lower end first"),
        ("rotation:time=0..5", "Give one number"),
        ("energy-slope:energy=100..200", "Give one number"),
        ("energy-step:energy=-4", "be positive"),
        ("rvm:obliquity_deg=100", "from 0 to 90"),
    ],
)
def test_a_bad_model_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        parse_model(text)


def test_a_source_needs_every_number_but_a_rotations_time():
    photons = Photons.of(time=[1, 2, 6])
    assert models.Rotation(fraction=1, angle_deg=0, rate_deg_per_s=2).as_truth(photons).fixed["time"] == 3
    with pytest.raises(InputError, match="Give time"):
        parse_model(STEP.replace("time=5,", "")).as_truth(photons)
    with pytest.raises(InputError, match="depends on `time`"):
        parse_model(STEP)(energy=100)


def test_a_function_shows_what_it_depends_on():
    model = models.Function(lambda time, energy, phase, a: (a * (energy > 400), np.sin(phase)), a=0.5)
    assert model.axes_for(Photons.of()) == ("energy", "phase")
    assert np.array(model(energy=[100, 500], phase=0)).tolist() == [[0, 0.5], [0, 0]]


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (3, "takes the function first"),
        (lambda time: (0, 0), "does not take time, energy, phase"),
        (lambda time, energy, phase: 0.5, r"must return \(q, u\)"),
        (lambda time, energy, phase: (np.nan, 0), "no finite"),
    ],
)
def test_a_bad_function_is_refused(function, words):
    with pytest.raises(InputError, match=words):
        models.Function(function)(time=1)
