import math
from dataclasses import replace

import numpy as np
import pytest
from truth import assert_rate, assert_recovers

import comptonpol as cp
from comptonpol.analysis.samples.scatters import Scatters
from comptonpol.frames.conventions import working_basis
from comptonpol.simulation.beams import DIRECTION, ELECTRIC, ORIGIN, PointSource

NEAR, FAR = cp.Source.local(30, 40, distance=30), cp.Source.local(30, 40)
BEAM = {"instrument": "germanium-array", "source": NEAR, "spectrum": "mono:356"}
BALL = """
materials.lead = { formula = "Pb", density = 11 }
detectors.whole = {}
volumes = [{ name = "ball", material = "lead", detector = "whole", sphere.radius = 3, position = [0, 0, 1] }]
"""


@pytest.fixture(scope="module")
def response():
    return cp.simulate_response(**BEAM, counts=5000)


@pytest.mark.parametrize("distance", [4.2, 6, 30])
def test_a_ball_takes_its_solid_angle(build, distance):
    ball, rng = build(BALL), np.random.default_rng(0)
    beam = PointSource(cp.Source.local(0, 0, distance), cp.Spectrum.line(12), 1.0, 0.4)
    photons = beam.photons(20_000, ball, rng)
    solid_angle = 2 * math.pi * (1 - math.sqrt(1 - (3 / (distance - 1)) ** 2))
    flight, electric = (photons[:, first : first + 3] for first in (DIRECTION, ELECTRIC))
    ahead = [0, 0, 1] - photons[:, ORIGIN:DIRECTION]
    is_hit = (np.linalg.norm(np.cross(ahead, flight), axis=1) < 3) & (np.sum(ahead * flight, axis=1) > 0)
    assert_rate(is_hit, solid_angle * distance**2 / beam.area(*ball.bounding_sphere))
    assert np.abs(np.sum(flight * electric, axis=1)).max() < 1e-6


def test_each_event_has_its_own_incoming_direction(response):
    run = response.unpolarized
    incoming = run.sites.position[run.sites.start] - 30 * NEAR.vector
    cosine = np.sum(incoming * run.direction, axis=1) / np.linalg.norm(incoming, axis=1)
    assert response.scatters[0].arm == pytest.approx(np.arccos(cosine) - run.theta, abs=1e-4)
    near, far = (np.mean(np.abs(Scatters.of(run, working_basis(one)).arm) < 0.05) for one in (NEAR, FAR))
    assert near > 1.5 * far


@pytest.mark.parametrize("fraction", [0, 0.6])
def test_it_is_recovered_with_background_bins_and_a_cut(response, fraction):
    scene = {"light_curve": "flat:20,30", "sky": "ling", "duration": 30}
    events = cp.simulate(**BEAM, fluence=100, polarization=(fraction, 20), **scene)
    observation = cp.Observation(events[events.distance > 1], on=(20, 30), off=(0, 20))
    analysis = cp.analyse(observation, response, time_bins=2, trials=0)
    assert analysis.to_dict()["source"] == "local:30,40,30"
    assert not {"direction", "arm", "harmonics"} & {one.code for one in analysis.findings}
    for result in analysis.results.values():
        assert_recovers(result, fraction, 20)
        assert result.detected == bool(fraction)


def test_a_forgotten_distance_is_no_detection():
    events = cp.simulate(**BEAM, fluence=500)
    far = cp.simulate_response(**BEAM | {"source": FAR}, counts=5000)
    analysis = cp.analyse(cp.Observation(events), far, trials=0)
    assert analysis.findings and not any(result.detected for result in analysis.results.values())


def test_the_commands_and_a_stored_response_keep_the_distance(command, response):
    place = ["--source", "local:30,40", "--distance", 30]
    beam = [*place, "--instrument", "germanium-array", "--spectrum", "mono:356"]
    assert command.json("simulate", *beam, "--fluence", 20, "-o", "a.fits")[
        "fluence_per_cm2"
    ] == pytest.approx(20, rel=1e-3)
    cp.write_response(response, "r.fits")
    quick = ["--response", "r.fits", "--method", "mlm", "--trials", 0]
    assert command.json("fit", "a.fits", *place, *quick)["source"] == str(NEAR)
    assert command.json("mdp", *place, *quick, "--fluence", 20)["source"] == str(NEAR)
    assert "at 30 cm, and this one is far away" in command.error("fit", "a.fits", *place[:2], *quick)
    assert "Only a far source" in command.error("fit", "a.fits", "--source", "auto", *place[2:], *quick)


def test_what_cannot_work_is_refused(response):
    events = response.polarized[0][:3000]
    for words, mistake in {
        "positions of the hits": lambda: cp.fit(replace(events, sites=None), response, trials=0),
        "is for a far source": lambda: cp.analyse(cp.Observation(events, self_background=True), response),
        "lies within": lambda: cp.simulate(**BEAM | {"source": "local:90,45,7"}, photons=10),
        "positive": lambda: cp.Source.local(0, 0, -3),
    }.items():
        with pytest.raises(cp.InputError, match=words):
            mistake()
